"""Plain Monte Carlo over manufactured parts, stopped at a precision."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import betaincinv

from centrum._evaluate.outcome import Outcome
from centrum._problem.specs import Specs
from centrum._problem.tolerance import Variation
from centrum._run.algorithm import Algorithm
from centrum._stored import stored
from centrum._types import Floats

KEPT_MEASUREMENTS = 5000
COARSEST = 0.01
_FINEST, _SHARE_OF_LOSS = 0.0005, 0.2
_FIRST_LOOK, _LOOK_GROWTH, _LARGEST_BATCH = 100, 1.15, 4096
#: Stopping when the count looks precise favours lucky counts. Intervals at this level make up for that: the tests add
#: up every path of the rule, and find that they cover the truth in at least 95% of runs.
_MISS_WHEN_STOPPING = 0.03


def interval(passes: Any, count: int, atol: float | None) -> tuple[Any, Any]:
    """Clopper and Pearson's (1934) exact binomial interval, for one count of passes or an array of them."""
    tail = (0.05 if atol == 0 else _MISS_WHEN_STOPPING) / 2
    fails = count - passes
    low = np.where(passes > 0, betaincinv(np.maximum(passes, 1), fails + 1, tail), 0.0)
    high = np.where(fails > 0, betaincinv(passes + 1, np.maximum(fails, 1), 1 - tail), 1.0)
    return low, high


def _aim(passes: Any, count: int, atol: float | None) -> Any:
    """Without `atol`, the aim grows finer as the yield nears 100%: 99% and 99.9% are different products."""
    return np.clip(_SHARE_OF_LOSS * (1 - passes / count), _FINEST, COARSEST) if atol is None else atol


def is_precise(passes: Any, count: int, atol: float | None) -> Any:
    low, high = interval(passes, count, atol)
    return (high - low) / 2 <= _aim(passes, count, atol)


def next_look(count: int, batch_size: int) -> int:
    """The rule looks at counts that depend on no answer and on no budget."""
    return math.ceil(max(_FIRST_LOOK, count * _LOOK_GROWTH) / batch_size) * batch_size


@stored("yields.count")
class YieldCount(Algorithm):
    transient = ("variation", "specs")

    def __init__(
        self,
        nominal: Floats,
        variation: Variation,
        specs: Specs | None,
        atol: float | None,
        batch_size: int,
        rng: np.random.Generator,
    ) -> None:
        self.nominal, self.variation, self.specs = nominal, variation, specs
        self.atol, self.batch_size, self.rng = atol, batch_size, rng
        self.count = self.passes = 0
        self.look = next_look(0, batch_size)
        #: Per spec, the parts that met it.
        self.met = np.zeros(len(specs.names) if specs else 0, dtype=np.int64)
        self.measurements = np.empty((0, len(self.met)))
        self.done = False

    @property
    def calls_left(self) -> float | None:
        if not self.count or self.atol == 0:
            return None
        low, high = interval(self.passes, self.count, self.atol)
        # Without failures the interval narrows as 1/count, else as its root.
        excess = ((high - low) / 2 / _aim(self.passes, self.count, self.atol)) ** (1 + (0 < self.passes < self.count))
        return max(self.count * float(excess), self.look) - self.count

    def ask(self, limit: int) -> Floats:
        size = min(limit, self.look - self.count, math.ceil(_LARGEST_BATCH / self.batch_size) * self.batch_size)
        return self.variation.parts(self.nominal, self.variation.draw(self.rng, size))

    def tell(self, points: Floats, outcome: Outcome) -> None:
        self.count += len(points)
        self.passes += int(outcome.passed.sum())
        if self.specs is not None and outcome.values is not None:
            self.met += self.specs.met(outcome.values).sum(axis=0)
            if room := KEPT_MEASUREMENTS - len(self.measurements):
                self.measurements = np.vstack([self.measurements, outcome.values[:room]])
        if self.count == self.look:
            self.done = bool(is_precise(self.passes, self.count, self.atol))
            self.look = next_look(self.count, self.batch_size)
