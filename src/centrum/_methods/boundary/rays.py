"""Where straight lines from a feasible point first leave the region, and how far the region reaches at all."""

from __future__ import annotations

import math

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._methods.boundary.bisection import Bisection
from centrum._run.algorithm import Algorithm
from centrum._stored import stored
from centrum._types import Bools, Floats, Ints

#: A ray that misses even at this share of its span starts on the boundary.
_SHORTEST = 0.5**30
#: A step's length after a pass and after a miss. It is steady where one try in six passes.
_GROWTH = 1.5
_SHRINKAGE = 0.92


@stored("boundary.rays")
class Rays(Bisection):
    """Walks along each row of `spans` in `stops` equal steps, so as to notice a gap, and bisects at the first miss.

    Positions are shares of the span.
    """

    def __init__(self, origin: Floats, spans: Floats, stops: int, precision: float) -> None:
        super().__init__(np.zeros(len(spans)), np.flatnonzero(spans.any(axis=1)))
        self.origin = origin
        self.spans = spans
        self.stops = stops
        self.precision = precision
        #: The measurements at each ray's nearest miss.
        self.values: Floats | None = None

    def at(self, shares: Floats) -> Floats:
        return self.origin + shares[:, None] * self.spans

    def tell(self, points: Floats, outcome: Outcome) -> None:
        if outcome.values is not None:
            if self.values is None:
                self.values = np.full((len(self.spans), outcome.values.shape[1]), np.nan)
            self.values[self.open[: len(points)][~outcome.passed]] = outcome.values[~outcome.passed]
        super().tell(points, outcome)

    def _advances(self, rays: Ints) -> Floats:
        return self.inside[rays] + 1 / self.stops

    def _points(self, rays: Ints, positions: Floats) -> Floats:
        return self.origin + positions[:, None] * self.spans[rays]

    def _is_wide(self) -> Bools:
        return (self.inside < np.minimum((1 - self.precision) * self.outside, 1)) & (self.outside > _SHORTEST)


@stored("boundary.extremes")
class Extremes(Algorithm):
    """Pushes one feasible point as far down, and one as far up, in each coordinate as a random search gets."""

    def __init__(self, known: Floats, factor: Floats, rounds: int, rng: np.random.Generator) -> None:
        self.best = known[np.concatenate([known.argmin(axis=0), known.argmax(axis=0)])]
        self.factor = factor
        self.rng = rng
        self.steps = np.full(len(self.best), 0.3 / math.sqrt(len(factor)))
        self.tried = 0
        self.tries = rounds * len(self.best)
        self.done = False

    def _turns(self, count: int) -> np.ndarray:
        return (self.tried + np.arange(count)) % len(self.best)

    def ask(self, limit: int) -> Floats:
        n = len(self.factor)
        turns = self._turns(min(limit, 2 * n))
        moves = self.steps[turns, None] * self.rng.standard_normal((len(turns), n)) @ self.factor.T
        outward = np.where(turns < n, -1, 1) * np.sign(moves[np.arange(len(turns)), turns % n])
        return self.best[turns] + outward[:, None] * moves

    def tell(self, points: Floats, outcome: Outcome) -> None:
        turns = self._turns(len(points))
        self.best[turns[outcome.passed]] = points[outcome.passed]
        self.steps[turns] *= np.where(outcome.passed, _GROWTH, _SHRINKAGE)
        self.tried += len(points)
        self.done = self.tried >= self.tries
