"""A few coordinates that stand for many inputs."""

from __future__ import annotations

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, ndtr, ndtri

from centrum._methods.rare.regions import Plane
from centrum._types import Floats

#: A direction joins the subspace if this much of it lies outside.
_NEW_SHARE = 0.12
#: Beyond this many sigmas the distance has no quantile in floating point.
_FARTHEST = 30.0


class Subspace:
    """The coordinates along the directions of some planes, and last the distance from their span as a normal quantile.

    All are independent standard normals. The last one catches the sum of many slight curvatures. With `is_whole`, or
    if the planes leave little out, the coordinates are the inputs' own.
    """

    def __init__(self, planes: list[Plane], is_whole: bool) -> None:
        """The planes that matter most come first."""
        n = len(planes[0].slope)
        self.basis = np.empty((0, n))
        for plane in planes:
            if np.linalg.norm(rest := self._across(plane.direction)) > _NEW_SHARE:
                self.basis = np.vstack([self.basis, rest / np.linalg.norm(rest)])
        self.is_whole = is_whole or len(self.basis) > n - 3
        self.basis = np.eye(n) if self.is_whole else self.basis
        self.dimension = min(len(self.basis) + 1, n)
        self._shape = (n - len(self.basis)) / 2
        groups = [
            [plane for plane in planes if plane.limit == limit] for limit in sorted({each.limit for each in planes})
        ]
        self._branches = [
            (np.array([plane.offset for plane in group]), self.basis @ np.array([plane.slope for plane in group]).T)
            for group in groups
            if len(group) > 1
        ]

    @property
    def has_branches(self) -> bool:
        """Whether some limit has several planes."""
        return bool(self._branches)

    def features(self, points: Floats) -> Floats:
        """For a fit: the coordinates, and the least of each limit's planes, which has the kinks of a worst-of-many."""
        along = points[:, : len(self.basis)]
        return np.column_stack(
            [points, *((offsets + along @ slopes).min(axis=1) for offsets, slopes in self._branches)]
        )

    def reduce(self, normals: Floats) -> Floats:
        if self.is_whole:
            return normals
        halves = np.sum(self._across(normals) ** 2, axis=1) / 2
        below, above = gammainc(self._shape, halves), gammaincc(self._shape, halves)
        quantiles = np.clip(np.where(below < above, ndtri(below), -ndtri(above)), -_FARTHEST, _FARTHEST)
        return np.column_stack([normals @ self.basis.T, quantiles])

    def expand(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Normals with these coordinates, and random otherwise."""
        if self.is_whole:
            return points
        tails = ndtr(-np.minimum(np.abs(points[:, -1]), _FARTHEST))
        halves = np.where(points[:, -1] < 0, gammaincinv(self._shape, tails), gammainccinv(self._shape, tails))
        across = self._across(rng.standard_normal((len(points), self.basis.shape[1])))
        across *= (np.sqrt(2 * halves) / np.linalg.norm(across, axis=1))[:, None]
        return self.in_span(points) + across

    def in_span(self, points: Floats) -> Floats:
        """The normals with these coordinates along the planes, and 0 across them."""
        return points[:, : len(self.basis)] @ self.basis

    def _across(self, normals: Floats) -> Floats:
        return normals - normals @ self.basis.T @ self.basis
