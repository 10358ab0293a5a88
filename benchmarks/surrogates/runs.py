"""One volume on a surrogate, as the benchmarks record it."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np

import centrum


class Record(NamedTuple):
    calls: int
    #: Of ln volume.
    error: float
    holds: bool
    converged: bool
    abandoned: bool
    #: CPU time per call. The models' own share of it is negligible.
    milliseconds: float


def run(problem: centrum.Problem, log_volume: float, seed: int, **options: Any) -> Record:
    began = time.process_time()
    result = centrum.estimate_volume(problem, rng=seed, surrogate=True, **options)
    low, high = result.log_interval
    return Record(
        result.n_evals,
        result.log_volume - log_volume,
        low <= log_volume <= high,
        result.converged,
        bool(result.surrogate["abandoned"]),
        1000 * (time.process_time() - began) / result.n_evals,
    )


def warm_up() -> None:
    """So that no run pays for imports and compiled code."""
    run(centrum.Problem(lambda x: x @ x, [0, 0], specs=(None, 1), bounds=[(-2, 2)] * 2), 0, 0)


def summary(records: list[Record]) -> str:
    calls, errors, holds, converged, abandoned, _ = np.transpose(records)
    text = (
        f"median {np.median(calls):,.0f} calls, at most {calls.max():,.0f}; RMS error {np.sqrt(np.mean(errors**2)):.1%}"
    )
    text += f"; {converged.sum():.0f} of {len(records)} converged, {holds.sum():.0f} hold"
    return text + f", {abandoned.sum():.0f} by the plain method" * bool(abandoned.any())
