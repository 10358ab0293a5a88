"""The compiled step of Gaussian Adaptation (Müller and Sbalzarini 2011, Algorithm 1).

The Gaussian is mean + r·Q·η with Q lower triangular and det Q = 1. The covariance Q·Qᵀ is never formed.
"""

from __future__ import annotations

import math

import numpy as np

from centrum._jit import kernel
from centrum._types import Bools, Floats

# Places in `scalars`. The rates are 1/N_m, 1/N_C and 1/N_T.
LOG_RADIUS, MEAN_RATE, SHAPE_RATE, THRESHOLD_RATE, LOG_EXPANSION, LOG_CONTRACTION, THRESHOLD, SCALARS = range(8)


@kernel
def adapt(scalars: Floats, mean: Floats, shape: Floats, points: Floats, passed: Bools) -> None:
    """One step per point, in order, each O(n²)."""
    n = len(mean)
    white = np.empty(n)
    for k in range(len(points)):
        if not passed[k]:
            scalars[LOG_RADIUS] += scalars[LOG_CONTRACTION]
            continue
        radius = math.exp(scalars[LOG_RADIUS])
        square = 0.0
        for i in range(n):
            step = points[k, i] - mean[i]
            mean[i] += scalars[MEAN_RATE] * step
            rest = step / radius
            for j in range(i):
                rest -= shape[i, j] * white[j]
            white[i] = rest / shape[i, i]
            square += white[i] ** 2
        scalars[LOG_RADIUS] += scalars[LOG_EXPANSION]
        # No draw is this long. A step that is, from round-off or from a caller, must not wreck the shape.
        longest = 4.0 * n + 40
        if 0 < square < math.inf:
            stretch(shape, white, scalars[SHAPE_RATE] / (1 - scalars[SHAPE_RATE]) * min(1.0, longest / square))


@kernel
def stretch(shape: Floats, white: Floats, weight: float) -> None:
    """Make `shape` the Cholesky factor of Q·(I + weight·white·whiteᵀ)·Qᵀ, scaled back to determinant 1."""
    n = len(white)
    diagonal = np.empty(n)
    below = np.empty(n)
    before = 1.0
    for j in range(n):
        after = before + weight * white[j] ** 2
        diagonal[j] = math.sqrt(after / before)
        below[j] = weight * white[j] / math.sqrt(after * before)
        before = after
    shrink = before ** (-0.5 / n)
    for i in range(n):
        tail = 0.0
        for j in range(i, -1, -1):
            old = shape[i, j]
            shape[i, j] = shrink * (old * diagonal[j] + tail * below[j])
            tail += old * white[j]


@kernel
def accept_below_threshold(scalars: Floats, values: Floats, passed: Bools) -> None:
    """Fill `passed`, and draw the threshold towards each accepted value. Ties pass, so that plateaus are crossed."""
    for k in range(len(values)):
        passed[k] = values[k] <= scalars[THRESHOLD] and values[k] < math.inf
        if passed[k]:
            gap = scalars[THRESHOLD] - values[k]
            scalars[THRESHOLD] = values[k] + (1 - scalars[THRESHOLD_RATE]) * gap if gap < math.inf else values[k]
