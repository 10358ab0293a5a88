"""Whether Markov chains agree, and how many independent draws they are worth.

Both figures are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021): on split chains, and on ranks.
"""

from __future__ import annotations

import math

import numpy as np

from centrum._types import Floats


def diagnose(draws: Floats) -> tuple[float, float]:
    """Effective size and R-hat of one parameter, from shape (chains, size). NaN for too few draws, or no move."""
    half = draws.shape[1] // 2
    if half < 4:
        return math.nan, math.nan
    halves = np.vstack([draws[:, :half], draws[:, -half:]])
    if (halves == halves[:, :1]).all():
        return math.nan, math.nan
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves)))
    return _effective_size(scores), float(np.fmax(_r_hat(scores), _r_hat(folded)))


def _normal_scores(draws: Floats) -> Floats:
    from scipy.special import ndtri

    _, place, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    # Blom's offsets make the scores nearly unbiased.
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[place].reshape(draws.shape)


def _variances(chains: Floats) -> tuple[float, float]:
    """Within chains, and overall."""
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(ddof=1)


def _r_hat(chains: Floats) -> float:
    within, overall = _variances(chains)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt(overall / within))


def _effective_size(chains: Floats) -> float:
    size = chains.shape[1]
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * size)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[:, :size].mean(axis=0) / size
    within, overall = _variances(chains)
    correlations = 1 - (within - covariances) / overall
    # Sums of neighbouring lags are positive and falling for a reversible chain. What is not is noise (Geyer 1992).
    pairs = np.minimum.accumulate(correlations[: size // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(chains.size / max(2 * pairs[pairs > 0].sum() - 1, 1.0))
