"""The highest yield, on problems where it is known and on the switched-capacitor filter."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.figures import Figure
from benchmarks.shipped import FILTER, filter_arguments, filter_passes
from benchmarks.yields.cases import CASES, Case

TITLE = "Maximising the yield"
METHOD = """
The yield of each design that `maximize_yield` returns is measured by a separate Monte Carlo of 100,000 parts. The
switched-capacitor filter has ±1% on all nine parameters, and its rows give the median and the least yield over 10
seeds. The other problems (`benchmarks/yields/cases.py`) have a known best design. Their rows give the percentage points
by which the yield falls short of the best, as the median and in brackets the worst of 5 seeds, with budgets of 1,000,
5,000 and 30,000 calls. Every budget includes the final estimate. No surrogate is used.
"""


def measure(quick: bool) -> Iterator[Figure]:
    yield from _filter(range(2 if quick else 10), quick)
    for name, case in list(CASES.items())[:: 7 if quick else 1]:
        best, cells = case.true_yield(case.best), []
        for budget in (1000, 5000, 30_000):
            designs = [
                centrum.maximize_yield(case.problem, budget=budget, surrogate=False, rng=s).x
                for s in range(1 if quick else 5)
            ]
            gaps = 100 * np.maximum([best - case.true_yield(x) for x in designs], 0)
            cells.append(f"{np.median(gaps):.1f} ({gaps.max():.1f})")
        yield Figure(f"{name[0].upper()}{name[1:]}; best {best:.1%}", ", ".join(cells))


def _filter(seeds: range, quick: bool) -> Iterator[Figure]:
    shipped = centrum.Problem.load(FILTER)
    specs, common = filter_arguments(shipped)

    passes = functools.partial(filter_passes, shipped)
    true_yield = Case(passes, None, None, list(shipped.tolerances)).true_yield
    yield Figure("Filter, Storn's design", f"{true_yield(shipped.x0):.1%}")
    runs = [
        ("from Storn's design", shipped, 300_000, 0.97),
        ("from there, told only pass or fail", centrum.Problem(passes, shipped.x0, **common), 300_000, None),
        ("from its bounds alone", centrum.Problem(shipped.model, specs=specs, **common), 300_000, None),
        ("from Storn's design", shipped, 50_000, None),
        ("from Storn's design", shipped, 5000, None),
    ]
    for what, problem, budget, target in runs[: 1 if quick else None]:
        yields = [
            true_yield(centrum.maximize_yield(problem, budget=budget, surrogate=False, rng=seed).x) for seed in seeds
        ]
        text = f"{np.median(yields):.1%}, at least {min(yields):.1%}"
        verdict = (f"{target:.0%}", min(yields) >= target) if target else ()
        yield Figure(f"Filter {what}, {budget:,} calls", text, *verdict)
