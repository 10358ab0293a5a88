"""Random-walk Metropolis chains that step together and share one proposal (Asmus 2017, Algorithms 1 and 2)."""

from __future__ import annotations

import math

import numpy as np

from centrum._errors import InputError, RegionError
from centrum._evaluate.outcome import Outcome
from centrum._methods.gaa.gaussian import Gaussian, default_n_c
from centrum._run.algorithm import Algorithm
from centrum._stored import State, stored
from centrum._types import Bools, Floats

#: The best step of a random walk on a normal density is this many of its standard deviations, over √n.
_BEST_STEP = 2.38
#: Steps along each axis in the search for scales.
_SCALE_ROUNDS = 40
#: On a normal density, steps along an axis of this many standard deviations are accepted this often.
_AXIS_STEP = 3.2
_AXIS_ACCEPTANCE = 0.35
#: Each stretch of history that adaptive Metropolis forgets is longer than the last by this factor.
_WINDOW_GROWTH = 1.3
#: This share of its diagonal keeps a covariance positive definite.
_JITTER = 1e-13
#: Growth of the steps at which the density is taken never to fall off.
_ENDLESS = 1e50


def best_acceptance(n: int) -> float:
    """From 0.44 in one dimension down to 0.234 in many."""
    return 0.234 + 0.206 / n


def metropolis_accepts(rng: np.random.Generator, current: Floats, proposed: Floats) -> Bools:
    """Both are ln densities. NaN is never accepted."""
    if math.inf in proposed:
        raise InputError("The log density is +inf at a point, so it is no density. Return a finite number or -inf.")
    return proposed > current - rng.standard_exponential(len(current))


@stored("mcmc.proposal")
class Proposal(State):
    """Steps are factor @ η. This one never changes."""

    def __init__(self, factor: Floats) -> None:
        self.fixed = factor

    @property
    def factor(self) -> Floats:
        return self.fixed

    def learn(self, states: Floats, steps: Floats, accepted: Bools, count: int, warmup: int) -> None:
        """`count` is the number of this step, from 1. It exceeds `warmup` where adaptation is not frozen."""


@stored("mcmc.scaled_proposal")
class ScaledProposal(Proposal):
    """Keeps its shape, and finds its size during the warm-up."""

    def __init__(self, factor: Floats) -> None:
        super().__init__(factor)
        self.log_scale = 0.0

    @property
    def factor(self) -> Floats:
        return math.exp(self.log_scale) * self.fixed

    def learn(self, states: Floats, steps: Floats, accepted: Bools, count: int, warmup: int) -> None:
        if count <= warmup:
            # Constant for half of the warm-up, and then falling as 1/count.
            rate = 5 / (50 + max(0.0, count - warmup / 2))
            self.log_scale += rate * (np.count_nonzero(accepted) / len(accepted) - best_acceptance(states.shape[1]))


@stored("mcmc.history_proposal")
class HistoryProposal(ScaledProposal):
    """Adaptive Metropolis: the covariance of the states so far, each taken about its own chain's mean.

    The first half of the warm-up forgets the history at growing intervals, and with it the way from the start.
    """

    def __init__(self, factor: Floats) -> None:
        super().__init__(factor)
        n = len(factor)
        self.window = 20.0 * (n + 1)
        self.means = np.zeros(n)
        self._forget()

    def learn(self, states: Floats, steps: Floats, accepted: Bools, count: int, warmup: int) -> None:
        super().learn(states, steps, accepted, count, warmup)
        n = states.shape[1]
        self.seen += 1
        deviations = states - self.means
        self.means = self.means + deviations / self.seen
        self.scatter += (1 - 1 / self.seen) * (deviations.T @ deviations)
        self.weight += len(states)
        # A factorisation every n steps keeps the cost of a step at O(n²).
        if self.seen % max(n, 10) == 0:
            covariance = (self.scatter + _JITTER * np.diag(np.diag(self.scatter))) / self.weight
            self.fixed = _BEST_STEP / math.sqrt(n) * np.linalg.cholesky(covariance)
        if self.seen >= self.window and count <= warmup / 2:
            self.window *= _WINDOW_GROWTH
            self._forget()

    def _forget(self) -> None:
        """The present proposal stands in for the history, with the weight of a few independent states."""
        n = len(self.fixed)
        self.fixed = self.factor
        self.log_scale = 0.0
        self.seen = 0
        self.weight = 20.0 + 2 * n * n
        self.scatter = self.weight * n / _BEST_STEP**2 * (self.fixed @ self.fixed.T)


