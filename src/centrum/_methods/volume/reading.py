"""What each volume method hands back, and the words that they share."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from centrum._geometry.ball import log_unit_volume
from centrum._methods.bridge.assessment import meets
from centrum._methods.lp.component import Component
from centrum._run.runner import Run
from centrum._types import Floats


@dataclass(frozen=True)
class Reading:
    """In search coordinates."""

    log_volume: float
    error: float
    samples: Floats
    converged: bool
    message: str
    warnings: list[str] = field(default_factory=list)
    history: dict[str, Floats] = field(default_factory=dict)


def precision_verdict(run: Run, error: float, rtol: float) -> tuple[bool, str]:
    """Whether the precision asked for was reached, and a sentence that says so or what it would take."""
    reached = (
        f"±{100 * math.expm1(min(1.96 * error, 10)):.2g}%"
        if error < 0.3
        else f"a factor of {math.exp(min(1.96 * error, 50)):.2g}"
    )
    if not rtol:
        return True, f"Spent the budget, and reached {reached}."
    if meets(error, rtol):
        return True, f"Reached {reached}."
    needed = float(f"{1.2 * run.n_evals * (1.96 * error / math.log1p(rtol)) ** 2:.1g}")
    return False, f"The budget ended at {reached}, short of ±{100 * rtol:g}%. Raise it, to about {needed:,.0f} calls."


def guess(part: Component) -> Reading:
    """For a budget that ended before any measurement: the size of the ball so far, with no claim to precision."""
    ball = np.linalg.slogdet(part.factor)[1] + log_unit_volume(len(part.mean), 2)
    message = "The budget ended before the volume could be measured; the figure is a guess. Raise the budget."
    log_volume = part.log_volume if math.isfinite(part.log_volume) else float(ball)
    return Reading(log_volume, math.inf, part.hits, False, message, [message], part.history)
