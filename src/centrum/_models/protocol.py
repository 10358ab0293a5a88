"""What the rest of centrum knows of a model. A plain function will do too, and the functions here allow for that."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from centrum._types import Floats

#: How the cause begins when a model does not return a name at all.
MISSING = "missing measurement"


class Measured(dict[str, Any]):
    """Measurements by name, of which some failed. Those are NaN, and `reasons` holds their (cause, detail)."""

    def __init__(self, values: Mapping[str, Any], reasons: Mapping[str, tuple[str, str]] | None = None) -> None:
        super().__init__(values)
        self.reasons = dict(reasons or {})

    def __reduce__(self) -> tuple[Any, ...]:
        return Measured, (dict(self), self.reasons)


class Model:
    """The base of every model that a problem file can name. It must survive pickling, to reach the workers."""

    #: Whether calls are dear. That chooses budgets and surrogates, where a clock would give one seed many answers.
    is_simulator: bool = True

    def __call__(self, x: Floats, /, **corner: Any) -> Any:
        """A verdict, or every measurement that the call gives, by name: numbers, and 1-D arrays for curves.

        `x` holds the parameters and then the random inputs. A point without an answer raises `ModelFailure`.
        """
        raise NotImplementedError

    def fingerprint(self) -> str:
        """A digest of all that decides what a call returns, files included. The specs' limits are no part of it."""
        raise NotImplementedError

    def former_fingerprint(self) -> str:
        """What `fingerprint` was in checkpoints of format 1, so that those still resume."""
        return self.fingerprint()

    def close(self) -> None:
        """End the processes and remove the folders that calls have made. A later call starts them anew."""

    def write_design(self, x: Floats, folder: str | os.PathLike[str]) -> Path | None:
        """Write the model's own files with the values `x`, and return the main one. None if it has no such form."""
        return None


class Composite(Model):
    """A model made of benches. The store keeps the calls of each apart, so editing one does not repeat the others.

    It must be the outermost model: corners go inside each bench.
    """

    benches: Sequence[Model]

    def bench_inputs(self, bench: int, x: Floats) -> Floats:
        """The entries of `x` that a bench takes."""
        raise NotImplementedError

    def combine(self, x: Floats, answers: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        """All measurements from those of each bench, formulas included. It calls no simulator."""
        raise NotImplementedError

    def __call__(self, x: Floats, /, **corner: Any) -> dict[str, Any]:
        return self.combine(x, [bench(self.bench_inputs(i, x), **corner) for i, bench in enumerate(self.benches)])

    def close(self) -> None:
        for bench in self.benches:
            bench.close()


def is_simulator(model: Any) -> bool:
    """A user's own object counts as one if it must be closed, for it then holds a program."""
    return model.is_simulator if isinstance(model, Model) else hasattr(model, "close")


def close_model(model: Any) -> None:
    if callable(close := getattr(model, "close", None)):
        close()
