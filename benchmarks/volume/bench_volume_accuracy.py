"""The volume's error on bodies of known volume, up to 20 dimensions, beside two baselines."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.bodies import placed
from benchmarks.figures import Figure
from benchmarks.volume.multiphase import multiphase

TITLE = "Volume: accuracy up to 20 dimensions"
METHOD = """
RMS relative error of `estimate_volume` over 10 seeds, with `rtol=0` and otherwise default settings. Each body is
stretched to condition 1000 (axes that span √1000), randomly rotated and shifted, and started from a uniformly random
point, with no bounds. On odd seeds it is also rotated before the stretch, which shears it. All calls are counted. In
brackets, with the same calls: `method="lp"`, and the multiphase scheme of thesis 2.5 (`volume/multiphase.py`).
"""
SHAPES = ("L1", "L2", "L∞", "L0.5", "simplex")


def rms(log_errors: list[float]) -> float:
    return float(np.sqrt(np.mean(np.expm1(log_errors) ** 2)))


def cases(name: str, n: int, seeds: int) -> list[tuple[int, centrum.Problem, float]]:
    return [(seed, *placed(name, n, seed, sheared=seed % 2 == 1)) for seed in range(seeds)]


def error(name: str, n: int, calls: int, seeds: int, method: str = "auto") -> float:
    return rms(
        [
            centrum.estimate_volume(problem, method=method, rtol=0, budget=calls, rng=seed).log_volume - truth
            for seed, problem, truth in cases(name, n, seeds)
        ]
    )


def measure(quick: bool) -> Iterator[Figure]:
    sizes = [(5, 3000, 0.15, 0.3), (10, 100_000, 0.03, 0.08), (20, 400_000, 0.04, 0.15)]
    for n, calls, *targets in sizes:
        seeds = (3 if n < 20 else 1) if quick else 10
        for name in SHAPES:
            ours, target = error(name, n, calls, seeds), targets[name in SHAPES[3:]]
            classical = rms(
                [multiphase(problem, calls, seed) - truth for seed, problem, truth in cases(name, n, seeds)]
            )
            text = f"{ours:.1%} ({error(name, n, calls, seeds, 'lp'):.0%}, {classical:.0%})"
            yield Figure(f"{name}, n = {n}, {calls:,} calls", text, f"{target:.0%}", ours <= target)
