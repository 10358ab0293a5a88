"""The volume estimator: rounds of chains and draws, each with a mixture fitted to the rounds before."""

from __future__ import annotations

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._geometry.confidence import log_error_for
from centrum._geometry.random import new_stream
from centrum._methods.bridge import kernel as k
from centrum._methods.bridge.assessment import NOISE_MARGIN, Assessment, assess, meets
from centrum._methods.bridge.estimate import Estimate, bridge, pooled, rise
from centrum._methods.bridge.proposal import Proposal, visits_per_chain
from centrum._run.algorithm import Algorithm
from centrum._stored import stored
from centrum._types import Floats

#: A round's first calls only move the chains away from the points that q was fitted to.
_BURN_IN = 0.2
#: Each round is longer than the last by these factors: while q is poor, and once chains jump freely.
_LEARNING_GROWTH = 1.35
_MEASURING_GROWTH = 2.0
#: Chains jump freely from this many accepted draws each in a round, and this share of all draws.
_FREE_JUMPS = 10
_FREE_JUMP_RATE = 0.2
_SCOUT_SHARE = 0.25
_LEAST_SAMPLES = 1000
_MOST_SAMPLES = 4096
#: Numbers in half of the trail at most, which bounds the size of a checkpoint.
_TRAIL_NUMBERS = 2_500_000
#: The trail's first positions, this share, still show where the chains began.
_STALE_TRAIL = 0.45
#: The answer pools rounds with between these shares of the calls.
_LEAST_POOLED = 0.4
_MOST_POOLED = 0.85
#: Beyond the least share, a round counts if chains jumped this often, and it lies at most this many errors too low.
_POOLED_JUMPS = 5
_POOLED_RISE = 1.5
#: The middle of a run, since which the estimate must not have risen, in shares of its calls.
_MIDDLE = (0.15, 0.6)
#: No draw weighs more than one in this many of a round's draws together.
_LEAST_EFFECTIVE_DRAWS = 50


