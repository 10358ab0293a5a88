"""Fresh calls on a frozen fit: how much of its region fails, and how much passes outside it.

docs/background/surrogates.md gives the reasoning.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from centrum._methods.learning.learner import Learner
from centrum._methods.learning.verdicts import SURE
from centrum._types import Bools, Floats, Ints

CORE, INNER_BAND, OUTER_BAND, SHELL, BEYOND = range(5)
#: What an error in each stratum does to the volume.
_SIGNS = np.array([-1, -1, 1, 1, 1])
#: Errors that each stratum's variance allows for beside those that were seen. With 1, no error in m checks gives a
#: standard error of 1/m.
_UNSEEN = np.array([1.0, 0.5, 0.5, 1.0, 0.0])
#: The shell's volume, as a share of the region's.
_SHELL_SIZE = 0.5
#: Points outside are steps from points inside. Their density is measured by this many steps back.
_STEPS, _STEPS_BACK = 3000, 8


class Strata:
    """Sizes are shares of the volume of the fit's region, of which `samples` are uniform."""

    def __init__(self, learner: Learner, samples: Floats) -> None:
        self.learner, self.samples = learner, samples
        self.rng = learner.run.rng(f"checking the fit/{len(learner.calls)}")
        self.checks, self.errors = np.zeros(5), np.zeros(5)
        #: Uniform points of each stratum that have not been simulated.
        self._waiting = [samples[:0]] * 5
        self._shell_end = -SURE
        self._pools = 0
        #: Over all pools: the volume, that in which the fit expects to be wrong, and the points.
        self._totals = np.zeros((3, 5))
        self._add_pool()
        self._earlier_checks, self._earlier_errors = self._earlier_evidence()

    @property
    def sizes(self) -> Floats:
        return self._totals[0] / self._pools

    @property
    def wrong(self) -> Floats:
        """The volume in which the fit is wrong, by stratum."""
        return self.sizes * self.errors / np.maximum(self.checks, 1)

    @property
    def ratio(self) -> float:
        """Of the region's volume to the fit's."""
        return max(1 + float(_SIGNS @ self.wrong), 0.5 / (self.checks[:OUTER_BAND].sum() + 1))

    @property
    def error(self) -> float:
        """One standard error of the logarithm of `ratio`."""
        if not self.checks[:OUTER_BAND].any():
            return math.inf
        return math.sqrt(self._variances(self.checks, self.errors).sum()) / self.ratio

    def plan(self, error: float, flawless: bool = False) -> Ints:
        """The strata of the further checks that should bring `self.error` down to `error`, the most useful first."""
        expected = self._totals[1] / np.maximum(self._totals[0], 1e-300)
        rates = (self.errors + 10 * expected) / (self.checks + 10) * (not flawless)
        errors = self.errors * (not flawless)
        added = np.zeros(5)
        # Beyond the shell no error is allowed for, so a fixed number of checks looks for any.
        added[BEYOND] = max(self.learner.n + 6 - self.checks[BEYOND] - self._earlier_checks[BEYOND], 0)
        added *= self.sizes > 0
        looks = [BEYOND] * int(added[BEYOND])
        order: list[int] = []
        while len(order) < 100_000:
            now = self._variances(self.checks + added, errors + rates * added)
            if now.sum() <= (error * self.ratio) ** 2:
                break
            more = 1 + (self.checks + added) // 20
            gains = (now - self._variances(self.checks + added + more, errors + rates * (added + more))) / more
            best = int(gains.argmax())
            added[best] += more[best]
            order += [best] * int(more[best])
        middle = min(len(order), 60)
        return np.array(order[:middle] + looks + order[middle:], dtype=np.int64)

    def check(self, strata: Ints) -> int:
        """Simulate a fresh point of each of these strata, as far as the budget goes. Returns how many."""
        if any(np.sum(strata == stratum) > len(self._waiting[stratum]) for stratum in range(5)):
            self._move_samples()
            self._add_pool()
        ranks = np.array([np.sum(strata[:i] == stratum) for i, stratum in enumerate(strata)])
        is_there = ranks < np.array([len(waiting) for waiting in self._waiting])[strata]
        strata, ranks = strata[is_there], ranks[is_there]
        points = np.array([self._waiting[stratum][rank] for stratum, rank in zip(strata, ranks, strict=True)])
        self._waiting = [waiting[np.sum(strata == stratum) :] for stratum, waiting in enumerate(self._waiting)]
        if not len(points):
            return 0
        points, passed = self.learner.calls.simulate("checking the fit", points)
        # A resumed stage brings its own points.
        inside = self.learner.passes(points)
        strata = self._strata(inside, self.learner.fit.judge(points).scores)
        self.checks += np.bincount(strata, minlength=5)
        self.errors += np.bincount(strata, passed != inside, minlength=5)
        return len(points)

    def _variances(self, checks: Floats, errors: Floats) -> Floats:
        unseen = _UNSEEN.copy()
        # Where the fit is wrong in the shell, it may be so beyond.
        unseen[BEYOND] = 0.5 * (self.errors[SHELL:].sum() > 0)
        rates = (errors + self._earlier_errors + unseen) / np.maximum(checks + self._earlier_checks + 2 * unseen, 1)
        variances = np.where(checks > 0, rates * (1 - rates) / np.maximum(checks, 1), np.minimum(unseen, 0.6))
        # The sizes are estimates too.
        return self.sizes**2 * variances + 2 * self.wrong**2 / np.maximum(self._totals[2], 1)

    def _strata(self, inside: Bools, scores: Floats) -> Ints:
        outer = np.where(scores > -SURE, OUTER_BAND, np.where(scores >= self._shell_end, SHELL, BEYOND))
        return np.where(inside, np.where(scores < SURE, INNER_BAND, CORE), outer)

    def _steps(self, count: int) -> Floats:
        """Of one symmetric distribution, wherever they start."""
        clouds = self.learner.clouds
        steps = np.array([cloud.steps(count, self.rng) for cloud in clouds])
        return steps[self.rng.choice(len(clouds), count, p=self.learner.shares), np.arange(count)]

    def _move_samples(self) -> None:
        self.samples = self.samples.copy()
        for _ in range(10 + self.learner.n):
            trials = self.samples + self._steps(len(self.samples))
            accepted = self.learner.passes(trials)
            self.samples[accepted] = trials[accepted]

    def _add_pool(self) -> None:
        learner, rng = self.learner, self.rng
        inside = rng.permutation(self.samples)
        outside = inside[np.arange(_STEPS) % len(inside)] + self._steps(_STEPS)
        outside = outside[learner.allows(outside) & ~learner.passes(outside)]
        # Steps arrive at a point as densely as steps from it return. The one that led there counts as a return.
        back = np.repeat(outside, _STEPS_BACK, axis=0) + self._steps(_STEPS_BACK * len(outside))
        returns = 1 + learner.passes(back).reshape(-1, _STEPS_BACK).sum(axis=1)
        points = np.vstack([inside, outside])
        weights = np.concatenate([np.full(len(inside), 1 / len(inside)), (_STEPS_BACK + 1) / returns / _STEPS])
        is_inside = np.arange(len(points)) < len(inside)
        scores = learner.fit.judge(points).scores
        if not self._pools:
            rows = np.flatnonzero(~is_inside & (scores <= -SURE))
            rows = rows[np.argsort(-scores[rows], kind="stable")]
            self._shell_end = float(scores[rows[weights[rows].cumsum() <= _SHELL_SIZE]].min(initial=-SURE))
        strata = self._strata(is_inside, scores)
        risks = ndtr(np.where(is_inside, -scores, scores))
        self._totals += [np.bincount(strata, each, 5) for each in (weights, weights * risks, np.ones(len(points)))]
        self._pools += 1
        is_even = np.concatenate([np.ones(len(inside), dtype=bool), rng.random(len(outside)) * returns < 1])
        self._waiting = [np.vstack([old, points[is_even & (strata == i)]]) for i, old in enumerate(self._waiting)]

    def _earlier_evidence(self) -> tuple[Floats, Floats]:
        """How many checks the calls of earlier runs are worth where the fit is sure, and how many errors they show.

        Each is judged without itself. They only bound the errors that fresh checks may have missed, never the estimate.
        """
        learner, checks, errors = self.learner, np.zeros(5), np.zeros(5)
        calls, rows = learner.calls, learner.fit.rows
        is_earlier = (rows < calls.stored) & (learner.distances(calls.points[rows]) <= 1.3)
        scores, rows = learner.fit.judge_left_out().scores[is_earlier], rows[is_earlier]
        strata = self._strata(scores >= 0, scores)
        for stratum in (CORE, SHELL, BEYOND):
            own, uniform = rows[strata == stratum], self._waiting[stratum][:1000]
            if len(own) and len(uniform):
                whitened = learner.clouds[0].whitened
                nearest = cdist(whitened(uniform), whitened(calls.points[own]), "sqeuclidean").argmin(axis=1)
                # Calls that crowd together stand for little of the stratum, and count as few.
                checks[stratum] = len(uniform) ** 2 / np.sum(np.bincount(nearest) ** 2)
                errors[stratum] = checks[stratum] * np.mean(calls.passed[own] != (stratum == CORE))
        return checks, errors
