"""The switched-capacitor filter's centre, beside Storn's (Figure 5.2)."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.figures import Figure
from benchmarks.shipped import FILTER, filter_arguments

TITLE = "The filter's centre (Figure 5.2)"
METHOD = """
`robustness` at the hit probabilities 0.35, 0.55, 0.75 and 0.95. Each row gives Storn's radii, in ln x, and ours as
multiples of them: the median, and in brackets the least, over ten runs of `find_center`. These start from Storn's
centre, or have the bounds alone and find a start of their own. The target is judged on the medians. The thesis shows
the best of its ten runs.
"""
BALLS = {
    "cube": (math.inf, False),
    "sphere": (2, False),
    "adapted box": (math.inf, True),
    "adapted ellipsoid": (2, True),
}


def listed(values: np.ndarray, digits: int) -> str:
    return ", ".join(f"{value:.{digits}g}" for value in values)


def measure(quick: bool) -> Iterator[Figure]:
    shipped, seeds = centrum.Problem.load(FILTER), range(1 if quick else 10)

    def radii(x: np.ndarray) -> np.ndarray:
        return np.array(
            [centrum.robustness(shipped, x, p=p, adapt_shape=adapt, rng=0).radii for p, adapt in BALLS.values()]
        )

    storn = radii(shipped.x0)
    for ball, row in zip(BALLS, storn, strict=True):
        yield Figure(f"Storn's centre, {ball}", listed(row, 2))
    specs, common = filter_arguments(shipped)
    unstarted = centrum.Problem(shipped.model, specs=specs, **common)
    for label, problem in (("From Storn's centre", shipped), ("From the bounds alone", unstarted)):
        centers = [centrum.find_center(problem, rng=seed) for seed in seeds]
        gains = np.array([radii(center.x) / storn for center in centers])
        for ball, median, least in zip(BALLS, np.median(gains, axis=0), gains.min(axis=0), strict=True):
            text = f"{listed(median, 3)} ({listed(least, 3)})"
            yield Figure(f"{label}, {ball}", text, "all above 1", (median > 1).all(), "all above 1")
        yield Figure(f"{label}: median calls", f"{np.median([center.n_evals for center in centers]):,.0f}")
