"""One descent of an objective within a convex set: what Gaussian Adaptation and CMA-ES share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._geometry.convex import ConvexSet
from centrum._geometry.random import new_stream
from centrum._methods.probe import MOST_UNANSWERED
from centrum._run.algorithm import Algorithm
from centrum._types import Floats

#: A spread below this share of the mean is round-off.
_RESOLUTION = 4 * np.finfo(np.float64).eps
#: Growth of the search distribution at which the objective is taken to fall for ever.
_ENDLESS = 1e30
#: Generations between two checks of the distribution's extent.
_CHECK_EVERY = 5
#: Narrowing at which a descent around the best point of an earlier one is taken to end there too.
_SAME_MINIMUM = 1e-4
#: Scores that differ by this share of their distance to an earlier descent's best will not catch up with it.
_HOPELESS = 1e-3

# Why a descent ends. After the last three, it has converged.
TARGET, UNBOUNDED, STOPPED, BLIND, REPEATED = "target", "unbounded", "stopped", "blind", "repeated"
NARROW, LEVEL, STALLED = "narrow", "level", "stalled"
CONVERGED = (NARROW, LEVEL, STALLED)


class Goal(NamedTuple):
    """What to minimise, and when to stop."""

    convex: ConvexSet
    #: From the model's values, shape (k, columns), to k numbers. Infinity is the worst; none is NaN. If the descent
    #: wants measurements, they are the second argument.
    score: Callable[..., Floats]
    target: float = -math.inf
    #: Stop when every coordinate's spread has shrunk by this factor.
    narrow: float | Floats = 1e-12
    #: Stop when recent scores differ by no more than this share.
    level: float = 2e-14
    #: The score of the first mean, if it is known.
    first_score: float = math.inf
    #: The best point of earlier descents, and its score.
    rival: tuple[Floats, float] | None = None
    #: Called after each generation. True stops the descent.
    watch: Callable[[Descent], bool] | None = None


class Descent(Algorithm):
    """Draws each generation from a normal distribution cut to the convex set. Subclasses move that distribution.

    Its points are in the set's reduced coordinates; `ask` lifts them. `reason` says why it is done.
    """

    transient: ClassVar[tuple[str, ...]] = ("goal",)

    def __init__(self, goal: Goal, mean: Floats, factor: Floats, population: int, rng: np.random.Generator) -> None:
        """`mean` must lie inside the set."""
        self.goal = goal
        self.population = population
        self.stream = new_stream(rng)
        self.first_spread = np.linalg.norm(factor, axis=1)
        self.best = mean.copy()
        self.best_score = math.inf
        self.worst_score = -math.inf
        self.best_values: Floats | None = None
        self.points = self.normals = np.zeros((0, len(mean)))
        self.scores = np.zeros(0)
        self.generations = 0
        self.reason = ""
        self.done = False

    def ask(self, limit: int) -> Floats:
        if len(self.scores) == len(self.points):
            mean, factor = self._distribution()
            self.points, self.normals = self.goal.convex.generation(
                self.stream, mean, factor, self.best, self.population
            )
            self.scores = np.zeros(0)
        return self.goal.convex.lift(self.points[len(self.scores) :][:limit])

    def tell(self, points: Floats, outcome: Outcome) -> None:
        assert outcome.values is not None
        measured = (outcome.values, outcome.measurements) if self.wants_measurements else (outcome.values,)
        scores = self.goal.score(*measured)
        if scores[row := int(scores.argmin())] < self.best_score:
            self.best = self.points[len(self.scores) + row].copy()
            self.best_score = float(scores[row])
            self.best_values = outcome.values[row].copy()
        self.worst_score = max(self.worst_score, *scores.tolist())
        self.scores = np.concatenate([self.scores, scores])
        if self.best_score <= self.goal.target:
            self.reason = TARGET if self.best_score > -math.inf else UNBOUNDED
        elif len(self.scores) == len(self.points):
            self.generations += 1
            self.reason = self._learn() or (self._extent_reason() if self.generations % _CHECK_EVERY == 0 else "")
            if self._is_blind and self.generations * self.population >= MOST_UNANSWERED / 2:
                self.reason = BLIND
            if self.goal.watch is not None and self.goal.watch(self):
                self.reason = STOPPED
        self.done = bool(self.reason)

    def _distribution(self) -> tuple[Floats, Floats]:
        """Mean and factor."""
        raise NotImplementedError

    def _learn(self) -> str:
        """Adapt to a whole generation. Returns the reason to stop, if there is one."""
        raise NotImplementedError

    @property
    def _is_blind(self) -> bool:
        return min(self.best_score, self.goal.first_score) == math.inf

    def _extent_reason(self) -> str:
        """A descent is blind while it has not seen a finite score."""
        mean, factor = self._distribution()
        if self._is_blind:
            return BLIND if self.generations * self.population > 20 + 10 * len(mean) else ""
        spread = np.sqrt((factor * factor).sum(axis=1))
        if not (spread < _ENDLESS * np.maximum(self.first_spread, 1)).all():
            return UNBOUNDED
        if self.goal.rival is not None and self.best_score >= self.goal.rival[1]:
            small = spread <= _SAME_MINIMUM * self.first_spread
            if small.all() and (np.abs(self.goal.rival[0] - mean) <= spread).all():
                return REPEATED
        least = np.maximum(self.goal.narrow * self.first_spread, _RESOLUTION * np.abs(mean))
        return NARROW if (spread <= least).all() else ""

    def _is_level(self, low: float, high: float) -> bool:
        # Steps that began far too short also see little change, while they grow.
        closing_in = (np.linalg.norm(self._distribution()[1], axis=1) < 0.1 * self.first_spread).any()
        behind = low - self.goal.rival[1] if self.goal.rival and closing_in else 0.0
        return low == high or high - low <= max(self.goal.level * abs(low), _HOPELESS * behind)
