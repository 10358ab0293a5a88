"""Specs on measurements that are arrays, and the one number that stands for such an array."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from centrum._errors import InputError
from centrum._types import Floats


@dataclass(frozen=True, eq=False)
class Mask:
    """Limits for each point of a curve. An infinity leaves a point open. It unpacks as (low, high)."""

    low: Floats
    high: Floats
    #: Where the points lie. Without it they are counted from 0.
    abscissa: Floats | None = None
    log_abscissa: bool = False

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.low, self.high))

    @property
    def window(self) -> tuple[float, float] | None:
        """The limits, if they are the same at every point that has any."""
        is_limited = np.isfinite(self.low) | np.isfinite(self.high)
        pairs = np.unique(np.column_stack([self.low, self.high])[is_limited], axis=0)
        return (float(pairs[0, 0]), float(pairs[0, 1])) if len(pairs) == 1 else None


@dataclass(frozen=True, eq=False)
class SumOfSquares:
    """A limit on offset + Σr², for a measurement [offset, r₁, r₂, …]. It unpacks as (low, high).

    The residuals are smooth where their sum has a narrow valley, so surrogates fit them and not the sum.
    """

    high: float | None = None
    low: float | None = None
    #: In place of `high`: the level of the likelihood-ratio region, whose limit follows from the best fit.
    confidence: float | None = None
    #: What the reader knows of the data, for the report.
    data: Any = None

    def __iter__(self) -> Iterator[float | None]:
        return iter((self.low, self.high))


class TightestPoint(NamedTuple):
    """The point of a curve with the least margin, and its limits."""

    at: float
    value: float
    low: float
    high: float


def margins(curves: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """The distance to the nearer limit: negative outside, infinite at an open point, and NaN for NaN."""
    with np.errstate(invalid="ignore"):
        # An infinite value at an open side gives NaN there, which fmin passes over.
        distances = np.fmin(np.fmin(curves - low, high - curves), math.inf)
    distances[np.isnan(curves)] = math.nan
    return distances


def tightest_values(curves: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Per row, the value with the least margin. NaN if the row holds one, for argmin stops at the first."""
    points = margins(curves, low, high).argmin(axis=-1)
    return np.take_along_axis(curves, points[..., None], axis=-1)[..., 0]


def onto_grid(curve: Floats, length: int, low: float, high: float) -> Floats:
    """A curve of another length, stretched to this one. Its tightest point is kept, and so is its verdict."""
    shares = np.linspace(0, 1, len(curve))
    stretched = np.interp(np.linspace(0, 1, length), shares, curve)
    tightest = margins(curve, low, high).argmin()
    stretched[round(shares[tightest] * (length - 1))] = curve[tightest]
    return stretched


def checked_mask(name: str, mask: Mask) -> Mask:
    """The mask with both limits as read-only arrays of one length."""
    try:
        low, high = (np.array(limit, dtype=float) for limit in np.broadcast_arrays(mask.low, mask.high))
    except ValueError:
        raise InputError(
            f"The limits of the spec {name!r} have the shapes {np.shape(mask.low)} and {np.shape(mask.high)}. "
            "Give each as a number, or with one entry for each point of the curve."
        ) from None
    if low.ndim != 1 or not low.size:
        raise InputError(f"The limits of the spec {name!r} have shape {low.shape}. Give numbers or 1-D arrays.")
    for point in np.flatnonzero(~(low <= high) | (low == math.inf) | (high == -math.inf)):
        raise InputError(
            f"The spec {name!r} can never be met at point {point}, ({low[point]:g}, {high[point]:g}). "
            "Give low <= high; -inf as low or inf as high leaves a point open."
        )
    low.flags.writeable = high.flags.writeable = False
    return Mask(low, high, mask.abscissa, mask.log_abscissa)
