"""Gibbs sampling of a unit normal that is cut to a convex set (Rodriguez-Yam, Davis and Scharf 2004).

The set is given by what a step along each of some unit directions does to its constraints. The first directions are
the axes. `along[k]` is rows @ direction k; `bends[k, q]` is P_q @ direction k and `tilts[k, q]` is slopes_q @
direction k, for the quadratics wᵀ·P_q·w + slopes_q @ w. `limits` holds the rows' limits, then the quadratics' levels.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from centrum._geometry.barrier import Inequalities
from centrum._geometry.random import normal, uniform
from centrum._jit import inlined, kernel
from centrum._types import Bits, Floats

#: Uniform proposals are used on a range in the tail over which ln density falls by less than this,
_GENTLE_FALL = 3
#: and on a range around 0 that is narrower than about √(2π) (Robert 1995).
_NARROW = 2.5
#: A slack that round-off has taken to 0 or below counts as this, so that it can be divided by.
_LEAST_SLACK = 1e-290


class Tables(NamedTuple):
    directions: Floats
    along: Floats
    bends: Floats
    tilts: Floats
    limits: Floats


def tabulate(around: Inequalities, more_directions: Floats | None = None) -> Tables:
    n = around.rows.shape[1]
    directions = np.eye(n)
    along = around.rows.T
    if more_directions is not None:
        directions = np.vstack([directions, more_directions])
        along = np.vstack([along, more_directions @ along])
    bends = np.empty((len(directions), len(around.levels), n))
    for q, root in enumerate(around.roots):
        bends[:, q] = directions @ root.T @ root
    limits = np.concatenate([around.limits, around.levels])
    return Tables(
        np.ascontiguousarray(directions), np.ascontiguousarray(along), bends, directions @ around.slopes.T, limits
    )


@kernel
def fill_normal(stream: Bits, out: Floats) -> None:
    for row in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[row, j] = normal(stream)


@inlined
def _survives(stream: Bits, fall: float) -> bool:
    """True with probability exp(-fall). Bounds on that number mostly save computing it."""
    chance = uniform(stream)
    return chance < 1 - fall or (not chance * (1 + fall) > 1 and not chance > math.exp(-fall))


@inlined
def normal_step(stream: Bits, start: float, low: float, high: float) -> float:
    """A step in [low, high] such that start + step is a standard normal cut to that range.

    By rejection (Robert 1995), so it is exact however far out or narrow the range is.
    """
    sign = 1.0
    if start + high < 0:
        sign, start, low, high = -1.0, -start, -high, -low
    near = start + low
    width = high - low
    if near >= 0:
        while width * (near + width / 2) < _GENTLE_FALL:
            excess = width * uniform(stream)
            if _survives(stream, excess * (near + excess / 2)):
                return sign * (low + excess)
        rate = near / 2 + math.hypot(near / 2, 1.0)
        while True:
            excess = -math.log(uniform(stream)) / rate
            if not excess > width and _survives(stream, (excess - 1 / rate) ** 2 / 2):
                return sign * (low + excess)
    while width > _NARROW:
        step = normal(stream) - start
        if low <= step <= high:
            return step
    while True:
        step = low + width * uniform(stream)
        if _survives(stream, (start + step) ** 2 / 2):
            return step


@kernel
def measure_slack(along: Floats, bends: Floats, tilts: Floats, limits: Floats, point: Floats, slack: Floats) -> bool:
    """Fill `slack`, and say whether the point is inside."""
    m = along.shape[1]
    for i in range(len(limits)):
        slack[i] = limits[i]
    for j in range(len(point)):
        value = point[j]
        for i in range(m):
            slack[i] -= value * along[j, i]
        for q in range(bends.shape[1]):
            slack[m + q] -= value * (_dot(bends[j, q], point) + tilts[j, q])
    broken = 0
    for i in range(len(limits)):
        broken += slack[i] <= 0
    return broken == 0


@inlined
def _nearest_faces(along: Floats, k: int, slack: Floats) -> tuple[float, float]:
    """1 / step to the nearest face back and forth.

    Positive floats have the order of their bits, and only on integers is a running maximum vectorised.
    """
    back = forth = np.int64(0)
    for i in range(along.shape[1]):
        closeness = along[k, i] / max(slack[i], _LEAST_SLACK)
        back = max(back, np.float64(-closeness).view(np.int64))
        forth = max(forth, np.float64(closeness).view(np.int64))
    return -np.int64(back).view(np.float64), np.int64(forth).view(np.float64)


@kernel
def chord(
    k: int, directions: Floats, along: Floats, bends: Floats, tilts: Floats, point: Floats, slack: Floats
) -> tuple[float, float]:
    """The longest steps back and forth along direction k."""
    m = along.shape[1]
    back, forth = _nearest_faces(along, k, slack)
    for q in range(tilts.shape[1]):
        # 1 / step solves room·u² - slope·u - bend = 0. The root that would cancel follows from the other.
        room = max(slack[m + q], _LEAST_SLACK)
        bend = max(_dot(bends[k, q], directions[k]), 0.0)
        slope = 2 * _dot(bends[k, q], point) + tilts[k, q]
        half = (slope + math.copysign(math.sqrt(slope**2 + 4 * room * bend), slope)) / 2
        if half != 0:
            back, forth = min(back, min(half / room, -bend / half)), max(forth, max(half / room, -bend / half))
    return -1 / abs(back), 1 / abs(forth)


@inlined
def _sweep_axes(stream: Bits, along: Floats, mean: Floats, point: Floats, slack: Floats) -> None:
    """The fast case: linear constraints, and steps that change one coordinate."""
    for k in range(len(point)):
        back, forth = _nearest_faces(along, k, slack)
        step = normal_step(stream, point[k] - mean[k], -1 / abs(back), 1 / abs(forth))
        point[k] += step
        for i in range(len(slack)):
            slack[i] -= step * along[k, i]


@kernel
def run_chain(
    stream: Bits,
    directions: Floats,
    along: Floats,
    bends: Floats,
    tilts: Floats,
    limits: Floats,
    mean: Floats,
    point: Floats,
    sweeps: int,
    out: Floats,
) -> None:
    """Fill `out`, with `sweeps` sweeps from row to row, and leave the last state in `point`."""
    n = len(point)
    m = along.shape[1]
    slack = np.empty(len(limits))
    trial = np.empty(n)
    for row in range(len(out)):
        # An uncut draw that falls inside is exact, and independent of all before it.
        for j in range(n):
            trial[j] = mean[j] + normal(stream)
        direct = measure_slack(along, bends, tilts, limits, trial, slack)
        if not direct:
            measure_slack(along, bends, tilts, limits, point, slack)
        for _ in range(0 if direct else sweeps):
            if len(limits) == m:
                _sweep_axes(stream, along, mean, point, slack)
            for k in range(n if len(limits) == m else 0, len(directions)):
                direction = directions[k]
                low, high = chord(k, directions, along, bends, tilts, point, slack)
                step = normal_step(stream, _dot(direction, point) - _dot(direction, mean), low, high)
                for i in range(m):
                    slack[i] -= step * along[k, i]
                for q in range(bends.shape[1]):
                    slope = 2 * _dot(bends[k, q], point) + tilts[k, q]
                    slack[m + q] -= step * (slope + step * _dot(bends[k, q], direction))
                for j in range(n):
                    point[j] += step * direction[j]
        for j in range(n):
            out[row, j] = point[j] = trial[j] if direct else point[j]


@kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
