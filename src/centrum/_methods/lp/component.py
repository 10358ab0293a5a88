"""A ball with the place, size and shape of the region around a feasible point."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from centrum._methods.boundary.scales import ball_horizon, describe_direction, find_scales, longest_axis, unbounded
from centrum._methods.lp.ball import Ball, Constants
from centrum._methods.lp.schedule import LpSchedule, Settling
from centrum._run.runner import Run
from centrum._types import Floats

#: A ball that has grown to this many times the first scale, where there is no bound, may be growing for ever.
_SUSPICIOUS_GROWTH = 100


@dataclass(frozen=True)
class Component:
    """What Lp-Adaptation saw from one start, in search coordinates."""

    #: A point that has passed, and the region's half-widths there.
    start: Floats
    scales: Floats
    mean: Floats
    factor: Floats
    #: Feasible points from the later half of the run; at least `start`.
    hits: Floats
    hit_probability: float
    log_volume: float
    settled: bool
    history: dict[str, Floats]

    @property
    def central_hit(self) -> Floats:
        return self.hits[self.distances(self.hits).argmin()]

    def distances(self, points: Floats) -> Floats:
        """From the mean, in radii of the ball."""
        return np.linalg.norm(np.linalg.solve(self.factor, (points - self.mean).T), axis=0)


def drive_schedule(run: Run, key: str, schedule: LpSchedule, scales: Floats, calls: float, extend: bool) -> LpSchedule:
    schedule = run.drive(key, schedule, calls, extend=extend)
    if schedule.escaped:
        raise unbounded(run.space, longest_axis(schedule.ball.factor, scales), scales)
    return schedule


def fit_component(run: Run, key: str, start: Floats, calls: float, target: float, p: float = 2.0) -> Component:
    """Spends at most `calls`, or what the scale search needs if that is more."""
    before = run.n_evals
    n = len(start)
    start, scales = find_scales(run, key, start)
    # Several times the thesis's learning rates: the ball gets there far sooner, and its jitter averages out.
    beta = 1.5 / ((n + 1.3) ** 2 + 4 + target * run.batch_size)
    constants = Constants(p=p, batch_size=run.batch_size, beta=beta, c_m=0.4, alpha_c=min(16, 8 + 2 * n))
    key = f"rounding/{key}"  # the stage's key in checkpoints, which cannot change
    ball = Ball(start, np.diag(scales), constants, run.rng(key))
    horizon = ball_horizon(run.space, start, scales)
    rule = Settling(least_points=200 + 40 * n * n, radius_drift=0.2 / n, hit_drift=0.5)
    schedule = LpSchedule(ball, [target], [math.inf], rule, horizon)
    began = run.n_evals
    schedule = drive_schedule(run, key, schedule, scales, max(0, calls - (began - before)), False)
    hits = schedule.ball.hits
    stages = schedule.stages()
    hits = hits[len(hits) // 2 :] if len(hits) else start[None]
    if not stages:
        return Component(start, scales, start, np.diag(scales), hits, math.nan, -math.inf, False, {})
    last = stages[-1]
    # An average would lag behind a ball that is still on its way.
    shape = last.average if last.settled else schedule.ball
    figures = last.hit_probability, last.average.log_volume, last.settled
    return Component(start, scales, shape.mean, shape.factor, hits, *figures, schedule.history(began))


def growth_warnings(run: Run, component: Component, factor: Floats) -> list[str]:
    """For a run that did not settle: whether it was heading for an open end."""
    stretch = np.abs(factor).max(axis=1) / component.scales
    if not (np.isinf(run.space.box).any(axis=0) & (stretch > _SUSPICIOUS_GROWTH)).any():
        return []
    direction = describe_direction(run.space, longest_axis(factor, component.scales), component.scales)
    return [
        f"The region appears unbounded, or very long, in the direction {direction}: it was still growing there. "
        "Give bounds, or raise the budget."
    ]


def join_histories(first: dict[str, Floats], second: dict[str, Floats]) -> dict[str, Floats]:
    return first | {key: np.concatenate([first[key], rows]) if key in first else rows for key, rows in second.items()}
