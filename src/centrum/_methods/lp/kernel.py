"""The compiled steps of Lp-Adaptation (thesis Algorithms 9 and 10).

The ball is mean + r·y @ axes for y in the unit ball, so `axes` is Qᵀ, with determinant 1. The covariance is never
formed: `update` holds Q⁻¹·C·Q⁻ᵀ and `path` holds Q⁻¹·p_c. Both stay near unit size whatever the parameters' scales.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from centrum._evaluate.oracle import MEASURE, judge
from centrum._geometry.ball import fill_ball
from centrum._geometry.matrices import add_product, cholesky_in_place, orthogonalize_rows
from centrum._jit import kernel
from centrum._types import Bits, Bools, Floats

# Places in `scalars`: the radius, the constants, and sums over the current block of generations.
LOG_RADIUS, NORM, TARGET, BETA, MEAN_RATE, PATH_RATE, ALPHA_C, ALPHA_MU, DIAGONAL, DECOMPOSE_EVERY = range(10)
CONTRAST, POSTPONED, KEEP_EVERY, SINCE_KEPT, KEPT, REFERENCE_LOG_RADIUS = range(10, 16)
POINTS, HITS, LOG_RADIUS_SUM, VOLUME_SUM, SCALARS = range(16, 21)
# Rows of `vectors`.
MEAN, PATH, MEAN_SUM, LAST_HIT, LOWEST, HIGHEST, VECTORS = range(7)
#: The thesis asks for c_1 + c_μ below 1, which its formulas exceed for large generations.
_MOST_LEARNING = 0.9
#: exp overflows a little beyond this.
_LARGEST_EXPONENT = 600.0


@kernel
def propose(stream: Bits, scalars: Floats, vectors: Floats, axes: Floats, unit: Floats) -> Floats:
    """Fill `unit` with points of the unit ball, and return their images."""
    fill_ball(stream, scalars[NORM], unit)
    radius = math.exp(scalars[LOG_RADIUS])
    points = np.zeros(unit.shape)
    for k in range(len(unit)):
        add_product(unit[k], axes, points[k])
        for i in range(unit.shape[1]):
            points[k, i] = vectors[MEAN, i] + radius * points[k, i]
    return points


@kernel
def adapt(
    scalars: Floats,
    vectors: Floats,
    axes: Floats,
    update: Floats,
    kept: Floats,
    unit: Floats,
    points: Floats,
    passed: Bools,
) -> None:
    size, n = points.shape
    hits = _record(scalars, vectors, kept, points, passed)
    beta = scalars[BETA]
    target = scalars[TARGET]
    # f_e for each hit and f_c for each miss, equations 3.10 and 3.11.
    scalars[LOG_RADIUS] += hits * math.log1p(beta * (1 - target)) + (size - hits) * math.log1p(-beta * target)
    for i in range(n):
        vectors[PATH, i] *= 1 - scalars[PATH_RATE]
    if hits == 0 or (hits == size and scalars[CONTRAST]):
        return
    if scalars[CONTRAST]:
        _learn_by_contrast(scalars, vectors[MEAN], update, unit, points, passed, hits)
    else:
        steps = np.empty((hits, n))
        shift = np.zeros(n)
        row = 0
        for k in range(size):
            if passed[k]:
                for i in range(n):
                    steps[row, i] = unit[k, i]
                    shift[i] += points[k, i] - vectors[MEAN, i]
                row += 1
        for i in range(n):
            vectors[MEAN, i] += scalars[MEAN_RATE] / hits * shift[i]  # equation 3.13
        if scalars[ALPHA_C] > 0:
            _learn_shape(scalars, vectors[PATH], update, steps)
    scalars[POSTPONED] += scalars[ALPHA_C] > 0
    if scalars[POSTPONED] >= scalars[DECOMPOSE_EVERY]:
        scalars[POSTPONED] = 0
        _decompose(vectors[PATH], axes, update)
        if scalars[NORM] != 2 and not scalars[DIAGONAL]:
            orthogonalize_rows(axes, vectors[PATH])


@kernel
def _record(scalars: Floats, vectors: Floats, kept: Floats, points: Floats, passed: Bools) -> int:
    """Add a generation to the block's sums and to the kept points. Returns its hits."""
    size, n = points.shape
    hits = 0
    for k in range(size):
        if not passed[k]:
            continue
        hits += 1
        for i in range(n):
            vectors[LAST_HIT, i] = points[k, i]
            vectors[LOWEST, i] = min(vectors[LOWEST, i], points[k, i])
            vectors[HIGHEST, i] = max(vectors[HIGHEST, i], points[k, i])
        scalars[SINCE_KEPT] += 1
        if scalars[SINCE_KEPT] >= scalars[KEEP_EVERY]:
            count = int(scalars[KEPT])
            if count == len(kept):
                count //= 2
                scalars[KEEP_EVERY] *= 2
                for row in range(count):
                    for i in range(n):
                        kept[row, i] = kept[2 * row + 1, i]
            for i in range(n):
                kept[count, i] = points[k, i]
            scalars[KEPT] = count + 1
            scalars[SINCE_KEPT] = 0
    scalars[POINTS] += size
    scalars[HITS] += hits
    scalars[LOG_RADIUS_SUM] += size * scalars[LOG_RADIUS]
    scalars[VOLUME_SUM] += hits * math.exp(
        min(n * (scalars[LOG_RADIUS] - scalars[REFERENCE_LOG_RADIUS]), _LARGEST_EXPONENT)
    )
    for i in range(n):
        vectors[MEAN_SUM, i] += size * vectors[MEAN, i]
    return hits


