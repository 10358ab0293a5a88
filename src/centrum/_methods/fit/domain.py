"""Where a fit may move: the bounds and constraints, and the size of a step in each parameter."""

from __future__ import annotations

import math
import warnings

import numpy as np
from scipy.optimize import lsq_linear, minimize

from centrum._problem.space import Space
from centrum._types import Floats

#: Without a bound, starts lie within this factor of the given one, or within twice its size on a linear scale.
_START_FACTOR = 100.0
#: Without a bound, a parameter that moves by this factor, or by as many times its size, counts as running away.
_FAR = 1e8
#: A linear parameter near 0 takes this share of its range as its size.
_LEAST_SHARE = 0.01
#: It takes less if that would move the residuals by more than this many sigmas.
_GREAT_CHANGE = 10.0
# Enough to bring a step that a solver has left just outside a constraint back inside.
_SHORTENINGS = (1.0, 1 - 1e-9, 1 - 1e-6, 0.999, 0.9, 0.5, 0.1)


class Domain:
    """All in search coordinates. `around` is a typical point, which gives sizes where bounds are missing."""

    def __init__(self, space: Space, around: Floats) -> None:
        self.space = space
        self.is_log = space.log[space.free]
        # Integers get a box that reaches beyond their bounds.
        with np.errstate(divide="ignore"):
            bounds = space.to_search(np.array(space.representable_bounds))
        is_open = ~np.isfinite(space.box)
        size = np.where(around == 0, 1.0, np.abs(around))
        sides = np.array([[-1.0], [1.0]])
        near = around + sides * np.where(self.is_log, math.log(_START_FACTOR), 2 * size)
        far = around + sides * np.where(self.is_log, math.log(_FAR), _FAR * size)
        #: Finite boxes, shape (2, n): that in which starts are drawn, and that which no step leaves.
        self.start_box = np.where(is_open, near, bounds)
        self.box = np.where(is_open, far, bounds)
        self.widths = np.diff(self.start_box, axis=0)[0]

    def natural(self, points: Floats) -> Floats:
        return np.clip(self.space.to_natural(points), *self.space.representable_bounds)

    def allows(self, point: Floats) -> bool:
        return bool(self.space.allows(self.natural(point)))

    def units(self, point: Floats, jacobian: Floats | None) -> Floats:
        """Per parameter, a change that counts as large."""
        least = _LEAST_SHARE * self.widths
        if jacobian is not None:
            with np.errstate(divide="ignore"):
                least = np.minimum(least, _GREAT_CHANGE / np.linalg.norm(jacobian, axis=0))
        linear = np.maximum(np.abs(point), least)
        return np.minimum(np.where(self.is_log, 1.0, linear), self.box[1] - self.box[0])

    def best_step(self, point: Floats, gradient: Floats, hessian: Floats, reach: Floats, toll: float) -> Floats:
        """The allowed step within ±`reach` that minimizes 2 g·d + d·H·d.

        A full step must gain `toll`, so that a direction without effect does not drift.
        """
        values, vectors = np.linalg.eigh(hessian * np.outer(reach, reach))
        roots = np.sqrt(np.maximum(values, 0) + toll)
        matrix = roots[:, None] * vectors.T
        wanted = -(vectors.T @ (gradient * reach)) / roots
        low, high = np.clip((self.box - point) / reach, -1, 1)
        step = lsq_linear(matrix, wanted, (low, high), method="bvls").x
        if self.allows(point + reach * step):
            return reach * step
        size = max(float(wanted @ wanted), toll)
        with warnings.catch_warnings(action="ignore"):
            step = minimize(
                lambda step: np.sum((matrix @ step - wanted) ** 2) / size,
                np.zeros(len(point)),
                jac=lambda step: 2 * matrix.T @ (matrix @ step - wanted) / size,
                method="SLSQP",
                bounds=list(zip(low, high, strict=True)),
                constraints={"type": "ineq", "fun": lambda step: self._margins(point + reach * step)},
                options={"ftol": 1e-12},
            ).x
        steps = (share * reach * step for share in _SHORTENINGS)
        return next((step for step in steps if self.allows(point + step)), np.zeros(len(point)))

    def _margins(self, point: Floats) -> Floats:
        """The distance to each finite limit of a constraint, relative to its size."""
        space = self.space
        natural = self.natural(point)
        groups = [(space.rows @ natural, space.row_lower, space.row_upper)] if len(space.rows) else []
        groups += [(each.values(natural[None])[0], each.lower, each.upper) for each in space.nonlinear]
        margins = []
        for values, lower, upper in groups:
            for sign, limits in ((1, lower), (-1, upper)):
                limits = np.broadcast_to(limits, values.shape)
                is_set = np.isfinite(limits)
                sizes = np.where(limits[is_set] == 0, 1.0, np.abs(limits[is_set]))
                margins.append(sign * (values[is_set] - limits[is_set]) / sizes)
        return np.concatenate(margins)
