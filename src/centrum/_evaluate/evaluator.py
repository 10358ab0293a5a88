"""From points in search coordinates to verdicts: limits, the model, and its failures."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from centrum._errors import InputError
from centrum._evaluate.answers import Answers, Caller
from centrum._evaluate.outcome import Outcome
from centrum._problem.problem import Problem
from centrum._types import Bools, Floats


class Evaluator:
    def __init__(self, problem: Problem, on_error: str) -> None:
        self.space = problem._space
        self.specs = problem._specs
        self.caller = Caller(problem.model, problem.vectorized, self.specs, self.space, on_error == "fail")
        #: A run with workers, a checkpoint or a progress bar puts its `Dispatcher` here.
        self.call: Callable[[Floats], Answers] = self.caller
        #: Cause to its count, one example point, and the model's own message there.
        self.failures: dict[str, dict[str, Any]] = {}

    def evaluate(self, points: Floats, natural: bool = False) -> Outcome:
        """With `natural`, the points are manufactured parts: in natural units, and simulated wherever they lie."""
        if natural:
            return self._judge(points)
        parts = points if self.space.is_natural else self.space.to_natural(points)
        if not self.space.is_limited:
            return self._judge(parts)
        allowed = self.space.allows(parts)
        if allowed.all():
            return self._judge(parts)
        passed = np.zeros(len(points), dtype=bool)
        values = np.full((len(points), self.caller.width), np.nan) if self.specs else None
        if not allowed.any():
            return Outcome(passed, values, 0)
        inner = self._judge(parts[allowed])
        passed[allowed] = inner.passed
        if values is not None:
            values[allowed] = inner.values
        failed = None
        if inner.failed is not None:
            failed = np.zeros(len(points), dtype=bool)
            failed[allowed] = inner.failed
        return Outcome(passed, values, inner.calls, failed)

    def _judge(self, parts: Floats) -> Outcome:
        answers = self.call(parts)
        if self.specs is None and answers.values.dtype.kind == "b":
            return Outcome(answers.values[:, 0], None, len(parts))
        values = answers.values.astype(np.float64, copy=False)
        passed = np.asarray(self.specs.met(values).all(1)) if self.specs else self._verdicts(values[:, 0], parts)
        missing = np.isnan(values)
        failed = self._count_failures(missing, answers, parts) if missing.any() else None
        return Outcome(passed, values if self.specs else None, len(parts), failed)

    def _verdicts(self, values: Floats, parts: Floats) -> Bools:
        for row in np.flatnonzero((values != 0) & (values != 1) & ~np.isnan(values)):
            raise InputError(
                f"The model returned {values[row]:g} at {self.space.describe(parts[row])}, which is neither pass nor "
                "fail. Return True or False, or say which values pass with specs=(low, high)."
            )
        return values == 1

    def _count_failures(self, missing: Bools, answers: Answers, parts: Floats) -> Bools:
        failed = np.asarray(missing.any(axis=1))
        for row in np.flatnonzero(failed).tolist():
            named = f" for {self.specs.names[missing[row].argmax()]!r}" if self.specs and self.specs.named else ""
            cause, detail = answers.reasons.get(row, (f"no value{named}", "the model returned NaN or None"))
            if cause not in self.failures:
                example = dict(zip(self.space.names, parts[row].tolist(), strict=True))
                self.failures[cause] = {"count": 0, "example": example, "message": detail}
            self.failures[cause]["count"] += 1
        return failed
