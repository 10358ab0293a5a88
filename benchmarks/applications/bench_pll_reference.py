"""The basin of the in-phase state of a ring of phase-locked loops, without centrum's estimators."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.applications.common import CUTOFFS, LEAST_ORDER, binomial, ring, store, with_error, with_interval
from benchmarks.figures import Figure

TITLE = "Phase-locked loops: the grid and brute force"
METHOD = """
These are the references for the basin of the in-phase state, at K = 0.25 Hz and τ = 0.44 s. A kick from [−π, π]ᴺ⁻¹
lies in the basin if the order parameter ends at 0.995 or more. For three loops the kicks lie on a grid, which is
sheared by one cell so that no column runs along a thin arm of the basin. The second row for each cut-off shows what
that fraction depends on. For eight loops the kicks are drawn at random. A finer reference keeps the random kicks that
are longer than π. It measures the shorter ones separately, by drawing a uniform length and direction and weighting
each kick. All intervals are at 95%.
"""


def grid(side: int) -> np.ndarray:
    row, column = np.divmod(np.arange(side**2), side)
    cells = np.column_stack([row + (column + 0.5) / side, column + (row + 0.5) / side])
    return (2 * cells / side - 1) * np.pi


def recovers(kicks: np.ndarray, **arguments: float) -> np.ndarray:
    return ring(kicks.shape[1] + 1).model(kicks, **arguments)["order"] >= LEAST_ORDER


def short_kicks(n: int, draws: int, rng: np.random.Generator) -> tuple[float, float]:
    """The basin within the ball that fits the box, as a fraction of the box, and its standard error."""
    directions, radii = rng.standard_normal((draws, n)), rng.random(draws)
    kicks = directions * (np.pi * radii / np.linalg.norm(directions, axis=1))[:, None]
    ball_in_box = (math.pi / 4) ** (n / 2) / math.gamma(n / 2 + 1)
    terms = recovers(kicks) * ball_in_box * n * radii ** (n - 1)
    return terms.mean(), terms.std() / math.sqrt(draws)


def eight_loops(draws: int, references: dict) -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    batches = (rng.uniform(-np.pi, np.pi, (draws // 100, 7)) for _ in range(100))
    lengths = np.concatenate([np.linalg.norm(kicks[recovers(kicks)], axis=1) for kicks in batches])
    long = int((lengths > np.pi).sum())
    ours = f"{len(lengths)} of {draws:,}, {long} of them longer than π: {with_interval(*binomial(len(lengths), draws))}"
    yield Figure("N = 8, cut-off 0.5: fraction by brute force", ours)
    short, error = short_kicks(7, draws // 3, rng)
    # One more hit than was seen, so that none at all still leaves a doubt.
    references["8"] = {"fraction": short + long / draws, "error": math.hypot(error, math.sqrt(long + 1) / draws)}
    yield Figure(f"the same with {draws // 3:,} weighted short kicks", with_error(*references["8"].values()))


def measure(quick: bool) -> Iterator[Figure]:
    side, coarse, draws = (30, 10, 6000) if quick else (400, 100, 1_500_000)
    references = {}
    frequency = ring(3).model(np.zeros((1, 2)))["frequency"][0]
    yield Figure("synchronised frequency, Hz", f"{frequency:.7f}", published="1.215")
    for cutoff in CUTOFFS:
        references[f"3 at {cutoff}"] = fraction = recovers(grid(side), cutoff=cutoff).mean()
        yield Figure(f"N = 3, cut-off {cutoff}: fraction on {side} × {side}", f"{fraction:.4f}")
        variants = ({}, {"resolution": 4}, {"duration": 30}, {"duration": 120}, {"duration": 1000})
        fractions = [recovers(grid(coarse), cutoff=cutoff, **variant).mean() for variant in variants]
        what = f"the same on {coarse} × {coarse}; with a quarter of the step; simulated for 30, 120 and 1000 s"
        yield Figure(what, "{:.3f}; {:.3f}; {:.3f}, {:.3f}, {:.3f}".format(*fractions))
    yield from eight_loops(draws, references)
    store("pll", references, quick)
