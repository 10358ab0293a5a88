"""Jobs of one step, as the commands other than `run` take them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import centrum
from centrum._models.protocol import is_simulator
from centrum._problem.problem import Problem
from centrum._workflow.job import Job
from centrum._workflow.preparation import check_effects, fit_data


def single_step(job: Job, name: str, task: Callable[..., Any], problem: Problem, settings: Mapping[str, Any]) -> str:
    # The step of a Python function keeps its whole budget, so that it gives the answer of the task called alone.
    checks_first = job.budget is None or is_simulator(problem.model)
    if name in job.record.accounts and "effects" not in job.record.accounts:
        checks_first = False
    if checks_first:
        problem = check_effects(job, problem)
    job.step(name, partial(task, fit_data(job, problem), **settings))
    if not checks_first:
        check_effects(job, problem, share=1)
    return ""


def comparison(job: Job, problems: Mapping[str, Problem], settings: Mapping[str, Any]) -> str:
    job.step("compare", partial(centrum.compare, problems, **settings))
    return ""
