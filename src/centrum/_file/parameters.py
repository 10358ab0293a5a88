"""The [parameters] table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from centrum._errors import InputError
from centrum._file.benches import Catalogue
from centrum._models.outline import first_few
from centrum._models.table import Table
from centrum._problem.goal import Grade, read_grades
from centrum._problem.problem import MAX_PARAMETERS
from centrum._problem.tolerance import DISTRIBUTIONS, Tolerance
from centrum._problem.values import read_allowed
from centrum._text import shorten

_EXAMPLE = "name = { start = 1, min = 0, max = 10 }"
_KEYS = ("start", "min", "max", "log", "factor", "fixed", "tolerance", "distribution", "values", "step")


@dataclass(frozen=True)
class Parameter:
    name: str
    start: float | None
    low: float | None = None
    high: float | None = None
    log: bool = False
    tolerance: Tolerance | None = None
    grades: tuple[Grade, ...] = ()
    #: What the nominal value may be, in the form that `Problem` takes.
    values: Any = None

    def admits(self, value: float) -> bool:
        inside = (self.low is None or value >= self.low) and (self.high is None or value <= self.high)
        return inside and math.isfinite(value) and (value > 0 or not self.log)

    @property
    def middle(self) -> float | None:
        if isinstance(self.values, list):
            allowed = sorted(filter(self.admits, self.values))
            return allowed[len(allowed) // 2] if allowed else None
        if self.low is None or self.high is None or (self.log and self.low <= 0):
            return None
        if self.low == self.high:
            return self.low
        return math.sqrt(self.low) * math.sqrt(self.high) if self.log else self.low / 2 + self.high / 2


def read_parameters(table: Table, catalogue: Catalogue) -> list[Parameter]:
    """Those that the models bring come first, and the user's keys are laid over theirs."""
    keys = dict.fromkeys(catalogue.brought, "") | catalogue.expand(table)
    if len(keys) > MAX_PARAMETERS:
        raise table.error("", f"{len(keys)} are more than the limit of {MAX_PARAMETERS}; keep the ones that matter")
    parameters = []
    left_out: dict[str, list[str]] = {}
    for name, key in keys.items():
        require_usable_name(table, name)
        entry = _entry(table, key or name, catalogue.brought.get(name, {}))
        start = entry.number("start") if "start" in entry else catalogue.value_of(name)
        if key not in ("", name) and _lacks_value(entry, start):
            left_out.setdefault(key, []).append(name)
        else:
            parameters.append(_read_parameter(name, entry, start))
    for pattern, names in left_out.items():
        reason = "whose value in the model is 0 or not a plain number"
        if len(names) == list(keys.values()).count(pattern):
            raise table.error(pattern, f"matches only {first_few(names)}, {reason}; name each, with start, min and max")
        catalogue.warnings.append(
            f"{pattern} leaves out {first_few(names)}, {reason}. To vary one, give it its own line."
        )
    return parameters


def missing_parameters(table: Table) -> InputError:
    return table.error("", f"missing or empty; add a [parameters] table with lines like {_EXAMPLE}")


def require_usable_name(table: Table, name: str) -> None:
    if not name.strip() or not name.isprintable():
        raise table.error(name or '""', "is not a usable name; use letters, digits and underscores")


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


def _entry(table: Table, key: str, brought: Mapping[str, Any]) -> Table:
    written = table.content.get(key, {})
    if isinstance(written, list):
        raise table.error(key, f"is a list; write {_EXAMPLE}")
    if not isinstance(written, dict):
        written = {"start": table.number(key)}
    entry = Table({key: {**brought, **written}}, table.place).table(key)
    for inner, value in written.items():
        if inner not in _KEYS and _is_dotted(inner, value):
            raise entry.error(inner, f'unknown key; a name with a dot needs quotes, as in "{key}.{inner}" = ...')
    entry.allow(_KEYS)
    return entry


def _is_dotted(key: str, value: Any) -> bool:
    """Whether TOML has split a name such as M1.w into a table and its key."""
    return (isinstance(value, dict) and not value.keys().isdisjoint(_KEYS)) or len(key) == 1


def _lacks_value(entry: Table, start: float | None) -> bool:
    if entry.flag("fixed"):
        return start is None
    return not start if "factor" in entry else start is None and not ("min" in entry and "max" in entry)


