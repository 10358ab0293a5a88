"""Specs on curves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import centrum
from centrum._evaluate.evaluator import Evaluator
from centrum._problem.curves import Mask, SumOfSquares, onto_grid

GRID = np.linspace(0, 1, 5)
NUMBERS = st.sampled_from([-np.inf, -1.0, 0.0, 0.5, 1.0, np.inf, np.nan])


def evaluate(model, spec, points, **more):
    problem = centrum.Problem(model, np.ones(np.shape(points)[1]), specs={"curve": spec}, **more)
    return Evaluator(problem, "raise").evaluate(np.array(points, dtype=float), measurements=True)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    arrays(float, (3, 4), elements=NUMBERS),
    arrays(float, 4, elements=st.sampled_from([-np.inf, -1.0, 0.0])),
    arrays(float, 4, elements=st.sampled_from([0.0, 1.0, np.inf])),
    st.booleans(),
    st.booleans(),
)
def test_a_curve_passes_if_every_point_does(curves, low, high, vectorized, as_numbers):
    low, high = (low[0], high[0]) if as_numbers else (low, high)

    def model(x):
        return {"curve": curves[x[..., 0].astype(int)]}

    outcome = evaluate(model, (low, high), [[0], [1], [2]], vectorized=vectorized)
    assert outcome.passed.tolist() == ((curves >= low) & (curves <= high)).all(axis=1).tolist()
    np.testing.assert_array_equal(outcome.measurements["curve"], curves)


def test_the_volume_under_a_mask_is_exact():
    # a + b·t within [0, 1] at t = 0 and within [0, 2] at t = 1 is a parallelogram of area 2.
    problem = centrum.Problem(lambda x: x[:, :1] + x[:, 1:] * GRID, [0.5, 0.5], specs=(0, 1 + GRID), vectorized=True)
    result = centrum.estimate_volume(problem, rng=0)
    assert abs(result.log_volume - np.log(2)) < 4 * result.log_volume_error


def test_the_tightest_point_is_named_by_its_abscissa():
    specs = centrum.Problem(sum, [1], specs={"gain": Mask(-np.inf, 1 + GRID, 100 * GRID)})._specs
    assert specs.tightest_point("gain", np.array([0, 1.2, 1.7, 1.8, 0])) == (50, 1.7, -np.inf, 1.5)


def test_points_without_an_answer_have_a_curve_of_nan():
    def model(x):
        return {"curve": x[0] * GRID} if x[0] < 2 else None

    curves = evaluate(model, (0, 1), [[2], [1], [9]], bounds=[(0, 5)]).measurements["curve"]
    np.testing.assert_array_equal(curves, [GRID * np.nan, GRID, GRID * np.nan])


def test_a_curve_that_changes_its_length_keeps_its_spike():
    spiked = np.where(np.arange(50) == 7, 3.0, 0.5)
    outcome = evaluate(lambda x: {"curve": spiked if x[0] else GRID}, (0, 1), [[0], [1]])
    assert outcome.passed.tolist() == [True, False]
    assert outcome.measurements["curve"][1].tolist() == onto_grid(spiked, 5, 0, 1).tolist() == [0.5, 3, 0.5, 0.5, 0.5]


def test_a_sum_of_squares_keeps_its_residuals():
    outcome = evaluate(lambda x: {"curve": [1, x[0], 2]}, SumOfSquares(10), [[2], [3]])
    assert outcome.values[:, 0].tolist() == [9, 14] and outcome.passed.tolist() == [True, False]
    assert outcome.measurements["curve"].tolist() == [[1, 2, 2], [1, 3, 2]]


@pytest.mark.parametrize(
    ("curve", "spec", "words"),
    [
        (GRID, (0, np.ones(4)), "5 points for 'curve', whose limits have 4"),
        (1.0, (0, np.ones(4)), "1 points for 'curve', whose limits have 4"),
        (np.ones((2, 2)), (0, 1), r"shape \(2, 2\)"),
        (GRID, (np.zeros(3), np.ones(5)), r"shapes \(3,\) and \(5,\)"),
        (GRID, (GRID, 0.6), "never be met at point 3"),
        (GRID, (0, GRID * np.nan), "never be met at point 0"),
    ],
)
def test_a_curve_and_a_mask_that_do_not_fit_are_refused(curve, spec, words):
    with pytest.raises(centrum.InputError, match=words):
        evaluate(lambda x: {"curve": curve}, spec, [[1]])
