"""The highest yield of the switched-capacitor filter in few calls."""

from __future__ import annotations

import functools
import time
from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.figures import Figure
from benchmarks.shipped import FILTER, filter_passes
from benchmarks.yields.cases import Case

TITLE = "The filter's yield in 1,500 calls"
METHOD = """
`maximize_yield(budget=1500)` from Storn's design, with ±1% on all nine parameters and the gain as a curve under its
mask, over 10 seeds. The budget includes the final estimate. The yield of each design is measured by a separate Monte
Carlo of 100,000 parts.
"""


def measure(quick: bool) -> Iterator[Figure]:
    problem = centrum.Problem.load(FILTER)
    true_yield = Case(functools.partial(filter_passes, problem), None, None, list(problem.tolerances)).true_yield
    yield Figure("Storn's design", f"{true_yield(problem.x0):.1%}")
    began = time.process_time()
    results = [centrum.maximize_yield(problem, budget=1500, rng=seed) for seed in range(1 if quick else 10)]
    calls = [result.n_evals for result in results]
    milliseconds = 1000 * (time.process_time() - began) / sum(calls)
    yields = np.array([true_yield(result.x) for result in results])
    low, high = np.array([result.interval for result in results]).T
    yield Figure("Median yield", f"{np.median(yields):.1%}", "98%", np.median(yields) >= 0.98)
    yield Figure("Least yield", f"{yields.min():.1%}", "95%", yields.min() >= 0.95)
    yield Figure("Calls", f"median {np.median(calls):,.0f}, at most {max(calls):,}", "1,500", max(calls) <= 1500)
    yield Figure("Runs that converged", f"{sum(result.converged for result in results)} of {len(results)}")
    yield Figure("Intervals that hold", f"{np.sum((low <= yields) & (yields <= high))} of {len(results)}")
    yield Figure("Processor time per call", f"{milliseconds:.0f} ms", "30 ms", milliseconds <= 30)
