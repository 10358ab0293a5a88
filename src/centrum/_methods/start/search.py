"""The search for a feasible point: random points, and descents of the specs' violation with CMA-ES."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from centrum._errors import InputError
from centrum._methods.probe import MOST_UNANSWERED, Probe, whole_batches
from centrum._methods.start.random_search import VAST, RandomSearch, Terrain
from centrum._methods.start.violation import Violation, violation
from centrum._models.protocol import MISSING
from centrum._problem.specs import Specs
from centrum._run.runner import Run
from centrum._types import Floats

if TYPE_CHECKING:
    from centrum._geometry.convex import ConvexSet

_MOST_DESCENTS = 60
#: First steps in units of `Terrain.reach`: from the user's start, which is probably close, and from a random point.
_SHORT_STEP = 0.2
_LONG_STEP = 0.8
#: A descent has stalled when its violation changes by less than this share. Restarts are cheap, so most end early.
_STALLED = 0.05
_STALLED_WITH_CARE = 1e-5
#: Calls per parameter around a start, when there are neither bounds nor measurements to go by.
_BLIND_CALLS = 1000
#: More calls without an answer, for a measurement that the model does not return at all.
_PATIENCE_IF_MISSPELT = 30
_REMEDY = "Give a start x0 that passes, finite bounds for every parameter, or measurements with specs."


class Search:
    """`best` is the point that passed, or that came closest, in search coordinates. `specs` need not be the run's."""

    def __init__(self, run: Run, specs: Specs | None, given: Probe | None, key: str = "finding a start") -> None:
        """`given` holds starts that have been evaluated."""
        self.run = run
        self.specs = specs
        self.key = key
        self.has_start = given is not None
        self.terrain = Terrain.around(run.space, None if given is None else given.points)
        self._wide = self.terrain.mixed if self.has_start else self.terrain.anywhere
        self.best = self.terrain.origins[0]
        self.best_values = np.full(len(specs.names) if specs else 0, np.nan)
        self.found = False
        #: Whether the search gave up because the model never answered.
        self.silent = False
        self._sample_size = 30 + 5 * run.space.dimension
        self._violation = None if specs is None else Violation(specs)
        self._began = run.n_evals - (given.count if given else 0)
        # A resumed run's failures include those of later stages, so a short past is not taken as proof of an answer.
        failed = sum(entry["count"] for entry in run.failures.values())
        answered_before = self._began > MOST_UNANSWERED / 2 and failed != run.n_evals
        self.answered = answered_before or (given is not None and given.answered)
        if given is not None and given.values is not None:
            for point, values in zip(given.points, given.values, strict=True):
                self._offer(point, values)
        elif given is not None and given.passed.any():
            self.best = given.points[given.passed][0]
            self.found = True

    def find(self, factor: Floats | None = None) -> bool:
        """`factor` is that of a Gaussian that is known to suit the region around the best start."""
        run = self.run
        n = self.run.space.dimension
        if factor is not None and not self.found:
            self._descend("near", self.best, factor)
        if self.found:
            return True
        blind = self.specs is None and not self.terrain.is_bounded
        if blind and not self.has_start:
            raise InputError(f"A model that only says pass or fail gives no way to search without a start. {_REMEDY}")
        first = self._scatter(
            "first", self.terrain.nearby if self.has_start else self.terrain.anywhere, self._sample_size
        )
        if first.is_unanswered and not self.found:
            first = self._wait_for_an_answer(first)
        if self.found or self.silent:
            return self.found
        if self.specs is None:
            self._scatter("on", self._wide, _BLIND_CALLS * (n + 1) if blind else run.remaining)
        else:
            self._descend_with_restarts(first)
        if blind and not self.found:
            raise InputError(
                f"The start does not pass ({self._described()}), nor do {run.n_evals - self._began:,} points around "
                f"it, and a model that only says pass or fail gives no direction. {_REMEDY}"
            )
        return self.found

    def gets_an_answer(self) -> bool:
        """Whether the model answers at a start, or else at any random point."""
        if not self.answered:
            self._scatter("patience", self._wide, self._patience)
            self.silent = not self.answered
        return self.answered

    @property
    def missed(self) -> tuple[str, ...]:
        if self.specs is None:
            return ()
        return tuple(
            name for name, met in zip(self.specs.names, self.specs.met(self.best_values), strict=True) if not met
        )

    def explanation(self) -> str:
        """Why nothing was found, and what to do."""
        calls = self.run.n_evals - self._began
        if self.silent:
            cause, entry = max(self.run.failures.items(), key=lambda item: item[1]["count"])
            return (
                f"No feasible point was found: the model gave no complete answer in any of {self.run.n_evals:,} calls. "
                f"The cause: {cause} ({entry['message']}). "
                "Mend the model or the names in the specs, or give a start where it works."
            )
        if self.specs is None:
            return (
                f"No feasible point was found in {calls:,} calls: none passed, such as {self._described()}. "
                "Narrow the bounds, give a start that passes, raise the budget, "
                "or return measurements with specs to guide the search."
            )
        rows = zip(self.specs.names, self.best_values, self.specs.low, self.specs.high, strict=True)
        misses = "; ".join(_describe_miss(*row) for row in rows if row[0] in self.missed)
        return (
            f"No feasible point was found in {calls:,} calls. The best point is {self._described()}. "
            f"It misses: {misses}. Loosen these specs, widen the bounds, or raise the budget."
        )

    def _described(self) -> str:
        return self.run.space.describe(self.run.space.to_natural(self.best))

    @property
    def _patience(self) -> float:
        """How many more calls may go without an answer."""
        return math.inf if self.answered else MOST_UNANSWERED - self.run.n_evals

    def _wait_for_an_answer(self, scatter: RandomSearch) -> RandomSearch:
        """A simulator may fail on most of the box, whereas a name that it never returns is misspelt."""
        misspelt = any(cause.startswith(MISSING) for cause in self.run.failures)
        if self._patience > 0:
            usual = np.clip(self.run.budget // 50, MOST_UNANSWERED, 10 * MOST_UNANSWERED)
            calls = _PATIENCE_IF_MISSPELT if misspelt else usual
            scatter = self._scatter("patience", self._wide, calls)
        self.silent = not self.answered
        return scatter

    def _descend_with_restarts(self, scatter: RandomSearch) -> None:
        run = self.run
        size = self._sample_size
        assert self._violation is not None
        self._violation.learn_units(scatter.values)
        for attempt in range(_MOST_DESCENTS):
            if attempt:
                scatter = self._scatter(str(attempt), self._wide, size)
            if self.found or not run.remaining:
                return
            if scatter.best is None or (scatter.best_score == scatter.worst_score and (attempt or not self.has_start)):
                # All points score alike, so only more of them can show the way.
                size *= 2
            elif attempt == 0:
                self._descend("0", self.best, _SHORT_STEP if self.has_start else _LONG_STEP)
                self._descend_past_zeros()
            elif attempt % 3 == 0 or size > self._sample_size:
                # Every third restart begins at the best random point, with long and short steps by turns.
                self._descend(
                    str(attempt), scatter.best, _SHORT_STEP if attempt % 2 else _LONG_STEP, careful=attempt > 3
                )
            else:
                start = self.terrain.anywhere(run.rng(f"{self.key}/start/{attempt}"), 1)[0]
                self._descend(str(attempt), start, _LONG_STEP)

    def _descend_past_zeros(self) -> None:
        """A start of 1e-9 may be a capacitance, or may stand for 0. Without bounds, only trying tells which."""
        reach = self.terrain.reach(self.best)
        small = (reach < 0.01) & (np.ptp(self.run.space.box, axis=0) >= VAST)
        if small.any() and not self.found:
            self._descend("past zeros", self.best, np.diag(0.5 * np.where(small, 1.0, reach)))

    def _scatter(self, key: str, draw: Callable[..., Floats], calls: float) -> RandomSearch:
        key = f"{self.key}/random/{key}"
        scatter = RandomSearch(
            draw, self.specs, self._violation, self.run.rng(key), self.run.batch_size, self._patience
        )
        self.run.drive(key, scatter, whole_batches(calls, self.run.batch_size))
        self.answered |= scatter.failed < scatter.calls
        if scatter.best is not None and scatter.best_values is not None:
            self._offer(scatter.best, scatter.best_values)
        elif scatter.best is not None and (scatter.found or not self.has_start):
            self.best = scatter.best
            self.found = scatter.found
        return scatter

    def _descend(self, key: str, start: Floats, step: float | Floats, careful: bool = False) -> None:
        """`step` is a factor, or in units of `Terrain.reach`. A careful descent has more points and more patience."""
        from centrum._geometry.random import new_stream
        from centrum._methods.descent.base import Descent, Goal
        from centrum._methods.descent.cma import CmaDescent

        key = f"{self.key}/descent/{key}"
        factor = step if isinstance(step, np.ndarray) else np.diag(step * self.terrain.reach(start))
        rng = self.run.rng(key)
        try:
            start, factor = self._convex.start(new_stream(rng), start, factor)
        except InputError:
            # The constraints leave only a curved sliver here. The next start may have more room.
            return
        assert self._violation is not None
        level = _STALLED_WITH_CARE if careful else _STALLED
        goal = Goal(self._convex, self._violation, target=0.0, narrow=1e-40, level=level)
        descent: Descent = CmaDescent(goal, start, factor, rng, self.run.batch_size, 2 if careful else 1)
        descent.wants_measurements = self._violation.wants_measurements
        if self.run.drive(key, descent).best_values is not None:
            self._offer(descent.best, descent.best_values)

    def _offer(self, point: Floats, values: Floats | None) -> None:
        """Points are compared by their misses relative to the specs, as a user would."""
        assert values is not None
        new, old = violation(self.specs, 1.0, np.array([values, self.best_values]))
        if new < old:
            self.best = point
            self.best_values = values
            self.found = bool(new == 0)

    @functools.cached_property
    def _convex(self) -> ConvexSet:
        """The limits in search coordinates, where a row that touches a log parameter is no longer linear."""
        from centrum._problem.convex_input import read_convex_set

        space = self.run.space
        straight = ~space.rows[:, space.log & space.free].any(axis=1)
        fixed = space.rows[straight][:, ~space.free] @ space.lower[~space.free]
        low, high = space.row_lower[straight] - fixed, space.row_upper[straight] - fixed
        constraints: list[object] = [SimpleNamespace(A=space.rows[straight][:, space.free], lb=low, ub=high)]
        if space.nonlinear or not straight.all():
            constraints.append(lambda point: space.allows(space.to_natural(point)))
        return read_convex_set(space.box.T, constraints, self.terrain.origins[0])[0]


def _describe_miss(name: str, value: float, low: float, high: float) -> str:
    if math.isnan(value):
        return f"{name} has no value"
    side, limit = ("at least", low) if value < low else ("at most", high)
    digits = next((digits for digits in range(6, 17) if f"{value:.{digits}g}" != f"{limit:.{digits}g}"), 17)
    return f"{name} = {value:.{digits}g}, must be {side} {limit:.{digits}g}"
