"""The [parameters] table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from centrum._models.table import Table
from centrum._problem.problem import MAX_PARAMETERS
from centrum._problem.tolerance import Tolerance

_EXAMPLE = "name = { start = 1, min = 0, max = 10 }"


@dataclass(frozen=True)
class Parameter:
    name: str
    start: float | None
    low: float | None
    high: float | None
    log: bool
    tolerance: Tolerance | None

    def admits(self, value: float) -> bool:
        inside = (self.low is None or value >= self.low) and (self.high is None or value <= self.high)
        return inside and math.isfinite(value) and (value > 0 or not self.log)

    @property
    def middle(self) -> float | None:
        if self.low is None or self.high is None or (self.log and self.low <= 0):
            return None
        if self.low == self.high:
            return self.low
        return math.sqrt(self.low) * math.sqrt(self.high) if self.log else self.low / 2 + self.high / 2


def read_parameters(table: Table) -> list[Parameter]:
    if not table:
        raise table.error("", f"missing or empty; add a [parameters] table with lines like {_EXAMPLE}")
    if len(table) > MAX_PARAMETERS:
        raise table.error("", f"{len(table)} are more than the limit of {MAX_PARAMETERS}; keep the ones that matter")
    return [_read_parameter(table, name) for name in table]


def start_of(parameters: list[Parameter], own_values: Mapping[str, float], table: Table) -> list[float] | None:
    """A missing start is the value in the model's own file, or else the middle of the bounds."""
    starts = []
    for parameter in parameters:
        own = own_values.get(parameter.name, math.nan)
        starts.append(own if parameter.start is None and parameter.admits(own) else parameter.start)
    if all(start is None for start in starts):
        return None
    filled = []
    for parameter, start in zip(parameters, starts, strict=True):
        value = parameter.middle if start is None else start
        if value is None:
            raise table.error(parameter.name, "has no start, though others do; add start, or both min and max")
        filled.append(value)
    return filled


def _read_parameter(table: Table, name: str) -> Parameter:
    if not name.strip() or not name.isprintable():
        raise table.error(name or '""', "is not a usable name; use letters, digits and underscores")
    if isinstance(table.content[name], list):
        raise table.error(name, f"is a list; write {_EXAMPLE}")
    if not isinstance(table.content[name], dict):
        return Parameter(name, table.number(name), None, None, log=False, tolerance=None)
    entry = table.table(name)
    entry.allow(("start", "min", "max", "log", "tolerance", "distribution"))
    parameter = Parameter(name, entry.number("start"), *entry.limits(), entry.flag("log"), _read_tolerance(entry))
    for key, value in (("start", parameter.start), ("min", parameter.low), ("max", parameter.high)):
        if parameter.log and value is not None and (value < 0 or (value == 0 and key != "min")):
            raise entry.error(key, f"is {value:g}, but log = true needs values above 0; raise it or drop log")
    if parameter.start is not None and not parameter.admits(parameter.start):
        below = parameter.low is not None and parameter.start < parameter.low
        side, end = ("below min", parameter.low) if below else ("above max", parameter.high)
        raise entry.error("start", f"{parameter.start:g} is {side} = {end:g}; move the start or widen the bounds")
    return parameter


def _read_tolerance(entry: Table) -> Tolerance | None:
    distribution = entry.choice("distribution", ("uniform", "normal"), "uniform")
    if "tolerance" not in entry:
        if "distribution" in entry:
            raise entry.error("distribution", 'has no effect by itself; add a tolerance such as "5%"')
        return None
    size, relative = entry.share("tolerance")
    if relative:
        return Tolerance(relative=size, distribution=distribution)
    return Tolerance(absolute=size, distribution=distribution)
