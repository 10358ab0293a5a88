"""Tolerances that suit the values of one call, whatever units the model is written in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from centrum._types import Bools, Floats

RELATIVE_TOLERANCE = 1e-8
#: A state's absolute tolerance is the relative one times this share of its size.
_FLOOR = 1e-6
#: A state that stays this far below its guessed size is solved again with the size that it has.
_MISJUDGED = 1e-3
#: A state is followed down to this share of its size if it matters there. One molecule in the ocean is 1e-47.
_DEEP_FLOOR = 1e-52
# A size that is read from an inaccurate course can be off by much again.
_MOST_CORRECTIONS = 3
# The integrator squares the ratio of a value to its tolerance, which must not overflow.
_LEAST_SIZE = 1e-60

Solution = TypeVar("Solution")


@dataclass(frozen=True)
class Accuracy:
    relative: float = RELATIVE_TOLERANCE
    #: The user's tolerance for every state, in the unit in which formulas read it. None to follow the states' sizes.
    absolute: float | None = None

    def tightened(self, factor: float) -> Accuracy:
        return Accuracy(self.relative / factor, self.absolute and self.absolute / factor)


def solve_to_scale(
    solve: Callable[[Floats], tuple[Solution, Floats]],
    initial: Floats,
    changes: Floats,
    relative: float,
    matters: Callable[[Bools], bool],
) -> Solution:
    """Solve with guessed absolute tolerances, and again if the course shows that they were too coarse.

    `solve` takes the tolerances, returns its solution with the states at some times (one row each), and raises
    RuntimeError if it fails. `changes` is what the reactions' initial rates would add over the course. `matters`
    says whether the answer can depend on the states that have all but vanished. The library's own tolerances would
    take a state that starts at 0 to be of size 1.
    """
    initial = np.abs(initial)
    hints = np.abs(np.concatenate([initial, changes]))
    hints = hints[np.isfinite(hints) & (hints > 0)]
    smallest, largest = (hints.min(), hints.max()) if len(hints) else (1.0, 1.0)
    sizes = np.maximum(np.where(initial > 0, initial, smallest), _LEAST_SIZE)
    try:
        solution, states = solve(relative * _FLOOR * sizes)
    except RuntimeError:
        # A state may hold nothing but the rounding error of larger ones, which no step size resolves.
        return solve(relative * _FLOOR * np.where(initial > 0, np.maximum(sizes, _MISJUDGED * largest), largest))[0]
    try:
        for _ in range(_MOST_CORRECTIONS):
            reached = np.maximum(np.abs(states).max(axis=0), initial)
            is_misjudged = (reached > _LEAST_SIZE) & (reached < _MISJUDGED * sizes)
            if not is_misjudged.any():
                break
            sizes = np.where(is_misjudged, reached, sizes)
            solution, states = solve(relative * _FLOOR * sizes)
        # Below this the absolute tolerance is a thousand times the relative one.
        has_vanished = ((states != 0) & (np.abs(states) < _MISJUDGED * _FLOOR * sizes)).any(axis=0)
        if has_vanished.any() and matters(has_vanished):
            solution, _ = solve(relative * np.where(has_vanished, _DEEP_FLOOR, _FLOOR) * sizes)
    except RuntimeError:
        return solution
    return solution
