"""Calling a model for the store, which keeps all that was measured and knows nothing of specs."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from centrum._errors import InputError
from centrum._evaluate.answers import Answers, Caller
from centrum._models.protocol import Composite, Measured, Model
from centrum._storage.calls import BARE
from centrum._types import Floats


@dataclass(frozen=True)
class Recorder(Caller):
    """Its answers hold `records`. What has no spec and is not a number or a curve is left out."""

    @property
    def _takes_bare_numbers(self) -> bool:
        return False

    def _read_one(self, answer: Any, row: int, found: Answers) -> list[float]:
        found.records[row] = Measured(self._numbers(answer), getattr(answer, "reasons", None))
        return [math.nan] * self.width

    def _read_batch(self, answer: Any, points: Floats) -> Answers:
        # What is wrong with a shape is best said of the whole batch.
        super()._read_batch(answer, points)
        found = Answers.blank(len(points), self.width)
        columns = self._numbers(np.full(len(points), np.nan) if answer is None else answer)
        columns = {name: column for name, column in columns.items() if column.shape[:1] == (len(points),)}
        for row in range(len(points)):
            found.records[row] = Measured({name: column[row] for name, column in columns.items()})
        return found

    def _numbers(self, answer: Any) -> dict[str, Floats]:
        if hasattr(answer, "_asdict"):
            answer = answer._asdict()
        is_named = self.specs is not None and self.specs.named
        if not hasattr(answer, "keys") or (hasattr(answer, "dtype") and not is_named):
            return {BARE: self._array(answer)}
        needed = self.specs.names if self.specs else ()
        numbers = {}
        for name in filter(lambda name: isinstance(name, str), answer.keys()):
            with contextlib.suppress(*() if name in needed else (InputError,)):
                array = self._array(answer[name])
                if name in needed or array.ndim <= 1 + self.vectorized:
                    numbers[name] = array
        return numbers


class BenchCalls(Model):
    """Calls only some benches. A point is followed by a flag for each, and names are preceded by "bench/"."""

    def __init__(self, composite: Composite) -> None:
        self._composite = composite

    def __call__(self, x: Floats, /, **corner: Any) -> Measured:
        benches = self._composite.benches
        point, flags = np.split(x, [len(x) - len(benches)])
        measured = Measured({})
        for i in np.flatnonzero(flags).tolist():
            answer = benches[i](np.array(self._composite.bench_inputs(i, point)))
            answer = answer._asdict() if hasattr(answer, "_asdict") else answer
            answer = answer if hasattr(answer, "keys") else {BARE: answer}
            measured |= {f"{i}/{name}": answer[name] for name in answer}
            measured.reasons |= {f"{i}/{name}": why for name, why in getattr(answer, "reasons", {}).items()}
        return measured

    def close(self) -> None:
        self._composite.close()


def of_bench(record: Measured, bench: int) -> Measured:
    """One bench's share of what `BenchCalls` has returned."""

    def share(by_name: dict[str, Any]) -> dict[str, Any]:
        prefix = f"{bench}/"
        return {name.removeprefix(prefix): item for name, item in by_name.items() if name.startswith(prefix)}

    return Measured(share(record), share(record.reasons))
