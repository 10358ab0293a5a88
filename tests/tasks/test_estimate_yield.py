import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln

from centrum import InputError, Problem, Tolerance, estimate_yield
from centrum._methods.yields.count import interval, is_precise, next_look


def first(x):
    return x[:, 0]


def window(low, high, tolerance, nominal=1.0, **keywords):
    return Problem(first, [nominal], specs=(low, high), tolerances=tolerance, vectorized=True, **keywords)


def assert_near(share, exact, count):
    assert abs(share - exact) <= 4 * math.sqrt(exact * (1 - exact) / count)


@pytest.mark.parametrize("log", [False, True])
def test_three_sigma_is_the_same_for_millihenries_and_kilohms(log):
    tolerance = Tolerance(relative=0.05, distribution="normal")
    coil, resistor = (
        estimate_yield(window(0.95 * value, 1.05 * value, tolerance, value, log=log), rng=0) for value in (1e-3, 1e4)
    )
    assert_near(coil.value, 0.9973, coil.n_samples)
    assert (coil.value, coil.interval) == (resistor.value, resistor.interval)
    assert coil.converged and coil.interval[1] - coil.interval[0] < 0.0015


@pytest.mark.parametrize(
    ("tolerance", "nominal", "low", "exact"),
    [
        (Tolerance(absolute=2), 0, 1, 0.25),
        (Tolerance(relative=0.1), -10, -10.5, 0.75),
        (Tolerance(absolute=3, distribution="normal"), 5, 6, stats.norm.sf(1)),
    ],
)
def test_each_kind_of_tolerance(tolerance, nominal, low, exact):
    result = estimate_yield(window(low, None, tolerance, nominal), rng=1)
    assert_near(result.value, exact, result.n_samples)


def test_no_failure_is_no_certainty():
    result = estimate_yield(window(0, 2, Tolerance(relative=0.05)), rng=0)
    assert result.value == result.interval[1] == 1 and 0.998 < result.interval[0] < 1
    assert result.by_spec == {"value": 0} and "99.9" in str(result)


def test_no_pass_is_no_certainty_and_is_named():
    result = estimate_yield(window(5, 6, Tolerance(relative=0.05)), rng=0)
    assert result.value == result.interval[0] == 0 and result.interval[1] > 0
    assert "No part passed" in result.warnings[0]


def least_coverage(atol, budget, batch_size, most_fails=150):
    """Over all true yields at which few parts fail, where stopping early does the most harm."""
    # Given their number, all orders of the failures are equally likely, whatever the yield.
    fails, count, endings = np.arange(most_fails), 0, []
    running = np.ones(most_fails)
    while count < budget and running.max() > 1e-9:
        look = min(next_look(count, batch_size), budget)
        possible = fails[fails <= look]
        orders = log_choose(count, fails) + log_choose(look - count, possible[:, None] - fails)
        reached = np.exp(orders - log_choose(look, possible)[:, None]) @ running
        stops = is_precise(look - possible, look, atol) | (look == budget)
        endings += [(look, k, reached[k], *interval(look - k, look, atol)) for k in possible[stops & (reached > 1e-9)]]
        running, count = np.pad(reached * ~stops, (0, most_fails - len(possible))), look
    counts, fails, shares, low, high = np.array(endings).T
    # Coverage is least just outside the end of an interval.
    truths = np.concatenate([low - 1e-12, high + 1e-12])
    truths = truths[(truths > 0) & (truths < 1), None]
    chances = shares * stats.binom.pmf(fails, counts, 1 - truths)
    complete = chances.sum(axis=1) > 1 - 1e-4
    return (chances * ((low <= truths) & (truths <= high))).sum(axis=1)[complete].min()


def log_choose(n, k):
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


@pytest.mark.parametrize(
    ("atol", "budget", "batch_size"),
    [(None, 10**5, 1), (None, 5000, 32), (1e-3, 10**6, 1), (0.02, 4000, 1), (0.05, 700, 8), (0.2, 150, 1), (0, 70, 1)],
)
def test_the_interval_is_valid_under_its_stopping_rule(atol, budget, batch_size):
    assert 0.95 <= least_coverage(atol, budget, batch_size) < 0.98


def test_the_interval_is_valid_where_many_parts_fail():
    problem = window(0.4, None, Tolerance(absolute=1))
    intervals = np.array([estimate_yield(problem, atol=0.03, rng=seed).interval for seed in range(300)])
    covered = (intervals[:, 0] <= 0.8) & (intervals[:, 1] >= 0.8)
    assert covered.sum() >= stats.binom.ppf(0.001, 300, 0.95)


@pytest.mark.parametrize("atol", [0.1, 0.02, 0.004])
def test_sampling_stops_at_the_stated_precision(atol):
    result = estimate_yield(window(1, None, Tolerance(absolute=1)), atol=atol, rng=0)
    assert result.converged and 0.85 * atol < (result.interval[1] - result.interval[0]) / 2 <= atol


