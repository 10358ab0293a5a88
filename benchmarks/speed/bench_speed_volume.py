"""The time and memory of the default volume method."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.bodies import placed
from benchmarks.figures import Figure
from benchmarks.resources import peak_megabytes, seconds

TITLE = "Speed: the volume"
METHOD = """
Processor time of a whole run of `estimate_volume(rtol=0)` on a stretched, rotated L2 ball with a vectorised model, over
that of plain NumPy, which draws as many normal points in batches of 1000, maps them by a matrix and tests them with the
same model. Memory is the peak resident size of a process of its own.
"""


def run(n: int, calls: int) -> None:
    centrum.estimate_volume(placed("L2", n, 0)[0], rtol=0, budget=calls, rng=0)


def plain(n: int, calls: int) -> None:
    rng, model = np.random.default_rng(0), placed("L2", n, 0)[0].model
    factor, mean = rng.standard_normal((n, n)), rng.standard_normal(n)
    for _ in range(calls // 1000):
        model(mean + rng.standard_normal((1000, n)) @ factor)


def measure(quick: bool) -> Iterator[Figure]:
    for n, calls, repeats in [(10, 100_000, 5), (10, 10**6, 3), (50, 5 * 10**6, 1)][: 1 if quick else 3]:
        ours, peer = (seconds(functools.partial(work, n, calls), repeats) for work in (run, plain))
        text = f"{ours / peer:.1f} times ({1e6 * ours / calls:.2f} against {1e6 * peer / calls:.2f} µs per call)"
        yield Figure(f"n = {n}, {calls:,} calls", text, "6 times", ours <= 6 * peer)
    n, calls = (20, 400_000) if quick else (100, 20_000_000)
    peak = peak_megabytes(run, n, calls)
    yield Figure(f"Memory, n = {n}, {calls:,} calls", f"{peak:.0f} MB", "1 GB", peak < 1000)
