"""How far a manufactured part strays from its nominal value."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from centrum._checks import choice, is_number
from centrum._errors import InputError

DISTRIBUTIONS = ("uniform", "normal", "triangular", "lognormal")


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """How far a manufactured part strays from its nominal value.

    Parameters
    ----------
    relative : float, optional
        The tolerance as a share of the nominal value: 0.05 is ±5%.
    absolute : float, optional
        The tolerance in the parameter's own unit. Give this or `relative`.
    distribution : {"uniform", "normal", "triangular", "lognormal"}
        Uniform and triangular parts stay within the tolerance. For normal parts it is 3 sigma. Lognormal parts keep
        the sign of the nominal value, which is their median, and 3 sigma is a factor of 1 + the relative tolerance.

    Examples
    --------
    >>> import centrum
    >>> centrum.Tolerance(relative=0.05, distribution="normal")
    Tolerance(relative=0.05, absolute=None, distribution='normal')
    """

    relative: float | None = None
    absolute: float | None = None
    distribution: str = "uniform"

    def __post_init__(self) -> None:
        given = [size for size in (self.relative, self.absolute) if size is not None]
        if len(given) != 1:
            raise InputError("A Tolerance takes exactly one of relative and absolute, as in Tolerance(relative=0.05).")
        if not (is_number(given[0]) and 0 <= given[0] < math.inf):
            raise InputError(f"A tolerance must be a finite number from 0, not {given[0]!r}.")
        choice("distribution", self.distribution, DISTRIBUTIONS)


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
