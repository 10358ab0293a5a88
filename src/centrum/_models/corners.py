"""One design judged under several operating conditions."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from centrum._errors import InputError, ModelFailure
from centrum._models.bundle import digest
from centrum._models.protocol import Model
from centrum._types import Floats


def corner_label(measurement: str, corner: str) -> str:
    return f"{measurement}@{corner}"


class Corners(Model):
    """Calls `model(x, **settings)` at each corner. Measurements come back as "name@corner", verdicts as one."""

    def __init__(self, model: Model, corners: Mapping[str, Mapping[str, Any]], measurements: Sequence[str]) -> None:
        self._model = model
        self._corners = corners
        self._measurements = measurements

    def __call__(self, x: Floats, /, **corner: Any) -> Any:
        return self._measure(x) if self._measurements else self._judge(x)

    def close(self) -> None:
        self._model.close()

    def fingerprint(self) -> str:
        return digest([self._model.fingerprint(), self._corners])

    def former_fingerprint(self) -> str:
        return digest([self._model.former_fingerprint(), self._corners])

    def write_design(self, x: Floats, folder: str | os.PathLike[str]) -> Path | None:
        return self._model.write_design(x, folder)

    def _call_at(self, corner: str, x: Floats) -> Any:
        try:
            # A copy, because a model may overwrite its argument.
            return self._model(np.array(x, dtype=float), **self._corners[corner])
        except ModelFailure as failure:
            raise ModelFailure(f"{failure.cause} at corner {corner}", failure.detail) from None

    def _measure(self, x: Floats) -> dict[str, Any]:
        measured: dict[str, Any] = {}
        for corner in self._corners:
            answer = self._call_at(corner, x)
            if hasattr(answer, "_asdict"):
                answer = answer._asdict()
            if hasattr(answer, "keys"):
                measured |= {corner_label(name, corner): answer[name] for name in self._measurements if name in answer}
            elif np.ndim(answer) or not np.isnan(_as_numbers(answer)):
                raise InputError(f"The model must return a mapping with the keys {list(self._measurements)}.")
        return measured

    def _judge(self, x: Floats) -> Any:
        """The least verdict; a missing one, or a number that is no verdict, is handed on for the caller to report."""
        verdict: Any = 1.0
        for corner in self._corners:
            answer = self._call_at(corner, x)
            if hasattr(answer, "keys"):
                return answer
            numbers = _as_numbers(answer)
            verdict = np.where((numbers == 1) | ((verdict != 0) & (verdict != 1)), verdict, numbers)
            if not verdict.any():
                break
        return verdict[()]


def _as_numbers(answer: Any) -> Floats:
    return np.ma.filled(np.ma.array(answer, dtype=float), np.nan)
