"""The limits of a curve as a problem file writes them, laid onto the grid on which the curve is measured."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from centrum._errors import InputError
from centrum._models.table import Table
from centrum._problem.curves import Mask
from centrum._text import parse_number, shorten
from centrum._types import Bools, Floats

_EXAMPLE = '[["2k", -10], ["20k", -48]]'
# A grid point this near to a written abscissa, relative to its size, is that point: simulators print rounded ones.
_SAME_ABSCISSA = 1e-9


def mask_points(spec: Table) -> Floats:
    """Every abscissa that the spec writes, in order: `from`, `to`, and the points of its limits at all corners.

    A grid that holds them judges the curve exactly where its limits begin, bend and end.
    """
    ends = [end for end in (spec.number("from"), spec.number("to")) if end is not None]
    return np.unique(np.concatenate([ends, *(points[:, 0] for points in _point_lists(spec))]))


def mask_window(spec: Table) -> tuple[float, float]:
    """The stretch of the abscissa on which the spec can set a limit. An end that it leaves open is infinite."""
    start, end = _written_window(spec)
    lists = _point_lists(spec)
    if lists and len(lists) == sum(side in table for table in _limit_tables(spec) for side in ("min", "max")):
        start = max(start, min(points[0, 0] for points in lists))
        end = min(end, max(points[-1, 0] for points in lists))
    return float(start), float(end)


def read_mask(spec: Table, abscissa: Floats, log_abscissa: bool = False) -> Mask:
    """`min` and `max` at each point of the grid; they are open outside `from` and `to`, and beyond their own points.

    A limit is a number, a list with a number for each point of the grid, or a list of [abscissa, limit] points.
    Between those it runs straight, over the logarithm of the abscissa if `log_abscissa`.
    """
    grid = np.asarray(abscissa, dtype=float)
    inside = points_within(spec, grid)
    low = np.where(inside, _limit_on(grid, spec, "min", log_abscissa), -np.inf)
    high = np.where(inside, _limit_on(grid, spec, "max", log_abscissa), np.inf)
    for i in np.flatnonzero(~(low <= high) | (low == np.inf) | (high == -np.inf)):
        raise spec.error("min", f"{low[i]:g} is not below max = {high[i]:g} at {grid[i]:g}; correct one of them")
    if ("min" in spec or "max" in spec) and not np.isfinite([low, high]).any():
        raise spec.error("", f"limits no point of the curve, which runs from {grid.min():g} to {grid.max():g}; move it")
    return Mask(low, high, grid, log_abscissa)


def points_within(spec: Table, grid: Floats) -> Bools:
    """Which points lie between `from` and `to`."""
    return _within(grid, *_written_window(spec))


def is_point_list(limit: Any) -> bool:
    return isinstance(limit, list) and any(isinstance(entry, list) for entry in limit)


def _written_window(spec: Table) -> tuple[float, float]:
    start, end = spec.number("from"), spec.number("to")
    if start is not None and end is not None and start > end:
        raise spec.error("from", f"{start:g} is above to = {end:g}; swap or correct them")
    return -math.inf if start is None else start, math.inf if end is None else end


def _limit_tables(spec: Table) -> list[Table]:
    corners = spec.table("corners")
    return [spec, *(corners.table(name) for name in corners)]


def _point_lists(spec: Table) -> list[Floats]:
    sides = ((table, side) for table in _limit_tables(spec) for side in ("min", "max"))
    return [_read_points(table, side) for table, side in sides if is_point_list(table.content.get(side))]


def _read_points(spec: Table, side: str) -> Floats:
    entries = spec.content[side]
    with spec.about(side):
        for entry in entries:
            if not isinstance(entry, list) or len(entry) != 2:
                raise InputError(f"{shorten(entry)} is not a pair [abscissa, limit]; write a list like {_EXAMPLE}")
        points = np.array([[parse_number(number) for number in entry] for entry in entries])
        if not np.isfinite(points).all():
            raise InputError("holds an infinite number; a limit is open beyond its first and last point")
        for i in np.flatnonzero(np.diff(points[:, 0]) < 0):
            raise InputError(f"{points[i + 1, 0]:g} comes after {points[i, 0]:g}; list the points in rising order")
    return points


def _limit_on(grid: Floats, spec: Table, side: str, log_abscissa: bool) -> Floats:
    written = spec.content.get(side)
    sign = 1.0 if side == "max" else -1.0
    if written is None:
        return np.full(len(grid), sign * np.inf)
    if is_point_list(written):
        points = _read_points(spec, side)
        if log_abscissa and points[0, 0] <= 0:
            raise spec.error(side, f"begins at {points[0, 0]:g}, but the abscissa is logarithmic; begin above 0")
        return sign * _upper_limit(grid, points[:, 0], sign * points[:, 1], log_abscissa)
    numbers = spec.numbers(side, finite=False) if isinstance(written, list) else [spec.number(side, finite=False)]
    if isinstance(written, list) and len(numbers) != len(grid):
        raise spec.error(side, f"has {len(numbers)} limits for {len(grid)} points; give one each, or {_EXAMPLE}")
    return np.broadcast_to(np.array(numbers, dtype=float), len(grid))


def _upper_limit(grid: Floats, knots: Floats, limits: Floats, log_abscissa: bool) -> Floats:
    """Where two points share an abscissa the limit steps, and the stricter one holds at the step itself."""
    with np.errstate(divide="ignore", invalid="ignore"):
        line = np.interp(np.log(grid), np.log(knots), limits) if log_abscissa else np.interp(grid, knots, limits)
    line = np.where(_within(grid, knots[0], knots[-1]), line, np.inf)
    for knot in np.unique(knots):
        line[_within(grid, knot, knot)] = limits[knots == knot].min()
    return line


def _within(grid: Floats, start: float, end: float) -> Bools:
    return (grid >= start - _SAME_ABSCISSA * abs(start)) & (grid <= end + _SAME_ABSCISSA * abs(end))
