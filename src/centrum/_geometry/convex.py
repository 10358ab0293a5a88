"""A convex set, and normal distributions cut to it."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from centrum._errors import InputError
from centrum._geometry.barrier import Inequalities, barrier_center, enter_quadratics, stiffness
from centrum._geometry.gibbs import fill_normal, run_chain, tabulate
from centrum._geometry.member_chain import MemberChain
from centrum._geometry.polytope import Polytope
from centrum._types import Bits, Bools, Floats

#: Whoever checks a point may add its terms in another order, so it keeps this share of them from every face.
_MARGIN = 4 * np.finfo(np.float64).eps
#: Gibbs sweeps between two points of a search, which need not be quite independent.
SWEEPS = 2
#: A first distribution may be this many times as wide as the set, and its mean this many of its widths from a face.
_WIDEST = 4
_LEAST_ROOM = 0.01
#: The search for a member draws this many points at each of these powers of 2 times the factor.
_MEMBER_DRAWS = 1000
_MEMBER_POWERS = (0, -1, 1, -2, 2, -4, 3, -6, 4, -9, 6, -12, -16, 10, -24)
#: Sweeps along the coordinate axes will do if the least singular value of the barrier's scaled stiffness exceeds this.
_ROUND_ENOUGH = 0.4


@dataclass(frozen=True, eq=False)
class ConvexSet:
    """Its methods take and return the reduced coordinates of `polytope`; `lift` gives all parameters."""

    polytope: Polytope
    #: The linear and quadratic constraints, and the functions below, in terms of all parameters.
    stated: Inequalities
    member: Callable[[Floats], bool] | None = None
    #: Where known, numbers that are positive inside the set of `member`. They lead the way into it.
    margins: Callable[[Floats], Floats] | None = None

    @functools.cached_property
    def reduced(self) -> Inequalities:
        seen = self.stated.seen_from(self.polytope.origin, self.polytope.basis)
        return seen._replace(rows=self.polytope.rows, limits=self.polytope.limits)

    @functools.cached_property
    def is_everything(self) -> bool:
        return not (len(self.stated.rows) or len(self.stated.levels) or self.member)

    def lift(self, points: Floats) -> Floats:
        return self.polytope.lift(points)

    def holds(self, points: Floats, margin: float = _MARGIN) -> Bools:
        """Which points meet the linear and quadratic constraints, with room for round-off unless `margin` is 0."""
        x = self.lift(points)
        stated = self.stated
        sums = x @ stated.rows.T + margin * np.abs(x) @ np.abs(stated.rows.T)
        inside = np.all(sums < stated.limits if margin else sums <= stated.limits, axis=1)
        for root, slope, level in zip(stated.roots, stated.slopes, stated.levels, strict=True):
            terms = ((np.abs(x) @ np.abs(root.T)) ** 2).sum(axis=1) + np.abs(x) @ np.abs(slope)
            inside &= ((x @ root.T) ** 2).sum(axis=1) + x @ slope + 2 * margin * terms <= level
        return inside

    def contains(self, point: Floats, margin: float = _MARGIN) -> bool:
        if self.is_everything:
            return True
        return bool(self.holds(point[None], margin)[0]) and (self.member is None or self.member(self.lift(point)))

    def only_point(self) -> Floats:
        """Of a set in which equalities fix every parameter."""
        if not self.contains(np.zeros(0), 0.0):
            raise InputError(
                "The constraints are contradictory: the one point that the linear ones leave breaks another."
            )
        return self.polytope.origin

    def center(self, stream: Bits, mean: Floats, factor: Floats) -> Floats:
        """A point well inside, where the normal with this mean and factor has its mass once cut."""
        point = self._barrier_center(mean, factor)
        return point if self.contains(point) else self._find_member(stream, mean, factor, point)

    def start(self, stream: Bits, mean: Floats, factor: Floats) -> tuple[Floats, Floats]:
        """A mean and a factor like the given ones, but off the faces, and no wider than a thin set."""
        stiff = stiffness(self.reduced.seen_from(self._barrier_center(mean, factor), factor), np.zeros(len(mean)))
        _, tightness, axes = np.linalg.svd(stiff, full_matrices=False)
        fitted = factor @ (axes.T * np.minimum(1, _WIDEST / tightness)) @ axes if tightness[0] > _WIDEST else factor
        usable = self._has_room(mean, fitted) and self.contains(mean)
        return mean if usable else self.center(stream, mean, factor), fitted

    def draw(
        self, stream: Bits, mean: Floats, factor: Floats, start: Floats, size: int, sweeps: int, *, burn: int = 0,
        reshape: bool = False,
    ) -> tuple[Floats, Floats]:  # fmt: skip
        """Points of a chain that begins at `start`, inside the set, and their z in point = mean + factor @ z.

        `burn` more points are dropped first. `reshape` adds sweeps along the set's own axes if it is thin and oblique.
        """
        if self.is_everything:
            normals = np.empty((size, len(mean)))
            fill_normal(stream, normals)
            return mean + normals @ factor.T, normals
        around = self.reduced.seen_from(start, factor)
        offset = np.zeros(len(mean)) if start is mean else _whitened(factor, mean - start)
        tables = tabulate(around, _own_axes(around) if reshape else None)
        if self.member is None:
            steps = np.empty((size + burn, len(mean)))
            run_chain(stream, *tables, offset, np.zeros(len(mean)), sweeps, steps)
            points = start + steps @ factor.T
            # Round-off can put a point on a face of a set that is only some units in the last place wide.
            if not (inside := self.holds(points)).all():
                for row in np.flatnonzero(~inside):
                    points[row], steps[row] = (points[row - 1], steps[row - 1]) if row else (start, 0.0)
        else:
            chain = MemberChain(self, stream, around, tables, offset, start, factor)
            steps, points = map(np.array, zip(*chain.run(size + burn, sweeps, reshape), strict=True))
        return points[burn:], steps[burn:] - offset

    def generation(self, stream: Bits, mean: Floats, factor: Floats, best: Floats, size: int) -> tuple[Floats, Floats]:
        """`draw` for an optimiser. `best` is a point inside.

        The mean is an average of points inside, but round-off, or a set that is not really convex, can put it outside.
        """
        return self.draw(stream, mean, factor, mean if self.contains(mean) else best, size, SWEEPS, burn=1)

    def _barrier_center(self, mean: Floats, factor: Floats) -> Floats:
        inside = mean if self._has_room(mean, factor) else self.polytope.inside
        around = self.reduced.seen_from(inside, factor)
        point = inside + factor @ _center_of(around, _whitened(factor, mean - inside))
        return point if self.holds(point[None])[0] else inside

    def _has_room(self, point: Floats, factor: Floats) -> bool:
        around = self.reduced.seen_from(point, factor)
        normals = np.linalg.norm(np.vstack([around.rows, around.slopes]), axis=1)
        slack = np.concatenate([around.limits, around.levels])
        return bool((slack > _LEAST_ROOM * normals).all() and self.holds(point[None])[0])

    def _find_member(self, stream: Bits, mean: Floats, factor: Floats, center: Floats) -> Floats:
        """`center` meets all but the membership function."""
        if self.margins is not None and self.contains(point := self._climb_margins(factor, center)):
            return point
        hull = ConvexSet(self.polytope, self.stated)
        origin = mean if hull.contains(mean, 0.0) else center
        for share in 0.25 ** np.arange(1, 20):
            if self.contains(point := origin + share * (center - origin)):
                return point
        for power in _MEMBER_POWERS:
            for point in hull.draw(stream, origin, factor * 2.0**power, center, _MEMBER_DRAWS, SWEEPS, reshape=True)[0]:
                if self.contains(point):
                    return point
        raise InputError(
            "No point was found that meets the constraint functions. They may be contradictory; "
            "if they are not, start from a point that meets them."
        )

    def _climb_margins(self, factor: Floats, center: Floats) -> Floats:
        from scipy.optimize import approx_fprime, minimize

        def margins(step: Floats) -> Floats:
            assert self.margins is not None
            point = center + factor @ step
            return np.concatenate([self.margins(self.lift(point)), self.reduced.slack(point)])

        zero = np.zeros(len(center))
        units = np.linalg.norm(np.atleast_2d(approx_fprime(zero, margins, 1e-6)), axis=1)
        units = np.where(units > 0, units, 1.0)
        deep = {"type": "ineq", "fun": lambda v: np.append(margins(v[:-1]) / units, 0.5) - v[-1]}
        best = minimize(lambda v: -v[-1], np.append(zero, 0.0), method="SLSQP", constraints=deep, tol=1e-12)
        return center + factor @ best.x[:-1]


def _whitened(factor: Floats, step: Floats) -> Floats:
    return np.asarray(np.linalg.solve(factor, step), dtype=np.float64)


def _center_of(around: Inequalities, mean: Floats) -> Floats:
    entry = enter_quadratics(around)
    if entry is None:
        raise InputError(
            "The quadratic constraints are contradictory: they leave no volume within the other constraints. "
            "Loosen or drop one of them."
        )
    return entry + barrier_center(around.seen_from(entry, np.eye(len(entry))), mean - entry)


def _own_axes(around: Inequalities) -> Floats | None:
    """The principal axes of the barrier at 0, unless the coordinate axes do about as well."""
    stiff = stiffness(around, np.zeros(around.rows.shape[1]))
    if np.linalg.svd(stiff / np.linalg.norm(stiff, axis=0), compute_uv=False)[-1] > _ROUND_ENOUGH:
        return None
    return np.linalg.svd(stiff, full_matrices=False)[2]
