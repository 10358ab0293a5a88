"""What `minimize_cost` is to reach: a yield, at the least of some cost, with tolerances from priced grades."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from centrum._checks import is_number
from centrum._errors import InputError
from centrum._problem.tolerance import Tolerance
from centrum._text import shorten


class Grade(NamedTuple):
    """A tolerance that can be bought, and its price."""

    tolerance: Tolerance
    price: float


@dataclass(frozen=True, kw_only=True)
class Goal:
    """A problem file's [goal], and the grades of its [parameters]."""

    #: The required yield. 1 is worst-case design. None if the file states none.
    min_yield: float | None = None
    #: The name of a measurement, or a formula over measurements and parameters. None is the sum of the prices.
    minimize: str | None = None
    #: By parameter, as `read_grades` returns them.
    grades: Mapping[str, tuple[Grade, ...]] = field(default_factory=dict)
    #: Whether the required yield holds for each spec by itself, and not for all of them at once.
    each_spec: bool = False


def read_min_yield(value: Any) -> float:
    if not (is_number(value) and 0 < value <= 1):
        raise InputError(
            f"The required yield must be above 0 and at most 1 (0.999 is 99.9%, and 1 is worst-case design), "
            f"not {shorten(value)}."
        )
    return float(value)


def read_grades(name: str, prices: Any, like: Tolerance | None = None) -> tuple[Grade, ...]:
    """One parameter's grades, the tightest first, from a mapping of tolerances to prices.

    A bare number is a tolerance of the same form and distribution as `like`, or else a relative, uniform one.
    """
    if not isinstance(prices, Mapping) or not prices:
        raise InputError(
            f"The grades of {name} must map tolerances to prices, as in {{0.05: 0.01, 0.01: 0.04}}, "
            f"not {shorten(prices)}."
        )
    grades = []
    for size, price in prices.items():
        if not (is_number(price) and 0 <= price < math.inf):
            raise InputError(f"A price of {name} must be a finite number from 0, not {shorten(price)}.")
        tolerance = size if isinstance(size, Tolerance) else resized(like or Tolerance(relative=0), size)
        grades.append(Grade(tolerance, float(price)))
    if len({(grade.tolerance.relative is None, grade.tolerance.distribution) for grade in grades}) > 1:
        raise InputError(
            f"The grades of {name} differ in kind. Make all relative or all absolute, in one distribution."
        )
    return tuple(sorted(grades, key=lambda grade: (size_of(grade.tolerance), grade.price)))


def size_of(tolerance: Tolerance | None) -> float:
    """The tolerance in the form in which it was given, relative or absolute. 0 for an exact part."""
    return 0.0 if tolerance is None else float(tolerance.relative or tolerance.absolute or 0.0)


def resized(tolerance: Tolerance, size: float) -> Tolerance:
    """A tolerance of the same form and distribution."""
    if tolerance.relative is None:
        return Tolerance(absolute=size, distribution=tolerance.distribution)
    return Tolerance(relative=size, distribution=tolerance.distribution)
