"""The calls that a volume takes on a surrogate, and whether its intervals hold."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.figures import Figure
from benchmarks.surrogates.designs import HELD_OUT, LOG_VOLUMES, TUNING
from benchmarks.surrogates.rough import KINDS, rough_problem
from benchmarks.surrogates.runs import Record, run, summary, warm_up

TITLE = "Surrogates: the volume"
METHOD = """
`estimate_volume(surrogate=True)` to ±5%, with a limit of 30,000 calls. The design problems are in
`benchmarks/surrogates/designs.py`, and each name ends in its number of parameters. The method's constants were chosen
without the held-out ones, except that the fit in ln x was added for `truss10`.
The rough models (`rough.py`) are balls with a step, noise or
the like, at n = 2, 3, 4 and 5. Their kinds were used in development, with other seeds. A target on calls is met if
every run converges and the median keeps to it.
"""
FIRST_SEED = 100


def measure(quick: bool) -> Iterator[Figure]:
    warm_up()
    groups: dict[str, list[Record]] = {"tuning problems": [], "held-out problems": [], "rough models": []}
    slowest = 0.0
    for name, make in (HELD_OUT | TUNING).items():
        problem = make()
        n = len(problem.names)
        seeds = range(FIRST_SEED, FIRST_SEED + (1 if quick else 20 if n <= 5 else 10))
        records = [run(problem, LOG_VOLUMES[name], seed, budget=30_000) for seed in seeds]
        groups["tuning problems" if name in TUNING else "held-out problems"] += records
        slowest = max(slowest, float(np.median([record.milliseconds for record in records])))
        most = (100 if name in ("beam4", "ladder5") else 150) * n
        met = np.median([record.calls for record in records]) <= most and all(each.converged for each in records)
        yield Figure(name + ", held out" * (name in HELD_OUT), summary(records), f"{most:,} calls", bool(met))
    yield Figure("Own time per call, median of the slowest problem", f"{slowest:.1f} ms", "30 ms", slowest <= 30)
    for kind in KINDS:
        sizes = (2,) if quick else (2, 2, 2, 2, 3, 3, 3, 4, 4, 5)
        cases = enumerate(sizes, FIRST_SEED)
        records = [run(*rough_problem(kind, n, seed), seed, budget=30_000) for seed, n in cases]
        groups["rough models"] += records
        yield Figure(f"Rough: {kind}", summary(records))
    groups["all"] = [record for records in groups.values() for record in records]
    for label, records in groups.items():
        holds = [record.holds for record in records if record.converged]
        text = f"{np.mean(holds):.1%} of {len(holds)}, among {len(records)} runs"
        judged = label == "all"
        met = bool(np.mean(holds) >= 0.93) if judged else None
        yield Figure(f"Intervals of converged runs that hold: {label}", text, "93%" * judged, met)
