"""What a job does before its main steps."""

from __future__ import annotations

import copy
from functools import partial

from centrum._problem.problem import Problem
from centrum._tasks.effects import find_effects, most_calls
from centrum._workflow.job import Job

#: The effects are checked if the most that this can take is within this share of the budget. It usually takes a third.
_EFFECTS_SHARE = 0.15


def check_effects(job: Job, problem: Problem, share: float = _EFFECTS_SHARE) -> Problem:
    """The problem, with a warning for each parameter that has no effect. The results of later steps repeat those."""
    calls = most_calls(problem)
    fits = job.budget is None or calls <= share * (job.budget - job.calls) or "effects" in job.record.accounts
    if not (calls and fits and job.record.first_format > 1):
        return problem
    result = job.take("effects", partial(find_effects, problem), calls)
    # At once, so that nobody waits for a run on a broken problem.
    for warning in result.warnings[len(problem._warnings) :]:
        job.note(f"warning: {warning}")
    warned = copy.copy(problem)
    warned._warnings = result.warnings
    return warned
