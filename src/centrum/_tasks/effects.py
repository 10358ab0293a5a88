"""find_effects: which parameters change no measurement, found by moving each one."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._format import engineering
from centrum._problem.problem import Problem
from centrum._problem.values import round_integers
from centrum._problem.variation import Variation
from centrum._run.algorithm import Algorithm
from centrum._run.result import POINT, Result
from centrum._run.runner import Run, RunOptions
from centrum._run.status import Status
from centrum._stored import stored
from centrum._types import Bools, Floats

#: A parameter without a tolerance first moves by this share of its size: enough for a simulator that prints 5 digits.
_NEAR = 0.05
#: One that changed nothing moves this many times as far to either side, since a measurement may be flat in places.
_FAR = 10
#: A move is halved this often at most to stay within the bounds and constraints.
_HALVINGS = 12
#: Answers this close are the same but for the order of their arithmetic.
_SAME = 1e-13


@stored("result.effects")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EffectsResult(Result):
    x: Floats = field(metadata=POINT)
    #: The parameters that changed no measurement with a spec. Each has a warning.
    no_effect: tuple[str, ...]

    def _rows(self) -> list[tuple[str, str]]:
        return [("no effect", ", ".join(self.no_effect) or "none")]


@stored("effects.moves")
class _Moves(Algorithm):
    """Keeps every number that the specs judge, a row per point."""

    wants_measurements = True

    def __init__(self, points: Floats) -> None:
        self.points = points
        self.rows: list[Floats] = []
        self.done = not len(points)

    def ask(self, limit: int) -> Floats:
        return self.points[len(self.rows) : len(self.rows) + limit]

    def tell(self, points: Floats, outcome: Outcome) -> None:
        assert outcome.measurements is not None
        self.rows += list(np.column_stack(list(outcome.measurements.values())))
        self.done = len(self.rows) == len(self.points)


def most_calls(problem: Problem) -> int:
    """0 for a pass/fail model: one move seldom changes a verdict, so it would show nothing."""
    count = int(_movable(problem, trial_design(problem)).sum())
    return 1 + 3 * count if problem._specs is not None and count else 0


def trial_design(problem: Problem) -> Floats:
    """The first start, or else the middle of the bounds."""
    space = problem._space
    if problem.x0 is not None:
        return round_integers(space.values, np.where(space.free, np.atleast_2d(problem.x0)[0], space.lower))
    low, high = space.box
    with np.errstate(invalid="ignore"):
        middle = np.where(np.isfinite(high - low), (low + high) / 2, np.clip(0, low + 1, high - 1))
    return round_integers(space.values, space.to_natural(middle))


def find_effects(problem: Problem, **options: Unpack[RunOptions]) -> EffectsResult:
    """Move each parameter from the trial design. A move at which the model fails has had an effect."""
    design = trial_design(problem)
    with Run(problem, "effects", {}, {**options, "on_error": "fail"}, most_calls(problem), searches=False) as run:
        rows = run.drive("the start", _Moves(design[None]), natural=True).rows
        has_answer = bool(rows) and not np.isnan(rows[0]).any()
        tried = _unchanged(run, design, rows[0]) if has_answer else {}
        warnings = [_warning(problem.names[i], values) for i, values in tried.items()]
        names = ", ".join(problem.names[i] for i in tried)
        if not has_answer:
            report = run.report(
                Status.INCONCLUSIVE, "The model has no whole answer at the start, so nothing was moved."
            )
        else:
            report = run.report(Status.CONVERGED, f"No effect: {names}." if tried else "Each has an effect.")
        # The steps that follow speak of failed calls.
        report["warnings"] = (*problem._warnings, *warnings)
        return EffectsResult(x=design, no_effect=tuple(problem.names[i] for i in tried), **report)


def _unchanged(run: Run, design: Floats, reference: Floats) -> dict[int, list[float]]:
    """By index, the values tried for each parameter whose moves all gave the `reference` answers."""
    problem = run.problem
    widths = _widths(problem, design)
    steps = np.where(widths > 0, widths, _NEAR * _sizes(problem, design))
    for i, allowed in enumerate(problem._space.values):
        if allowed is not None and allowed.is_integer:
            steps[i] = math.ceil(steps[i])
    tried = {int(i): [float(design[i])] for i in np.flatnonzero(_movable(problem, design))}
    near = [(i, _near(problem, design, i, steps[i], is_part=widths[i] > 0)) for i in tried]
    tried = _keep_unchanged(run, "moving each parameter", design, reference, near, tried)
    far = [(i, _moved(problem, design, i, sign * _FAR * steps[i])) for i in tried for sign in (-1, 1)]
    tried = _keep_unchanged(run, "moving each parameter/further", design, reference, far, tried)
    return {i: values for i, values in tried.items() if len(values) > 1}


def _keep_unchanged(
    run: Run, key: str, design: Floats, reference: Floats, moves: list[tuple[int, float]], tried: dict[int, list[float]]
) -> dict[int, list[float]]:
    moves = [(i, value) for i, value in moves if value not in tried[i]]
    points = np.tile(design, (len(moves), 1))
    for point, (i, value) in zip(points, moves, strict=True):
        point[i] = value
    changed = set()
    for (i, value), row in zip(moves, run.drive(key, _Moves(points), natural=True).rows, strict=False):
        tried[i].append(value)
        if row.shape != reference.shape or not np.allclose(row, reference, rtol=_SAME, atol=0, equal_nan=True):
            changed.add(i)
    return {i: values for i, values in tried.items() if i not in changed}


def _widths(problem: Problem, design: Floats) -> Floats:
    return Variation(problem).widths(design) if problem.tolerances else np.zeros(len(design))


def _movable(problem: Problem, design: Floats) -> Bools:
    """A fixed parameter without a tolerance stays: the model may take no other value."""
    return problem._space.free | (_widths(problem, design) > 0)


def _sizes(problem: Problem, design: Floats) -> Floats:
    """The range of a linear parameter that has one, else its value, else 1."""
    space = problem._space
    ranges = space.upper - space.lower
    return np.where(np.isfinite(ranges) & ~space.log, ranges, np.where(design != 0, np.abs(design), 1.0))


def _near(problem: Problem, design: Floats, i: int, step: float, is_part: bool) -> float:
    """A manufactured part may cross the bounds. Any other move goes to the side that has room."""
    if is_part:
        return float(design[i] + step)
    return max((_moved(problem, design, i, sign * step) for sign in (1, -1)), key=lambda to: abs(to - design[i]))


def _moved(problem: Problem, design: Floats, i: int, step: float) -> float:
    """The parameter's value after as much of the step as is allowed."""
    space, point = problem._space, design.copy()
    is_confined = space.free[i] and space.allows(design)
    for _ in range(_HALVINGS):
        point[i] = design[i] + step
        point = round_integers(space.values, point)
        keeps_sign = point[i] * design[i] > 0 or not design[i]
        if space.allows(point) if is_confined else keeps_sign:
            return float(point[i])
        step /= 2
    return float(design[i])


def _warning(name: str, values: list[float]) -> str:
    return (
        f"{name} has no effect: from {engineering(min(values))} to {engineering(max(values))} it changed no "
        "measurement that has a spec. Check that the model uses it under that name, and that nothing overrides it."
    )
