"""The feasible fractions of the two-component systems by importance sampling that shares no code with centrum."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from benchmarks.applications.common import CASES, LARGEST_RATE, Case, store, with_error
from benchmarks.figures import Figure

TITLE = "Two-component systems: reference fractions by weighted sampling"
METHOD = """
Brute force finds too few points of the small regions to check centrum against. So this reference uses importance
sampling, and none of centrum's estimators. It works in the coordinates z = Φ⁻¹(k/1000), in which uniform rates are
standard normal. The first round makes each rate small with probability 0.35, so that it reaches every arm in which
some rates must be small. Each of six more rounds draws from a mixture of Student t distributions fitted to the
weighted hits so far, except for 15% of its points, which it draws like the first round. The figure and its 95%
interval come from one last round of fresh draws.
"""

WIDE_SHARE, COMPONENTS = 0.15, 20
DRAWS = {"fast response": 50_000, "steady output": 200_000, "noise rejection": 600_000, "signal reproduction": 100_000}


class SomeRatesSmall:
    """Each coordinate is by itself either a standard normal or that of a rate near 10, give or take a factor of 6."""

    SHARE, SMALL = 0.35, stats.norm(-2.3, 0.7)

    def __init__(self, n: int) -> None:
        self.n = n

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        shape = (size, self.n)
        is_small = random_state.random(shape) < self.SHARE
        return np.where(is_small, self.SMALL.rvs(shape, random_state), random_state.standard_normal(shape))

    def pdf(self, z: np.ndarray) -> np.ndarray:
        return (self.SHARE * self.SMALL.pdf(z) + (1 - self.SHARE) * stats.norm.pdf(z)).prod(axis=1)


def draw(parts: list, shares: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Points of a mixture, with the density of the box over the mixture's."""
    sizes = rng.multinomial(count, shares)
    z = np.vstack([part.rvs(size, random_state=rng) for part, size in zip(parts, sizes, strict=True) if size])
    density = sum(share * part.pdf(z) for part, share in zip(parts, shares, strict=True))
    return z, stats.norm.pdf(z).prod(axis=1) / density


def fit(hits: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> tuple[list, np.ndarray]:
    from sklearn.mixture import GaussianMixture

    # Capped weights keep a few lucky hits from taking over the fit.
    weights = np.minimum(weights, np.sort(weights)[-min(300, len(weights))])
    chosen = hits[rng.choice(len(hits), 8000, p=weights / weights.sum())]
    mixture = GaussianMixture(COMPONENTS, reg_covar=5e-3, tol=1e-2, random_state=0).fit(chosen)
    pairs = zip(mixture.means_, mixture.covariances_, strict=True)
    return [stats.multivariate_t(mean, 1.1 * shape, df=8) for mean, shape in pairs], mixture.weights_


def weighted_fraction(case: Case, calls: int, rng: np.random.Generator) -> tuple[float, float, np.ndarray]:
    """The fraction, its standard error, and feasible rates spread evenly over the region."""
    wide = SomeRatesSmall(case.n)
    parts, shares = [wide], np.ones(1)
    hits, weights = np.empty((0, case.n)), np.empty(0)
    for count in [calls // 10] * 7 + [calls]:
        if len(hits) > 2 * COMPONENTS:
            fitted, fitted_shares = fit(hits, weights, rng)
            parts, shares = [wide, *fitted], np.append(WIDE_SHARE, (1 - WIDE_SHARE) * fitted_shares)
        z, ratio = draw(parts, shares, count, rng)
        terms = ratio * case.passes(LARGEST_RATE * special.ndtr(z))
        hits, weights = np.vstack([hits, z[terms > 0]]), np.append(weights, terms[terms > 0])
    chosen = z[rng.choice(calls, 40, p=terms / terms.sum())]
    return terms.mean(), terms.std() / np.sqrt(calls), LARGEST_RATE * special.ndtr(chosen)


def measure(quick: bool) -> Iterator[Figure]:
    references = {}
    for seed, case in enumerate(CASES[2:3] if quick else CASES):
        calls = 4000 if quick else DRAWS[case.specification]
        fraction, error, feasible = weighted_fraction(case, calls, np.random.default_rng(seed))
        references[str(case)] = {"fraction": fraction, "error": error, "feasible": feasible.round(5).tolist()}
        yield Figure(f"{case}: fraction of the box, {calls:,} draws", with_error(fraction, error))
    store("tcs_weighted", references, quick)
