"""From standard errors to 95% intervals."""

from __future__ import annotations

import math

#: A 95% interval reaches this many standard errors to either side: the 97.5% quantile of the normal distribution.
Z95 = 1.96


def log_error_for(rtol: float) -> float:
    """The standard error of ln x at which the 95% interval of x reaches `rtol` from the estimate, relative to it."""
    return math.log1p(rtol) / Z95
