"""Grouping feasible points by the straight lines between them that pass."""

from __future__ import annotations

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._run.algorithm import Algorithm
from centrum._stored import stored
from centrum._types import Floats

#: Most lines that leave the region do so at the first few stops, which spares the others.
_STOPS = (np.array([4, 8, 12]) / 16, np.array([1, 2, 3, 5, 6, 7, 9, 10, 11, 13, 14, 15]) / 16)
#: Two groups count as apart once this many of the shortest lines between them have left the region.
_TRIES = 8
#: Beyond these counts of broken lines, in all and within groups, the region is too curved for straight ones.
_MOST_BROKEN = 250
_MOST_BROKEN_WITHIN = 16
#: So it is if more than this share of the points is linked to no other.
_MOST_ALONE = 0.1


@stored("boundary.linking")
class Linking(Algorithm):
    """Kruskal's spanning forest, where an edge must pass the model. `white` holds the points in round coordinates."""

    def __init__(self, points: Floats, white: Floats) -> None:
        pairs = np.column_stack(np.triu_indices(len(points), 1))
        self.points = points
        self.pairs = pairs[np.linalg.norm(white[pairs[:, 0]] - white[pairs[:, 1]], axis=1).argsort(kind="stable")]
        self.groups = np.arange(len(points))
        #: Broken lines between groups, each counted in both directions.
        self.broken = np.zeros((len(points), len(points)))
        self.look = 0
        self.done = not len(pairs)

    def ask(self, limit: int) -> Floats:
        first, second = self.points[self.pairs[0]]
        stops = _STOPS[self.look]
        return (first + stops[:, None] * (second - first))[: len(stops) * (limit >= len(stops))]

    def tell(self, points: Floats, outcome: Outcome) -> None:
        passed = bool(outcome.passed.all())
        self.look = int(passed and self.look == 0)
        if self.look:
            return
        kept, other = self.groups[self.pairs[0]]
        if passed:
            self.groups[self.groups == other] = kept
            self.broken[kept] += self.broken[other]
            self.broken[:, kept] += self.broken[:, other]
            self.broken[other] = self.broken[:, other] = 0
        else:
            self.broken[[kept, other], [other, kept]] += 1
        first, second = self.groups[self.pairs[1:]].T
        self.pairs = self.pairs[1:][(first != second) & (self.broken[first, second] < _TRIES)]
        self.done = not len(self.pairs) or self.broken.sum() > 2 * _MOST_BROKEN

    @property
    def components(self) -> int | None:
        """None if the lines leave it open. A lone point is more often in a corner than in a component of its own."""
        sizes = np.bincount(self.groups)
        components = int((sizes > 1).sum())
        if len(self.pairs) or (sizes == 1).sum() > _MOST_ALONE * len(self.groups):
            return None
        return components if components == 1 or self.broken.trace() <= 2 * _MOST_BROKEN_WITHIN else None
