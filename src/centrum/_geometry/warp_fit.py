"""Choosing the warp under which a cloud of points is most nearly normal."""

from __future__ import annotations

import math

import numpy as np

from centrum._geometry.frames import Frame, inverse
from centrum._geometry.warp import KNOTS, Warp
from centrum._types import Floats

_MOST_SHEARS = 30
#: A shear must raise the ln likelihood by this much for each number that is fitted.
_PRICE = 1.0
#: A shear's direction is refined this many times at most, while that gains this factor in explained variance.
_REFINEMENTS = 4
_LEAST_GAIN = 1.02
#: The ridge of the regressions, which keeps a shear's function tame where points are few.
_RIDGE = 1e-4


def fit_warp(points: Floats, box: Floats, effective_size: float) -> Warp:
    """`points` lie inside `box`, and are worth `effective_size` independent ones."""
    n = points.shape[1]
    plain = Warp.identity(n)
    ends = _fit_ends(points, box, effective_size)
    warped = Warp(ends, plain.shears).apply(points)
    shears: list[Floats] = []
    while n > 1 and effective_size > n * max(n, 8) and len(shears) < _MOST_SHEARS:
        gain, shear = _fit_shear(warped)
        if not gain * effective_size > _PRICE * (2 * n + len(KNOTS)):
            break
        shears.append(shear)
        warped = Warp(plain.ends, shear[None]).apply(warped)
    return Warp(ends, np.array(shears) if shears else plain.shears)


def _fit_ends(points: Floats, box: Floats, effective_size: float) -> Floats:
    """Logarithms straighten power laws, and regions that hug a bound. Without a bound, 0 may stand in for one."""
    n = points.shape[1]
    least, most = points.min(axis=0), points.max(axis=0)
    low = np.where(np.isinf(box[0]) & (least > 0), 0, np.where(least > box[0], box[0], -np.inf))
    high = np.where(np.isinf(box[1]) & (most < 0), 0, np.where(most < box[1], box[1], np.inf))
    none = np.full(n, np.inf)
    options = np.array([[-none, none], [low, none], [-none, high], [low, high]])
    columns = []
    gains = []
    for ends in options:
        warped = Warp(ends, Warp.identity(n).shears).apply(points)
        slopes = 1 / (points - ends[0]) + 1 / (ends[1] - points)
        spread = np.maximum(warped.std(axis=0), 1e-300)
        columns.append((warped - warped.mean(axis=0)) / spread)
        # An option that is no better than the plain coordinate loses to it.
        price = 2 / effective_size * np.isfinite(ends).any(axis=0)
        gains.append(np.log(np.where(slopes > 0, slopes, 1)).mean(axis=0) - np.log(spread) - price)
    table = np.hstack(columns)
    gain = np.concatenate(gains)
    correlations = table.T @ table / len(table) + 1e-10 * np.eye(len(gain))

    def likelihood(picks: np.ndarray) -> float:
        return float(gain[picks].sum() - 0.5 * np.linalg.slogdet(correlations[np.ix_(picks, picks)])[1])

    # A power law is straight only if all of its parameters change together, so each uniform choice is tried as a start.
    picks = max((option * n + np.arange(n) for option in range(len(options))), key=likelihood)
    for i in range(n):
        picks = max(
            (np.where(np.arange(n) == i, option * n + i, picks) for option in range(len(options))), key=likelihood
        )
    return np.ascontiguousarray(options[picks // n, :, np.arange(n)].T)


def _fit_shear(points: Floats) -> tuple[float, Floats]:
    """The best shear by projection pursuit (Friedman and Stuetzle 1981), and its gain in ln likelihood per point."""
    size, n = points.shape
    frame = Frame.around(points)
    z = frame.standardize(points)
    # Candidates: the parameters themselves, and the axes whose squares say most about the other axes.
    skew = z.T @ (z[:, :, None] * z[:, None, :]).reshape(size, -1) / size
    skew = skew.reshape(-1, n)
    candidates = np.vstack([frame.axes.T, np.linalg.eigh(skew.T @ skew)[1].T[-4:]])
    share, across, along, coefficients = max((_bend(z, across) for across in candidates), key=lambda fit: fit[0])
    for _ in range(_REFINEMENTS):
        better = _bend(z, _turned(z, across, along, coefficients))
        if better[0] < _LEAST_GAIN * share:
            break
        share, across, along, coefficients = better
    weights = inverse(frame.axes) @ across
    direction = along @ frame.axes
    offset = -weights @ frame.mean
    return -0.5 * math.log1p(-min(share, 1 - 1e-9)), np.concatenate([weights, direction, [offset], coefficients])


def _hyperbolas(positions: Floats) -> Floats:
    return np.sqrt(1 + (positions - KNOTS[:, None]) ** 2)


def _bend(z: Floats, across: Floats) -> tuple[float, Floats, Floats, Floats]:
    """The direction that a function of z @ across predicts best, with the share of variance and the coefficients."""
    across = across / np.linalg.norm(across)
    features = _hyperbolas(z @ across)
    features -= features.mean(axis=1, keepdims=True)
    products = features @ z / len(z)
    linear = products @ across
    products -= np.outer(linear, across)
    covariance = features @ features.T / len(z) - np.outer(linear, linear) + _RIDGE * np.eye(len(KNOTS))
    solved = np.linalg.solve(covariance, products)
    shares, directions = np.linalg.eigh(products.T @ solved)
    along = directions[:, -1] - across * (across @ directions[:, -1])
    return float(shares[-1]), across, along, solved @ along


def _turned(z: Floats, across: Floats, along: Floats, coefficients: Floats) -> Floats:
    """One Gauss-Newton step for the direction in which the position is read."""
    positions = z @ across
    features = _hyperbolas(positions)
    slopes = coefficients @ ((positions - KNOTS[:, None]) / features)
    basis = np.linalg.svd(np.array([across, along]))[2][2:]
    rest = z @ basis.T
    design = np.column_stack([rest * slopes[:, None], rest, features.T, positions, np.ones(len(z))])
    step = np.linalg.solve(
        design.T @ design / len(z) + _RIDGE * np.eye(design.shape[1]), design.T @ (z @ along) / len(z)
    )
    return across + step[: len(basis)] @ basis
