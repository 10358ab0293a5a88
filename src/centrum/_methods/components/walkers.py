"""Many descents of the specs' violation at once, to find the components of a region from different sides."""

from __future__ import annotations

import math

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._methods.start.violation import Violation
from centrum._run.algorithm import Algorithm
from centrum._stored import stored
from centrum._types import Floats

#: In radians, in turn. Long steps look past local minima; short ones stay in the basin of a small component.
_FIRST_STEPS = (0.7, 0.3, 0.1)
_LONGEST_STEP = 1.5
#: A walker stops if a third of its usual calls have not brought its violation below this share.
_LEAST_PROGRESS = 0.9


def in_box(angles: Floats, box: Floats) -> Floats:
    """Every angle lies within the bounds, and those near a face, which arms often hug, are spread out."""
    return np.minimum(box[0] + (box[1] - box[0]) * (1 + np.sin(angles)) / 2, box[1])


def usual_calls(n: int) -> int:
    """Of one walker on a hard problem."""
    return 50 * n * n + 200


@stored("components.walkers")
class Walkers(Algorithm):
    """One small evolution strategy per start, until it passes or stalls.

    The update is matrix adaptation (Beyer and Sendhoff 2017) with negative weights for the worse half. Unlike CMA-ES
    it needs no decomposition, so all walkers move in a few array operations.
    """

    transient = ("score", "weights", "wants_measurements")

    def __init__(self, starts: Floats, box: Floats, score: Violation, rng: np.random.Generator) -> None:
        count, n = starts.shape
        self.box = box
        self.score = score
        self.wants_measurements = score.wants_measurements
        self.rng = rng
        self.angles = np.arcsin((2 * (starts - box[0]) / (box[1] - box[0]) - 1).clip(-1, 1))
        self.factors = np.resize(_FIRST_STEPS, count)[:, None, None] * np.eye(n)
        self.paths = np.zeros((count, n))
        self.normals = np.zeros((0, 0, n))
        self.best = np.full(count, np.inf)
        self.earlier_best = np.full(count, np.inf)
        self.walking = np.arange(count)
        self.arrivals = np.zeros((0, n))
        self.generations = 0
        population = 2 * (2 + int(1.5 * math.log(n)))
        ranks = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
        self.weights = np.where(ranks > 0, ranks / ranks[ranks > 0].sum(), -ranks / ranks[ranks < 0].sum())

    def ask(self, limit: int) -> Floats:
        population = len(self.weights)
        n = self.angles.shape[1]
        rows = self.walking[: limit // population]
        self.normals = self.rng.standard_normal((len(rows), population, n))
        return in_box(self.angles[rows, None] + self.normals @ self.factors[rows], self.box).reshape(-1, n)

    def tell(self, points: Floats, outcome: Outcome) -> None:
        assert outcome.values is not None
        count, population, n = self.normals.shape
        rows = self.walking[:count]
        scores = self.score(outcome.values, outcome.measurements).reshape(count, population)
        self._learn(rows, np.take_along_axis(self.normals, scores.argsort(axis=1, kind="stable")[:, :, None], axis=1))
        passed = outcome.passed.reshape(count, population)
        first_hits = (passed.cumsum(axis=1) == 1) & passed
        self.arrivals = np.vstack([self.arrivals, points[first_hits.ravel()]])
        self.best[rows] = np.minimum(self.best[rows], scores.min(axis=1))
        going = self.best > 0
        self.generations += 1
        if self.generations % (usual_calls(n) // (3 * population)) == 0:
            going &= self.best < _LEAST_PROGRESS * self.earlier_best
            self.earlier_best = self.best.copy()
        self.walking = self.walking[going[self.walking]]
        self.done = not len(self.walking)

    def _learn(self, rows: np.ndarray, ranked: Floats) -> None:
        """`ranked` holds each walker's normal draws, the best first."""
        n = ranked.shape[2]
        better = self.weights.clip(0)
        # μ_eff, c_σ, c_1 and c_μ of CMA-ES.
        effective = 1 / (better @ better)
        fade = (effective + 2) / (n + effective + 5)
        rank_one = 2 / ((n + 1.3) ** 2 + effective)
        rank_mu = 2 * (effective - 1.75 + 1 / effective) / (n + 2) ** 2
        shift = better @ ranked
        self.angles[rows] += (shift[:, None] @ self.factors[rows])[:, 0]
        paths = self.paths[rows] = (1 - fade) * self.paths[rows] + math.sqrt(effective * fade * (2 - fade)) * shift
        # A bad draw counts by its direction alone, which keeps the factor of full rank.
        weights = np.where(self.weights > 0, self.weights, self.weights * n / (ranked**2).sum(axis=2))
        change = rank_one * (paths[:, :, None] * paths[:, None] - np.eye(n))
        change += rank_mu * (ranked * weights[:, :, None]).transpose(0, 2, 1) @ ranked
        factors = (np.eye(n) + change / 2) @ self.factors[rows]
        # The step grows if the path is longer than that of random steps, by a factor of 2 at most.
        growth = np.exp(np.minimum(0.35 * fade * ((paths**2).mean(axis=1) - 1), 0.7))
        growth = np.minimum(growth, _LONGEST_STEP / np.abs(factors).max(axis=(1, 2)))
        self.factors[rows] = factors * growth[:, None, None]
