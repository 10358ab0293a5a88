"""What stored calls save, and what they cost in time."""

from __future__ import annotations

import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import centrum
from benchmarks.figures import Figure
from benchmarks.surrogates.designs import HELD_OUT, TUNING
from benchmarks.surrogates.runs import run, warm_up

TITLE = "Surrogates: stored calls"
METHOD = """
First, `estimate_volume(surrogate=True)` runs twice on one store, the second time with one limit 10% tighter. Then it
runs on `cantilever10` with a store that the plain method has filled. Memory is the peak that `tracemalloc` saw.
"""
TIGHTER = {
    "beam4": {"shear": (None, 0.9 * 13_600)},
    "ladder5": {"passband": (10 ** (-0.45 / 20), None)},
    "vessel4": {"cost": (None, 0.9 * 8000)},
    "ibeam4": {"deflection": (None, 0.9 * 0.025)},
}


def measure(quick: bool) -> Iterator[Figure]:
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        for name, change in TIGHTER.items():
            loose = (TUNING | HELD_OUT)[name]()
            shares = []
            for seed in range(1 if quick else 10):
                store = Path(folder, f"{name}-{seed}")
                first = run(loose, 0, seed, store=store)
                second = run(loose.replace(specs={**loose.specs, **change}), 0, seed, store=store)
                shares.append(second.calls / first.calls if second.converged else np.inf)
            text = f"median {np.median(shares):.0%}, at most {max(shares):.0%}"
            yield Figure(f"Second run's share of the calls: {name}", text, "50%", bool(np.median(shares) <= 0.5))
        problem, first_seconds = HELD_OUT["cantilever10"](), None
        for size in (2000, 20_000) if quick else (2000, 20_000, 200_000):
            store = Path(folder, f"filled-{size}")
            centrum.estimate_volume(problem, budget=size, rtol=0, surrogate=False, store=store, rng=0)
            tracemalloc.start()
            record = run(problem, 0, 1, store=store)
            megabytes = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            seconds = record.milliseconds * record.calls / 1000
            first_seconds = first_seconds or seconds
            met = seconds <= first_seconds * size / 2000 and megabytes < 1000 and record.converged
            text = f"{record.calls} new calls, {seconds:.1f} s, {megabytes:.0f} MB"
            yield Figure(f"With {size:,} stored calls", text, "linear time, 1 GB", met)
