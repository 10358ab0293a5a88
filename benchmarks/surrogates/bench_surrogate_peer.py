"""scikit-learn's Gaussian process in a plain active-learning loop, beside ours."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.figures import Figure
from benchmarks.surrogates.designs import HELD_OUT, LOG_VOLUMES, TUNING
from benchmarks.surrogates.runs import run, summary
from centrum._geometry.ellipsoid import whiten
from centrum._surrogates.columns import Columns

TITLE = "Surrogates: beside scikit-learn"
METHOD = """
The peer is AK-MCS with scikit-learn's `GaussianProcessRegressor`: Matérn 5/2 with a length scale for each axis, fitted
to the same measurements as ours. It starts from 5n points and adds the n least sure of 10,000 candidates, until each
candidate is two standard deviations from a change of verdict or 100n calls are spent. It is given what ours must find:
the candidates fill a box around the true region, along its principal axes. Its error is that of its count of passing
candidates, so it has no sampling error. It gives no interval. Ours includes the calls that find the region and check
the fit. Three seeds each.
"""
CANDIDATES = 10_000


def peer(problem: centrum.Problem, region: np.ndarray, seed: int) -> tuple[int, float]:
    """The calls, and the error of ln volume. `region` holds uniform points in search coordinates."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    rng, space, n = np.random.default_rng(seed), problem._space, region.shape[1]
    white, mean, factor = whiten(region)
    pool = rng.uniform(1.1 * white.min(axis=0), 1.1 * white.max(axis=0), (20 * CANDIDATES, n))
    pool = pool[space.allows(space.to_natural(mean + pool @ factor.T))][:CANDIDATES]
    measurements = problem.model(space.to_natural(mean + pool @ factor.T))
    columns = Columns(problem._specs, measurements)
    table = columns.of(measurements)
    kernel = kernels.ConstantKernel() * kernels.Matern(np.full(n, 3.0), nu=2.5)
    known, tuned_at = list(range(5 * n)), 0
    while True:
        optimizer = "fmin_l_bfgs_b" if len(known) >= 1.5 * tuned_at else None
        tuned_at = len(known) if optimizer else tuned_at
        with warnings.catch_warnings(action="ignore"):
            fit = GaussianProcessRegressor(kernel, alpha=1e-8, optimizer=optimizer, normalize_y=True)
            means, deviations = fit.fit(pool[known], table[known]).predict(pool, return_std=True)
        kernel = fit.kernel_
        scores = (np.minimum(means - columns.low, columns.high - means) / np.maximum(deviations, 1e-300)).min(axis=1)
        sureness = np.abs(scores)
        sureness[known] = np.inf
        if sureness.min() >= 2 or len(known) >= 100 * n:
            passing = ((table >= columns.low) & (table <= columns.high)).all(axis=1)
            with np.errstate(divide="ignore"):
                return len(known), float(np.log(np.sum(scores >= 0) / passing.sum()))
        known += np.argsort(sureness)[:n].tolist()


def measure(quick: bool) -> Iterator[Figure]:
    seeds = range(1 if quick else 3)
    for name in ("spring3", "beam4", "ibeam4", "ladder5"):
        problem = (TUNING | HELD_OUT)[name]()
        region = problem._space.to_search(centrum.estimate_volume(problem, surrogate=False, rng=0).samples)
        calls, errors = np.transpose([peer(problem, region, seed) for seed in seeds])
        text = f"median {np.median(calls):.0f} calls; RMS error {np.sqrt(np.mean(errors**2)):.1%}"
        yield Figure(f"{name}: scikit-learn", text)
        yield Figure(f"{name}: ours", summary([run(problem, LOG_VOLUMES[name], seed) for seed in seeds]))
