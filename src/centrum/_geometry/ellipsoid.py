"""The smallest ellipsoid around a set of points."""

from __future__ import annotations

import math

import numpy as np

from centrum._errors import RegionError
from centrum._types import Floats

_MOST_STEPS = 5000


def whiten(points: Floats) -> tuple[Floats, Floats, Floats]:
    """(white, mean, factor) with points = mean + white @ factor.T, where `white` has the identity as its covariance.

    Raises RegionError if the points lie in a plane. Each coordinate has its own scale, so units do not matter.
    """
    count, n = points.shape
    if count > n:
        mean = points.mean(axis=0)
        scale = np.abs(points - mean).max(axis=0)
        if (scale > 0).all():
            white, lengths, axes = np.linalg.svd((points - mean) / scale, full_matrices=False)
            if lengths[-1] > 1e-14 * lengths[0]:
                return white * math.sqrt(count), mean, scale[:, None] * axes.T * lengths / math.sqrt(count)
    raise RegionError(f"{count} feasible points do not span all {n} dimensions. Raise the budget to get more.")


def axis_room(shape: Floats) -> Floats:
    """How far the ellipsoid xᵀ·shape⁻¹·x ≤ 1 reaches along each axis. 0 for a row of zeros."""
    size = np.sqrt(shape.diagonal())
    unit = np.where(size > 0, size, 1.0)
    values, vectors = np.linalg.eigh(shape / unit / unit[:, None] + np.diag(size == 0))
    return size / np.sqrt(vectors**2 @ (1 / values.clip(1e-16)))


def loewner(points: Floats, tolerance: float = 0.01) -> tuple[Floats, Floats]:
    """(center, factor) of the Loewner ellipsoid, center + factor @ (unit ball). It holds every point.

    Its volume to the power 1/n is at most about 1 + tolerance/2 times the least possible.
    Raises RegionError if the points lie in a plane.
    """
    white, mean, back = whiten(np.asarray(points, dtype=np.float64))
    weights = _dual_weights(np.column_stack([white, np.ones(len(white))]), tolerance)
    center = weights @ white
    steps = white - center
    root = np.linalg.cholesky((steps.T * weights) @ steps)
    reach = np.linalg.norm(steps @ np.linalg.inv(root).T, axis=1).max()
    return mean + back @ center, back @ root * reach


def _dual_weights(lifted: Floats, tolerance: float) -> Floats:
    """The weights that maximise the determinant of the points' moments: multiplicative ascent with momentum."""
    count, d = lifted.shape
    active = np.arange(count)
    logs = np.zeros(count)
    velocity = np.zeros(count)
    reached = -math.inf
    streak = 0
    for _ in range(_MOST_STEPS):
        weights = np.exp(np.maximum(logs - logs.max(), -60))
        weights /= weights.sum()
        root = np.linalg.cholesky((lifted.T * weights) @ lifted)
        mapped = lifted @ np.linalg.inv(root).T
        leverage = np.einsum("ij,ij->i", mapped, mapped)
        excess = leverage.max() - d
        if excess <= tolerance * (d - 1):
            break
        previous = reached
        reached = np.log(root.diagonal()).sum()
        streak = streak + 1 if reached >= previous else 0
        velocity = streak / (streak + 2) * velocity + np.log(leverage / d)
        logs += velocity
        # Harman and Pronzato (2007): a point with less leverage than this cannot lie on the ellipsoid.
        needed = leverage >= d * (1 + excess / 2 - math.sqrt(excess * (4 + excess - 4 / d)) / 2)
        if needed.mean() < 0.9:
            lifted = lifted[needed]
            active = active[needed]
            logs = logs[needed]
            velocity = velocity[needed]
            weights = weights[needed]
            reached = -math.inf
    every = np.zeros(count)
    every[active] = weights / weights.sum()
    return every
