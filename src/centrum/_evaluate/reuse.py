"""Answers from the store where it has them, and from the model where it has not."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from centrum._evaluate.answers import Answers, Caller
from centrum._evaluate.recorder import BenchCalls, Recorder, of_bench
from centrum._models.protocol import MISSING, Composite, Measured
from centrum._storage.calls import BARE, Call, CallStore, differing
from centrum._storage.identity import lasting_traits
from centrum._stored import stored
from centrum._types import Floats


@stored("run.store_position")
@dataclass
class Position:
    """Where a run stands in its store. Calls are known by their numbers, which rise."""

    token: str = ""
    #: A surrogate starts from the calls up to this one, so that what is added later changes no answer.
    horizon: int = 0
    #: The last call that the run has counted. Later ones were paid for just before a kill, and count as new.
    counted: int = 0
    #: Points that the store has answered, and those of them from up to the horizon.
    reused: int = 0
    reused_early: int = 0
    #: How many calls a surrogate has started from. None if none has asked.
    known: int | None = None

    @property
    def n_reused(self) -> int:
        return self.reused + max((self.known or 0) - self.reused_early, 0)


def recorder_for(caller: Caller) -> Recorder:
    recorder = Recorder(**vars(caller))
    composite = _kept_by_bench(caller)
    return recorder if composite is None else dataclasses.replace(recorder, model=BenchCalls(composite))


def _kept_by_bench(caller: Caller) -> Composite | None:
    """The model, if the store keeps its benches apart. A vectorized one is kept as a whole."""
    return caller.model if isinstance(caller.model, Composite) and not caller.vectorized else None


class Reuse:
    """Stands in for `caller`. `call` is the way to its `Recorder`, which must hand each piece to `keep`."""

    def __init__(self, store: CallStore, caller: Caller, call: Callable[[Floats], Answers]) -> None:
        self.position = Position(store.token)
        self._store = store
        self._caller = caller
        self._call = call
        self._composite = _kept_by_bench(caller)
        benches: Sequence[Any] = [caller.model] if self._composite is None else self._composite.benches
        self._traits = {} if hasattr(caller.model, "fingerprint") else lasting_traits(caller.model)
        self.models = [store.model("" if self._traits else str(bench.fingerprint()), self._traits) for bench in benches]
        self._last_at_start = self._last_seen = store.last_call
        self._has_kept = False

    def begin(self, key: str, resumed: Position | None) -> Position:
        """`key` stands for the run, and `resumed` comes from its checkpoint."""
        horizon = self._store.horizon(key, self.models)
        self.position = resumed or self.position
        if resumed is None or resumed.token != self._store.token:
            self.position.token = self._store.token
            self.position.horizon = horizon
            self.position.counted = self._last_at_start
        self._last_seen = self.position.counted
        return self.position

    def __call__(self, points: Floats) -> Answers:
        found = [self._find(point, math.inf) for point in points]
        is_wanted = np.array([[entry is None for entry in entries] for entries in found])
        records = [[entry and entry[1] for entry in entries] for entries in found]
        rows = np.flatnonzero(is_wanted.any(axis=1)).tolist()
        errors = {}
        if rows:
            fresh = self._call(points[rows] if self._composite is None else np.hstack([points, is_wanted])[rows])
            errors = {rows[i]: why for i, why in fresh.reasons.items()}
            for i, record in fresh.records.items():
                for bench in np.flatnonzero(is_wanted[rows[i]]).tolist():
                    records[rows[i]][bench] = self._share(record, bench)
        self._count([max(entry[0] for entry in entries if entry) for entries in found if all(entries)])
        answers = self._read(points, [None if row in errors else each for row, each in enumerate(records)])
        answers.reasons.update(errors)
        return answers

    def keep(self, requests: Floats, answers: Answers) -> None:
        calls = []
        for row, request in enumerate(requests):
            point, flags = np.split(request, [len(self._caller.inputs)])
            for bench in np.flatnonzero(flags).tolist() if len(flags) else [0]:
                measured = self._share(answers.records.get(row, Measured({})), bench)
                x = self._bench_inputs(bench, point)
                calls.append(
                    Call(self.models[bench], x, point, self._caller.inputs, measured, answers.reasons.get(row))
                )
        self._last_seen = max(self._last_seen, self._store.add(calls))
        if not self._has_kept:
            # Now as well as at the end, which a killed run does not reach.
            self._has_kept = True
            self.note_volatile_traits()

    def known(self) -> tuple[Floats, Answers]:
        """Every point up to the horizon that all benches have answered, sorted, so that workers change nothing."""
        horizon, inputs = self.position.horizon, self._caller.inputs
        calls = [call for model in self.models for _, call in self._store.calls(model, horizon) if not call.error]
        if self._composite is None:
            latest = {call.x.tobytes(): call for call in calls if len(call.x) == len(inputs)}
            pairs = [
                (call.x, [call.measured])
                for _, call in sorted(latest.items())
                if self._has_all(call.measured.get(BARE, call.measured))
            ]
        else:
            distinct = {call.point.tobytes(): call.point for call in calls if call.inputs == inputs}
            found = [(point, self._find(point, horizon)) for _, point in sorted(distinct.items())]
            pairs = [(point, [entry[1] for entry in entries if entry]) for point, entries in found if all(entries)]
        points = np.array([point for point, _ in pairs]).reshape(len(pairs), len(inputs))
        return points, self._read(points, [records for _, records in pairs])

    def _find(self, point: Floats, horizon: float) -> list[tuple[int, Measured] | None]:
        found = [self._store.find(model, self._bench_inputs(i, point), horizon) for i, model in enumerate(self.models)]
        if all(found) and not self._has_all(self._answer(point, [entry[1] for entry in found if entry])):
            return [None] * len(found)
        return found

    def _has_all(self, answer: Any) -> bool:
        """A new spec may be on something that the model did not return before."""
        specs = self._caller.specs
        if not hasattr(answer, "keys"):
            return True
        is_missing = any(cause.startswith(MISSING) for cause, _ in getattr(answer, "reasons", {}).values())
        return specs is not None and not is_missing and all(name in answer for name in specs.names)

    def _bench_inputs(self, bench: int, point: Floats) -> Floats:
        return point if self._composite is None else self._composite.bench_inputs(bench, point)

    def _share(self, record: Measured, bench: int) -> Measured:
        return record if self._composite is None else of_bench(record, bench)

    def _read(self, points: Floats, records: list[Any]) -> Answers:
        return self._caller.read(self._answer(point, each) for point, each in zip(points, records, strict=True))

    def _answer(self, point: Floats, records: list[Measured] | None) -> Any:
        """As the model would have returned it."""
        if records is None:
            return None
        answers = [record.get(BARE, record) for record in records]
        return answers[0] if self._composite is None else self._composite.combine(point.copy(), answers)

    def _count(self, numbers: list[int]) -> None:
        position = self.position
        paid = [number for number in numbers if position.counted < number <= self._last_at_start]
        position.reused += len(numbers) - len(paid)
        position.reused_early += sum(number <= position.horizon for number in numbers)
        position.counted = self._last_seen = max([self._last_seen, *paid])

    def note_volatile_traits(self) -> None:
        """Those that change while the model runs, such as a count of its calls, do not say which model it is."""
        if self._traits and (changed := differing(self._traits, lasting_traits(self._caller.model))):
            self._store.mark_volatile(self.models[0], changed)
