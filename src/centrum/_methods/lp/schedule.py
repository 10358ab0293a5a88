"""Lp-Adaptation along a schedule of hitting probabilities (thesis Algorithms 8 and 11 to 13)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from centrum._evaluate.oracle import Oracle
from centrum._evaluate.outcome import Outcome
from centrum._geometry.averaging import average_factors
from centrum._methods.lp.ball import Ball, Block
from centrum._run.algorithm import Algorithm
from centrum._stored import State, stored
from centrum._types import Floats

#: At these counts, blocks are merged in pairs and every other record of the history is dropped.
_MOST_BLOCKS = 32
_MOST_RECORDS = 256
#: A block is long enough to expect this many hits.
_HITS_PER_BLOCK = 8
#: A ball that has had no hit where it should have had this many has left the region.
_HITS_OVERDUE = 20
#: With `calm`, β falls as the hits cross their target again and again, down to this share of its full value.
_LEAST_GAIN = 0.03
#: The Loewner ellipsoid is dear, so it is fitted again only when the stage has grown by this factor.
_OUTLINE_GROWTH = 1.15
#: A ball that has shrunk by e to this power within one stage will never reach its target.
_COLLAPSE = 25.0


@stored("lp.settling")
@dataclass
class Settling(State):
    """When a stage has become stationary. The `drift` limits compare the two halves of its stationary phase."""

    least_points: float
    least_hits: float = 0.0
    #: The last stage, whose average is the answer, takes this many times `least_points`.
    last_stage_factor: float = 1.0
    #: Of ln r, and of the empirical hitting probability relative to its target (ε_r and ε_P).
    radius_drift: float = 0.01
    hit_drift: float = 0.1
    #: Of ln volume of the Loewner ellipsoid and of the bounding box of the feasible points (ε_L and ε_B).
    ellipsoid_drift: float | None = None
    box_drift: float | None = None
    #: End the schedule when the volumes of two stages differ by less than this, in ln (ε_V).
    volume_change: float | None = None


@stored("lp.stage")
@dataclass
class Stage(State):
    """The stationary phase of one hitting probability's run."""

    target: float
    average: Block
    settled: bool
    collapsed: bool

    @property
    def hit_probability(self) -> float:
        return self.average.hits / self.average.points

    @property
    def log_volume_error(self) -> float:
        """Each point hits or misses by itself, whatever the ball has learnt, so the hits are nearly binomial."""
        return math.sqrt(max(1 - self.hit_probability, 1 / self.average.points) / max(self.average.hits, 1))


