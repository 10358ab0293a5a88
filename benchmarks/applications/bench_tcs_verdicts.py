"""The compiled two-component models against SciPy's LSODA on the equations and specifications as printed."""

from __future__ import annotations

from collections.abc import Iterator

import numba
import numpy as np
from scipy.integrate import odeint

from benchmarks.applications.common import CASES, Case, stored
from benchmarks.figures import Figure

TITLE = "Two-component systems: verdicts against SciPy"
METHOD = """
The reference integrates the equations as the thesis prints them with LSODA (relative tolerance 10⁻¹⁰, absolute 10⁻¹²)
and judges all 10,001 samples. Half of the points are uniform in the box. The others are found by bisection between a
feasible and an infeasible design, then every rate is moved at random by between 0.01% and 3%.
"""

ON, OFF, END = 2000, 4000, 10_000
TIMES = np.arange(END + 1) / 1000


@numba.njit
def orthodox(y, t, k, mean, amplitude):
    k1, k2, k3, k4, k5 = k
    hk, r = y
    s = mean + amplitude * np.sin(8 * np.pi * t)
    return (
        k2 * (1 - hk) * (1 - r) + k3 * (1 - hk) - k4 * hk * r - k1 * hk * s,
        k2 * (1 - hk) * (1 - r) - k4 * hk * r - k5 * r,
    )


@numba.njit
def unorthodox(y, t, k, mean, amplitude):
    k1, k2, k3, k4, k5, k6, k7, k8, k9 = k
    h1, h2, h3, h4, h5, h6, h7, r = y
    h8 = 1 - (h1 + h2 + h3 + h4 + h5 + h6 + h7)
    s = mean + amplitude * np.sin(8 * np.pi * t)
    return (
        k4 * h4 * (1 - r) + k6 * h3 - k7 * h1 * r + k8 * h2 - k1 * h1 * s,
        k4 * h6 * (1 - r) + k6 * h5 - k7 * h2 * r - k8 * h2 + k1 * h1 * s - k2 * h2,
        -k3 * h3 + k4 * h7 * (1 - r) + k5 * h4 - k6 * h3 - k7 * h3 * r + k8 * h5 - k1 * h3 * s + k2 * h2,
        k3 * h3 - k4 * h4 * (1 - r) - k5 * h4 + k6 * h7 + k7 * h1 * r + k8 * h6 - k1 * h4 * s,
        -k3 * h5 + k4 * h8 * (1 - r) + k5 * h6 - k6 * h5 - k7 * h5 * r - k8 * h5 + k1 * h3 * s,
        k3 * h5 - k2 * h6 - k4 * h6 * (1 - r) - k5 * h6 + k6 * h8 + k7 * h2 * r - k8 * h6 + k1 * h4 * s,
        k2 * h6 - k4 * h7 * (1 - r) - k6 * h7 + k7 * h3 * r + k8 * h8 - k1 * h7 * s,
        k4 * (1 - r) * (1 - h1 - h2 - h3 - h5) - k7 * r * (h1 + h2 + h3 + h5) - k9 * r,
    )


def output(rates: np.ndarray, pieces: list[tuple[int, float, float]]) -> np.ndarray:
    """[RRp] at every sample. A piece of the input is its last sample, its mean and its amplitude."""
    equations, n = (orthodox, 2) if len(rates) == 5 else (unorthodox, 8)
    states, first = np.zeros((END + 1, n)), 0
    states[0, 0] = 1
    for last, *signal in pieces:
        span = slice(first, last + 1)
        states[span] = odeint(equations, states[first], TIMES[span], (rates, *signal), rtol=1e-10, atol=1e-12)
        first = last
    return states[:, -1]


def measurements(specification: str, rates: np.ndarray, plateau: float = 1e-3) -> dict[str, float]:
    if specification in ("steady output", "noise rejection"):
        mean, amplitude = (1.0, 0.0) if specification == "steady output" else (0.5, 0.4)
        return {"error": 160 * np.mean((output(rates, [(END, mean, amplitude)])[ON:] - mean) ** 2)}
    r = output(rates, [(ON, 0.0, 0.0), (OFF, 1.0, 0.0), (END, 0.0, 0.0)])
    top = int(np.argmax(r >= r.max() - plateau))
    later = r[min(top + 1, END) :]
    bottom = top + 1 + int(np.argmax(later <= later.min() + plateau))
    return {"rise_time": (top - ON) / 1000, "fall_time": (bottom - OFF) / 1000, "peak": r.max(), "trough": later.min()}


def reference(case: Case, rates: np.ndarray) -> dict[str, np.ndarray]:
    rows = [measurements(case.specification, row) for row in rates]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def near_boundary(case: Case, count: int, rng: np.random.Generator) -> np.ndarray:
    inside = rng.choice(stored("tcs_weighted")[str(case)]["feasible"], count)
    candidates = case.uniform(rng, 100 * count)
    outside = candidates[~case.passes(candidates)][:count]
    inside = inside[: len(outside)]
    for _ in range(24):
        middle = (inside + outside) / 2
        passes = case.passes(middle)[:, None]
        inside, outside = np.where(passes, middle, inside), np.where(passes, outside, middle)
    spread = np.exp(rng.uniform(np.log(1e-4), np.log(3e-2), (len(inside), 1)))
    return inside * np.exp(spread * rng.standard_normal(inside.shape))


def measure(quick: bool) -> Iterator[Figure]:
    half = 5 if quick else 250
    for seed, case in enumerate(CASES):
        rng = np.random.default_rng(seed)
        rates = np.vstack([case.uniform(rng, half), near_boundary(case, half, rng)])
        expected = case.meets(reference(case, rates))
        agreeing = int((case.passes(rates) == expected).sum())
        ours = f"{agreeing} of {len(rates)} ({expected.sum()} feasible)"
        yield Figure(f"{case}: verdicts that agree", ours, "all", agreeing == len(rates))