@kernel
def _learn_shape(scalars: Floats, path: Floats, update: Floats, steps: Floats) -> None:
    """Equations 3.14 to 3.16, with the step normalisations α of Hansen (2008)."""
    hits, n = steps.shape
    lengths = np.empty(hits)
    total = np.zeros(n)
    for k in range(hits):
        square = 0.0
        for i in range(n):
            square += steps[k, i] ** 2
            total[i] += steps[k, i]
        lengths[k] = math.sqrt(square)
    square = 0.0
    for i in range(n):
        square += total[i] ** 2
    if scalars[MEAN_RATE] > 0 and square > 0:
        push = math.sqrt(scalars[PATH_RATE] * (2 - scalars[PATH_RATE]) * n / square)
        for i in range(n):
            path[i] += push * total[i]
    # c_1 and c_μ, equations 3.15 and 3.16.
    rank_one = scalars[ALPHA_C] * 0.2 / ((n + 1.3) ** 2 + hits)
    rank_mu = scalars[ALPHA_C] * 0.2 * (hits - 2 + 1 / hits) / ((n + 2) ** 2 + scalars[ALPHA_MU] * hits)
    excess = max(1.0, (rank_one + rank_mu) / _MOST_LEARNING)
    rank_one = rank_one / excess
    rank_mu = rank_mu / excess
    median = _median(lengths)
    for k in range(hits):
        lengths[k] = rank_mu / hits * n * min(1 / median, 2 / lengths[k]) ** 2
    weights = np.empty(hits)
    for i in range(n):
        for j in range(i + 1):
            update[i, j] = (1 - rank_one - rank_mu) * update[i, j] + rank_one * path[i] * path[j]
        for k in range(hits):
            weights[k] = lengths[k] * steps[k, i]
        add_product(weights, steps, update[i, : i + 1])
        if scalars[DIAGONAL]:
            for j in range(i):
                update[i, j] = 0.0


