"""From the rounded parts of a region to one centre that lies well inside."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from centrum._methods.boundary.scales import ball_horizon
from centrum._methods.center.depth import deepest_midpoint, measure_depth
from centrum._methods.lp.ball import Ball, Constants
from centrum._methods.lp.component import Component, drive_schedule, growth_warnings, join_histories
from centrum._methods.lp.schedule import LpSchedule, Settling, stage_ends
from centrum._run.runner import Run
from centrum._types import Floats

_RISING = (0.35, 0.55, 0.75, 0.9)
#: A ball that may miss one time in ten can straddle a crack or swallow a hole. At this target it keeps clear of them.
_STRICT = 0.98
#: A centre is well inside if nothing fails within this share of its ball's radius.
_CORE = 0.45
_MOVED = (
    "The region is hollow or pinched at its middle, so the centre was placed in the body beside it. "
    "Other designs may be as good."
)
_START = (
    "No point well inside the region was found, so this is the start, which may lie near an edge. Raise the budget."
)
_SHALLOW = (
    "This design passes, but some close to it do not, and no better place was found. The region may be porous, "
    "or the model noisy. If neither, raise the budget."
)


@dataclass(frozen=True)
class Centering:
    """A ball in search coordinates."""

    point: Floats
    factor: Floats
    hit_probability: float
    hits: Floats
    settled: bool
    history: dict[str, Floats]
    warnings: tuple[str, ...] = ()

    @property
    def log_radius(self) -> float:
        return float(np.linalg.slogdet(self.factor)[1]) / len(self.point)

    @property
    def inner_factor(self) -> Floats:
        """A ball with a low hit probability reaches far beyond the region. This one is of the region's own size."""
        if not self.hit_probability > 0:
            return self.factor
        return self.factor * min(1.0, self.hit_probability / _RISING[-1]) ** (1 / len(self.point))


def center_among(run: Run, parts: list[Component], method: str, p: float, targets: Sequence[float] | None) -> Centering:
    """Centre in the roomiest of the parts, with the rest of the budget."""
    part, start = _roomiest(run, parts, p)
    n, whole = len(part.mean), _ball_of(part).inner_factor
    # The mean of a region can be the hole of a ring, or the point where petals meet. Then much is kept for mending.
    is_twisted = measure_depth(run, "region", part.mean, whole, p, min(run.remaining / 15, 72)) < 0.6 * _CORE
    calls = run.remaining - min(run.remaining * (0.7 if is_twisted else 0.2), 6000 + 100 * n * n)
    if method == "gaa":
        found = _gaussian(run, part, targets[0] if targets else 1 / math.e, calls)
    else:
        # A ball that has been compared with others has come part of the way.
        rising = _RISING[2:] if start.history else _RISING
        found = _adapt(run, "centring", part, start, p, targets or rising, calls, 1.0)
    found = replace(found, history=join_histories(part.history, found.history))
    inner = found.factor if method == "gaa" else found.inner_factor
    depth = measure_depth(run, "mean", found.point, inner, p, _sounding_calls(run))
    if is_twisted or depth < _CORE:
        found = _against_a_rival(run, part, found, inner, depth, p)
    if found.settled:
        return found
    return replace(found, warnings=(*found.warnings, *growth_warnings(run, part, found.factor)))


def _ball_of(part: Component) -> Centering:
    return Centering(part.mean, part.factor, part.hit_probability, part.hits, False, {})


def _sounding_calls(run: Run) -> float:
    return min(run.remaining / 8, 216)


def _roomiest(run: Run, parts: list[Component], p: float) -> tuple[Component, Centering]:
    """The part with the largest ball that passes nearly everywhere. The largest volume may be a thin sheet."""
    largest = max(part.log_volume for part in parts)
    rivals = sorted((part for part in parts if part.log_volume >= largest - 3), key=lambda part: -part.log_volume)[:5]
    if len(rivals) == 1:
        return rivals[0], _ball_of(rivals[0])
    calls = run.remaining * 0.3 / len(rivals)
    balls = [
        _adapt(run, f"comparing parts/{i}", part, _ball_of(part), p, (0.6, 0.85), calls, 0.3)
        for i, part in enumerate(rivals)
    ]
    # A ball that has not come down to its target yet is larger than it should be.
    sizes = [ball.log_radius + 2 * math.log(max(ball.hit_probability, 1e-9)) / len(ball.point) for ball in balls]
    best = int(np.argmax(np.nan_to_num(sizes, nan=-math.inf)))
    return rivals[best], balls[best]


