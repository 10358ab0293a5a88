"""A mixture of frames, as arrays that kernels can draw from and evaluate exactly."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from centrum._geometry.frames import Frame, inverse
from centrum._geometry.marginals import BINS, EDGES, WIDTHS, bin_of
from centrum._geometry.matrices import add_product
from centrum._geometry.random import uniform
from centrum._geometry.warp import Warp, warp
from centrum._jit import inlined, kernel
from centrum._stored import stored
from centrum._types import Bits, Floats

# Per frame, `maps` has n rows of axes, n rows of their inverse, the mean, and a row that begins with the ln of the
# weight over the axes' determinant. `tables` has per axis these rows:
_LOG_DENSITY, _CUMULATIVE, _GUIDE = range(3)
#: ln density off the grid. Finite, so that differences of densities stay numbers.
_NOWHERE = -1e6
#: A term this far below the largest, in ln, does not change their sum in the first 13 digits.
_NEGLIGIBLE = 30


@stored("geometry.mixture")
class Mixture(NamedTuple):
    weights: Floats
    maps: Floats
    tables: Floats
    #: The `Warp` in whose coordinates all but the first `plain` frames lie.
    ends: Floats
    shears: Floats
    plain: int

    @staticmethod
    def of(frames: list[Frame], weights: Floats, warp: Warp | None = None, plain: int = 0) -> Mixture:
        n = len(frames[0].mean)
        weights = weights / weights.sum()
        maps = np.zeros((len(frames), 2 * n + 2, n))
        for rows, frame, weight in zip(maps, frames, weights, strict=True):
            rows[:n] = frame.axes
            rows[n : 2 * n] = inverse(frame.axes)
            rows[2 * n] = frame.mean
            rows[2 * n + 1, 0] = math.log(weight) - np.linalg.slogdet(frame.axes)[1]
        masses = np.array([frame.masses for frame in frames])
        tables = np.zeros((len(frames), n, 3, BINS + 2))
        tables[:, :, _LOG_DENSITY] = _NOWHERE
        tables[:, :, _LOG_DENSITY, 1:-1] = np.log(masses / WIDTHS)
        tables[:, :, _CUMULATIVE, 1:-1] = np.cumsum(masses, axis=2)
        tables[:, :, _CUMULATIVE, BINS:] = 1.0
        _fill_guides(tables)
        if warp is None or warp.is_identity:
            warp = Warp.identity(n)
            plain = len(frames)
        return Mixture(weights, maps, tables, warp.ends, warp.shears, plain)

    def log_terms(self, points: Floats) -> tuple[Floats, Floats]:
        """ln of weight × density, shape (points, frames), and ln of the warp's Jacobian at each point."""
        return _log_terms_of_all(*self[1:], np.ascontiguousarray(points))


@kernel
def _fill_guides(tables: Floats) -> None:
    """Entry j is the bin that holds the quantile j / BINS, from which a draw finds its own in a step or two."""
    for c in range(tables.shape[0]):
        for i in range(tables.shape[1]):
            b = 0
            for j in range(BINS):
                while tables[c, i, _CUMULATIVE, b + 1] <= j / BINS:
                    b += 1
                tables[c, i, _GUIDE, j] = b


@inlined
def pick(stream: Bits, weights: Floats) -> int:
    """An index with the given probabilities."""
    rest = uniform(stream)
    for c in range(len(weights) - 1):
        rest -= weights[c]
        if rest < 0:
            return c
    return len(weights) - 1


@inlined
def draw(stream: Bits, maps: Floats, tables: Floats, c: int, z: Floats, point: Floats) -> None:
    """Fill `point` from frame `c`, in that frame's coordinates. `z` is scratch space."""
    n = len(point)
    for i in range(n):
        u = uniform(stream)
        b = int(tables[c, i, _GUIDE, int(u * BINS)])
        while tables[c, i, _CUMULATIVE, b + 1] <= u:
            b += 1
        z[i] = EDGES[b] + WIDTHS[b] * uniform(stream)
        point[i] = maps[c, 2 * n, i]
    add_product(z, maps[c], point)


@inlined
def log_density(
    maps: Floats,
    tables: Floats,
    ends: Floats,
    shears: Floats,
    plain: int,
    point: Floats,
    scratch: Floats,
    terms: Floats,
) -> tuple[float, float]:
    """Returns also ln of the warp's Jacobian, and fills `terms` with each frame's ln of weight × density.

    `scratch` has three rows of n.
    """
    n = len(point)
    offset = scratch[0]
    z = scratch[1]
    here = scratch[2]
    for i in range(n):
        here[i] = point[i]
    largest = -math.inf
    log_stretch = 0.0
    for c in range(len(maps)):
        if c == plain:
            log_stretch = warp(ends, shears, point, here)
        if log_stretch == -math.inf:
            terms[c] = 2 * n * _NOWHERE
            continue
        for i in range(n):
            offset[i] = here[i] - maps[c, 2 * n, i]
            z[i] = 0.0
        add_product(offset, maps[c, n:], z)
        term = maps[c, 2 * n + 1, 0] + log_stretch
        for i in range(n):
            term += tables[c, i, _LOG_DENSITY, bin_of(z[i]) + 1]
        terms[c] = term
        largest = max(largest, term)
    total = 0.0
    for c in range(len(maps)):
        if terms[c] > largest - _NEGLIGIBLE:
            total += math.exp(terms[c] - largest)
    return largest + math.log(total), log_stretch if log_stretch > -math.inf else 0.0


@kernel
def _log_terms_of_all(
    maps: Floats, tables: Floats, ends: Floats, shears: Floats, plain: int, points: Floats
) -> tuple[Floats, Floats]:
    terms = np.empty((len(points), len(maps)))
    log_stretches = np.empty(len(points))
    scratch = np.empty((3, points.shape[1]))
    for k in range(len(points)):
        log_stretches[k] = log_density(maps, tables, ends, shears, plain, points[k], scratch, terms[k])[1]
    return terms, log_stretches
