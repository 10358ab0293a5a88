"""What a job does before its main steps."""

from __future__ import annotations

import copy
from functools import partial

from centrum._errors import InputError
from centrum._problem.problem import Problem
from centrum._tasks.best_fit import best_fit
from centrum._tasks.effects import find_effects, most_calls
from centrum._tasks.preparation import limited, spec_with_confidence
from centrum._workflow.job import Job

#: The effects are checked if the most that this can take is within this share of the budget. It usually takes a third.
_EFFECTS_SHARE = 0.15
#: The best fit takes at most this share of the budget.
_FIT_SHARE = 0.5


def fit_data(job: Job, problem: Problem) -> Problem:
    """If a spec has a confidence, the problem with the limit and the start that follow from the best fit."""
    if spec_with_confidence(problem) is None:
        return problem
    if (fit := job.step("fit", partial(best_fit, problem), share=_FIT_SHARE)) is None:
        raise InputError(f"The budget of {job.budget} leaves no calls for the best fit. Raise it.")
    job.basis = (fit.limit, fit.optima)
    return limited(problem, fit)


def check_effects(job: Job, problem: Problem, share: float = _EFFECTS_SHARE, name: str = "effects") -> Problem:
    """The problem, with a warning for each parameter that has no effect. The results of later steps repeat those."""
    calls = most_calls(problem)
    fits = job.budget is None or calls <= share * (job.budget - job.calls) or name in job.record.accounts
    if not (calls and fits and job.record.first_format > 1):
        return problem
    result = job.take(name, partial(find_effects, problem), calls)
    # At once, so that nobody waits for a run on a broken problem.
    for warning in result.warnings[len(problem._warnings) :]:
        job.note(f"warning: {warning}")
    warned = copy.copy(problem)
    warned._warnings = result.warnings
    return warned
