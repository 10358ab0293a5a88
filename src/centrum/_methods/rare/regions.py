"""The failure regions of a model with many inputs, each found as its most probable point.

A search linearises the margins and moves to the nearest point of the plane on which one is zero (Hasofer and Lind 1974;
Rackwitz and Fiessler 1978). Searches start from the nominal part, and then from parts of an inflated variation whose
margins the planes found so far do not explain. That finds the other side of a window, and each cell of a worst-of-many.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from centrum._types import Bools, Floats

#: No region is looked for beyond this many sigmas, which is a loss of 1e-33.
FARTHEST = 12.0
#: A region that lies this much further out than the nearest adds under a hundredth to the loss, from three sigmas on.
RELEVANT = 1.5
#: In sigmas: long enough for a simulator's noise, and short enough for curvature.
_STEP = 0.1
_MOST_STEPS = 4
#: Directions that are followed from the nominal part. Each ray is simulated at so many points, in so many rounds.
_MOST_LEADS, _RAY_POINTS, _RAY_ROUNDS = 24, 4, 2
#: The cosine from which two points lie in the same direction.
_ALIGNED = 0.96
#: The scouts' spread puts the nearest limit this many of their sigmas out. Each region as near then holds 7% of them.
_SCOUTS, _SCOUT_SIGMAS = 100, 1.5
#: Where the nominal part shows no limit, scouts look for one this far out.
USUAL_DISTANCE = 6.0
#: A scout is followed if its margin is short of the planes' by this many scout sigmas, and down to this share.
_UNEXPLAINED, _NEARLY_FAILING = 0.6, 0.3
_MOST_FALSE_LEADS = 2

#: From points to their margins, shape (k, limits), which pass from 0. None if the calls have run out.
Margins = Callable[[Floats], Floats | None]


class Plane(NamedTuple):
    """One limit's margin near one place: `offset + slope @ z`."""

    limit: int
    offset: float
    slope: Floats

    @property
    def distance(self) -> float:
        size = float(np.linalg.norm(self.slope))
        return self.offset / size if size > 0 else math.inf

    @property
    def direction(self) -> Floats:
        return -self.slope / np.linalg.norm(self.slope)

    @property
    def point(self) -> Floats:
        return self.distance * self.direction

    def is_like(self, other: Plane) -> bool:
        return bool(self.direction @ other.direction > _ALIGNED)


