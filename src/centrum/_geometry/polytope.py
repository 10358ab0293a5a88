"""What bounds and linear constraints leave: nothing, a flat set, or a set with an interior."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from centrum._errors import InputError
from centrum._geometry.barrier import Inequalities, barrier_center
from centrum._types import Floats, Ints

#: A slack below this share of the terms that it is the difference of is round-off.
_ROUND_OFF = 16 * np.finfo(np.float64).eps
#: The same after eliminations, which add up their errors.
_CANCELLED = 1e-12
#: The solver resolves about 1e-7, so each further pass magnifies what the last one left.
_MAGNIFICATIONS = (1.0, 1e5, 1e10)
#: Limits beyond this stand in for infinity, and say nothing about scale.
_HUGE = 1e19


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points origin + basis @ y with rows @ y <= limits. y holds the parameters that equalities leave `free`."""

    free: Ints
    origin: Floats
    basis: Floats
    rows: Floats
    limits: Floats
    #: The same rows before the reduction, in terms of all parameters.
    stated: Inequalities
    #: A y strictly inside.
    inside: Floats
    #: The rows and bounds that can only hold with equality, in words. Parameters fixed by their bounds are not listed.
    equalities: tuple[str, ...]

    def lift(self, reduced: Floats) -> Floats:
        if len(self.free) == len(self.origin):
            return reduced
        points = np.broadcast_to(self.origin, (*reduced.shape[:-1], len(self.origin))).copy()
        points[..., self.free] = reduced
        # No matrix product, whose round-off depends on the batch: a point that was found inside must stay inside.
        for i in self._dependent:
            points[..., i] += np.multiply(reduced, self.basis[i], order="C").sum(axis=-1)
        return points

    def condition(self, mean: Floats, factor: Floats) -> tuple[Floats, Floats]:
        """Mean and factor of the normal distribution of y, given the equalities."""
        if len(self.free) == len(self.origin):
            return mean, factor
        turn, precision_root = np.linalg.qr(np.linalg.solve(factor, self.basis))
        reduced = np.linalg.inv(precision_root)
        off_plane = np.linalg.solve(factor, mean - self.lift(mean[self.free]))
        return mean[self.free] + reduced @ (turn.T @ off_plane), reduced

    @cached_property
    def _dependent(self) -> Ints:
        return np.setdiff1d(np.flatnonzero(self.basis.any(axis=1)), self.free)


def require_interior(lower: Floats, upper: Floats, rows: Floats, row_lower: Floats, row_upper: Floats) -> None:
    """Refuse limits that leave no volume in the parameters that the bounds do not fix."""
    if equalities := reduce_polytope(lower, upper, rows, row_lower, row_upper).equalities:
        raise InputError(
            f"The constraints hold an equality ({_listed(equalities)}), so the region has no volume. "
            "Drop one parameter and compute it from the others inside the model, or widen the limits."
        )


def interior_point(lower: Floats, upper: Floats, rows: Floats, row_lower: Floats, row_upper: Floats) -> Floats:
    """A point well inside: near the analytic centre, and not far out where the polytope is unbounded."""
    polytope = reduce_polytope(lower, upper, rows, row_lower, row_upper)
    span = (upper - lower)[polytope.free]
    reach = np.where(span < _HUGE, span, column_scales(polytope.rows, polytope.limits))
    around = Inequalities.linear(polytope.rows, polytope.limits).seen_from(polytope.inside, np.diag(reach))
    return polytope.lift(polytope.inside + reach * barrier_center(around, np.zeros(len(reach))))


def reduce_polytope(
    lower: Floats, upper: Floats, rows: Floats, row_lower: Floats, row_upper: Floats, guess: Floats | None = None
) -> Polytope:
    """Eliminate all equalities, stated or implied. A `guess` that is strictly inside saves the linear programs."""
    system = _System(lower, upper, rows, row_lower, row_upper)
    system.eliminate(np.flatnonzero(system.stated_equal))
    guesses = [_middle(lower, upper)] if guess is None else [guess, _middle(lower, upper)]
    while True:
        matrix = system.matrix[system.open][:, system.free]
        limits = system.limits[system.open]
        inside = next((x[system.free] for x in guesses if _is_inside(matrix, limits, x[system.free])), None)
        if inside is None:
            inside, weights = _deepest_point(matrix, limits)
        if _is_inside(matrix, limits, inside):
            basis = system.basis[:, system.free]
            free = np.flatnonzero(system.free)
            stated = Inequalities.linear(*(array[system.open] for array in system.stated))
            return Polytope(free, system.origin, basis, matrix, limits, stated, inside, tuple(system.equalities))
        # Weighted so, the rows add up to 0 <= slack: they contradict each other, or all hold with equality.
        tight = np.flatnonzero(system.open)[weights > 0]
        if weights @ (limits - matrix @ inside) < -_ROUND_OFF * weights @ _terms(matrix, limits, inside):
            raise system.contradiction(tight)
        system.eliminate(tight)


def column_scales(matrix: Floats, limits: Floats) -> Floats:
    """Units for the parameters in which each row's coefficients and limit are as alike in size as can be."""
    entries = np.abs(np.column_stack([matrix, limits]))[np.abs(limits) < _HUGE]
    present = entries > 0
    logs = np.log(np.where(present, entries, 1.0))
    weights = present.astype(float)
    columns = np.zeros(entries.shape[1])
    # Reweighted towards least absolute deviations, so that a stray 1e-17 in a row does not set the scale.
    for _ in range(5):
        shares = weights / weights.sum(axis=1, keepdims=True)
        centred = logs - (shares * logs).sum(axis=1, keepdims=True)
        laplacian = np.diag(weights.sum(axis=0)) - weights.T @ shares
        columns[:-1] = np.linalg.lstsq(laplacian[:-1, :-1], -(weights * centred).sum(axis=0)[:-1], rcond=1e-12)[0]
        weights = present / np.maximum(np.abs(centred + columns - (shares @ columns)[:, None]), 1.0)
    return np.exp(columns[:-1])


