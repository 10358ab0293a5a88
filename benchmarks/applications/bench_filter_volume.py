"""The switched-capacitor filter's volume, against a reference that knows the circuit's algebra."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

import centrum
from benchmarks.figures import Figure
from benchmarks.shipped import FILTER, filter_passes
from centrum._geometry.clusters import fit_normals
from centrum._geometry.frames import Frame

TITLE = "The filter's volume"
METHOD = """
A hard case: a thin, curved sheet in nine dimensions. The reference is importance sampling in the coefficients of the
biquads, where the region is far rounder, with the Jacobian back to ln x. The gain ignores the signs of four
coefficients, so all 16 mirror images are counted. Ours is `estimate_volume` with its default settings, over 5 seeds.
"""
GAMMA, ALPHA, BETA = 0.05, 1.025, 1.005
ZERO_SLOPES, POLE_SLOPES = [2, 6], [4, 8]


def coefficients(x: np.ndarray) -> np.ndarray:
    """v1, and per biquad the a and b of a·w² + b·w + α², for its zeros and its poles."""
    columns = [1e4 * x[:, 0]]
    for v1, v3, v13, v53 in (x.T[1:5], x.T[5:]):
        for v in (v3, v3 + v53):
            columns += [(v - GAMMA / 2) * (v1 * BETA + GAMMA / 2) + v13 * GAMMA / 2, ALPHA * (v - v13 + v1 * BETA)]
    return np.column_stack(columns)


def designs(c: np.ndarray) -> np.ndarray:
    columns = [c[:, 0] / 1e4]
    for a, b, pole_a, pole_b in (c.T[1:5], c.T[5:]):
        v53 = (pole_b - b) / ALPHA
        u = (pole_a - a) / v53
        gap = b / ALPHA - (u - GAMMA / 2)
        v3 = (a + GAMMA / 2 * (u + gap)) / (u + GAMMA / 2)
        columns += [(u - GAMMA / 2) / BETA, v3, v3 - gap, v53]
    return np.column_stack(columns)


def mass(problem: centrum.Problem, c: np.ndarray) -> np.ndarray:
    """Volume in ln x per volume in `c`, where the poles' b are positive and the zeros' have either sign."""
    total = np.zeros(len(c))
    for signs in itertools.product([1, -1], repeat=4):
        image = c.copy()
        image[:, ZERO_SLOPES + POLE_SLOPES] *= signs
        rows = np.flatnonzero(problem._space.allows(designs(image)) & (c[:, POLE_SLOPES] > 0).all(axis=1))
        rows = rows[filter_passes(problem, designs(image[rows]))]
        slopes = [np.log(designs(image[rows] + step) / designs(image[rows] - step)) / 2e-6 for step in 1e-6 * np.eye(9)]
        total[rows] += np.abs(np.linalg.det(np.stack(slopes, axis=1))) / 4
    return total


def reference(problem: centrum.Problem, samples: np.ndarray, size: int, rounds: int) -> tuple[float, float]:
    """The volume and its standard error. The first half of the rounds only improve the proposal."""
    rng, c, estimates = np.random.default_rng(0), coefficients(samples), []
    for _ in range(rounds):
        c[:, POLE_SLOPES] = np.abs(c[:, POLE_SLOPES])
        c[:, ZERO_SLOPES] *= rng.choice([-1, 1], (len(c), 2))
        frames, shares = fit_normals(c, 16, len(c) / 3, Frame.around(c), rng)
        parts = [stats.multivariate_t(frame.mean, 1.1 * frame.axes.T @ frame.axes, df=6, seed=rng) for frame in frames]
        counts = rng.multinomial(size, shares)
        c = np.vstack([part.rvs(count).reshape(-1, 9) for part, count in zip(parts, counts, strict=True)])
        weights = mass(problem, c)
        c, weights = c[weights > 0], weights[weights > 0]
        weights /= sum(share * part.pdf(c) for share, part in zip(shares, parts, strict=True))
        estimates.append(weights.sum() / size)
        c = rng.choice(c, 6000, p=weights**0.7 / np.sum(weights**0.7))
    return float(np.mean(estimates[rounds // 2 :])), float(stats.sem(estimates[rounds // 2 :]))


def measure(quick: bool) -> Iterator[Figure]:
    problem, options = centrum.Problem.load(FILTER), {"budget": 300_000} if quick else {}
    results = [centrum.estimate_volume(problem, rng=seed, **options) for seed in range(1 if quick else 5)]
    truth, error = reference(problem, results[0].samples, *((40_000, 4) if quick else (200_000, 16)))
    yield Figure("Reference", f"{truth:.3g} ± {error:.1g}")
    ratios = sorted(result.volume / truth for result in results)
    yield Figure(f"Ours ÷ reference, at {results[0].n_evals:,} calls", ", ".join(f"{ratio:.2f}" for ratio in ratios))
    held = sum(result.log_interval[0] <= math.log(truth) <= result.log_interval[1] for result in results)
    yield Figure("Intervals that hold it", f"{held} of {len(results)}")
    yield Figure("Runs that call themselves converged", f"{sum(run.converged for run in results)} of {len(results)}")
