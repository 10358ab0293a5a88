"""Figure 5.8 of the thesis, and a ring too large for a grid."""

from __future__ import annotations

from collections.abc import Iterator

import centrum
from benchmarks.applications.common import CUTOFFS, described, ring, stored
from benchmarks.figures import Figure

TITLE = "Phase-locked loops: basin stability (Figure 5.8)"
METHOD = """
Each figure is the share of the kicks in [−π, π]ᴺ⁻¹ after which the ring returns to its in-phase state, with a 95%
interval. All runs start from no kick. For three loops, `estimate_volume` with `rtol=0.02` is compared with a grid. The
rows for `method="lp"` repeat the thesis's estimate at each of its hit probabilities; it sees only what its ball
covers. For eight loops, a run with the defaults is compared with the reference from weighted sampling.
"""

HIT_PROBABILITIES = (0.35, 0.55, 0.75, 0.9)


def within_ball(cutoff: float, probability: float, budget: int) -> float:
    problem = ring(3, cutoff=cutoff)
    return centrum.estimate_volume(problem, method="lp", hit_probabilities=[probability], budget=budget, rng=0).fraction


def measure(quick: bool) -> Iterator[Figure]:
    references, fractions = stored("pll"), {}
    for seed, cutoff in enumerate(CUTOFFS[2:4] if quick else CUTOFFS):
        on_grid = references[f"3 at {cutoff}"]
        result = centrum.estimate_volume(ring(3, cutoff=cutoff), rtol=0.02, rng=seed)
        fractions[cutoff], is_close = result.fraction, abs(result.fraction / on_grid - 1) <= 0.05
        yield Figure(f"N = 3, cut-off {cutoff}", described(result, on_grid), f"within 5% of {on_grid:.4f}", is_close)
        inner = [within_ball(cutoff, probability, 1000 if quick else 4000) for probability in HIT_PROBABILITIES]
        what = f"the same by Lp-Adaptation at P = {', '.join(map(str, HIT_PROBABILITIES))}"
        yield Figure(what, ", ".join(f"{fraction:.3f}" for fraction in inner))
    best = max(fractions, key=fractions.__getitem__)
    yield Figure("N = 3: cut-off with the largest basin", f"{best}", "the same", best == 0.5, "0.5")
    for seed in range(1 if quick else 3):
        result = centrum.estimate_volume(ring(8), rng=seed, budget=30_000 if quick else None)
        yield Figure(f"N = 8, cut-off 0.5, seed {seed}", described(result, **references["8"]))
