"""Table 3.3 of the thesis."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.figures import Figure
from centrum.analysis import covering_hit_probability

TITLE = "Hit probability that covers 90% of an Lp ball"
METHOD = """
This repeats Table 3.3 of the thesis with `analysis.covering_hit_probability`, for n = 2, 3, 5, 10, 20 and 50. The
target applies only to entries that plain sampling can check, which we take to be those published as 0.001 or more. The
last row does check them that way, with a sampler and a radius that are independent of centrum's.
"""

DIMENSIONS = (2, 3, 5, 10, 20, 50)
#: By the p of the region and of the proposal.
PUBLISHED = {
    (0.5, 1): (0.84, 0.66, 0.41, 0.13, 0.019, 4.1e-5),
    (0.5, 2): (0.60, 0.33, 0.092, 0.0031, 3.6e-6, 7.4e-16),
    (0.5, math.inf): (0.47, 0.18, 0.019, 2.2e-5, 3.3e-12, 6.2e-36),
    (1, 0.5): (0.87, 0.75, 0.58, 0.31, 0.10, 0.0057),
    (1, 2): (0.92, 0.81, 0.59, 0.26, 0.057, 0.0012),
    (1, math.inf): (0.75, 0.48, 0.16, 0.0052, 1.7e-6, 1.2e-18),
    (2, 0.5): (0.72, 0.52, 0.28, 0.068, 0.0049, 3.6e-6),
    (2, 1): (0.92, 0.83, 0.68, 0.42, 0.18, 0.019),
    (2, math.inf): (0.91, 0.78, 0.48, 0.10, 0.0020, 1.7e-9),
    (math.inf, 0.5): (0.57, 0.32, 0.097, 0.0051, 1.6e-5, 1.1e-12),
    (math.inf, 1): (0.74, 0.54, 0.26, 0.041, 0.0011, 3.2e-8),
    (math.inf, 2): (0.92, 0.78, 0.53, 0.18, 0.022, 5.1e-5),
}
WITHIN_REACH, TOLERANCE = 0.001, 0.1
POINTS = 100_000


def measure(quick: bool) -> Iterator[Figure]:
    rng, gaps = np.random.default_rng(0), []
    for (region, proposal), row in PUBLISHED.items():
        published = dict(zip(DIMENSIONS[:3] if quick else DIMENSIONS, row, strict=False))
        ours = {n: covering_hit_probability(n, region, proposal) for n in published}
        reachable = [n for n in published if published[n] >= WITHIN_REACH]
        yield Figure(
            f"L{region:g} region, L{proposal:g} proposal".replace("inf", "∞"),
            ", ".join(f"{value:.2g}" for value in ours.values()),
            f"within {TOLERANCE:.0%}",
            all(abs(ours[n] / published[n] - 1) <= TOLERANCE for n in reachable),
            ", ".join(f"{value:.2g}" for value in published.values()),
        )
        gaps += [
            abs(ours[n] / _plain_sampling(n, region, proposal, rng) - 1) for n in reachable[: 1 if quick else None]
        ]
    yield Figure(f"Largest difference from plain sampling, of {len(gaps)} entries", f"{max(gaps):.1%}")


def _plain_sampling(n: int, region: float, proposal: float, rng: np.random.Generator) -> float:
    radius = np.quantile(np.linalg.norm(_orthant(n, region, rng), proposal, axis=1), 0.9)
    hits = drawn = 0
    while hits < 2000:
        hits += (np.linalg.norm(radius * _orthant(n, proposal, rng), region, axis=1) <= 1).sum()
        drawn += POINTS
    return hits / drawn


def _orthant(n: int, p: float, rng: np.random.Generator) -> np.ndarray:
    """Uniform in the positive part of the unit ball. Signs change no norm."""
    return rng.random((POINTS, n)) if p == math.inf else rng.dirichlet([1 / p] * n + [1], POINTS)[:, :n] ** (1 / p)
