"""A frame: axes along which a cloud of points is as nearly independent as can be, and its density along each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from centrum._geometry.marginals import fit_masses, normal_masses
from centrum._jit import kernel
from centrum._stored import stored
from centrum._types import Bools, Floats

#: The axes are turned by this many of Newton's steps at most, until no angle, in radians, exceeds this.
_NEWTON_STEPS = 6
_SMALL_ANGLE = 0.02
_QUARTIMAX_STEPS = 25
#: The score of a coordinate is fitted with this many functions, on this many points at most.
_FEATURES = 6
_MOST_POINTS = 4000


@stored("geometry.frame")
@dataclass
class Frame:
    """The distribution of mean + z @ axes, where z has independent coordinates with the given bin `masses`."""

    mean: Floats
    axes: Floats
    masses: Floats

    @staticmethod
    def normal(mean: Floats, axes: Floats) -> Frame:
        return Frame(mean, axes, normal_masses(len(mean)))

    @staticmethod
    def around(points: Floats) -> Frame:
        """The normal distribution with the points' mean and covariance."""
        mean = points.mean(axis=0)
        spread = np.maximum(points.std(axis=0), 1e-300)
        z = (points - mean) / spread
        return Frame.normal(mean, np.linalg.cholesky(z.T @ z / len(z) + 1e-12 * np.eye(len(mean))).T * spread)

    def standardize(self, points: Floats) -> Floats:
        return (points - self.mean) @ inverse(self.axes)


def inverse(axes: Floats) -> Floats:
    """Inverted in units of each parameter's spread, so that small parameters keep their digits."""
    spread = np.abs(axes).max(axis=0)
    return np.linalg.inv(axes / spread) / spread[:, None]


def fit_frame(points: Floats, half: Bools, previous: Frame, normals: Floats | None = None) -> Frame:
    """Refit `previous` to points in two independent sets. What the sets disagree on is taken as noise.

    `normals` of the region's boundary, if any, suggest axes.
    """
    z = previous.standardize(points)
    shift = z.mean(axis=0)
    z -= shift
    values, vectors = np.linalg.eigh(_shrunk_covariance(z, half))
    # The symmetric root turns the previous axes least.
    axes = (vectors * np.sqrt(values)) @ vectors.T @ previous.axes
    z = z @ ((vectors / np.sqrt(values)) @ vectors.T)
    turn = _independent_turn(z, axes, normals)
    return Frame(previous.mean + shift @ previous.axes, turn.T @ axes, fit_masses(z @ turn, half))


def _shrunk_covariance(z: Floats, half: Bools) -> Floats:
    """Drawn towards a multiple of the identity by the share of its deviation that is noise (Ledoit and Wolf 2004)."""
    first, second = (rows.T @ rows / len(rows) for rows in (z[half], z[~half]))
    share = half.mean()
    covariance = share * first + (1 - share) * second
    target = max(np.trace(covariance) / len(covariance), 1e-4) * np.eye(len(covariance))
    noise = share * (1 - share) * np.sum((first - second) ** 2)
    trust = np.clip(1 - noise / max(np.sum((covariance - target) ** 2), 1e-300), 0, 0.999)
    return trust * covariance + (1 - trust) * target


def _independent_turn(z: Floats, axes: Floats, normals: Floats | None) -> Floats:
    """A rotation of the white points `z` after which their coordinates are far from normal, and so near independent.

    It starts from the best of the previous axes, the principal axes, the parameters' own, and those of the normals.
    """
    n = z.shape[1]
    spread = np.linalg.norm(axes, axis=0)
    left, _, right = np.linalg.svd(axes / spread)
    starts = [np.eye(n), np.linalg.svd(axes)[0], left @ right]
    if normals is not None:
        starts.append(facing_turn(axes, normals))
    turn = max(starts, key=lambda start: _scores(z @ start)[1].sum())
    for _ in range(_NEWTON_STEPS):
        step = _newton_step(z @ turn)
        turn = turn @ np.linalg.solve(np.eye(n) - step / 2, np.eye(n) + step / 2)
        if np.abs(step).max() < _SMALL_ANGLE:
            break
    return turn