def _read_parameter(name: str, entry: Table, start: float | None) -> Parameter:
    """`start` is the written one, or else the value in the model's own file."""
    parameter = Parameter(name, start, *entry.limits(), entry.flag("log"))
    factor = entry.number("factor")
    if entry.flag("fixed"):
        parameter = _fixed(parameter, entry)
    elif factor is not None:
        parameter = _within_factor(parameter, entry, factor)
    if "start" not in entry and parameter.start is not None and not parameter.admits(parameter.start):
        parameter = replace(parameter, start=None)
    _check_range(parameter, entry)
    grades = _read_grades(name, entry)
    tolerance = grades[0].tolerance if grades else _read_tolerance(entry)
    return replace(parameter, tolerance=tolerance, grades=grades, values=_read_values(parameter, entry))


def _fixed(parameter: Parameter, entry: Table) -> Parameter:
    """It overrides the keys of a range, so that one word takes a parameter out of the search and back in."""
    if parameter.start is None:
        raise entry.error("fixed", f"the model gives no plain value for {parameter.name}; check the name, or add start")
    return Parameter(parameter.name, parameter.start, parameter.start, parameter.start)


def _within_factor(parameter: Parameter, entry: Table, factor: float) -> Parameter:
    start = parameter.start
    if factor <= 1:
        raise entry.error("factor", f"is {factor:g}; give a number above 1, such as 3 for a third to three times")
    if start is None:
        raise entry.error(
            "factor", f"the model gives no plain value for {parameter.name}; check the name, or add start"
        )
    if start == 0:
        raise entry.error("factor", "gives no range around 0; give min and max")
    low, high = sorted((start / factor, start * factor))
    low = low if parameter.low is None else max(low, parameter.low)
    high = high if parameter.high is None else min(high, parameter.high)
    if low > high:
        raise entry.error("factor", f"leaves nothing between min and max, from {start:g}; raise it or drop it")
    return replace(parameter, low=low, high=high, log=entry.flag("log", default=start > 0))


def _check_range(parameter: Parameter, entry: Table) -> None:
    for key, value in (("start", parameter.start), ("min", parameter.low), ("max", parameter.high)):
        if parameter.log and value is not None and (value < 0 or (value == 0 and key != "min")):
            raise entry.error(key, f"is {value:g}, but log = true needs values above 0; raise it or drop log")
    if parameter.start is not None and not parameter.admits(parameter.start):
        below = parameter.low is not None and parameter.start < parameter.low
        side, end = ("below min", parameter.low) if below else ("above max", parameter.high)
        raise entry.error("start", f"{parameter.start:g} is {side} = {end:g}; move the start or widen the bounds")


def _read_tolerance(entry: Table) -> Tolerance | None:
    if "tolerance" in entry:
        return _tolerance(entry, *entry.share("tolerance"))
    if "distribution" in entry:
        raise entry.error("distribution", 'has no effect by itself; add a tolerance such as "5%"')
    return None


def _tolerance(entry: Table, size: float, is_relative: bool) -> Tolerance:
    distribution = entry.choice("distribution", DISTRIBUTIONS, "uniform")
    with entry.about("tolerance"):
        if is_relative:
            return Tolerance(relative=size, distribution=distribution)
        return Tolerance(absolute=size, distribution=distribution)


def _read_grades(name: str, entry: Table) -> tuple[Grade, ...]:
    if not isinstance(entry.content.get("tolerance"), dict):
        return ()
    table = entry.table("tolerance")
    prices = {}
    for grade, price in table.content.items():
        if isinstance(price, dict):
            raise table.error(grade, 'a grade with a decimal point needs quotes, as in "0.5" = 1')
        tolerance = _tolerance(entry, *Table({grade: grade}, table.place).share(grade))
        if tolerance in prices:
            raise table.error(grade, "is the same grade as one before it; give each once")
        prices[tolerance] = table.number(grade)
    with entry.about("tolerance"):
        return read_grades(name, prices)


def _read_values(parameter: Parameter, entry: Table) -> Any:
    if "step" in entry and "values" in entry:
        raise entry.error("step", "stands in place of values; keep one of the two")
    key = "step" if "step" in entry else "values"
    values = entry.content.get(key)
    if values is None or entry.flag("fixed"):
        return None
    if key == "step":
        values = {"step": entry.positive(key)}
    elif isinstance(values, list):
        values = entry.numbers(key)
    elif not isinstance(values, str):
        raise entry.error(key, f'is {shorten(values)}; write "E24", "integer" or a list of numbers')
    low = -math.inf if parameter.low is None else parameter.low
    high = math.inf if parameter.high is None else parameter.high
    with entry.about(key):
        read_allowed(parameter.name, values, low, high)
    return values
