"""How far a design is from meeting the specs, as one number that a search can descend."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from centrum._problem.specs import Specs
from centrum._types import Floats, Ints

#: What a spec adds to the score if its measurement is infinite, or missing: more than any finite miss does.
_INFINITE_MISS = 700.0
_NO_ANSWER = 1000.0
#: Each side of a mask is cut into this many bands at most.
_MOST_BANDS = 8


def violation(specs: Specs | None, units: Floats | float, values: Floats) -> Floats:
    """0 where all specs are met. Logarithmic in large misses, so that no one spec drowns the others."""
    assert specs is not None
    with np.errstate(over="ignore"):
        terms = np.log1p(np.minimum(specs.misses(values) / units, 1e150) ** 2)
    terms = np.where(
        np.isfinite(values), np.maximum(terms, 1e-300), np.where(np.isnan(values), _NO_ANSWER, _INFINITE_MISS)
    )
    return np.where(specs.met(values), 0.0, terms).sum(axis=1)


class Violation:
    """`violation` for a search, with each spec in units of its usual miss.

    A mask's least margin shows only its worst point, which hides progress at all others. So each band of a mask counts
    as a spec of its own here.
    """

    def __init__(self, specs: Specs) -> None:
        self._plain = [i for i, name in enumerate(specs.names) if not specs.is_margin(name)]
        #: Per band: the measurement, its points, their limits, and 1 for a lower limit or -1 for an upper one.
        self._bands = [
            (name, points, limits[points], sign)
            for name in filter(specs.is_margin, specs.names)
            for limits, sign in zip(specs.limits(name), (1, -1), strict=True)
            for points in _bands(limits)
        ]
        self.wants_measurements = bool(self._bands)
        low = np.append(specs.low[self._plain], np.zeros(len(self._bands)))
        high = np.append(specs.high[self._plain], np.full(len(self._bands), np.inf))
        self._specs = Specs(tuple(map(str, range(len(low)))), low, high, named=True)
        self._units: Floats | float = 1.0

    def columns(self, values: Floats, measurements: Mapping[str, Floats] | None) -> Floats:
        """The values of the specs that are no masks, and then the least margin in each band."""
        if measurements is None or not self._bands:
            return values
        margins = [(sign * (measurements[name][:, at] - limits)).min(axis=1) for name, at, limits, sign in self._bands]
        return np.column_stack([values[:, self._plain], *margins])

    def learn_units(self, columns: Floats) -> None:
        """From the `columns` of random points."""
        self._units = self._specs.usual_misses(columns.reshape(-1, len(self._specs.names)))

    def __call__(self, values: Floats, measurements: Mapping[str, Floats] | None = None) -> Floats:
        return violation(self._specs, self._units, self.columns(values, measurements))


def _bands(limits: Floats) -> Iterator[Ints]:
    """The points that have a limit: a band for each step of a staircase, or bands of equal length for a slope."""
    points = np.flatnonzero(np.isfinite(limits))
    steps = np.flatnonzero(np.diff(limits[points])) + 1
    yield from filter(len, np.array_split(points, steps if len(steps) < _MOST_BANDS else _MOST_BANDS))
