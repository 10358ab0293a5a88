"""The values that a nominal design may take: a stock series, whole numbers, multiples of a step, or a list."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from centrum._checks import is_number
from centrum._errors import InputError
from centrum._text import shorten, suggestion
from centrum._types import Floats

# IEC 60063, in hundredths. E24 is older than the rule 10^(i/n), and E192 departs from it once, with 920 for 919.
_E24 = (
    *(100, 110, 120, 130, 150, 160, 180, 200, 220, 240, 270, 300),
    *(330, 360, 390, 430, 470, 510, 560, 620, 680, 750, 820, 910),
)
_E192 = tuple(920 if i == 185 else round(100 * 10 ** (i / 192)) for i in range(192))
SERIES = {f"E{n}": _E24[:: 24 // n] for n in (3, 6, 12, 24)} | {f"E{n}": _E192[:: 192 // n] for n in (48, 96, 192)}

#: Numbers this close, relative to their size, are the same value: a bound such as 14.1 / 3 misses 4.7 in the last bit.
_SAME = 1e-12
#: A series without bounds ends at 10 to this power and its inverse, well inside what a double holds.
_LAST_DECADE = 300
#: Beyond this many steps from 0, doubles no longer tell neighbouring multiples apart.
_MOST_STEPS = 2**52
_FORMS = 'a series from "E3" to "E192", "integer", a list of numbers, or {"step": 0.5}'


@dataclass(frozen=True, kw_only=True)
class Values:
    """One parameter's allowed values in rising order, numbered from `first` to `last`."""

    #: "E24" and the like, "integer", "step" or "list".
    kind: str
    first: int
    last: int
    step: float = 1.0
    listed: tuple[float, ...] = ()

    @property
    def is_integer(self) -> bool:
        """Whether the model itself takes whole numbers only. It may be called between the values of other kinds."""
        return self.kind == "integer"

    @property
    def given(self) -> Any:
        """The form that `Problem` takes. Its repr is the same in every process."""
        return {"step": {"step": self.step}, "list": list(self.listed)}.get(self.kind, self.kind)

    @property
    def label(self) -> str:
        labels = {"integer": "whole numbers", "step": f"multiples of {self.step:g}", "list": "listed values"}
        return labels.get(self.kind, self.kind)

    def at(self, index: int) -> float:
        """The value with this number, as the double that its decimal digits give."""
        if self.kind == "list":
            return self.listed[index]
        if self.kind in SERIES:
            decade, place = divmod(int(index), len(SERIES[self.kind]))
            return float(f"{SERIES[self.kind][place]}e{decade - 2}")
        return float(int(index) * Decimal(repr(self.step)))

    def index_below(self, x: float) -> int:
        """The number of the largest value that is not above x. `first - 1` if there is none."""
        x = x + _SAME * abs(x) if math.isfinite(x) else x
        low, high = self.first - 1, self.last
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if self.at(middle) <= x else (low, middle - 1)
        return low

    def index_nearest(self, x: float) -> int:
        """Nearness is by ratio in a series, and by difference otherwise."""
        below = self.index_below(x)
        if not self.first <= below < self.last:
            return max(below, self.first)
        low, high = self.at(below), self.at(below + 1)
        divide = math.sqrt(low) * math.sqrt(high) if self.kind in SERIES else low / 2 + high / 2
        return below + int(x > divide)

    def nearest(self, x: float) -> float:
        return self.at(self.index_nearest(x))

    def around(self, x: float, reach: int = 1) -> Floats:
        """Up to `reach` values on either side of x. One that equals x counts as below it."""
        below = self.index_below(x)
        indices = range(max(below - reach + 1, self.first), min(below + reach, self.last) + 1)
        return np.array([self.at(index) for index in indices])

    def holds(self, x: float) -> bool:
        return math.isclose(self.nearest(x), x, rel_tol=_SAME)


def read_values(values: Any, names: Sequence[str], lower: Floats, upper: Floats) -> tuple[Values | None, ...]:
    """One entry per parameter, cut to its bounds. None where any value will do."""
    if values is None:
        values = {}
    if isinstance(values, str):
        values = dict.fromkeys(names, values)
    if not isinstance(values, Mapping):
        raise InputError(
            f'values must map names of parameters to what they may be, as in {{"{names[0] if names else "R1"}": '
            f'"E24"}}, not {shorten(values)}.'
        )
    for name in values:
        if name not in names:
            raise InputError(f"values names {name!r}, which is no parameter; {suggestion(str(name), names)}")
    limits = zip(names, lower.tolist(), upper.tolist(), strict=True)
    return tuple(read_allowed(name, values.get(name), low, high) for name, low, high in limits)


