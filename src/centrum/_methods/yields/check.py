"""Checking a fit: batches of model calls in its strata, until the loss is known well enough."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from centrum._methods.rare.regions import FARTHEST, inflated
from centrum._methods.yields.calls import Calls
from centrum._methods.yields.learning import Learner
from centrum._methods.yields.loss import LossEstimate
from centrum._methods.yields.strata import REST, UNSEEN
from centrum._types import Floats

#: A batch has at least this many calls, and adds at most this share to those made.
_SMALLEST_BATCH, _GROWTH = 10, 0.5
_FIRST_BATCH = 60
#: A check is given up for more learning if the fit is wrong more often than it expected, by this many standard
#: deviations, and it would need this many times the calls made so far.
_MISLED, _TOO_DEAR = 2.0, 2.5
#: A fit is poor if its check takes this many times the calls of a perfect one. It is then given up, unless it still
#: needs less than this share of the calls of a method without a fit.
_POOR, _WORTH_KEEPING = 2.0, 0.6
#: It is kept all the same if the calls made are more than this share of those left, as they would be lost.
_MOST_WASTED = 0.2
#: Where the fit sees no failure at all, this many parts are tried at this spread.
_LAST_SCOUTS, _LAST_SPREAD = 120, 3.0


class Check:
    def __init__(self, learner: Learner) -> None:
        self.learner, self.factory = learner, learner.factory
        self.strata = learner.final_strata()
        self.calls = Calls.none()
        #: A row per call: its place in the pool, its stratum, its relative weight, and its point.
        self._notes = np.empty((0, 3 + learner.dimension))
        self._rng = self.factory.rng(f"checking/{learner.fit.count}")
        self._sees_no_failure = learner.is_rare and learner.failures is None
        #: Whether there is an estimate; and if not, whether more learning would be of no use.
        self.is_finished = self.is_hopeless = False

    @property
    def points(self) -> Floats:
        return self._notes[:, 3:]

    @property
    def wrong(self) -> int:
        return int(np.sum(self.calls.passed == self.strata.fails[self._labels]))

    @property
    def _labels(self) -> np.ndarray:
        return self._notes[:, 1].astype(int)

    @property
    def weights(self) -> Floats:
        """The share of all parts that each call stands for."""
        return (
            np.zeros(len(self.calls)) if self._sees_no_failure else self.strata.weights(self._labels, self._notes[:, 2])
        )

    def run(self, rival_calls: Callable[[float, float], float], may_retry: bool) -> None:
        """`rival_calls` says what a loss and an aim would take without a fit."""
        if self._sees_no_failure:
            self._confirm_no_failure()
            return
        run, strata, learner = self.factory.run, self.strata, self.learner
        while True:
            loss = strata.loss if len(self.calls) else strata.pool.loss
            aim, made = learner.aim(loss or strata.pool.loss), len(self.calls)
            needed = strata.calls_for(aim)
            if run.remaining < 1 or (strata.is_sampled and self._is_precise(aim)):
                break
            if run.remaining > 2 * max(made, _FIRST_BATCH):
                is_poor = needed > _POOR * strata.calls_for(aim, is_perfect=True)
                is_dear = (
                    is_poor
                    and 0 < made < _MOST_WASTED * run.remaining
                    and needed - made > _WORTH_KEEPING * rival_calls(loss, aim)
                )
                is_misled = (
                    is_poor and strata.excess_errors > _MISLED and needed > _TOO_DEAR * (learner.fit.count + made)
                )
                if self._is_surprised() or is_dear or (is_misled and may_retry):
                    self.is_hopeless = not may_retry or (is_dear and not (learner.is_rare and is_misled))
                    return
            size = min(max(needed - made, _SMALLEST_BATCH), max(_GROWTH * made, _FIRST_BATCH))
            if not self._simulate(min(self.factory.whole_batches(size), run.remaining), aim, needed - made):
                break
        self.is_finished = bool(len(self.calls))
        self.is_hopeless = not self.is_finished

    def estimate(self) -> LossEstimate:
        strata, calls, weights, specs = self.strata, self.calls, self.weights, self.learner.columns.specs
        if self._sees_no_failure:
            # A failure region that reaches outwards from β sigmas holds a share Φ(-β / spread) of the scouts.
            limit = float(ndtr(_LAST_SPREAD * ndtri(min(UNSEEN / len(calls), 0.5))))
            return LossEstimate(0.0, (0.0, limit), "weighted", len(calls), np.zeros(len(specs.names)), 0.0)
        predicted = self.learner.scores(self.points) < 0
        missed = strata.pool.missed + weights @ (~specs.met(calls.values) * 1.0 - predicted)
        loss, inner = strata.loss, self._labels < REST
        return LossEstimate(
            loss=loss,
            interval=strata.interval,
            sampling="stratified",
            count=len(calls),
            missed=missed.clip(0, loss) if len(missed) > 1 else np.array([loss]),
            unanswered=min(float(weights @ calls.failed), loss),
            calls_left=max(strata.calls_for(self.learner.aim(loss or strata.pool.loss)) - len(calls), 0),
            tails=(calls.values[inner], weights[inner]),
        )

    def plain(self) -> Calls:
        """Each stratum of a plain pool is taken in the order of the draws, so the calls hold its first draws whole."""
        if not self.strata.pool.is_plain or self._sees_no_failure:
            return Calls.none()
        order = np.argsort(self._notes[:, 0], kind="stable")
        return self.calls[order[self._notes[order, 0] == np.arange(len(order))]]

    def _is_precise(self, aim: float) -> bool:
        if self.learner.precision == (0, None):
            return False
        low, high = self.strata.interval
        # Where the pool's own error is too large for the aim, more calls do not help.
        return high - low <= 2 * aim or self.strata.half_width_of_calls < aim / 2

    def _is_surprised(self) -> bool:
        """Whether a scout has failed where the fit was sure, and near enough for a whole region to have been missed."""
        if not self.strata.scouting:
            return False
        is_near = np.linalg.norm(self.points, axis=1) < self.learner.reach
        is_answered = ~self.calls.failed
        heavy = self.weights > self.learner.aim(self.strata.pool.loss) / 10
        return bool(((self._labels == REST) & ~self.calls.passed & is_answered & (is_near | heavy)).any())

    def _simulate(self, count: int, aim: float, calls_left: float) -> bool:
        indices, labels, relative = self.strata.choose(count, aim, self._rng)
        points = self.strata.pool.points(indices)
        notes = np.column_stack([indices, labels, relative, points])
        calls, notes = self.factory.simulate("estimating the yield", self.learner.normals(points), notes, calls_left)
        self.strata.record(notes[:, 1].astype(int), notes[:, 2], calls.passed)
        self.calls += calls
        self._notes = np.vstack([self._notes, notes])
        return bool(len(calls))

    def _confirm_no_failure(self) -> None:
        count = self.factory.whole_batches(_LAST_SCOUTS)
        points = inflated(self._rng.standard_normal((count, self.learner.dimension)), _LAST_SPREAD, FARTHEST)
        notes = np.column_stack([np.zeros(count), np.full(count, REST), np.zeros(count), points])
        self.calls, self._notes = self.factory.simulate("estimating the yield", self.learner.normals(points), notes)
        self.is_finished = bool(len(self.calls) and self.calls.passed.all())
        self.is_hopeless = not len(self.calls)
