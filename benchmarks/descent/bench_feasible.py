"""A working filter from its bounds alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.figures import Figure
from benchmarks.shipped import FILTER, filter_arguments, filter_passes

TITLE = "A feasible design from no start"
METHOD = """
`find_feasible` gets the switched-capacitor filter with its bounds and specs, no start, and 30,000 calls. Each design
that it returns is simulated again and checked against the specs.
"""


def measure(quick: bool) -> Iterator[Figure]:
    shipped = centrum.Problem.load(FILTER)
    specs, common = filter_arguments(shipped)
    problem = centrum.Problem(shipped.model, specs=specs, **common)
    seeds, calls = range(10 if quick else 50), []
    for seed in seeds:
        result = centrum.find_feasible(problem, budget=30_000, rng=seed)
        if result.feasible and filter_passes(shipped, result.x[None])[0]:
            calls.append(result.n_evals)
    yield Figure(
        "Seeds with a feasible design", f"{len(calls)} of {len(seeds)}", "9 of 10", len(calls) >= 0.9 * len(seeds)
    )
    yield Figure("Calls on those seeds", f"median {np.median(calls):,.0f}, at most {max(calls):,}")
