"""The ellipsoids of Müller and Sbalzarini (2011)."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.figures import Figure

TITLE = "Gaussian Adaptation: volumes of ellipsoids"
METHOD = """
The ellipsoids (x − c)ᵀ·diag(1, …, n)·(x − c) < 1 with c = 0.5, from a random start in [0.45, 0.55]ⁿ, with 1000n² calls.
The figure is the median relative error of the volume over 10 runs. `GaussianAdaptation` has the paper's settings:
N_m = 10n, N_C = 10n², P = 1/e, the unit covariance at the start, and one point per step. `estimate_volume` has its
own settings, the same number of calls and `rtol=0`.
"""


def measure(quick: bool) -> Iterator[Figure]:
    seeds = range(3 if quick else 10)
    for n in (2, 5) if quick else (2, 5, 10, 15, 20):
        exact = n / 2 * math.log(math.pi) - math.lgamma(n / 2 + 1) - math.lgamma(n + 1) / 2
        for method in ("paper", "gaa", "auto"):
            error = np.median([abs(math.expm1(_log_volume(n, method, seed) - exact)) for seed in seeds])
            if method == "paper":
                yield Figure(f"n = {n}, `GaussianAdaptation`", f"{error:.1%}", "20%", error <= 0.2, "within about 20%")
            else:
                yield Figure(f'n = {n}, `estimate_volume(method="{method}")`', f"{error:.1%}")


def _log_volume(n: int, method: str, seed: int) -> float:
    rng, weights, calls = np.random.default_rng([n, seed]), np.arange(1.0, n + 1), 1000 * n * n
    start = rng.uniform(0.45, 0.55, n)

    def level(x):
        return (x - 0.5) ** 2 @ weights

    if method != "paper":
        problem = centrum.Problem(level, start, specs=(None, 1), vectorized=True)
        return centrum.estimate_volume(problem, method=method, rtol=0, budget=calls, rng=rng).log_volume
    gaa = centrum.GaussianAdaptation(start, threshold=1, n_m=10 * n, n_c=10 * n * n, rng=rng)
    for _ in range(calls):
        gaa.tell(level(gaa.ask()))
    return gaa.log_volume
