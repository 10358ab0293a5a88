"""The [corners] table."""

from __future__ import annotations

import itertools
import math
from typing import Any

from centrum._models.table import Table
from centrum._text import parse_number, shorten

MAX_CORNERS = 1000

# It names sections of a netlist's libraries, one for all cards or one for each. A name such as "3v3" is no number.
_LIBRARY = "lib"


def read_corners(table: Table, parameters: list[str]) -> dict[str, dict[str, Any]]:
    """Settings by corner name, from named tables or from every combination of lists."""
    if any(isinstance(value, dict) for value in table.content.values()):
        corners = {name: _corner_settings(table.table(name), parameters) for name in table}
        count = len(corners)
    else:
        axes = [value if isinstance(value, list) else [value] for value in table.content.values()]
        for key, axis in zip(table, axes, strict=True):
            if not axis:
                raise table.error(key, "is an empty list; give at least one value")
        count, corners = math.prod(map(len, axes)), {}
        for values in itertools.product(*axes) if table and count <= MAX_CORNERS else ():
            settings = dict(zip(table, values, strict=True))
            name = ",".join(f"{key}={value}" for key, value in settings.items())
            corners[name] = _corner_settings(Table(settings, table.place), parameters)
    if count > MAX_CORNERS:
        raise table.error("", f"{count} corners are more than the limit of {MAX_CORNERS}; keep the extreme ones")
    return corners


def _corner_settings(table: Table, parameters: list[str]) -> dict[str, Any]:
    settings = {}
    for key, value in table.content.items():
        if key in parameters:
            raise table.error(key, "is also in [parameters] or [random]; a corner sets only what nothing else does")
        if key == _LIBRARY and isinstance(value, dict):
            value = {card: table.table(key).text(card) for card in value}
        elif not isinstance(value, str | int | float):
            raise table.error(key, f"is {shorten(value)}; write a number or text")
        if key != _LIBRARY and isinstance(value, str) and value.strip().lstrip("+-−.")[:1].isdigit():
            with table.about(key):
                value = parse_number(value)
        if isinstance(value, float) and not math.isfinite(value):
            raise table.error(key, f"is {value}; give a finite number")
        settings[key] = value
    return settings
