"""Where straight lines from a feasible point first leave the region, and how far the region reaches at all."""

from __future__ import annotations

import math

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._run.algorithm import Algorithm
from centrum._stored import stored
from centrum._types import Floats

_MOST_HALVINGS = 30


@stored("boundary.rays")
class Rays(Algorithm):
    """Walks along each row of `spans` in `stops` equal steps, so as to notice a gap, and bisects at the first miss."""

    def __init__(self, origin: Floats, spans: Floats, stops: int, precision: float) -> None:
        self.origin, self.spans, self.stops, self.precision = origin, spans, stops, precision
        #: As shares of the span: the farthest pass before the first miss, and that miss.
        self.inside, self.outside = np.zeros(len(spans)), np.full(len(spans), np.inf)
        #: The measurements at that miss.
        self.values: Floats | None = None
        self.open = np.flatnonzero(spans.any(axis=1))
        self.done = not len(self.open)

    def _trials(self, rays: np.ndarray) -> Floats:
        inside, outside = self.inside[rays], self.outside[rays]
        return np.where(outside == np.inf, inside + 1 / self.stops, (inside + outside) / 2)

    def at(self, shares: Floats) -> Floats:
        return self.origin + shares[:, None] * self.spans

    def ask(self, limit: int) -> Floats:
        rays = self.open[:limit]
        return self.origin + self._trials(rays)[:, None] * self.spans[rays]

    def tell(self, points: Floats, outcome: Outcome) -> None:
        rays, passed = self.open[: len(points)], outcome.passed
        trials = self._trials(rays)
        self.inside[rays[passed]], self.outside[rays[~passed]] = trials[passed], trials[~passed]
        if outcome.values is not None:
            if self.values is None:
                self.values = np.full((len(self.spans), outcome.values.shape[1]), np.nan)
            self.values[rays[~passed]] = outcome.values[~passed]
        inside, outside = self.inside[self.open], self.outside[self.open]
        wide = (inside < (1 - self.precision) * outside) & (outside > 0.5**_MOST_HALVINGS)
        self.open = self.open[wide & (inside < 1)]
        self.done = not len(self.open)


@stored("boundary.extremes")
class Extremes(Algorithm):
    """Pushes one feasible point as far down, and one as far up, in each coordinate as a random search gets."""

    def __init__(self, known: Floats, factor: Floats, rounds: int, rng: np.random.Generator) -> None:
        self.best = known[np.concatenate([known.argmin(axis=0), known.argmax(axis=0)])]
        self.factor, self.rng = factor, rng
        self.steps = np.full(len(self.best), 0.3 / math.sqrt(len(factor)))
        self.tried, self.tries = 0, rounds * len(self.best)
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
        self.steps[turns] *= np.where(outcome.passed, 1.5, 0.92)
        self.tried += len(points)
        self.done = self.tried >= self.tries
