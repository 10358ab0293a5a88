"""Calling a model and reading whatever it returns."""

from __future__ import annotations

import math
import os
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from centrum._errors import InputError, ModelError, ModelFailure
from centrum._problem.space import Space
from centrum._problem.specs import Specs
from centrum._storage.identity import LIBRARIES
from centrum._types import Floats

REMEDY = "Mend the model, keep it from there with bounds, or count such calls as failures with on_error='fail'."
_PLAIN_NUMBERS = {bool, np.bool_, float, np.float64, int}


class Answers(NamedTuple):
    """`values` has a column per spec, or one of 0 and 1 for a pass/fail model, and NaN where an answer is missing."""

    values: np.ndarray
    #: Row to (cause, detail), where more is known than that a value is missing.
    reasons: dict[int, tuple[str, str]]


@dataclass(frozen=True)
class Caller:
    """Calls the model on points in natural units. This is all that a worker needs."""

    model: Callable[..., Any]
    vectorized: bool
    specs: Specs | None
    space: Space
    tolerate_errors: bool

    def __call__(self, points: Floats) -> Answers:
        if self.vectorized:
            return self._call_on_batch(points)
        answers, error = self.attempt(points)
        if error is not None:
            raise error
        return answers

    @property
    def width(self) -> int:
        return len(self.specs.names) if self.specs else 1

    def attempt(self, points: Floats) -> tuple[Answers, BaseException | None]:
        """The answers up to the point at which an exception ended the batch, and that exception."""
        answers: list[Any] = []
        reasons: dict[int, tuple[str, str]] = {}
        try:
            if self.vectorized:
                return self._call_on_batch(points), None
            self._call_on_each(points, answers, reasons)
        except BaseException as error:
            reasons.pop(len(answers), None)
            return Answers(np.array(answers).reshape(-1, self.width), reasons), error
        return Answers(np.array(answers).reshape(len(points), -1), reasons), None

    def _call_on_each(self, points: Floats, answers: list[Any], reasons: dict[int, tuple[str, str]]) -> None:
        model = self.model
        named = self.specs is not None and self.specs.named
        # A copy, because a model may overwrite its argument.
        for point in points.copy():
            try:
                answer = model(point)
            except (Exception, SystemExit) as error:
                reasons[len(answers)] = self._reason(error, points[len(answers)])
                answers.append([math.nan] * self.width if named else math.nan)
                continue
            if named:
                answer = [self._number(value) for value in self._pick(answer, reasons, [len(answers)])]
            elif type(answer) not in _PLAIN_NUMBERS:
                answer = self._number(answer)
            answers.append(answer)

    def _call_on_batch(self, points: Floats) -> Answers:
        try:
            answer = self.model(points.copy())
        except (Exception, SystemExit) as error:
            if len(points) == 1 or isinstance(error, InputError):
                return Answers(np.full((1, self.width), np.nan), {0: self._reason(error, points[0])})
            return self._call_on_halves(points, error)
        reasons: dict[int, tuple[str, str]] = {}
        if self.specs is not None and self.specs.named:
            columns = self._pick(answer, reasons, range(len(points)))
            values = np.empty((len(points), len(columns)))
            for i, column in enumerate(columns):
                plain = type(column) is np.ndarray and column.dtype is values.dtype and column.shape == (len(points),)
                values[:, i] = column if plain else self._column(column, points)
            return Answers(values, reasons)
        return Answers(self._column(answer, points)[:, None], reasons)

    def _call_on_halves(self, points: Floats, error: BaseException) -> Answers:
        """Narrow an exception down to the points that cause it, so that the others keep their answers."""
        half = len(points) // 2
        answers = join([self._call_on_batch(points[:half]), self._call_on_batch(points[half:])])
        if not answers.reasons:
            self._reason(error, points[0], f"a batch of {len(points)} points that begins with ")
        return answers

    def _reason(self, error: BaseException, point: Floats, where: str = "") -> tuple[str, str]:
        if isinstance(error, ModelFailure):
            return error.cause, error.detail
        if isinstance(error, InputError):
            raise error
        if self.tolerate_errors:
            return type(error).__name__, str(error)
        where += self.space.describe(point) + _line_of(error)
        what = f"{type(error).__name__}: {error}".removesuffix(": ")
        raise ModelError(f"The model raised {what} at {where}. {REMEDY}") from error

    def _pick(self, answer: Any, reasons: dict[int, tuple[str, str]], rows: Any) -> list[Any]:
        """The measurements that the specs name, None where one is missing."""
        assert self.specs is not None
        if answer is None or answer is np.ma.masked or (isinstance(answer, float) and math.isnan(answer)):
            return [None] * self.width
        if hasattr(answer, "_asdict"):
            answer = answer._asdict()
        if not hasattr(answer, "keys"):
            raise InputError(
                f"specs names {list(self.specs.names)}, so the model must return a mapping with those keys, "
                f"not {type(answer).__name__}. For one bare number write specs=(low, high)."
            )
        if missing := [name for name in self.specs.names if name not in answer]:
            returned = f"the model returned {list(answer.keys())}"
            reasons.update(dict.fromkeys(rows, (f"missing measurement {missing[0]!r}", returned)))
        return [None if name in missing else answer[name] for name in self.specs.names]

    def _number(self, answer: Any) -> float:
        if type(answer) in _PLAIN_NUMBERS:
            return answer
        array = self._array(answer)
        if array.size != 1:
            raise InputError(
                f"The model returned an array of shape {array.shape} for one point. Return one verdict "
                "(np.all joins several), or a mapping of named numbers together with specs."
            )
        return float(array.item())

    def _column(self, answer: Any, points: Floats) -> np.ndarray:
        if answer is None:
            return np.full(len(points), np.nan)
        plain = type(answer) is np.ndarray and answer.dtype.kind in "bf"
        column = answer.copy() if plain else self._array(answer)
        if column.shape == (len(points),):
            return column
        if column.shape == (len(points), 1):
            return column[:, 0]
        raise InputError(
            f"The vectorized model returned shape {column.shape} for points of shape {points.shape}; "
            f"expected shape ({len(points)},). Return one answer per row, or drop vectorized."
        )

    def _array(self, answer: Any) -> Floats:
        if hasattr(answer, "keys") and not hasattr(answer, "dtype"):
            raise InputError(
                f"The model returned a mapping with the keys {list(answer.keys())}. "
                "Give their limits by name: specs={name: (low, high)}."
            )
        try:
            if np.asarray(answer).dtype.kind not in "biufO":
                raise TypeError
            return np.ma.filled(np.ma.array(answer, dtype=np.float64, copy=True), np.nan)
        except (TypeError, ValueError):
            wanted = "real numbers" if self.specs else "True or False"
            raise InputError(f"The model returned {answer!r:.200}. It must return {wanted}.") from None


def _line_of(error: BaseException) -> str:
    """The last line of the user's own code that the exception came through."""
    others = (*LIBRARIES, os.path.dirname(os.path.dirname(__file__)) + os.sep, "<")
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(others)]
    return f" ({os.path.basename(own[-1].filename)}, line {own[-1].lineno})" if own else ""


def join(parts: list[Answers]) -> Answers:
    """The answers to consecutive batches as one."""
    starts = np.cumsum([0] + [len(part.values) for part in parts]).tolist()
    reasons = {
        start + row: why for start, part in zip(starts, parts, strict=False) for row, why in part.reasons.items()
    }
    return Answers(np.concatenate([part.values for part in parts]), reasons)
