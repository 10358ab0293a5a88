"""Time per call of the compiled example models."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.applications.common import CASES, ring, stored
from benchmarks.figures import Figure

TITLE = "Speed of the two-component and phase-locked-loop models"
METHOD = """
Mean time per design on one core, after compilation. The first figure of a two-component system is for rates uniform in
the box. The second is for feasible designs with every rate moved by 10%, which is where an estimator spends its calls.
"""


def microseconds(model: Callable, points: np.ndarray) -> float:
    model(points[:1])
    began = time.perf_counter()
    model(points)
    return (time.perf_counter() - began) / len(points) * 1e6


def measure(quick: bool) -> Iterator[Figure]:
    count, rng = 500 if quick else 10_000, np.random.default_rng(0)
    for case in CASES:
        feasible = rng.choice(stored("tcs_weighted")[str(case)]["feasible"], count)
        nearby = feasible * np.exp(0.1 * rng.standard_normal(feasible.shape))
        box, near = (microseconds(case.problem.model, rates) for rates in (case.uniform(rng, count), nearby))
        yield Figure(str(case), f"{box:.0f} µs; {near:.0f} µs", "≤ 1000 µs", max(box, near) <= 1000)
    for size in (3, 8):
        kicks = rng.uniform(-np.pi, np.pi, (count, size - 1))
        yield Figure(f"ring of {size} loops", f"{microseconds(ring(size).model, kicks):.0f} µs")
