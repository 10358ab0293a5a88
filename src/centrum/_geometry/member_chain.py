"""A normal distribution cut to a set that is partly known only by a membership function."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from centrum._geometry.barrier import Inequalities
from centrum._geometry.gibbs import Tables, chord, measure_slack, normal_step, run_chain, tabulate
from centrum._types import Bits, Floats

if TYPE_CHECKING:
    from centrum._geometry.convex import ConvexSet

#: Where fewer than one in so many draws are members, shrinking chords is cheaper than drawing again.
_MOST_DRAWS_PER_MEMBER = 40
#: The axes are learnt in this many runs at most, while each reaches further than the last by this factor.
_MOST_RUNS = 12
_FURTHER = 1.2
#: After so many misses a chord has shrunk to nothing, and the chain stays where it is.
_MOST_SHRINKS = 100

#: A step from the start in the factor's axes, and the point that it leads to.
State = tuple[Floats, Floats]


@dataclass
class MemberChain:
    """`around`, `tables` and the mean's `offset` are in the coordinates w of start + factor @ w."""

    convex: ConvexSet
    stream: Bits
    around: Inequalities
    tables: Tables
    offset: Floats
    start: Floats
    factor: Floats

    def run(self, size: int, sweeps: int, reshape: bool) -> list[State]:
        if found := self._by_rejection(size, sweeps):
            return found
        state = np.zeros(len(self.start)), self.start
        return self._by_shrinking(self._learn_axes(state) if reshape else state, size, sweeps)

    def _by_rejection(self, size: int, sweeps: int) -> list[State]:
        """The members among the states of a chain that ignores the function. Empty if they are too rare."""
        found: list[State] = []
        state = np.zeros(len(self.start))
        drawn = 0
        member = self.convex.member
        assert member is not None
        while len(found) < size:
            if drawn > _MOST_DRAWS_PER_MEMBER * (len(found) + 2):
                return []
            steps = np.empty((min(max(16, drawn), 4096), len(state)))
            run_chain(self.stream, *self.tables, self.offset, state, sweeps, steps)
            points = self.start + steps @ self.factor.T
            lifted = self.convex.lift(points)
            for row in np.flatnonzero(self.convex.holds(points)).tolist():
                if len(found) < size and member(lifted[row]):
                    found.append((steps[row], points[row]))
            drawn += len(steps)
        return found

    def _learn_axes(self, state: State) -> State:
        """Add the principal axes of short runs as directions, until the runs get no further. Returns the last state."""
        n = len(self.start)
        reach = 0.0
        given = self.tables.directions[n:]
        for _ in range(_MOST_RUNS if n > 1 else 0):
            states = self._by_shrinking(state, 20 + 3 * n, 1)
            steps = np.array([step for step, _ in states])
            state = states[-1]
            _, lengths, axes = np.linalg.svd(steps - steps.mean(axis=0), full_matrices=False)
            self.tables = tabulate(self.around, np.vstack([given, axes]))
            if lengths[0] < _FURTHER * reach:
                break
            reach = lengths[0]
        return state

    def _by_shrinking(self, state: State, size: int, sweeps: int) -> list[State]:
        states = []
        for _ in range(size):
            for k in sweeps * list(range(len(self.tables.directions))):
                state = self._move(k, *state)
            states.append(state)
        return states

    def _move(self, k: int, step: Floats, point: Floats) -> State:
        """Each miss becomes an end of the chord, which keeps the chain exact (Neal 2003, shrinkage)."""
        directions, along, bends, tilts, limits = self.tables
        slack = np.empty(len(limits))
        measure_slack(along, bends, tilts, limits, step, slack)
        low, high = chord(k, directions, along, bends, tilts, step, slack)
        for _ in range(_MOST_SHRINKS):
            length = normal_step(self.stream, float(directions[k] @ (step - self.offset)), low, high)
            moved = step + length * directions[k]
            if self.convex.contains(candidate := self.start + self.factor @ moved):
                return moved, candidate
            low, high = (length, high) if length < 0 else (low, length)
        return step, point
