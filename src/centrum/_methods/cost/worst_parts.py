"""The parts of a design at which the fit predicts the least margins: within the tolerances, or within a distance."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from centrum._types import Floats, Ints

#: Random parts that show which margins matter, and where to start looking for their least values.
_SCAN = 384
#: Of a curve's points, this many are followed for each side of its spec.
_MARGINS_PER_SIDE = 4
#: Starts for each margin: where its slope points, and the worst scanned parts. A margin may have several valleys.
_SCANNED_STARTS = 3
#: A margin more than this many times its drop is in no danger, and is not searched further.
SAFE_RATIO = 3.0
#: The lengths, in radii, that each step down the slope tries. The first reaches the boundary.
_STEP_LENGTHS = np.array([1e6, 2.0, 0.7, 0.25, 0.08, 0.02])
_MOST_STEPS = 12
#: For slopes, in units of a place.
_DIFFERENCE = 1e-3
#: Two places closer than this share of the radius in every coordinate are the same valley.
_SAME_PLACE = 0.15


class Cuts(NamedTuple):
    """Each row names a margin, and the place of a part at which it is to hold."""

    margins: Ints
    places: Floats

    def joined(self, older: Cuts) -> Cuts:
        margins, places = np.concatenate([self.margins, older.margins]), np.concatenate([self.places, older.places])
        return Cuts(margins, places).distinct()

    def distinct(self) -> Cuts:
        """Without the rows that repeat an earlier one."""
        margins, places = self
        apart = np.abs(places[:, None] - places).max(axis=2) > _SAME_PLACE * np.abs(places).max(axis=1)
        return self.rows(np.flatnonzero(~np.tril(~apart & (margins[:, None] == margins), -1).any(axis=1)))

    def rows(self, kept: Ints) -> Cuts:
        return Cuts(self.margins[kept], self.places[kept])


def find_worst_parts(
    margins_at: Callable[[Floats], Floats], sides: Ints, radii: Floats | None, dimension: int, rng: np.random.Generator
) -> tuple[Cuts, Floats]:
    """The cuts that matter, and for every margin how far it drops from the nominal part to its worst one.

    `sides` has each margin's side of a spec. A place lies within that side's radius, or without `radii` in the cube
    from -1 to 1. Nothing assumes that the worst place is on the boundary.
    """
    reach = np.ones(len(sides)) if radii is None else radii[sides]
    steps = 0.5 * np.eye(dimension)
    around = margins_at(np.concatenate([np.zeros((1, dimension)), steps, -steps]))
    nominal, slopes = around[0], (around[1 : dimension + 1] - around[dimension + 1 :]).T
    scan = _scan(dimension, radii is None, rng)
    typical = float(np.median(reach))
    scanned = (nominal - margins_at(scan * typical)) * (reach / typical)
    linear = np.abs(slopes).sum(axis=1) if radii is None else np.linalg.norm(slopes, axis=1) * reach
    drops = np.maximum(scanned.max(axis=0), 0)
    if radii is not None:
        # Bounded tolerances do not reach as far as their slopes at the nominal part say.
        aimed = _inside(-slopes / _sizes(slopes) * 1e6, reach, False)
        some = np.argsort(nominal / np.maximum(linear, 1e-300), kind="stable")[:_SCAN]
        linear[some] = nominal[some] - margins_at(aimed[some])[np.arange(len(some)), some]
    ratios = nominal / np.maximum(np.maximum(drops, linear), np.finfo(float).eps * np.abs(nominal) + 1e-300)

    followed = np.concatenate([_tightest(ratios, np.flatnonzero(sides == side)) for side in np.unique(sides)])
    downhill = _inside(-slopes[followed] / _sizes(slopes[followed]) * 1e6, reach[followed], radii is None)
    near = followed[ratios[followed] < SAFE_RATIO]
    worst = np.argsort(-scanned[:, near], axis=0, kind="stable")[:_SCANNED_STARTS]
    others = np.tile(near, len(worst))
    margins = np.concatenate([followed, others])
    places = np.concatenate([downhill, scan[worst.ravel()] * reach[others, None]])
    least = margins_at(places)[np.arange(len(places)), margins]
    moving = np.isin(margins, near)
    for _ in range(_MOST_STEPS):
        if not moving.any():
            break
        rows = np.flatnonzero(moving)
        moved, lower = _step_down(margins_at, Cuts(margins[rows], places[rows]), reach[margins[rows]], radii is None)
        gain = least[rows] - lower
        places[rows[gain > 0]], least[rows[gain > 0]] = moved[gain > 0], lower[gain > 0]
        moving[rows] = gain > 1e-4 * (nominal[margins[rows]] - lower)
    drops = np.maximum(drops, linear)
    drops[followed] = 0
    np.maximum.at(drops, margins, nominal[margins] - least)
    order = np.argsort(least - nominal[margins], kind="stable")
    return Cuts(margins[order], places[order]).distinct(), drops


def _scan(dimension: int, is_cube: bool, rng: np.random.Generator) -> Floats:
    """Half on the unit sphere or at corners of the cube, and half inside."""
    if is_cube:
        places = rng.uniform(-1, 1, (_SCAN, dimension))
        places[::2] = np.sign(places[::2])
        return places
    places = rng.standard_normal((_SCAN, dimension))
    places /= np.linalg.norm(places, axis=1, keepdims=True)
    places[::2] *= rng.random((_SCAN // 2, 1)) ** (1 / dimension)
    return places


def _tightest(ratios: Floats, margins: Ints) -> Ints:
    """Neighbouring points of a curve say the same, so its local minima come first."""
    own = np.pad(ratios[margins], 1, constant_values=np.inf)
    is_valley = (own[1:-1] <= own[:-2]) & (own[1:-1] <= own[2:])
    order = np.lexsort((own[1:-1], ~(is_valley & (own[1:-1] < SAFE_RATIO))))
    count = max(_MARGINS_PER_SIDE, min(int(np.sum(is_valley & (own[1:-1] < 1.5))), 3 * _MARGINS_PER_SIDE))
    return margins[order[:count]]


def _sizes(slopes: Floats) -> Floats:
    return np.maximum(np.abs(slopes).max(axis=-1, keepdims=True), 1e-300)


def _inside(places: Floats, reach: Floats, is_cube: bool) -> Floats:
    """The nearest places within the cube, or within the ball."""
    if is_cube:
        return np.clip(places, -1, 1)
    return places / np.maximum(np.linalg.norm(places, axis=-1) / reach, 1)[..., None]


def _step_down(
    margins_at: Callable[[Floats], Floats], cuts: Cuts, reach: Floats, is_cube: bool
) -> tuple[Floats, Floats]:
    """One step of projected gradient descent for each cut: the new places and their margins."""
    count, dimension = cuts.places.shape
    each = np.arange(count)

    def own(places: Floats) -> Floats:
        return margins_at(places.reshape(-1, dimension)).reshape(len(places), count, -1)[:, each, cuts.margins]

    shifted = own(cuts.places + _DIFFERENCE * np.eye(dimension + 1, dimension, -1)[:, None])
    slopes = (shifted[1:] - shifted[0]).T
    # A coordinate that presses against a face would set the length of the step, and not move.
    pressed = is_cube & (cuts.places * np.sign(slopes) == -1)
    slopes = np.where(pressed, 0, slopes)
    tried = cuts.places - _STEP_LENGTHS[:, None, None] * reach[:, None] * slopes / _sizes(slopes)
    if is_cube:
        # At a corner of a concave margin no slope leads to the next corner, which may be worse.
        tried = np.concatenate([tried, cuts.places * (1 - 2 * np.eye(dimension))[:, None]])
    tried = _inside(tried, reach, is_cube)
    margins = own(tried)
    best = margins.argmin(axis=0)
    return tried[best, each], margins[best, each]
