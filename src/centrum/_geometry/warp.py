"""A change of coordinates in which a curved region is straighter, with an exact inverse and an exact Jacobian.

First each coordinate may become ln(x - low), -ln(high - x) or their sum. Then come shears, which keep volume: each
slides the point along one direction by a smooth function of its position across that direction.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from centrum._jit import kernel
from centrum._stored import stored
from centrum._types import Floats

#: A shear's function is a sum of hyperbolas with these middles, so it goes on straight beyond the fitted points.
KNOTS = np.array([-1.8, -0.6, 0.6, 1.8])


@stored("geometry.warp")
class Warp(NamedTuple):
    #: Rows low and high, infinite where a coordinate has no such term.
    ends: Floats
    #: A row per shear: the n weights that give the position, the n of the direction, the position's offset, and one
    #: coefficient per knot. Weights and direction are orthogonal, so the shear leaves the position as it is.
    shears: Floats

    @staticmethod
    def identity(n: int) -> Warp:
        return Warp(np.array([[-np.inf] * n, [np.inf] * n]), np.zeros((0, 2 * n + 1 + len(KNOTS))))

    @property
    def is_identity(self) -> bool:
        return not (len(self.shears) or np.isfinite(self.ends).any())

    def apply(self, points: Floats) -> Floats:
        """NaN for a point beyond the ends."""
        return _apply_to_all(self.ends, self.shears, np.ascontiguousarray(points))


@kernel
def _shear(row: Floats, point: Floats, sign: float) -> None:
    n = len(point)
    position = row[2 * n]
    for i in range(n):
        position += row[i] * point[i]
    shift = 0.0
    for j in range(len(KNOTS)):
        shift += row[2 * n + 1 + j] * math.sqrt(1 + (position - KNOTS[j]) ** 2)
    for i in range(n):
        point[i] += sign * shift * row[n + i]


@kernel
def warp(ends: Floats, shears: Floats, point: Floats, warped: Floats) -> float:
    """Fill `warped`, and return ln of the Jacobian determinant: -inf for a point beyond the ends."""
    log_stretch = 0.0
    for i in range(len(point)):
        above, below = point[i] - ends[0, i], ends[1, i] - point[i]
        if not (above > 0 and below > 0):
            return -math.inf
        if above == below == math.inf:
            warped[i] = point[i]
        else:
            warped[i] = math.log((above if above < math.inf else 1.0) / (below if below < math.inf else 1.0))
            log_stretch += math.log(1 / above + 1 / below)
    for layer in range(len(shears)):
        _shear(shears[layer], warped, -1.0)
    return log_stretch


@kernel
def unwarp(ends: Floats, shears: Floats, point: Floats) -> bool:
    """The inverse of `warp`, in place. False for a point so close to an end that floats cannot tell where it is."""
    for layer in range(len(shears) - 1, -1, -1):
        _shear(shears[layer], point, 1.0)
    for i in range(len(point)):
        low = ends[0, i]
        high = ends[1, i]
        y = point[i]
        if low == -math.inf and high == math.inf:
            continue
        if high - low < math.inf:
            gap = (high - low) / (1 + math.exp(abs(y)))
            end, point[i] = (low, low + gap) if y < 0 else (high, high - gap)
        else:
            gap = math.exp(y if low > -math.inf else -y)
            end, point[i] = (low, low + gap) if low > -math.inf else (high, high - gap)
        if not 1e-14 * abs(end) + 1e-150 < gap < 1e150:
            return False
    return True


@kernel
def _apply_to_all(ends: Floats, shears: Floats, points: Floats) -> Floats:
    warped = np.empty(points.shape)
    for k in range(len(points)):
        if warp(ends, shears, points[k], warped[k]) == -math.inf:
            for i in range(points.shape[1]):
                warped[k, i] = math.nan
    return warped
