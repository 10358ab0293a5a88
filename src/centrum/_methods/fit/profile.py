"""How far a parameter or a combination can move while the others are fitted anew: the ends of its profile."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from centrum._methods.fit.descent import Descent, Point, Tether
from centrum._methods.fit.domain import Domain
from centrum._methods.fit.starts import TOLERANCE
from centrum._run.runner import Run
from centrum._types import Floats

_MOST_STEPS = 40
#: An end is found to this share of its distance from the best fit.
_PRECISION = 0.01
#: The tether gives way by a residual of 1 over this share of a step, which is stiff beside a χ² of a few units.
_SLACK = 0.1
#: A first step moves no parameter by more than its size, and each further one is at most this much longer.
_GROWTH = 2.0
#: Steps aim this much beyond the limit until one has crossed it.
_BEYOND = 1.05
#: A bound holds an end if giving way by its parameter's size would lower χ² by this share of the rise to the limit.
_HELD = 0.1
#: A row with this many times the weight of all others acts as an equality.
_RIGID = 1e3
#: A point within this share of a parameter's size from a bound is on it.
_ON_BOUND = 1e-3


class End(NamedTuple):
    #: The farthest point that is under the limit.
    point: Point
    #: Whether the data put it there, and not a bound, a constraint or the end of the budget.
    is_closed: bool
    #: The parameters whose bounds hold it.
    held_by: tuple[int, ...]
    #: The best fit that was met on the way.
    lowest: Point


def follow_profile(
    run: Run, key: str, domain: Domain, spec: str, optima: list[Point], direction: Floats, limit: float
) -> End:
    """Raise `direction` · x until the best value there reaches `limit`. `optima` are under it, the best first."""
    best = lowest = optima[0]

    def place(point: Point) -> float:
        return float(direction @ (point.x - best.x))

    def height(point: Point) -> float:
        """1 at the limit, and straight along a profile that is a parabola."""
        return math.sqrt(max(point.value - best.value, 0) / (limit - best.value))

    edge = float(np.max(direction * (domain.box - best.x), axis=0).sum())
    unit = float(np.abs(direction) @ domain.units(best.x, best.jacobian))
    inside = max(optima, key=place)
    outside: Point | None = None
    step = min(_BEYOND * _half_width(domain, inside, direction, limit - best.value), unit)
    is_closed = False
    for number in range(_MOST_STEPS):
        if edge - place(inside) <= _ON_BOUND * min(unit, step) or not run.remaining:
            break
        row = direction / (_SLACK * step)
        tether = Tether(row, float(row @ inside.x) + 1 / _SLACK)
        found = run.drive(f"{key} {number}", Descent(domain, spec, inside, TOLERANCE, tether=tether), natural=True)
        if not found.done:
            break
        previous = inside
        lowest = min(lowest, found.point, key=lambda point: point.value)
        if found.point.value > limit:
            outside = found.point
        elif place(found.point) - place(inside) < _PRECISION * step:
            # A shorter step has a stiffer tether, which climbs a wall. If none moves it, a constraint is in the way.
            step *= _SLACK
            if step > _ON_BOUND * max(place(inside), _ON_BOUND * unit):
                continue
            is_closed = outside is not None
            break
        else:
            inside = found.point
        if outside is not None and place(outside) > place(inside):
            gap = place(outside) - place(inside)
            share = (1 - height(inside)) / (height(outside) - height(inside))
            is_closed = share * gap < _PRECISION * place(inside) and height(inside) > 1 - 5 * _PRECISION
            if is_closed:
                break
            # A point outside may only be a poor optimum, so a narrow bracket is tried once more from within.
            is_narrow = gap < _PRECISION * place(inside)
            if is_narrow and found.point is outside:
                is_closed = True
                break
            step = 2 * gap if is_narrow else gap * float(np.clip(share * (1 - _PRECISION / 2), 0.1, 0.9))
        else:
            outside = None
            slope = (height(inside) - height(previous)) / (place(inside) - place(previous) or math.inf)
            step = min(_GROWTH * step, (_BEYOND - height(inside)) / slope if slope > 0 else math.inf)
    return End(inside, is_closed, _holding_bounds(domain, inside, direction, limit - best.value, is_closed), lowest)


def information(domain: Domain, point: Point) -> Floats:
    """Half the Hessian of χ², with the bounds as a weak prior so that it can be inverted."""
    assert point.jacobian is not None
    return point.jacobian[1:].T @ point.jacobian[1:] + np.diag(domain.widths**-2.0)


def _half_width(domain: Domain, point: Point, direction: Floats, rise: float) -> float:
    """That of the profile if the model were linear."""
    if point.jacobian is None:
        return math.inf
    widths = domain.widths
    values, vectors = np.linalg.eigh(information(domain, point) * np.outer(widths, widths))
    return math.sqrt(rise * np.sum((vectors.T @ (direction * widths)) ** 2 / np.maximum(values, 1)))


def _holding_bounds(domain: Domain, end: Point, direction: Floats, rise: float, is_closed: bool) -> tuple[int, ...]:
    """A parameter may also have drifted onto its bound along an open direction, and hold nothing."""
    units = domain.units(end.x, end.jacobian)
    room = np.clip((domain.box - end.x) / units, -1, 1)
    is_on_bound = (np.abs(room) <= _ON_BOUND).any(axis=0)
    if not is_closed or end.jacobian is None:
        return tuple(np.flatnonzero(is_on_bound & (direction != 0)).tolist())
    slopes = end.jacobian[1:] * units
    held = direction * units / np.linalg.norm(direction * units)
    matrix = np.vstack([slopes, _RIGID * max(float(np.linalg.norm(slopes)), 1) * held])
    wanted = -np.append(end.measured[1:], 0)

    def best_value(freed: int | None) -> float:
        """By the linearised model, with the profiled quantity where it is."""
        limits = np.where(np.arange(len(units)) == freed, [[-1], [1]], room)
        return 2 * float(lsq_linear(matrix, wanted, limits, method="bvls").cost)

    return tuple(i for i in np.flatnonzero(is_on_bound).tolist() if best_value(None) - best_value(i) > _HELD * rise)
