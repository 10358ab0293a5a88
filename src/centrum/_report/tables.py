"""The tables of designs, specs and models, as text for the terminal and the page alike."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from centrum import _format
from centrum._report.designs import BEST
from centrum._report.findings import Findings
from centrum._report.room import Room
from centrum._run.result import Result, describe_surrogate
from centrum._tasks.best_fit import range_text


class Table(NamedTuple):
    headings: list[str]
    #: The first cell of a row is its name.
    rows: list[list[str]]


def table_of(heading: str, cells: dict[str, dict[str, str]]) -> Table:
    """From the cells of each row by heading. A column that is empty throughout is left out."""
    longest_first = sorted(cells.values(), key=len, reverse=True)
    headings = dict.fromkeys(key for row in longest_first for key in row)
    used = [key for key in headings if any(row.get(key) for row in longest_first)]
    return Table([heading, *used], [[name, *(row.get(key, "") for key in used)] for name, row in cells.items()])


def design_table(findings: Findings, room: Room, brief: bool = False) -> Table:
    found, description = findings.exploration, findings.description
    ranges = (found and found.ranges) or (description.ranges if description and findings.volume else {})
    parts = _part_cells(findings)
    cells = {}
    for i, name in enumerate(findings.names):
        cells[name] = row = {label: room.value(label, i) for label in findings.designs.points}
        if findings.kinds[i] == "fixed":
            row |= {label: f"{text} (fixed)" for label, text in row.items()}
        if brief and name in parts:
            row |= {heading: parts[name][heading] for heading in ("grade", "price")}
        if findings.kinds[i] == "fixed":
            continue
        if found is not None:
            row["tolerance"] = "" if "grade" in row else room.tolerance(name)
            row[
                "can move alone" if BEST not in findings.designs.points else f"{findings.designs.explored} can move"
            ] = room.movement(name)
            causes = [cause or "nothing" for cause in found.limited_by[name]]
            row["stopped by"] = (
                " / ".join(dict.fromkeys(causes)) if found.limits and any(found.limited_by[name]) else ""
            )
        if name in ranges and not (brief and found):
            row["range in the region"] = _range(*ranges[name], findings.kinds[i])
    return table_of("parameter", cells)


def _range(low: float, high: float, kind: str) -> str:
    if kind == "log" and high > 3 * low:
        return " to ".join(_format.engineering(end, 3, _format.needs_milli([low])) for end in (low, high))
    return _format.span(low, high)


def spec_table(findings: Findings) -> Table:
    found, limits = findings.exploration, findings.limits
    cells = {}
    for name, (low, high) in limits.items():
        high = float(f"{high:.6g}") if findings.fit is not None and name == findings.fit.spec else high
        cells[name] = row = {"limits": "a mask, with a margin ≥ 0" if findings.is_margin(name) else _window(low, high)}
        if found is not None:
            value = found.at_center[name]
            margin = min(abs(value - low), abs(high - value))
            row[f"at the {findings.designs.explored}"] = _format.rounded(
                value, min(margin or math.inf, abs(value)) / 30
            )
            row["share of the boundary"] = f"{found.boundary.get(name, 0):.0%}" if found.boundary else ""
        for label, result in findings.designs.yields.items():
            share = result.yield_by_spec.get(name, math.nan)
            error = min(math.sqrt(share * (1 - share) / result.n_samples), np.ptp(result.interval) / 4)
            row[f"parts that meet it ({label})"] = _format.percent(share, error)
    for cause, share in found.boundary.items() if found is not None and limits else ():
        if cause not in limits:
            cells[f"({cause})"] = {"share of the boundary": f"{share:.0%}"}
    if not limits and (feasible := findings.feasible) is not None:
        for name, value in feasible.measurements.items():
            cells[name] = {"value": _format.engineering(value), "met": "no" if name in feasible.missed else "yes"}
    return table_of("spec", cells)


def _window(low: float, high: float) -> str:
    first, second = _format.engineering(low, 12), _format.engineering(high, 12)
    return f"≤ {second}" if low == -math.inf else f"≥ {first}" if high == math.inf else f"{first} to {second}"


def pinned_table(findings: Findings) -> Table:
    """The ends of the profile likelihoods."""
    if (fit := findings.fit) is None:
        return table_of("parameter", {})
    heading = f"range at {100 * fit.confidence:g}% confidence"
    cells = {name: {heading: range_text(*ends), "verdict": fit.verdict(name)} for name, ends in fit.ranges.items()}
    cells |= {text: {heading: range_text(*ends), "verdict": "pinned down"} for text, ends in fit.combinations.items()}
    return table_of("parameter", cells)


def _part_cells(findings: Findings) -> dict[str, dict[str, str]]:
    return {
        part["name"]: {
            "value": _format.engineering(part["value"], 6),
            "series": part["series"],
            "grade": part["grade"],
            "price": "" if part["price"] is None else f"{part['price']:g}",
        }
        for part in (findings.cost.parts if findings.cost else ())
    }


def part_table(findings: Findings) -> Table:
    return table_of("part", _part_cells(findings))


def trade_table(findings: Findings) -> Table:
    """Cost against yield, with what differs from the chosen design at each point."""
    curve = findings.cost.curve if findings.cost else ()
    chosen = next((point for point in curve if point["chosen"]), None)
    cells = {}
    for point in curve if chosen and len(curve) > 1 else ():
        assert chosen is not None
        changes = [f"{name} = {_format.engineering(x)}" for name, x in point["x"].items() if x != chosen["x"][name]]
        sizes = point["tolerances"]
        for name in (name for name in sizes if sizes[name] != chosen["tolerances"][name]):
            is_relative = _part_cells(findings)[name]["grade"].endswith("%")
            changes.append(
                f"{name} ±" + (f"{100 * sizes[name]:.3g}%" if is_relative else _format.engineering(sizes[name]))
            )
        cells[_format.percent(point["yield"], (1 - point["yield"]) / 10)] = {
            "cost": _format.engineering(point["cost"]),
            "change from the chosen design": ", ".join(changes) or "none",
        }
    return table_of("predicted yield", cells)


def model_table(findings: Findings) -> Table:
    result = findings.comparison
    return table_of("model", {} if result is None else {name: result._cells(name) for name in result._ordered()})


def step_table(findings: Findings) -> Table:
    cells = {
        step: {"model calls": f"{result.n_evals:,}", "failed": f"{result.n_failed:,}" * bool(result.n_failed)}
        | {"from the store": f"{result.n_reused:,}" * bool(result.n_reused), "surrogate": _surrogate(result)}
        | {"outcome": result.message}
        for step, result in findings.steps()
    }
    return table_of("step", cells)


def _surrogate(result: Result) -> str:
    return describe_surrogate(result.surrogate) if result.surrogate else ""


def failure_table(findings: Findings) -> Table:
    cells = {}
    for cause, entry in list(findings.failures.items())[:10]:
        point = ", ".join(f"{name}={value!r}" for name, value in entry["example"].items())
        cells[cause] = {"calls": f"{entry['count']:,}", "for example at": point, "message": entry["message"][:500]}
    return table_of("cause", cells)
