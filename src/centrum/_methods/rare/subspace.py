"""A few coordinates that stand for many inputs."""

from __future__ import annotations

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, ndtr, ndtri

from centrum._types import Floats

#: A direction joins the subspace if this much of it lies outside.
_NEW_SHARE = 0.12
#: Beyond this many sigmas the distance has no quantile in floating point.
_FARTHEST = 30.0


class Subspace:
    """The coordinates along some directions, and last the distance from their span as a normal quantile.

    All are independent standard normals. The last one catches the sum of many slight curvatures.
    """

    def __init__(self, directions: Floats) -> None:
        """`directions` are rows, those that matter most first."""
        self.basis = np.empty((0, directions.shape[1]))
        for direction in directions / np.linalg.norm(directions, axis=1, keepdims=True):
            rest = self._across(direction)
            if np.linalg.norm(rest) > _NEW_SHARE and len(self.basis) < len(direction) - 1:
                self.basis = np.vstack([self.basis, rest / np.linalg.norm(rest)])
        self.dimension = len(self.basis) + 1
        self._shape = (directions.shape[1] - len(self.basis)) / 2

    def reduce(self, normals: Floats) -> Floats:
        halves = np.sum(self._across(normals) ** 2, axis=1) / 2
        below, above = gammainc(self._shape, halves), gammaincc(self._shape, halves)
        quantiles = np.clip(np.where(below < above, ndtri(below), -ndtri(above)), -_FARTHEST, _FARTHEST)
        return np.column_stack([normals @ self.basis.T, quantiles])

    def expand(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Normals with these coordinates, and random otherwise."""
        tails = ndtr(-np.minimum(np.abs(points[:, -1]), _FARTHEST))
        halves = np.where(points[:, -1] < 0, gammaincinv(self._shape, tails), gammainccinv(self._shape, tails))
        across = self._across(rng.standard_normal((len(points), self.basis.shape[1])))
        across *= (np.sqrt(2 * halves) / np.linalg.norm(across, axis=1))[:, None]
        return points[:, :-1] @ self.basis + across

    def _across(self, normals: Floats) -> Floats:
        return normals - normals @ self.basis.T @ self.basis
