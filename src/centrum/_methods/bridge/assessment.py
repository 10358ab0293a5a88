"""Whether the volume estimator's answer can be trusted, and what its error is once that is allowed for.

The constants were fitted on the bodies in benchmarks/bodies.py. docs/background/volume.md gives the reasoning.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from centrum._geometry.confidence import Z95
from centrum._methods.bridge.estimate import Estimate, pooled, rise
from centrum._stored import stored
from centrum._types import Floats

#: The noise counts this many times: runs stop at the first narrow interval, and the chains share one q.
NOISE_MARGIN = 1.1
#: Per chain: independent points in the slowest direction, and accepted draws.
_LEAST_VISITS = 5
_LEAST_JUMPS = 10
#: The last round may lie this many standard errors above those before it.
_MOST_RISE = 3.0
#: Since the middle of the run, ln volume may have risen by this many standard errors, or by this much.
_MOST_DRIFT = 4.0
_HARMLESS_DRIFT = 0.08
#: The rise that is assumed for a run too short to show it.
_UNKNOWN_DRIFT = 0.5
#: The least share of the region in which the draws' weights are light enough to count.
_LEAST_COVERAGE = 0.1


@stored("bridge.assessment", renamed={"doubts": "warnings"})
@dataclass(frozen=True)
class Assessment:
    log_volume: float
    error: float
    #: Independent points that each chain is worth, in a typical direction.
    visits: float
    warnings: tuple[str, ...]


def meets(error: float, rtol: float) -> bool:
    """Whether the 95% interval reaches no further than `rtol` from the estimate, relative to it."""
    return Z95 * error <= math.log1p(rtol)


def assess(counted: list[Estimate], visits: Floats, earlier: list[float], n: int) -> Assessment:
    """`visits` is per direction; `earlier` holds the ln volumes of the rounds in the middle of the run."""
    estimate = pooled(counted)
    noise = estimate.error
    last_rise = rise(pooled(counted[:-1]), counted[-1]) if len(counted) > 1 else 0.0
    drift = max(estimate.log_volume - float(np.mean(earlier)), 0) if earlier else _UNKNOWN_DRIFT
    # What no chain has reached yet makes the estimate low in a way that their spread cannot show. That bias falls
    # like the variance, grows with the dimension, and betrays itself by a rising estimate.
    bias = (n + 3) * noise * (3 * noise + 0.5 * drift)
    warnings = []
    if visits.min() < _LEAST_VISITS or estimate.jumps.mean() < _LEAST_JUMPS:
        warnings.append("The chains have not mixed over the region, so they may have missed some of it.")
    if earlier and (last_rise > _MOST_RISE or drift > max(_MOST_DRIFT * noise, _HARMLESS_DRIFT)):
        warnings.append("The estimate is still rising, so the volume may be larger than its interval says.")
    if estimate.coverage < _LEAST_COVERAGE:
        warnings.append("The weights are heavy: most of the region lies where the proposal seldom draws.")
    error = math.hypot(NOISE_MARGIN * noise, bias)
    return Assessment(estimate.log_volume, error, float(np.median(visits)), tuple(warnings))
