"""The two smallest regions of the two-component systems, measured from bounds alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.applications.common import Case, covers, described, weighted_reference
from benchmarks.figures import Figure

TITLE = "Two-component systems: noise rejection from bounds alone"
METHOD = """
`estimate_volume` with its defaults and the stated budget, which includes the search for a start. The unorthodox budget
is that of the thesis's ten runs together, and the orthodox one that of a single run. The reference is the one by
weighted sampling. Intervals are at 95%.
"""

TARGET_FRACTION = 1.5e-5


def unorthodox(seeds: int, budget: int) -> Iterator[Figure]:
    case, close = Case("unorthodox", "noise rejection"), 0
    for seed in range(seeds):
        result = centrum.estimate_volume(case.problem, budget=budget, rng=seed)
        close += abs(result.fraction / TARGET_FRACTION - 1) <= 0.2
        yield Figure(f"unorthodox, seed {seed}: fraction of the box", described(result, *weighted_reference(case)))
    what = f"unorthodox: runs within 20% of 1.5e-05, in at most {budget:,} calls"
    yield Figure(what, f"{close} of {seeds}", "4 of 5", close >= 0.8 * seeds, "runs settle in different parts")


def orthodox(seeds: int, budget: int) -> Iterator[Figure]:
    case = Case("orthodox", "noise rejection")
    fraction, error = weighted_reference(case)
    results = [centrum.estimate_volume(case.problem, budget=budget, rng=seed) for seed in range(seeds)]
    errors = np.array([result.fraction / fraction - 1 for result in results])
    ours = f"{(np.abs(errors) <= 0.2).sum()} of {seeds}; errors from {errors.min():+.1%} to {errors.max():+.1%}"
    what = f"orthodox: runs within 20% of {fraction:.2e}, in at most {budget:,} calls"
    yield Figure(what, ours, published="8 of 10 reach the baseline")
    held = sum(covers(result, fraction, error) for result in results)
    yield Figure("the same: intervals that hold the reference", f"{held} of {seeds}", "8 of 10", held >= 0.8 * seeds)
    unflagged = sum(result.converged and not covers(result, fraction, error) for result in results)
    yield Figure("the same: runs that miss it, and call themselves converged", f"{unflagged} of {seeds}")
    rng = np.random.default_rng(0)
    lucky = sum(case.passes(case.uniform(rng, budget)).any() for _ in range(seeds))
    yield Figure("orthodox: brute-force runs of that size with any hit", f"{lucky} of {seeds}", published="0 of 10")


def measure(quick: bool) -> Iterator[Figure]:
    yield from unorthodox(*(1, 60_000) if quick else (5, 900_000))
    yield from orthodox(1 if quick else 10, 50_000)
    case = Case("orthodox", "noise rejection")
    for seed in range(0 if quick else 8):
        result = centrum.estimate_volume(case.problem, rng=seed)
        yield Figure(f"orthodox, default budget, seed {seed}", described(result, *weighted_reference(case)))
