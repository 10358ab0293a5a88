"""maximize_yield: the nominal design whose manufactured parts pass most often."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from centrum._errors import InputError, RegionError
from centrum._methods.boundary.scales import find_scales, first_guess
from centrum._methods.start.starts import feasible_starts
from centrum._methods.yields.search import YieldSearch, race, search_widths
from centrum._models.protocol import is_simulator
from centrum._problem.problem import Problem, require_problem
from centrum._problem.variation import Variation
from centrum._run.runner import Run, RunOptions
from centrum._tasks.estimate_yield import YieldResult, counting_budget, judge_design, read_precisions
from centrum._tasks.preparation import fits_first
from centrum._types import Floats

#: Below this yield, a start shows too little of the way up, and a design that passes is looked for first.
_POOR_YIELD = 0.1
_MOST_RIVALS = 4
#: Calls per parameter below which a search is never called converged.
_FEWEST_TO_TRUST = 50
#: Parts that give any yield to ±2 percentage points.
_COARSE_COUNT = 3100
_RISING = "The budget ended while the yield may still have been rising. Raise it for a better design."


@fits_first
def maximize_yield(problem: Problem, *, atol: float | None = None, **options: Unpack[RunOptions]) -> YieldResult:
    """Move the nominal design, within its bounds and constraints, to the highest yield near the start.

    The reported yield comes from parts that played no role in the choice. `atol` is as in `estimate_yield`.
    """
    variation = Variation(require_problem(problem))
    settings = {"atol": (precision := read_precisions(atol, None)).atol}
    search, count = _search_budget(problem), counting_budget(problem, precision)
    usual = count if atol else min(count, max(search // 4, _COARSE_COUNT))
    default = search + usual
    with Run(problem, "maximize yield", settings, options, default) as run:
        if run.budget < 10:
            raise InputError(f"A budget of {run.budget} is too small to maximize a yield. Give a few thousand calls.")
        kept = max(min(count, 0.2 * run.budget), usual if run.budget >= default else 0)
        starts = _starts(run, variation)
        # A lavish budget is a limit, not a wish to wait.
        calls = min(max(run.remaining - kept, run.remaining * 0.001), 20 * search)
        nominal, rising = _search(run, variation, starts, calls)
        return judge_design(run, nominal, variation, precision, maximized=True, caveat=_RISING if rising else "")


def _search_budget(problem: Problem) -> int:
    is_quick = problem.vectorized or hasattr(getattr(problem.model, "compiled", problem.model), "py_func")
    shape = 150 * min(problem._space.dimension, 30) ** 2
    return 1000 + shape if is_simulator(problem.model) else (4000 + shape) * (14 if is_quick else 5)


def _starts(run: Run, variation: Variation) -> Floats:
    """Designs in search coordinates at which some parts pass, or which pass themselves. The best comes first."""
    space = run.space
    given = np.empty((0, len(space.names))) if run.problem.x0 is None else np.atleast_2d(run.problem.x0)
    starts = np.array([space.start_in_search(start) for start in given if space.allows(start)])
    yields = _yields_at(run, "start", variation, starts)
    if not (yields >= _POOR_YIELD).any():
        try:
            feasible = feasible_starts(run)
        except RegionError:
            if not yields.any():
                raise
        else:
            starts = np.array([_interior(run, str(i), start)[0] for i, start in enumerate(feasible[:_MOST_RIVALS])])
            yields = _yields_at(run, "feasible start", variation, starts)
    order = np.argsort(-yields, kind="stable")[:_MOST_RIVALS]
    return starts[order[(yields[order] > 0) | (order == order[0])]]


def _yields_at(run: Run, key: str, variation: Variation, starts: Floats) -> Floats:
    if not len(starts):
        return np.empty(0)
    calls = min(60 * len(starts), run.remaining * 0.05)
    return race(run, key, variation, run.space.to_natural(starts), calls).mean(axis=1)


def _interior(run: Run, key: str, start: Floats) -> tuple[Floats, Floats | None]:
    """A yield is well defined also where the region is unbounded, and scales are then done without."""
    try:
        return find_scales(run, key, start) if run.remaining > 200 * len(start) else (start, None)
    except RegionError:
        return start, None


def _search(run: Run, variation: Variation, starts: Floats, calls: float) -> tuple[Floats, bool]:
    """The best design in natural units, and whether the yield may still have been rising."""
    n, end = run.space.dimension, run.n_evals + calls
    search = YieldSearch(run, variation, _spreads(run, variation, starts[0]))
    design = search.most_promising(run.space.to_natural(starts), 0.3 * calls)
    if calls < search.most_steps:
        steps = search.steps("raising the yield", design, end - run.n_evals, extend=True)
    else:
        steps = search.steps("raising the yield", design, min(0.2 * calls, search.most_steps / 2, end - run.n_evals))
        if end - run.n_evals >= 0.4 * search.most_steps:
            return search.follow_ridge(steps, end)
    return steps.design, len(steps.parts) < _FEWEST_TO_TRUST * n or steps.is_travelling


def _spreads(run: Run, variation: Variation, start: Floats) -> Floats:
    """How far to vary each parameter where it has no tolerance, in search coordinates."""
    space = run.space
    widths = search_widths(space, variation, space.to_natural(start))
    if not widths.all():
        scales = _interior(run, "exact parts", start)[1]
        widths = np.where(widths > 0, widths, first_guess(space, start) / 10 if scales is None else scales / 3)
    return np.minimum(widths, np.ptp(space.box, axis=0) / 4)
