"""The papers' volume estimates, which see only what their ball or Gaussian covers."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from centrum._geometry.confidence import log_error_for
from centrum._methods.boundary.scales import ball_horizon
from centrum._methods.lp.ball import Ball, Constants
from centrum._methods.lp.component import drive_schedule, fit_component, growth_warnings, join_histories
from centrum._methods.lp.schedule import LpSchedule, Settling, Stage, stage_ends
from centrum._methods.start.starts import feasible_starts
from centrum._methods.volume.reading import Reading, calls_for_precision, guess, precision_verdict
from centrum._run.runner import Run

#: The schedule of hit probabilities in the toolbox of the thesis.
_FALLING = (0.35, 0.15, 0.06, 0.03, 0.01)
#: They give a stage's volume to 5%.
_LEAST_HITS_PER_STAGE = 400
#: The most calls for fitting the first ball, as a share of the budget.
_FITTING_SHARE = 0.25
#: Stages are averaged if they differ by no more than this many standard errors.
_AGREEING = 1.5
_LOWER_ESTIMATE = (
    "This is a lower estimate: it counts only what lies inside the ball, and its interval does not allow "
    "for the rest. The method 'auto' measures all of it."
)


def measure_by_ball(run: Run, rtol: float, p: float, targets: Sequence[float] | None) -> Reading:
    """Thesis equation 3.3 on the given schedule, or else on the variable one (Algorithm 11)."""
    n = run.space.dimension
    component = fit_component(
        run, "0", feasible_starts(run)[0], _FITTING_SHARE * run.remaining, (targets or _FALLING)[0], p
    )
    schedule_targets = targets or _affordable(run.remaining)
    rule = _settling(n, rtol, None if targets else rtol / 2) if rtol else None
    ball = Ball(component.mean, component.factor, Constants(p=p, batch_size=run.batch_size), run.rng("measuring"))
    ends = stage_ends(run.remaining, _shares(schedule_targets))
    schedule = LpSchedule(
        ball, schedule_targets, ends, rule, ball_horizon(run.space, component.start, component.scales)
    )
    began = run.n_evals
    schedule = drive_schedule(run, "measuring", schedule, component.scales, run.remaining, extend=True)
    stages = [stage for stage in schedule.stages() if stage.average.hits]
    if not stages:
        return guess(component)
    log_volume, error, agreeing = _pooled(stages)
    converged, message = precision_verdict(run, error, rtol)
    warnings = [_LOWER_ESTIMATE]
    if not targets and not (agreeing > 1 or (len(stages) == 1 and component.settled)):
        converged = False
        message = (
            "The estimate was still rising as the hit probability fell. Use the method 'auto', or a larger budget."
        )
    if not component.settled:
        warnings += growth_warnings(run, component, schedule.ball.factor)
    history = join_histories(component.history, schedule.history(began)) | {
        "stage_target": np.array([stage.target for stage in stages]),
        "stage_log_volume": np.array([stage.average.log_volume for stage in stages]),
    }
    hits = schedule.ball.hits
    needed = calls_for_precision(run, error, rtol)
    return Reading(log_volume, error, hits[len(hits) // 2 :], converged, message, warnings, history, needed)


def _settling(n: int, rtol: float, volume_change: float | None) -> Settling:
    """The volume is r to the power n, so r must be n times steadier than it."""
    drifts = {"radius_drift": 0.1 / n, "hit_drift": 0.2, "ellipsoid_drift": 0.02 * n, "box_drift": 0.02 * n}
    return Settling(50 * n * n, least_hits=log_error_for(rtol) ** -2, volume_change=volume_change, **drifts)


def _shares(targets: Sequence[float]) -> list[float]:
    """Of the calls. A low hit probability needs more of them for as many hits."""
    return [target**-0.75 for target in targets]


def _affordable(calls: int) -> Sequence[float]:
    """As much of the falling schedule as leaves its last stage hits enough to count."""
    for depth in range(len(_FALLING), 1, -1):
        shares = _shares(_FALLING[:depth])
        if calls * shares[-1] / sum(shares) * _FALLING[depth - 1] >= _LEAST_HITS_PER_STAGE * (depth - 1):
            return _FALLING[:depth]
    return _FALLING[:1]


def _pooled(stages: list[Stage]) -> tuple[float, float, int]:
    """The last stage, averaged with those before it that see no less. Returns also how many were used."""
    log_volume = stages[-1].average.log_volume
    variance = stages[-1].log_volume_error ** 2
    used = 1
    for stage in reversed(stages[:-1]):
        gap = stage.average.log_volume - log_volume
        total = variance + stage.log_volume_error**2
        if abs(gap) > _AGREEING * math.sqrt(total):
            break
        log_volume += gap * variance / total
        variance *= stage.log_volume_error**2 / total
        used += 1
    return log_volume, math.sqrt(variance), used


def measure_by_gaussian(run: Run, rtol: float, target: float) -> Reading:
    """The χ² ellipsoid of Müller and Sbalzarini (2011), equation 2."""
    from centrum._methods.gaa.region import adapt_gaussian

    component = fit_component(run, "0", feasible_starts(run)[0], _FITTING_SHARE * run.remaining, _FALLING[0])
    factor = component.factor / math.sqrt(len(component.mean))
    error = log_error_for(rtol) if rtol else None
    gaussian = adapt_gaussian(run, component.central_hit, factor, target, run.remaining, spend=not rtol, error=error)
    if not math.isfinite(gaussian.log_volume):
        return guess(component)
    message = "The Gaussian has settled." if gaussian.converged else "The Gaussian has not settled. Raise the budget."
    warning = (
        "This is the volume of an ellipsoid fitted to the region. It can be far off for other shapes, and its interval "
        "does not allow for that. The method 'auto' measures the region itself."
    )
    return Reading(
        gaussian.log_volume, gaussian.log_volume_error, gaussian.samples, gaussian.converged, message, [warning]
    )