@stored("bridge.sampler", renamed={"sound": "valid"})
class BridgeSampler(Algorithm):
    """Stops once the 95% half-width is within `rtol` and there is no warning. `allowance` plans the last round."""

    transient = ("allowance",)

    def __init__(
        self, positions: Floats, proposal: Proposal, rtol: float, allowance: int, rng: np.random.Generator
    ) -> None:
        count, n = positions.shape
        self.positions = positions.copy()
        self.proposal = proposal
        self.rtol = rtol
        self.allowance = allowance
        self.rng = rng
        self.stream = new_stream(rng)
        times = min(max(100, 8 * n), _TRAIL_NUMBERS // (count * n))
        #: Positions at evenly spaced batches. Half are dropped whenever it is full.
        self.trail = np.zeros((2 * max(32, times * 32 // count), count, n))
        self.trail_length = 0
        self.trail_every = 1
        self.batches = 0
        self.estimates: list[Estimate] = []
        self.round_results: list[tuple[int, float]] = []
        self.progress: list[tuple[int, float, float]] = []
        self.calls = 0
        #: The first chains, which prefer places where q is thin. They teach q, and their visits count for nothing else.
        self.scouts = int(_SCOUT_SHARE * count)
        self.draws_per_move = 0.25
        self.steps = np.ones((1, n))
        self.valid = np.ones(0, dtype=np.bool_)
        self.done = False
        self._begin_round(max(6 * count, 8 * n * n))

    def _begin_round(self, size: int) -> None:
        left = self.allowance - self.calls
        # Where the calls left would not last for a longer round after this one, this one takes them all.
        self.round_size = size if left > 2.2 * size else max(left + 1, 1)
        self.round_began = self.calls
        self.round_batches = 0
        self.next_look = self.calls + self.round_size // 3
        self.mixture = self.proposal.mixture()
        terms, log_stretches = self.mixture.log_terms(self.positions)
        self.chains = np.zeros((len(terms), k.TERMS + terms.shape[1]))
        self.chains[:, k.LOG_Q] = np.logaddexp.reduce(terms, axis=1)
        self.chains[:, k.TERMS :] = terms
        self.chains[:, k.LOG_STRETCH] = log_stretches
        self.reference = float(np.median(self.chains[self.scouts :, k.LOG_Q]))
        self.steps = np.full((terms.shape[1], self.positions.shape[1]), np.median(self.steps))
        self.tallies = np.zeros((2, len(terms), k.LEVELS))
        self.drawn = 0

    def ask(self, limit: int) -> Floats:
        count = len(self.positions)
        due = (self.round_batches + 1) * count * self.draws_per_move - self.drawn
        size = min(limit, count * (1 + int(due / count + 0.5)))
        self.valid = np.ones(size, dtype=np.bool_)
        return k.propose(self.stream, *self.mixture, self.positions, self.chains, self.steps, self.valid)

    def tell(self, points: Floats, outcome: Outcome) -> None:
        count = len(self.positions)
        # Tuning fades, so that it leaves the chains uniform.
        tuning = 0.5 / (2 + self.round_batches * count / self.steps.size) ** 0.75
        counting = self.calls - self.round_began >= _BURN_IN * self.round_size
        state = (self.positions, self.chains, self.steps, self.tallies)
        batch = (points, outcome.passed, self.valid)
        k.settle(self.stream, *self.mixture[1:], *state, *batch, self.scouts, self.reference, tuning, counting)
        self.drawn += max(0, len(points) - count)
        self.calls += outcome.calls
        self.round_batches += 1
        self.batches += 1
        if self.batches % self.trail_every == 0:
            self._extend_trail()
        if self.calls >= self.round_began + self.round_size:
            self._look()
            if not self.done:
                self._next_round()
        elif self.rtol and self.calls >= self.next_look:
            self.next_look += self.round_size // 6
            self._look()

    def _extend_trail(self) -> None:
        self.trail[self.trail_length] = self.positions
        self.trail_length += 1
        if self.trail_length == len(self.trail):
            self.trail_length //= 2
            self.trail[: self.trail_length] = self.trail[1::2]
            self.trail_every *= 2

    @property
    def recent_trail(self) -> Floats:
        """The positions after the chains have had time to spread, shape (times, chains, n)."""
        length = self.trail_length
        return self.trail[int(_STALE_TRAIL * length) : length] if length else self.positions[None]

    def _next_round(self) -> None:
        n = self.positions.shape[1]
        if estimate := self._round_estimate():
            self.estimates.append(estimate)
            self.round_results.append((self.calls, estimate.log_volume))
        jumps = self.chains[self.scouts :, k.JUMPS]
        jump_rate = jumps.sum() / max(self.chains[self.scouts :, k.DRAWS].sum(), 1)
        self.proposal.refit(self.recent_trail, self.round_batches // self.trail_every, jump_rate, self.rng)
        is_free = bool(jumps.mean() > _FREE_JUMPS and jump_rate > _FREE_JUMP_RATE)
        # A jump gives a new point at once, where local moves need several for each axis.
        worth = (n + 2) * jump_rate
        self.draws_per_move = float(np.clip(max(worth, is_free * worth**2 / 2), 0.3 if jumps.sum() > 10 else 0.1, 7))
        self._begin_round(int(self.round_size * (_MEASURING_GROWTH if is_free else _LEARNING_GROWTH)))

    def _round_estimate(self) -> Estimate | None:
        count, n = self.positions.shape
        weight_limit = min(4 * n * self.drawn / max(1, self.round_batches * count), self.drawn / _LEAST_EFFECTIVE_DRAWS)
        draws = self.chains[:, k.DRAWS]
        jumps = self.chains[self.scouts :, k.JUMPS]
        return bridge(self.tallies, draws, jumps, self.reference, max(weight_limit, 1.0), self.calls - self.round_began)

    def _counted(self) -> list[Estimate]:
        """The rounds that make the answer: the latest, and those before it in which the chains had mixed."""
        rounds = self.estimates + ([latest] if (latest := self._round_estimate()) else [])
        counted = rounds[-1:]
        for earlier in reversed(rounds[:-1]):
            share = sum(estimate.calls for estimate in counted) / self.calls
            is_unmixed = earlier.jumps.mean() < _POOLED_JUMPS or rise(earlier, pooled(counted)) > _POOLED_RISE
            if share > _MOST_POOLED or (share > _LEAST_POOLED and is_unmixed):
                break
            counted.insert(0, earlier)
        return counted

    def assess(self) -> Assessment | None:
        """None until a draw has passed."""
        if not (counted := self._counted()):
            return None
        trail = self.proposal.main_frame.standardize(self.recent_trail[:, self.scouts :])
        visits = visits_per_chain(np.concatenate([trail, np.abs(trail)], axis=2))
        begin, end = (share * self.calls for share in _MIDDLE)
        middle = [log_volume for calls, log_volume in self.round_results if begin <= calls <= end]
        return assess(counted, visits, middle, trail.shape[2])

    def _look(self) -> None:
        if not (counted := self._counted()):
            return
        estimate = pooled(counted)
        self.progress.append((self.calls, estimate.log_volume, estimate.error))
        if meets(NOISE_MARGIN * estimate.error, self.rtol) and (assessment := self.assess()):
            self.done = meets(assessment.error, self.rtol) and not assessment.warnings

    @property
    def calls_left(self) -> float | None:
        if not (self.rtol and self.progress):
            return None
        calls, _, error = self.progress[-1]
        return max(calls * (NOISE_MARGIN * error / log_error_for(self.rtol)) ** 2 - self.calls, 0.2 * self.calls)

    def samples(self, visits: float) -> Floats:
        """Positions of the chains, at times far enough apart to be nearly independent."""
        trail = self.recent_trail[:, self.scouts :]
        count, n = trail.shape[1:]
        times = int(np.clip(1.5 * visits, _LEAST_SAMPLES / count, _MOST_SAMPLES / count))
        return trail[np.unique(np.linspace(len(trail) - 1, 0, max(times, 1)).astype(int))].reshape(-1, n)
