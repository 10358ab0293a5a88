"""Quadratic response surfaces of a model around one design, and the chance of passing that they predict."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from centrum._problem.specs import Specs
from centrum._stored import stored
from centrum._types import Bools, Floats

#: Beyond this many parameters, products of two different ones are left out.
_MOST_WITH_PRODUCTS = 12
_PENALTIES = (1e-4, 1e-2, 1.0, 30.0, 1e3)
#: Prior standard deviations of the log odds' constant, slopes, squares and products.
_ODDS_PRIOR = np.array([10.0, 1.0, 0.5, 0.2])
#: The log odds per standard deviation of a normal error.
_ODDS_PER_SIGMA = 1.8
#: In log odds per standard deviation of the tolerances. Some blur lets a few hundred parts stand for all.
_STEEPEST = 12.0


@stored("yields.surfaces")
class Surfaces(NamedTuple):
    """Each surface gives the log odds that a part clears one hurdle. A part passes if it clears them all."""

    constants: Floats
    slopes: Floats
    bends: Floats

    def log_chance(self, points: Floats) -> tuple[Floats, Floats]:
        """Per point, ln of the chance that it passes, and its gradient."""
        bent = points @ self.bends
        odds = self.constants[:, None] + self.slopes @ points.T + np.einsum("spn,pn->sp", bent, points)
        rates = expit(-odds)
        return log_expit(odds).sum(axis=0), rates.T @ self.slopes + 2 * np.einsum("sp,spn->pn", rates, bent)


def fit_surfaces(
    points: Floats, passed: Bools, values: Floats, weights: Floats, specs: Specs | None
) -> Surfaces | None:
    """Surfaces of the measurements, unless one of the verdicts alone explains these better. None if nothing varies.

    Measurements say far more per call, but mislead where they jump, saturate or span many decades.
    """
    n = points.shape[1]
    features, kinds = _features(points)
    fits = []
    if 0 < passed.mean() < 1:
        fits.append(_fit_verdicts(features, kinds, passed, weights))
    finite = (np.abs(values) < 1e150).all(axis=1)
    if specs is not None and finite.sum() > n + 2:
        rows = _fit_margins(features[finite], kinds, values[finite], weights[finite], specs)
        if not (answered := finite | passed).all():
            rows = np.vstack([rows, _fit_verdicts(features, kinds, answered, weights)[0]])
        if len(rows):
            fits.append((rows, 0.0))
    if not fits:
        return None
    rows = min(fits, key=lambda fit: _surprise(fit[0] @ features.T, passed) @ weights + fit[1])[0]
    rows = rows / np.maximum(np.linalg.norm(rows[:, kinds == 1], axis=1, keepdims=True) / _STEEPEST, 1)
    bends = np.zeros((len(rows), n, n))
    first, second = _pairs(n)
    bends[:, first, second] = rows[:, n + 1 :] / 2
    return Surfaces(rows[:, 0], rows[:, 1 : n + 1], bends + bends.transpose(0, 2, 1))


def _surprise(odds: Floats, passed: Bools) -> Floats:
    chance = np.exp(log_expit(odds).sum(axis=0))
    return -np.log(np.maximum(np.where(passed, chance, 1 - chance), 1e-4))


def _fit_verdicts(features: Floats, kinds: np.ndarray, passed: Bools, weights: Floats) -> tuple[Floats, float]:
    """Logistic regression by Newton's method: one row of coefficients, and how much it flatters its own data."""
    penalty, coefficients = np.diag(_ODDS_PRIOR[kinds] ** -2.0), np.zeros(len(kinds))
    for _ in range(12):
        chance = expit(features @ coefficients)
        gradient = features.T @ (weights * (passed - chance)) - penalty @ coefficients
        information = (features.T * (weights * chance * (1 - chance))) @ features
        step = np.linalg.solve(information + penalty, gradient)
        length = np.sqrt(weights @ (features @ step) ** 2 / weights.sum())
        coefficients += step * 5 / max(length, 5)
        if length < 0.05:
            break
    return coefficients[None], float(np.trace(np.linalg.solve(information + penalty, information)))


def _fit_margins(features: Floats, kinds: np.ndarray, values: Floats, weights: Floats, specs: Specs) -> Floats:
    """A row of coefficients per limit that is within sight: the margin, in units of the fit's error."""
    middle, spread = np.median(values, axis=0), np.ptp(values, axis=0)
    varies = spread > 0
    middle, spread = middle[varies], spread[varies]
    rows, errors = _ridge(features, kinds, (values[:, varies] - middle) / spread, weights)
    errors = np.maximum(errors, 1e-6)
    margins = []
    for limits, sign in ((specs.low[varies], 1), (specs.high[varies], -1)):
        near = np.abs(limits - middle) < 1e12 * spread
        offsets = np.outer((limits - middle)[near] / spread[near], kinds == 0)
        margins.append(sign * _ODDS_PER_SIGMA * (rows[near] - offsets) / errors[near, None])
    return np.vstack(margins)


def _ridge(features: Floats, kinds: np.ndarray, targets: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Per target, the fit whose penalty on curvature gives the least leave-one-out error, and that error."""
    weighted = features.T * weights
    gram, fits, errors = weighted @ features, [], []
    for penalty in _PENALTIES:
        solver = np.linalg.inv(gram + np.diag(np.array([1e-9, 1e-3, penalty, 4 * penalty])[kinds])) @ weighted
        fits.append(solver @ targets)
        freedom = np.maximum(1 - np.einsum("pf,fp->p", features, solver), 1e-6)
        errors.append(np.sqrt(weights @ ((targets - features @ fits[-1]) / freedom[:, None]) ** 2 / weights.sum()))
    return np.array(fits)[np.argmin(errors, axis=0), :, np.arange(targets.shape[1])], np.min(errors, axis=0)


def _pairs(n: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(n) if n <= _MOST_WITH_PRODUCTS else np.diag_indices(n)


def _features(points: Floats) -> tuple[Floats, np.ndarray]:
    """The columns, and for each whether it is the constant (0), a slope (1), a square (2) or a product (3)."""
    first, second = _pairs(points.shape[1])
    kinds = np.concatenate([[0], np.ones(points.shape[1], dtype=int), 2 + (first != second)])
    return np.column_stack([np.ones(len(points)), points, points[:, first] * points[:, second]]), kinds
