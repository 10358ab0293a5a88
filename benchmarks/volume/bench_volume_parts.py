"""Regions in several components, and regions that fill much of their bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.figures import Figure
from centrum._geometry.ball import log_unit_volume

TITLE = "Volume: separate components and full boxes"
METHOD = """
RMS relative error of `estimate_volume` with `rtol=0`, over 10 seeds. The balls lie at random in the unit 5-cube, apart
from each other, and the start is in the smallest. The measurement is the least distance to a ball's centre, in its
radii. Plain sampling's error is the binomial one.
"""


def balls(shares: list[float], seed: int, measured: bool) -> centrum.Problem:
    rng, radii = np.random.default_rng(seed), (np.array(shares) / math.exp(log_unit_volume(5, 2))) ** 0.2
    while True:
        centers = rng.uniform(radii[:, None], 1 - radii[:, None], (len(radii), 5))
        gaps = np.linalg.norm(centers[:, None] - centers, axis=2) - radii[:, None] - radii + 9 * np.eye(len(radii))
        if gaps.min() > 0.05:
            break

    def distance(x: np.ndarray) -> np.ndarray:
        return (np.linalg.norm(x[:, None] - centers, axis=2) / radii).min(axis=1)

    model, specs = (distance, (None, 1)) if measured else (lambda x: distance(x) <= 1, None)
    return centrum.Problem(model, centers[0], specs=specs, bounds=[(0, 1)] * 5, vectorized=True)


def error(shares: list[float], measured: bool, calls: int, seeds: int) -> float:
    runs = [
        centrum.estimate_volume(balls(shares, seed, measured), rtol=0, budget=calls, rng=seed) for seed in range(seeds)
    ]
    return math.sqrt(np.mean([(run.volume / sum(shares) - 1) ** 2 for run in runs]))


def measure(quick: bool) -> Iterator[Figure]:
    seeds = 3 if quick else 10
    ours = error([1e-3, 3e-3, 9e-3], False, 200_000, seeds)
    yield Figure("Balls of 1, 3 and 9·10⁻³ of the box, pass/fail, 2·10⁵ calls", f"{ours:.1%}", "5%", ours <= 0.05)
    yield Figure("The same at 10⁻⁸, with the measurement", f"{error([1e-8, 3e-8, 9e-8], True, 200_000, seeds):.1%}")
    for share in (0.15, 0.05, 0.01):
        ours, plain = error([share], False, 20_000, seeds), math.sqrt((1 - share) / share / 20_000)
        what = f"One ball that fills {share:.0%} of the box, 20,000 calls"
        yield Figure(what, f"{ours:.1%}", f"plain sampling: {plain:.1%}", ours <= plain)
