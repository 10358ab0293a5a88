"""What each volume method hands back, and the words that they share."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from centrum._geometry.ball import log_unit_volume
from centrum._geometry.confidence import Z95, log_error_for
from centrum._methods.bridge.assessment import meets
from centrum._methods.lp.component import Component
from centrum._run.runner import Run
from centrum._types import Floats

#: From this standard error of ln volume, the interval is too lopsided for a ± sign.
_LOPSIDED = 0.3
#: The budget that a result advises is this much above the forecast.
_ADVICE_MARGIN = 1.2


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
    #: About how many calls would make it converge, where that can be said.
    calls_needed: int | None = None


def precision_verdict(run: Run, error: float, rtol: float) -> tuple[bool, str]:
    """Whether the precision asked for was reached, and a sentence that says so."""
    half_width = min(Z95 * error, 50)
    reached = (
        f"±{100 * math.expm1(half_width):.2g}%" if error < _LOPSIDED else f"a factor of {math.exp(half_width):.2g}"
    )
    if not rtol:
        return True, f"Spent the budget, and reached {reached}."
    if meets(error, rtol):
        return True, f"Reached {reached}."
    return False, f"The budget ended at {reached}, short of ±{100 * rtol:g}%. Raise it."


def calls_for_precision(run: Run, error: float, rtol: float) -> int | None:
    """To one digit, the calls at which the interval would meet `rtol`. None if it does already, or nothing tells."""
    if not rtol or meets(error, rtol) or not math.isfinite(error):
        return None
    return int(float(f"{_ADVICE_MARGIN * run.n_evals * (error / log_error_for(rtol)) ** 2:.1g}"))


def guess(component: Component) -> Reading:
    """For a budget that ended before any measurement: the size of the ball so far, with no claim to precision."""
    ball = np.linalg.slogdet(component.factor)[1] + log_unit_volume(len(component.mean), 2)
    message = "The budget ended before the volume could be measured; the figure is a guess. Raise the budget."
    log_volume = component.log_volume if math.isfinite(component.log_volume) else float(ball)
    return Reading(log_volume, math.inf, component.hits, False, message, [message], component.history)
