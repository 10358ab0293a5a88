"""Stock values for the Sallen–Key example, against trying every set on the circuit's formula."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.figures import Figure
from centrum._cli.example import EXAMPLES

TITLE = "Stock values: the Sallen–Key filter from E24 resistors and E12 capacitors"
METHOD = """
`maximize_yield` gets the example's netlist, E24 and E12 values, and 2,000 ngspice calls, fresh parts included. The
yields in the table come from the circuit's nodal equations, op-amp included, on the same 40,000 parts for every set.
The best set is found by trying all of them that way: first the nominal circuit, then 200 parts of each set that comes
near the specs, then all parts of the best 12. Rounding takes each value of the continuous optimum to its nearest.
"""
E24 = [10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91]
RESISTORS = [value * scale for scale in (100, 1000) for value in E24 if 3000 <= value * scale <= 30_000]
CAPACITORS = [value * scale for scale in (1e-10, 1e-9) for value in E24[::2] if 4.69e-9 <= value * scale <= 4.71e-8]
TOLERANCES = np.array([0.01, 0.01, 0.05, 0.05])
VALUES = {"R1": "E24", "R2": "E24", "C1": "E12", "C2": "E12"}
#: The netlist's frequencies from 100 Hz to as far as the cutoff can lie, every other one below 300 Hz.
SWEEP = 10 ** (1 + np.r_[40:60:2, 60:84] / 40)
#: The example's masks: the end of its passband, and points along its stopband with their limits.
PASSBAND_END = 500
STOPBAND = np.array([3e3, 4e3, 5.5e3, 7.5e3, 1e4, 1.5e4])
STOPBAND_LIMITS = np.interp(np.log(STOPBAND), np.log([3e3, 1e4]), [-18, -39])
FREQUENCIES = np.array([*SWEEP, PASSBAND_END, *STOPBAND])


def measurements(x):
    s = 2j * np.pi * FREQUENCIES
    g1, g2, y1, y2 = 1 / x[:, [0]], 1 / x[:, [1]], s * x[:, [2]], s * x[:, [3]]
    gain, g_in, g_out = 1 / (1e-5 + s * 159e-9), 1e-7, 1 / 75
    # The voltages at `mid` and `out` where `plus` has 1 V.
    own, coupled = (g2 + y2 + g_in) / g2, g_in / g2
    out = (y1 * own + g_in + gain * g_out) / (y1 * (1 + coupled) + g_in + g_out * (1 + gain))
    mid = own - coupled * out
    decibels = 20 * np.log10(np.abs(out * g1 / (mid * (g1 + g2 + y1) - g2 - y1 * out)))
    sweep, rows = decibels[:, : len(SWEEP)], np.arange(len(x))
    after = np.maximum((sweep < -3).argmax(axis=1), 1)
    share = (sweep[rows, after - 1] + 3) / (sweep[rows, after - 1] - sweep[rows, after])
    cutoff = FREQUENCIES[after - 1] + share * (FREQUENCIES[after] - FREQUENCIES[after - 1])
    cutoff = np.where((sweep < -3).any(axis=1), cutoff, 1200)
    return cutoff, decibels[:, FREQUENCIES <= PASSBAND_END], decibels[:, -len(STOPBAND) :]


def passes(x, slack=0.0):
    cutoff, passband, stopband = measurements(x)
    in_window = np.abs(cutoff - 1000) <= 50 * (1 + slack)
    is_flat = ((passband >= -0.4 - slack) & (passband <= 0.1 + slack)).all(axis=1)
    return in_window & is_flat & (stopband <= STOPBAND_LIMITS + slack).all(axis=1)


def true_yield(x, count=40_000):
    return float(passes(x * (1 + TOLERANCES * np.random.default_rng(0).uniform(-1, 1, (count, 4)))).mean())


def best_set():
    sets = np.array(list(itertools.product(RESISTORS, RESISTORS, CAPACITORS, CAPACITORS)))
    near = np.concatenate([chunk[passes(chunk, 0.3)] for chunk in np.array_split(sets, 20)])
    finalists = near[np.argsort([-true_yield(x, 200) for x in near])[:12]]
    return max(map(true_yield, finalists)), len(sets)


def measure(quick: bool) -> Iterator[Figure]:
    best, count = best_set()
    problem = centrum.Problem.load(EXAMPLES / "sallen-key").replace(values=VALUES)
    results = [centrum.maximize_yield(problem, budget=2000, rng=seed) for seed in range(1 if quick else 3)]
    yields = [true_yield(result.x) for result in results]
    calls = max(result.n_evals for result in results)
    text = f"{min(yields):.2%} at worst in {len(results)} seeds, in at most {calls:,} calls"
    target = f"within 1 point of {best:.2%}, the best of {count:,} sets, in 2,000 calls"
    yield Figure("The set that is returned", text, target, min(yields) >= best - 0.01 and calls <= 2000)
    held = sum(result.interval[0] <= exact <= result.interval[1] for result, exact in zip(results, yields, strict=True))
    yield Figure("Intervals from ngspice that hold the formula's yield", f"{held} of {len(results)}")
    optima = [np.array(list(result.continuous["x"].values())) for result in results]
    stock = [np.array(RESISTORS)] * 2 + [np.array(CAPACITORS)] * 2
    rounded = [
        np.array([each[np.abs(np.log(each / at)).argmin()] for each, at in zip(stock, x, strict=True)]) for x in optima
    ]
    for what, designs in (("The continuous optimum", optima), ("That optimum, rounded", rounded)):
        yield Figure(what, ", ".join(f"{true_yield(x):.1%}" for x in designs))
