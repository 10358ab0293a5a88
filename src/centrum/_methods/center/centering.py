"""From the components of a region to one centre that lies well inside."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from centrum._methods.boundary.scales import ball_horizon
from centrum._methods.center.depth import deepest_midpoint, measure_depth
from centrum._methods.gaa.gaussian import HIT_PROBABILITY
from centrum._methods.lp.ball import Ball, Constants
from centrum._methods.lp.component import Component, drive_schedule, growth_warnings, join_histories
from centrum._methods.lp.schedule import LpSchedule, Settling, stage_ends
from centrum._run.runner import Run
from centrum._types import Floats

#: The default schedule of hit probabilities, and a short one for comparing components.
_RISING = (0.35, 0.55, 0.75, 0.9)
_COMPARING = (0.6, 0.85)
#: A ball that may miss one time in ten can straddle a crack or swallow a hole. At this target it keeps clear of them.
_STRICT = 0.98
#: A centre is well inside if nothing fails within this share of its ball's radius.
_CORE = 0.45
#: Depths are measured roughly, so only one below this share of another counts as smaller.
_DEPTH_KEPT = 0.6
#: The most calls for measuring one depth. A first look gets a third.
_DEPTH_CALLS = 216
#: Of the calls left, the share kept back for moving the centre: if the region's mean is well inside, and if it is not.
_RESERVE = 0.2
_RESERVE_IF_HOLLOW = 0.7
#: Components are compared if their ln volume is this close to the largest. So many at most get this share of the calls.
_COMPARABLE = 3
_MOST_COMPARED = 5
_COMPARING_SHARE = 0.3
#: The ball's rates while centring. Algorithm 8 of the thesis has 1/(e·n) and 3.
_C_M = 0.12
_ALPHA_C = 1.5
#: A second centre wins if it is this many times as deep. Else its merit must exceed this, in ln.
_FAR_DEEPER = 4
_CLEARLY_BETTER = 0.3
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


def center_among(
    run: Run, components: list[Component], method: str, p: float, targets: Sequence[float] | None
) -> Centering:
    """Centre in the roomiest of the components, with the rest of the budget."""
    component, start = _roomiest(run, components, p)
    n = len(component.mean)
    whole = _ball_of(component).inner_factor
    # The mean of a region can be the hole of a ring, or the point where petals meet. Then much is kept for mending.
    depth = measure_depth(run, "region", component.mean, whole, p, min(run.remaining / 15, _DEPTH_CALLS / 3))
    is_hollow = depth < _DEPTH_KEPT * _CORE
    calls = run.remaining - min(run.remaining * (_RESERVE_IF_HOLLOW if is_hollow else _RESERVE), 6000 + 100 * n * n)
    if method == "gaa":
        found = _gaussian(run, component, targets[0] if targets else HIT_PROBABILITY, calls)
    else:
        # A ball that has been compared with others has come some of the way.
        rising = _RISING[2:] if start.history else _RISING
        found = _adapt(run, "centring", component, start, p, targets or rising, calls, 1.0)
    found = replace(found, history=join_histories(component.history, found.history))
    inner = found.factor if method == "gaa" else found.inner_factor
    depth = measure_depth(run, "mean", found.point, inner, p, _depth_calls(run))
    if is_hollow or depth < _CORE:
        found = _against_a_rival(run, component, found, inner, depth, p)
    if found.settled:
        return found
    return replace(found, warnings=(*found.warnings, *growth_warnings(run, component, found.factor)))


def _ball_of(component: Component) -> Centering:
    return Centering(component.mean, component.factor, component.hit_probability, component.hits, False, {})


def _depth_calls(run: Run) -> float:
    return min(run.remaining / 8, _DEPTH_CALLS)


def _roomiest(run: Run, components: list[Component], p: float) -> tuple[Component, Centering]:
    """The component with the largest ball that passes nearly everywhere. The largest volume may be a thin sheet."""
    largest = max(component.log_volume for component in components)
    rivals = [component for component in components if component.log_volume >= largest - _COMPARABLE]
    rivals = sorted(rivals, key=lambda component: -component.log_volume)[:_MOST_COMPARED]
    if len(rivals) == 1:
        return rivals[0], _ball_of(rivals[0])
    calls = run.remaining * _COMPARING_SHARE / len(rivals)
    balls = [
        _adapt(run, f"comparing parts/{i}", component, _ball_of(component), p, _COMPARING, calls, 0.3)
        for i, component in enumerate(rivals)
    ]
    # A ball that has not come down to its target yet is larger than it should be.
    sizes = [ball.log_radius + 2 * math.log(max(ball.hit_probability, 1e-9)) / len(ball.point) for ball in balls]
    best = int(np.argmax(np.nan_to_num(sizes, nan=-math.inf)))
    return rivals[best], balls[best]


def _adapt(
    run: Run,
    key: str,
    component: Component,
    start: Centering,
    p: float,
    targets: Sequence[float],
    calls: float,
    effort: float,
    in_place: bool = False,
) -> Centering:
    """Run the ball through `targets`. `effort` scales the least length of a stage; `in_place` holds the mean still."""
    n = len(start.point)
    constants = Constants(
        p, batch_size=run.batch_size, adapt_mean=not in_place, contrast=True, c_m=_C_M, alpha_c=_ALPHA_C
    )
    ball = Ball(start.point, start.factor, constants, run.rng(key))
    least = max(effort * (300 + 15 * n * n), 10 * run.batch_size)
    rule = Settling(least, radius_drift=0.08 / n + 0.005, last_stage_factor=6)
    # The last stage gives the answer, so it gets three times the calls of any other.
    ends = stage_ends(calls, [1] * (len(targets) - 1) + [3])
    schedule = LpSchedule(ball, targets, ends, rule, ball_horizon(run.space, component.start, component.scales))
    began = run.n_evals
    schedule = drive_schedule(run, key, schedule, component.scales, calls, extend=key == "centring")
    # Where the model fails here and there at random, no ball reaches the highest targets.
    stages = [stage for stage in schedule.stages() if not stage.collapsed]
    if not stages:
        return start
    last = stages[-1]
    hits = schedule.ball.hits if len(schedule.ball.hits) else start.hits
    settled = last.settled and len(stages) == len(targets)
    point = start.point if in_place else last.average.mean
    return Centering(point, last.average.factor, last.hit_probability, hits, settled, schedule.history(began))


def _gaussian(run: Run, component: Component, target: float, calls: float) -> Centering:
    from scipy.special import chdtri

    from centrum._methods.gaa.region import adapt_gaussian

    n = len(component.mean)
    gaussian = adapt_gaussian(run, component.central_hit, component.factor / math.sqrt(n), target, int(calls))
    # The ellipsoid that holds as much of the Gaussian as the region does.
    factor = gaussian.factor * math.sqrt(chdtri(n, 1 - target))
    hits = gaussian.samples if len(gaussian.samples) else component.hits
    return Centering(gaussian.mean, factor, gaussian.hit_probability, hits, gaussian.converged, {})


def _against_a_rival(
    run: Run, component: Component, found: Centering, inner: Floats, depth: float, p: float
) -> Centering:
    """Look for a better place elsewhere. `depth` is that of `found`, in radii of the ball `inner`."""
    whole = _ball_of(component).inner_factor
    # Clearances share one measure, the shape of the whole region: a ball's own would flatter a needle through a pinch.
    clearance = measure_depth(run, "clearance", found.point, whole, p, _depth_calls(run)) if depth >= 0 else -1.0
    rival, rival_clearance = _rival(run, component, found, whole, p)
    if rival_clearance >= 0:
        rival_depth = measure_depth(run, "rival", rival.point, rival.inner_factor, p, min(run.remaining, _DEPTH_CALLS))
        is_clear = rival_depth >= _CORE
        deeper = math.log(rival_clearance / max(clearance, 1e-9))
        larger = rival.log_radius - np.linalg.slogdet(inner)[1] / len(inner)
        is_better = deeper + 2 * larger > (-_CLEARLY_BETTER if depth < _CORE else _CLEARLY_BETTER)
        if depth < 0 or deeper > math.log(_FAR_DEEPER) or (is_clear and is_better):
            notes = (_SHALLOW,) if not is_clear else (_MOVED,) if depth < _CORE or deeper > 1 else ()
            return replace(rival, hits=found.hits, history=found.history, warnings=notes)
    if depth < 0:
        return replace(found, point=component.start, hit_probability=math.nan, settled=False, warnings=(_START,))
    return found if depth >= _CORE or not run.remaining else replace(found, warnings=(_SHALLOW,))


def _rival(run: Run, component: Component, found: Centering, whole: Floats, p: float) -> tuple[Centering, float]:
    """A ball grown from the deepest point on rays through the region, and its clearance: -1 if there is none."""
    hits = component.hits if len(component.hits) >= 16 else found.hits
    point, clearance = deepest_midpoint(run, found.point, whole, p, hits, min(run.remaining * 0.5, 2000))
    if clearance < 0:
        return found, clearance
    start = Centering(point, whole * clearance, math.nan, hits, False, {})
    target = [max(_STRICT, np.nan_to_num(found.hit_probability).item())]
    moved = _adapt(run, "centring anew", component, start, p, target, run.remaining * 0.55, 0.7)
    later = measure_depth(run, "moved", moved.point, whole, p, min(run.remaining / 3, _DEPTH_CALLS))
    if later >= _DEPTH_KEPT * clearance:
        return moved, later
    # The ball has slid back towards the hole or the pinch.
    fixed = _adapt(run, "centring anew/in place", component, start, p, target, run.remaining * 0.6, 0.3, in_place=True)
    return fixed, clearance
