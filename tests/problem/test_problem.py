import math

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint

import centrum
from centrum import InputError, Problem


def never(x):
    raise AssertionError("A problem is checked without calling its model.")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"model": "filter.toml"}, "Problem.load"),
        ({"x0": None}, "start x0, or bounds"),
        ({"x0": [0, math.nan]}, "x0"),
        ({"x0": "0, 1"}, "x0"),
        ({"x0": np.zeros((2, 2, 2))}, r"shape \(2, 2, 2\)"),
        ({"x0": np.zeros(1001)}, "limit of 1000"),
        ({"names": "ab"}, "list"),
        ({"names": ["a"]}, "2 non-empty"),
        ({"names": ["a", "a"]}, "repeats 'a'"),
        ({"specs": {}}, "empty"),
        ({"specs": 3}, r"\(low, high\)"),
        ({"specs": {"gain": (2, 1)}}, "'gain'.*never"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"bounds": [(0, 1), (2, 1)]}, "x2"),
        ({"bounds": [(1, 1), (2, 2)]}, "fix every"),
        ({"log": [True]}, "each of 2"),
        ({"log": True, "x0": [1, 0]}, "x2 has log"),
        ({"log": True, "bounds": [(-1, 5), (1, 5)]}, "x1 has log"),
        ({"constraints": LinearConstraint([[1, 1, 1]], ub=1)}, "3"),
        ({"constraints": lambda x: True}, "LinearConstraint"),
        ({"constraints": LinearConstraint([1, 1], 3, 3)}, "equality"),
        ({"constraints": [LinearConstraint([1, 1], lb=3), LinearConstraint([2, 2], ub=6)]}, "equality"),
        ({"constraints": LinearConstraint([1, 1], lb=5), "bounds": [(0, 2)] * 2}, "contradict"),
        ({"tolerances": 0.05}, "Tolerance"),
    ],
)
def test_bad_input_names_its_cause(arguments, words):
    with pytest.raises(InputError, match=f"(?i){words}") as caught:
        Problem(**{"model": never, "x0": [1, 2], **arguments})
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    "bounds", [[(0, 2), (1, 4)], np.array([[0, 2], [1, 4]]), Bounds([0, 1], [2, 4]), iter([(0, 2), (1, 4)])]
)
def test_every_form_of_bounds_gives_the_same_box(bounds):
    assert centrum.estimate_volume(Problem(lambda x: True, bounds=bounds), rng=0).volume == pytest.approx(6)


def test_the_start_is_a_copy():
    start = np.array([1.0, 2.0])
    problem = Problem(never, start)
    start[0] = 9
    assert problem.x0.tolist() == [1, 2]


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.floats(1e-15, 1e12), st.booleans(), st.sampled_from([1, 1.5, 1e3])), min_size=1, max_size=5)
)
def test_a_start_on_its_bounds_stays_allowed_in_search_coordinates(parameters):
    low, log, span = map(np.array, zip(*parameters, (1.0, False, 2), strict=True))
    space = Problem(never, low, bounds=list(zip(low, low * span, strict=True)), log=log)._space
    for corner in (low, low * span):
        back = space.to_natural(space.start_in_search(corner))
        assert space.allows(back)
        assert back == pytest.approx(corner, rel=1e-13, abs=0)


def test_replace_changes_only_what_it_is_given():
    tolerance = centrum.Tolerance(relative=0.1)
    problem = centrum.Problem(
        sum, [1, 2], specs={"a": (None, 4)}, bounds=[(0, 3), (1, None)], log=[False, True], tolerances=tolerance
    )
    changed = problem.replace(specs={**problem.specs, "b": (0, 1)})
    assert (problem.specs, changed.specs) == ({"a": (None, 4)}, {"a": (None, 4), "b": (0, 1)})
    assert changed.bounds == ((0, 3), (1, None)) and changed.tolerances == (tolerance, tolerance)
    assert changed._space.coordinates == ("linear", "log")
    with pytest.raises(centrum.InputError, match="Did you mean 'specs'"):
        problem.replace(spec=(0, 1))


@pytest.mark.parametrize("name", ["names", "x0", "bounds", "specs", "tolerances"])
def test_fields_are_read_only(name):
    with pytest.raises(AttributeError):
        setattr(centrum.Problem(sum, [1, 2]), name, None)


def test_a_nonlinear_constraint_costs_no_calls():
    def model(x):
        assert x @ x <= 1
        return True

    disc = scipy.optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    result = centrum.estimate_volume(centrum.Problem(model, [2, 0], bounds=[(-3, 3)] * 2, constraints=disc), rng=0)
    assert abs(result.log_volume - np.log(np.pi)) < 4 * result.log_volume_error


def test_an_integer_is_whole_in_every_call_and_each_counts_as_a_length_of_one():
    def model(x):
        assert x[0] in (1, 2, 3, 4)
        return x[1] <= x[0]

    problem = centrum.Problem(model, bounds=[(1, 4), (0, 5)], values={"x1": "integer"})
    result = centrum.estimate_volume(problem, rng=0)
    assert abs(result.log_volume - np.log(1 + 2 + 3 + 4)) < 4 * result.log_volume_error
