"""The confidence region of a linear model, which is an ellipsoid."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.stats import binom, chi2

import centrum
from benchmarks.biology.common import LINEAR_SIGMA, LINEAR_TIMES, linear_basis, linear_problem
from benchmarks.figures import Figure

TITLE = "The confidence region of a linear model, against the exact ellipsoid"
METHOD = """
An SBML model in which n species decay at known rates and their sum is measured 20 times, with simulated noise. The
course is linear in the n initial values, so the 95% region is an ellipsoid with a known volume. Each seed has its own
data. `estimate_volume` runs with its defaults on the problem with `confidence = "95%"`, and its calls include the fit.
"""


def measure(quick: bool) -> Iterator[Figure]:
    seeds = range(2 if quick else 10)
    for n in (3, 6):
        design = linear_basis(n, LINEAR_TIMES) / LINEAR_SIGMA
        ball = n / 2 * math.log(math.pi * chi2.ppf(0.95, n)) - math.lgamma(n / 2 + 1)
        exact = ball - np.log(np.linalg.svd(design, compute_uv=False)).sum()
        results = []
        for seed in seeds:
            with tempfile.TemporaryDirectory() as folder:
                results.append(centrum.estimate_volume(linear_problem(Path(folder), n, seed)[0], rng=seed))
        errors = np.abs(np.expm1([result.log_volume - exact for result in results]))
        held = sum(result.log_interval[0] <= exact <= result.log_interval[1] for result in results)
        least = int(binom.ppf(0.02, len(seeds), 0.95))
        text = (
            f"off by {np.median(errors):.1%} (median) and {errors.max():.1%} (worst); {held} of {len(seeds)} intervals "
            f"hold; {np.median([result.n_evals for result in results]):,.0f} calls; "
            f"axes in a ratio of {np.linalg.cond(design):,.0f}"
        )
        yield Figure(f"Volume, n = {n}", text, f"at least {least} hold", held >= least)