def _adapt(
    run: Run,
    key: str,
    part: Component,
    start: Centering,
    p: float,
    targets: Sequence[float],
    calls: float,
    effort: float,
    in_place: bool = False,
) -> Centering:
    n = len(start.point)
    constants = Constants(p, batch_size=run.batch_size, c_m=0.12, alpha_c=1.5, adapt_mean=not in_place, contrast=True)
    ball = Ball(start.point, start.factor, constants, run.rng(key))
    least = max(effort * (300 + 15 * n * n), 10 * run.batch_size)
    rule = Settling(least, radius_drift=0.08 / n + 0.005, last_stage_factor=6)
    ends = stage_ends(calls, [1] * (len(targets) - 1) + [3])
    schedule = LpSchedule(ball, targets, ends, rule, ball_horizon(run.space, part.start, part.scales))
    began = run.n_evals
    schedule = drive_schedule(run, key, schedule, part.scales, calls, extend=key == "centring")
    # Where the model fails here and there at random, no ball reaches the highest targets.
    stages, hits = [stage for stage in schedule.stages() if not stage.collapsed], schedule.ball.hits
    if not stages:
        return start
    last, hits = stages[-1], hits if len(hits) else start.hits
    settled = last.settled and len(stages) == len(targets)
    point = start.point if in_place else last.average.mean
    return Centering(point, last.average.factor, last.hit_probability, hits, settled, schedule.history(began))


def _gaussian(run: Run, part: Component, target: float, calls: float) -> Centering:
    from scipy.special import chdtri

    from centrum._methods.gaa.region import adapt_gaussian

    n = len(part.mean)
    gaussian = adapt_gaussian(run, part.central_hit, part.factor / math.sqrt(n), target, int(calls))
    # The ellipsoid that holds as much of the Gaussian as the region does.
    factor = gaussian.factor * math.sqrt(chdtri(n, 1 - target))
    hits = gaussian.samples if len(gaussian.samples) else part.hits
    return Centering(gaussian.mean, factor, gaussian.hit_probability, hits, gaussian.converged, {})


def _against_a_rival(run: Run, part: Component, found: Centering, inner: Floats, depth: float, p: float) -> Centering:
    """Look for a better place elsewhere. `depth` is that of `found`, in radii of the ball `inner`."""
    whole = _ball_of(part).inner_factor
    # Clearances share one measure, the shape of the whole region: a ball's own would flatter a needle through a pinch.
    clearance = measure_depth(run, "clearance", found.point, whole, p, _sounding_calls(run)) if depth >= 0 else -1.0
    rival, rival_clearance = _rival(run, part, found, whole, p)
    if rival_clearance >= 0:
        rival_depth = measure_depth(run, "rival", rival.point, rival.inner_factor, p, min(run.remaining, 216))
        is_clear = rival_depth >= _CORE
        deeper = math.log(rival_clearance / max(clearance, 1e-9))
        larger = rival.log_radius - np.linalg.slogdet(inner)[1] / len(inner)
        if depth < 0 or deeper > math.log(4) or (is_clear and deeper + 2 * larger > (-0.3 if depth < _CORE else 0.3)):
            notes = (_SHALLOW,) if not is_clear else (_MOVED,) if depth < _CORE or deeper > 1 else ()
            return replace(rival, hits=found.hits, history=found.history, warnings=notes)
    if depth < 0:
        return replace(found, point=part.start, hit_probability=math.nan, settled=False, warnings=(_START,))
    return found if depth >= _CORE or not run.remaining else replace(found, warnings=(_SHALLOW,))


def _rival(run: Run, part: Component, found: Centering, whole: Floats, p: float) -> tuple[Centering, float]:
    """A ball grown from the deepest point on rays through the region, and its clearance: -1 if there is none."""
    hits = part.hits if len(part.hits) >= 16 else found.hits
    point, clearance = deepest_midpoint(run, found.point, whole, p, hits, min(run.remaining * 0.5, 2000))
    if clearance < 0:
        return found, clearance
    start = Centering(point, whole * clearance, math.nan, hits, False, {})
    target = [max(_STRICT, np.nan_to_num(found.hit_probability).item())]
    moved = _adapt(run, "centring anew", part, start, p, target, run.remaining * 0.55, 0.7)
    later = measure_depth(run, "moved", moved.point, whole, p, min(run.remaining / 3, 216))
    if later >= 0.6 * clearance:
        return moved, later
    fixed = _adapt(run, "centring anew/in place", part, start, p, target, run.remaining * 0.6, 0.3, in_place=True)
    return fixed, clearance
