"""The middle and the shape of a convex set as a Gaussian sees it, from the logarithmic barrier."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from centrum._types import Floats

#: Limits that only stop a search that has jammed: on Newton's steps, and on the rounds of the method of centres.
_MOST_STEPS = 1000
_MOST_ROUNDS = 300
#: Newton's method has converged at this decrement, a distance in units of the room around the point.
_CENTRED = 0.1
#: The factor by which the pull grows from stage to stage.
_PULL_GROWTH = 30


class Inequalities(NamedTuple):
    """rows @ x <= limits, and |roots[k] @ x|² + slopes[k] @ x <= levels[k]."""

    rows: Floats
    limits: Floats
    roots: Floats
    slopes: Floats
    levels: Floats

    @staticmethod
    def linear(rows: Floats, limits: Floats) -> Inequalities:
        n = rows.shape[1]
        return Inequalities(rows, limits, np.zeros((0, n, n)), np.zeros((0, n)), np.zeros(0))

    def curved_slack(self, point: Floats) -> Floats:
        return self.levels - ((self.roots @ point) ** 2).sum(axis=1) - self.slopes @ point

    def slack(self, point: Floats) -> Floats:
        return np.concatenate([self.limits - self.rows @ point, self.curved_slack(point)])

    def curved_normals(self, point: Floats) -> Floats:
        return self.slopes + 2 * np.einsum("ki,kij->kj", self.roots @ point, self.roots)

    def seen_from(self, origin: Floats, factor: Floats) -> Inequalities:
        """The same set in the coordinates w of x = origin + factor @ w."""
        rows = self.rows @ factor
        limits = self.limits - self.rows @ origin
        if not len(self.levels):
            return Inequalities.linear(rows, limits)
        curved = self.roots @ factor, self.curved_normals(origin) @ factor, self.curved_slack(origin)
        return Inequalities(rows, limits, *curved)


def barrier_center(around: Inequalities, mean: Floats) -> Floats:
    """Minimise |w - mean|²/2 - Σ ln slack, from w = 0, which must be strictly inside.

    The result lies where a standard normal around `mean`, cut to the set, has its mass.
    """
    point = np.zeros(len(mean))
    # The pull towards a distant mean is raised by stages, or Newton's method would jam against the first face.
    pull = 1 / max(1.0, float(mean @ mean))
    for _ in range(_MOST_STEPS):
        system, right = _newton_system(around, point, pull, mean)
        lengths = np.linalg.norm(system, axis=0)
        step = np.linalg.lstsq(system / lengths, right, rcond=1e-15)[0] / lengths
        decrement = float(np.linalg.norm(system @ step))
        length = _step_length(around, point, step, pull, mean) if decrement > _CENTRED else 0.0
        point = point + length * step
        if length == 0 or (decrement < 1 and pull < 1):
            if pull == 1:
                break
            pull = min(1.0, _PULL_GROWTH * pull)
    return point


def stiffness(around: Inequalities, point: Floats) -> Floats:
    """A matrix S such that SᵀS is the Hessian of `barrier_center`'s objective. |S @ d| is 1 / the room along d."""
    return _newton_system(around, point, 1.0, point)[0]


def enter_quadratics(around: Inequalities) -> Floats | None:
    """A point strictly inside, if there is one, given that 0 is strictly inside the linear rows.

    The method of centres: widen the quadratics to hold the point, centre it, and take most of the new slack back.
    """
    point = np.zeros(around.rows.shape[1])
    units = np.abs(around.levels) + (around.roots**2).sum(axis=(1, 2)) + np.linalg.norm(around.slopes, axis=1)
    room = 1.0
    for _ in range(_MOST_ROUNDS):
        here = around.seen_from(point, np.eye(len(point)))
        if (here.levels > 0).all():
            return point
        excess = float((-here.levels / units).max())
        if room <= 1e-13 * excess or (here.limits <= 0).any():
            break
        widened = here._replace(levels=here.levels + (excess + room) * units)
        reach = 1 + np.linalg.norm(point)
        step = reach * barrier_center(widened.seen_from(0 * point, reach * np.eye(len(point))), 0 * point)
        point = point + step
        room = 0.2 * float((widened.curved_slack(step) / units).min())
    return None


def _newton_system(around: Inequalities, point: Floats, pull: float, mean: Floats) -> tuple[Floats, Floats]:
    """Newton's equations as least squares, which keeps the digits that a very thin set needs."""
    slack = around.slack(point)
    normals = np.vstack([around.rows, around.curved_normals(point)]) / slack[:, None]
    bends = (around.roots * np.sqrt(2 / slack[len(around.rows) :])[:, None, None]).reshape(-1, len(point))
    system = np.vstack([np.sqrt(pull) * np.eye(len(point)), normals, bends])
    return system, np.concatenate([np.sqrt(pull) * (mean - point), -np.ones(len(slack)), np.zeros(len(bends))])


def _step_length(around: Inequalities, point: Floats, step: Floats, pull: float, mean: Floats) -> float:
    """The best of the powers of 2, or 0 if none is a gain."""
    before = around.slack(point)
    best = 0.0
    best_change = 0.0
    for length in 2.0 ** np.arange(8, -30, -1):
        after = around.slack(point + length * step)
        if (after > 0).all():
            change = pull * length * step @ (point - mean + length * step / 2) - np.log(after / before).sum()
            if change < best_change:
                best = float(length)
                best_change = change
            elif best:
                break
    return best
