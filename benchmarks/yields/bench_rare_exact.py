"""Losses and yields on problems with exact answers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import centrum
from benchmarks.figures import Figure
from benchmarks.yields import exact

TITLE = "Rare losses and yields with exact answers"
METHOD = """
`estimate_yield(rtol=0.2)` on the problems of `benchmarks/yields/exact.py`, and for the ordinary yields
`estimate_yield(surrogate=True)`, which aims at ±1 point. The first two rows have 10 seeds, those that the method was
developed on 2, and the others 5. Nothing was changed on account of the held-out problems. One more, the two specs in
150 inputs, was held out at first, had 1 of 10 intervals hold, led to a change, and so stands with the developed ones.
A row gives the intervals that hold, the calls, and how often the fit was given up.
"""


def measure(quick: bool) -> Iterator[Figure]:
    for name, make in exact.SIX_SIGMA.items():
        runs = _runs(make, 1 if quick else 10, rtol=0.2)
        is_met = runs[:, 1].max() <= 2000 and runs[:, 2].all() and runs[:, 0].mean() >= 0.9
        yield Figure(name, _described(runs), "±20% in 2,000 calls", is_met)
    groups = (
        ("Held out", exact.HELD_OUT, 5, {"rtol": 0.2}),
        ("Developed on", exact.DEVELOPED_ON, 2, {"rtol": 0.2}),
        ("Ordinary yields", exact.ORDINARY, 5, {"surrogate": True}),
    )
    for label, problems, seeds, options in groups:
        each = []
        for name, make in list(problems.items())[:: 5 if quick else 1]:
            each.append(_runs(make, 1 if quick else seeds, **options))
            yield Figure(f"{label}: {name[0].lower()}{name[1:]}", _described(each[-1]))
        holds, _, converged, _ = np.vstack(each).T
        share = holds[converged == 1].mean()
        yield Figure(
            f"{label}: converged runs whose interval holds", f"{share:.1%} of {converged.sum()}", "93%", share >= 0.93
        )


def _runs(make: Callable[[], exact.Exact], seeds: int, **options: Any) -> np.ndarray:
    """A row per run: whether its interval holds, its calls, whether it converged, and whether the fit was given up."""
    problem, loss = make()
    rows = []
    for seed in range(seeds):
        result = centrum.estimate_yield(problem, rng=seed, **options)
        low, high = result.loss_interval
        is_abandoned = bool(result.surrogate and result.surrogate["abandoned"])
        rows.append((low <= loss <= high, result.n_evals, result.converged, is_abandoned))
    return np.array(rows)


def _described(runs: np.ndarray) -> str:
    holds, calls, converged, abandoned = runs.T
    text = f"{holds.sum()} of {len(runs)} hold; median {np.median(calls):,.0f} calls, at most {calls.max():,}"
    text += f"; fit given up in {abandoned.sum()}" if abandoned.any() else ""
    return text + ("" if converged.all() else f"; {len(runs) - converged.sum()} not converged")
