"""How deep a point lies inside the region, and where to find a deeper one."""

from __future__ import annotations

import numpy as np

from centrum._geometry.ball import sample_ball
from centrum._methods.probe import Probe
from centrum._run.runner import Run
from centrum._types import Bools, Floats

#: Rays through the region: how many at most, and the points on each.
_MOST_RAYS = 16
_RAY_STEPS = 24
#: Calls for the depth of each midpoint. The best third of them get twice as many more.
_CALLS_PER_MIDPOINT = 48
#: Shares of a miss's distance at which it is followed towards the centre.
_INWARD = 0.9 * 0.7 ** np.arange(8)


def measure_depth(run: Run, key: str, point: Floats, factor: Floats, p: float, calls: float) -> float:
    """The distance to the nearest miss found, in radii of the ball: at most 1, and -1 if `point` itself misses.

    Points that the budget cuts off miss.
    """
    key = f"checking the centre/{key}"
    rays = max(int(calls / 3 / len(_INWARD)), 0)
    if not run.drive(f"{key}/itself", Probe(point)).passed[0]:
        return -1.0
    size = max(int(calls) - 1 - rays * len(_INWARD), 1)
    unit = sample_ball(run.rng(key), size, len(point), p)
    # Uniform points would all lie near the rim, and miss a small hole in the middle.
    distances = np.linspace(1, 0, size, endpoint=False)[::-1]
    steps = unit / np.linalg.norm(unit, p, axis=1, keepdims=True) * distances[:, None] @ factor.T
    missed = np.flatnonzero(~run.drive(key, Probe(point + steps)).passed)
    if not len(missed):
        return 1.0
    # A crack is hard to hit where it is thin, but easy to follow inwards from where it is wide.
    nearest = missed[:rays]
    inward = Probe(point + (steps[nearest, None] * _INWARD[:, None]).reshape(-1, len(point)))
    closer = np.outer(distances[nearest], _INWARD).ravel()[~run.drive(f"{key}/inwards", inward).passed]
    return float(closer.min(initial=distances[missed[0]]))


def deepest_midpoint(
    run: Run, mean: Floats, factor: Floats, p: float, hits: Floats, calls: float
) -> tuple[Floats, float]:
    """The best midpoint of a feasible stretch on rays from `mean` through feasible points, and its depth."""
    rays = int(np.clip(calls / (3 * _RAY_STEPS), 1, min(_MOST_RAYS, len(hits))))
    through = hits[np.linspace(0, len(hits) - 1, rays).astype(int)] - mean
    lengths = np.linalg.norm(np.linalg.solve(factor, through.T), p, axis=0)
    ends = through * np.maximum(2, 1.5 / np.maximum(lengths, 1e-3))[:, None]
    steps = np.arange(1, _RAY_STEPS + 1) / _RAY_STEPS
    probe = run.drive("checking the centre/rays", Probe(mean + (steps[:, None, None] * ends).reshape(-1, len(mean))))
    stretches = [_longest_stretch(passed) for passed in probe.passed.reshape(_RAY_STEPS, rays).T]
    ranked = [(mean + middle / _RAY_STEPS * end, 0.0) for end, middle in zip(ends, stretches, strict=True) if middle]
    for turn in range(2):
        each = min(calls / 3 / max(1, len(ranked)), _CALLS_PER_MIDPOINT * 2**turn)
        ranked = [
            (point, measure_depth(run, f"{turn}/{i}", point, factor, p, each)) for i, (point, _) in enumerate(ranked)
        ]
        ranked = sorted(ranked, key=lambda entry: -entry[1])[: 1 + len(ranked) // 3]
    return ranked[0] if ranked else (mean, -1.0)


def _longest_stretch(passed: Bools) -> float:
    """The middle of the longest run of passes, counting from 1; 0 if there is none."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], passed, [False]])))
    if not len(edges):
        return 0.0
    first, after = edges.reshape(-1, 2)[np.argmax(edges[1::2] - edges[::2])]
    return (first + after + 1) / 2
