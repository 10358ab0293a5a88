"""Gaussian Adaptation to a fixed region, in rounds that lengthen until two in a row agree."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._methods.gaa.gaussian import Gaussian, default_n_c
from centrum._methods.probe import passes
from centrum._problem.specs import Specs
from centrum._run.algorithm import Algorithm
from centrum._stored import State, stored
from centrum._types import Bools, Floats

_KEPT_HITS = 2000
#: A round's average is taken over this many snapshots. Each round is longer than the last by this factor.
_LOOKS_PER_ROUND = 40
_GROWTH = 1.4
#: Two rounds agree within these squares, per dimension: of the mean's shift in standard deviations, and of ln axes.
_SAME_MEAN = 0.004
_SAME_AXES = 0.006
#: A first Gaussian without a hit shrinks by this factor in each generation, this many times at most.
_SHRINKAGE = 0.6
_MOST_SHRINKS = 40
#: Counting gives up after this many points for each hit.
_MOST_POINTS_PER_HIT = 1000


@stored("gaa.round")
@dataclass
class Round(State):
    """The Gaussian averaged over a round."""

    mean: Floats
    factor: Floats

    def agrees_with(self, other: Round) -> bool:
        n = len(self.mean)
        shift = np.linalg.solve(self.factor, other.mean - self.mean)
        logs = np.log(np.linalg.svd(np.linalg.solve(self.factor, other.factor), compute_uv=False))
        same_volume = abs(logs.sum()) < 0.1 + 0.01 * n
        return bool(shift @ shift < _SAME_MEAN * n and logs @ logs < _SAME_AXES * n and same_volume)


class GaussianStage(Algorithm):
    """Draws from a Gaussian, counts its hits, and keeps the latest. `specs` judge in place of the problem's own."""

    transient = ("specs",)

    def __init__(self, gaussian: Gaussian, rng: np.random.Generator, population: int, specs: Specs | None) -> None:
        self.gaussian = gaussian
        self.rng = rng
        self.population = population
        self.specs = specs
        self.kept = np.zeros((_KEPT_HITS, len(gaussian.mean)))
        self.points = self.hits = 0
        self.done = False

    def ask(self, limit: int) -> Floats:
        return self.gaussian.draw(self.rng, min(self.population, limit))

    def tell(self, points: Floats, outcome: Outcome) -> None:
        passed = passes(outcome, self.specs)
        hits = points[passed]
        self.kept[np.arange(self.hits, self.hits + len(hits)) % _KEPT_HITS] = hits
        self.points = self.points + len(points)
        self.hits = self.hits + len(hits)
        self._learn(points, passed)

    @property
    def samples(self) -> Floats:
        return self.kept[: self.hits].copy()

    def _learn(self, points: Floats, passed: Bools) -> None:
        raise NotImplementedError


@stored("gaa.hit_count")
class HitCount(GaussianStage):
    """The hit probability of a Gaussian that stays as it is."""

    wanted: float = math.inf

    def _learn(self, points: Floats, passed: Bools) -> None:
        self.done = self.points >= min(self.wanted, _MOST_POINTS_PER_HIT * (self.hits + 1))


@stored("gaa.region_adaptation")
class RegionAdaptation(GaussianStage):
    """Learning slows as the rounds lengthen, from the optimiser's rates towards N_m = 10n and N_C = 10n².

    With `spend` it goes on after two rounds have agreed. It has `escaped` if it has grown beyond `horizon`.
    """

    def begin(self, hit_probability: float, horizon: Floats, spend: bool) -> RegionAdaptation:
        n = len(self.gaussian.mean)
        self.target = hit_probability
        self.horizon = horizon
        self.spend = spend
        self.settled = self.escaped = self.scaled = False
        self.last: Round | None = None
        self.length = (100 + 4 * default_n_c(n)) / min(hit_probability, 1 - hit_probability)
        self.rounds = 0
        self._open_round()
        return self

    @property
    def estimate(self) -> Round:
        """An average would lag behind a Gaussian that is still on its way, so it spans no more than a round."""
        if self.looks >= _LOOKS_PER_ROUND / 2 or (self.last is None and self.looks):
            return self._average()
        return self.last or Round(self.gaussian.mean.copy(), self.gaussian.factor)

    def _learn(self, points: Floats, passed: Bools) -> None:
        if not self.scaled:
            self._search_scale(passed)
            return
        self.gaussian.adapt(points, passed)
        if self.points - self.opened >= (self.looks + 1) * self.length / _LOOKS_PER_ROUND:
            self._look()
        if self.points - self.opened >= self.length and not self.escaped:
            closed = self._average()
            self.settled = self.last is not None and closed.agrees_with(self.last)
            self.last = closed
            self.length *= _GROWTH
            self.rounds += 1
            self._open_round()
        self.done = self.escaped or (self.settled and not self.spend)

    def _search_scale(self, passed: Bools) -> None:
        """The step size moves by 1/N_C per point, which is too slow for a start that is far too wide."""
        self.scaled = bool(passed.any()) or self.points >= _MOST_SHRINKS * self.population
        if not self.scaled:
            self.gaussian.factor = _SHRINKAGE * self.gaussian.factor
        self._open_round()

    def _open_round(self) -> None:
        n = len(self.gaussian.mean)
        slowing = max(1.0, _GROWTH ** (self.rounds - 2))
        n_c = default_n_c(n) + 3
        self.gaussian.tune(self.target, min(slowing, 10) * math.e * n, min(slowing * n_c, max(10 * n * n, 100)))
        self.opened = self.points
        self.looks = 0
        self.reference = self.gaussian.factor
        self.mean_sum = np.zeros(n)
        self.shape_sum = np.zeros((n, n))
        self.log_radius_sum = 0.0

    def _look(self) -> None:
        factor = self.gaussian.factor
        self.escaped = not (np.abs(factor).max(axis=1) < self.horizon).all()
        relative = np.linalg.solve(self.reference, factor)
        relative /= math.exp(np.log(np.diag(relative)).mean())
        self.shape_sum += relative @ relative.T
        self.mean_sum += self.gaussian.mean
        self.log_radius_sum += self.gaussian.log_radius
        self.looks += 1

    def _average(self) -> Round:
        shape = self.shape_sum + 1e-13 * np.diag(np.diag(self.shape_sum))
        factor = self.reference @ np.linalg.cholesky(shape)
        rescale = self.log_radius_sum / self.looks - np.log(np.diag(factor)).mean()
        return Round(self.mean_sum / self.looks, factor * math.exp(rescale))
