"""The whole job: the steps, their order and their shares of the budget."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

import centrum
from centrum._checks import is_number
from centrum._errors import InputError, RegionError
from centrum._models.protocol import is_simulator
from centrum._problem.problem import Problem
from centrum._report.designs import CENTRE
from centrum._report.findings import Findings
from centrum._tasks.estimate_yield import read_precision
from centrum._types import Floats
from centrum._workflow.job import Job
from centrum._workflow.names import LABELS
from centrum._workflow.preparation import check_effects, fit_data

#: What a step leaves unspent goes to those after it.
_WEIGHTS = {"center": 25, "volume": 30, "yield_before": 4, "yield_at_center": 3, "yield": 60, "explore": 3}
#: Without a start that passes there is nothing else to spend the budget on.
_SEARCH_SHARE = 0.8
_FEWEST_FOR_A_YIELD = 10
#: With fewer calls for each parameter, exploration cannot say how far they may move.
_EXPLORING_CALLS = 40
#: A start comes back from ln and exp this close to itself.
_SAME_DESIGN = 1e-12


def whole_job(job: Job, problem: Problem, rtol: float, atol: float | None = None) -> str:
    """Returns why the job could not be completed, if so."""
    read_precision(atol)
    if not (is_number(rtol) and 0 <= rtol < math.inf):
        raise InputError(f"rtol must be a number from 0, such as 0.05 for 5%, not {rtol!r}.")
    try:
        problem = fit_data(job, check_effects(job, problem))
        return _design(job, problem, rtol, atol) if problem._space.dimension else _analyze(job, problem, atol)
    except RegionError as error:
        return str(error)


def _analyze(job: Job, problem: Problem, atol: float | None) -> str:
    """With no parameter to choose, what is left is the yield and the causes of the failures."""
    job.step("yield_before", partial(centrum.estimate_yield, problem, atol=atol), share=1)
    return ""


def _design(job: Job, problem: Problem, rtol: float, atol: float | None) -> str:
    found = job.step("feasible", partial(centrum.find_feasible, problem), share=_SEARCH_SHARE)
    if not found.feasible:
        return found.message
    steps = [name for name in _WEIGHTS if problem._varying or not name.startswith("yield")]
    if problem.x0 is None and "yield_before" in steps:
        steps.remove("yield_before")

    weights = {name: float(_WEIGHTS[name]) for name in steps}
    needed = min(_EXPLORING_CALLS * problem._space.dimension / (job.budget or math.inf), 0.1)
    weights["explore"] = max(weights["explore"], needed * sum(weights.values()))

    def take(name: str, task: Any, *arguments: Any, inputs: Any = None, least: int = 1, **settings: Any) -> Any:
        share = weights[name] / sum(weights[later] for later in steps[steps.index(name) :])
        return job.step(name, partial(task, *arguments, **settings), inputs, share, least)

    given = np.empty((0, len(found.x))) if problem.x0 is None else np.atleast_2d(problem.x0)
    start_passes = np.isclose(given, found.x, rtol=_SAME_DESIGN, atol=0).all(axis=1).any()
    started, start = (problem, None) if start_passes else (problem.replace(x0=found.x), found.x)
    center = take("center", centrum.find_center, started, inputs=start)
    volume = take("volume", centrum.estimate_volume, started, inputs=start, rtol=rtol)
    if "yield_before" in steps:
        take("yield_before", centrum.estimate_yield, problem, atol=atol)
    if "yield" in steps and center is not None:
        coarse = 0.02 if is_simulator(problem.model) else 0.01
        take("yield_at_center", centrum.estimate_yield, problem, center.x, inputs=center.x, atol=atol or coarse)
        starts = job.record.yield_starts = job.record.yield_starts or [center.x.tolist(), found.x.tolist()]
        rivals = problem.replace(x0=starts)
        take("yield", centrum.maximize_yield, rivals, inputs=starts, least=_FEWEST_FOR_A_YIELD, atol=atol)
    if center is not None:
        design = _design_to_build(job)
        take("explore", centrum.explore, problem, design, volume, inputs=(design, volume and volume.samples))
    if skipped := [LABELS[name] for name in steps if name not in job.results]:
        return f"The budget of {job.budget} left no calls for: {', '.join(skipped)}. Raise it."
    return ""


def _design_to_build(job: Job) -> Floats:
    """The centre is known to pass, which a design with a poor yield may not."""
    findings = Findings(job.results.values())
    judged = findings.designs.yields.get(findings.designs.advised or CENTRE)
    return judged.x if judged is not None and judged.value >= 0.5 else findings.designs.points[CENTRE]
