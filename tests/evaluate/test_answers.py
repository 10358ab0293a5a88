"""Whatever a model returns or raises."""

import collections
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import centrum
from centrum._evaluate.evaluator import Evaluator
from tests.run.cases import assert_same, ellipse, perform

TOLERANCE = centrum.Tolerance(absolute=1)


def count(model, budget=400, on_error="raise", **more):
    """Parts are uniform on [-1, 1]."""
    problem = centrum.Problem(model, [0], tolerances=TOLERANCE, **more)
    return centrum.estimate_yield(problem, atol=0, budget=budget, rng=0, on_error=on_error)


def tallied(answer):
    """A model that answers by `answer`, and the points that it has seen."""
    seen = []
    return lambda x: seen.append(x[0]) or answer(x[0]), seen


@pytest.mark.parametrize("nothing", [math.nan, np.float32("nan"), None, np.ma.masked, np.array([np.nan])], ids=repr)
@pytest.mark.parametrize(("specs", "good", "bad"), [(None, True, False), ((None, 1), 0.5, 2.0)])
def test_no_answer_is_never_a_pass_and_is_counted_apart(nothing, specs, good, bad):
    model, seen = tallied(lambda x: nothing if x > 0.5 else good if x > -0.5 else bad)
    result, seen = count(model, specs=specs), np.array(seen)
    assert result.n_evals == len(seen) == 400
    assert result.n_failed == (seen > 0.5).sum() > 0
    assert result.value == (np.abs(seen) < 0.5).mean()


@pytest.mark.parametrize(
    "wrap", [lambda x: np.ma.masked_greater(x, 0.5), lambda x: [None if value > 0.5 else value for value in x]]
)
def test_no_answer_from_a_vectorized_model(wrap):
    result = count(lambda points: {"gain": wrap(points[:, 0])}, specs={"gain": (None, 9)}, vectorized=True)
    assert result.n_failed == round(400 * (1 - result.value)) > 50
    assert list(result.failures) == ["no value for 'gain'"]


def test_failures_are_counted_by_cause_with_an_example_and_a_message():
    def answer(x):
        if x > 0.8:
            raise centrum.ModelFailure("no convergence", f"time step too small at {x}")
        if x > 0.6:
            raise OverflowError("too loud")
        return {"gain": math.nan, "phase": 0} if x > 0.4 else {"gain": 1} if x > 0.2 else {"gain": 1, "phase": 0}

    model, seen = tallied(answer)
    result = count(model, on_error="fail", specs={"gain": (0, 2), "phase": (-1, 1)})
    causes = {"no convergence": 0.8, "OverflowError": 0.6, "no value for 'gain'": 0.4}
    causes["missing measurement 'phase'"] = 0.2
    assert result.failures.keys() == causes.keys()
    for cause, low in causes.items():
        points = [x for x in seen if low < x <= low + 0.2]
        assert (result.failures[cause]["count"], result.failures[cause]["example"]) == (len(points), {"x1": points[0]})
    stuck = result.failures["no convergence"]
    assert stuck["message"] == f"time step too small at {stuck['example']['x1']}"
    assert result.n_failed == sum(x > 0.2 for x in seen)
    assert any("may describe the simulator and not the design" in warning for warning in result.warnings)


def test_a_few_failures_cast_no_doubt_on_the_simulator():
    result = count(lambda x: None if x[0] > 0.96 else True)
    assert result.n_failed > 0
    (warning,) = result.warnings
    assert "100% of the loss" in warning


def test_the_budget_holds_where_the_model_never_answers():
    model, seen = tallied(lambda x: math.nan)
    with pytest.raises(centrum.RegionError):
        centrum.find_center(centrum.Problem(model, [0], specs=(0, 1), bounds=[(-1, 1)]), budget=300, rng=0)
    assert 0 < len(seen) <= 300


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_model_that_overwrites_its_argument(vectorized):
    def model(x):
        value = ellipse()(x.T)
        x[...] = 0
        return value

    problem = centrum.Problem(model, (3.6, 5.5), specs=(None, 1), vectorized=vectorized)
    assert_same(centrum.find_center(problem, rng=1, budget=2500, surrogate=False), perform("center"))


