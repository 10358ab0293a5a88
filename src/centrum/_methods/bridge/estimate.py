"""From the tallies of chains and draws to a volume and its error. docs/background/volume.md gives the reasoning."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from centrum._methods.bridge.kernel import LEVEL_WIDTH, LEVELS, MASS, VISITS
from centrum._stored import State, stored
from centrum._types import Floats

_LEVEL_MIDDLES = (np.arange(LEVELS) - LEVELS / 2 + 0.5) * LEVEL_WIDTH
#: g depends on the volume, which is therefore found by iteration (Meng and Wong 1996).
_MOST_ITERATIONS = 30
_TOLERANCE = 1e-4


@stored("bridge.estimate")
@dataclass
class Estimate(State):
    log_volume: float
    #: Each chain's contribution to the error of `log_volume`. They are independent, and sum to 0.
    influence: Floats
    #: Per chain, the draws that it accepted.
    jumps: Floats
    #: The share of the region that the draws measure. The chains alone vouch for the rest.
    coverage: float
    calls: int

    @property
    def error(self) -> float:
        """One standard error, widened so that the normal 95% interval matches Student's."""
        freedom = len(self.influence) - 1
        # The series of the ratio of the two 97.5% quantiles (Cornish and Fisher).
        widening = 1 + 1.21 / freedom + 1.44 / freedom**2
        return widening * math.sqrt(np.sum(self.influence**2) * (freedom + 1) / freedom)


def bridge(
    tallies: Floats, draws: Floats, jumps: Floats, reference: float, weight_limit: float, calls: int
) -> Estimate | None:
    """V = E_q[pass·g/q] / E_uniform[g], for a function g of the level of q. None while either side is empty.

    g is near 1 where the importance weight 1/(q·V) is below `weight_limit`, and falls off as its inverse beyond.
    """
    visits = tallies[VISITS]
    mass = tallies[MASS]
    if not (visits.any() and mass.any()):
        return None
    level_visits = visits.sum(axis=0) / visits.sum()
    level_mass = mass.sum(axis=0) / draws.sum()
    log_volume = 0.0
    for _ in range(_MOST_ITERATIONS):
        g = 1 / (1 + np.exp(np.minimum(-_LEVEL_MIDDLES - log_volume, 300)) / weight_limit)
        previous = log_volume
        log_volume = math.log(level_mass @ g / (level_visits @ g))
        if abs(log_volume - previous) < _TOLERANCE:
            break
    measured = mass @ g
    covered = visits @ g
    influence = measured / measured.sum() - draws / draws.sum()
    influence -= covered / covered.sum() - visits.sum(axis=1) / visits.sum()
    return Estimate(log_volume - reference, influence, jumps.copy(), float(level_visits @ g), calls)


def pooled(estimates: list[Estimate]) -> Estimate:
    """Weighted by jumps, which measure a round's precision and, unlike its own error, say little about its value."""
    weights = np.array([estimate.jumps.sum() + 1 for estimate in estimates])
    weights /= weights.sum()
    return Estimate(
        float(weights @ [estimate.log_volume for estimate in estimates]),
        weights @ np.array([estimate.influence for estimate in estimates]),
        np.sum([estimate.jumps for estimate in estimates], axis=0),
        float(weights @ [estimate.coverage for estimate in estimates]),
        sum(estimate.calls for estimate in estimates),
    )


def rise(earlier: Estimate, later: Estimate) -> float:
    """How far the later estimate lies above the earlier one, in standard errors of their difference."""
    error = math.sqrt(np.sum((later.influence - earlier.influence) ** 2))
    return (later.log_volume - earlier.log_volume) / max(error, 1e-12)
