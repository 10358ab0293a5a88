"""Marginal densities (thesis 3.5.2.3)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from centrum._errors import RegionError
from centrum._geometry.cloud import read_samples
from centrum._types import Floats

_BINS = 200
#: In bins.
_BANDWIDTHS = (2.0, 4.0, 8.0, 16.0, 28.0)
#: In ln likelihood: what it takes to halve the bandwidth. Neighbouring samples are alike, so bumps arise by chance.
_EVIDENCE = 4


def marginal(result: Any, name: str) -> tuple[Floats, Floats]:
    """Estimate how the region's volume is spread along one parameter.

    Parameters
    ----------
    result : VolumeResult or CenterResult
        A result with `samples`.
    name : str
        A free parameter.

    Returns
    -------
    values : numpy.ndarray
        200 values of the parameter, across the range of the samples.
    density : numpy.ndarray
        The density at each, per unit of the parameter. It integrates to 1.

    Examples
    --------
    The triangle under the diagonal of the unit square has the density 2x, which is 1 in the middle:

    >>> import centrum
    >>> triangle = centrum.Problem(lambda p: p[1] < p[0], names=["x", "y"], bounds=[(0, 1), (0, 1)])
    >>> values, density = centrum.analysis.marginal(centrum.estimate_volume(triangle, rng=0), "x")
    >>> round(density[abs(values - 0.5).argmin()])
    1
    """
    coordinates, points = read_samples(result)
    i = coordinates.index(name)
    grid, density = smooth_density(points[:, i])
    return (np.exp(grid), density / np.exp(grid)) if coordinates.log[i] else (grid, density)


def smooth_density(values: Floats) -> tuple[Floats, Floats]:
    """A kernel estimate, mirrored at the ends because a region stops sharply there."""
    low = values.min()
    width = np.ptp(values)
    if not width > 0:
        raise RegionError("All samples have the same value, so there is no density. Raise the budget to get more.")
    halves = [np.histogram(half, _BINS, (0, 1))[0].astype(float) for half in np.array_split((values - low) / width, 2)]

    def prediction(bandwidth: float) -> float:
        """How well each half predicts the other."""
        scores = [halves[1 - i] @ np.log(gaussian_filter1d(halves[i], bandwidth) + 1e-2) for i in (0, 1)]
        return sum(scores) + _EVIDENCE * np.log2(bandwidth)

    counts = gaussian_filter1d(halves[0] + halves[1], max(_BANDWIDTHS, key=prediction))
    return low + width * (np.arange(_BINS) + 0.5) / _BINS, counts * _BINS / (len(values) * width)
