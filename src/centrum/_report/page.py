"""write_report: one HTML file that needs nothing else."""

from __future__ import annotations

import os
import platform
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from centrum import __version__
from centrum._errors import InputError
from centrum._format import printable
from centrum._report import tables
from centrum._report.answers import answers, call_rows
from centrum._report.causes import cause_table, worst_case_table
from centrum._report.cautions import cautions
from centrum._report.findings import Findings
from centrum._report.pictures import draw_all
from centrum._report.room import Room
from centrum._storage.export import write_file
from centrum._storage.files import as_path


def write_report(
    path: str | os.PathLike[str], *results: Any, title: str = "Design report", details: Mapping[str, Any] | None = None
) -> Path:
    """Write the results of one problem as a web page that needs no other file. It makes no model call.

    Parameters
    ----------
    path : path-like
        The HTML file.
    *results : results of tasks
        Any of find_feasible, find_center, estimate_volume, explore, estimate_yield, maximize_yield, minimize_cost,
        robustness and compare. Give yields in the order before, after.
    title : str
        The page's heading.
    details : mapping, optional
        Listed under "To repeat this run", such as the seed.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import centrum
    >>> disc = centrum.Problem(lambda x: (x**2).sum(axis=1) < 1, [0, 0], vectorized=True)
    >>> center = centrum.find_center(disc, budget=500, rng=0)
    >>> centrum.write_report("report.html", center, title="A disc", details={"Seed": 0}).name
    'report.html'
    """
    file = as_path("path", path)
    if not isinstance(details, Mapping | None):
        raise InputError(f'details must be a mapping such as {{"Seed": 0}}, not {type(details).__name__}.')
    findings = Findings(results)
    room = Room(findings)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("centrum._report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_as_text,
    )
    environment.filters["sentence"] = lambda text: text[:1].upper() + text[1:]
    versions = f"centrum {__version__}, Python {platform.python_version()}, NumPy {np.__version__}"
    page = environment.get_template("report.html.jinja").render(
        title=str(title),
        findings=findings,
        warnings=cautions(findings),
        answers=answers(findings, room),
        design=tables.design_table(findings, room),
        bars=_bars(findings, room),
        specs=tables.spec_table(findings),
        pinned=tables.pinned_table(findings),
        parts=tables.part_table(findings),
        trade=tables.trade_table(findings),
        causes=cause_table(findings),
        worst_cases=worst_case_table(findings),
        calls=call_rows(findings),
        models=tables.model_table(findings),
        steps=tables.step_table(findings),
        failures=tables.failure_table(findings),
        pictures=draw_all(findings),
        details={str(key): str(value) for key, value in {**(details or {}), "Report drawn by": versions}.items()},
    )
    write_file(file, page.encode())
    return file


def _as_text(value: Any) -> Any:
    """Control characters are spelled out. Markup that the template made itself is a subclass of str, and passes."""
    if type(value) is not str or value.isprintable():
        return value
    return "\n".join(printable(line.expandtabs(4)) for line in value.splitlines())


def _bars(findings: Findings, room: Room) -> dict[str, dict[str, tuple[float, float]]]:
    """Per parameter, the left end and width of each mark, in percent of a bar that has the centre in its middle."""
    found, coordinates = findings.exploration, findings.coordinates
    if found is None or coordinates is None:
        return {}
    reach = room.free_ends() - coordinates.to_search(found.x)
    bars = {}
    for name, x, log, ends in zip(coordinates.names, found.x[coordinates.free], coordinates.log, reach.T, strict=True):
        width = found.tolerances.get(name, 0.0)
        tolerance = np.log1p(np.array([-min(width / x, 0.99), width / x])) if log else np.array([-width, width])
        if not np.isnan(ends).any():
            half = max(*np.abs(ends[np.isfinite(ends)]), *np.abs(tolerance)) or 1.0
            marks = {"free": ends, "tolerance": tolerance} if width else {"free": ends}
            edges = {mark: 50 + 50 * np.clip(0.92 * each / half, -1, 1) for mark, each in marks.items()}
            bars[name] = {mark: (round(left, 1), round(right - left, 1)) for mark, (left, right) in edges.items()}
    return bars
