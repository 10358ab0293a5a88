import functools
import math
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import LinearConstraint

from benchmarks.yields.cases import CASES, Case, in_cube, norm, normal, uniform
from centrum import InputError, Problem, RegionError, Tolerance, maximize_yield

#: These have a long ridge or many parameters, and give no measurements to go by.
SLOW = ("cube, n = 20", "long wedge", "slanted ellipsoid, n = 8, pass/fail")


@pytest.mark.parametrize("name", CASES)
def test_the_known_best_yield_is_reached(name):
    case = CASES[name]
    result = maximize_yield(case.problem, budget=60_000 if name in SLOW else 4000, rng=0)
    reached = case.true_yield(result.x, 40_000)
    assert reached >= case.true_yield(case.best, 40_000) - 0.02
    assert abs(result.value - reached) <= 4 * math.sqrt(reached * (1 - reached) / result.n_samples) + 0.004


@pytest.mark.parametrize(
    "name", ["cube narrower than its tolerances", "ball, best on a constraint", "window with a relative tolerance"]
)
def test_a_large_budget_does_no_harm(name):
    case = CASES[name]
    result = maximize_yield(case.problem, budget=30_000, rng=0)
    assert result.converged and case.true_yield(result.x) >= case.true_yield(case.best) - 0.005


def test_the_filter_is_raised_along_its_ridge_and_a_short_search_says_so():
    problem = Problem.load(files("centrum") / "examples" / "sc-filter")
    whole, short = maximize_yield(problem, rng=0), maximize_yield(problem, budget=3000, surrogate=False, rng=0)
    assert whole.interval[0] > 0.97 and whole.n_evals <= 300_000
    assert not short.converged and "rising" in short.message


def test_the_figure_comes_from_fresh_parts_of_the_returned_design():
    seen = []

    def model(x):
        seen.append(x.copy())
        return {"size": norm(x)}

    problem = Problem(model, [0.5, 0.5], specs={"size": (None, 1)}, tolerances=uniform(0.9, 2), vectorized=True)
    result = maximize_yield(problem, budget=3000, rng=0)
    parts = np.vstack(seen)
    fresh = parts[-result.n_samples :]
    assert result.value == (norm(fresh) <= 1).mean() and result.by_spec == {"size": 1} and result.maximized
    assert len(np.unique(parts, axis=0)) == len(parts) == result.n_evals
    assert stats.kstest((fresh - result.x).ravel(), stats.uniform(-0.9, 1.8).cdf).pvalue > 0.001


def test_choosing_among_noise_does_not_flatter_the_figure():
    def coin(x):
        return np.sin(1e7 * x.sum(axis=1)) > 0

    problem = Problem(coin, [0, 0], tolerances=Tolerance(absolute=1), vectorized=True)
    results = [maximize_yield(problem, budget=150, rng=seed) for seed in range(40)]
    count = sum(result.n_samples for result in results)
    assert abs(sum(result.value * result.n_samples for result in results) / count - 0.5) < 4 * 0.5 / math.sqrt(count)


def test_bounds_hold_the_design_and_not_its_parts():
    problem = Problem(lambda x: x[0], [0.2], specs=(0.5, None), bounds=[(0, 1)], tolerances=Tolerance(absolute=1))
    result = maximize_yield(problem, budget=3000, rng=0)
    assert 0.99 < result.x[0] <= 1 and result.measurements["value"].max() > 1.9


def test_the_best_of_several_starts_wins_though_it_begins_lower():
    def wells(x):
        return np.minimum(np.abs(x[:, 0] + 10) / 0.7, np.abs(x[:, 0] - 10) / 2)

    problem = Problem(wells, [[-10], [12]], specs=(None, 1), tolerances=normal(1, 1), vectorized=True)
    assert maximize_yield(problem, budget=3000, rng=0).x[0] == pytest.approx(10, abs=0.2)


@pytest.mark.parametrize("budget", [1000, 12_000])
@pytest.mark.parametrize(("measure", "limit"), [(in_cube, None), (lambda x: np.abs(x).max(axis=1), 1)])
def test_a_start_at_which_no_part_fails_is_not_made_worse(measure, limit, budget):
    case = Case(measure, [0] * 4, None, uniform(0.99, 4), limit)
    assert case.true_yield(maximize_yield(case.problem, budget=budget, rng=0).x) == 1