def test_the_budget_holds_and_a_missed_precision_is_named():
    problem = window(1, None, Tolerance(absolute=1))
    short, spent = (estimate_yield(problem, atol=atol, budget=333, rng=0) for atol in (0.01, 0))
    assert short.n_evals == spent.n_evals == 333
    assert not short.converged and "budget" in short.message and spent.converged
    exact = stats.binomtest(round(333 * spent.value), 333).proportion_ci()
    assert spent.interval == pytest.approx(exact)


def test_failures_are_shared_out_by_spec():
    specs = {"a": (None, 0.8), "b": (-0.4, None), "idle": (None, 5)}
    problem = Problem(
        lambda x: {"a": x[:, 0], "b": x[:, 1], "idle": x[:, 0]},
        [0, 0],
        specs=specs,
        tolerances=Tolerance(absolute=1),
        vectorized=True,
    )
    result = estimate_yield(problem, rng=0)
    assert_near(result.value, 0.9 * 0.7, result.n_samples)
    for name, loss in {"a": 0.1, "b": 0.3, "idle": 0}.items():
        assert_near(result.by_spec[name], loss / 0.37, 0.37 * result.n_samples)
        assert_near(result.yield_by_spec[name], 1 - loss, result.n_samples)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["by_spec"] == result.by_spec


def test_bounds_limit_only_the_nominal_design():
    problem = window(None, 1.5, Tolerance(absolute=1), bounds=[(0.9, 1)])
    inside, outside = estimate_yield(problem, rng=0), estimate_yield(problem, {"x1": 2}, rng=0)
    assert_near(inside.value, 0.75, inside.n_samples)
    assert_near(outside.value, 0.25, outside.n_samples)
    assert not inside.warnings and "outside the bounds" in outside.warnings[0]


def test_a_fixed_parameter_keeps_its_tolerance_and_an_exact_one_has_none():
    problem = Problem(
        lambda x: (x[:, 0] <= 1.5) & (x[:, 1] == 2),
        [1, 2],
        bounds=[(1, 1), (0, 5)],
        tolerances=[Tolerance(absolute=1), None],
        vectorized=True,
    )
    result = estimate_yield(problem, rng=0)
    assert_near(result.value, 0.75, result.n_samples)
    assert result.by_spec == {}


def test_a_part_without_an_answer_fails_and_is_counted():
    problem = Problem(lambda x: math.nan if x[0] > 0.5 else True, [0], tolerances=Tolerance(absolute=1))
    result = estimate_yield(problem, atol=0.03, rng=0)
    assert_near(result.value, 0.75, result.n_samples)
    assert result.n_failed == round((1 - result.value) * result.n_samples) and "simulator" in result.warnings[0]


def test_a_finished_run_is_extended_as_if_unbroken(tmp_path):
    problem, path = window(1, None, Tolerance(absolute=1)), tmp_path / "yield"
    estimate_yield(problem, budget=777, surrogate=False, rng=0, checkpoint=path)
    assert estimate_yield(problem, checkpoint=path).to_dict() == estimate_yield(problem, rng=0).to_dict()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.floats(-0.2, 2.2), st.integers(1, 600), st.integers(1, 64))
def test_the_value_is_the_share_of_the_calls_that_passed(seed, limit, budget, batch_size):
    verdicts = []

    def model(x):
        verdicts.append(x[0] <= limit)
        return verdicts[-1]

    problem = Problem(model, [1], tolerances=Tolerance(relative=1))
    result = estimate_yield(problem, atol=0.05, budget=budget, batch_size=batch_size, rng=seed)
    assert result.n_samples == result.n_evals == len(verdicts) <= budget
    assert 0 <= result.interval[0] <= result.value == np.mean(verdicts) <= result.interval[1] <= 1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Tolerance(), "exactly one"),
        (lambda: Tolerance(relative=0.1, absolute=1), "exactly one"),
        (lambda: Tolerance(relative=-0.1), "from 0"),
        (lambda: Tolerance(relative="5%"), "number"),
        (lambda: Tolerance(absolute=math.nan), "finite"),
        (lambda: Tolerance(relative=0.1, distribution="gauss"), "normal"),
        (lambda: window(0, 2, 0.05), "centrum.Tolerance"),
        (lambda: window(0, 2, [Tolerance(relative=0.1)] * 2), "2 entries for 1"),
        (lambda: estimate_yield(window(0, 2, None)), "needs tolerances"),
        (lambda: estimate_yield(window(0, 2, Tolerance(relative=0.1)), [1, 2]), "shape"),
        (lambda: estimate_yield(window(0, 2, Tolerance(relative=0.1)), atol=1), "atol"),
        (lambda: estimate_yield(Problem(first, bounds=[(0, 1)], tolerances=Tolerance(relative=0.1))), "no start"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(InputError, match=words):
        call()