@stored("lp.schedule")
class LpSchedule(Algorithm):
    """A stage ends once it has settled, or when the calls so far reach its entry in `ends`.

    Without `settling` this is the fixed schedule. The run ends with `escaped` set if the ball outgrows `horizon` in
    any coordinate. With `calm`, the radius moves ever less once it wavers about its target, for a precise average.
    """

    transient = ("ends",)

    def __init__(
        self,
        ball: Ball,
        targets: Sequence[float],
        ends: Sequence[float],
        settling: Settling | None,
        horizon: Floats,
        calm: bool = False,
    ) -> None:
        self.ball = ball
        self.targets = list(targets)
        self.ends = list(ends)
        self.settling = settling
        self.horizon = horizon
        self.calm = calm
        self.finished: list[Stage] = []
        self.records: list[Block] = []
        self.record_marks: list[tuple[int, float]] = []
        self.record_every = 1
        self.block_count = 0
        self.calls = 0
        self.escaped = False
        self.done = False
        self._begin_stage()

    def _begin_stage(self) -> None:
        self.target = self.targets[len(self.finished)]
        self.ball.aim(self.target)
        self.ball.clear_block()
        self.blocks: list[Block] = []
        self.block_size = max(self.ball.population, len(self.horizon) ** 2, int(_HITS_PER_BLOCK / self.target))
        self.first_log_radius = self.ball.log_radius
        self.misses_in_a_row = 0.0
        self.crossings = 0
        #: Points into the stage, and ln volumes of the Loewner ellipsoid and the bounding box, at the last look.
        self.outline = (0.0, -math.inf, -math.inf)

    def prolong(self) -> None:
        """Take up the last stage of a finished schedule again, without end."""
        self.finished.pop()
        self.ends = [math.inf] * len(self.targets)
        self.settling = None
        self.done = False

    def ask(self, limit: int) -> Floats:
        return self.ball.propose(min(self.ball.population, limit))

    def tell(self, points: Floats, outcome: Outcome) -> None:
        self.ball.adapt(points, outcome.passed)
        self._count(outcome.calls)

    def advance(self, oracle: Oracle, limit: int) -> tuple[int, Floats | None]:
        limit = int(min(limit, self.ends[len(self.finished)] - self.calls))
        spent, pending = self.ball.generations(oracle, self.block_size, limit)
        if spent or self.ball.block_points >= self.block_size:
            self._count(spent)
        return spent, pending if len(pending) else None

    def _count(self, calls: int) -> None:
        self.calls += calls
        used_up = self.calls >= self.ends[len(self.finished)]
        if used_up or self.ball.block_points >= self.block_size:
            self._close_block()
            collapsed = self.ball.log_radius < self.first_log_radius - _COLLAPSE
            settled = self._has_settled()
            if used_up or settled or collapsed or self.escaped:
                self.finished.append(self._summary(self.blocks, settled, collapsed))
                self.done = (
                    len(self.finished) == len(self.targets) or collapsed or self.escaped or self.volume_is_steady
                )
                if not self.done:
                    self._begin_stage()

    def _close_block(self) -> None:
        block = self.ball.open_block()
        self.ball.clear_block()
        self.escaped = bool((np.abs(block.factor).max(axis=1) > self.horizon).any())
        self.misses_in_a_row = 0 if block.hits else self.misses_in_a_row + block.points
        if self.misses_in_a_row * self.target > _HITS_OVERDUE and self.ball.constants.adapt_mean:
            # The ball is shrinking around a hole, from which no hit would ever lead it out.
            self.ball.return_to_last_hit()
            self.misses_in_a_row = 0
        if self.calm and self.blocks:
            surplus = [each.hits - self.target * each.points for each in (self.blocks[-1], block)]
            self.crossings += surplus[0] * surplus[1] <= 0
            self.ball.calm(max(_LEAST_GAIN, 1 / (1 + self.crossings / 3)))
        self._record(block)
        self.blocks.append(block)
        if len(self.blocks) == _MOST_BLOCKS:
            self.blocks = [Block.merged(self.blocks[i : i + 2]) for i in range(0, _MOST_BLOCKS, 2)]
            self.block_size *= 2

    def _record(self, block: Block) -> None:
        self.block_count += 1
        if self.block_count % self.record_every == 0:
            factor = block.factor if len(block.mean) <= 2 else _axis_lengths(block.factor)
            self.records.append(Block(block.points, block.hits, block.log_radius, block.log_volume, block.mean, factor))
            self.record_marks.append((self.calls, self.target))
            if len(self.records) == _MOST_RECORDS:
                self.records = self.records[1::2]
                self.record_marks = self.record_marks[1::2]
                self.record_every *= 2

    def _has_settled(self) -> bool:
        """Thesis Algorithm 12."""
        rule = self.settling
        tail = self._tail(self.blocks)
        points = sum(block.points for block in self.blocks)
        if rule is None or len(tail) < 4:
            return False
        if points < rule.least_points * (rule.last_stage_factor if len(self.finished) + 1 == len(self.targets) else 1):
            return False
        if sum(block.hits for block in tail) < rule.least_hits:
            return False
        early, late = Block.merged(tail[: len(tail) // 2]), Block.merged(tail[len(tail) // 2 :])
        if abs(late.log_radius - early.log_radius) > rule.radius_drift:
            return False
        if abs(late.hits / late.points - early.hits / early.points) > rule.hit_drift * self.target:
            return False
        return self._outline_is_steady(rule, points)

    def _outline_is_steady(self, rule: Settling, points: float) -> bool:
        if rule.ellipsoid_drift is None or rule.box_drift is None:
            return True
        before = self.outline
        hits = self.ball.hits
        if points < _OUTLINE_GROWTH * before[0] or len(hits) <= 2 * hits.shape[1]:
            return False
        from centrum._geometry.ellipsoid import loewner

        self.outline = (points, float(np.linalg.slogdet(loewner(hits)[1])[1]), self.ball.log_bounding_box)
        return self.outline[1] - before[1] < rule.ellipsoid_drift and self.outline[2] - before[2] < rule.box_drift

    @property
    def volume_is_steady(self) -> bool:
        """Thesis Algorithm 13."""
        if self.settling is None or self.settling.volume_change is None or len(self.finished) < 2:
            return False
        before, last = self.finished[-2:]
        return last.settled and abs(last.average.log_volume - before.average.log_volume) < self.settling.volume_change

    def _tail(self, blocks: list[Block]) -> list[Block]:
        """The stationary phase. A later stage starts warm, so less of it is transient."""
        return blocks[len(blocks) // (4 if self.finished else 2) :]

    def _summary(self, blocks: list[Block], settled: bool, collapsed: bool) -> Stage:
        tail = self._tail(blocks)
        average = Block.merged(tail)
        average.factor = self._average_factor(tail, average.log_radius)
        return Stage(self.target, average, settled, collapsed)

    def _average_factor(self, blocks: list[Block], log_radius: float) -> Floats:
        factors = [block.factor * math.exp(log_radius - block.log_radius) for block in blocks]
        constants = self.ball.constants
        if constants.p == 2 and constants.adapt_shape and not constants.diagonal:
            # In units of each parameter's own spread, so that the small ones keep their digits.
            spread = np.linalg.norm(factors[-1], axis=1, keepdims=True)
            factor = spread * average_factors([factor / spread for factor in factors])
        else:
            # These balls keep their axes matched as they go.
            factor = np.mean(factors, axis=0)
        return factor * math.exp(log_radius - np.linalg.slogdet(factor)[1] / len(factor))

    def stages(self) -> list[Stage]:
        """The finished stages, and the one under way if it has seen any points."""
        blocks = [] if self.done else self.blocks + ([self.ball.open_block()] if self.ball.block_points else [])
        return self.finished + ([self._summary(blocks, False, False)] if blocks else [])

    def history(self, calls_before: int = 0) -> dict[str, Floats]:
        records = self.records
        n = len(self.horizon)
        marks = np.array(self.record_marks, dtype=np.float64).reshape(-1, 2)
        history = {
            "calls": marks[:, 0] + calls_before,
            "target": marks[:, 1],
            "hit_probability": np.array([block.hits / block.points for block in records]),
            "radius": np.exp([block.log_radius for block in records]),
            "log_volume": np.array([block.log_volume for block in records]),
            "mean": np.array([block.mean for block in records]).reshape(-1, n),
        }
        shapes = np.array([block.factor for block in records])
        if n > 2:
            return history | {"axes": shapes.reshape(-1, n)}
        factors = shapes.reshape(-1, n, n)
        return history | {"factor": factors, "axes": _axis_lengths(factors)}


def _axis_lengths(factors: Floats) -> Floats:
    return np.asarray(np.linalg.svd(factors, compute_uv=False), dtype=np.float64)


def stage_ends(calls: float, shares: Sequence[float]) -> list[float]:
    """Split `calls` in proportion to `shares`. The last stage is left open, so that it can be extended."""
    return [*(calls * np.cumsum(shares)[:-1] / np.sum(shares)).astype(int).tolist(), math.inf]
