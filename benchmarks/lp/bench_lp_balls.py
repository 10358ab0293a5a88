"""The thesis's experiments on Lp balls (Figures 4.5 to 4.7, Table 3.2)."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.bodies import placed
from benchmarks.figures import Figure

TITLE = "Lp-Adaptation on Lp balls (Figures 4.5 to 4.7, Table 3.2)"
METHOD = """
Each figure is the estimate of `method="lp"` divided by the true volume, with `rtol=0` and the hit probabilities 0.35,
0.15, 0.06, 0.03 and 0.01. It is the median of 10 seeds, or of 5 at n = 20. The four figures in a row are for balls
with p = 0.5, 1, 2 and ∞. The bodies are rotated and shifted, and each run starts at a random point. The thesis has
only plots of these results, so "Published" gives the range of a few runs of the authors' toolbox under Octave, with p
= 2. The rows with a target use the default hit probabilities, and give the median size of the error.
"""
NORMS = {"L0.5": 0.5, "L1": 1, "L2": 2, "L∞": math.inf}
FALLING = (0.35, 0.15, 0.06, 0.03, 0.01)
TOOLBOX = {
    10: ("0.60 to 0.91", "0.62 to 1.20", "0.71 to 1.06", "0.60 to 0.93"),
    20: ("0.42 to 0.48", "0.65 to 0.84", "0.76 to 0.94", "0.93"),
}
TABLE_3_2 = {0.35: 1.637, 0.25: 2.080, 0.15: 2.305, 0.1: 2.580, 0.05: 2.743, 0.03: 3.133, 0.01: 3.117}


def ratios(name: str, n: int, calls: int, seeds: int, condition: float = 1000, **settings: object) -> np.ndarray:
    logs = []
    for seed in range(seeds):
        problem, truth = placed(name, n, seed, condition=condition)
        logs.append(centrum.estimate_volume(problem, rtol=0, budget=calls, rng=seed, **settings).log_volume - truth)
    return np.exp(logs)


def by_proposal(name: str, n: int, calls: int, seeds: int, condition: float) -> str:
    settings = {"method": "lp", "hit_probabilities": FALLING}
    medians = (np.median(ratios(name, n, calls, seeds, condition, p=p, **settings)) for p in NORMS.values())
    return ", ".join(f"{median:.2f}" for median in medians)


def measure(quick: bool) -> Iterator[Figure]:
    seeds = 1 if quick else 10
    for name in ("L1", "L2"):
        miss = np.median(np.abs(ratios(name, 10, 100_000, max(seeds, 3), method="lp") - 1))
        yield Figure(f"{name}, n = 10, condition 1000, 10⁵ calls", f"{miss:.1%}", "8%", miss <= 0.08)
    for name in NORMS:
        yield Figure(f"Figure 4.5: {name}, n = 10, not stretched, 10⁵ calls", by_proposal(name, 10, 100_000, seeds, 1))
    for name, toolbox in zip(NORMS, TOOLBOX[10], strict=True):
        what = f"Figure 4.6: {name}, n = 10, condition 1000, 10⁵ calls"
        yield Figure(what, by_proposal(name, 10, 100_000, seeds, 1000), published=toolbox)
    few = 1 if quick else 5
    for name, toolbox in list(zip(NORMS, TOOLBOX[20], strict=True))[2 * quick : 4 - quick]:
        gaa = np.median(ratios(name, 20, 400_000, few, method="gaa", hit_probabilities=[0.01]))
        text = f"{by_proposal(name, 20, 400_000, few, 1000)}; GaA at P = 0.01: {gaa:.2f}"
        yield Figure(f"Figure 4.7: {name}, n = 20, condition 1000, 4·10⁵ calls", text, published=toolbox)
    stages = []
    for seed in range(seeds):
        problem, truth = placed("L0.5", 5, seed)
        settings = {"method": "lp", "hit_probabilities": list(TABLE_3_2), "rtol": 0, "budget": 150_000, "rng": seed}
        stages.append(np.exp(centrum.estimate_volume(problem, **settings).history["stage_log_volume"] - truth))
    for (target, published), ours in zip(TABLE_3_2.items(), np.median(stages, axis=0), strict=True):
        what = f"Table 3.2: L0.5, n = 5, p = 2, 1.5·10⁵ calls, at P = {target}"
        yield Figure(what, f"{ours:.2f}", published=f"{published / 2.8219:.2f} in the thesis")
