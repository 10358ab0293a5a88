"""The feasible fractions of the two-component systems by uniform sampling, and what the plateau does to them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.applications.common import CASES, SYSTEMS, Case, binomial, store, with_interval
from benchmarks.figures import Figure

TITLE = "Two-component systems: brute force and the plateau tolerance"
METHOD = """
Rates are drawn uniformly from [0, 1000]; intervals are exact binomial ones at 95%. The two pulse specifications time
the first approach to within `plateau` of each extreme (0.001 unless stated), where the thesis leaves an arg max on a
plateau to solver noise; the last rows vary it on the same draws.
"""

RARE_DRAWS = {"orthodox": 7_500_000, "unorthodox": 4_000_000}
PULSE_DRAWS = {"fast response": 100_000, "signal reproduction": 500_000}
PLATEAU_DRAWS = {"fast response": 5000, "signal reproduction": 100_000}
PLATEAUS = (1e-2, 1e-3, 1e-4, 1e-6, 1e-8)
PUBLISHED = {"unorthodox noise rejection": "228 of 15,000,000"}
BATCH = 100_000


def count_hits(case: Case, calls: int, rng: np.random.Generator) -> int:
    sizes = (min(BATCH, calls - done) for done in range(0, calls, BATCH))
    return sum(int(case.passes(case.uniform(rng, size)).sum()) for size in sizes)


def plateau_rows(thinning: int) -> Iterator[Figure]:
    for specification, draws in PLATEAU_DRAWS.items():
        for system in SYSTEMS:
            case = Case(system, specification)
            rates = case.uniform(np.random.default_rng(100), draws // thinning)
            # A small response fails at every plateau, and tight plateaus are slow to simulate.
            tall = rates if specification == "fast response" else rates[case.problem.model(rates)["peak"] > 0.7]
            fractions = [case.passes(tall, plateau=plateau).sum() / len(rates) for plateau in PLATEAUS]
            what = f"{case}: fraction of {len(rates):,} draws at plateau {', '.join(f'{p:.0e}' for p in PLATEAUS)}"
            yield Figure(what, ", ".join(f"{fraction:.3g}" for fraction in fractions))


def measure(quick: bool) -> Iterator[Figure]:
    thinning, references = 500 if quick else 1, {}
    for seed, case in enumerate(CASES):
        calls = PULSE_DRAWS.get(case.specification, RARE_DRAWS[case.system]) // thinning
        hits = count_hits(case, calls, np.random.default_rng(seed))
        references[str(case)] = {"hits": hits, "calls": calls}
        ours = f"{hits:,} of {calls:,}: {with_interval(*binomial(hits, calls))}"
        yield Figure(f"{case}: fraction of the box", ours, published=PUBLISHED.get(str(case), ""))
    store("tcs_brute_force", references, quick)
    yield from plateau_rows(20 if quick else 1)
