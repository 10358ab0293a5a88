"""Learning the mixture q from the positions of the chains."""

from __future__ import annotations

import numpy as np

from centrum._geometry.clusters import fit_normals
from centrum._geometry.frames import Frame, fit_frame
from centrum._geometry.mixture import Mixture
from centrum._geometry.warp import Warp
from centrum._geometry.warp_fit import fit_warp
from centrum._stored import State, stored
from centrum._types import Bools, Floats

#: This share of q is a wider copy of the frames, whose draws find arms and bends that no chain has reached.
_WIDE_SHARE = 0.12
_MOST_GAUSSIANS = 24
#: One frame per component will do if this share of the draws is accepted; for a region with no bend, the second share.
_GOOD_JUMP_RATE = 0.45
_FAIR_JUMP_RATE = 0.3
#: In ln likelihood per point; see `_bend`.
_LEAST_BEND = 0.08
#: Each family keeps this share of q, and so do the frames of a family when spread evenly.
_FLOOR = 0.1
#: The further families have not helped if the components' own frames deserve this share.
_UNHELPED = 0.85
#: Points × n² in one fit at most, which bounds its time.
_MOST_WORK = 6_000_000
_COMPONENTS, _WARPED_FRAME, _GAUSSIANS = range(3)


@stored("bridge.proposal")
class Proposal(State):
    """One frame per component of the region. Where these fit it badly, two more families cover it in warped
    coordinates: one frame for the whole, and Gaussians.
    """

    def __init__(self, frames: list[Frame], weights: Floats, box: Floats, normals: Floats | None) -> None:
        self.box = box
        self.normals = normals
        #: Per family, its frames, their weights within it, and its share of q.
        self.families: list[list[Frame]] = [frames, [], []]
        self.weights = [_floored(weights), np.zeros(0), np.zeros(0)]
        self.shares = np.array([1.0, 0.0, 0.0])
        self.warp = Warp.identity(box.shape[1])
        #: Refits to pass before a cover, which did not help, is tried again.
        self.pause = 0

    @property
    def main_frame(self) -> Frame:
        return self.families[_COMPONENTS][self.weights[_COMPONENTS].argmax()]

    def mixture(self) -> Mixture:
        frames = []
        weights = []
        widening = 1 + 1.5 / self.box.shape[1] ** 0.5
        wide_shares = _WIDE_SHARE * self.shares / self.shares[:_GAUSSIANS].sum()
        for family, members in enumerate(self.families):
            frames += members
            weights.append((1 - _WIDE_SHARE) * self.shares[family] * self.weights[family])
            if family != _GAUSSIANS:
                frames += [Frame.normal(frame.mean, widening * frame.axes) for frame in members]
                weights.append(wide_shares[family] * self.weights[family])
        return Mixture.of(frames, np.concatenate(weights), self.warp, 2 * len(self.families[_COMPONENTS]))

    def refit(self, trail: Floats, fresh: int, jump_rate: float, rng: np.random.Generator) -> None:
        """`trail` has shape (times, chains, n). Its last `fresh` times came after the previous fit."""
        times, chains, n = trail.shape
        points = trail.reshape(-1, n)
        half = np.tile(np.arange(chains) % 2 == 0, times)
        covered = self.shares[_COMPONENTS] < 1
        shares = self._best_shares(trail[-max(1, fresh) :].reshape(-1, n)) if covered else np.array([0.5, 0.25, 0.25])
        self._refit_components(points, half, rng)
        self.pause = 2 if shares[_COMPONENTS] > _UNHELPED else self.pause - 1
        self.families[1:] = [[], []]
        self.weights[1:] = [np.zeros(0)] * 2
        self.warp = Warp.identity(n)
        if self.pause <= 0 and (covered or self._fits_badly(trail, jump_rate)):
            size = chains * float(np.median(visits_per_chain(self.main_frame.standardize(trail))))
            # An odd stride, so that both halves of the chains remain.
            stride = 1 + 2 * (len(points) * n * n // _MOST_WORK)
            self._cover(points[::stride], half[::stride], min(size, len(points) / stride), rng)
        shares = np.maximum(shares, _FLOOR) * [bool(members) for members in self.families]
        self.shares = shares / shares.sum()

    def _fits_badly(self, trail: Floats, jump_rate: float) -> bool:
        # Even on a ball, the rate falls with the dimension.
        if jump_rate < _FAIR_JUMP_RATE * min(1, 3.5 / trail.shape[2]):
            return True
        return jump_rate < _GOOD_JUMP_RATE and _bend(self.main_frame.standardize(trail)) > _LEAST_BEND

    def _log_terms(self, family: int, points: Floats) -> Floats:
        warp = None if family == _COMPONENTS else self.warp
        return Mixture.of(self.families[family], self.weights[family], warp).log_terms(points)[0]

    def _refit_components(self, points: Floats, half: Bools, rng: np.random.Generator) -> None:
        frames = self.families[_COMPONENTS]
        labels = np.zeros(len(points), dtype=np.int64)
        if len(frames) > 1:
            terms = self._log_terms(_COMPONENTS, points)
            labels = (terms + rng.gumbel(size=terms.shape)).argmax(axis=1)
        for c, frame in enumerate(frames):
            own = labels == c
            if min(np.sum(own & half), np.sum(own & ~half)) > points.shape[1] + 2:
                frames[c] = fit_frame(points[own], half[own], frame, self.normals)
        self.weights[_COMPONENTS] = _floored(np.bincount(labels, minlength=len(frames)).astype(float))

    def _best_shares(self, points: Floats) -> Floats:
        """The shares that best predict points which no family was fitted to, by expectation-maximisation."""
        logs = np.full((len(points), len(self.families)), -np.inf)
        for family in np.flatnonzero(self.shares).tolist():
            logs[:, family] = np.logaddexp.reduce(self._log_terms(family, points), axis=1)
        densities = np.exp(logs - logs.max(axis=1, keepdims=True))
        shares = np.ones(len(self.families))
        for _ in range(20):
            shares *= (densities / (densities @ shares)[:, None]).mean(axis=0)
        return shares

    def _cover(self, points: Floats, half: Bools, size: float, rng: np.random.Generator) -> None:
        """`points` are worth `size` independent ones."""
        n = points.shape[1]
        base = self.main_frame
        if len(points) >= 8 * n + 10:
            self.warp = fit_warp(points, self.box, size)
        if not self.warp.is_identity:
            points = self.warp.apply(points)
            base = fit_frame(points, half, Frame.around(points))
            self.families[_WARPED_FRAME] = [base]
            self.weights[_WARPED_FRAME] = np.ones(1)
        if (count := min(_MOST_GAUSSIANS, int(size / (n * n + 15)))) >= 2:
            self.families[_GAUSSIANS], weights = fit_normals(points, count, size, base, rng)
            self.weights[_GAUSSIANS] = _floored(weights)


def visits_per_chain(trail: Floats) -> Floats:
    """Per column of a trail of shape (times, chains, columns): how many independent points each chain is worth."""
    between = trail.mean(axis=0).var(axis=0, ddof=1)
    return np.minimum(trail.var(axis=(0, 1)) / np.maximum(between, 1e-300), len(trail))


def _bend(trail: Floats) -> float:
    """What third moments would add to the ln likelihood of a standardised point, by Edgeworth's series.

    Products of two independent halves of the chains leave out the noise.
    """
    halves = (trail[:, start::2].reshape(-1, trail.shape[2]) for start in (0, 1))
    first, second = (half[np.linspace(0, len(half) - 1, min(len(half), 400)).astype(int)] for half in halves)
    products = first @ second.T
    return float(np.vdot(products * products, products)) / products.size / 12


def _floored(weights: Floats) -> Floats:
    """No component drops out of q because the chains happen to have left it."""
    return (1 - _FLOOR) * weights / weights.sum() + _FLOOR / len(weights)