class _System:
    """One-sided rows, matrix @ x <= limits, from which parameters are eliminated one by one."""

    def __init__(self, lower: Floats, upper: Floats, rows: Floats, row_lower: Floats, row_upper: Floats) -> None:
        n = len(lower)
        self.free = lower < upper
        self.origin = np.where(self.free, 0.0, lower)
        self.basis = np.diag(self.free.astype(float))
        labels = [f"row {i}" for i in range(len(rows))] + [f"the bounds of parameter {i + 1}" for i in range(n)]
        matrix = np.vstack([rows, np.eye(n), -rows, -np.eye(n)])
        limits = np.concatenate([row_upper, upper, -row_lower, -lower])
        finite = np.isfinite(limits)
        self.stated = matrix, limits = matrix[finite], limits[finite]
        self.labels = np.array(labels * 2)[finite]
        self.stated_equal = np.concatenate([row_lower == row_upper, np.zeros(len(rows) + 2 * n, dtype=bool)])[finite]
        self.matrix = matrix * self.free
        self.limits = limits - matrix @ self.origin
        self.sizes = _terms(matrix, limits, self.origin)
        self.open = np.ones(len(limits), dtype=bool)
        self.equalities: list[str] = []
        self._close_empty_rows()

    def eliminate(self, tight: Ints) -> None:
        if not (tight := tight[self.open[tight]]).size:
            return
        self.equalities += self.labels[tight].tolist()
        scales = column_scales(self.matrix[self.open], self.limits[self.open])
        for row in tight:
            if self.open[row]:
                self._substitute(row, int(np.argmax(np.abs(self.matrix[row]) * scales)))
                self._close_empty_rows()

    def contradiction(self, rows: Ints) -> InputError:
        involved = _listed((*self.labels[rows].tolist(), *self.equalities))
        return InputError(f"The constraints are contradictory: no point meets {involved}. Loosen or drop one of them.")

    def _substitute(self, row: int, pivot: int) -> None:
        coefficient = self.matrix[row, pivot]
        ratios = self.matrix[row] / coefficient
        value = self.limits[row] / coefficient
        self.origin += self.basis[:, pivot] * value
        self.limits -= self.matrix[:, pivot] * value
        self.sizes += np.abs(self.matrix[:, pivot] * value)
        for table in (self.matrix, self.basis):
            change = np.outer(table[:, pivot], ratios)
            table -= change
            table[np.abs(table) <= _CANCELLED * np.abs(change)] = 0.0
        self.limits[np.abs(self.limits) <= _ROUND_OFF * self.sizes] = 0.0
        self.free[pivot] = False

    def _close_empty_rows(self) -> None:
        empty = self.open & ~self.matrix.any(axis=1)
        if (broken := np.flatnonzero(empty & (self.limits < -_CANCELLED * self.sizes))).size:
            raise self.contradiction(broken[:1])
        self.open &= ~empty


def _deepest_point(matrix: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """The point with the largest least slack, and the multipliers of the rows there."""
    from scipy.optimize import linprog

    scales = column_scales(matrix, limits)
    norms = np.linalg.norm(matrix * scales, axis=1)
    table = np.column_stack([matrix * scales / norms[:, None], np.ones(len(matrix))])
    depth = np.append(np.zeros(len(scales)), -1.0)
    ranges = [(None, None)] * len(scales) + [(None, 1.0)]
    point = np.zeros(len(scales))
    weights = None
    for magnification in _MAGNIFICATIONS:
        slack = (limits - matrix @ point) / norms * magnification
        solution = linprog(depth, table, np.minimum(slack, _HUGE), bounds=ranges, options={"presolve": False})
        if not solution.success:
            break
        point = point + solution.x[:-1] * scales / magnification
        weights = np.where(solution.ineqlin.marginals < -1e-9, -solution.ineqlin.marginals, 0.0) / norms
        if _is_inside(matrix, limits, point) or solution.x[-1] < -1e-3:
            break
    if weights is None or not (weights.any() or _is_inside(matrix, limits, point)):
        raise InputError("No point inside the constraints can be resolved in double precision. Rescale or shift them.")
    return point, weights


def _middle(lower: Floats, upper: Floats) -> Floats:
    """A point strictly inside the bounds alone."""
    low, high = np.where(lower > -np.inf, lower, 0.0), np.where(upper < np.inf, upper, 0.0)
    end = low + high
    inward = np.where(end == 0, 1.0, np.abs(end)) * (np.isfinite(lower).astype(float) - np.isfinite(upper))
    return np.where(np.isfinite(lower) & np.isfinite(upper), low / 2 + high / 2, end + inward)


def _terms(matrix: Floats, limits: Floats, point: Floats) -> Floats:
    return np.abs(matrix) @ np.abs(point) + np.abs(limits)


def _is_inside(matrix: Floats, limits: Floats, point: Floats) -> bool:
    return bool((limits - matrix @ point > _ROUND_OFF * _terms(matrix, limits, point)).all())


def _listed(labels: tuple[str, ...]) -> str:
    distinct = list(dict.fromkeys(labels))
    return " and ".join(distinct[:6]) + f" and {len(distinct) - 6} more" * (len(distinct) > 6)
