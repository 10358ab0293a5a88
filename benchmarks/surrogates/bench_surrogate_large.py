"""Surrogates with 20 and 30 parameters."""

from __future__ import annotations

from collections.abc import Iterator

import centrum
from benchmarks.figures import Figure
from benchmarks.surrogates.designs import LARGE
from benchmarks.surrogates.runs import run, summary, warm_up

TITLE = "Surrogates: 20 and 30 parameters"
METHOD = """
`estimate_volume(surrogate=True)` to ±5% on the stepped cantilever with 10 and 15 segments, with one seed. The reference
is the plain method at ±3%.
"""


def measure(quick: bool) -> Iterator[Figure]:
    warm_up()
    for name in list(LARGE)[: 1 if quick else None]:
        problem = LARGE[name]()
        plain = centrum.estimate_volume(problem, rtol=0.03, surrogate=False, rng=0)
        yield Figure(f"{name}: the reference", f"±{1.96 * plain.log_volume_error:.1%} in {plain.n_evals:,} calls")
        records = [run(problem, plain.log_volume, 0, budget=10_000)]
        yield Figure(name, f"{summary(records)}; up to {max(each.milliseconds for each in records):.0f} ms a call")
