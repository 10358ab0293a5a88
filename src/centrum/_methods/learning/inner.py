"""The fit as a cheap vectorised problem, on which the plain methods run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from centrum._problem.problem import Problem
from centrum._problem.specs import Specs
from centrum._run.runner import Run
from centrum._types import Floats

#: A prediction for one point takes about as long as one for this many.
_BATCH_SIZE = 32


def run_on_fit(
    run: Run, key: str, predict: Callable[[Floats], Any], starts: Floats, budget: int, specs: Specs | None = None
) -> Run:
    """A run that costs no call. From points in search coordinates, `predict` gives verdicts, or with `specs` values."""
    space = run.space

    def model(x: Floats) -> Any:
        answers = predict(space.to_search(x))
        return answers if specs is None else dict(zip(specs.names, answers.T, strict=True))

    windows = None if specs is None else dict(zip(specs.names, zip(specs.low, specs.high, strict=True), strict=True))
    problem = Problem(model, space.to_natural(starts), specs=windows, names=space.names, vectorized=True)
    problem._space = space
    return Run(problem, "on the fit", {}, {"rng": run.rng(key), "batch_size": _BATCH_SIZE}, budget)
