"""The loss of one design with the help of a surrogate: learn, check, and learn again if the check is surprised."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from centrum._methods.rare.mixture import Mixture
from centrum._methods.rare.regions import FARTHEST, RELEVANT, RegionSearch, nearest_failing
from centrum._methods.rare.subspace import Subspace
from centrum._methods.yields import count
from centrum._methods.yields.calls import Calls, Factory
from centrum._methods.yields.causes import critical_columns, nearest_on_limit, simulate_worst_cases, variance_shares
from centrum._methods.yields.check import Check
from centrum._methods.yields.fit import Columns
from centrum._methods.yields.learning import Learner
from centrum._methods.yields.loss import COARSEST, LossEstimate, Precision
from centrum._methods.yields.strata import UNSEEN
from centrum._methods.yields.weighted import search_calls
from centrum._types import Bools, Floats

#: With more inputs, a rare loss is fitted in the subspace of its failure regions.
_MOST_FOR_WHOLE_FIT = 12
#: With more, fitting takes longer than the calls that it saves.
_MOST_INPUTS = 300
#: Plain parts that open a run with many inputs. If this many of them fail, the loss is not rare.
_OPENING, _COMMON_FAILURES = 60, 3
_MOST_ATTEMPTS = 3
#: The shares of the calls left that learning, and the worst cases, may take.
_LEARNING_SHARE, _WORST_CASE_SHARE = 0.5, 0.15
#: Worst cases are simulated for this many specs at most, the nearest.
_MOST_WORST_CASES = 12
_CANDIDATES, _SHARE_PARTS = 400, 3000
#: Points without an answer are traced back towards the nominal part: so many at once, and until so many have led
#: to regions too far out to matter.
_MOST_TRACED, _MOST_FALSE_TRACES = 8, 2
#: A point belongs to a traced region if it lies this share of the region's distance out in its direction.
_SAME_REGION = 0.85
#: For planning: the calls of a rare loss, and the factor by which a check takes more than bounding unseen errors does.
_RARE_CALLS, _RARE_CALLS_PER_INPUT, _SPARE = 300, 10, 1.5
_SILENT = "it cannot tell where the model gives no answer"
#: Rounds in which a smooth measurement is learnt.
_ROUNDS_BEFORE_REGIONS = 5
#: Calls that importance sampling takes for a half-width as large as the loss: 1.96² times a relative variance of 12.
_WEIGHTED_CALLS = 45


def opening_calls(dimension: int) -> int:
    """Plain parts enough for a first fit."""
    return math.ceil(min(20 + 3 * dimension, 40 + 1.3 * dimension))


def guided_calls(dimension: int, precision: Precision) -> int:
    """About what an estimate takes at a high yield, with a good fit that has calls nearby to start from."""
    if precision.rtol:
        return _RARE_CALLS + _RARE_CALLS_PER_INPUT * dimension
    return math.ceil(opening_calls(dimension) / 2 + _SPARE * UNSEEN / 2 / (precision.atol or COARSEST))


class GuidedEstimate:
    """`estimate` returns None if the fit is given up. `abandoned` then says why."""

    def __init__(self, factory: Factory, precision: Precision, known: Calls) -> None:
        """`known` are earlier calls nearby, from which the fit may learn."""
        self.factory, self.precision, self.known = factory, precision, known
        self.run, self.dimension = factory.run, factory.variation.dimension
        #: Plain parts, and their normals.
        self.plain, self.normals = Calls.none(), np.empty((0, self.dimension))
        self.nominal = Calls.none()
        self.learner: Learner | None = None
        self.regions: RegionSearch | None = None
        self.check: Check | None = None
        self.worst_cases: dict[str, dict[str, Any]] = {}
        #: Normals near which parts are known to fail.
        self.landmarks = np.empty((0, self.dimension))
        self.abandoned = ""
        self.checked = self.wrong = 0
        self._rng = factory.rng("guiding")
        self._traced: list[Floats] = []
        self._false_traces = 0

    @property
    def record(self) -> dict[str, Any]:
        fitted = self.learner.fit.count if self.learner else 0
        return {"fitted": fitted, "checked": self.checked, "wrong": self.wrong, "abandoned": self.abandoned}

    def estimate(self) -> LossEstimate | None:
        if (learner := self._open()) is None:
            return None
        if learner.is_rare and self.regions is None and self.dimension > 1:
            learner.learn(self._learning_end(), _ROUNDS_BEFORE_REGIONS)
            learner = learner if learner.is_good else self._with_regions(learner)
        self.learner = learner
        for attempt in range(_MOST_ATTEMPTS):
            if attempt or not learner.is_good:
                learner.learn(self._learning_end())
            if not attempt:
                self._find_worst_cases(learner.columns)
            if self._has_silent_region(learner):
                return None
            self.check = check = Check(learner)
            check.run(self._rival_calls, may_retry=attempt + 1 < _MOST_ATTEMPTS)
            self.checked += len(check.calls)
            self.wrong += check.wrong
            learner.note_unanswered(check.calls, check.points)
            if self._has_silent_region(learner):
                return None
            if check.is_finished:
                return check.estimate()
            if check.is_hopeless:
                break
            learner.add(check.calls, check.points)
        is_silent = not learner.is_rare and check.calls.failed.sum() > check.wrong / 2
        self.abandoned = _SILENT if is_silent else "it fits these measurements too poorly to save calls"
        return None

    @property
    def knows_all_failures(self) -> bool:
        """Whether the fit was given up only for a region without answers, which has been traced."""
        return self.abandoned == _SILENT and len(self.landmarks) > 0

    def all_plain(self) -> Calls:
        return self.plain + self.check.plain() if self.check else self.plain

    def failures(self) -> Mixture | None:
        """Where parts are known or predicted to fail, for importance sampling."""
        known = Mixture.around(self.landmarks) if len(self.landmarks) else None
        if self.learner is None or (fitted := self.learner.failures) is None:
            return known
        if subspace := self.learner.subspace:
            fitted = dataclasses.replace(fitted, centers=subspace.in_span(fitted.centers))
        return fitted.mixed_with(known, 0.5) if known else fitted

    def contributions(self) -> list[Floats | None]:
        """Per spec, each input's share of the variance, by the fit."""
        assert self.learner is not None
        learner, fit = self.learner, self.learner.fit
        normals = self._rng.standard_normal((max(_SHARE_PARTS, 20 * self.dimension), self.dimension))
        points = learner.subspace.reduce(normals) if learner.subspace else normals
        means, errors = fit.surrogate.predict(learner.inputs(points)[:, fit.varies])
        shares: list[Floats | None] = []
        for column in critical_columns(learner.columns, means):
            values, noise = (
                (np.zeros(0), 0.0) if column is None else (means[:, column], np.mean(errors[:, column] ** 2))
            )
            limits = np.flatnonzero(learner.columns.columns == column)
            if self.regions is not None and self.regions.nominal and len(limits) and noise > values.var():
                # The subspace leaves out the inputs of a spec that is far from failing.
                values, noise = normals @ self.regions.nominal[limits[0]].slope, 0.0
            shares.append(variance_shares(normals[: len(values)], values, float(noise)))
        return shares

    def _open(self) -> Learner | None:
        specs, precision = self.run.specs, self.precision
        assert specs is not None
        is_rare = bool(precision.rtol)
        is_wide = is_rare and self.dimension > _MOST_FOR_WHOLE_FIT
        if self.dimension > _MOST_INPUTS and not is_wide:
            self._give_up(f"it takes at most {_MOST_INPUTS} inputs")
            return None
        self._draw_plain(_OPENING if is_wide else opening_calls(self.dimension) / (2 if len(self.known) else 1))
        if is_wide and np.sum(~self.plain.passed) >= _COMMON_FAILURES:
            is_rare = is_wide = False
            if self.dimension > _MOST_INPUTS:
                self._give_up(f"it takes at most {_MOST_INPUTS} inputs")
                return None
            self._draw_plain(opening_calls(self.dimension) - len(self.plain))
        if np.sum(~self.plain.failed) <= len(self.plain) / 2:
            self._give_up("the model gives no answer for most parts")
            return None
        self.nominal = self.factory.simulate("simulating the nominal design", np.zeros((1, self.dimension)))[0]
        columns = Columns(specs, self.plain + self.nominal)
        if not len(columns.columns):
            self._give_up("no spec has a limit")
            return None
        if not is_wide:
            learner = Learner(self.factory, columns, precision, is_rare)
            elsewhere = np.full((len(self.known), self.dimension), np.nan)
            points = np.vstack([self.normals, np.zeros((len(self.nominal), self.dimension)), elsewhere])
            learner.add(self.plain + self.nominal + self.known, points)
        elif (subspace := self._find_subspace(columns)) is None:
            self._give_up("the measurements have no slope at the nominal design, or the budget is too small")
            return None
        elif self.abandoned:
            self._find_worst_cases(columns)
            return None
        else:
            learner = self._learner_in(subspace, columns, self.plain, self.normals)
        if not learner.fit.surrogate.processes and is_rare:
            self._give_up("the measurements are the same for all parts that it has seen")
            return None
        return learner

    def _learning_end(self) -> float:
        return self.run.n_evals + _LEARNING_SHARE * self.run.remaining

    def _learner_in(self, subspace: Subspace, columns: Columns, calls: Calls, normals: Floats) -> Learner:
        assert self.regions is not None
        learner = Learner(self.factory, columns, self.precision, True, subspace)
        learner.add(calls, subspace.reduce(normals))
        learner.distance = min(self.regions.distance, learner.distance)
        return learner

    def _with_regions(self, learner: Learner) -> Learner:
        """A fit that learns slowly may face a worst-of-many, whose branches are better found one by one."""
        subspace = self._find_subspace(learner.columns)
        if subspace is None or not subspace.has_branches:
            return learner
        own = ~np.isnan(learner.points[:, 0])
        branched = self._learner_in(subspace, learner.columns, learner.calls[own], learner.points[own])
        branched.unanswered = learner.unanswered
        return branched

    def _give_up(self, why: str) -> None:
        self.abandoned = why

    def _draw_plain(self, count: float) -> None:
        normals = self._rng.standard_normal((self.factory.whole_batches(max(count, 0)), self.dimension))
        calls, normals = self.factory.simulate("simulating first parts", normals)
        self.plain += calls
        self.normals = np.vstack([self.normals, normals])

    def _find_subspace(self, columns: Columns) -> Subspace | None:
        end = self.run.n_evals + 0.8 * self.run.remaining

        def margins(normals: Floats) -> Floats | None:
            if self.run.n_evals + len(normals) > end:
                return None
            return columns.margins(columns.of(self.factory.simulate("looking for failures", normals)[0]))

        self.regions = regions = RegionSearch(margins, self.dimension, self._rng)
        regions.search()
        self.landmarks = np.vstack([self.landmarks, *(plane.point for plane in regions.relevant)])
        self._trace(regions.unanswered, regions.distance)
        planes = regions.relevant or sorted(regions.nominal, key=lambda plane: plane.distance)[:1]
        if not planes or not np.isfinite(planes[0].distance):
            return None
        return Subspace(planes, is_whole=self.dimension <= _MOST_FOR_WHOLE_FIT)

    def _has_silent_region(self, learner: Learner) -> bool:
        silent, learner.unanswered = learner.unanswered, learner.unanswered[:0]
        if learner.is_rare and len(silent):
            self._trace(learner.normals(silent), learner.distance)
        return bool(self.abandoned)

    def _trace(self, silent: Floats, distance: float) -> None:
        """Give the fit up if points without an answer lead to a region near enough to add to the loss."""

        def is_silent(normals: Floats) -> Bools:
            failed = self.factory.simulate("looking for failures", normals)[0].failed
            return np.pad(failed, (0, len(normals) - len(failed)))

        silent = silent[np.argsort(np.linalg.norm(silent, axis=1))]
        for _ in range(_MOST_TRACED):
            for known in self._traced:
                silent = silent[silent @ known < _SAME_REGION * known @ known]
            if not len(silent) or self._false_traces == _MOST_FALSE_TRACES:
                return
            self._traced.append(nearest := nearest_failing(is_silent, silent[0], self._rng))
            silent = silent[1:]
            if np.linalg.norm(nearest) < distance + RELEVANT:
                self.landmarks = np.vstack([self.landmarks, nearest])
                self.abandoned = _SILENT
            else:
                self._false_traces += 1

    def _rival_calls(self, loss: float, aim: float) -> float:
        """What the best method without a fit would take."""
        plain = count.calls_for(loss, aim)
        if self.learner is None or not self.learner.is_rare:
            return plain
        return min(plain, search_calls(self.dimension) + _WEIGHTED_CALLS * (loss / aim) ** 2)

    def _find_worst_cases(self, columns: Columns) -> None:
        if not len(self.nominal) or self.nominal.failed[0]:
            return
        learner = self.learner
        is_whole = learner is not None and (learner.subspace is None or learner.subspace.is_whole)
        guesses = self._guesses_from_fit(learner) if learner and is_whole else self._guesses_from_planes(columns)
        nearest = sorted(guesses, key=lambda spec: guesses[spec] @ guesses[spec])
        most = min(_MOST_WORST_CASES, int(_WORST_CASE_SHARE * self.run.remaining / 2))
        guesses = {spec: guesses[spec] for spec in nearest[:most]}
        self.worst_cases = simulate_worst_cases(self.factory, columns, self.nominal, guesses)

    def _guesses_from_planes(self, columns: Columns) -> dict[int, Floats]:
        assert self.regions is not None
        guesses: dict[int, Floats] = {}
        for planes in (self.regions.planes, self.regions.nominal):
            for plane in sorted(planes, key=lambda plane: plane.distance):
                if abs(plane.distance) < FARTHEST:
                    guesses.setdefault(int(columns.spec_of_limit[plane.limit]), plane.point)
        return guesses

    def _guesses_from_fit(self, learner: Learner) -> dict[int, Floats]:
        candidates = 2 * self._rng.standard_normal((_CANDIDATES, self.dimension))
        if learner.failures is not None:
            candidates = np.vstack([candidates, learner.failures.centers])
        margins = learner.fit.margins(learner.inputs(candidates[:_CANDIDATES]))
        # Limits are compared in their own standard deviations.
        scales = np.maximum(margins.std(axis=0), 1e-300)
        distances = learner.columns.least_by_spec(margins.mean(axis=0, keepdims=True) / scales)[0]
        guesses = {}
        for spec in np.argsort(np.abs(distances))[:_MOST_WORST_CASES].tolist():
            own = learner.columns.spec_of_limit == spec

            def margin(points: Floats, own: Bools = own) -> Floats:
                return (learner.fit.margins(learner.inputs(points))[:, own] / scales[own]).min(axis=1)

            if (
                abs(distances[spec]) < FARTHEST
                and (point := nearest_on_limit(margin, candidates, self._rng)) is not None
            ):
                guesses[spec] = point
        return guesses
