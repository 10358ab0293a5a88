"""Gaussian Adaptation as a minimiser: the threshold for a hit falls towards the values that it accepts."""

from __future__ import annotations

import math

import numpy as np

from centrum._methods.descent.base import LEVEL, Descent, Goal
from centrum._methods.gaa.gaussian import Gaussian
from centrum._methods.probe import whole_batches
from centrum._stored import stored
from centrum._types import Floats

#: Accepted values over which the objective is judged to be level.
_WINDOW = 100


@stored("descent.gaa")
class GaaDescent(Descent):
    def __init__(
        self, goal: Goal, mean: Floats, factor: Floats, rng: np.random.Generator, batch_size: int = 1, care: int = 1
    ) -> None:
        """`care` multiplies N_T: a threshold that falls more slowly looks past more local minima."""
        n = len(mean)
        super().__init__(goal, mean, factor, whole_batches(max(2, n // 2), batch_size), rng)
        self.gaussian = Gaussian(mean, factor)
        self.gaussian.tune(n_t=care * math.e * n)
        self.gaussian.threshold = goal.first_score
        self.accepted = np.zeros(0)
        self.window = max(_WINDOW, int(3 * care * math.e * n))

    def _distribution(self) -> tuple[Floats, Floats]:
        return self.gaussian.mean, self.gaussian.factor

    def _learn(self) -> str:
        passed = self.gaussian.lower_threshold(self.scores)
        self.gaussian.adapt(self.points, passed)
        self.accepted = np.concatenate([self.accepted, self.scores[passed]])
        if len(self.accepted) < self.window:
            return ""
        low, high = float(self.accepted.min()), float(self.accepted.max())
        self.accepted = np.zeros(0)
        # After one huge value, such as a penalty, the threshold would take thousands of steps to come down.
        self.gaussian.threshold = min(self.gaussian.threshold, high)
        return LEVEL if self._is_level(low, high) else ""
