"""Rare losses on the reliability problems of otbenchmark, beside OpenTURNS."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import centrum
from benchmarks.figures import Figure
from benchmarks.yields.otbench import as_problem, library, peer, reference

TITLE = "Rare losses: the 26 problems of otbenchmark"
METHOD = """
`estimate_yield(rtol=0.2)` with its defaults, 10 seeds a problem. An interval holds if it contains otbenchmark's
reference, four of which are corrected in `benchmarks/yields/otbench.py`. These problems were run while the method was
developed; the exact problems include others. OpenTURNS's methods get 2 seeds a problem: FORM with importance sampling
to a coefficient of variation of 0.1, subset simulation with 2,000 points a level, and NAIS with 1,000, the last only up
to 10 inputs. Needs `pip install --no-deps otbenchmark==0.2.1 openturns==1.24 dill psutil`.
"""
PEERS = ("FORM with importance sampling", "subset simulation", "NAIS")
FEW_INPUTS = 10


def measure(quick: bool) -> Iterator[Figure]:
    entries, runs, rows = library()[:: 9 if quick else 1], [], []
    for entry in entries:
        problem, loss = as_problem(entry), reference(entry)
        results = [centrum.estimate_yield(problem, rtol=0.2, rng=seed) for seed in range(1 if quick else 10)]
        inputs = entry.getEvent().getFunction().getInputDimension()
        own = [(r.loss_interval[0] <= loss <= r.loss_interval[1], r.n_evals, r.converged, inputs) for r in results]
        holds, calls, _, _ = np.array(own).T
        runs += own
        text = f"{holds.sum()} of {len(own)} hold; median {np.median(calls):,.0f} calls, at most {calls.max():,}"
        rows.append(Figure(f"{entry.getName()}: {inputs} inputs, loss {loss:.2g}", text))
    holds, calls, converged, inputs = np.array(runs).T
    median = np.median(calls[inputs <= FEW_INPUTS])
    yield Figure("Intervals that hold", f"{holds.mean():.1%} of {len(runs)}", "93%", holds.mean() >= 0.93)
    yield Figure("Median calls, up to 10 inputs", f"{median:,.0f}", "300", median <= 300)
    yield Figure("Runs that converged", f"{converged.sum()} of {len(runs)}")
    yield from peers(entries, 1 if quick else 2)
    yield from rows


def peers(entries: list[Any], seeds: int) -> Iterator[Figure]:
    for method in PEERS:
        runs = np.array(
            [
                (*peer(method, entry, seed), reference(entry))
                for entry in entries
                if method != "NAIS" or entry.getEvent().getFunction().getInputDimension() <= FEW_INPUTS
                for seed in range(seeds)
            ]
        )
        low, high, calls, loss = runs[~np.isnan(runs[:, 0])].T
        text = f"{np.mean((low <= loss) & (loss <= high)):.0%} of {len(low)} hold; median {np.median(calls):,.0f} calls"
        stopped = f"; {len(runs) - len(low)} more runs gave no answer" if len(low) < len(runs) else ""
        yield Figure(f"OpenTURNS, {method}", text + stopped)
