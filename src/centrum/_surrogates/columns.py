"""Measurements by name as the columns of one array, with the limits that the specs set on them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from centrum._problem.curves import SumOfSquares, margins, tightest_values
from centrum._problem.specs import Specs
from centrum._types import Floats, Ints

#: A curve with more limited points than this is fitted by its extremes in half as many blocks.
_MOST_POINTS = 256


class _Side(NamedTuple):
    """Columns that each hold the least (`sign` 1) or greatest (-1) of some points of a curve, less `shift`."""

    points: Ints
    #: Where in `points` each column begins.
    firsts: Ints
    sign: int
    shift: Floats | float


class Columns:
    """A number is one column, a curve one per point with a limit, and a sum of squares its offset and residuals."""

    def __init__(self, specs: Specs, measurements: Mapping[str, Floats]) -> None:
        """`measurements` shows how long each is."""
        self.specs = specs
        self.lengths = {name: int(np.prod(measurements[name].shape[1:])) for name in specs.names}
        self._sides: dict[str, list[_Side]] = {}
        limits = [self._lay_out(name) for name in specs.names]
        #: Infinite for the columns of a sum of squares.
        self.low, self.high = np.concatenate(limits, axis=1)
        sizes = np.array([each.shape[1] for each in limits])
        #: The columns of each spec.
        self.spans = [slice(end - size, end) for size, end in zip(sizes, sizes.cumsum(), strict=True)]
        #: The specs that are sums of squares, by index.
        self.sums = [i for i, name in enumerate(specs.names) if isinstance(specs.forms.get(name), SumOfSquares)]
        #: For `fit_surrogate`: a curve counts for more than a number, but its points are far from independent.
        self.importance = np.repeat(1 / np.sqrt(sizes), sizes)

    def _lay_out(self, name: str) -> Floats:
        """Returns the lower and the upper limits of its columns."""
        length = self.lengths[name]
        is_sum = isinstance(self.specs.forms.get(name), SumOfSquares)
        ends = (-np.inf, np.inf) if is_sum else self.specs.limits(name)
        low, high = np.broadcast_arrays(*ends, np.empty(length))[:2]
        limited = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        if len(limited) <= _MOST_POINTS:
            points = limited if len(limited) else np.arange(length if is_sum else 1)
            self._sides[name] = [_Side(points, np.arange(len(points)), 1, 0.0)]
            return np.array([low[points], high[points]])
        self._sides[name], limits = [], []
        for sign, limit in ((1, low), (-1, high)):
            if len(points := np.flatnonzero(np.isfinite(limit))):
                firsts = np.unique(np.linspace(0, len(points), _MOST_POINTS // 2, endpoint=False).astype(int))
                shift = limit[points] if self.specs.is_margin(name) else 0.0
                self._sides[name].append(_Side(points, firsts, sign, shift))
                closed = (limit[points] - shift)[firsts]
                limits.append(np.array([closed, np.full(len(firsts), sign * np.inf)][::sign]))
        return np.concatenate(limits, axis=1)

    def of(self, measurements: Mapping[str, Floats]) -> Floats:
        blocks = []
        for name, sides in self._sides.items():
            curves = measurements[name].reshape(-1, self.lengths[name])
            for points, firsts, sign, shift in sides:
                blocks.append(sign * np.minimum.reduceat(sign * (curves[:, points] - shift), firsts, axis=1))
        return np.concatenate(blocks, axis=1)

    def values(self, columns: Floats) -> Floats:
        """What `Specs.values` gives for the measurements behind these columns."""
        values = np.empty((len(columns), len(self.spans)))
        if not len(columns):
            return values
        for i, (name, span) in enumerate(zip(self.specs.names, self.spans, strict=True)):
            own = columns[:, span]
            if i in self.sums:
                values[:, i] = self.specs.value(name, own)
            elif self.specs.is_margin(name):
                values[:, i] = margins(own, self.low[span], self.high[span]).min(axis=1)
            else:
                values[:, i] = tightest_values(own, self.low[span], self.high[span])
        return values
