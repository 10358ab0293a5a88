"""truncated_normal against hopsy's Gibbs sampler."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.optimize import LinearConstraint

import centrum
from benchmarks.bodies import rotation
from benchmarks.figures import Figure

TITLE = "Effective draws per second of the truncated normal"
METHOD = """
A correlated normal distribution in a random polytope that holds almost none of its mass. The effective size is ArviZ's,
for the worst coordinate. hopsy runs its `TruncatedGaussianProposal`, and only its sampling is timed; centrum's time
includes reading the constraints, finding a start and the burn-in, but not compiling. Both keep every fifth sweep. They
take turns, and the table gives the median of three rounds of processor time.
"""
THIN = 5


def polytope(n: int, m: int, depth: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A covariance, and rows and limits whose faces lie from half to all of `depth` standard deviations from 0."""
    rng = np.random.default_rng([n, m])
    factor, rows = rotation(n, rng) * np.geomspace(1, 3, n), rng.standard_normal((m, n))
    return factor @ factor.T, rows, depth * rng.uniform(0.5, 1, m) * np.linalg.norm(rows @ factor, axis=1)


def measure(quick: bool) -> Iterator[Figure]:
    for n, m, size in ((10, 30, 30_000), (50, 150, 8000)):
        size //= 10 if quick else 1
        _race(n, m, 10, 0)
        ours, theirs = np.median([_race(n, m, size, seed) for seed in range(3)], axis=0)
        text = f"{ours / theirs:.1f} times hopsy's ({ours:,.0f} against {theirs:,.0f})"
        yield Figure(f"n = {n}, {m} constraints", text, "2 times", ours >= 2 * theirs)


def _race(n: int, m: int, size: int, seed: int) -> tuple[float, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
        import hopsy

    cov, rows, limits = polytope(n, m, 1.0)
    problem = hopsy.Problem(rows, limits, hopsy.Gaussian(np.zeros(n), cov))
    chain = hopsy.MarkovChain(problem, proposal=hopsy.TruncatedGaussianProposal, starting_point=np.zeros(n))
    faces = LinearConstraint(rows, ub=limits)
    rates = []
    for draw in (
        lambda: centrum.truncated_normal(np.zeros(n), cov, size, constraints=faces, thin=THIN, rng=seed),
        lambda: hopsy.sample(chain, hopsy.RandomNumberGenerator(seed), size, thinning=THIN)[1][0],
    ):
        began = time.process_time()
        draws = draw()
        seconds = time.process_time() - began
        rates.append(min(arviz.ess(column[None]) for column in draws.T) / seconds)
    return rates[0], rates[1]
