"""run: the whole job from Python."""

from __future__ import annotations

import contextlib
import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Unpack

from centrum._checks import choice, generator, is_number, whole_number
from centrum._errors import InputError, RegionError
from centrum._problem.problem import Problem, is_cheap, require_problem
from centrum._run.runner import RunOptions
from centrum._workflow.folder import Folder
from centrum._workflow.names import STORE
from centrum._workflow.perform import perform, random_seed
from centrum._workflow.result import RunResult
from centrum._workflow.whole import whole_job

_TITLE = "Design report"


def run(
    problem: Problem,
    *,
    out: str | os.PathLike[str] | None = None,
    rtol: float = 0.05,
    atol: float | None = None,
    **options: Unpack[RunOptions],
) -> RunResult:
    """Do the whole job, as `centrum run` does: find a start, the centre, the volume and the design to build.

    Parameters
    ----------
    problem : Problem
        With tolerances or random inputs, the job also finds the design with the highest yield. If no parameter is
        free, it is a tolerance analysis: the yield, and what causes the failures.
    out : path, optional
        A folder for the results, the model's calls and the report. The same call then resumes the job. If the problem
        has changed, the earlier results move to a subfolder, and the stored calls are used again.
    rtol : float
        Stop measuring the volume when its 95% interval reaches no further than this share from the estimate.
    atol : float, optional
        The same for each yield, as an absolute half-width. By default 0.01, and finer near a yield of 100%.
    **options
        The run options, except `checkpoint`. `budget` counts the calls of all steps together. A whole number as `rng`
        gives the answer of the command line's `--seed`. All steps share one `store`: by default `calls.sqlite` in
        `out`, or a temporary one. A vectorized or compiled model is too quick to get one by default.

    Returns
    -------
    RunResult
        `x` is the design to build, and `steps` holds each step's result by name. It also has `n_evals`, `n_reused`,
        `converged`, `warnings`, `seed`, `files` and `to_dict()`. `error` says why the job is incomplete, if it is.

    Raises
    ------
    RegionError
        If no design passes, or the region is unbounded. With `out`, the report on what was found is written first.

    Examples
    --------
    >>> import centrum
    >>> problem = centrum.Problem(
    ...     lambda x: x[:, 0], [9.2], specs=(9, 11), tolerances=centrum.Tolerance(absolute=0.5), vectorized=True
    ... )
    >>> result = centrum.run(problem, rng=0, budget=5000)
    >>> round(result.x[0]), round(result.steps["volume"].volume), result.steps["yield"].value
    (10, 2, 1.0)
    """
    require_problem(problem)
    for name in options:
        choice("A run option", name, list(RunOptions.__annotations__))
    if options.get("checkpoint") is not None:
        raise InputError("run keeps a checkpoint for each of its steps. Give a folder as out, in place of checkpoint.")
    if out is not None and not (isinstance(out, str | os.PathLike) and os.fspath(out)):
        raise InputError(f"out must be the path of a folder, not {out!r}.")
    if (budget := options.get("budget")) is not None:
        options["budget"] = whole_number("budget", budget)
    if (rng := options.get("rng")) is not None:
        drawn = int(generator(rng).integers(10**9))
        options["rng"] = int(rng) if is_number(rng) else drawn  # type: ignore[arg-type]
    call = f"centrum.run(problem, rtol={rtol!r}, atol={atol!r}, budget={options.get('budget')!r})"
    plan = partial(whole_job, problem=problem, rtol=rtol, atol=atol)
    folder = None if out is None else Folder(os.fspath(out))
    with contextlib.ExitStack() as held:
        if folder is None and options.get("store") is None and not is_cheap(problem):
            options["store"] = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="centrum-")), STORE)
        result = perform({_TITLE: problem}, plan, folder, options, details={"Call": call}, spare_seed=random_seed())
    if result.error and not result.steps.keys() & {"center", "yield_before", "cost"}:
        raise RegionError(result.error)
    return result
