import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

from centrum import InputError, QuadraticConstraint, truncated_normal
from centrum._tasks.truncated_normal import _warn_if_sluggish

INF = np.inf
COV = np.array([[2, 1.2, 0], [1.2, 1, 0.2], [0, 0.2, 0.5]])
MEAN = np.array([1.0, -1.0, 0.5])
ROWS, LIMITS = np.array([[1, 1, 1], [-1, 2, 0], [0, -1, 1], [1, 0, -2]]), np.array([0, -1.5, 1.5, 1])
#: This file holds some 50 tests of fit, which together fail by chance once in 200 times.
LEVEL = 1e-4


def in_ball(x):
    return (x * x).sum(axis=-1) <= 1


def in_polytope(x):
    return (x @ ROWS.T <= LIMITS).all(axis=-1)


@pytest.mark.parametrize(
    ("constraints", "inside", "size"),
    [
        (LinearConstraint(ROWS, ub=LIMITS), in_polytope, 5000),
        (
            LinearConstraint(np.vstack([ROWS, 3 * ROWS, 0 * ROWS]), ub=[*LIMITS, *3 * LIMITS, 1, 1, 0, 0]),
            in_polytope,
            5000,
        ),
        (QuadraticConstraint(np.eye(3)), in_ball, 5000),
        (
            [QuadraticConstraint(np.eye(3)), LinearConstraint(ROWS, ub=LIMITS)],
            lambda x: in_ball(x) & in_polytope(x),
            3000,
        ),
        (QuadraticConstraint(np.diag([1, 0, 0]), [0, 1, 0], -1), lambda x: x[:, 0] ** 2 + x[:, 1] <= -1, 3000),
        (in_polytope, in_polytope, 400),
        (NonlinearConstraint(lambda x: x @ x, -INF, 1), in_ball, 200),
    ],
    ids=["linear", "redundant", "ball", "both", "parabola", "membership", "nonlinear"],
)
def test_agrees_with_rejection_sampling(constraints, inside, size):
    draws = truncated_normal(MEAN, COV, size, constraints=constraints, thin=8, rng=1)
    free = np.random.default_rng(2).multivariate_normal(MEAN, COV, 400_000)
    assert inside(draws).all()
    assert stats.ks_2samp(draws, free[inside(free)][:10_000]).pvalue.min() > LEVEL


def test_a_thin_oblique_set_known_by_membership_is_crossed():
    draws = truncated_normal([0, 0], np.eye(2), 300, constraints=lambda x: abs(x[0] - x[1]) < 1e-4, thin=2, rng=0)
    assert stats.kstest(draws.sum(axis=1) / np.sqrt(2), "norm").pvalue > LEVEL


def test_a_chain_that_hardly_moves_warns():
    independent = np.random.default_rng(0).standard_normal((400, 2))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        _warn_if_sluggish(independent, 1)
        with pytest.raises(RuntimeWarning, match="Raise thin"):
            _warn_if_sluggish(np.column_stack([independent[:, 0], np.sort(independent[:, 1])]), 1)


def test_a_thin_bent_set_warns():
    with pytest.warns(RuntimeWarning, match="not convex"):
        truncated_normal([0, 0], np.eye(2), 400, constraints=lambda x: abs(x[1] - x[0] ** 2 - x[0]) < 1e-6, rng=0)


def test_a_membership_function_that_holds_almost_no_mass():
    draws = truncated_normal([0], [[1]], 800, constraints=lambda x: 3 <= x[0] <= 4, thin=3, rng=0)
    assert stats.kstest(draws[:, 0], stats.truncnorm(3, 4).cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("low", "high"),
    [(-1, 1), (-0.1, 2.3), (-0.5, 9), (0, 2), (0.1, INF), (1, 3), (-6, -5.9), (4, 5), (1e3, 1e3 + 1e-3)],
)
def test_one_dimension_is_exact(low, high):
    draws = truncated_normal([0], [[1]], 100_000, bounds=[(low, high)], rng=0)
    assert stats.kstest(draws[:, 0], stats.truncnorm(low, high).cdf).pvalue > LEVEL


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("edge", "mean"), [(9, 9.1085), (38, 38.0263)])
def test_far_tails(edge, mean, sign):
    draws = truncated_normal([0], [[1]], 40_000, bounds=[sorted((sign * edge, sign * INF))], rng=0)
    assert draws.mean() == pytest.approx(sign * mean, abs=5e-5 + 4 / edge / 200)


