"""The way from a run to its model: through the store if there is one, and then through the workers."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from centrum._evaluate.answers import Answers, Caller
from centrum._evaluate.dispatch import Batch, Dispatcher
from centrum._evaluate.reuse import Reuse, recorder_for
from centrum._evaluate.signals import Signals
from centrum._evaluate.workers import Pool
from centrum._storage.calls import CallStore
from centrum._types import Floats


class Channel:
    """Stands in for `caller`. `tick` is called between the pieces of a batch."""

    def __init__(self, caller: Caller, pool: Pool | None, signals: Signals, tick: Callable[[], None]) -> None:
        self.reuse: Reuse | None = None
        self._caller = caller
        self._dispatcher_of = lambda caller: Dispatcher(caller, pool, signals, tick)
        self._dispatcher = self._dispatcher_of(caller)
        self._resumed: Batch | None = None

    def __call__(self, points: Floats) -> Answers:
        if self.reuse is None:
            return self._dispatcher(points)
        if (batch := self._resumed) is None:
            return self.reuse(points)
        if len(rows := np.flatnonzero(~batch.answered)):
            batch.answers.fill(rows.tolist(), self.reuse(points[rows]))
        self._resumed = None
        return batch.answers

    @property
    def batch(self) -> Batch | None:
        """The half-finished batch that a checkpoint must keep. A store has its answers already."""
        return self._dispatcher.batch if self.reuse is None else self._resumed

    @batch.setter
    def batch(self, batch: Batch | None) -> None:
        if self.reuse is None:
            self._dispatcher.batch = batch
        else:
            self._resumed = batch

    @property
    def answered(self) -> int:
        """The calls of the present batch that have been made."""
        return 0 if self._dispatcher.batch is None else int(self._dispatcher.batch.answered.sum())

    @contextlib.contextmanager
    def through_store(self, path: Path) -> Iterator[Reuse]:
        with contextlib.closing(CallStore(path)) as store:
            dispatcher = self._dispatcher_of(recorder_for(self._caller))
            self.reuse = Reuse(store, self._caller, dispatcher)
            dispatcher.on_answers = self.reuse.keep
            self._dispatcher = dispatcher
            try:
                yield self.reuse
            finally:
                self.reuse.note_volatile_traits()
