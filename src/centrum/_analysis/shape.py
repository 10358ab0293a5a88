"""Which Lp ball a region resembles, how compact it is, and how symmetric (thesis 3.5.2.5 and 3.5.2.6)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from centrum._geometry.ball import log_unit_volume, sample_ball
from centrum._geometry.ellipsoid import whiten
from centrum._types import Floats

#: The two hit probabilities whose volumes equation 3.44 compares.
_LOW = 0.35
_HIGH = 0.85
#: The ball is sized by each of these shares of the samples, and the worst fit counts.
_HELD = (0.2, 0.5, 0.98)
_LEAST_POINTS_IN_BALL = 30


def forstner_distance(first: Floats, second: Floats) -> float:
    """Between first @ first.T and second @ second.T (thesis equation 3.43)."""
    scale = np.abs(second).max(axis=1, keepdims=True)
    ratios = np.linalg.svd(np.linalg.solve(second / scale, first / scale), compute_uv=False)
    return float(np.linalg.norm(2 * np.log(ratios)))


def log_norms(points: Floats, p: float) -> Floats:
    """ln of the p-norm of each row."""
    size = np.abs(points)
    largest = size.max(axis=1).clip(1e-300)
    if p == math.inf:
        return np.log(largest)
    return np.log(largest) + np.log(((size / largest[:, None]) ** p).sum(axis=1).clip(1)) / p


def nearest_ball(white: Floats, factor: Floats, candidates: Sequence[float]) -> tuple[float, dict[float, float]]:
    """The best p, and equation 3.42 for each.

    C is the Lp ball with the samples' proportions, turned to fit, and sized by how many of them it holds. The distance
    is 0 if they fill it evenly.
    """
    count, n = white.shape
    upright = _upright(white, factor)
    views = [upright, white @ np.linalg.svd(factor)[2].T, _turned(upright, True), _turned(upright, False)]
    distances = {}
    upright_distances = {}
    for p in candidates:
        # Proportions from few samples are blurred, which alone enlarges the ball. As many from a true ball show by how
        # much, and stand in for the factor of equation 3.41.
        true_white, _, true_factor = whiten(sample_ball(np.random.default_rng(0), count, n, p))
        expected = np.quantile(log_norms(_upright(true_white, true_factor), p), _HELD)
        excess = [np.abs(np.quantile(log_norms(view, p), _HELD) - expected).max() for view in views]
        # All n eigenvalues of equation 3.43 are the same here, the squared ratio of the radii.
        distances[p] = 2 * math.sqrt(n) * float(min(excess))
        upright_distances[p] = excess[0]
    best = min(distances, key=distances.__getitem__)
    # On a line all balls are alike, and in the plane a diamond is a square that has been turned.
    if n == 1 and 2 in distances:
        best = 2.0
    elif n == 2 and best in (1, math.inf):
        best = min({1.0, math.inf} & set(distances), key=upright_distances.__getitem__)
    return best, distances


def _upright(white: Floats, factor: Floats) -> Floats:
    """Turned to lie as close as it can to the parameters' own axes."""
    left, _, right = np.linalg.svd(factor / np.linalg.norm(factor, axis=1, keepdims=True))
    return white @ (left @ right).T


def _turned(white: Floats, pointed: bool) -> Floats:
    """Rotated so that the axes run through the corners (largest fourth moments), or else through the faces."""
    rows = white.T.copy()
    n = white.shape[1]
    rng = np.random.default_rng(0)
    for _ in range(min(20 * (n - 1), 200 + 2 * n)):
        first, second = rng.permutation(n)[: n - n % 2].reshape(2, -1)
        planes = rows[first] + 1j * rows[second]
        squares = planes * planes
        moments = np.einsum("ij,ij->i", squares, squares)
        planes *= np.exp(-0.25j * np.angle(moments if pointed else -moments))[:, None]
        rows[first] = planes.real
        rows[second] = planes.imag
    return rows.T


def compactness_of_samples(white: Floats, log_volume: float) -> float | None:
    """Equation 3.44 from uniform samples, given the region's ln volume in their coordinates.

    An ellipsoid that holds a share F of the samples has the hit probability F·volume / its own volume. None if too few
    samples lie in any ellipsoid that passes well enough: a hollow region, or a pointed one of many dimensions.
    """
    count, n = white.shape
    held = np.arange(1, count + 1) / count
    log_balls = log_unit_volume(n, 2) + n * np.sort(log_norms(white, 2))
    log_hits = np.log(held) + log_volume - log_balls
    inner, outer = (np.flatnonzero(log_hits >= math.log(target)) for target in (_HIGH, _LOW))
    if not len(inner) or inner[-1] < _LEAST_POINTS_IN_BALL:
        return None
    return float(held[outer[-1]] / held[inner[-1]])


def compactness_and_shift(history: Mapping[str, Floats], factor: Floats) -> tuple[float | None, float | None]:
    """From a run's own stages: equation 3.44, and how many standard deviations the mean moved between the two."""
    targets = np.unique(history.get("target", ()))
    if not (len(targets) and targets[0] <= 0.5 and targets[-1] >= 0.65):
        return None, None
    log_volumes = []
    means = []
    for wanted in (  #: The two hit probabilities whose volumes equation 3.44 compares.
        _LOW,
        _HIGH,
    ):
        rows = np.flatnonzero(history["target"] == targets[np.abs(targets - wanted).argmin()])
        rows = rows[len(rows) // 4 :]
        log_volumes.append(np.logaddexp.reduce(history["log_volume"][rows]) - math.log(len(rows)))
        means.append(history["mean"][rows].mean(axis=0))
    shift = float(np.linalg.norm(np.linalg.solve(factor, means[0] - means[1])))
    return (math.exp(log_volumes[0] - log_volumes[1]) if np.isfinite(log_volumes).all() else None), shift
