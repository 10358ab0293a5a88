"""The loss of one design with the help of a surrogate: learn, check, and learn again if the check is surprised."""

from __future__ import annotations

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
from centrum._methods.yields.loss import LossEstimate, Precision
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
#: Points without an answer that are traced back towards the nominal part.
_MOST_TRACED = 2
#: Calls that importance sampling takes for a half-width as large as the loss: 1.96² times a relative variance of 12.
_WEIGHTED_CALLS = 45


def opening_calls(dimension: int) -> int:
    """Plain parts enough for a first fit."""
    return math.ceil(min(20 + 3 * dimension, 40 + 1.3 * dimension))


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

    @property
    def record(self) -> dict[str, Any]:
        fitted = self.learner.fit.count if self.learner else 0
        return {"fitted": fitted, "checked": self.checked, "wrong": self.wrong, "abandoned": self.abandoned}

    def estimate(self) -> LossEstimate | None:
        if (learner := self._open()) is None:
            return None
        self.learner = learner
        for attempt in range(_MOST_ATTEMPTS):
            learner.learn(self.run.n_evals + _LEARNING_SHARE * self.run.remaining)
            if self._has_silent_region(learner):
                return None
            if not attempt:
                self._find_worst_cases(learner)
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
        self.abandoned = "it fits these measurements too poorly to save calls"
        if not learner.is_rare and check.calls.failed.sum() > check.wrong / 2:
            self.abandoned = "it cannot tell where the model gives no answer"
        return None

    def all_plain(self) -> Calls:
        return self.plain + self.check.plain() if self.check else self.plain

    def failures(self) -> Mixture | None:
        """Where parts are known or predicted to fail, for importance sampling."""
        centers = self.landmarks
        if self.learner is not None and self.learner.failures is not None:
            fitted, subspace = self.learner.failures.centers, self.learner.subspace
            centers = np.vstack([centers, fitted[:, :-1] @ subspace.basis if subspace else fitted])
        return Mixture.around(centers) if len(centers) else None

    def contributions(self) -> list[Floats | None]:
        """Per spec, each input's share of the variance, by the fit."""
        assert self.learner is not None
        learner, fit = self.learner, self.learner.fit
        normals = self._rng.standard_normal((max(_SHARE_PARTS, 20 * self.dimension), self.dimension))
        points = learner.subspace.reduce(normals) if learner.subspace else normals
        means, errors = fit.surrogate.predict(learner.inputs(points)[:, fit.varies])
        shares: list[Floats | None] = []
        for column in critical_columns(learner.columns, means):
            values, noise = (np.zeros(0), 0.0) if column is None else (means[:, column], np.mean(errors[:, column] ** 2))
            limits = np.flatnonzero(learner.columns.columns == column)
            if self.regions is not None and len(limits) and noise > values.var():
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
            return self._give_up(f"it takes at most {_MOST_INPUTS} inputs")
        self._draw_plain(_OPENING if is_wide else opening_calls(self.dimension) / (2 if len(self.known) else 1))
        if is_wide and np.sum(~self.plain.passed) >= _COMMON_FAILURES:
            is_rare = is_wide = False
            if self.dimension > _MOST_INPUTS:
                return self._give_up(f"it takes at most {_MOST_INPUTS} inputs")
            self._draw_plain(opening_calls(self.dimension) - len(self.plain))
        if np.sum(~self.plain.failed) <= len(self.plain) / 2:
            return self._give_up("the model gives no answer for most parts")
        self.nominal = self.factory.simulate("simulating the nominal design", np.zeros((1, self.dimension)))[0]
        columns = Columns(specs, self.plain + self.nominal)
        if not len(columns.columns):
            return self._give_up("no spec has a limit")
        subspace = self._find_subspace(columns) if is_wide else None
        if is_wide and subspace is None:
            return None
        learner = Learner(self.factory, columns, precision, is_rare, subspace)
        if subspace is None:
            learner.add(self.plain + self.nominal + self.known)
        else:
            learner.add(self.plain, subspace.reduce(self.normals))
            assert self.regions is not None
            learner.distance = min(self.regions.distance, learner.distance)
        if not learner.fit.surrogate.processes and is_rare:
            return self._give_up("the measurements are the same for all parts that it has seen")
        return learner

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
        self.landmarks = np.array([plane.point for plane in regions.relevant]).reshape(-1, self.dimension)
        if not regions.nominal:
            return self._give_up("the nominal design has no answer, or the budget is too small for so many inputs")
        if self._traces_to_region(regions.unanswered, regions.distance):
            return None
        planes = regions.relevant or sorted(regions.nominal, key=lambda plane: plane.distance)[:1]
        if not np.isfinite(planes[0].distance):
            return self._give_up("the measurements do not change near the nominal design")
        return Subspace(np.array([plane.direction for plane in planes]))

    def _has_silent_region(self, learner: Learner) -> bool:
        silent, learner.unanswered = learner.unanswered, learner.unanswered[:0]
        return learner.is_rare and bool(len(silent)) and self._traces_to_region(learner.normals(silent), learner.distance)

    def _traces_to_region(self, silent: Floats, distance: float) -> bool:
        """Whether points without an answer belong to a region near enough to add to the loss. No fit can follow it."""

        def is_silent(normals: Floats) -> Bools:
            failed = self.factory.simulate("looking for failures", normals)[0].failed
            return np.pad(failed, (0, len(normals) - len(failed)))

        for point in silent[np.argsort(np.linalg.norm(silent, axis=1))[:_MOST_TRACED]]:
            nearest = nearest_failing(is_silent, point, self._rng)
            if np.linalg.norm(nearest) < distance + RELEVANT:
                self.landmarks = np.vstack([self.landmarks, nearest])
                self.abandoned = "it cannot tell where the model gives no answer"
        return bool(self.abandoned)

    def _rival_calls(self, loss: float, aim: float) -> float:
        """What the best method without a fit would take."""
        plain = count.calls_for(loss, aim)
        if self.learner is None or not self.learner.is_rare:
            return plain
        return min(plain, search_calls(self.dimension) + _WEIGHTED_CALLS * (loss / aim) ** 2)

    def _find_worst_cases(self, learner: Learner) -> None:
        if not len(self.nominal) or self.nominal.failed[0]:
            return
        guesses = self._guesses_from_planes(learner.columns) if self.regions else self._guesses_from_fit(learner)
        nearest = sorted(guesses, key=lambda spec: guesses[spec] @ guesses[spec])
        most = min(_MOST_WORST_CASES, int(_WORST_CASE_SHARE * self.run.remaining / 2))
        guesses = {spec: guesses[spec] for spec in nearest[:most]}
        self.worst_cases = simulate_worst_cases(self.factory, learner.columns, self.nominal, guesses)

    def _guesses_from_planes(self, columns: Columns) -> dict[int, Floats]:
        assert self.regions is not None
        guesses: dict[int, Floats] = {}
        for planes in (self.regions.planes, self.regions.nominal):
            for plane in sorted(planes, key=lambda plane: plane.distance):
                if 0 < plane.distance < FARTHEST:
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

            if abs(distances[spec]) < FARTHEST and (point := nearest_on_limit(margin, candidates)) is not None:
                guesses[spec] = point
        return guesses
