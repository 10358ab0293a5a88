"""How far the region reaches from a feasible point along each parameter, whatever its scale."""

from __future__ import annotations

import math

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._methods.boundary.bisection import Bisection
from centrum._stored import stored
from centrum._types import Bools, Floats, Ints

#: No region is thinner than this many steps between neighbouring floats, or than the size beside it.
_LEAST_SPACINGS = 16
_LEAST_SIZE = 1e-100
#: A longer leap outwards could land in another component, or where the model overflows.
_LARGEST_LEAP = math.log(1000)
#: A factor of 2, with room for round-off.
_BRACKET = math.log(2.01)


def resolution(point: Floats) -> Floats:
    return np.maximum(_LEAST_SPACINGS * np.spacing(np.abs(point)), _LEAST_SIZE)


@stored("boundary.chords")
class Chords(Bisection):
    """Brackets the distance to the boundary within a factor of 2, down and up each axis, from a first `guess`.

    Steps leap by growing factors until the verdict changes, then bisect in logarithms: a guess that is wrong by 10⁶
    costs about eight more calls than a right one. All positions are ln of the distance.
    """

    def __init__(self, start: Floats, guess: Floats, horizon: Floats) -> None:
        super().__init__(np.full(2 * len(start), -np.inf), np.arange(2 * len(start)))
        self.start = start
        self.floor = np.tile(np.log(resolution(start)), 2)
        self.ceiling = np.tile(np.log(horizon), 2)
        self.trial = np.clip(np.tile(np.log(guess), 2), self.floor, self.ceiling)
        self.leap = np.full(2 * len(start), math.log(2))

    def tell(self, points: Floats, outcome: Outcome) -> None:
        rays = self.open[: len(points)]
        super().tell(points, outcome)
        outwards = np.minimum(self.inside + np.minimum(self.leap, _LARGEST_LEAP), self.ceiling)
        inwards = np.maximum(self.outside - self.leap, self.floor)
        self.trial[rays] = np.where(self.outside == np.inf, outwards, inwards)[rays]
        self.leap[rays] *= 2

    def _advances(self, rays: Ints) -> Floats:
        return self.trial[rays]

    def _points(self, rays: Ints, positions: Floats) -> Floats:
        n = len(self.start)
        points = np.tile(self.start, (len(rays), 1))
        points[np.arange(len(rays)), rays % n] += np.where(rays < n, -1, 1) * np.exp(positions)
        return points

    def _is_wide(self) -> Bools:
        return (self.outside - self.inside > _BRACKET) & (self.inside < self.ceiling) & (self.outside > self.floor)

    @property
    def reach(self) -> Floats:
        """The farthest passing step down (row 0) and up (row 1) each axis; 0 where none passed."""
        return np.exp(self.inside).reshape(2, -1)

    @property
    def endless(self) -> Floats:
        """Per axis, -1 or 1 if the region reaches the horizon in that direction, else 0."""
        down, up = (self.inside >= self.ceiling).reshape(2, -1)
        return np.where(up, 1.0, -1.0 * down)
