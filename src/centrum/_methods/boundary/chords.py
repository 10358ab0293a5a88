"""How far the region reaches from a feasible point along each parameter, whatever its scale."""

from __future__ import annotations

import math

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._run.algorithm import Algorithm
from centrum._stored import stored
from centrum._types import Floats

#: No region is thinner than this many steps between neighbouring floats, or than the size beside it.
_LEAST_SPACINGS, _LEAST_SIZE = 16, 1e-100
_LARGEST_LEAP = math.log(1000)


def resolution(point: Floats) -> Floats:
    return np.maximum(_LEAST_SPACINGS * np.spacing(np.abs(point)), _LEAST_SIZE)


@stored("boundary.chords")
class Chords(Algorithm):
    """Brackets the distance to the boundary within a factor of 2, down and up each axis, from a first `guess`.

    Steps leap by growing factors until the verdict changes, then bisect in logarithms: a guess that is wrong by 10⁶
    costs about eight more calls than a right one.
    """

    def __init__(self, start: Floats, guess: Floats, horizon: Floats) -> None:
        self.start = start
        self.floor, self.ceiling = np.tile(np.log(resolution(start)), 2), np.tile(np.log(horizon), 2)
        #: In ln, per ray: the farthest pass, the nearest miss, and the next try.
        self.inside, self.outside = np.full(2 * len(start), -np.inf), np.full(2 * len(start), np.inf)
        self.trial = np.clip(np.tile(np.log(guess), 2), self.floor, self.ceiling)
        self.leap = np.full(2 * len(start), math.log(2))
        self.open = np.arange(2 * len(start))
        self.done = False

    def ask(self, limit: int) -> Floats:
        rays, n = self.open[:limit], len(self.start)
        points = np.tile(self.start, (len(rays), 1))
        points[np.arange(len(rays)), rays % n] += np.where(rays < n, -1, 1) * np.exp(self.trial[rays])
        return points

    def tell(self, points: Floats, outcome: Outcome) -> None:
        rays = self.open[: len(points)]
        self.inside[rays[outcome.passed]] = self.trial[rays[outcome.passed]]
        self.outside[rays[~outcome.passed]] = self.trial[rays[~outcome.passed]]
        for ray in rays:
            inside, outside, leap = self.inside[ray], self.outside[ray], self.leap[ray]
            if outside == np.inf:
                # Far leaps could land in another part, or where the model overflows.
                self.trial[ray] = min(inside + min(leap, _LARGEST_LEAP), self.ceiling[ray])
            elif inside == -np.inf:
                self.trial[ray] = max(outside - leap, self.floor[ray])
            else:
                self.trial[ray] = (inside + outside) / 2
            self.leap[ray] *= 2
        wide = self.outside - self.inside > math.log(2.01)
        self.open = np.flatnonzero(wide & (self.inside < self.ceiling) & (self.outside > self.floor))
        self.done = not len(self.open)

    @property
    def reach(self) -> Floats:
        """The farthest passing step down (row 0) and up (row 1) each axis; 0 where none passed."""
        return np.exp(self.inside).reshape(2, -1)

    @property
    def endless(self) -> Floats:
        """Per axis, -1 or 1 if the region reaches the horizon in that direction, else 0."""
        down, up = (self.inside >= self.ceiling).reshape(2, -1)
        return np.where(up, 1.0, -1.0 * down)
