"""How low a hit probability must be for one Lp ball to cover another (thesis 3.4)."""

from __future__ import annotations

import math

import numpy as np

from centrum._analysis.shape import log_norms
from centrum._checks import is_number, positive_number, whole_number
from centrum._errors import InputError
from centrum._geometry.ball import log_unit_volume, sample_ball

_CHUNKS = 20
_POINTS_PER_CHUNK = 5000


def covering_hit_probability(n: int, region_p: float, proposal_p: float, share: float = 0.9) -> float:
    """Find how low the hit probability of an Lp ball must be for it to cover a region that is another Lp ball.

    The volume method "lp" measures only what its ball covers, so this helps to choose its `hit_probabilities`. The
    result comes from the ratio of the two volumes, so even 10⁻³⁶ is within reach.

    Parameters
    ----------
    n : int
        The number of parameters.
    region_p, proposal_p : float
        The norms of the region and of the ball, which have one centre. `math.inf` is a box.
    share : float, default 0.9
        The share of the region to cover.

    Returns
    -------
    float
        The share of that ball that lies in the region.

    Examples
    --------
    A sphere that covers 90% of a cube in ten dimensions:

    >>> import math
    >>> import centrum
    >>> round(centrum.analysis.covering_hit_probability(10, region_p=math.inf, proposal_p=2), 2)
    0.18
    """
    n = whole_number("n", n)
    region_p = positive_number("region_p", region_p, allow_infinite=True)
    proposal_p = positive_number("proposal_p", proposal_p, allow_infinite=True)
    if not (is_number(share) and 0 < share <= 1):
        raise InputError(f"share must be above 0 and at most 1, such as 0.9 for 90%, not {share!r}.")
    if n == 1 or region_p == proposal_p:
        return 1.0
    if share == 1:
        log_radius = max(0.0, 1 / proposal_p - 1 / region_p) * math.log(n)
    else:
        rng = np.random.default_rng(0)
        norms = [log_norms(sample_ball(rng, _POINTS_PER_CHUNK, n, region_p), proposal_p) for _ in range(_CHUNKS)]
        log_radius = float(np.quantile(norms, share))
    log_ratio = log_unit_volume(n, region_p) - log_unit_volume(n, proposal_p) - n * log_radius
    return math.exp(min(0.0, math.log(share) + log_ratio))
