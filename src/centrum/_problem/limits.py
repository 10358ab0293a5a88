"""Bounds and constraints, read from the forms that SciPy takes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from centrum._checks import finite_array, float_array
from centrum._errors import InputError
from centrum._types import Bools, Floats


def bound_arrays(bounds: Any) -> tuple[Floats, Floats]:
    """Lower and upper ends as given, with open sides infinite. A `Bounds` may hold one pair for all parameters."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        low, high = np.broadcast_arrays(float_array("bounds", bounds.lb), float_array("bounds", bounds.ub))
        return np.array(low).ravel(), np.array(high).ravel()
    try:
        pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds]
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be one (low, high) pair per parameter, as in [(0, 1), (0, None)], not {bounds!r}."
        ) from None
    ends = float_array("bounds", pairs).reshape(-1, 2)
    return ends[:, 0].copy(), ends[:, 1].copy()


def read_bounds(bounds: Any, names: Sequence[str]) -> tuple[Floats, Floats]:
    n = len(names)
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
    low, high = bound_arrays(bounds)
    if len(low) == 1 and hasattr(bounds, "lb"):
        low, high = np.repeat(low, n), np.repeat(high, n)
    if len(low) != n:
        raise InputError(f"bounds has {len(low)} pairs for {n} parameters. Give one (low, high) pair for each.")
    for name, lower, upper in zip(names, low, high, strict=True):
        if not lower <= upper or lower == np.inf or upper == -np.inf:
            raise InputError(f"The bounds of {name}, ({lower:g}, {upper:g}), hold no value. Give low <= high.")
    return low, high


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """lower <= function(x) <= upper. A function with a true attribute `vectorized` takes rows of points."""

    function: Callable[[Floats], Any]
    lower: Floats
    upper: Floats

    def values(self, points: Floats) -> Floats:
        """Shape (k, m). NaN where the function has no value, such as the root of a negative number."""
        with np.errstate(all="ignore"):
            if getattr(self.function, "vectorized", False):
                return np.asarray(self.function(points.copy()), dtype=float).reshape(len(points), -1)
            return np.array(np.broadcast_arrays(*map(self._values_at, points.copy())))

    def allows(self, points: Floats) -> Bools:
        values = self.values(points)
        return np.asarray(((values >= self.lower) & (values <= self.upper)).all(axis=1))

    def _values_at(self, point: Floats) -> Floats:
        try:
            return np.asarray(self.function(point), dtype=float).ravel()
        except (ArithmeticError, ValueError):
            return np.full(self.lower.size, np.nan)


def split_constraints(constraints: Any) -> tuple[list[Any], tuple[Nonlinear, ...]]:
    """The linear constraints as they were given, and the others."""
    each = [] if constraints is None else constraints if isinstance(constraints, list | tuple) else [constraints]
    linear = [constraint for constraint in each if not hasattr(constraint, "fun")]
    return linear, tuple(_read_nonlinear(constraint) for constraint in each if hasattr(constraint, "fun"))


def _read_nonlinear(constraint: Any) -> Nonlinear:
    lower, upper = float_array("constraints", constraint.lb), float_array("constraints", constraint.ub)
    if not callable(constraint.fun):
        raise InputError(f"A NonlinearConstraint needs a function of the parameters, not {constraint.fun!r}.")
    if (lower == upper).any():
        raise InputError("A nonlinear equality leaves no volume. Widen it to a window, or solve it inside the model.")
    if not (lower < upper).all():
        raise InputError(f"A constraint is contradictory: no value lies from {lower} to {upper}. Give lb < ub.")
    return Nonlinear(constraint.fun, lower, upper)


def read_constraints(constraints: Any, n: int) -> tuple[Floats, Floats, Floats]:
    """All linear rows as `(matrix, lower, upper)`, meaning lower <= matrix @ x <= upper."""
    if constraints is None:
        constraints = []
    matrices, lowers, uppers = [np.zeros((0, n))], [np.zeros(0)], [np.zeros(0)]
    for constraint in constraints if isinstance(constraints, list | tuple) else [constraints]:
        if not all(hasattr(constraint, part) for part in ("A", "lb", "ub")):
            raise InputError(
                f"constraints must be LinearConstraint or NonlinearConstraint objects of scipy.optimize, "
                f"not {type(constraint).__name__}."
            )
        dense = constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A
        matrix = np.atleast_2d(finite_array("The matrix of constraints", dense))
        if matrix.shape[1] != n:
            raise InputError(f"A matrix in constraints has shape {matrix.shape}; it needs {n} columns, one each.")
        matrices.append(matrix)
        lowers.append(np.broadcast_to(float_array("constraints", constraint.lb), len(matrix)))
        uppers.append(np.broadcast_to(float_array("constraints", constraint.ub), len(matrix)))
    lower, upper = np.concatenate(lowers), np.concatenate(uppers)
    for row in np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)):
        raise InputError(
            f"Row {row} of the constraints is contradictory: no value lies from lb = {lower[row]:g} "
            f"to ub = {upper[row]:g}. Give lb <= ub."
        )
    return np.vstack(matrices), lower, upper
