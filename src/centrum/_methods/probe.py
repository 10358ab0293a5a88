"""The simplest algorithm, which evaluates given points, and small helpers for all algorithms."""

from __future__ import annotations

import math

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._problem.specs import Specs
from centrum._run.algorithm import Algorithm
from centrum._stored import stored
from centrum._types import Bools, Floats

#: A model that has failed in every one of this many calls is taken never to answer. One that answers in 1.5% of its
#: calls is mistaken for such a model one time in 20.
MOST_UNANSWERED = 200


def whole_batches(count: float, batch_size: int) -> int:
    """`count` rounded up to a multiple of `batch_size`, so that no worker waits."""
    return batch_size * math.ceil(count / batch_size)


def passes(outcome: Outcome, specs: Specs | None) -> Bools:
    """The verdicts under `specs`, which may differ from those of the run."""
    if specs is None or outcome.values is None:
        return outcome.passed
    return np.all(specs.met(outcome.values), axis=1)


def joined(first: Floats, second: Floats) -> Floats:
    """Two batches of one measurement. Until the model has answered, nothing tells how long a curve is."""
    if first.shape[1:] != second.shape[1:]:
        if np.isnan(first).all():
            first = np.full((len(first), *second.shape[1:]), np.nan)
        else:
            second = np.full((len(second), *first.shape[1:]), np.nan)
    return np.concatenate([first, second])


def count_failed(outcome: Outcome) -> int:
    return 0 if outcome.failed is None else int(outcome.failed.sum())


@stored("probe")
class Probe(Algorithm):
    """Only the first `count` points have been evaluated; the others have not passed."""

    #: Whether the model gave a complete answer at any of them.
    answered = False
    #: If they were asked for: by name, a row for each of the first `count` points.
    measurements: dict[str, Floats] | None = None

    def __init__(self, points: Floats, measurements: bool = False) -> None:
        self.wants_measurements = measurements
        self.points = np.atleast_2d(points)
        self.passed = np.zeros(len(self.points), dtype=bool)
        self.values: Floats | None = None
        self.count = 0
        self.done = not len(self.points)

    def ask(self, limit: int) -> Floats:
        return self.points[self.count : self.count + limit]

    def tell(self, points: Floats, outcome: Outcome) -> None:
        rows = slice(self.count, self.count + len(points))
        self.passed[rows] = outcome.passed
        if outcome.values is not None:
            if self.values is None:
                self.values = np.full((len(self.points), outcome.values.shape[1]), np.nan)
            self.values[rows] = outcome.values
        if outcome.measurements is not None:
            before = self.measurements or {name: new[:0] for name, new in outcome.measurements.items()}
            self.measurements = {name: joined(before[name], new) for name, new in outcome.measurements.items()}
        self.answered |= count_failed(outcome) < outcome.calls
        self.count = rows.stop
        self.done = self.count == len(self.points)
