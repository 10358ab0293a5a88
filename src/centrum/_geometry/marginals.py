"""Densities of single standardised coordinates: constant on the bins of a fixed grid that widens outwards."""

from __future__ import annotations

import functools
import math

import numpy as np

from centrum._jit import inlined, kernel
from centrum._types import Bools, Floats

BINS = 256
_KNEE = 2.0
_REACH = 0.96
_GRID = np.linspace(-_REACH, _REACH, BINS + 1)
#: From -48 to 48 standard deviations, in steps of 0.015 near 0.
EDGES = _KNEE * _GRID / (1 - np.abs(_GRID))
WIDTHS = np.diff(EDGES)
#: The share of draws that have one coordinate from a heavy tail, so that no place in the region is out of reach.
_HEAVY_SHARE = 0.06
#: Of the smoothing, in bins.
_BANDWIDTHS = (0.8, 1.6, 3.2, 6.4, 12.8)


@inlined
def bin_of(z: float) -> int:
    """From -1 to BINS; the two ends are off the grid."""
    return min(max(int((z / (_KNEE + abs(z)) + _REACH) * (BINS / (2 * _REACH)) + 1) - 1, -1), BINS)


def _masses(cumulative: Floats) -> Floats:
    masses = np.diff(cumulative)
    return masses / masses.sum()


_NORMAL = _masses(np.array([math.erf(edge / math.sqrt(2)) for edge in EDGES]))
_HEAVY = _masses(EDGES / np.sqrt(2 + EDGES**2))


def normal_masses(n: int) -> Floats:
    """Bin masses, shape (n, BINS), of a standard normal with the heavy tails added."""
    return _with_tails(np.tile(_NORMAL, (n, 1)), n)


def _with_tails(masses: Floats, n: int) -> Floats:
    share = min(3 * _HEAVY_SHARE / n, _HEAVY_SHARE)
    return (1 - share) * masses + share * _HEAVY


@kernel
def _count(z: Floats, half: Bools) -> Floats:
    counts = np.zeros((2, z.shape[1], BINS))
    for k in range(len(z)):
        for i in range(z.shape[1]):
            counts[int(half[k]), i, min(max(bin_of(z[k, i]), 0), BINS - 1)] += 1
    return counts


@functools.cache
def _smoothers() -> Floats:
    """One matrix per bandwidth, side by side, each spreading a bin's count over its neighbours."""
    gaps = np.subtract.outer(np.arange(BINS), np.arange(BINS))
    kernels = [np.exp(-0.5 * np.minimum(gaps / bandwidth, 12).clip(-12) ** 2) for bandwidth in _BANDWIDTHS]
    return np.stack([each / each.sum(axis=1, keepdims=True) for each in kernels])


def fit_masses(z: Floats, half: Bools) -> Floats:
    """Smoothed histograms of the columns of `z`, or the normal where that predicts better.

    `half` splits the rows into two independent sets. Each coordinate takes the bandwidth at which one set best
    predicts the other.
    """
    n = z.shape[1]
    counts = _count(z, half)
    sizes = np.maximum(counts.sum(axis=2, keepdims=True), 1)
    smooth = (counts.reshape(2 * n, BINS) @ _smoothers()).reshape(-1, 2, n, BINS) / sizes
    plain = np.broadcast_to(_NORMAL, (1, 2, n, BINS))
    options = _with_tails(np.concatenate([smooth, (smooth[-2:] + plain) / 2, plain]), n)
    scores = np.einsum("ohib,hib->oi", np.log(options.astype(np.float32)), counts[::-1].astype(np.float32))
    best = options[scores.argmax(axis=0), :, np.arange(n)]
    masses = np.einsum("ihb,h->ib", best, sizes[:, 0, 0])
    return masses / masses.sum(axis=1, keepdims=True)