@pytest.mark.parametrize("place", [0, 1, -3, 1e4])
def test_a_mean_in_the_corner_of_a_cube_or_outside(place):
    draws = truncated_normal(np.full(50, place), np.eye(50), 200, bounds=[(0, 1)] * 50, rng=0)
    assert ((draws > 0) & (draws < 1)).all()
    assert stats.kstest(draws.ravel(), stats.truncnorm(-place, 1 - place, place).cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([1, 1, 1], 2, 2),
        LinearConstraint([[1, 1, 1], [-1, -1, -1]], ub=[2, -2]),
        LinearConstraint([1, 1, 1], 2, 2 + 1e-8),
    ],
    ids=["equal ends", "two rows", "thin"],
)
def test_a_plane_gives_the_conditional_normal(constraints):
    draws = truncated_normal(MEAN, COV, 4000, constraints=constraints, thin=3, rng=0)
    pull = COV.sum(axis=1)
    mean, variance = MEAN + pull / COV.sum() * (2 - MEAN.sum()), np.diag(COV) - pull**2 / COV.sum()
    assert np.abs(draws.sum(axis=1) - 2).max() < 1.0001e-8
    assert stats.kstest((draws - mean) / np.sqrt(variance), "norm").pvalue.min() > LEVEL


def test_equal_bounds_fix_a_parameter_or_all():
    assert (truncated_normal([0, 0], np.eye(2), 5, bounds=[(3, 3), (0, 1)], rng=0)[:, 0] == 3).all()
    assert truncated_normal([0, 0], np.eye(2), 2, bounds=[(3, 3), (1, 1)]).tolist() == [[3, 1], [3, 1]]


def test_a_factor_stands_for_its_covariance():
    values, vectors = np.linalg.eigh(COV)
    draws = truncated_normal(MEAN, None, 20_000, factor=vectors * np.sqrt(values), rng=0)
    errors = np.sqrt((np.outer(np.diag(COV), np.diag(COV)) + COV**2) / len(draws))
    assert (np.abs(np.cov(draws.T) - COV) < 4 * errors).all()


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 12), st.floats(-8, 1))
def test_draws_meet_the_constraints_in_any_units(seed, n, m, log_room):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-11, 6, n)
    rows = rng.standard_normal((m, n)) / units
    limits = rows @ (units * rng.standard_normal(n)) + 10**log_room
    faces = LinearConstraint(rows, ub=limits)
    draws = truncated_normal(np.zeros(n), np.diag(units**2), 20, constraints=faces, rng=seed)
    assert (draws @ rows.T <= limits).all()
    assert len(np.unique(draws, axis=0)) == 20


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cov": [[1, 2], [2, 1]]}, "positive definite"),
        ({"cov": [[1, 0], [1, 1]]}, "symmetric"),
        ({"cov": np.eye(3)}, r"shape \(3, 3\)"),
        ({"cov": None}, "either cov"),
        ({"cov": None, "factor": np.ones((2, 2))}, "singular"),
        ({"mean": [0, np.nan]}, "mean holds NaN"),
        ({"size": -1}, "size"),
        ({"thin": 0}, "thin"),
        ({"bounds": [(0, 1)]}, "1 pairs for 2"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, "2 columns"),
        ({"constraints": LinearConstraint([1, 1], 3), "bounds": [(0, 1)] * 2}, "contradictory"),
        ({"constraints": [QuadraticConstraint(np.eye(2)), LinearConstraint([1, 0], 2)]}, "contradictory"),
        ({"constraints": QuadraticConstraint(np.eye(3))}, r"shape \(3, 3\)"),
        ({"constraints": lambda x: False}, "contradictory"),
        ({"constraints": lambda x: x[0] + 0.5}, "True or False"),
        ({"constraints": {"type": "eq", "fun": sum}}, "equality"),
        ({"constraints": (np.eye(2), [1, 1])}, "takes LinearConstraint"),
    ],
)
def test_bad_input_is_refused_by_name(change, words):
    with pytest.raises(InputError, match=words):
        truncated_normal(**{"mean": [0, 0], "cov": np.eye(2), "size": 3, "rng": 0, **change})


def test_a_saddle_is_no_quadratic_constraint():
    with pytest.raises(InputError, match="not convex"):
        QuadraticConstraint(np.diag([1, -1]))
