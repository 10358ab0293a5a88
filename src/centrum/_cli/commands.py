"""The commands that compute or show results."""

from __future__ import annotations

import contextlib
import logging
import shlex
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import centrum
from centrum._cli.console import Answer, Console, columns
from centrum._cli.folder import Folder, Record
from centrum._cli.job import Job
from centrum._cli.names import RECORD, REPORT, SAMPLES, distinct_names
from centrum._cli.problems import load, problem_text
from centrum._cli.rehearsal import rehearsing
from centrum._cli.whole import run_whole
from centrum._errors import CentrumError, InputError, RegionError
from centrum._evaluate.workers import LocalPool, Pool, open_pool
from centrum._problem.problem import Problem
from centrum._problem.tolerance import Variation
from centrum._run.runner import RunOptions
from centrum._storage.identity import definition

#: More workers than this are partly idle without a batch size.
_FEW_WORKERS = 8
_SCHEDULER_SECONDS = 10


def compute(arguments: Namespace, console: Console) -> Answer:
    files = dict(zip(distinct_names(arguments.files), arguments.files, strict=True))
    if arguments.command == "compare" and len(files) < 2:
        raise InputError("compare needs at least two problem files.")
    problems = {name: load(file) for name, file in files.items()}
    problem = next(iter(problems.values()))
    if arguments.command == "yield":
        Variation(problem.tolerances)
    record = new = _new_record(arguments, problems, files)
    folder = None if arguments.out is None else Folder(arguments.out)
    with contextlib.ExitStack() as held:
        if folder is not None:
            held.enter_context(folder.lock())
            record = folder.adopt(new, arguments.seed is not None)
        if arguments.command in ("run", "volume", "compare"):
            held.enter_context(rehearsing())
        options = RunOptions(
            budget=arguments.budget,
            rng=record.seed,
            workers=held.enter_context(_workers(arguments, console)),
            batch_size=arguments.batch_size,
            on_error=arguments.on_error,
        )
        job = Job(record, new.details, folder, options, console)
        error = _take_steps(job, arguments, problems)
        written: dict[str, str] = {}
        if folder is not None:
            failures = _write_files(folder, record, job.results, problem, written)
            error = error or failures
    answer = _answer(job.results, record, written, error)
    if folder is not None and not error and job.ran_short:
        # The warnings speak of one step's calls, and --budget counts those of all.
        budget = 4 * max(answer.content["n_evals"], arguments.budget or 0)
        more = f"--out {shlex.quote(str(folder.shown))} --budget {round(budget, 2 - len(str(budget)))}"
        return answer._replace(text=f"{answer.text}\n\nTo go on from here, repeat the command with {more}")
    return answer


def redraw(written: str) -> Answer:
    folder = Folder(written)
    if (record := folder.read()) is None:
        raise InputError(f"{folder.shown} holds no saved run ({RECORD} is missing). Give the folder that --out named.")
    if not (results := folder.results()):
        raise InputError(f"No step in {folder.shown} has finished yet. Resume the run first.")
    _draw(folder, record, results)
    return _answer(results, record, {"report": str(folder.shown / REPORT)})


def _take_steps(job: Job, arguments: Namespace, problems: dict[str, Problem]) -> str:
    problem = next(iter(problems.values()))
    settings = {name: getattr(arguments, name) for name in ("method", "rtol", "atol") if name in arguments}
    if arguments.command == "run":
        try:
            return run_whole(job, problem, **settings)
        except RegionError as error:
            return str(error)
    if arguments.command == "compare":
        job.step("compare", partial(centrum.compare, problems, **settings))
    elif arguments.command == "center":
        job.step("center", partial(centrum.find_center, problem, **settings))
    elif arguments.command == "volume":
        job.step("volume", partial(centrum.estimate_volume, problem, **settings))
    elif arguments.maximize:
        job.step("yield", partial(centrum.maximize_yield, problem, **settings))
    else:
        job.step("yield_before", partial(centrum.estimate_yield, problem, **settings))
    return ""


