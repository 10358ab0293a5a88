"""The yield of any nominal design as a fit predicts it, and the best design within a trust region."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit, logsumexp

from centrum._methods.yields.fit import MarginFit, PartCoordinates
from centrum._methods.yields.walls import allowed_towards, slack
from centrum._problem.space import Space
from centrum._problem.variation import Variation
from centrum._types import Floats, Ints

#: Verdicts are blurred over this many standard deviations of the parts, so that a few hundred parts stand for all.
_BLUR = 0.12
#: Limits that are nearly as tight as the tightest share its slope, within this many standard deviations.
_BLEND = 0.05
#: A margin's standard deviation counts as at least this many errors of the fit, and this share of its change over
#: the trust region. That keeps a design off a limit which no tolerance affects.
_ERRORS, _SHARE_OF_CHANGE = 2.0, 0.01
#: Slopes are taken on the parts nearest to a limit, at most so many, by differences of this share of a unit step.
_SLOPED_SHARE, _DIFFERENCE = 0.3, 0.004
#: The cost of a step of full reach. Of equally good designs, the nearest is taken.
_PULL = 0.004
#: The change of the cost at which a search ends.
_TOLERANCE = 2e-4
#: The steps are shaped by the slopes at so many parts nearest to failing, and a little by all limits that lie within
#: so many standard deviations.
_SHAPING_PARTS, _IN_SIGHT = 64, 5.0


class Forecast:
    """Designs are in search coordinates. All get the same `normals`, and margins are in their spread at `center`."""

    def __init__(
        self,
        fit: MarginFit,
        coordinates: PartCoordinates,
        space: Space,
        variation: Variation,
        center: Floats,
        reach: Floats,
        normals: Floats,
    ) -> None:
        self.fit, self.coordinates, self.space, self.variation = fit, coordinates, space, variation
        self.center, self.reach = center, reach
        self.deviations = variation.deviations(normals)
        margins = self._margins(center, self.deviations)
        middle = variation.deviations(np.zeros((1, variation.dimension)))
        errors = fit.margins_and_errors(self._inputs(center, middle))[1][0]
        steps = _DIFFERENCE * np.diag(reach)
        slopes = (self._margins(center + steps, middle) - self._margins(center - steps, middle)) / (2 * _DIFFERENCE)
        changes = _SHARE_OF_CHANGE * np.linalg.norm(slopes, axis=0)
        #: Per limit, the standard deviation of its margin.
        self.spreads = np.max([margins.std(axis=0), _ERRORS * errors, changes, np.full(len(errors), 1e-300)], axis=0)
        margins /= self.spreads
        #: The share of the parts that fail at the centre, and per limit the share of those nearest to failing it.
        self.loss = float(np.mean(margins.min(axis=1) < 0))
        nearest = np.argsort(margins.min(axis=1))[: math.ceil(max(self.loss, 0.1) * len(margins))]
        self.blame = np.bincount(margins[nearest].argmin(axis=1), minlength=len(errors)) / len(nearest)
        binding = margins[nearest[:_SHAPING_PARTS]].argmin(axis=1)
        moved = self._margins((center + steps / 10)[:, None], self.deviations[nearest[:_SHAPING_PARTS]]) / self.spreads
        own = (moved - margins[nearest[:_SHAPING_PARTS]])[:, np.arange(len(binding)), binding] / (_DIFFERENCE / 10)
        weights = 1 / (1 + (margins.mean(axis=0) / _IN_SIGHT) ** 4) / (4 * math.sqrt(len(errors)))
        slopes = np.hstack([own / math.sqrt(len(binding)), slopes / self.spreads * np.sqrt(weights)])
        sizes, axes = np.linalg.eigh(slopes @ slopes.T)
        #: A unit step in its columns changes the margins by about a standard deviation, or has the whole reach.
        self.shape = reach[:, None] * axes / np.sqrt(1 + sizes.clip(0))

    def cost(self, design: Floats) -> float:
        """ln(-ln yield), which has a slope to follow near 0% and near 100% alike."""
        return _cost(self._scaled(design))[0]

    def expected_error(self, design: Floats) -> float:
        """Of the fit among parts of this design and its neighbours, in spreads of the limits that cause the loss."""
        neighbours = design + np.vstack([self.shape.T, -self.shape.T]) / 2
        neighbours = np.resize(neighbours, (_SHAPING_PARTS, len(design)))
        errors = self.fit.margins_and_errors(self._inputs(neighbours, self.deviations[:_SHAPING_PARTS]))[1]
        return float(np.sqrt(np.mean((errors / self.spreads @ self.blame) ** 2)))

    def best_design(self, iterations: int) -> tuple[Floats, float]:
        """And by how much it lowers the cost."""
        n = len(self.center)
        tried: dict[bytes, tuple[float, Ints, Floats, Floats]] = {}
        relative = self.shape / self.reach[:, None]

        def evaluated(step: Floats) -> tuple[float, Ints, Floats, Floats]:
            if step.tobytes() not in tried:
                tried.clear()
                margins = self._scaled(self.center + self.shape @ step)
                tried[step.tobytes()] = (*_cost(margins), margins)
            return tried[step.tobytes()]

        def cost(step: Floats) -> float:
            return evaluated(step)[0] + _PULL * float(np.sum((relative @ step) ** 2))

        def slope(step: Floats) -> Floats:
            _, rows, weights, margins = evaluated(step)
            moved = self.center + self.shape @ step + _DIFFERENCE * self.shape.T
            changes = self._margins(moved[:, None], self.deviations[rows]) / self.spreads - margins[rows]
            return np.einsum("npl,pl->n", changes, weights) / _DIFFERENCE + 2 * _PULL * relative.T @ (relative @ step)

        walls = [
            {"type": "ineq", "fun": lambda step: 1 - np.sum((relative @ step) ** 2)},
            {
                "type": "ineq",
                "fun": lambda step: slack(self.space, self.center + self.shape @ step, self.center, self.reach),
            },
        ]
        still = np.zeros(n)
        before = cost(still)
        # SLSQP's first step is as long as the slope is steep.
        scale = 1 / max(float(np.linalg.norm(slope(still))), _PULL)
        with np.errstate(all="ignore"):
            found = minimize(
                lambda step: scale * cost(step),
                still,
                jac=lambda step: scale * slope(step),
                method="SLSQP",
                constraints=walls,
                tol=min(scale * _TOLERANCE, 1e-3),
                options={"maxiter": iterations},
            )
        step = np.nan_to_num(found.x)
        step = self.shape @ step / max(1.0, float(np.linalg.norm(relative @ step)))
        design = allowed_towards(self.space, self.center, step)
        gain = before - self.cost(design)
        return (design, gain) if gain > 0 else (self.center, 0.0)

    def _inputs(self, designs: Floats, deviations: Floats) -> Floats:
        return self.coordinates(self.variation.parts(self.space.to_natural(designs), deviations))

    def _margins(self, designs: Floats, deviations: Floats) -> Floats:
        inputs = self._inputs(designs, deviations)
        return self.fit.margins(inputs.reshape(-1, inputs.shape[-1])).reshape(*inputs.shape[:-1], -1)

    def _scaled(self, design: Floats) -> Floats:
        return self._margins(design, self.deviations) / self.spreads


def _cost(margins: Floats) -> tuple[float, np.ndarray, Floats]:
    """From margins of shape (parts, limits): the cost, the parts that matter, and its derivative by their margins."""
    least = margins.min(axis=1)
    shares = np.exp(np.maximum((least[:, None] - margins) / _BLEND, -30))
    odds = (least - _BLEND * np.log(shares.sum(axis=1))) / _BLUR
    log_passing, log_failing = (logsumexp(log_expit(each)) - math.log(len(odds)) for each in (odds, -odds))
    # Near 100% the yield rounds to 1, and -ln yield is the loss.
    cost = log_failing if log_failing < -20 else math.log(-log_passing)
    weights = -np.exp(log_expit(odds) + log_expit(-odds) - log_passing - cost) / len(odds) / _BLUR
    rows = np.argsort(weights)[: math.ceil(_SLOPED_SHARE * len(odds))]
    rows = rows[weights[rows] <= 1e-3 * weights.min()]
    return cost, rows, shares[rows] * (weights[rows] / shares[rows].sum(axis=1))[:, None]