class RegionSearch:
    def __init__(self, margins: Margins, dimension: int, rng: np.random.Generator) -> None:
        self._margins, self._dimension, self._rng = margins, dimension, rng
        #: A plane per limit at the nominal part, and one for each region that was found.
        self.nominal: list[Plane] = []
        self.planes: list[Plane] = []
        #: Scouts for which the model had no answer, and that no region accounts for.
        self.unanswered = np.empty((0, dimension))
        #: False if the calls ran out first.
        self.is_complete = True

    @property
    def distance(self) -> float:
        return min((plane.distance for plane in self.planes), default=math.inf)

    @property
    def relevant(self) -> list[Plane]:
        """The nearest first."""
        near = [plane for plane in self.planes if plane.distance < max(self.distance, 2) + RELEVANT]
        return sorted(near, key=lambda plane: plane.distance)

    def search(self) -> None:
        self.nominal = self._linearize(np.zeros(self._dimension))
        leads: list[Plane] = []
        for plane in sorted(self.nominal, key=lambda plane: plane.distance):
            is_new = np.isfinite(plane.distance) and not any(plane.is_like(lead) for lead in leads)
            leads += [plane] if is_new and len(leads) < _MOST_LEADS else []
        # A slope says little of the distance where a measurement is exponential, so each ray is simulated.
        for plane in sorted(map(self._on_limit, leads), key=lambda plane: plane.distance):
            if plane.distance < min(max(self.distance, 2) + 2 * RELEVANT, FARTHEST):
                self._follow(plane, is_scouted=False)
        if self.nominal:
            self._scout()

    def _scout(self) -> None:
        distance = max(self.distance, 2) if self.planes else USUAL_DISTANCE
        spread = distance / _SCOUT_SIGMAS
        scouts = inflated(self._rng.standard_normal((_SCOUTS, self._dimension)), spread, distance)
        if (margins := self._measure(scouts)) is None:
            return
        untried, false_leads = np.ones(_SCOUTS, dtype=bool), 0
        while false_leads < _MOST_FALSE_LEADS and self.is_complete and untried.sum() > _SCOUTS / 2:
            shortfalls = np.where(untried[:, None], self._shortfalls(scouts, margins) / spread, 0)
            scout, limit = np.unravel_index(shortfalls.argmax(), shortfalls.shape)
            if shortfalls[scout, limit] < _UNEXPLAINED:
                break
            untried[scout] = False
            planes = self._linearize(scouts[scout])
            false_leads = (
                0 if planes and self._follow(self._on_limit(planes[limit]), is_scouted=True) else false_leads + 1
            )
        self.unanswered = scouts[np.isnan(margins).any(axis=1) & ~self._explains(scouts)]

    def _shortfalls(self, scouts: Floats, margins: Floats) -> Floats:
        """In sigmas, by how much each margin lies below what the planes predict. 0 where it is far from failing."""
        shortfalls = np.zeros(margins.shape)
        for limit, nominal in enumerate(self.nominal):
            planes = [plane for plane in self.planes if plane.limit == limit] or [nominal]
            predicted = np.min([plane.offset + scouts @ plane.slope for plane in planes], axis=0)
            known = np.isfinite(margins[:, limit])
            errors = (predicted - margins[:, limit])[known]
            if not len(errors):
                continue
            # Many slight curvatures shift all scouts alike. A worst-of-many shifts most of them, but one way only.
            shift = min(np.quantile(errors, 0.25), np.median(errors) / 2)
            unit = max(*(np.linalg.norm(plane.slope) for plane in planes), abs(nominal.offset) / FARTHEST, 1e-300)
            is_near = margins[known, limit] + min(shift, 0) < _NEARLY_FAILING * nominal.offset
            # By how much a scout fails says nothing new if the planes have it failing too.
            errors = np.minimum(errors, 2 * predicted[known])
            shortfalls[known, limit] = np.where(is_near, (errors - shift) / unit, 0)
        return shortfalls

    def _explains(self, points: Floats) -> Bools:
        beyond = [points @ plane.direction > plane.distance for plane in self.planes]
        return np.any([np.zeros(len(points), dtype=bool), *beyond], axis=0)

    def _follow(self, plane: Plane, is_scouted: bool) -> bool:
        """Search on from this linearisation. Returns whether that led to a new region that matters."""
        if not np.isfinite(plane.distance):
            return False
        point, previous = within(plane.point, FARTHEST), plane
        for step in range(_MOST_STEPS):
            if any(plane.is_like(known) for known in self.planes):
                if not any(known.limit == plane.limit for known in self.planes):
                    self.planes.append(plane)
                return False
            planes = self._linearize(point)
            if not planes or not np.isfinite(planes[plane.limit].distance):
                break
            previous, plane = plane, planes[plane.limit]
            if np.linalg.norm(plane.point - point) < math.sqrt(2 - 2 * _ALIGNED) * max(abs(plane.distance), 1):
                previous = plane
                break
            plane = self._on_limit(plane)
            if step and plane.distance > max(self.distance, 2) + 2 * RELEVANT:
                return False
            # Whole steps overshoot on a strongly curved limit.
            point = within(plane.point if step == 0 else (point + plane.point) / 2, FARTHEST)
        # A search that does not settle goes to and fro across a corner of the limit, or has met noise.
        is_settled = previous is plane
        if plane.distance > FARTHEST or (is_scouted and self.planes and not (is_settled and plane.distance > 0)):
            return False
        self.planes += [plane] if is_settled else [plane, previous]
        return is_settled and plane.distance < max(self.distance, 2) + RELEVANT

    def _on_limit(self, plane: Plane) -> Plane:
        """Moved along its own direction to where the model crosses the limit, if it does."""
        if not np.isfinite(plane.distance):
            return plane
        low, high, ends = 0.0, FARTHEST, [self.nominal[plane.limit].offset, math.nan]
        for _ in range(_RAY_ROUNDS):
            radii = np.linspace(low, high, _RAY_POINTS + 2)[1:-1]
            if ends[0] < 0 or (margins := self._measure(radii[:, None] * plane.direction)) is None:
                return plane
            radii, values = np.array([low, *radii, high]), np.array([ends[0], *margins[:, plane.limit], ends[1]])
            if not (crossed := np.flatnonzero(values < 0)).size:
                return plane
            (low, high), ends = radii[crossed[0] - 1 : crossed[0] + 1], list(values[crossed[0] - 1 : crossed[0] + 1])
        share = ends[0] / (ends[0] - ends[1]) if np.isfinite(ends).all() else 0.5
        return plane._replace(offset=float((low + share * (high - low)) * np.linalg.norm(plane.slope)))

    def _linearize(self, point: Floats) -> list[Plane]:
        """A plane per limit, or none. Random signs keep curvature from passing for a common slope."""
        steps = _STEP * self._rng.choice([-1.0, 1.0], self._dimension)
        margins = self._measure(np.vstack([point, point + np.diag(steps)]))
        if margins is None or not np.isfinite(margins[0]).any():
            return []
        with np.errstate(invalid="ignore"):
            slopes = np.nan_to_num((margins[1:] - margins[0]) / steps[:, None], posinf=0, neginf=0).T
        offsets = np.nan_to_num(margins[0], nan=0.0) - slopes @ point
        return [Plane(limit, float(offsets[limit]), slope) for limit, slope in enumerate(slopes)]

    def _measure(self, points: Floats) -> Floats | None:
        margins = self._margins(points) if self.is_complete else None
        self.is_complete = margins is not None
        return margins


def within(point: Floats, radius: float) -> Floats:
    return point * radius / max(float(np.linalg.norm(point)), radius)


def inflated(normals: Floats, spread: float, distance: float) -> Floats:
    """No single input goes far beyond the distance of interest, where a model may make no sense."""
    return np.clip(spread * normals, -distance - 2 * RELEVANT, distance + 2 * RELEVANT)


#: Rounds of `nearest_failing`, the trials in each, and the share of the inputs that a trial of each round resets.
_TRIALS, _RESET_SHARES = 8, (0.5, 0.5, 0.5, 0.4, 0.3, 0.3, 0.2)


def nearest_failing(fails: Callable[[Floats], Bools], point: Floats, rng: np.random.Generator) -> Floats:
    """A nearer point that still fails, by verdicts alone: inputs are reset to nominal, and the rest drawn in."""
    for share in _RESET_SHARES:
        trials = point * (rng.random((_TRIALS, len(point))) > share)
        trials = np.unique(trials[(trials != point).any(axis=1) & trials.any(axis=1)], axis=0)
        if len(trials) and (failing := fails(trials)).any():
            point = min(trials[failing], key=lambda trial: trial @ trial)
    trials = np.linspace(0.3, 0.93, _TRIALS)[:, None] * point
    failing = fails(trials)
    return trials[failing.argmax()] if failing.any() else point
