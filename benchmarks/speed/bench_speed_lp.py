"""The time and memory that Lp-Adaptation adds to a model."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator

import numba
import numpy as np

import centrum
from benchmarks.figures import Figure
from benchmarks.resources import peak_megabytes, seconds

TITLE = "Speed: Lp-Adaptation"
METHOD = """
Processor time per call of whole runs of `estimate_volume(method="lp", rtol=0)` on the unit 10-ball, 5·10⁵ calls, the
least of three after compilation. pycma's ask and tell minimise the sphere in the same process. Memory is the peak
resident size of a process of its own.
"""


def in_ball(x: np.ndarray) -> bool:
    return x @ x <= 1


@numba.njit
def compiled(x: np.ndarray) -> bool:
    total = 0.0
    for value in x:
        total += value * value
    return total <= 1


def rows_in_ball(x: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", x, x) <= 1


def microseconds(model: Callable[..., object], calls: int, vectorized: bool = False) -> float:
    problem = centrum.Problem(model, np.zeros(10), vectorized=vectorized)
    return 1e6 * seconds(lambda: centrum.estimate_volume(problem, method="lp", rtol=0, budget=calls, rng=0)) / calls


def pycma_microseconds() -> float:
    import cma

    strategy, began = cma.CMAEvolutionStrategy(np.ones(10), 1, {"verbose": -9, "seed": 1}), time.process_time()
    for _ in range(300):
        points = strategy.ask()
        strategy.tell(points, [x @ x for x in points])
    return 1e6 * (time.process_time() - began) / strategy.countevals


def long_run(calls: int) -> None:
    problem = centrum.Problem(rows_in_ball, np.zeros(20), vectorized=True)
    centrum.estimate_volume(problem, method="lp", rtol=0, budget=calls, rng=0)


def measure(quick: bool) -> Iterator[Figure]:
    calls = 100_000 if quick else 500_000
    peer, ours = min(pycma_microseconds() for _ in range(3)), microseconds(rows_in_ball, calls, True)
    text = f"{ours:.2f} µs, 1/{peer / ours:.0f} of pycma's {peer:.0f} µs"
    yield Figure("Vectorised model", text, "1/30", ours <= peer / 30, "About 150 µs (toolbox, Octave)")
    points = np.random.default_rng(0).standard_normal((calls, 10))
    own, ours = 1e6 * seconds(lambda: [in_ball(x) for x in points]) / calls, microseconds(in_ball, calls)
    yield Figure("Scalar Python model", f"its own {own:.2f} µs + {ours - own:.2f} µs", "+ 3 µs", ours - own <= 3)
    ours = microseconds(compiled, calls)
    yield Figure("Compiled model", f"{ours:.2f} µs", "1 µs", ours <= 1)
    calls = 10**6 if quick else 10**7
    peak = peak_megabytes(long_run, calls)
    yield Figure(f"Memory, n = 20, {calls:,} calls", f"{peak:.0f} MB", "500 MB", peak < 500)
