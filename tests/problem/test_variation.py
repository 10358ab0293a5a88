"""From standard normals to manufactured parts."""

import numpy as np
import pytest
from scipy import stats

import centrum
from centrum._problem.variation import Seed, Variation

NORMALS = np.linspace(-6, 6, 25)[:, None]


def varied(distribution="normal", n=1, **more):
    tolerance = centrum.Tolerance(relative=0.3, distribution=distribution)
    return centrum.Problem(sum, [10.0] * n, specs=(0, 1), tolerances=tolerance, **more)


@pytest.mark.parametrize(
    ("distribution", "reference"),
    [
        ("uniform", stats.uniform(7, 6)),
        ("normal", stats.norm(10, 1)),
        ("triangular", stats.triang(0.5, 7, 6)),
        ("lognormal", stats.lognorm(np.log(1.3) / 3, scale=10)),
    ],
)
def test_tolerances_have_their_distribution(distribution, reference):
    variation, nominal = Variation(varied(distribution)), np.array([10.0])
    np.testing.assert_allclose(variation.at(nominal, NORMALS), reference.ppf(stats.norm.cdf(NORMALS)), rtol=1e-7)
    parts = variation.parts(nominal, variation.draw(np.random.default_rng(0), 4000))
    assert stats.kstest(parts[:, 0], reference.cdf).pvalue > 1e-3


@pytest.mark.parametrize("distribution", [stats.gumbel_r(10, 2), stats.norm(3, 2), stats.Normal(mu=3, sigma=2)])
def test_random_inputs_are_exact_far_into_the_upper_tail(distribution):
    problem = centrum.Problem(sum, specs=(0, 1), random={"load": distribution})
    load = Variation(problem).at(problem.x0, np.array([[9.0]]))[0, 0]
    tail = distribution.sf(load) if hasattr(distribution, "sf") else distribution.ccdf(load)
    assert tail == pytest.approx(stats.norm.sf(9), rel=1e-6, abs=0)


def test_outside_a_yield_random_inputs_sit_at_their_medians():
    seen = []
    random = {"load": stats.lognorm(1, scale=5), "seed": Seed()}
    centrum.find_feasible(centrum.Problem(lambda x: seen.append(x.tolist()) or True, [2.0], random=random))
    assert seen == [[2, 5, 0]]


@pytest.mark.parametrize("r", [-0.4, 0.9, 1])
def test_correlations_are_those_of_the_underlying_normals(r):
    problem = varied(n=2, random={"load": stats.norm()}, correlations={("x1", "x2", "load"): r})
    parts = Variation(problem).at(problem.x0, np.eye(3)) - [10, 10, 0]
    np.testing.assert_allclose(parts.T @ parts, np.where(np.eye(3), 1, r), atol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"correlations": {("x1", "x2"): 0.9, ("x2", "x3"): 0.9}}, "correlations of x1, x2, x3\\. "),
        ({"correlations": {("x1", "x2"): 0.9, ("x2", "x1"): 0.5}}, "two correlations"),
        ({"correlations": {("x1", "x2"): 1.1}}, "from -1 to 1"),
        ({"correlations": {("x1", "x1"): 0.1}}, "different names"),
        ({"correlations": {("x1", "y2"): 0.1}}, "no input"),
        ({"random": {"x1": stats.norm()}}, "both a parameter"),
        ({"random": {"load": 3}}, "must be a distribution"),
        ({"random": {"load": stats.norm(0, -1)}}, "no finite quantiles"),
    ],
)
def test_bad_statistics_are_refused(arguments, words):
    with pytest.raises(centrum.InputError, match=words):
        varied(n=4, **arguments)
