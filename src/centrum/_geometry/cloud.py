"""A result's feasible points, in the coordinates that were searched."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from centrum._checks import choice
from centrum._errors import InputError
from centrum._types import Bools, Floats

NOT_UNIFORM = (
    "These samples come from a ball inside the region, so they describe only what it covered. "
    "Those of estimate_volume with the method 'auto' cover all of it."
)


@dataclass(frozen=True)
class Coordinates:
    """The free parameters of a result, and the map between their natural units and search coordinates."""

    names: tuple[str, ...]
    log: Bools
    #: Over all parameters, fixed ones included.
    free: Bools

    @classmethod
    def of(cls, result: Any) -> Coordinates:
        kinds = np.array(result.coordinates)
        free = kinds != "fixed"
        names = tuple(name for name, is_free in zip(result.names, free, strict=True) if is_free)
        return cls(names, kinds[free] == "log", free)

    def to_search(self, natural: Floats) -> Floats:
        points = np.array(natural, dtype=np.float64)[..., self.free]
        return np.log(points, out=points, where=self.log)

    def to_natural(self, search: Floats) -> Floats:
        """Of the free parameters only."""
        points = np.array(search, dtype=np.float64)
        with np.errstate(over="ignore"):
            return np.exp(points, out=points, where=self.log)

    def index(self, name: str) -> int:
        return self.names.index(choice("The name of a free parameter", name, self.names))


def read_samples(result: Any) -> tuple[Coordinates, Floats]:
    """The samples in search coordinates."""
    if np.ndim(getattr(result, "samples", ())) != 2 or not hasattr(result, "coordinates"):
        raise InputError(
            f"A {type(result).__name__} has no samples of a region. Give a result of estimate_volume or find_center."
        )
    if not len(result.samples):
        raise InputError(f"This {type(result).__name__} holds no samples. Run it again with a larger budget.")
    coordinates = Coordinates.of(result)
    return coordinates, coordinates.to_search(result.samples)


def is_uniform(result: Any) -> bool:
    """Whether the samples are spread evenly over the whole region."""
    return getattr(result, "method", None) == "auto"


def require_same_parameters(results: list[Any]) -> None:
    first, *others = results
    for other in others:
        if (other.names, other.coordinates) != (first.names, first.coordinates):
            raise InputError(
                f"The results come from different problems: one has the parameters {_listed(first)}, another "
                f"{_listed(other)}. Give results of one problem."
            )


def _listed(result: Any) -> str:
    return ", ".join(f"{name} ({kind})" for name, kind in zip(result.names, result.coordinates, strict=False))
