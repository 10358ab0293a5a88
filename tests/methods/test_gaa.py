import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import LinearConstraint

from centrum import GaussianAdaptation, InputError


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 7), st.lists(st.booleans(), min_size=1, max_size=30))
def test_steps_are_those_of_algorithm_1(seed, n, verdicts):
    n_m, n_c, f_e, f_c = 3.0, 8.0, 1.1, 0.93
    mean, shape, radius = np.ones(n), np.eye(n), 0.5
    gaa = GaussianAdaptation(mean, radius=radius, n_m=n_m, n_c=n_c, f_e=f_e, f_c=f_c, rng=seed)
    for hit in verdicts:
        step = gaa.ask()[0] - mean
        gaa.tell([hit])
        if hit:
            shape = (1 - 1 / n_c) * shape + np.outer(step, step) / radius**2 / n_c
            mean, shape = mean + step / n_m, shape / np.linalg.det(shape) ** (1 / n)
        radius *= f_e if hit else f_c
    assert gaa.mean == pytest.approx(mean)
    assert gaa.radius == pytest.approx(radius)
    assert gaa.shape == pytest.approx(radius**2 * shape)


@pytest.mark.parametrize("target", [0.2, 0.6])
def test_finds_the_centre_and_volume_of_an_ellipsoid(target):
    weights, calls = np.array([1, 10, 100]), 40_000
    gaa = GaussianAdaptation([1.3, 1, 1], threshold=1, hit_probability=target, n_m=100, n_c=200, population=10, rng=0)
    while gaa.n_evals < calls:
        points = gaa.ask()
        gaa.tell(points, (points - 1) ** 2 @ weights)
    assert gaa.hit_probability == pytest.approx(target, abs=0.015)
    assert np.abs((gaa.center - 1) * np.sqrt(weights)).max() < 0.05
    # The count of hits gives 1.7% at worst, and the shape's own noise a small loss.
    assert gaa.volume == pytest.approx(4 / 3 * math.pi / math.sqrt(1000), rel=0.07)


def test_minimises_within_constraints():
    gaa = GaussianAdaptation(
        [0, 0, 0],
        mode="minimize",
        bounds=[(0, 1)] * 3,
        constraints=LinearConstraint([1, 1, 1], 1, 1),
        population=4,
        rng=0,
    )
    thresholds = []
    for _ in range(400):
        points = gaa.ask()
        assert points.min() >= 0
        assert points.sum(axis=1) == pytest.approx(1)
        gaa.tell(((points - [1, 0.5, -1]) ** 2).sum(axis=1))
        thresholds.append(gaa.threshold)
    assert (np.diff(thresholds) <= 0).all()
    assert gaa.best[0] == pytest.approx([0.75, 0.25, 0], abs=1e-4)
    assert gaa.best[1] == pytest.approx(1.125)


def test_a_frozen_chain_draws_from_the_density():
    gaa, states = GaussianAdaptation([20], mode="sample", n_c=50, rng=0), []
    assert gaa.ask().tolist() == [[20]]
    for step in range(17_000):
        if step == 2000:
            gaa.freeze()
            radius = gaa.radius
        gaa.tell(-((gaa.ask()[0, 0] - 3) ** 2) / 50)
        states.append(gaa.mean[0])
    assert gaa.radius == radius
    assert stats.kstest(states[2000::15], stats.norm(3, 5).cdf).pvalue > 1e-3


def test_no_answer_is_a_miss_and_the_points_are_the_callers():
    gaa = GaussianAdaptation([0, 0], population=2, rng=0)
    assert math.isnan(gaa.volume)
    for answers in ([np.nan, None], np.ma.array([True, True], mask=True)):
        points = gaa.ask()
        gaa.ask()[:] = 0
        assert (gaa.ask() == points).all()
        gaa.tell(answers)
    assert (gaa.hit_probability, gaa.n_evals, gaa.mean.tolist()) == (0, 4, [0, 0])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"mode": "minimise"}, "Did you mean 'minimize'"),
        ({"shape": [[1, 2], [2, 1]]}, "positive definite"),
        ({"shape": np.eye(3)}, "shape"),
        ({"hit_probability": 1}, "hit_probability"),
        ({"n_c": 1}, "n_c"),
        ({"f_c": 1.5}, "f_c"),
        ({"threshold": np.nan}, "threshold"),
        ({"bounds": [(0, 1)] * 2}, "mode='minimize'"),
        ({"mode": "sample", "population": 2}, "one Markov chain"),
    ],
)
def test_bad_settings(keywords, words):
    with pytest.raises(InputError, match=words):
        GaussianAdaptation([0, 0], **keywords)


def test_bad_answers_lose_nothing():
    gaa = GaussianAdaptation([0, 0], rng=0)
    with pytest.raises(InputError, match="ask"):
        gaa.tell([True])
    points = gaa.ask()
    for answer, words in ((([0.3],), "threshold"), (([1, 0],), "shape"), ((points + 1, [1]), "other points")):
        with pytest.raises(InputError, match=words):
            gaa.tell(*answer)
    gaa.tell(points, [True])
    assert gaa.n_evals == 1
