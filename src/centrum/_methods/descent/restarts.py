"""Descents of one objective from different starts, each more careful than the last."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from centrum._geometry.random import new_stream
from centrum._methods.descent.base import BLIND, CONVERGED, REPEATED, STOPPED, TARGET, UNBOUNDED, Descent, Goal
from centrum._methods.descent.cma import CmaDescent
from centrum._methods.descent.gaa import GaaDescent
from centrum._methods.probe import MOST_UNANSWERED, Probe
from centrum._run.runner import Run
from centrum._types import Floats

METHODS: dict[str, Callable[..., Descent]] = {"gaa": GaaDescent, "cma": CmaDescent}
#: Each restart doubles N_T or the population, up to this factor.
_MOST_CARE = 256
#: Two descents found the same value if they differ by these shares of it, and of the fall to it.
_SAME_VALUE = 1e-9
_SAME_AFTER_FALL = 1e-14
#: Gibbs sweeps that carry a restart's first point away from the middle.
_START_SWEEPS = 20
#: Restarts in a row that find nothing better, or no value at all, before the search ends.
_PATIENCE = 6
_BLIND_PATIENCE = 40


def objective_score(values: Floats) -> Floats:
    return np.fmin(values[:, 0], math.inf)


class Restarts:
    """Points are in the reduced coordinates of the goal's set.

    The first descent starts from N(origin, factor·factorᵀ). Later ones start at draws from that distribution or from
    the one with the factor `wide`, in turns.
    """

    def __init__(self, run: Run, method: str, goal: Goal, origin: Floats, factor: Floats, wide: Floats) -> None:
        self.run = run
        self.method = method
        self.goal = goal
        self.origin = origin
        self.factor = factor
        self.wide = wide
        self.best = origin
        self.best_score = math.inf
        self.descents = self.generations = 0
        #: Why the latest descent ended, and why the one that found `best` did. Empty if the budget ended it.
        self.reason = self.best_reason = ""
        #: How many descents ended at the best value, and how many at another.
        self.agreeing = self.differing = 0
        #: Whether any two values differed.
        self.varied = False
        self._fruitless = self._blind = 0
        self._answered = False

    def search(self, restarts: int | None) -> None:
        while self.run.remaining and (restarts is None or self.descents <= restarts):
            self._descend()
            if self.reason in (TARGET, UNBOUNDED, STOPPED, "") or self._blind > _BLIND_PATIENCE:
                return
            if not self._answered and self.run.n_evals >= MOST_UNANSWERED:
                return
            if restarts is None and self.goal.target == -math.inf and self._is_confirmed():
                return

    def _is_confirmed(self) -> bool:
        return self.agreeing >= (3 if self.differing else 2) or self._fruitless >= _PATIENCE

    def _descend(self) -> None:
        run = self.run
        key = f"minimising/{self.descents}"
        rng = run.rng(key)
        earlier = (self.best, self.best_score) if self.best_score < math.inf else None
        mean, factor = self._start(rng)
        first_score = self._probe(key, mean)
        care = min(2 ** (self.agreeing + self.differing), _MOST_CARE)
        self.descents += 1
        if self.best_score <= self.goal.target:
            self.reason = self.best_reason = TARGET if self.best_score > -math.inf else UNBOUNDED
            return
        if self.descents > 1 and not self._answered:
            # Until the objective has answered, a call tells more at a new start than in a descent.
            return
        goal = self.goal._replace(first_score=first_score, rival=earlier)
        descent = run.drive(key, METHODS[self.method](goal, mean, factor, rng, run.batch_size, care))
        self.generations += descent.generations
        self.reason = descent.reason
        self._offer(descent.best, descent.best_score)
        self._answered |= self.best_score < math.inf
        self.varied |= descent.worst_score > self.best_score
        self._tally(min(descent.best_score, first_score), first_score, earlier[1] if earlier else math.inf)

    def _start(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        convex = self.goal.convex
        stream = new_stream(rng)
        if not self.descents:
            return convex.start(stream, self.origin, self.factor)
        factor = self.wide if self.descents % 2 else self.factor
        if self.best_score == math.inf:
            # Where the objective is defined is not known, so look further out and further in by turns.
            turn = 1 + (self.descents - 1) % _BLIND_PATIENCE
            factor = factor * (2.0 ** (turn // 2 + 1) if turn % 2 else 0.5**turn)
        elif (distance := np.abs(self.best - self.origin) / np.linalg.norm(factor, axis=1)).max() > 10:
            # The way to the best point has shown the problem to be larger than the step.
            factor = factor * np.maximum(distance / 2, 1)[:, None]
        inside = convex.center(stream, self.origin, 2 * factor)
        drawn, _ = convex.draw(stream, self.origin, 2 * factor, inside, 1, _START_SWEEPS, reshape=True)
        return convex.start(stream, drawn[0], factor)

    def _probe(self, key: str, mean: Floats) -> float:
        """The score of the mean. The user's start is tried too, so that the result is never worse than it."""
        convex = self.goal.convex
        points = [mean]
        if not self.descents and not np.array_equal(mean, self.origin) and convex.contains(self.origin, 0.0):
            points.insert(0, self.origin)
        probe = self.run.drive(f"{key}/start", Probe(convex.lift(np.array(points))))
        assert probe.values is not None
        self._answered |= not np.isnan(probe.values).all()
        if self.best_score == math.inf:
            self.best = points[0]
        scores = self.goal.score(probe.values).tolist()
        for point, score in zip(points, scores, strict=True):
            self._offer(point, score)
        return scores[-1]

    def _offer(self, point: Floats, score: float) -> None:
        if score < self.best_score:
            self.best = point
            self.best_score = score

    def _tally(self, score: float, first_score: float, earlier: float) -> None:
        self._blind = self._blind + 1 if self.reason == BLIND else 0
        if score == math.inf:
            return
        fall = first_score - score if math.isfinite(first_score - score) else 0.0
        same = self.reason == REPEATED or abs(score - earlier) <= _SAME_VALUE * abs(score) + _SAME_AFTER_FALL * fall
        if same:
            self.agreeing += 1
        elif score < earlier:
            self.differing += self.agreeing
            self.agreeing = 1
            self.best_reason = self.reason
        elif self.reason:
            self.differing += 1
        self._fruitless = 0 if score < earlier and not same else self._fruitless + 1

    @property
    def converged(self) -> bool:
        return self.best_reason in CONVERGED
