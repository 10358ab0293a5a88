"""Whether the samplers draw from the right distribution."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy import stats
from scipy.optimize import LinearConstraint

import centrum
from benchmarks.bodies import rotation
from benchmarks.figures import Figure
from benchmarks.speed.bench_speed_truncated_normal import polytope

TITLE = "Accuracy of the samplers"
METHOD = """
`truncated_normal` (20,000 draws, 20 sweeps apart) is compared with as many from rejection sampling, by a
Kolmogorov–Smirnov test of each coordinate; the least p-value is multiplied by their number. `sample` runs 4 chains of
100,000 draws from the origin with its defaults. The Gaussian has 8 rotated axes with variances from 1 to 100. The
banana has x₁ ~ N(0, 100), x₂ + 0.03·(x₁² − 100) ~ N(0, 1), and 6 standard normal parameters. All 8 means and 36
second moments are compared with their exact values, in units of ArviZ's Monte Carlo standard error. The largest of 44
standard normal errors exceeds 3.7 once in 100 times.
"""


def measure(quick: bool) -> Iterator[Figure]:
    for n, m in ((3, 6), (10, 30)):
        kept, p_value = _against_rejection(n, m, 2000 if quick else 20_000)
        what = f"`truncated_normal`, n = {n}, {m} constraints that hold {kept:.1%} of the mass"
        yield Figure(what, f"p = {p_value:.2f}", "p > 0.01", p_value > 0.01)
    for name, (log_density, second_moments) in {"Gaussian": _gaussian(), "banana": _banana()}.items():
        for method in ("gaa", "am", "metropolis"):
            result = centrum.sample(log_density, np.zeros(8), 10_000 if quick else 100_000, method=method, rng=0)
            worst = _largest_error(result.samples, second_moments)
            text = f"largest error {worst:.1f}; least effective size {result.effective_size.min():,.0f}"
            yield Figure(f'"{method}" on the {name}', text, "3.7", worst <= 3.7)


def _against_rejection(n: int, m: int, size: int) -> tuple[float, float]:
    cov, rows, limits = polytope(n, m, 0.3 if n == 3 else 1.3)
    rng, kept, tried = np.random.default_rng(0), np.zeros((0, n)), 0
    while len(kept) < size:
        points = rng.multivariate_normal(np.zeros(n), cov, 100_000)
        kept, tried = np.vstack([kept, points[(points @ rows.T <= limits).all(axis=1)]]), tried + len(points)
    faces = LinearConstraint(rows, ub=limits)
    draws = centrum.truncated_normal(np.zeros(n), cov, size, constraints=faces, thin=20, rng=rng)
    return len(kept) / tried, min(1.0, n * stats.ks_2samp(draws, kept[:size]).pvalue.min())


def _gaussian() -> tuple[Callable[[np.ndarray], float], np.ndarray]:
    factor = rotation(8, np.random.default_rng(0)) * np.geomspace(1, 10, 8)
    half_precision = np.linalg.inv(2 * factor @ factor.T)
    return lambda x: -(x @ half_precision @ x), factor @ factor.T


def _banana(bend: float = 0.03) -> tuple[Callable[[np.ndarray], float], np.ndarray]:
    def log_density(x):
        return -(x[0] ** 2 / 100 + (x[1] + bend * (x[0] ** 2 - 100)) ** 2 + x[2:] @ x[2:]) / 2

    return log_density, np.diag([100, 1 + 2 * (100 * bend) ** 2, *[1] * 6])


def _largest_error(samples: np.ndarray, second_moments: np.ndarray) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    deviations = [samples[..., i] for i in range(8)]
    deviations += [samples[..., i] * samples[..., j] - second_moments[i, j] for i in range(8) for j in range(i + 1)]
    return max(abs(series.mean()) / float(np.squeeze(arviz.mcse(series))) for series in deviations)
