"""What the reader hands to each kind of model, and what it gets back."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from centrum._models.bundle import Bundle
from centrum._models.table import Table
from centrum._text import shorten


@dataclass(frozen=True)
class Outline:
    """What the rest of the file asks of the model."""

    root: Table
    folder: Path
    parameters: list[str]
    measurements: list[str]
    corners: dict[str, dict[str, Any]]

    @property
    def model(self) -> Table:
        return self.root.table("model")

    @property
    def corner_keys(self) -> list[str]:
        return list(dict.fromkeys(key for settings in self.corners.values() for key in settings))

    def inputs(self) -> Iterator[tuple[Table, str]]:
        """Each name that the model must be able to set, with the table that asks for it."""
        yield from ((self.root.table("parameters"), name) for name in self.parameters)
        yield from ((self.root.table("corners"), name) for name in self.corner_keys)

    def require_specs(self, example: str) -> None:
        if not self.measurements:
            raise self.root.error("specs", f"missing or empty; add a [specs] table with lines like {example}")

    def require_numeric_corners(self, apart_from: str = "") -> None:
        for settings in self.corners.values():
            for key, value in settings.items():
                if key != apart_from and isinstance(value, str | bool):
                    raise self.root.table("corners").error(key, f"is {shorten(value)}; write a number")

    def require_in_every_corner(self, key: str) -> None:
        for corner, settings in self.corners.items():
            if key not in settings:
                raise self.root.table("corners").error(corner, f"lacks {key}, which other corners set; add it")

    def path(self, written: str) -> Path:
        """A path relative to the problem file, which may have been written on Windows."""
        path = self.folder / os.path.expanduser(written)
        return path if os.path.exists(path) else self.folder / written.replace("\\", "/")

    def required_path(self, key: str, example: str) -> Path:
        self.model.require(key, f'{key} = "{example}"')
        return self.path(self.model.text(key))

    def add_files(self, bundle: Bundle) -> None:
        names = self.model.texts("files")
        with self.model.about("files"):
            for name in names:
                bundle.add(self.path(name))


def without_effect(names: list[str], user: str, remedy: str) -> tuple[str, ...]:
    """The doubt about parameters and corner settings that never reach the simulation."""
    shown = ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)
    return (f"{user} never uses {shown}, so no change there has any effect. {remedy}",) if names else ()


class Built(NamedTuple):
    model: Any
    #: The parameters' values in the model's own file.
    own_values: dict[str, float]
    vectorized: bool = False
    #: What is allowed but probably a mistake. Every result repeats it as a warning.
    doubts: tuple[str, ...] = ()


class Kind(NamedTuple):
    build: Callable[[Outline], Built]
    keys: tuple[str, ...]
    spec_keys: tuple[str, ...] = ()
