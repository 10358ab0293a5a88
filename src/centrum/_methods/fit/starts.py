"""The best fit from several starts."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from centrum._errors import RegionError
from centrum._methods.fit.descent import Descent, Measuring, Point
from centrum._methods.fit.domain import Domain
from centrum._run.runner import Run
from centrum._types import Floats

#: Descents end within about this much of their optimum in χ², and the last one of the best fit within a hundredth.
TOLERANCE = 0.01
#: Two descents that end this near in χ² have found the same fit, for the purposes of a limit some units above it.
SAME_FIT = 0.1
#: The search ends once this many descents have found the best fit, and it has made at least the second number.
_AGREEING = 3
_LEAST_STARTS = 8
_MOST_STARTS = 60
#: Where the first starts disagree, a hop from the best fit comes with every second one. It redraws this share.
_HOP_EVERY = 2
_REDRAWN = 0.25
#: Starts are drawn in rounds, and each round takes the best of this many times as many points.
_ROUND = 4
_SCREENED = 5
#: Points that are drawn for each one that is needed, since constraints may exclude most.
_DRAWN = 50


class Optima(NamedTuple):
    #: Where each descent ended, the best first.
    points: list[Point]

    @property
    def n_agreeing(self) -> int:
        return sum(point.value < self.points[0].value + SAME_FIT for point in self.points)


def find_optima(run: Run, domain: Domain, spec: str, given: Floats, margin: float) -> Optima:
    """Descend from the `given` points and from random ones. Those within `margin` of the best run to their end."""
    optima = Optima([])
    # With many parameters, more starts end in a poor optimum.
    least = max(_LEAST_STARTS, len(domain.widths))
    waiting = _answered(run, "fitting the data/start", domain, spec, given)
    for number in range(_MOST_STARTS):
        if len(optima.points) >= least and optima.n_agreeing >= _AGREEING:
            break
        if number > least and number % _HOP_EVERY == 0 and optima.points:
            _hop(run, f"fitting the data/hop {number}", domain, spec, optima, margin)
        if not waiting:
            drawn = _draw(run.rng(f"fitting the data/{number}"), domain, _ROUND * _SCREENED)
            waiting = _answered(run, f"fitting the data/starts {number}", domain, spec, drawn)[:_ROUND]
        if waiting:
            rival = optima.points[0].value + margin if optima.points else math.inf
            descent = Descent(domain, spec, waiting.pop(0), TOLERANCE, rival=rival)
            optima.points.append(run.drive(f"fitting the data/{number}", descent, natural=True).point)
            optima.points.sort(key=lambda point: point.value)
        elif not optima.points and number >= _LEAST_STARTS:
            break
        if not run.remaining:
            break
    if not optima.points:
        cause = next(iter(run.failures), "no point within the bounds meets the constraints")
        raise RegionError(f"There is no best fit, for no start gave an answer ({cause}). Give a start that does.")
    # Along a direction that the data leave open, the fit farthest from the bounds is the most useful start.
    equals = [i for i, point in enumerate(optima.points) if point.value < optima.points[0].value + TOLERANCE]
    chosen = min(equals, key=lambda i: np.sum(((optima.points[i].x - domain.start_box.mean(0)) / domain.widths) ** 2))
    optima.points.insert(0, polished(run, "fitting the data/best", domain, spec, optima.points.pop(chosen)))
    return optima


def polished(run: Run, key: str, domain: Domain, spec: str, point: Point) -> Point:
    return run.drive(key, Descent(domain, spec, point, TOLERANCE / 100, central=True), natural=True).point


def _hop(run: Run, key: str, domain: Domain, spec: str, optima: Optima, margin: float) -> None:
    """Descend from the best fit with a few parameters drawn anew, which frees one that is stuck on a plateau.

    Coming back to the same fit is no evidence for it, so only a better one is kept.
    """
    rng = run.rng(key)
    best = optima.points[0]
    count = len(best.x)
    for point in _draw(rng, domain, 1):
        start = np.where(rng.permutation(count) < max(_REDRAWN * count, 1), point, best.x)
        for answer in _answered(run, f"{key} start", domain, spec, start) if domain.allows(start) else []:
            descent = Descent(domain, spec, answer, TOLERANCE, rival=best.value + margin)
            if run.drive(key, descent, natural=True).point.value < best.value - SAME_FIT:
                optima.points.insert(0, descent.point)


def _answered(run: Run, key: str, domain: Domain, spec: str, points: Floats) -> list[Point]:
    """Those that have an answer, the best first."""
    answers = run.drive(key, Measuring(domain, spec, points), natural=True).answers
    return sorted((point for point in answers if point.value < math.inf), key=lambda point: point.value)


def _draw(rng: np.random.Generator, domain: Domain, count: int) -> Floats:
    from scipy.stats import qmc

    sampler = qmc.LatinHypercube(len(domain.widths), rng=rng)
    points = domain.start_box[0] + domain.widths * np.vstack([sampler.random(count), sampler.random(_DRAWN * count)])
    return points[domain.space.allows(domain.natural(points))][:count]
