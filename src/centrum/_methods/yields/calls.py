"""Simulated parts, and the stage that simulates given ones."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._problem.variation import Variation
from centrum._run.algorithm import Algorithm
from centrum._run.runner import Run
from centrum._stored import stored
from centrum._types import Bools, Floats


@stored("yields.calls")
@dataclass(frozen=True)
class Calls:
    """A row per part. It is indexed like an array, and `+` joins two."""

    #: The model's arrays.
    parts: Floats
    passed: Bools
    #: Whether the model had no answer.
    failed: Bools
    #: A column per spec.
    values: Floats
    #: By spec, with whole curves.
    measurements: dict[str, Floats]

    @staticmethod
    def of(parts: Floats, outcome: Outcome) -> Calls:
        failed = np.zeros(len(parts), dtype=bool) if outcome.failed is None else outcome.failed
        values = np.empty((len(parts), 0)) if outcome.values is None else outcome.values
        return Calls(parts, outcome.passed, failed, values, outcome.measurements or {})

    @staticmethod
    def none() -> Calls:
        return Calls(np.empty((0, 0)), np.empty(0, dtype=bool), np.empty(0, dtype=bool), np.empty((0, 0)), {})

    def __len__(self) -> int:
        return len(self.parts)

    def __getitem__(self, rows: Any) -> Calls:
        measurements = {name: each[rows] for name, each in self.measurements.items()}
        return Calls(self.parts[rows], self.passed[rows], self.failed[rows], self.values[rows], measurements)

    def __add__(self, other: Calls) -> Calls:
        if not (len(self) and len(other)):
            return self if len(self) else other
        names = [entry.name for entry in dataclasses.fields(self)[:-1]]
        arrays: list[Any] = [np.concatenate([getattr(self, name), getattr(other, name)]) for name in names]
        return Calls(
            *arrays, {name: join([each, other.measurements[name]]) for name, each in self.measurements.items()}
        )  # type: ignore[call-arg]


def join(pieces: Sequence[Floats]) -> Floats:
    """Before the model's first answer, a curve is not known to be one and has a single NaN per part."""
    shape = max(piece.shape[1:] for piece in pieces)
    return np.concatenate(
        [each if each.shape[1:] == shape else np.full((len(each), *shape), np.nan) for each in pieces]
    )


@stored("yields.batch")
class Batch(Algorithm):
    """`notes` has a row per part. It is stored too, so a resumed run gets back those of the parts that it simulated."""

    transient = ("calls_left",)
    wants_measurements = True

    def __init__(self, parts: Floats, notes: Floats, calls_left: float | None = None) -> None:
        self.parts, self.notes, self.calls_left = parts, notes, calls_left
        self.calls = Calls.none()
        self.done = not len(parts)

    def ask(self, limit: int) -> Floats:
        return self.parts[len(self.calls) : len(self.calls) + limit]

    def tell(self, points: Floats, outcome: Outcome) -> None:
        self.calls += Calls.of(points, outcome)
        self.done = len(self.calls) == len(self.parts)


class Factory:
    """Makes and simulates parts of one nominal design, a stage per batch. `key` tells its stages from others'."""

    def __init__(self, run: Run, variation: Variation, nominal: Floats, key: str = "", repeat: bool = False) -> None:
        """With `repeat`, the same seed draws the same parts whatever the store holds."""
        self.run, self.variation, self.nominal, self.key = run, variation, nominal, key
        self._repeat = repeat
        self._batches = 0

    def rng(self, purpose: str) -> np.random.Generator:
        return self.run.rng(f"{self.key}{purpose}", repeat=self._repeat)

    def whole_batches(self, count: float) -> int:
        """Rounded up, to keep all workers busy."""
        return int(-(-count // self.run.batch_size) * self.run.batch_size)

    def simulate(
        self, label: str, normals: Floats, notes: Floats | None = None, calls_left: float | None = None
    ) -> tuple[Calls, Floats]:
        """The calls that the budget allowed, and their rows of `notes`, which are by default the normals."""
        self._batches += 1
        batch = Batch(self.variation.at(self.nominal, normals), normals if notes is None else notes, calls_left)
        if self.run.remaining > 0:
            self.run.drive(f"{label}/{self.key}{self._batches}", batch, natural=True, extend=calls_left is not None)
        return batch.calls, batch.notes[: len(batch.calls)]
