"""Bisection for the boundary of the region, along many rays at once."""

from __future__ import annotations

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._run.algorithm import Algorithm
from centrum._types import Bools, Floats, Ints


class Bisection(Algorithm):
    """Keeps a bracket per ray: `inside` is the farthest pass, `outside` the nearest miss. `open` has the rays left."""

    def __init__(self, inside: Floats, rays: Ints) -> None:
        self.inside = inside
        self.outside = np.full(len(inside), np.inf)
        self.open = rays
        self.done = not len(rays)

    def ask(self, limit: int) -> Floats:
        rays = self.open[:limit]
        return self._points(rays, self._trials(rays))

    def tell(self, points: Floats, outcome: Outcome) -> None:
        rays = self.open[: len(points)]
        trials = self._trials(rays)
        self.inside[rays[outcome.passed]] = trials[outcome.passed]
        self.outside[rays[~outcome.passed]] = trials[~outcome.passed]
        self.open = self.open[self._is_wide()[self.open]]
        self.done = not len(self.open)

    def _trials(self, rays: Ints) -> Floats:
        """The middle of the bracket, once it has both ends."""
        with np.errstate(invalid="ignore"):
            middles = (self.inside[rays] + self.outside[rays]) / 2
        return np.where(np.isfinite(middles), middles, self._advances(rays))

    def _advances(self, rays: Ints) -> Floats:
        """Where to try while a bracket lacks an end."""
        raise NotImplementedError

    def _points(self, rays: Ints, positions: Floats) -> Floats:
        raise NotImplementedError

    def _is_wide(self) -> Bools:
        """Per ray, whether its bracket needs another call."""
        raise NotImplementedError
