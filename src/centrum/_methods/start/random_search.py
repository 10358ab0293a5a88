"""Blind search for one feasible point: across the bounds, and around a start at many distances."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._methods.boundary.scales import linear_limits, magnitudes
from centrum._methods.probe import count_failed, passes, whole_batches
from centrum._methods.start.violation import Violation
from centrum._problem.space import Space
from centrum._problem.specs import Specs
from centrum._run.algorithm import Algorithm
from centrum._stored import stored
from centrum._types import Bools, Floats

if TYPE_CHECKING:
    from centrum._geometry.convex import ConvexSet

#: Bounds this many times wider than a design stand in for infinity, and say nothing about its scale.
VAST = 1e8
#: Values that differ by this factor are better compared on a logarithmic scale.
DECADES = 100
#: log10 of a point's distance from the start, in units of `reach`, is Laplace with this mean and scale. Most points
#: lie within a decade of a third of it, and the tails go as far as doubles resolve.
_LOG_DISTANCE = (-0.5, 1.2)
_DECADES_OF_DOUBLES = 14
#: A part's value is about as likely to be wrong by a factor as by an amount. This share of the points tries a factor.
_BY_FACTOR = 0.4
#: Limits in ln x that keep a model from overflowing: on the spread of that factor, and on a log parameter's step.
_WIDEST_FACTOR = 3
_LONGEST_LOG_STEP = 20.0
#: Measurements kept, which is enough for a median.
_KEPT = 256
#: Batches in a row that the constraints reject whole, before the search gives up.
_MOST_IDLE_BATCHES = 20
#: Batches grow with the calls so far, so that at most a fifth of them come after the first pass.
_SMALLEST_BATCH = 4
_BATCH_SHARE = 0.25
_LARGEST_BATCH = 4096


def spans_decades(space: Space) -> Bools:
    """Which free parameters are searched on a linear scale, although they are positive and range over decades."""
    low, high = space.box
    return ~space.log[space.free] & (low >= 0) & (DECADES * low < high)


@dataclass(frozen=True, eq=False)
class Terrain:
    """Where to look, in search coordinates. `origins` are the starts, moved into the bounds."""

    space: Space
    origins: Floats

    @staticmethod
    def around(space: Space, starts: Floats | None) -> Terrain:
        low, high = space.box
        if starts is None:
            starts = np.where(np.isfinite(high - low), np.nan_to_num(low) / 2 + np.nan_to_num(high) / 2, 0.0)[None]
        return Terrain(space, np.clip(starts, low, high))

    @property
    def is_bounded(self) -> bool:
        return self.space.log_box_volume is not None

    def reach(self, points: Floats) -> Floats:
        """Per coordinate, a step that changes a design much."""
        width = self.space.box[1] - self.space.box[0]
        size = magnitudes(self.space, points)
        return np.where(width < VAST * np.maximum(size, 1), width / 4, size)

    def anywhere(self, rng: np.random.Generator, size: int) -> Floats:
        """Uniform where the bounds are finite; a quarter uniform in ln x where they are positive and span decades."""
        points = self._nearby(rng, size)
        for i in np.flatnonzero(np.isfinite(self.space.box).all(axis=0)):
            low, high = self.space.box[:, i]
            points[:, i] = rng.uniform(low, high, size)
            if low > 0 and spans_decades(self.space)[i]:
                points[3::4, i] = np.exp(rng.uniform(math.log(low), math.log(high), size // 4))
        return self._allowed(rng, points)

    def nearby(self, rng: np.random.Generator, size: int) -> Floats:
        return self._allowed(rng, self._nearby(rng, size))

    def mixed(self, rng: np.random.Generator, size: int) -> Floats:
        """A quarter near the starts, and the rest anywhere."""
        near = rng.binomial(size, 0.25)
        return np.vstack([self.nearby(rng, near), self.anywhere(rng, size - near)])

    def _nearby(self, rng: np.random.Generator, size: int) -> Floats:
        low, high = self.space.box
        log = self.space.log[self.space.free]
        origins = self.origins[rng.integers(len(self.origins), size=size)]
        distances = 10 ** rng.laplace(*_LOG_DISTANCE, (size, 1)).clip(-_DECADES_OF_DOUBLES, _DECADES_OF_DOUBLES)
        widths = np.minimum(self.reach(origins) * distances, np.where(log, _LONGEST_LOG_STEP, np.inf))
        points = rng.uniform(np.maximum(origins - widths, low), np.minimum(origins + widths, high))
        scaled = origins * np.exp(np.minimum(distances, _WIDEST_FACTOR) * rng.standard_normal(origins.shape))
        by_factor = (rng.random((size, 1)) < _BY_FACTOR) & ~log & (origins != 0) & (low < scaled) & (scaled < high)
        return np.where(by_factor, scaled, points)

    def _allowed(self, rng: np.random.Generator, points: Floats) -> Floats:
        """Replace the points that the constraints reject by draws from within them, however little room they leave."""
        space = self.space
        if not (len(space.rows) or space.nonlinear):
            return points
        allowed = space.allows(space.to_natural(points))
        # Rejected points cost no call, and new ones within nonlinear constraints are slow to draw.
        if allowed.all() or (space.nonlinear and allowed.any()):
            return points
        from centrum._geometry.convex import SWEEPS
        from centrum._geometry.random import new_stream

        convex, middle, factor = self._constrained
        count = int((~allowed).sum())
        drawn, _ = convex.draw(new_stream(rng), middle, factor, middle, count, SWEEPS, burn=5, reshape=True)
        points[~allowed] = space.to_search(convex.lift(drawn))
        return points

    @functools.cached_property
    def _constrained(self) -> tuple[ConvexSet, Floats, Floats]:
        """The constraints in natural units, and the mean and factor of a wide normal distribution within them."""
        from centrum._geometry.convex import ConvexSet
        from centrum._geometry.polytope import interior_point, reduce_polytope
        from centrum._geometry.random import new_stream

        space = self.space
        limits = lower, upper, *_ = linear_limits(space)
        polytope = reduce_polytope(*limits)
        middle = interior_point(*limits)[space.free]
        width = (upper - lower)[space.free]
        origin = space.to_natural(self.origins[0])[space.free]
        size = np.maximum(np.abs(middle), np.abs(origin))
        spread = np.where(np.isfinite(width), width, 3 * np.where(size > 0, size, 1.0))
        factor = np.diag(spread)
        if not space.nonlinear:
            return ConvexSet(polytope, polytope.stated), middle, factor
        convex = ConvexSet(
            polytope, polytope.stated, lambda x: bool(space.allows(x)), functools.partial(_margins, space)
        )
        return convex, convex.center(new_stream(np.random.default_rng(0)), origin, factor), factor


def _margins(space: Space, natural: Floats) -> Floats:
    """Per nonlinear constraint, a number that is positive where it holds. NaN where it has no value."""
    margins = np.full(len(space.nonlinear), np.nan)
    point = np.clip(natural, space.lower, space.upper)
    for i, constraint in enumerate(space.nonlinear):
        takes_rows = getattr(constraint.function, "vectorized", False)
        with contextlib.suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            values = np.ravel(constraint.function(np.array([point] if takes_rows else point)))
            margins[i] = np.fmin(values - constraint.lower, constraint.upper - values).min()
    return margins


@stored("start.random_search")
class RandomSearch(Algorithm):
    """Evaluates random points until one passes. With `specs`, it keeps the point that misses them least.

    It gives up if the model has failed in all of the first `patience` calls.
    """

    transient = ("draw", "specs", "score", "patience", "wants_measurements")

    def __init__(
        self,
        draw: Callable[[np.random.Generator, int], Floats],
        specs: Specs | None,
        score: Violation | None,
        rng: np.random.Generator,
        batch_size: int,
        patience: float,
    ) -> None:
        self.patience = patience
        self.draw = draw
        self.specs = specs
        self.score = score
        self.wants_measurements = score is not None and score.wants_measurements
        self.rng = rng
        self.batch_size = batch_size
        self.best: Floats | None = None
        self.best_values: Floats | None = None
        self.best_score = math.inf
        self.worst_score = -math.inf
        #: The first measurements, from which the size of a usual miss can be judged.
        self.values = np.zeros((0, 0))
        self.calls = self.failed = self.idle = 0
        self.found = self.done = False

    def ask(self, limit: int) -> Floats:
        size = whole_batches(min(max(_SMALLEST_BATCH, int(_BATCH_SHARE * self.calls)), _LARGEST_BATCH), self.batch_size)
        if self.is_unanswered:
            size = int(min(size, self.patience - self.calls))
        return self.draw(self.rng, min(size, limit))

    @property
    def is_unanswered(self) -> bool:
        return 0 < self.calls == self.failed

    def tell(self, points: Floats, outcome: Outcome) -> None:
        passed = passes(outcome, self.specs)
        scores = 1.0 - passed
        if self.score is not None and outcome.values is not None:
            scores = self.score(outcome.values, outcome.measurements)
            if len(self.values) < _KEPT:
                columns = self.score.columns(outcome.values, outcome.measurements)
                self.values = np.vstack([self.values.reshape(-1, columns.shape[1]), columns])[:_KEPT]
        row = int(passed.argmax() if passed.any() else scores.argmin())
        if passed[row] or scores[row] < self.best_score:
            self.best = points[row].copy()
            self.best_score = float(scores[row])
            self.best_values = None if outcome.values is None else outcome.values[row].copy()
        self.worst_score = max(self.worst_score, float(scores.max()))
        self.calls += outcome.calls
        self.failed += count_failed(outcome)
        self.idle = 0 if outcome.calls else self.idle + 1
        self.found = bool(passed.any())
        self.done = self.found or self.idle > _MOST_IDLE_BATCHES or (self.is_unanswered and self.calls >= self.patience)
