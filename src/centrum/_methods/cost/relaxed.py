"""The cheapest design on the fit, with every coordinate free to take any value between its limits."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri

from centrum._methods.cost.requirement import SPARE_BETA, Requirement
from centrum._types import Floats

#: A design that lacks less than this, in units of a margin's scale, meets the requirement.
MET = 2e-4
#: The step of forward differences, as a share of the box that is searched.
_DIFFERENCE = 1e-5
_MOST_ITERATIONS = 40


class Solution(NamedTuple):
    design: Floats
    #: Of the margin that lacks most, in units of its scale. Negative if all have room.
    lack: float
    cost: float

    @property
    def is_met(self) -> bool:
        return self.lack <= MET

    @property
    def rank(self) -> tuple[bool, float]:
        """The lower, the better."""
        return not self.is_met, self.cost if self.is_met else self.lack


def solve_relaxed(requirement: Requirement, cost: Callable[[Floats], Floats], start: Floats, box: Floats) -> Solution:
    """If no design in the box meets the requirement, the one that comes nearest.

    Where the cost does not depend on what is free, the design with the most room.
    """
    program = _Program(requirement, cost, np.clip(start, *box), box)
    point = program.first
    size = float(np.abs(program.slopes(point)[0]).max(initial=0))
    is_flat = not size > 1e-9 * abs(program.values(point)[0])
    if is_flat or program.lack(point) > MET:
        point = program.solve(point, None, -np.inf if is_flat else 0.0)
    if not is_flat and program.lack(point) <= MET:
        cheaper = program.solve(point, size, 0.0)
        if program.lack(cheaper) > MET:
            cheaper = program.solve(cheaper, None, 0.0)
        if program.lack(cheaper) <= MET and program.values(cheaper)[0] <= program.values(point)[0]:
            point = cheaper
    return Solution(program.designs(point[None])[0], program.lack(point), float(program.values(point)[0]))


class _Program:
    """For SLSQP, a point holds the free coordinates from 0 to 1, then each side's β, then what the margins may lack."""

    def __init__(self, requirement: Requirement, cost: Callable[[Floats], Floats], start: Floats, box: Floats) -> None:
        self.requirement, self.cost, self.start = requirement, cost, start
        self.free = box[0] < box[1]
        self.low, self.width = box[0, self.free], np.ptp(box[:, self.free], axis=0)
        self.n, self.n_cuts = len(self.low), len(requirement.sides)
        self._values: tuple[bytes, Floats] | None = None
        self._slopes: tuple[bytes, Floats] | None = None
        self._room_scales = np.ones(1)
        shares = (start[self.free] - self.low) / self.width
        self.betas = slice(self.n, self.n + (0 if requirement.worst_case else len(requirement.radii)))
        self.first = np.concatenate([shares, self._first_betas(), [0.0]])
        sizes = np.abs(self.slopes(self.first)[1 + 2 * self.n_cuts :]).sum(axis=1)
        self._room_scales = np.where(sizes > 0, sizes, 1.0)
        self._values = self._slopes = None

    def designs(self, points: Floats) -> Floats:
        designs = np.tile(self.start, (len(points), 1))
        designs[:, self.free] = self.low + self.width * np.clip(points[:, : self.n], 0, 1)
        return designs

    def values(self, point: Floats) -> Floats:
        """The cost, each cut's nominal margin, each cut's drop, and the room inside the constraints."""
        key = point[: self.n].tobytes()
        if self._values is None or self._values[0] != key:
            self._values = key, self._evaluate(point[None])[0]
        return self._values[1]

    def slopes(self, point: Floats) -> Floats:
        key = point[: self.n].tobytes()
        if self._slopes is None or self._slopes[0] != key:
            steps = np.where(point[: self.n] > 0.5, -_DIFFERENCE, _DIFFERENCE)
            values = self._evaluate(point[: self.n] + np.concatenate([np.zeros((1, self.n)), np.diag(steps)]))
            with np.errstate(invalid="ignore"):
                self._slopes = key, np.nan_to_num((values[1:] - values[0]).T / steps, posinf=0, neginf=0)
        return self._slopes[1]

    def lack(self, point: Floats) -> float:
        conditions = self._conditions(np.append(point[:-1], 0.0))
        broken = -conditions[self.n_cuts :].min(initial=0)
        return float(max(-conditions[: self.n_cuts].min(), broken if broken > MET else -np.inf))

    def solve(self, point: Floats, cost_scale: float | None, least_lack: float) -> Floats:
        """Lower the cost, or without `cost_scale` what the margins lack."""
        beta = self.requirement.target.beta
        bounds = [(0.0, 1.0)] * self.n + [(beta, beta + SPARE_BETA)] * (self.betas.stop - self.n)
        bounds.append((least_lack, np.inf) if cost_scale is None else (0.0, 0.0))
        first = np.append(point[:-1], max(self.lack(point), least_lack) if cost_scale is None else 0.0)
        lack_scale = max(abs(first[-1]), 1.0)
        reference = self.values(point)[0]

        def objective(point: Floats) -> float:
            if cost_scale is None:
                return float(point[-1] / lack_scale)
            return float(min((self.values(point)[0] - reference) / cost_scale, 1e6))

        def gradient(point: Floats) -> Floats:
            slopes = np.zeros(len(point))
            if cost_scale is None:
                slopes[-1] = 1 / lack_scale
            else:
                slopes[: self.n] = self.slopes(point)[0] / cost_scale
            return slopes

        with warnings.catch_warnings():
            # SLSQP may step over a bound by round-off, and says so.
            warnings.simplefilter("ignore", RuntimeWarning)
            found = minimize(
                objective,
                first,
                jac=gradient,
                method="SLSQP",
                bounds=bounds,
                constraints={"type": "ineq", "fun": self._conditions, "jac": self._jacobian},
                options={"maxiter": _MOST_ITERATIONS, "ftol": 1e-6},
            ).x
        is_worse = cost_scale is None and not self.lack(found) <= self.lack(point)
        return point if is_worse or not np.isfinite(found).all() else found

    def _first_betas(self) -> Floats:
        """Each side's own β, moved so that the losses add up to what is allowed."""
        requirement = self.requirement
        if requirement.worst_case:
            return np.empty(0)
        beta = requirement.target.beta
        own = requirement.betas(requirement.side_ratios(requirement.standing(self.start[None])))[0]
        betas = np.clip(own, beta, beta + SPARE_BETA)
        spare = requirement.spare_loss(betas) @ requirement.pools
        return np.clip(-ndtri(np.exp(np.minimum(log_ndtr(-betas) + spare, 0))), beta, beta + SPARE_BETA)

    def _evaluate(self, points: Floats) -> Floats:
        designs = self.designs(points)
        # The model's own test of a constraint forgives nothing, so a design stays a little inside.
        room = self.requirement.designs.room(designs) / self._room_scales - 2 * MET
        return np.column_stack([self.cost(designs), *self.requirement.standing(designs), np.nan_to_num(room, nan=-1)])

    def _conditions(self, point: Floats) -> Floats:
        _, nominal, drops, room = np.split(self.values(point), [1, 1 + self.n_cuts, 1 + 2 * self.n_cuts])
        betas = point[self.betas]
        cuts = nominal - self.requirement.factors(betas) * drops + point[-1]
        return np.concatenate([cuts, room, self.requirement.spare_loss(betas) if len(betas) else []])

    def _jacobian(self, point: Floats) -> Floats:
        requirement, betas, k = self.requirement, point[self.betas], self.n_cuts
        _, nominal, drops, room = np.split(self.slopes(point), [1, 1 + k, 1 + 2 * k])
        jacobian = np.zeros((k + len(room) + (len(requirement.pools) if len(betas) else 0), len(point)))
        jacobian[:k, : self.n] = nominal - requirement.factors(betas)[:, None] * drops
        jacobian[:k, -1] = 1
        jacobian[k : k + len(room), : self.n] = room
        if len(betas):
            by_beta = -requirement.factors(betas, 1) * self.values(point)[1 + k : 1 + 2 * k]
            jacobian[np.arange(k), self.n + requirement.sides] = by_beta
            shifted = requirement.spare_loss(betas + _DIFFERENCE * np.eye(len(betas)))
            jacobian[k + len(room) :, self.betas] = (shifted - requirement.spare_loss(betas)).T / _DIFFERENCE
        return jacobian