@kernel
def _learn_by_contrast(
    scalars: Floats, mean: Floats, update: Floats, unit: Floats, points: Floats, passed: Bools, hits: int
) -> None:
    """Move towards the hits and away from the misses.

    The resting point is that of the thesis's update. But where most points pass, their mean is mostly noise, and the
    contrast has the same noise with 1/sqrt(1 - P) times the signal.
    """
    size, n = unit.shape
    target = scalars[TARGET]
    weights = np.empty(size)
    shift = np.zeros(n)
    square = 0.0
    for k in range(size):
        weights[k] = (passed[k] - hits / size) / (size * target * math.sqrt(1 - target))
        for i in range(n):
            shift[i] += weights[k] * (points[k, i] - mean[i])
            square += unit[k, i] ** 2
    for i in range(n):
        mean[i] += scalars[MEAN_RATE] * shift[i]
    expected = size * target
    rate = scalars[ALPHA_C] * 0.2 * expected / ((n + 2) ** 2 + scalars[ALPHA_MU] * expected) * n * size / square
    change = np.zeros((n, n))
    row = np.empty(size)
    norm = 0.0
    for i in range(n):
        for k in range(size):
            row[k] = rate * weights[k] * unit[k, i]
        add_product(row, unit, change[i, : i + 1])
        for j in range(i + 1):
            norm += (1 + (j < i)) * change[i, j] ** 2
    # Misses subtract, so the change is limited to what leaves the shape positive definite.
    limit = 0.5 / max(math.sqrt(norm), 0.5)
    for i in range(n):
        for j in range(i + 1):
            update[i, j] += limit * change[i, j]


@kernel
def _median(values: Floats) -> float:
    """By counting, which for one generation is quicker than sorting, and far quicker to compile."""
    low, high = -math.inf, math.inf
    for value in values:
        below = above = 0
        for k in range(len(values)):
            below += values[k] < value
            above += values[k] > value
        if 2 * below <= len(values):
            low = max(low, value)
        if 2 * above <= len(values):
            high = min(high, value)
    return (low + high) / 2


@kernel
def _decompose(path: Floats, axes: Floats, update: Floats) -> None:
    """Move what `update` has learnt into `axes`, at determinant 1, and start it again from the identity."""
    n = len(axes)
    cholesky_in_place(update)
    log_determinant = 0.0
    for i in range(n):
        log_determinant += math.log(update[i, i])
    shrink = math.exp(-log_determinant / n)
    column = np.empty(n)
    turned = np.empty(n)
    for i in range(n):
        for j in range(i):
            path[i] -= shrink * update[i, j] * path[j]
        path[i] /= shrink * update[i, i]
        for j in range(n):
            column[j] = shrink * update[j, i]
            turned[j] = 0.0
        add_product(column[i:], axes[i:], turned)
        for j in range(n):
            axes[i, j] = turned[j]
    for i in range(n):
        for j in range(i + 1):
            update[i, j] = 1.0 if i == j else 0.0


def _generations(
    measure: Any,
    window: Floats,
    parameters: Floats,
    constraints: Floats,
    stream: Bits,
    scalars: Floats,
    vectors: Floats,
    axes: Floats,
    update: Floats,
    kept: Floats,
    unit: Floats,
    block: int,
    limit: int,
) -> tuple[int, Floats]:
    """Whole generations, until the block has `block` points or one more could exceed `limit` calls.

    Returns the calls spent, and the points of a generation that met an irregular answer (else none).
    """
    passed = np.empty(len(unit), dtype=np.bool_)
    spent = 0
    while scalars[POINTS] < block and spent + len(unit) <= limit:
        points = propose(stream, scalars, vectors, axes, unit)
        calls = judge(measure, window, parameters, constraints, points, passed)
        if calls < 0:
            return spent, points
        spent += calls
        adapt(scalars, vectors, axes, update, kept, unit, points, passed)
    return spent, unit[:0]


@functools.cache
def generations() -> Callable[..., tuple[int, Floats]]:
    """`_generations`, typed so that one compilation serves every model."""
    vector = types.float64[::1]
    matrix = types.float64[:, ::1]
    bits = types.uint64[::1]
    count = types.int64
    return kernel(_generations, (MEASURE, vector, matrix, matrix, bits, vector, *[matrix] * 5, count, count))