def facing_turn(axes: Floats, normals: Floats) -> Floats:
    """The rotation of `axes` after which each of the `normals` lies closest to one of them (quartimax)."""
    unit = normals @ axes.T
    unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), 1e-300)
    turn = np.eye(len(axes))
    for _ in range(_QUARTIMAX_STEPS):
        cosines = unit @ turn
        # Without the share that a normal in general position would have, the iteration is far quicker.
        pull = unit.T @ (cosines * (cosines**2 - 2 / len(axes)))
        left, _, right = np.linalg.svd(pull)
        turn = left @ right
    return turn


def _newton_step(z: Floats) -> Floats:
    """Angles for all pairs of axes, by quasi-likelihood independent component analysis (Pham and Garat 1997)."""
    scores, information = _scores(z)
    products = scores.T @ z / len(z)
    # Axes that both look normal have no preferred angle, and stay as they are.
    step = (products - products.T) / (np.add.outer(information, information) + 0.02)
    return step * min(1.0, 0.8 / max(np.linalg.norm(step, axis=0).max(), 1e-300))


def _scores(z: Floats) -> tuple[Floats, Floats]:
    """Per column, the term of -d ln density/dz that a normal lacks, and its variance (excess Fisher information)."""
    products, slopes = _feature_moments(z)
    weights = np.linalg.solve(products + 1e-6 * np.eye(_FEATURES), slopes[:, :, None])[:, :, 0]
    variance = np.maximum(products[:, 1, 1] - products[:, 0, 1] ** 2, 1e-6)
    information = np.maximum((weights * slopes).sum(axis=1) - 1 / variance, 0)
    weights[:, 0] += products[:, 0, 1] / variance
    weights[:, 1] -= 1 / variance
    return _combine_features(z, np.ascontiguousarray(weights.T)), information


@kernel
def _features(z: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Smooth functions that span the scores of peaked, flat and skewed densities, and their slopes."""
    peak = 1 / (0.3 + abs(z))
    bend = 1 / (1 + 0.1 * z * z)
    values = (1.0, z, z * peak, z * z * bend, z * z * z * bend, abs(z))
    slopes = (0.0, 1.0, 0.3 * peak * peak, 2 * z * bend * bend, z * z * bend * (1 + 2 * bend), np.sign(z))
    return values, slopes


@kernel
def _feature_moments(z: Floats) -> tuple[Floats, Floats]:
    size = min(len(z), _MOST_POINTS)
    n = z.shape[1]
    products = np.zeros((n, _FEATURES, _FEATURES))
    mean_slopes = np.zeros((n, _FEATURES))
    values = np.empty((_FEATURES, size))
    slopes = np.empty((_FEATURES, size))
    column = np.empty(size)
    for i in range(n):
        for k in range(size):
            column[k] = z[k * len(z) // size, i]
        for k in range(size):
            here, slope = _features(column[k])
            for a in range(_FEATURES):
                values[a, k] = here[a]
                slopes[a, k] = slope[a]
        for a in range(_FEATURES):
            total = 0.0
            for k in range(size):
                total += slopes[a, k]
            mean_slopes[i, a] = total / size
            for b in range(a + 1):
                total = 0.0
                for k in range(size):
                    total += values[a, k] * values[b, k]
                products[i, a, b] = products[i, b, a] = total / size
    return products, mean_slopes


@kernel
def _combine_features(z: Floats, weights: Floats) -> Floats:
    combined = np.empty(z.shape)
    for k in range(len(z)):
        for i in range(z.shape[1]):
            values = _features(z[k, i])[0]
            total = 0.0
            for a in range(_FEATURES):
                total += weights[a, i] * values[a]
            combined[k, i] = total
    return combined
