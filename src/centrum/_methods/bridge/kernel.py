"""The compiled steps of the volume estimator: chains that are uniform on the region, and draws from a mixture q.

A batch holds one local move per chain, followed by draws from q, which are dealt to the chains in turn. A draw counts
towards its chain's importance sum, and is offered to it as a jump. So chains are independent of each other, given q.
"""

from __future__ import annotations

import math

import numpy as np

from centrum._geometry.mixture import draw, log_density, pick
from centrum._geometry.random import normal, uniform
from centrum._geometry.warp import unwarp, warp
from centrum._jit import inlined, kernel
from centrum._types import Bits, Bools, Floats

#: ln q is tallied in this many levels of this width, centred on a reference.
LEVELS = 160
LEVEL_WIDTH = 0.5
# Columns of `chains`, followed by each frame's ln of weight × density at the chain's position.
LOG_Q, LOG_STRETCH, FRAME, AXIS, DRAWS, JUMPS, TERMS = range(7)
# Planes of `tallies`: visits of the chain, and the sum of 1/q over its draws that passed.
VISITS, MASS = range(2)
#: The share of local moves that should stay inside the region, near the best rate for moves along one axis.
_ACCEPTANCE = 0.4
#: The standard deviation of ln of a move's length. Many lengths serve both a wide middle and narrow arms.
_LENGTH_SPREAD = 0.7
#: ln of the most by which a scout prefers one place to another.
_MOST_LOG_BIAS = 6.0


@inlined
def _log_bias(log_q: float, reference: float) -> float:
    """ln of the density that scouts follow: 1/q where q is below its median, up to a limit."""
    return min(max(reference - log_q, 0.0), _MOST_LOG_BIAS)


@inlined
def _level(log_q: float, reference: float) -> int:
    return int(min(max((log_q - reference) / LEVEL_WIDTH + LEVELS / 2, 0.0), LEVELS - 1.0))


@kernel
def propose(
    stream: Bits,
    weights: Floats,
    maps: Floats,
    tables: Floats,
    ends: Floats,
    shears: Floats,
    plain: int,
    positions: Floats,
    chains: Floats,
    steps: Floats,
    valid: Bools,
) -> Floats:
    """A point for each entry of `valid`, which is cleared where the warp has no point and a stand-in must miss."""
    size = len(valid)
    count, n = positions.shape
    points = np.empty((size, n))
    shares = np.ones(len(maps))
    z = np.empty(n)
    for j in range(min(size, count)):
        for c in range(len(maps)):
            shares[c] = math.exp(chains[j, TERMS + c] - chains[j, LOG_Q])
        c = pick(stream, shares)
        axis = int(uniform(stream) * n)
        chains[j, FRAME] = c
        chains[j, AXIS] = axis
        length = math.copysign(steps[c, axis] * math.exp(_LENGTH_SPREAD * normal(stream)), uniform(stream) - 0.5)
        if c >= plain and warp(ends, shears, positions[j], z) > -math.inf:
            for i in range(n):
                points[j, i] = z[i] + length * maps[c, axis, i]
            valid[j] = unwarp(ends, shears, points[j])
        else:
            for i in range(n):
                points[j, i] = positions[j, i] + length * maps[c, axis, i]
    for k in range(count, size):
        c = pick(stream, weights)
        draw(stream, maps, tables, c, z, points[k])
        if c >= plain:
            valid[k] = unwarp(ends, shears, points[k])
    for k in range(size):
        if not valid[k]:
            for i in range(n):
                points[k, i] = positions[k % count, i]
    return points


@kernel
def settle(
    stream: Bits,
    maps: Floats,
    tables: Floats,
    ends: Floats,
    shears: Floats,
    plain: int,
    positions: Floats,
    chains: Floats,
    steps: Floats,
    tallies: Floats,
    points: Floats,
    passed: Bools,
    valid: Bools,
    scouts: int,
    reference: float,
    tuning: float,
    counting: bool,
) -> None:
    """Accept or reject every point of a batch by the Metropolis-Hastings rule. All but the scouts are uniform."""
    count, n = positions.shape
    scratch = np.empty((3, n))
    terms = np.empty(len(maps))
    for k in range(len(points)):
        is_local = k < count
        j = k % count
        c = int(chains[j, FRAME])
        accepted = False
        room = 1.0 * (passed[k] and valid[k])
        if room:
            log_q, log_stretch = log_density(maps, tables, ends, shears, plain, points[k], scratch, terms)
            log_odds = chains[j, LOG_Q] - log_q
            if is_local:
                # The frame was picked by its share of q here, and would be picked by its share there.
                log_odds += terms[c] - chains[j, TERMS + c]
                if c >= plain:
                    log_odds += chains[j, LOG_STRETCH] - log_stretch
                    room = math.exp(min(chains[j, LOG_STRETCH] - log_stretch, 0.0))
            else:
                tallies[MASS, j, _level(log_q, reference)] += math.exp(min(reference - log_q, 200.0))
            if j < scouts:
                log_odds += _log_bias(log_q, reference) - _log_bias(chains[j, LOG_Q], reference)
            accepted = log_odds > -1e-9 or uniform(stream) < math.exp(log_odds)
            if accepted:
                chains[j, LOG_Q] = log_q
                chains[j, LOG_STRETCH] = log_stretch
                for i in range(n):
                    positions[j, i] = points[k, i]
                for i in range(len(maps)):
                    chains[j, TERMS + i] = terms[i]
        if is_local:
            axis = int(chains[j, AXIS])
            steps[c, axis] = min(steps[c, axis] * (1 + tuning * (room - _ACCEPTANCE)), 100.0)
        else:
            chains[j, DRAWS] += 1
            chains[j, JUMPS] += accepted
        if counting and j >= scouts:
            tallies[VISITS, j, _level(chains[j, LOG_Q], reference)] += 1