def test_a_parameter_that_does_not_matter_stays_near_its_start():
    problem = Case(lambda x: np.abs(x[:, 0]), [0.5, 100], None, normal(0.5, 2), 1).problem
    matters, idle = maximize_yield(problem, budget=20_000, rng=0).x
    assert abs(matters) < 0.1 and abs(idle - 100) < 10


def test_a_region_without_end_gives_a_design_nearby():
    case = Case(lambda x: x[:, 0] >= 0, [0, 5], None, normal(1, 2))
    result = maximize_yield(case.problem, rng=0)
    assert result.converged and case.true_yield(result.x) > 0.999 and np.abs(result.x).max() < 100


def test_more_parameters_than_surfaces_can_take():
    case = Case(lambda x: x.mean(axis=1) <= 0, [0] * 120, None, normal(1, 120))
    assert case.true_yield(maximize_yield(case.problem, budget=10_000, rng=0).x, 2000) > 0.9


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from([10, 11, 40, 300, 2600, 4000]), st.integers(1, 70), *[st.booleans()] * 3)
def test_the_budget_and_the_limits_hold(seed, budget, batch_size, log, graded, exact):
    calls = []

    def model(x):
        calls.append(len(x))
        return norm(x - 2) if graded else norm(x - 2) <= 1

    problem = Problem(
        model,
        [1.5, 1.7, 2],
        specs=(None, 1) if graded else None,
        bounds=[(1, 1.6), (1, 3), (2, 2)],
        constraints=LinearConstraint([1, 1, 1], ub=5.4),
        log=log,
        tolerances=[None if exact else Tolerance(relative=0.3), Tolerance(absolute=0.5), Tolerance(relative=0.1)],
        vectorized=True,
    )
    result = maximize_yield(problem, budget=budget, batch_size=batch_size, rng=seed)
    assert sum(calls) == result.n_evals <= budget
    assert 1 <= result.x[0] <= 1.6 and result.x[2] == 2 and result.x.sum() <= 5.4
    assert budget > 40 or not result.converged


@pytest.mark.parametrize(("budget", "period", "fewest"), [(3500, 310, 10), (600, 70, 3)], ids=["plain", "on a fit"])
def test_workers_and_interruptions_change_nothing(tmp_path, budget, period, fewest):
    fuse = iter(range(1, 10**9))

    def size(x):
        return x @ x

    def fragile(x):
        if next(fuse) % period == 0:
            raise KeyboardInterrupt
        return size(x)

    def run(model, **options):
        problem = Problem(model, [[0.5, 0.5], [-0.6, 0]], specs=(None, 1), tolerances=[None, Tolerance(absolute=1.1)])
        return maximize_yield(problem, budget=budget, rng=0, **options).to_dict()

    whole, resumed, interruptions = run(size), None, 0
    with ThreadPoolExecutor(2) as pool:
        assert run(size, workers=pool) == whole
    while resumed is None:
        try:
            resumed = run(fragile, checkpoint=tmp_path / "run")
        except KeyboardInterrupt:
            interruptions += 1
    assert interruptions >= fewest and resumed == whole and bool(whole["surrogate"]) == (budget == 600)


def test_larger_budgets_carry_a_finished_search_on(tmp_path):
    case = CASES["slanted ellipsoid, n = 8, pass/fail"]
    run = functools.partial(maximize_yield, case.problem, rng=0, checkpoint=tmp_path / "run")
    budgets = [1000, 1100, 6000, 20_000, 21_000, 80_000]
    results = [run(budget=budget) for budget in budgets]
    assert all(r.n_evals <= budget and r.n_samples >= 200 for r, budget in zip(results, budgets, strict=True))
    first, second, last = (case.true_yield(results[i].x, 20_000) for i in (0, 2, -1))
    assert first < second < last and last > 0.97


def test_what_cannot_be_maximized_is_named():
    with pytest.raises(InputError, match="needs tolerances"):
        maximize_yield(Problem(in_cube, [0]))
    with pytest.raises(InputError, match="too small"):
        maximize_yield(CASES["window, n = 1"].problem, budget=5)
    with pytest.raises(RegionError, match="must be at most -1"):
        maximize_yield(Case(norm, [1, 1], None, uniform(1, 2), -1).problem, budget=2000, rng=0)
