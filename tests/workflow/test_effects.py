"""A parameter that changes nothing is found by moving it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import centrum
from centrum._tasks.effects import find_effects, most_calls


def no_effect(model, x0=(1.0, 2.0), **arguments):
    problem = centrum.Problem(model, x0, **{"specs": (None, 100), "names": ["a", "b"], **arguments})
    return find_effects(problem).no_effect


def test_each_parameter_that_matters_costs_one_call():
    result = find_effects(centrum.Problem(np.sum, np.arange(5.0), specs=(0, 99)))
    assert (result.no_effect, result.n_evals, result.warnings) == ((), 6, ())


def test_a_parameter_that_only_changes_a_measurement_without_a_spec_has_no_effect():
    assert no_effect(lambda x: {"gain": x[0], "aside": x[1]}, specs={"gain": (0, 2)}) == ("b",)


@pytest.mark.parametrize(
    "model",
    [
        lambda x: x[0] + max(x[1], 2.5),
        lambda x: x[0] + min(x[1], 1.5),
        lambda x: x[0] + 1e-9 * x[1],
        lambda x: np.array([50 + x[0], x[1]]),
        lambda x: x[0] if x[1] == 2 else 1 / 0,
    ],
    ids=["flat near the start", "flat above it", "slight", "a curve away from its tightest point", "an error"],
)
def test_an_effect_that_is_easy_to_overlook_is_seen(model):
    assert no_effect(model) == ()


def test_a_whole_number_moves_by_a_whole_step():
    assert no_effect(lambda x: x[0] + x[1], values={"b": "integer"}, bounds=[(0, 2), (1, 3)]) == ()


def test_a_fixed_parameter_moves_only_if_it_has_a_tolerance():
    bounds = [(0, 2), (2, 2)]
    assert no_effect(lambda x: x[0], bounds=bounds) == ()
    assert no_effect(lambda x: x[0], bounds=bounds, tolerances=centrum.Tolerance(relative=0.01)) == ("b",)


def test_nothing_is_claimed_without_measurements():
    assert no_effect(lambda x: np.nan) == ()
    assert most_calls(centrum.Problem(lambda x: True, [1.0])) == 0


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(0, 1), st.booleans()), min_size=1, max_size=5), st.integers(-12, 9), st.booleans())
def test_exactly_the_unused_parameters_are_named_and_no_call_leaves_the_bounds(parameters, power, log):
    shares, used = map(np.array, zip(*parameters, strict=True))
    unit, calls = 10.0**power, []

    def model(x):
        calls.append(x)
        return x[used].sum() / unit

    x0 = (1 + shares) * unit
    limit = LinearConstraint(np.ones(len(x0)), ub=x0.sum() + 0.01 * unit)
    problem = centrum.Problem(model, x0, specs=(0, 99), bounds=[(unit, 2 * unit)] * len(x0), constraints=limit, log=log)
    result = find_effects(problem)
    assert result.no_effect == tuple(np.array(problem.names)[~used])
    assert problem._space.allows(np.array(calls)).all() and len(calls) == result.n_evals <= most_calls(problem)
