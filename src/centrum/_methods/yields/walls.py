"""The bounds and constraints, as a local optimiser needs them. Designs are in search coordinates."""

from __future__ import annotations

import numpy as np

from centrum._problem.space import Space
from centrum._types import Floats

#: Stands for the infinite slack of an open side.
_AMPLE = 1e3
#: A large change is at most this many times the value.
_WIDEST = 10.0


def large_changes(space: Space, design: Floats) -> Floats:
    """Per parameter: a factor of e where it is searched in logarithms, else half its range, else its own size."""
    span = np.ptp(space.box, axis=0)
    sizes = np.where(space.log[space.free], 1.0, np.where(np.isfinite(span), span / 2, np.abs(design)))
    # Bounds may be far wider than the design.
    sizes = np.where(space.log[space.free] | (design == 0), sizes, np.minimum(sizes, _WIDEST * np.abs(design)))
    return np.minimum(np.where(sizes > 0, sizes, 1.0), span / 2)


def slack(space: Space, design: Floats, center: Floats, reach: Floats) -> Floats:
    """Not negative where they all hold. `center` and `reach` set the scale."""
    natural, usual = space.to_natural(design), space.to_natural(center)
    slacks = [(design - space.box[0]) / reach, (space.box[1] - design) / reach]
    limited = [(space.rows @ natural, np.abs(space.rows) @ np.abs(usual), space.row_lower, space.row_upper)]
    for constraint in space.nonlinear:
        here, there = constraint.values(np.array([natural.clip(space.lower, space.upper), usual]))
        ends = np.nan_to_num(np.broadcast_arrays(constraint.lower, constraint.upper, there), posinf=0, neginf=0)
        limited.append((here, np.abs(ends).max(axis=0), constraint.lower, constraint.upper))
    for values, sizes, lower, upper in limited:
        sizes = np.where(sizes > 0, sizes, 1.0)
        slacks += [(values - lower) / sizes, (upper - values) / sizes]
    return np.nan_to_num(np.concatenate(slacks), nan=-1.0).clip(-_AMPLE, _AMPLE)


def allowed_towards(space: Space, center: Floats, step: Floats) -> Floats:
    """The longest of a few shares of the step that is allowed. An optimiser may end a hair beyond a constraint."""
    for share in (1, 1 - 1e-6, 0.999, 0.99, 0.9, 0.5, 0.25):
        natural = space.to_natural(center + share * step).clip(space.lower, space.upper)
        if space.allows(natural) and space.allows(space.to_natural(design := space.start_in_search(natural))):
            return design
    return center
