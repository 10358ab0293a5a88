"""Rough normals of the region's boundary. In many dimensions they show its axes long before samples do."""

from __future__ import annotations

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._run.algorithm import Algorithm
from centrum._stored import stored
from centrum._types import Floats

#: They bring a point within a sixteenth of a step of the boundary. The count is fixed, so the cost is known beforehand.
_BISECTIONS = 14
#: Random orthogonal bases, which the origins take in turn.
_BASES = 8
#: Rays are this long, and the steps from their boundary point this short, in radii of the ball.
_RAY = 3.0
_STEP = 3e-3


@stored("boundary.facets")
class Facets(Algorithm):
    """Bisects along a random ray from each origin, then steps from the boundary along each of n orthogonal directions.

    The verdicts give the signs of the normal's coordinates, and the sign vector has a cosine of 0.8 with the normal.
    """

    def __init__(self, origins: Floats, factor: Floats, rng: np.random.Generator) -> None:
        count, n = origins.shape
        rays = rng.standard_normal((count, n))
        self.factor = factor
        self.inside = origins.copy()
        self.rays = _RAY * rays / np.linalg.norm(rays, axis=1, keepdims=True) @ factor.T
        self.bases = np.linalg.qr(rng.standard_normal((_BASES, n, n)))[0]
        #: In the coordinates of the ball.
        self.signs = np.zeros((count, n))
        self.sweep = self.row = 0
        self.done = False

    @staticmethod
    def cost(count: int, n: int) -> int:
        return count * (_BISECTIONS + n)

    def ask(self, limit: int) -> Floats:
        rows = np.arange(self.row, min(self.row + limit, len(self.inside)))
        if self.sweep < _BISECTIONS:
            return self.inside[rows] + self.rays[rows] / 2 ** (self.sweep + 1)
        return self.inside[rows] + _STEP * self._directions(rows) @ self.factor.T

    def tell(self, points: Floats, outcome: Outcome) -> None:
        rows = self.row + np.arange(len(points))
        if self.sweep < _BISECTIONS:
            self.inside[rows[outcome.passed]] = points[outcome.passed]
        else:
            self.signs[rows] += np.where(outcome.passed, -1, 1)[:, None] * self._directions(rows)
        sweeps, self.row = divmod(self.row + len(points), len(self.inside))
        self.sweep += sweeps
        self.done = self.sweep == _BISECTIONS + len(self.factor)

    def _directions(self, rows: np.ndarray) -> Floats:
        return self.bases[rows % _BASES, self.sweep - _BISECTIONS]

    @property
    def normals(self) -> Floats:
        """A row per origin, in search coordinates."""
        return np.asarray(np.linalg.solve(self.factor.T, self.signs.T).T, dtype=np.float64)
