"""Following a fit downhill to where it meets the specs. That costs no call, so many walkers can try."""

from __future__ import annotations

import numpy as np

from centrum._methods.learning.verdicts import SpecFit
from centrum._problem.space import Space
from centrum._types import Floats

_STEPS = 20
#: For slopes, as a share of the way from `low` to `high`. Much less would drown in the round-off of a tight fit.
_DIFFERENCE = 1e-3


def descend(fit: SpecFit, space: Space, starts: Floats, low: Floats, high: Floats) -> Floats:
    """Levenberg and Marquardt's method from each start, within `low` to `high` and the constraints."""
    (count, n), width = starts.shape, high - low

    def residuals(shares: Floats) -> Floats:
        points = low + shares * width
        latent, _ = fit.surrogate.latent(points, with_deviations=False)
        return np.nan_to_num(np.column_stack([fit.shortfalls(latent), _excess(space, points, width)])).clip(-1e50, 1e50)

    shares = np.clip((starts - low) / width, 0, 1)
    here, damping = residuals(shares), np.full(count, 1e-2)
    for _ in range(_STEPS):
        moved = residuals((shares[:, None] + _DIFFERENCE * np.eye(n)).reshape(-1, n)).reshape(count, n, -1)
        slopes = (moved - here[:, None]) / _DIFFERENCE
        pull = np.einsum("knr,kr->kn", slopes, here)
        is_held = ((shares <= 0) & (pull > 0)) | ((shares >= 1) & (pull < 0))
        slopes[is_held], pull[is_held] = 0, 0
        curvature = slopes @ slopes.transpose(0, 2, 1)
        ridge = damping * np.einsum("kii->k", curvature) / n + 1e-12
        steps = np.linalg.solve(curvature + ridge[:, None, None] * np.eye(n), -pull[..., None])[..., 0]
        trials = np.clip(shares + steps, 0, 1)
        there = residuals(trials)
        is_better = np.sum(there**2, axis=1) < np.sum(here**2, axis=1)
        is_better &= space.allows(space.to_natural(low + trials * width)) | ~space.allows(
            space.to_natural(low + shares * width)
        )
        shares[is_better], here[is_better] = trials[is_better], there[is_better]
        damping *= np.where(is_better, 1 / 3, 4)
    return low + shares * width


def _excess(space: Space, points: Floats, width: Floats) -> Floats:
    """How far the points come into a thin margin along the linear constraints, so that walkers slide along these."""
    if not len(space.rows):
        return np.empty((len(points), 0))
    natural = space.to_natural(points)
    units = np.abs(space.to_natural(points + width) - natural) @ np.abs(space.rows.T) + 1e-300
    sums = natural @ space.rows.T
    return 10 * np.maximum(np.maximum(space.row_lower - sums, sums - space.row_upper) / units + 0.01, 0)
