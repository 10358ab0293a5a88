"""The [model] table, or each table of [benches], and what those models offer together."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from centrum._file.names import fixed_letters, is_pattern, matches, nearest_names
from centrum._models.outline import Contents, Kind, OpenContents, Outline
from centrum._models.registry import KINDS, find_kind
from centrum._models.table import Table
from centrum._text import shorten


@dataclass(frozen=True, eq=False)
class Bench:
    #: Empty for [model].
    name: str
    table: Table
    kind: Kind
    contents: Contents


def read_benches(root: Table, folder: Path) -> list[Bench]:
    if "benches" not in root:
        root.require("model", f"a [model] table with {_kinds()}")
        return [_read_bench("", root.table("model"), root, folder)]
    if "model" in root:
        raise root.error("benches", "stands in place of [model]; make the model one of the benches")
    benches = root.table("benches")
    if not benches:
        raise root.error("benches", "is empty; add a table such as [benches.ac], with the keys of a [model]")
    for name in benches:
        if not name.isprintable() or not name.strip(". ") or set(name) & set("/\\@"):
            raise benches.error(name or '""', "is not a usable name; use letters, digits and underscores")
    return [_read_bench(name, benches.table(name), root, folder) for name in benches]


def _read_bench(name: str, table: Table, root: Table, folder: Path) -> Bench:
    if "kind" not in table:
        table.allow(_keys_of_all_kinds())
    table.require("kind", _kinds())
    kind_name = table.choice("kind", KINDS)
    kind = find_kind(kind_name)
    for key in table:
        if key not in ("kind", *kind.keys):
            table.allow(_keys_of_all_kinds())
            raise table.error(key, f"does not apply to kind = {kind_name!r}, which takes {', '.join(kind.keys)}")
    contents = kind.survey(Outline(root, folder, table)) if kind.survey else OpenContents()
    return Bench(name, table, kind, contents)


def _kinds() -> str:
    return "kind = " + " or ".join(f'"{name}"' for name in KINDS)


def _keys_of_all_kinds() -> list[str]:
    return list(dict.fromkeys(key for name in KINDS for key in ("kind", *find_kind(name).keys)))


def with_brought_entries(root: Table, benches: list[Bench]) -> Table:
    """The file with the specs that its models bring, under the user's own keys."""
    specs = dict(root.table("specs").content)
    for bench in benches:
        for name, brought in bench.contents.specs.items():
            written = specs.get(name, {})
            if isinstance(written, dict):
                # A limit that the user writes stands in place of whatever sets the limit by default.
                is_limited = "min" in written or "max" in written
                kept = {key: value for key, value in brought.items() if not (is_limited and key == "confidence")}
                specs[name] = kept | ({"bench": bench.name} if bench.name else {}) | written
    return Table(root.content | {"specs": specs})


class Catalogue:
    """The names that the benches can vary, and their values in the models' own files."""

    def __init__(self, benches: list[Bench]) -> None:
        self._benches = benches
        self.ignores_case = any(bench.contents.ignores_case for bench in benches)
        #: Entries of [parameters] that the models bring.
        self.brought = {name: entry for bench in benches for name, entry in bench.contents.parameters.items()}
        self.warnings: list[str] = []

    def value_of(self, name: str) -> float | None:
        """From the first bench that knows it."""
        found = [(bench.name, bench.contents.value_of(name)) for bench in self._benches]
        known = [(bench, value) for bench, value in found if value is not None and math.isfinite(value)]
        for bench, value in known[1:]:
            if not math.isclose(value, known[0][1]):
                self.warnings.append(
                    f"{name} is {known[0][1]:g} in the bench {known[0][0]} and {value:g} in {bench}. "
                    "Both get the first value; give it a start to choose another."
                )
        return known[0][1] if known else None

    def expand(self, table: Table) -> dict[str, str]:
        """For each name, the key of the table that describes it, in the order of the table.

        An exact name overrides a pattern, and a pattern overrides one with fewer fixed letters or an earlier one.
        """
        patterns = [key for key in table if self._is_pattern(key, table.content[key])]
        matched = {pattern: self._matches(table, pattern) for pattern in patterns}
        exact = {self._fold(key) for key in table if key not in matched}
        winners = {name: pattern for pattern in sorted(patterns, key=fixed_letters) for name in matched[pattern]}
        keys: dict[str, str] = {}
        for key in table:
            if key in matched:
                keys |= {name: key for name in matched[key] if winners[name] == key and self._fold(name) not in exact}
            else:
                keys[key] = key
        return keys

    def _fold(self, name: str) -> str:
        return name.lower() if self.ignores_case else name

    def _is_pattern(self, key: str, entry: Any) -> bool:
        """A function or a program may have a parameter that is really called "x[1]" or "T*"."""
        if not is_pattern(key) or any(key in bench.contents.values for bench in self._benches):
            return False
        has_own_value = not isinstance(entry, dict) or not entry.keys().isdisjoint(("start", "min", "max", "mean"))
        is_open = any(bench.contents.is_open for bench in self._benches)
        return not (is_open and has_own_value and not self._all_matches(key))

    def _all_matches(self, pattern: str) -> list[str]:
        spellings: dict[str, str] = {}
        for contents in (bench.contents for bench in self._benches):
            for name in matches(
                pattern, dict.fromkeys([*contents.values, *contents.parameters]), contents.ignores_case
            ):
                spellings.setdefault(self._fold(name), name)
        return list(spellings.values())

    def _matches(self, table: Table, pattern: str) -> list[str]:
        if found := self._all_matches(pattern):
            return found
        names = [name for bench in self._benches for name in bench.contents.values]
        if not names:
            raise table.error(pattern, "is a pattern, but this model has no list of names; give each its own line")
        raise table.error(pattern, f"{shorten(pattern)} matches nothing; {nearest_names(pattern, names)}")