def read_allowed(name: str, given: Any, low: float = -math.inf, high: float = math.inf) -> Values | None:
    """One parameter's values from `low` to `high`. Refuses bounds that hold none."""
    if given is None:
        return None
    every = _read_kind(name, given)
    below = every.index_below(low)
    first = below if below >= every.first and math.isclose(every.at(below), low, rel_tol=_SAME) else below + 1
    last = every.index_below(high)
    if first > last:
        nearest = [f"{every.at(index):.12g}" for index in (last, first) if every.first <= index <= every.last]
        where = f"is fixed at {low:.12g}, which is not" if low == high else f"has no value from {low:g} to {high:g}"
        remedy = "Fix it at such a value" if low == high else "Widen the bounds"
        raise InputError(
            f"{name} {where} among the allowed ones ({every.label}). The nearest "
            f"{'are' if len(nearest) > 1 else 'is'} {' and '.join(nearest)}. {remedy}, or allow other values."
        )
    return replace(every, first=first, last=last)


def _read_kind(name: str, given: Any) -> Values:
    if isinstance(given, str):
        word = given.strip()
        if word.lower() == "integer":
            return Values(kind="integer", first=-_MOST_STEPS, last=_MOST_STEPS)
        if word.upper() in SERIES:
            count = _LAST_DECADE * len(SERIES[word.upper()])
            return Values(kind=word.upper(), first=-count, last=count)
        raise InputError(f'The values of {name}, {shorten(given)}, are unknown. Give {", ".join(SERIES)} or "integer".')
    if isinstance(given, Mapping) and set(given) == {"step"}:
        step = given["step"]
        if not (is_number(step) and 0 < step < math.inf):
            raise InputError(f"The step of {name} must be a finite number above 0, not {shorten(step)}.")
        return Values(kind="step", first=-_MOST_STEPS, last=_MOST_STEPS, step=float(step))
    if isinstance(given, Mapping) or not np.iterable(given):
        raise InputError(f"The values of {name} must be {_FORMS}, not {shorten(given)}.")
    listed = list(given)
    if not listed or not all(is_number(value) and math.isfinite(value) for value in listed):
        raise InputError(f"The list of values of {name} must hold one or more finite numbers, not {shorten(given)}.")
    distinct = tuple(sorted({float(value) for value in listed}))
    return Values(kind="list", first=0, last=len(distinct) - 1, listed=distinct)


def bounds_of(values: Sequence[Values | None], lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds, with what the values imply: a list ends at its ends, and a series is positive.

    A bound that misses a value only in its last bits is moved onto it, so that every allowed value is within bounds.
    """
    lower, upper = lower.copy(), upper.copy()
    for i, allowed in enumerate(values):
        if allowed is None:
            continue
        least, most = allowed.at(allowed.first), allowed.at(allowed.last)
        if allowed.kind == "list" or least == most:
            lower[i], upper[i] = least, most
        else:
            lower[i], upper[i] = min(lower[i], least), max(upper[i], most)
        if allowed.kind in SERIES:
            lower[i] = max(lower[i], 0.0)
    return lower, upper


def nearest_design(values: Sequence[Values | None], x: Floats) -> Floats:
    """One design with each parameter at its nearest allowed value."""
    return np.array([at if allowed is None else allowed.nearest(at) for allowed, at in zip(values, x, strict=True)])


def round_integers(values: Sequence[Values | None], points: Floats) -> Floats:
    """Points of shape (k, n or more) with whole numbers for the integer parameters. A copy if any is one.

    A value less than 1 beyond the last allowed number goes to that number, so none within the bounds leaves them.
    """
    columns = [(i, allowed) for i, allowed in enumerate(values) if allowed is not None and allowed.is_integer]
    if columns:
        points = points.copy()
    for i, allowed in columns:
        column = points[..., i]
        is_near = (column > allowed.first - 1) & (column < allowed.last + 1)
        # Adding 0 turns -0.0 into 0.0.
        points[..., i] = np.rint(np.where(is_near, np.clip(column, allowed.first, allowed.last), column)) + 0.0
    return points
