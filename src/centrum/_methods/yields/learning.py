"""Fitting the parts of one design, with calls where the fit's verdict is in doubt."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from centrum._geometry.confidence import Z95
from centrum._methods.rare.mixture import Mixture, cover_failures
from centrum._methods.rare.regions import FARTHEST, RELEVANT, USUAL_DISTANCE, inflated
from centrum._methods.rare.subspace import Subspace
from centrum._methods.yields.calls import Calls, Factory
from centrum._methods.yields.fit import Columns, MarginFit, PartCoordinates
from centrum._methods.yields.loss import COARSEST, Precision
from centrum._methods.yields.strata import UNSEEN, Pool, Strata
from centrum._types import Floats

#: Points per step of the search on the fit, and in the pools while learning.
_SEARCH_POINTS, _LEARNING_POOL = 1200, 8000
#: The last pool is so large that its own error adds a sixteenth to the interval, within these limits.
_POOL_EXCESS, _SMALLEST_POOL, _LARGEST_POOL = 8.0, 16_000, 8_000_000
#: The shares of a weighted pool that are plain parts and scouts.
_PLAIN_SHARE, _SCOUT_SHARE = 0.1, 0.15
#: Up to this many calls are spent to bound the loss without trusting the fit anywhere.
_AFFORDABLE = 400
#: A part of the pool that holds this share of the loss becomes a centre itself, with this share of the next pool.
_HEAVY, _REPAIR_SHARE, _MOST_REPAIRS = 0.02, 0.2, 3
#: The search for failures takes the fit's standard deviations times this, to reach what it only suspects.
_CAUTION = 1.3
_CANDIDATES = 200
#: Learning ends when the check would take no more than this many times the calls that a perfect fit needs.
_GOOD_ENOUGH = 1.25
#: It also ends when so many rounds have saved fewer calls than they took, or less than this share.
_PATIENCE, _LEAST_PROGRESS = 4, 0.25
#: The kernel is tuned again when the calls have grown by this factor.
_RETUNING = 1.2
#: Learning ends at this many calls. A fit that needs more is too slow, and seldom worth them.
MOST_FITTED = 700
_MOST_SCOUTING_ROUNDS, _SCOUT_SIGMAS = 5, 1.4


class Learner:
    """*Points* are standard normals: those of the inputs, or with `subspace` its coordinates."""

    def __init__(
        self, factory: Factory, columns: Columns, precision: Precision, is_rare: bool, subspace: Subspace | None = None
    ) -> None:
        """With `is_rare` the pool is weighted, and reaches any depth."""
        self.factory, self.columns, self.precision = factory, columns, precision
        self.is_rare, self.subspace = is_rare, subspace
        self.dimension = subspace.dimension if subspace else factory.variation.dimension
        #: The latest first. Calls at other designs have NaN for their points.
        self.calls, self.points = Calls.none(), np.empty((0, self.dimension))
        #: Whether the check will take hardly more calls than with a perfect fit.
        self.is_good = False
        #: Points at which the model had no answer, and that the fit took for passing.
        self.unanswered = np.empty((0, self.dimension))
        #: Where the fit expects failures. None if it sees none.
        self.failures: Mixture | None = None
        self.distance = USUAL_DISTANCE
        self.fit: MarginFit
        self._coordinates = PartCoordinates(factory.run.problem)
        self._rng = factory.rng("learning")
        self._seed = int(factory.rng("pool").integers(2**63))
        self._tuned_on = 0
        self._scouted = 0.0
        self._scouting_rounds = 0

    @property
    def reach(self) -> float:
        """The radius of the scouts. A flat limit as near as the nearest cuts about a twelfth off that sphere."""
        distance = max(self.distance, 1)
        return max(distance + RELEVANT, distance * math.sqrt(self.dimension) / _SCOUT_SIGMAS)

    def normals(self, points: Floats) -> Floats:
        return self.subspace.expand(points, self._rng) if self.subspace else points

    def inputs(self, points: Floats) -> Floats:
        """Those of the fit."""
        if self.subspace:
            return self.subspace.features(points)
        return self._coordinates(self.factory.variation.at(self.factory.nominal, points))

    def scores(self, points: Floats) -> Floats:
        return self.fit.scores(self.inputs(points))

    def add(self, calls: Calls, points: Floats) -> None:
        if not len(calls):
            return
        self.calls, self.points = calls + self.calls, np.vstack([points, self.points])
        fitted = self.calls[:MOST_FITTED]
        inputs = self.inputs(self.points[:MOST_FITTED]) if self.subspace else self._coordinates(fitted.parts)
        retune = len(self.calls) >= _RETUNING * self._tuned_on
        self.fit = MarginFit(self.columns, inputs, fitted, self.fit if self._tuned_on else None, retune)
        self._tuned_on = len(self.calls) if retune else self._tuned_on

    def learn(self, end: float, rounds: float = math.inf) -> None:
        """Until the check is cheap, learning no longer pays, or the run has come to `end` calls."""
        run, spent, needs = self.factory.run, [], []
        while (room := min(int(end - run.n_evals), MOST_FITTED - len(self.calls))) > 0:
            strata = self.stratify(_LEARNING_POOL)
            if self.is_rare and self._scout(room):
                continue
            if self.is_rare and self.failures is None:
                self.is_good = True
                return
            aim = self.aim(strata.pool.loss)
            spent.append(run.n_evals)
            needs.append(strata.calls_for(aim))
            self.is_good = needs[-1] <= _GOOD_ENOUGH * strata.calls_for(aim, is_perfect=True)
            # The predicted failures of a rare loss are tried at least once.
            if (self.is_good and len(needs) > self.is_rare) or len(needs) > rounds:
                return
            if len(needs) > _PATIENCE:
                saved = min(needs[:-_PATIENCE]) - min(needs[-_PATIENCE:])
                if saved < max(spent[-1] - spent[-1 - _PATIENCE], _LEAST_PROGRESS * min(needs)):
                    return
            size = max(self.dimension + 4, len(self.calls) / 6)
            if not self._simulate(self._doubtful(strata.pool, min(self.factory.whole_batches(size), room))):
                return

    def aim(self, loss: float) -> float:
        """`atol=0` spends the budget, and shares it out as for the half-width that a perfect fit would then reach."""
        return self.precision.aim(loss) or UNSEEN / max(self.factory.run.budget, 1 / COARSEST)

    def stratify(self, count: float) -> Strata:
        mixture, scouting = Mixture.normal(self.dimension), None
        if self.is_rare:
            self.failures = cover_failures(self._sample_fit, self.dimension, self._rng)
        if self.failures is not None:
            spread = max(self.reach / math.sqrt(self.dimension + 1), 1.0)
            mixture = self.failures.mixed_with(mixture, _PLAIN_SHARE)
            mixture = mixture.mixed_with(Mixture.normal(self.dimension, spread), _SCOUT_SHARE)
        pool = Pool(mixture, self.scores, count, self._seed)
        for _ in range(_MOST_REPAIRS if self.failures is not None else 0):
            heavy = pool.weights * ndtr(-pool.scores)
            if heavy.max() <= _HEAVY * pool.loss or self.failures is None:
                break
            # The search has lost a region, and only the broad components reach it.
            lost = Mixture.around(pool.points(np.argsort(-heavy)[: min(np.sum(heavy > _HEAVY * pool.loss), 4)]))
            self.failures = self.failures.mixed_with(lost, _REPAIR_SHARE)
            pool = Pool(pool.mixture.mixed_with(lost, _REPAIR_SHARE), self.scores, count, self._seed)
        if self.failures is not None:
            self.distance = float(-ndtri(min(pool.loss, 0.5)))
            if _AFFORDABLE * self.precision.aim(pool.loss) < UNSEEN / 2:
                scouting = spread
        if self.is_rare and (self.failures is None or self.distance > FARTHEST):
            self.failures, self.distance = None, FARTHEST
        return Strata(pool, scouting)

    def final_strata(self) -> Strata:
        trial = self.stratify(_LEARNING_POOL)
        variance = _LEARNING_POOL * np.var(trial.pool.weights * ndtr(-trial.pool.scores)) * len(trial.pool.scores)
        count = _POOL_EXCESS * variance * (Z95 / max(self.aim(trial.pool.loss), 1e-150)) ** 2
        pool = Pool(trial.pool.mixture, self.scores, min(max(count, _SMALLEST_POOL), _LARGEST_POOL), self._seed + 1)
        return Strata(pool, trial.scouting)

    def _sample_fit(self, mixture: Mixture) -> tuple[Floats, Floats]:
        points = mixture.draw(self._rng, _SEARCH_POINTS)
        logs = log_ndtr(-self.scores(points).min(axis=1) / _CAUTION)
        return points, np.where(logs > log_ndtr(-FARTHEST), logs, -np.inf)

    def _scout(self, room: int) -> bool:
        """Try parts in all directions, a little beyond the failures known. Returns False if that has been done."""
        # A few plain parts show a limit far out only vaguely, so the first scouts stay nearer.
        if not self._scouting_rounds:
            self.distance = min(self.distance, USUAL_DISTANCE)
        if self.distance < self._scouted + 1 or self._scouting_rounds == _MOST_SCOUTING_ROUNDS:
            return False
        self._scouting_rounds += 1
        count = min(self.factory.whole_batches(8 + 4 * self.dimension), room)
        directions = _spread_out(self._rng.standard_normal((8 * count, self.dimension)), count)
        points = inflated(directions * self._rng.uniform(0.9, 1.05, (count, 1)), self.reach, self.distance)
        self._scouted = self.distance
        return self._simulate(points, "looking for failures")

    def _simulate(self, points: Floats, label: str = "learning the model") -> bool:
        calls, points = self.factory.simulate(label, self.normals(points), points)
        if len(calls):
            self.add(calls, points)
            self.note_unanswered(calls, points)
        return bool(len(calls))

    def note_unanswered(self, calls: Calls, points: Floats) -> None:
        if calls.failed.any():
            silent = points[calls.failed]
            self.unanswered = np.vstack([self.unanswered, silent[self.scores(silent).min(axis=1) > 0]])

    def _doubtful(self, pool: Pool, count: int) -> Floats:
        """Mostly where the verdict is in doubt. Some lie among the predicted failures, which may be none."""
        error_chances, failures = pool.weights * pool.error_chances, pool.weights * (pool.scores < 0)
        odds = error_chances / max(error_chances.sum(), 1e-300) + 0.3 * failures / max(failures.sum(), 1e-300) + 1e-300
        # The least exponential waiting times are a draw without replacement.
        waits = self._rng.exponential(size=len(odds)) / odds
        indices = np.argsort(waits)[: max(_CANDIDATES, 2 * count)]
        points = pool.points(indices)
        inputs = self.inputs(points)
        margins, errors = self.fit.margins_and_errors(inputs)
        nearest = self.columns.columns[(margins / errors).argmin(axis=1)]
        worth = np.sqrt(odds[indices] / pool.weights[indices].clip(1e-300)) * np.exp(-pool.radii[indices] / 2)
        return points[self.fit.surrogate.most_informative(inputs[:, self.fit.varies], worth, count, nearest)]


def _spread_out(directions: Floats, count: int) -> Floats:
    """Unit vectors, each as far as can be from those before it."""
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    chosen, nearest = [0], np.full(len(directions), -1.0)
    for _ in range(count - 1):
        nearest = np.maximum(nearest, directions @ directions[chosen[-1]])
        nearest[chosen] = np.inf
        chosen.append(int(nearest.argmin()))
    return directions[chosen]
