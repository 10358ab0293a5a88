"""The space that algorithms search: free parameters only, in ln x where asked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from centrum._problem.limits import Nonlinear
from centrum._problem.values import Values
from centrum._types import Bools, Floats


@dataclass(frozen=True, eq=False)
class Space:
    """Parameters and their limits in natural units, and the map to and from search coordinates."""

    names: tuple[str, ...]
    log: Bools
    lower: Floats
    upper: Floats
    rows: Floats
    row_lower: Floats
    row_upper: Floats
    nonlinear: tuple[Nonlinear, ...] = ()
    #: Per parameter, the values that a nominal design may take. None where any will do.
    values: tuple[Values | None, ...] = ()

    @cached_property
    def free(self) -> Bools:
        return self.lower < self.upper

    @cached_property
    def dimension(self) -> int:
        return int(self.free.sum())

    @cached_property
    def free_names(self) -> tuple[str, ...]:
        return tuple(name for name, free in zip(self.names, self.free, strict=True) if free)

    @cached_property
    def coordinates(self) -> tuple[str, ...]:
        """Per parameter: "linear", "log" or "fixed"."""
        kinds = zip(self.free, self.log, strict=True)
        return tuple("fixed" if not free else "log" if log else "linear" for free, log in kinds)

    @cached_property
    def box(self) -> Floats:
        """The bounds in search coordinates, shape (2, dimension). Each whole number gets a length of 1."""
        ends = np.array([np.where(self.log, np.maximum(self.lower, 0), self.lower), self.upper])
        for i, allowed in enumerate(self.values):
            if allowed is not None and allowed.is_integer:
                cells = [max(allowed.first, 1) - 0.5 if self.log[i] else allowed.first - 0.5, allowed.last + 0.5]
                ends[:, i] = np.where(np.isfinite(ends[:, i]), cells, ends[:, i])
        with np.errstate(divide="ignore"):
            return self.to_search(ends)

    @cached_property
    def log_box_volume(self) -> float | None:
        """None unless every bound is finite."""
        return float(np.log(self.box[1] - self.box[0]).sum()) if np.isfinite(self.box).all() else None

    @cached_property
    def is_natural(self) -> bool:
        """Whether search coordinates are the natural ones."""
        return bool(self.free.all() and not self.log.any())

    @cached_property
    def has_integers(self) -> bool:
        return any(allowed is not None and allowed.is_integer for allowed in self.values)

    @cached_property
    def is_limited(self) -> bool:
        return bool(len(self.rows) or self.nonlinear or np.isfinite([self.lower, self.upper]).any() or self.log.any())

    def to_search(self, natural: Floats) -> Floats:
        points = np.array(natural, dtype=np.float64)
        points[..., self.log] = np.log(points[..., self.log])
        return np.ascontiguousarray(points[..., self.free])

    def to_natural(self, search: Floats) -> Floats:
        """A fresh array of all parameters, fixed ones included."""
        if self.is_natural:
            return np.array(search, dtype=np.float64)
        points = np.empty((*search.shape[:-1], len(self.names)))
        points[..., ~self.free] = self.lower[~self.free]
        points[..., self.free] = search
        with np.errstate(over="ignore"):
            np.exp(points, out=points, where=self.log & self.free)
        return points

    def allows(self, natural: Floats) -> Bools:
        """Which points lie within the bounds and constraints."""
        low, high = self.representable_bounds
        if self.has_integers:
            whole = np.array([allowed is not None and allowed.is_integer for allowed in self.values])
            natural = np.where(whole, np.rint(natural), natural)
        allowed: Any = ((natural >= low) & (natural <= high)).all(axis=-1)
        if len(self.rows):
            with np.errstate(invalid="ignore", over="ignore"):
                sums = natural @ self.rows.T
            allowed &= ((sums >= self.row_lower) & (sums <= self.row_upper)).all(axis=-1)
        for constraint in self.nonlinear:
            # Only where the other limits hold, for a constraint need not be defined beyond them.
            allowed = np.array(allowed)
            if allowed.any():
                allowed[allowed.copy()] = constraint.allows(natural[allowed])
            allowed = allowed[()]
        return allowed

    @cached_property
    def representable_bounds(self) -> tuple[Floats, Floats]:
        """A model never sees the infinity or the zero to which exp() runs out."""
        limits = np.finfo(np.float64)
        return np.maximum(self.lower, np.where(self.log, limits.tiny, limits.min)), np.minimum(self.upper, limits.max)

    def start_in_search(self, natural: Floats) -> Floats:
        """`to_search` for one point, kept on the allowed side of a bound that ln and exp would round it across."""
        point = self.to_search(natural)
        for _ in range(4 if self.allows(natural) else 0):
            back = self.to_natural(point)
            inward = (back < self.lower).astype(float) - (back > self.upper)
            point += inward[self.free] * np.maximum(np.spacing(np.abs(point)), np.finfo(np.float64).eps)
        return point

    def describe(self, natural: Floats) -> str:
        return describe_point(self.names, natural)


def describe_point(names: Sequence[str], point: Floats) -> str:
    """With digits enough to repeat the call. Entries beyond the names are left out."""
    return ", ".join(f"{name}={float(value)!r}" for name, value in zip(names, point, strict=False))
