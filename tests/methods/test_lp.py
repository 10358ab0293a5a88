import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import centrum

LENGTHS = np.array([1.0, 3.0, 9.0])
VOLUME = 4 / 3 * math.pi * LENGTHS.prod()


def in_ellipsoid(points):
    return ((points / LENGTHS) ** 2).sum(axis=1) <= 1


def finished(inside=in_ellipsoid, x0=(0.5, 1, -2), **keywords):
    lp = centrum.LpAdaptation(x0, rng=0, **keywords)
    while not lp.done:
        lp.tell(inside(lp.ask()))
    return lp


def step(mean, radius, shape, path, points, passed, target):
    """Algorithm 10, with `shape` at determinant 1."""
    (size, n), hits = points.shape, points[passed]
    mu, beta = len(hits), 0.6 / ((n + 1.3) ** 2 + target * size)
    radius *= (1 + beta * (1 - target)) ** mu * (1 - beta * target) ** (size - mu)

    def length(v):
        return np.sqrt(np.sum(v * np.linalg.solve(shape, v.T).T, axis=-1))

    c_m, c_p = 1 / (math.e * n), 1 / math.sqrt(n)
    moved, steps = (1 - c_m) * mean + c_m * hits.mean(axis=0), hits - mean
    path = (1 - c_p) * path + math.sqrt(c_p * (2 - c_p) * n) * (moved - mean) / length(moved - mean)
    scaled = steps * math.sqrt(n) * np.minimum(1 / np.median(length(steps)), 2 / length(steps))[:, None]
    c_1, c_mu = 0.6 / ((n + 1.3) ** 2 + mu), 0.6 * (mu - 2 + 1 / mu) / ((n + 2) ** 2 + 0.2 * mu)
    shape = (1 - c_1 - c_mu) * shape + c_1 * np.outer(path, path) + c_mu * scaled.T @ scaled / mu
    return moved, radius, shape / np.linalg.det(shape) ** (1 / n), path


@pytest.mark.parametrize("p", [0.5, 2, math.inf])
def test_steps_follow_the_formulas(p):
    rng = np.random.default_rng(0)
    root = rng.standard_normal((4, 4))
    shape = root @ root.T / abs(np.linalg.det(root)) ** 0.5
    state = (rng.standard_normal(4), 0.7, shape, np.zeros(4))
    lp = centrum.LpAdaptation(state[0], radius=0.7, shape=shape, p=p, rng=0)
    for hits in (4, 1, 8, 3):
        points, passed = lp.ask(), rng.permutation(8) < hits
        lp.tell(points, passed)
        mean, radius, shape, _ = state = step(*state, points, passed, 0.35)
        assert lp.mean == pytest.approx(mean)
        assert lp.radius == pytest.approx(radius)
        assert lp.shape == pytest.approx(radius**2 * shape)


@pytest.mark.parametrize("keywords", [{}, {"diagonal": True}, {"decompose_every": 10}, {"p": 1}, {"p": math.inf}])
def test_a_falling_schedule_measures_an_ellipsoid(keywords):
    lp = finished(hit_probabilities=[0.35, 0.1], points=[4000, 16_000], **keywords)
    # The last stage counts 1200 hits.
    assert lp.volume == pytest.approx(VOLUME, rel=4 * math.sqrt(0.9 / 1200))
    assert lp.hit_probability == pytest.approx(0.1, abs=4 * math.sqrt(0.09 / 300))
    assert np.abs(lp.center / LENGTHS).max() < 4 / math.sqrt(5 * 1200)
    assert (np.diff(np.diag(lp.shape)) > 0).all()
    assert 20_000 <= lp.n_evals < 20_020
    assert np.count_nonzero(lp.shape) == (3 if "diagonal" in keywords else 9)


def test_the_variable_schedule_ends_once_the_volume_is_steady():
    lp = finished(hit_probabilities=[0.35, 0.25, 0.15, 0.1, 0.05, 0.03, 0.01], variable=True, eps_v=0.1, eps_p=0.05)
    assert lp.hit_probability > 0.07
    # Its last stage has at least 1400 points, and so over 250 hits.
    assert lp.volume == pytest.approx(VOLUME, rel=4 / math.sqrt(250))


def test_a_frozen_mean_and_shape_leave_only_the_radius():
    lp = finished(x0=[0, 0, 0], shape=np.diag(LENGTHS**2), adapt_mean=False, adapt_shape=False)
    assert lp.mean.tolist() == [0, 0, 0]
    assert lp.shape / lp.radius**2 == pytest.approx(np.diag(LENGTHS**2) / 9)
    assert lp.volume == pytest.approx(VOLUME, rel=4 * math.sqrt(0.65 / 525))


def test_going_on_after_the_end_lengthens_the_last_stage():
    lp = finished(points=500)
    for _ in range(2000):
        lp.tell(in_ellipsoid(lp.ask()))
    assert lp.done
    assert lp.volume == pytest.approx(VOLUME, rel=4 * math.sqrt(0.65 / 2400))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.integers(-12, 12), min_size=3, max_size=3))
def test_the_units_of_the_parameters_do_not_matter(exponents):
    units = 10.0 ** np.array(exponents)
    plain = finished(points=200)
    scaled = finished(lambda x: in_ellipsoid(x / units), units * (0.5, 1, -2), shape=np.diag(units**2), points=200)
    assert scaled.mean / units == pytest.approx(plain.mean)
    assert scaled.log_volume - np.log(units).sum() == pytest.approx(plain.log_volume)


def test_nan_and_masked_verdicts_are_misses():
    lp = centrum.LpAdaptation([0, 0], population=4, rng=0)
    assert np.array_equal(lp.ask(), lp.ask())
    lp.tell(np.ma.array([1, 1, np.nan, 0], mask=[0, 1, 0, 0]))
    assert lp.hit_probability == 0.25


@pytest.mark.parametrize(
    ("answer", "words"),
    [(([1, 0],), "each of 4 points"), (([0.3] * 4,), "pass or fail"), ((np.ones((4, 2)), [1] * 4), "other points")],
)
def test_a_bad_answer_is_refused_and_can_be_put_right(answer, words):
    lp = centrum.LpAdaptation([0, 0], population=4, rng=0)
    lp.ask()
    with pytest.raises(centrum.InputError, match=words):
        lp.tell(*answer)
    lp.tell([1, 0, 0, 0])
    assert lp.n_evals == 4


@pytest.mark.parametrize(
    "keywords",
    [{"p": 0}, {"radius": -1}, {"shape": [[1, 2], [2, 1]]}, {"beta": 2}, {"hit_probabilities": 1}, {"points": [1, 2]}],
)
def test_a_bad_keyword_is_named(keywords):
    with pytest.raises(centrum.InputError, match=f"^{next(iter(keywords))} "):
        centrum.LpAdaptation([0, 0], **keywords)
