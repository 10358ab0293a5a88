"""Plain sampling of the bounds, on independently scrambled Sobol sequences."""

from __future__ import annotations

import copy
import math
import warnings
from typing import Any

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._geometry.confidence import Z95
from centrum._methods.probe import count_failed, whole_batches
from centrum._run.algorithm import Algorithm
from centrum._stored import stored
from centrum._types import Floats

_SEQUENCES = 16
#: The 97.5% quantile of Student's t with one degree of freedom fewer.
_T95 = 2.131
#: Batches grow with the points so far, so that the scan overshoots its aim by at most an eighth.
_SMALLEST_BATCH = 64
_LARGEST_BATCH = 4096
_KEPT_HITS = 4096
#: Points that the constraints reject cost no calls, but time. The scan gives up where nearly all are rejected.
_MOST_POINTS_PER_CALL = 1000


@stored("components.box_scan")
class BoxScan(Algorithm):
    """Goes on until it has `wanted_hits` hits and its standard error is below `wanted_error`, relative.

    Point number i comes from sequence i mod 16. Each sequence gives an unbiased share of the box, and their spread
    gives the error, which in few dimensions is far below that of independent points.
    """

    transient = ("engines",)
    failed = 0
    #: The scan pauses if the model has failed in all of this many first calls, so that the start can be tried.
    patience: float = 32

    def __init__(self, box: Floats, rng: np.random.Generator, batch_size: int, wanted_hits: float) -> None:
        self.box = box
        self.batch_size = batch_size
        self.seeds = rng.integers(2**63, size=_SEQUENCES)
        self.wanted_hits = wanted_hits
        self.wanted_error = math.inf
        self.sequence_hits = np.zeros(_SEQUENCES, dtype=np.int64)
        self.hits = np.zeros((0, box.shape[1]))
        self.waiting = np.zeros((0, box.shape[1]))
        self.points = self.calls = 0
        #: Calls, ln volume and its error, ever more thinly. The last entry is the present.
        self.progress: list[tuple[int, float, float]] = []
        self.done = False
        self.engines: list[Any] = []

    def continued(self, wanted_hits: float, wanted_error: float) -> BoxScan:
        """A copy that goes on, in a stage of its own, with a model that is known to answer."""
        scan = copy.deepcopy(self)
        scan.wanted_hits = wanted_hits
        scan.wanted_error = wanted_error
        scan.patience = math.inf
        scan._check()
        return scan

    def ask(self, limit: int) -> Floats:
        size = min(limit, whole_batches(min(max(_SMALLEST_BATCH, self.points // 8), _LARGEST_BATCH), self.batch_size))
        if len(self.waiting) < size:
            self.waiting = np.concatenate([self.waiting, self._draw(math.ceil(size / _SEQUENCES))])
        points = self.waiting[:size]
        self.waiting = self.waiting[size:]
        return points

    def _draw(self, each: int) -> Floats:
        if not self.engines:
            from scipy.stats import qmc

            self.engines = [qmc.Sobol(self.box.shape[1], bits=52, rng=seed) for seed in self.seeds.tolist()]
            for engine in self.engines:
                for done in range(0, drawn := (self.points + len(self.waiting)) // _SEQUENCES, _LARGEST_BATCH):
                    _next_points(engine, min(_LARGEST_BATCH, drawn - done))
        unit = np.stack([_next_points(engine, each) for engine in self.engines], axis=1)
        return self.box[0] + unit.reshape(-1, self.box.shape[1]) * (self.box[1] - self.box[0])

    def tell(self, points: Floats, outcome: Outcome) -> None:
        self.sequence_hits += np.bincount((self.points + np.flatnonzero(outcome.passed)) % _SEQUENCES, None, _SEQUENCES)
        if len(self.hits) < _KEPT_HITS:
            self.hits = np.concatenate([self.hits, points[outcome.passed]])[:_KEPT_HITS]
        self.points += len(points)
        self.calls += outcome.calls
        self.failed += count_failed(outcome)
        if len(self.progress) > 1 and self.progress[-1][0] <= 1.1 * self.progress[-2][0]:
            self.progress.pop()
        if self.count:
            self.progress.append((self.calls, self.log_volume, self.relative_error))
        self._check()

    def _check(self) -> None:
        satisfied = self.count >= self.wanted_hits and self.relative_error <= self.wanted_error
        self.done = satisfied or self.is_hopeless or self.is_paused

    @property
    def is_paused(self) -> bool:
        return self.failed == self.calls >= self.patience

    @property
    def is_hopeless(self) -> bool:
        return self.points > _MOST_POINTS_PER_CALL * (self.calls + 50)

    @property
    def calls_left(self) -> float | None:
        if not (self.count and self.wanted_error):
            return None
        return self.calls * (max(self.wanted_hits / self.count, (self.relative_error / self.wanted_error) ** 2, 1) - 1)

    @property
    def count(self) -> int:
        return int(self.sequence_hits.sum())

    @property
    def fraction(self) -> float:
        return self.count / max(self.points, 1)

    @property
    def log_volume(self) -> float:
        return math.log(self.fraction) + float(np.log(self.box[1] - self.box[0]).sum())

    @property
    def relative_error(self) -> float:
        """One standard error, widened so that the normal 95% interval matches Student's."""
        if not self.count:
            return math.inf
        sizes = (self.points - np.arange(_SEQUENCES) + _SEQUENCES - 1) // _SEQUENCES
        spread = np.sum((self.sequence_hits - self.fraction * sizes) ** 2) * _SEQUENCES / (_SEQUENCES - 1)
        # Sequences can agree by chance, or all miss a sliver. No count is known to better than a few points.
        return math.sqrt(spread * (_T95 / Z95) ** 2 + 4) / self.count


def _next_points(engine: Any, count: int) -> Floats:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        return engine.random(count)
