"""best_fit: the best fit to data, the limit of its confidence region, and what the data pin down."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np
from scipy.special import chdtrc, chdtri

from centrum import _format
from centrum._errors import InputError
from centrum._methods.fit import combinations
from centrum._methods.fit.descent import Measuring, Point
from centrum._methods.fit.domain import Domain
from centrum._methods.fit.profile import End, follow_profile
from centrum._methods.fit.starts import SAME_FIT, Optima, find_optima, polished
from centrum._problem.curves import SumOfSquares
from centrum._problem.problem import Problem, require_problem
from centrum._run.result import BULK, POINT, Result
from centrum._run.runner import Run, RunOptions
from centrum._run.status import Status
from centrum._stored import stored
from centrum._tasks.effects import trial_design
from centrum._tasks.preparation import spec_with_confidence
from centrum._types import Floats

#: A fit whose χ² would be this improbable under the stated noise gets a warning.
_IMPROBABLE = 1e-3
#: A profile may come upon a better fit, which moves the limit. They are followed anew at most this many times.
_MOST_RESTARTS = 3
#: A profile is taken up again from a point that lies this share of its range beyond its end.
_FARTHER = 0.01
#: Three digits tell the ends of a range apart if it is this share of their size.
_WIDE = 0.1
#: Shares of the way between two optima at which the region is probed for a gap.
_BETWEEN = np.array([[0.25], [0.5], [0.75]])


@stored("result.fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FitResult(Result):
    #: The best fit.
    x: Floats = field(metadata=POINT)
    spec: str
    #: The spec's value at `x`, and the limit of the confidence region: that plus the χ² quantile.
    value: float
    limit: float
    confidence: float
    #: The degrees of freedom of that quantile.
    n_free: int
    #: How many descents were made, and how many of them reached `value`.
    n_starts: int
    n_agreeing: int
    #: Per free parameter, the least and the greatest value at which the model was found under the limit.
    ranges: Mapping[str, tuple[float, float]]
    #: The parameters whose range the data end on both sides.
    pinned: tuple[str, ...]
    #: For each of the others, what ends its range below and above: "data", "bound" (its own), "bound of NAME", or
    #: "unknown" (a constraint, failing calls or the budget).
    unpinned: Mapping[str, tuple[str, str]]
    #: The ranges of the combinations of those others that the data do pin down, by formula.
    combinations: Mapping[str, tuple[float, float]]
    #: `x`, and the other optima under the limit that no straight line within the region joins to a better one.
    optima: Floats = field(metadata=BULK)
    #: The measurement at `x`: the offset and the residuals.
    measured: Floats = field(metadata=BULK)

    def verdict(self, name: str) -> str:
        """In words, whether the data pin a parameter down."""
        if name in self.pinned:
            return "pinned down"
        if set(self.unpinned[name]) == {"bound"}:
            return "runs to both bounds"
        words = {"bound": "runs to its {} bound", "unknown": "its {} end was not found"}
        causes = zip(("lower", "upper"), self.unpinned[name], strict=True)
        return "; ".join(
            words[cause].format(side) if cause in words else f"its {side} end is set by the {cause}"
            for side, cause in causes
            if cause != "data"
        )

    def _rows(self) -> list[tuple[str, str]]:
        level = f"{100 * self.confidence:g}%"
        rows = [(self.spec, f"{self.value:.6g} at the best fit; up to {self.limit:.6g} in the {level} region")]
        for name, value in zip(self.names, self.x, strict=True):
            spread = f", from {range_text(*self.ranges[name])}: {self.verdict(name)}" if name in self.ranges else ""
            rows.append((name, f"{value:.6g}{spread}"))
        return rows + [(text, f"{range_text(*ends)}: pinned down") for text, ends in self.combinations.items()]


def range_text(low: float, high: float) -> str:
    """With three digits, or as many as tell the ends apart."""
    is_wide = high - low > _WIDE * max(abs(low), abs(high))
    return f"{low:.3g} to {high:.3g}" if is_wide else _format.span(low, high)


def best_fit(problem: Problem, *, ranges: bool = True, **options: Unpack[RunOptions]) -> FitResult:
    """Fit the spec that has a `confidence`, from the problem's start and from others, within bounds and constraints.

    With `ranges` it goes on to the ends of each parameter's profile likelihood. Other specs play no part.
    """
    spec = spec_with_confidence(require_problem(problem))
    if spec is None:
        raise InputError(
            'No spec has a confidence. Give one with data, as in { data = "course.csv", confidence = "95%" }.'
        )
    form: SumOfSquares = problem.specs[spec]
    assert form.confidence is not None
    n = problem._space.dimension
    rise = float(chdtri(n, 1 - form.confidence))
    unlimited = problem.replace(specs={spec: dataclasses.replace(form, confidence=None)})
    settings = {"confidence": form.confidence, "ranges": ranges}
    with Run(unlimited, "best_fit", settings, options, max(100_000, 2000 * n * n)) as run:
        space = run.space
        domain = Domain(space, space.to_search(trial_design(problem)))
        starts = np.zeros((0, len(space.names))) if problem.x0 is None else np.atleast_2d(problem.x0)
        given = space.to_search(starts[space.allows(starts)])
        optima = find_optima(run, domain, spec, np.clip(given, *domain.box), rise)
        ends = _profile_parameters(run, domain, spec, optima, rise) if ranges else []
        best = optima.points[0]
        causes = {space.free_names[i]: _causes(domain, i, pair) for i, pair in enumerate(ends)}
        is_loose = np.array([pair != ("data", "data") for pair in causes.values()], dtype=bool)
        pinned_combinations = _profile_combinations(run, domain, spec, optima, rise, is_loose)
        separate = _separate(run, domain, spec, _under(optima, rise), best.value + rise)
        designs = domain.natural(np.array([[end.point.x for end in pair] for pair in ends]).reshape(-1, 2, n))
        free = designs[..., space.free]
        return FitResult(
            x=domain.natural(best.x),
            spec=spec,
            value=best.value,
            limit=best.value + rise,
            confidence=form.confidence,
            n_free=n,
            n_starts=len(optima.points),
            n_agreeing=optima.n_agreeing,
            ranges={name: (float(free[i, 0, i]), float(free[i, 1, i])) for i, name in enumerate(causes)},
            pinned=tuple(name for name, loose in zip(causes, is_loose, strict=True) if not loose),
            unpinned={name: pair for (name, pair), loose in zip(causes.items(), is_loose, strict=True) if loose},
            combinations=pinned_combinations,
            optima=domain.natural(np.array([point.x for point in separate])),
            measured=best.measured,
            **run.report(*_ending(run, optima), _misfit_warnings(form, best, n)),
        )


def _under(optima: Optima, rise: float) -> list[Point]:
    return [point for point in optima.points if point.value < optima.points[0].value + rise]


def _both_ends(
    run: Run, key: str, domain: Domain, spec: str, optima: Optima, direction: Floats, rise: float
) -> list[End]:
    limit = optima.points[0].value + rise
    return [
        follow_profile(
            run, f"following the profiles/{key} {sign}", domain, spec, _under(optima, rise), sign * direction, limit
        )
        for sign in (-1, 1)
    ]


def _profile_parameters(run: Run, domain: Domain, spec: str, optima: Optima, rise: float) -> list[list[End]]:
    """A better fit that a profile comes upon joins `optima`."""
    ends: list[list[End]] = []
    axes = np.eye(len(domain.widths))
    restarts = 0
    while len(ends) < len(axes):
        ends.append(_both_ends(run, f"{restarts} {len(ends)}", domain, spec, optima, axes[len(ends)], rise))
        lowest = min((end.lowest for end in ends[-1]), key=lambda point: point.value)
        if lowest.value < optima.points[0].value - SAME_FIT and restarts < _MOST_RESTARTS:
            restarts += 1
            optima.points.insert(0, polished(run, f"fitting the data/better {restarts}", domain, spec, lowest))
            ends = []
    # One profile may lead farther in another's direction than that one's own did, in a bent or forked region.
    limit = optima.points[0].value + rise
    reached = [end.point for pair in ends for end in pair]
    for i, pair in enumerate(ends):
        width = pair[1].point.x[i] - pair[0].point.x[i]
        for side, direction in enumerate((-axes[i], axes[i])):
            farthest = reached[int(np.argmax([direction @ point.x for point in reached]))]
            if direction @ (farthest.x - pair[side].point.x) > _FARTHER * width:
                key = f"following the profiles/again {i} {side}"
                pair[side] = follow_profile(run, key, domain, spec, [optima.points[0], farthest], direction, limit)
    return ends


def _profile_combinations(
    run: Run, domain: Domain, spec: str, optima: Optima, rise: float, is_loose: np.ndarray
) -> dict[str, tuple[float, float]]:
    pinned = {}
    for number, direction in enumerate(combinations.candidates(domain, optima.points[0], is_loose, rise)):
        ends = _both_ends(run, f"combination {number}", domain, spec, optima, direction, rise)
        if all(end.is_closed and not end.held_by for end in ends):
            values = np.array([direction @ end.point.x for end in ends])
            low, high = np.exp(values) if combinations.is_product(domain, direction) else values
            pinned[combinations.formula(domain, direction, domain.space.free_names)] = (float(low), float(high))
    return pinned


def _causes(domain: Domain, index: int, ends: list[End]) -> tuple[str, str]:
    def cause(end: End) -> str:
        if index in end.held_by:
            return "bound"
        if end.held_by:
            return f"bound of {domain.space.free_names[end.held_by[0]]}"
        return "data" if end.is_closed else "unknown"

    return cause(ends[0]), cause(ends[1])


def _separate(run: Run, domain: Domain, spec: str, points: list[Point], limit: float) -> list[Point]:
    separate = points[:1]
    for number, point in enumerate(points[1:]):
        nearest = min(separate, key=lambda other: float(np.linalg.norm((other.x - point.x) / domain.widths)))
        probe = Measuring(domain, spec, point.x + _BETWEEN * (nearest.x - point.x))
        answers = run.drive(f"comparing the optima/{number}", probe, natural=True).answers
        if any(answer.value > limit for answer in answers):
            separate.append(point)
    return separate


def _ending(run: Run, optima: Optima) -> tuple[Status, str]:
    count = f"{optima.n_agreeing} of {len(optima.points)} starts reached the best fit"
    if not run.remaining:
        return Status.OUT_OF_CALLS, f"{count} before the budget ran out. Raise it: the limit and the ranges may move."
    if optima.n_agreeing == 1:
        return Status.INCONCLUSIVE, f"Only {count}, so a better one may exist. Narrow the bounds, or give a good start."
    return Status.CONVERGED, f"{count}."


def _misfit_warnings(form: SumOfSquares, best: Point, n_free: int) -> list[str]:
    """A region is one of confidence only if the model can explain the data."""
    count = getattr(form.data, "gaussian_count", 0)
    if count <= n_free:
        return []
    squares = float(best.measured[1:] @ best.measured[1:])
    # The data may determine anything from none to all of the parameters.
    if chdtrc(count, squares) < _IMPROBABLE:
        fault = "The model does not explain the data, or sigma is too small; the region then looks narrower than it is."
    elif chdtrc(count - n_free, squares) > 1 - _IMPROBABLE:
        fault = "Sigma is probably too large; the region then looks wider than it is."
    else:
        return []
    return [
        f"The best fit has χ² = {squares:.4g} for {count} values, where about {count - n_free} is expected. {fault}"
    ]