def _new_record(arguments: Namespace, problems: Mapping[str, Problem], files: Mapping[str, str]) -> Record:
    seed = arguments.spare_seed if arguments.seed is None else arguments.seed
    details = {"Command": shlex.join(["centrum", *arguments.words]), "Seed": str(seed)}
    digests: dict[str, str] = {}
    for name, problem in problems.items():
        whose = f" of {name}" * (len(problems) > 1)
        details[f"Problem file{whose}"] = problem_text(files[name])
        digests |= {f"{part}{whose}": value for part, value in definition(problem).items()}
    return Record(", ".join(problems), digests, seed, details)


@contextlib.contextmanager
def _workers(arguments: Namespace, console: Console) -> Iterator[Pool | None]:
    with contextlib.ExitStack() as held:
        client = arguments.scheduler and held.enter_context(_connect(arguments.scheduler))
        count = sum(client.nthreads().values()) if client else arguments.workers or 1
        if not count:
            console.note("The scheduler has no workers yet. Waiting for one.")
        if count > _FEW_WORKERS and arguments.batch_size is None:
            console.note(f"Add --batch-size {count} to keep all {count} workers busy.")
        pool = open_pool(client or arguments.workers) or (LocalPool(1) if arguments.isolated else None)
        if pool is not None:
            held.callback(pool.close)
        yield pool


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Run: pip install 'dask[distributed]'") from None
    # It logs tracebacks when the scheduler goes, which the run reports in one line.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=_SCHEDULER_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        kind = CentrumError if isinstance(error, OSError) else InputError
        raise kind(
            f"Cannot reach a Dask scheduler at {address}: {error}. Give the address that 'dask scheduler' printed."
        ) from None


def _write_files(
    folder: Folder, record: Record, fresh: Mapping[str, Any], problem: Problem, written: dict[str, str]
) -> str:
    """Fills `written` with the paths by label, and returns what went wrong. One failure spares the other files."""
    results: dict[str, Any] = folder.results() | dict(fresh)

    def design(step: str, place: str) -> Path | None:
        path = problem.model.write_design(results[step].x, folder.path / place)  # type: ignore[attr-defined]
        return path and Path(path).relative_to(folder.path)

    writers: dict[str, Callable[[], Any]] = {}
    if hasattr(problem.model, "write_design"):
        if "center" in results:
            writers["centered"] = partial(design, "center", "")
        if "yield" in results:
            writers["best_yield"] = partial(design, "yield", "best-yield")
    if "volume" in results:
        writers["samples"] = lambda: results["volume"].to_csv(folder.path / SAMPLES) or SAMPLES
    writers["report"] = lambda: _draw(folder, record, results)
    failure = ""
    for label, write in writers.items():
        try:
            if (name := write()) is not None:
                written[label] = str(folder.shown / name)
        except (OSError, InputError) as error:
            failure = failure or str(error)
    return failure


def _draw(folder: Folder, record: Record, results: Mapping[str, Any]) -> str:
    centrum.write_report(folder.path / REPORT, *results.values(), title=record.title, details=record.details)
    return REPORT


def _answer(results: Mapping[str, Any], record: Record, written: dict[str, str], error: str = "") -> Answer:
    from centrum._report.summary import summary

    content = {step: result.to_dict() for step, result in results.items()}
    if "yield_before" in content and not content.keys() & {"yield", "yield_at_center"}:
        content["yield"] = content.pop("yield_before")
    # Only the whole job takes steps again, and it begins with the search for a start.
    calls = sum(result.n_evals for result in results.values()) + record.discarded * ("feasible" in results)
    content |= {"n_evals": calls, "seed": record.seed, "files": written}
    rows = [("seed", str(record.seed)), *((label.replace("_", " "), path) for label, path in written.items())]
    return Answer(f"{summary(*results.values())}\n\n{columns(rows)}", content, error)
