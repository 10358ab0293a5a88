"""The volume's error in 50 and 100 dimensions."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.figures import Figure
from benchmarks.volume.bench_volume_accuracy import SHAPES, cases, rms

TITLE = "Volume: accuracy in 50 and 100 dimensions"
METHOD = """
As in the table up to 20 dimensions, over 5 seeds. In brackets: the runs whose interval holds the truth, and those that
call themselves converged.
"""


def measure(quick: bool) -> Iterator[Figure]:
    for n, calls, *targets in [(50, 5_000_000, 0.03, 0.25), (100, 20_000_000, 0.1, None)][: 1 if quick else 2]:
        for name in ["L∞"] if quick else SHAPES:
            misses, held, converged = [], 0, 0
            for seed, problem, truth in cases(name, n, 1 if quick else 5):
                result = centrum.estimate_volume(problem, rtol=0, budget=calls, rng=seed)
                misses.append(result.log_volume - truth)
                held += np.abs(misses[-1]) <= 1.96 * result.log_volume_error
                converged += result.converged
            ours, target = rms(misses), targets[name in SHAPES[3:]]
            what, text = f"{name}, n = {n}, {calls:,} calls", f"{ours:.1%} ({held}, {converged})"
            yield Figure(what, text, f"{target:.0%}", ours <= target) if target else Figure(what, text)