def test_a_vectorized_model_that_reuses_its_output():
    buffer = np.empty(10_000)

    def model(points):
        buffer[: len(points)] = ellipse()(points.T)
        return buffer[: len(points)]

    problem = centrum.Problem(model, (3.6, 5.5), specs=(None, 1), vectorized=True)
    assert_same(centrum.find_center(problem, rng=1, budget=2500, surrogate=False), perform("center"))


@pytest.mark.parametrize("error", [ValueError("bad"), SystemExit(3)])
@pytest.mark.parametrize("vectorized", [False, True])
def test_an_exception_is_pinned_on_its_point(vectorized, error):
    def model(x):
        if (x > 0.9).any():
            raise error
        return x[..., 0] < 2

    with pytest.raises(centrum.ModelError, match=rf"raised {type(error).__name__}.* at x1=0\.9") as caught:
        count(model, vectorized=vectorized)
    assert caught.value.__cause__ is error
    counted = count(model, vectorized=vectorized, on_error="fail")
    assert counted.value == count(lambda x: x[0] <= 0.9).value
    assert counted.n_failed == round(400 * (1 - counted.value))


@pytest.mark.parametrize(
    ("model", "more", "message"),
    [
        (lambda x: np.ones(3, dtype=bool), {"vectorized": True}, r"shape \(3,\) for points of shape \(100, 1\)"),
        (lambda x: True, {"vectorized": True}, r"shape \(\) for points of shape \(100, 1\)"),
        (lambda x: 0.5, {}, "neither pass nor fail.*specs"),
        (lambda x: "yes", {}, "must return True or False"),
        (lambda x: 1j, {"specs": (0, 1)}, "must return real numbers"),
        (lambda x: [True, False], {}, r"shape \(2,\) for one point"),
        (lambda x: {"gain": 1}, {}, "Give their limits by name"),
        (lambda x: 1.0, {"specs": {"gain": (0, 1)}}, "must return a mapping"),
    ],
)
def test_an_answer_of_the_wrong_form_is_bad_input_also_when_errors_are_tolerated(model, more, message):
    with pytest.raises(centrum.InputError, match=message):
        count(model, on_error="fail", **more)


def test_a_named_tuple_serves_as_a_mapping():
    measured = collections.namedtuple("Measured", "gain other")
    result = count(lambda x: measured(x[0], "ignored"), specs={"gain": (None, 0)})
    assert result.value == count(lambda x: x[0] <= 0).value


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.floats(-3, 3), st.floats(-3, 3)), min_size=1, max_size=12), st.booleans())
def test_points_outside_the_bounds_cost_nothing_and_keep_their_rows(rows, vectorized):
    seen = []

    def model(x):
        seen.extend(np.atleast_2d(x).tolist())
        return np.where(x[..., 1] > 1, np.nan, x[..., 0])

    points = np.array(rows)
    problem = centrum.Problem(model, bounds=[(-2, 2)] * 2, specs=(0, None), vectorized=vectorized)
    outcome = Evaluator(problem, "raise").evaluate(points)
    inside = (np.abs(points) <= 2).all(axis=1)
    assert seen == points[inside].tolist()
    assert outcome.calls == inside.sum()
    assert (outcome.passed == inside & (points[:, 1] <= 1) & (points[:, 0] >= 0)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0}, "budget"),
        ({"budget": 2.5}, "budget"),
        ({"batch_size": 0}, "batch_size"),
        ({"workers": 0}, "workers"),
        ({"workers": "two"}, "workers must be a count"),
        ({"workers": 10**6}, "above the limit"),
        ({"on_error": "ignore"}, "on_error"),
        ({"checkpoint": ""}, "path of a file"),
        ({"checkpoint": True}, "path of a file"),
        ({"seed": 1}, "run option"),
    ],
)
def test_a_bad_run_option_is_refused_before_any_call(options, message):
    model, seen = tallied(lambda x: 0)
    with pytest.raises(centrum.InputError, match=message):
        perform("center", model, **options)
    assert not seen
