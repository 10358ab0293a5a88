"""Covering a curved or branched cloud of points with several normal distributions."""

from __future__ import annotations

import numpy as np

from centrum._geometry.frames import Frame
from centrum._types import Floats

_ITERATIONS = 10
#: Frames come out a little wider than their points, since a proposal that is too narrow costs more.
_WIDENING = 1.05


def fit_normals(
    points: Floats, count: int, effective_size: float, base: Frame, rng: np.random.Generator
) -> tuple[list[Frame], Floats]:
    """Up to `count` frames and their weights, by expectation-maximisation in the coordinates of `base`."""
    z = base.standardize(points)
    size, n = z.shape
    squares = (z[:, :, None] * z[:, None, :]).reshape(size, n * n)
    centers = _spread_centers(z, count, rng)
    shares = np.eye(count)[(z @ centers.T - 0.5 * (centers**2).sum(axis=1)).argmax(axis=1)]
    for _ in range(_ITERATIONS):
        shares = shares[:, shares.sum(axis=0) >= min(n + 2, size / count / 2)]
        totals = shares.sum(axis=0)
        means = shares.T @ z / totals[:, None]
        covariances = (shares.T @ squares / totals[:, None]).reshape(-1, n, n) - means[:, :, None] * means[:, None, :]
        # A few imagined points of the average shape keep a thinly filled frame from flattening.
        imagined = (n / (n + totals * effective_size / size))[:, None, None]
        typical = np.exp(np.log(np.linalg.eigvalsh(covariances).clip(1e-12)).mean(axis=1))[:, None, None] * np.eye(n)
        covariances = (1 - imagined) * covariances + imagined * typical + 1e-10 * np.eye(n)
        precisions = np.linalg.inv(covariances)
        pulls = np.einsum("cij,cj->ci", precisions, means)
        constants = np.log(totals) - 0.5 * (np.linalg.slogdet(covariances)[1] + (pulls * means).sum(axis=1))
        terms = constants + z @ pulls.T - 0.5 * squares @ precisions.reshape(-1, n * n).T
        shares = np.exp(np.maximum(terms - terms.max(axis=1, keepdims=True), -50))
        shares /= shares.sum(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(covariances)
    roots = _WIDENING * (vectors * np.sqrt(values.clip(1e-12))[:, None, :]).transpose(0, 2, 1)
    frames = [
        Frame.normal(base.mean + mean @ base.axes, root @ base.axes) for mean, root in zip(means, roots, strict=True)
    ]
    return frames, totals / totals.sum()


def _spread_centers(z: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Each next centre is a point picked in proportion to its squared distance from the nearest one so far."""
    centers = [z[rng.integers(len(z))]]
    nearest = np.full(len(z), np.inf)
    while len(centers) < count:
        nearest = np.minimum(nearest, ((z - centers[-1]) ** 2).sum(axis=1))
        centers.append(z[min(np.searchsorted(np.cumsum(nearest), rng.random() * nearest.sum()), len(z) - 1)])
    return np.array(centers)
