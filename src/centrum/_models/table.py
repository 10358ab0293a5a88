"""A table of the problem file, whose errors name the key."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from centrum._errors import InputError
from centrum._text import parse_number, shorten, suggestion

# Words from other tools that no spelling distance would connect with ours.
_SYNONYMS = {
    **dict.fromkeys(("low", "lower", "lo", "lb", "bounds", "range"), "min"),
    **dict.fromkeys(("high", "upper", "hi", "ub"), "max"),
    **dict.fromkeys(("x0", "init", "initial", "nominal", "value", "default"), "start"),
    **dict.fromkeys(("path", "netlist", "script"), "file"),
    **dict.fromkeys(("command", "cmd", "args"), "run"),
    **dict.fromkeys(("species", "variable"), "of"),
    **dict.fromkeys(("t_end", "end", "stop", "time", "end_time"), "duration"),
    "type": "kind",
    "tol": "tolerance",
    "dist": "distribution",
    "specifications": "specs",
    "variables": "parameters",
}


class Table:
    """Typed access to one TOML table. `place` is its dotted path in the file."""

    def __init__(self, content: dict[str, Any], place: str = "") -> None:
        self.content = content
        self.place = place

    def __contains__(self, key: str) -> bool:
        return key in self.content

    def __iter__(self) -> Iterator[str]:
        return iter(self.content)

    def __len__(self) -> int:
        return len(self.content)

    def error(self, key: str, message: str) -> InputError:
        """An error about one key, or about the table itself if the key is empty."""
        return InputError(f"{self._place_of(key)}: {message}")

    @contextmanager
    def about(self, key: str) -> Iterator[None]:
        """Attribute any InputError in the block to this key."""
        try:
            yield
        except InputError as error:
            raise self.error(key, str(error)) from error.__cause__

    def allow(self, keys: Iterable[str]) -> None:
        known = list(keys)
        for key in self.content:
            if key not in known:
                meant = _SYNONYMS.get(key.lower())
                raise self.error(key, f"unknown key; {suggestion(meant if meant in known and meant else key, known)}")

    def require(self, key: str, example: str) -> None:
        if key not in self.content:
            raise self.error(key, f"missing; add {example}")

    def table(self, key: str) -> Table:
        return Table(self._typed(key, dict, {}, "a table of key = value entries"), self._place_of(key))

    def text(self, key: str, default: str = "") -> str:
        value = self._typed(key, str, default, "text in quotes")
        if "\0" in value:
            raise self.error(key, "holds a null character; remove it")
        return str(value)

    def texts(self, key: str) -> list[str]:
        values = self._typed(key, list, [], 'a list such as ["a", "b"]')
        if any(isinstance(value, bool | list | dict) or "\0" in str(value) for value in values):
            raise self.error(key, "write each entry as plain text in quotes")
        return [str(value) for value in values]

    def flag(self, key: str, default: bool = False) -> bool:
        return bool(self._typed(key, bool, default, "true or false, without quotes"))

    def choice(self, key: str, choices: Iterable[str], default: str = "") -> str:
        value, known = self.text(key, default).strip().lower(), list(choices)
        if value not in known:
            near = suggestion(value, known)
            listed = f" The choices are {', '.join(known)}" if near.endswith("?") else ""
            raise self.error(key, f"{shorten(value)} is not known; {near}{listed}")
        return value

    def number(self, key: str, *, finite: bool = True) -> float | None:
        if key not in self.content:
            return None
        with self.about(key):
            value = parse_number(self.content[key])
        if finite and math.isinf(value):
            raise self.error(key, "is infinite; give a finite number")
        return value

    def numbers(self, key: str, *, finite: bool = True) -> list[float]:
        entries = self._typed(key, list, [], 'a list of numbers such as [1, "4.7k"]')
        with self.about(key):
            values = [parse_number(entry) for entry in entries]
        if finite and any(map(math.isinf, values)):
            raise self.error(key, "holds an infinite number; give finite ones")
        return values

    def positive(self, key: str) -> float | None:
        value = self.number(key)
        if value is not None and value <= 0:
            raise self.error(key, f"is {value:g}; give a number above 0")
        return value

    def share(self, key: str) -> tuple[float, bool]:
        """A size such as "±5%" or 0.1, and whether it was a percentage."""
        value, is_percentage = self.content[key], False
        if isinstance(value, str):
            value = value.strip().removeprefix("±").removeprefix("+/-").removeprefix("+-")
            value, is_percentage = value.removesuffix("%"), value.endswith("%")
        with self.about(key):
            size = parse_number(value)
        if not 0 <= size < math.inf:
            raise self.error(key, f'is {shorten(self.content[key])}; write a size from 0, such as "5%" or 0.1')
        return (size / 100 if is_percentage else size), is_percentage

    def limits(self) -> tuple[float | None, float | None]:
        """`min` and `max`, with None for an open side."""
        low, high = self.number("min", finite=False), self.number("max", finite=False)
        if low is not None and high is not None and low > high:
            raise self.error("min", f"{low:g} is above max = {high:g}; swap or correct them")
        if low == math.inf or high == -math.inf:
            raise self.error("min" if low == math.inf else "max", "no value can meet this limit; give a finite one")
        return (None if low == -math.inf else low, None if high == math.inf else high)

    def _typed(self, key: str, kind: type, default: Any, wanted: str) -> Any:
        value = self.content.get(key, default)
        if not isinstance(value, kind):
            raise self.error(key, f"is {shorten(value)}; write {wanted}")
        return value

    def _place_of(self, key: str) -> str:
        shown = key if key.isprintable() and len(key) <= 60 else shorten(key)
        return ".".join(part for part in (self.place, shown) if part)