@stored("mcmc.gaussian_proposal")
class GaussianProposal(Proposal):
    """Metropolis-GaA. It learns ever more slowly after a third of the warm-up, which averages out its noise."""

    def __init__(self, factor: Floats) -> None:
        self.gaussian = Gaussian(np.zeros(len(factor)), factor)

    @property
    def factor(self) -> Floats:
        return self.gaussian.factor

    def learn(self, states: Floats, steps: Floats, accepted: Bools, count: int, warmup: int) -> None:
        chains, n = states.shape
        if count % 20 == 1:
            slowing = max(0.0, count - warmup / 3) * chains / (10 * n) if count <= warmup else 0.0
            # N_m = 1: the chains' states are the mean, so the Gaussian is that of the steps, and stays at 0.
            self.gaussian.tune(best_acceptance(n), n_m=math.inf, n_c=default_n_c(n) + slowing)
        self.gaussian.adapt(steps, accepted)


class Chains(Algorithm):
    """One row of `states` per chain, with its ln density in `log_densities`."""

    def __init__(self, states: Floats, log_densities: Floats, rng: np.random.Generator) -> None:
        self.states = states.copy()
        self.log_densities = log_densities.copy()
        self.rng = rng
        self.count = 0

    def _move(self, points: Floats, outcome: Outcome) -> Bools:
        assert outcome.values is not None
        accepted = metropolis_accepts(self.rng, self.log_densities, outcome.values[:, 0])
        np.copyto(self.states, points, where=accepted[:, None])
        np.copyto(self.log_densities, outcome.values[:, 0], where=accepted)
        self.count += 1
        return accepted


@stored("mcmc.scale_search", renamed={"levels": "log_densities"})
class ScaleSearch(Chains):
    """Steps along one axis at a time, whose lengths change fast. It finds scales that differ by many decades."""

    def __init__(self, states: Floats, log_densities: Floats, rng: np.random.Generator) -> None:
        super().__init__(states, log_densities, rng)
        sizes = np.abs(states).max(axis=0)
        self.lengths = np.where(sizes > 0, sizes / 2, 1.0)

    @staticmethod
    def steps_needed(n: int) -> int:
        return _SCALE_ROUNDS * n

    @property
    def factor(self) -> Floats:
        return np.diag(self.lengths / _AXIS_STEP * _BEST_STEP / math.sqrt(len(self.lengths)))

    def ask(self, limit: int) -> Floats:
        points = self.states.copy()
        axis = self.count % len(self.lengths)
        points[:, axis] += self.lengths[axis] * self.rng.standard_normal(len(points))
        return points

    def tell(self, points: Floats, outcome: Outcome) -> None:
        turn, axis = divmod(self.count, len(self.lengths))
        gain = 5.0 if turn < _SCALE_ROUNDS / 2 else 20 / (turn - _SCALE_ROUNDS / 2 + 8)
        self.lengths[axis] *= math.exp(gain * (self._move(points, outcome).mean() - _AXIS_ACCEPTANCE))
        self.done = self.count == self.steps_needed(len(self.lengths))


@stored("mcmc.walk", renamed={"levels": "log_densities", "sample_levels": "sample_log_densities"})
class Walk(Chains):
    """`warmup` steps that adapt the proposal, and `size` that are kept."""

    def begin(self, proposal: Proposal, warmup: int, size: int, freeze: bool) -> Walk:
        chains, n = self.states.shape
        self.proposal = proposal
        self.warmup = warmup
        self.freeze = freeze
        self.factor = proposal.factor
        self.horizon = min(_ENDLESS * float(np.abs(self.factor).max()), 1e140)
        self.samples = np.zeros((chains, size, n))
        self.sample_log_densities = np.zeros((chains, size))
        self.accepted = 0
        return self

    def ask(self, limit: int) -> Floats:
        self.steps = self.rng.standard_normal(self.states.shape) @ self.factor.T
        return self.states + self.steps

    def tell(self, points: Floats, outcome: Outcome) -> None:
        accepted = self._move(points, outcome)
        row = self.count - self.warmup - 1
        if row < 0 or not self.freeze:
            self.proposal.learn(self.states, self.steps, accepted, self.count, self.warmup)
            self.factor = self.proposal.factor
            if self.count % 10 == 0 and not np.abs(self.factor).max() < self.horizon:
                raise RegionError(
                    "The steps grow without end, so the density does not fall off in some direction. "
                    "Add a prior, or return -inf outside a range."
                )
        if row >= 0:
            self.samples[:, row] = self.states
            self.sample_log_densities[:, row] = self.log_densities
            self.accepted += int(np.count_nonzero(accepted))
            self.done = row + 1 == self.samples.shape[1]
