"""The files that a job leaves for its user: netlists, tables and the report."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import centrum
from centrum._errors import InputError
from centrum._problem.problem import Problem
from centrum._types import Floats
from centrum._workflow.folder import Folder, Record
from centrum._workflow.names import REPORT, SAMPLES


def write_outputs(
    folder: Folder, record: Record, results: Mapping[str, Any], problem: Problem
) -> tuple[dict[str, str], str]:
    """The paths by label, and what went wrong. One failure spares the other files."""
    writers: dict[str, Callable[[], Any]] = {}
    if hasattr(problem.model, "write_design"):
        for label, (x, place) in _designs(results).items():
            writers[label] = partial(_write_design, problem, x, folder, place)
    if "volume" in results:
        writers["samples"] = lambda: results["volume"].to_csv(folder.path / SAMPLES) or SAMPLES
    writers["report"] = lambda: draw(folder, record, results)
    written: dict[str, str] = {}
    failure = ""
    before = set(os.listdir(folder.path))
    for label, write in writers.items():
        try:
            if (name := write()) is not None:
                written[label] = str(folder.shown / name)
        except (OSError, InputError) as error:
            failure = failure or str(error)
    record.files = sorted({*record.files, *os.listdir(folder.path)} - (before - set(record.files)))
    return written, failure


def draw(folder: Folder, record: Record, results: Mapping[str, Any]) -> str:
    centrum.write_report(folder.path / REPORT, *results.values(), title=record.title, details=record.details)
    return REPORT


def _designs(results: Mapping[str, Any]) -> dict[str, tuple[Floats, str]]:
    """By label, the model's inputs and the subfolder for them."""
    places = {"center": ("centered", ""), "yield": ("best_yield", "best-yield")}
    return {label: (results[step].x, place) for step, (label, place) in places.items() if step in results}


def _write_design(problem: Problem, x: Floats, folder: Folder, place: str) -> Path | None:
    path = problem.model.write_design(x, folder.path / place)  # type: ignore[attr-defined]
    return path and Path(path).relative_to(folder.path)
