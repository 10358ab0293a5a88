"""How far a manufactured part strays from its nominal value."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from centrum._checks import choice, is_number
from centrum._errors import InputError
from centrum._types import Floats


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """Give `relative` (0.05 is ±5%) or `absolute`. For the "normal" distribution the tolerance is 3 sigma."""

    relative: float | None = None
    absolute: float | None = None
    distribution: str = "uniform"

    def __post_init__(self) -> None:
        given = [size for size in (self.relative, self.absolute) if size is not None]
        if len(given) != 1:
            raise InputError("A Tolerance takes exactly one of relative and absolute, as in Tolerance(relative=0.05).")
        if not (is_number(given[0]) and 0 <= given[0] < math.inf):
            raise InputError(f"A tolerance must be a finite number from 0, not {given[0]!r}.")
        choice("distribution", self.distribution, ("uniform", "normal"))


def read_tolerances(tolerances: Any, names: Sequence[str]) -> tuple[Tolerance | None, ...] | None:
    """One entry per parameter, None for an exact part. None if no parameter has a tolerance."""
    if tolerances is None:
        return None
    each = tuple(tolerances) if isinstance(tolerances, list | tuple | np.ndarray) else (tolerances,) * len(names)
    if not all(entry is None or isinstance(entry, Tolerance) for entry in each):
        raise InputError(f"tolerances takes objects such as centrum.Tolerance(relative=0.05), not {tolerances!r}.")
    if len(each) != len(names):
        raise InputError(f"tolerances has {len(each)} entries for {len(names)} parameters. Give one each, or one.")
    return each if any(each) else None


class Variation:
    """Manufacturing: from nominal designs to parts, in natural units."""

    def __init__(self, tolerances: Sequence[Tolerance | None] | None) -> None:
        if tolerances is None:
            raise InputError(
                "A yield needs tolerances. Give Problem(..., tolerances=centrum.Tolerance(relative=0.05)), "
                'or tolerance = "5%" on the parameters of a problem file.'
            )
        self._relative = np.array([(part and part.relative) or 0.0 for part in tolerances], dtype=float)
        self._absolute = np.array([(part and part.absolute) or 0.0 for part in tolerances], dtype=float)
        self._normal = np.array([part is not None and part.distribution == "normal" for part in tolerances])

    def widths(self, nominal: Floats) -> Floats:
        return self._relative * np.abs(nominal) + self._absolute

    def sigmas(self, nominal: Floats) -> Floats:
        return self.widths(nominal) / np.where(self._normal, 3, math.sqrt(3))

    def slopes(self, nominal: Floats, deviations: Floats) -> Floats:
        """The derivative of `parts` by the nominal values."""
        return 1 + self._relative * np.sign(nominal) * deviations

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Deviations in units of the widths. The stream is the same however it is cut into batches."""
        shares = rng.random((count, len(self._normal)))
        deviations = 2 * shares - 1
        if self._normal.any():
            from scipy.special import ndtri

            deviations[:, self._normal] = ndtri(np.maximum(shares[:, self._normal], 2.0**-54)) / 3
        return deviations

    def parts(self, nominal: Floats, deviations: Floats) -> Floats:
        return nominal + self.widths(nominal) * deviations
