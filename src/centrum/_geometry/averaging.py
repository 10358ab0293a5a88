"""Averaging covariance matrices by their axes (thesis Algorithm 14)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from centrum._types import Floats


def average_factors(factors: Sequence[Floats]) -> Floats:
    """A factor of the average of the matrices F·Fᵀ. Unlike an average of entries, it keeps a turning shape slim.

    Axes are matched by linear assignment, which stays one-to-one where eigenvalues nearly tie.
    """
    from scipy.optimize import linear_sum_assignment

    previous, lengths, _ = np.linalg.svd(factors[0])
    directions = previous.copy()
    variances = lengths**2
    for factor in factors[1:]:
        axes, lengths, _ = np.linalg.svd(factor)
        cosines = previous.T @ axes
        rows, order = linear_sum_assignment(-np.abs(cosines))
        previous = axes[:, order] * np.where(cosines[rows, order] < 0, -1, 1)
        directions += previous
        variances += lengths[order] ** 2
    left, _, right = np.linalg.svd(directions)
    return left @ right * np.sqrt(variances / len(factors))
