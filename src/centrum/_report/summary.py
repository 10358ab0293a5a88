"""The answer as a terminal shows it."""

from __future__ import annotations

import math
import shutil
import textwrap
from typing import Any

from rich.cells import cell_len

from centrum._format import abridged, printable
from centrum._report.answers import answers, call_rows
from centrum._report.causes import cause_rows
from centrum._report.cautions import cautions
from centrum._report.designs import CHEAPEST
from centrum._report.findings import Findings
from centrum._report.room import Room
from centrum._report.tables import Table, design_table, pinned_table

_WIDEST = 120
_LONGEST_NAME, _LONGEST_LABEL = 24, 28


def summary(*results: Any) -> str:
    findings = Findings(results)
    room = Room(findings)
    width = min(max(shutil.get_terminal_size((100, 24)).columns, 60), _WIDEST)
    pinned = pinned_table(findings)
    blocks = [_design(findings, room, width), _aligned(pinned, math.inf) if pinned.rows else []]
    blocks += [_labelled(_answers(findings, room), width)]
    blocks.append(_labelled([("warning", text) for text in cautions(findings)], width))
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _answers(findings: Findings, room: Room) -> list[tuple[str, str]]:
    rows = []
    for answer in answers(findings, room):
        rows.append((answer.label, f"{answer.value}  ({answer.detail})"))
        rows += [(f"  {label}", text) for label, text in answer.lines]
    if causes := cause_rows(findings):
        rows += [
            ("why parts fail", f"at the {findings.designs.final}" + " design" * (findings.designs.final == CHEAPEST)),
            *((f"  {name}", text) for name, text in causes),
        ]
    shape = dict(findings.shape_rows()) if findings.volume else {}
    if direction := shape.get("most sensitive direction"):
        rows.append(("most sensitive", direction))
    if (found := findings.exploration) is not None and found.chords:
        rows.append(("shape", shape.get("connectivity" if (found.parts or 1) > 1 else "convexity", "")))
    for label, result in findings.designs.radii.items():
        rows.append((f"radii ({label})", ", ".join(" is ".join(row) for row in result._rows())))
    if findings.comparison is not None:
        rows += [*findings.comparison._rows(), ("verdict", findings.comparison.message)]
    return [*rows, *call_rows(findings)]


def _design(findings: Findings, room: Room, width: int) -> list[str]:
    table = design_table(findings, room, brief=True)
    if len(table.headings) == 1:
        return []
    if len(findings.designs.points) > 1:
        table.headings[:] = [heading + " (use)" * (heading == findings.designs.advised) for heading in table.headings]
    return _aligned(table, width)


def _aligned(table: Table, width: float) -> list[str]:
    """The columns that fit, from the left. Long names give way first."""
    cells = [[printable(cell) for cell in row] for row in (table.headings, *table.rows)]
    widths = [max(map(cell_len, column)) + 2 for column in zip(*cells, strict=True)]
    if sum(widths) - 2 > width:
        names = [abridged(row[0], _LONGEST_NAME) for row in cells]
        if len(set(names)) == len(names):
            cells = [[name, *row[1:]] for name, row in zip(names, cells, strict=True)]
            widths[0] = max(map(cell_len, names)) + 2
    while len(widths) > 4 and sum(widths) - 2 > width:
        widths.pop()
    padded = ([cell + " " * (size - cell_len(cell)) for cell, size in zip(row, widths, strict=False)] for row in cells)
    return ["".join(row).rstrip() for row in padded]


def _labelled(rows: list[tuple[str, str]], width: int) -> list[str]:
    rows = [(abridged(printable(label), _LONGEST_LABEL), printable(text)) for label, text in rows]
    indent = max((len(label) for label, _ in rows), default=0) + 2
    return [
        f"{label if i == 0 else '':<{indent}}{line}"
        for label, text in rows
        for i, line in enumerate(textwrap.wrap(text, max(width - indent, 30), break_on_hyphens=False))
    ]
