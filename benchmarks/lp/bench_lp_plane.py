"""The thesis's regions in the plane (Figures 4.1 to 4.4)."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.figures import Figure
from centrum._cli.example import EXAMPLES

TITLE = "Lp-Adaptation in the plane (Figures 4.1 to 4.4)"
METHOD = """
The shipped examples, with `rtol=0`. Each figure is the median over 10 seeds of the size of the error, for
`method="lp"`, and in brackets for `"auto"`. The outer bounds are medians for the samples of the runs with p = 2. Brute
force samples the smallest box around the region, which the methods are not given.
"""
#: Area, and half the side of the smallest square around the region.
REGIONS = {"handle": (4.339369, 1.5448), "folium": (math.pi / 2, 0.7698)}


def volumes(problem: centrum.Problem, calls: int, seeds: range, **settings: object) -> list:
    return [centrum.estimate_volume(problem, rtol=0, budget=calls, rng=seed, **settings) for seed in seeds]


def miss(values: list[float], truth: float) -> float:
    return float(np.median(np.abs(np.array(values) / truth - 1)))


def row(
    what: str, problem: centrum.Problem, truth: float, calls: int, seeds: range, p: float, published: str
) -> Figure:
    lp, auto = (
        miss([result.volume for result in volumes(problem, calls, seeds, method=method, p=p)], truth)
        for method in ("lp", "auto")
    )
    return Figure(what, f"{lp:.1%} ({auto:.1%})", "5%", max(lp, auto) <= 0.05, published)


def measure(quick: bool) -> Iterator[Figure]:
    seeds, storn = range(3 if quick else 10), centrum.Problem.load(EXAMPLES / "storn")
    yield row("Storn's region, 2,500 calls: volume", storn, 101, 2500, seeds, 2, "100.8 in one run: 0.2%")
    off = np.median([abs(centrum.find_center(storn, budget=2500, rng=seed).x[0] - 7.5) for seed in seeds])
    yield Figure("The same: x₁ of the centre, off 7.5 by", f"{off:.3f}", "0.3", off <= 0.3, "0.05 in one run")
    for name, (area, reach) in REGIONS.items():
        problem = centrum.Problem.load(EXAMPLES / name)
        for p in (0.5, 1, 2, math.inf):
            what = f"{name.title()}, 10,000 calls, p = {p:g}".replace("inf", "∞")
            yield row(what, problem, area, 10_000, seeds, p, "Like brute force")
        boxes = np.random.default_rng(0).uniform(-reach, reach, (len(seeds), 10_000, 2))
        brute = [4 * reach**2 * np.mean([problem.model(point) for point in points]) for points in boxes]
        yield Figure(f"{name.title()}: brute force", f"{miss(brute, area):.1%}")
        shapes = [centrum.analysis.describe(result) for result in volumes(problem, 10_000, seeds, method="lp")]
        ellipsoid, box = np.exp(np.median([(s.log_ellipsoid_volume, s.log_box_volume) for s in shapes], axis=0)) / area
        yield Figure(f"{name.title()}: Loewner ellipsoid, bounding box ÷ area", f"{ellipsoid:.2f}, {box:.2f}")
