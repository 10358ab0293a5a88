"""centrum check."""

from __future__ import annotations

import math
import sys
import time
import tomllib
from typing import Any

from centrum._cli.console import Answer, columns
from centrum._cli.problems import load, problem_text
from centrum._evaluate.evaluator import Evaluator
from centrum._format import engineering
from centrum._models.protocol import close_model
from centrum._problem.problem import Problem
from centrum._run.result import plain
from centrum._tasks.effects import trial_design
from centrum._types import Floats

#: A model slower than this is not called a second time just to time it.
_SLOW_SECONDS = 20.0


def check(file: str) -> Answer:
    problem = load(file)
    design, evaluator = trial_design(problem), Evaluator(problem, "raise")
    try:
        began = time.perf_counter()
        outcome = evaluator.evaluate(design[None], natural=True)
        seconds = time.perf_counter() - began
        if not evaluator.failures and seconds < _SLOW_SECONDS and _has_start_up(file):
            began = time.perf_counter()
            evaluator.caller(design[None])
            seconds = time.perf_counter() - began
    finally:
        close_model(problem.model)
    allowed = bool(problem._space.allows(design))
    content: dict[str, Any] = {
        "x": dict(zip(problem.names, design, strict=True)),
        "feasible": allowed and outcome.passed[0],
        "specs": {} if outcome.values is None else _measurements(problem, outcome.values[0]),
        "seconds_per_call": seconds,
        "warnings": problem._warnings,
    }
    causes = [f"{cause}: {failure['message']}" for cause, failure in evaluator.failures.items()]
    error = f"The model gave no answer ({causes[0]}). Correct the model, the specs or the start." if causes else ""
    where = "The start" if problem.x0 is not None else "There is no start. This design from within the bounds"
    if error or content["feasible"]:
        verdict = "has no answer." if error else "passes."
    else:
        why = "does not pass" if allowed else "lies outside the bounds or constraints"
        verdict = f"{why}, so a run begins with a search for one that passes."
    blocks = [_parameter_table(problem, design), _spec_table(content["specs"]), f"{where} {verdict}"]
    blocks[-1] += f"\nTime per call: {_duration(seconds)}"
    blocks.append(columns([("warning", doubt) for doubt in problem._warnings]))
    return Answer("\n\n".join(filter(None, blocks)), plain(content), error)


def _has_start_up(file: str) -> bool:
    """Whether the first call compiles the model or starts its process, and so says little about the others."""
    model = tomllib.loads(problem_text(file))["model"]
    return model["kind"] != "command" and (model["kind"] != "python" or "timeout" in model or "numba" in sys.modules)


def _measurements(problem: Problem, values: Floats) -> dict[str, dict[str, Any]]:
    specs = problem._specs
    assert specs is not None
    rows = zip(specs.names, values, specs.low, specs.high, specs.met(values), strict=True)
    return {name: {"value": value, "min": low, "max": high, "met": met} for name, value, low, high, met in rows}


def _parameter_table(problem: Problem, design: Floats) -> str:
    space, rows = problem._space, [["parameter", "value", "min", "max", "scale", "tolerance"]]
    for i, tolerance in enumerate(problem.tolerances or [None] * len(design)):
        width = ""
        if tolerance is not None:
            size = f"{100 * tolerance.relative:g}%" if tolerance.relative else engineering(tolerance.absolute or 0)
            width = f"±{size} {tolerance.distribution}"
        numbers = map(_number, (design[i], space.lower[i], space.upper[i]))
        rows.append([space.names[i], *numbers, space.coordinates[i], width])
    return columns(rows if problem.tolerances else [row[:-1] for row in rows])


def _spec_table(specs: dict[str, dict[str, Any]]) -> str:
    rows = [["spec", "value", "min", "max", ""]]
    for name, spec in specs.items():
        verdict = "met" if spec["met"] else "NO VALUE" if math.isnan(spec["value"]) else "MISSED"
        rows.append([name, engineering(spec["value"], 6), _number(spec["min"]), _number(spec["max"]), verdict])
    return columns(rows) if specs else ""


def _number(value: float) -> str:
    return engineering(value, 6) if math.isfinite(value) else ""


def _duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"
