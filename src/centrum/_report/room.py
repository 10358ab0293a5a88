"""How much room each parameter has around a design, and the digits that its value deserves."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from centrum import _format
from centrum._analysis.sensitivity import read_scale
from centrum._geometry.cloud import read_samples
from centrum._geometry.ellipsoid import axis_room
from centrum._methods.exploring.explorer import BOUNDS, CONSTRAINTS
from centrum._report.designs import BEST, CENTRE
from centrum._report.findings import Findings
from centrum._types import Bools, Floats

_WALLS = (BOUNDS, CONSTRAINTS)
#: Room of less than this share of that on the other side is none.
_NOTHING = 1e-6


def _is_nothing(both: Floats) -> Bools:
    """From the distances below and above, along the first axis."""
    return both < _NOTHING * np.where(np.isfinite(both), both, 0)[::-1]


class Room:
    def __init__(self, findings: Findings) -> None:
        self.names = findings.names
        self.kinds = findings.kinds
        self.coordinates = findings.coordinates
        self.designs = findings.designs
        self.center = findings.center
        self.exploration = findings.exploration
        self.sampled = findings.sampled

    @cached_property
    def distances(self) -> Floats:
        """Per parameter, about how far the centre can move in it alone, in search coordinates. NaN if unknown."""
        room = np.full(len(self.names), math.nan)
        if self.coordinates is None:
            return room
        free = self.coordinates.free
        if self.center is not None:
            room = axis_room(self.center.shape)
        if self.exploration is not None:
            both = np.abs(self.free_ends() - self.coordinates.to_search(self.exploration.x))
            # An optimum often lies on a bound. The room that counts is then that on its other side.
            is_walled = np.array(
                [[cause in _WALLS for cause in pair] for pair in self.exploration.limited_by.values()]
            ).T
            sides = np.where(is_walled & _is_nothing(both), np.inf, both).min(axis=0)
            room[free] = np.where(np.isnan(sides), room[free], sides)
        return room

    def free_ends(self) -> Floats:
        """The lower and upper ends of the free ranges, in search coordinates."""
        assert self.exploration is not None and self.coordinates is not None
        ends = np.array(list(self.exploration.free_ranges.values())).T
        with np.errstate(divide="ignore"):
            return np.log(ends, out=ends, where=self.coordinates.log)

    @cached_property
    def tightness(self) -> dict[str, float]:
        """Each parameter's room, the least first: in tolerances if there are any, else on the scale of `describe`."""
        coordinates, found = self.coordinates, self.exploration
        if coordinates is None or not (found or self.center):
            return {}
        room = dict(zip(self.names, self.distances.tolist(), strict=True))
        if found is not None and (toleranced := [name for name in coordinates.names if name in found.tolerances]):
            room = {name: self._margin(name) / found.tolerances[name] for name in toleranced}
        else:
            steps = (
                read_scale("auto", *read_samples(self.sampled))[1] if self.sampled else np.ones(len(coordinates.log))
            )
            room = {name: room[name] / step for name, step in zip(coordinates.names, steps.tolist(), strict=True)}
        return dict(sorted(((name, each) for name, each in room.items() if each < math.inf), key=lambda item: item[1]))

    def _margin(self, name: str) -> float:
        """The way to the nearest spec. A manufactured part may cross the bounds."""
        assert self.exploration is not None
        x = self.exploration.x[self.names.index(name)]
        sides = zip(self.exploration.free_ranges[name], self.exploration.limited_by[name], strict=True)
        return float(np.min([abs(end - x) for end, cause in sides if cause not in _WALLS] or math.inf))

    def value(self, label: str, i: int) -> str:
        """A design's value, with digits enough for the rounded design to be as good."""
        given = not label.startswith((CENTRE, BEST, "explored")) or self.kinds[i] == "fixed"
        x = self.designs.points[label][i]
        # A stock value is shown as it is sold.
        given = given or float(f"{x:.6g}") == x
        room = math.nan if given else self.distances[i]
        if label == CENTRE != self.designs.explored and self.center is not None and not given:
            room = axis_room(self.center.shape)[i]
        return _format.nominal(x, self.kinds[i], room)

    def tolerance(self, name: str) -> str:
        """As a percentage if that is a round number."""
        if self.exploration is None or (width := self.exploration.tolerances.get(name)) is None:
            return ""
        x = self.exploration.x[self.names.index(name)]
        share = 100 * width / abs(x) if x else math.inf
        is_round = share < 100 and math.isclose(share, float(f"{share:.3g}"))
        return f"±{share:.3g}%" if is_round else f"±{_format.engineering(width, 3)}"

    def movement(self, name: str) -> str:
        """Such as "-3.1% to +3.4%". In the parameter's own unit if its tolerance is, or if it can come near 0."""
        assert self.exploration is not None
        i = self.names.index(name)
        x, ends = self.exploration.x[i], np.array(self.exploration.free_ranges[name])
        if np.isnan(ends).any():
            return ""
        relative = self.kinds[i] == "log" or np.abs(ends - x).max() < 0.8 * abs(x)
        if name in self.exploration.tolerances:
            relative = self.tolerance(name).endswith("%")
        steps = np.abs(ends - x) / (abs(x) / 100 if relative else 1)
        steps[_is_nothing(steps)] = 0
        down, up = (_format.two_digits(step) + "%" if relative else _format.engineering(step, 2) for step in steps)
        return f"-{down} to +{up}"
