"""A Numba-compiled model in the form that kernels can call, and word of when kernels are compiled."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.errors import NumbaError

from centrum._evaluate.oracle import MEASURE, Oracle
from centrum._problem.problem import Problem
from centrum._types import Floats


class _Listener(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = notify

    def on_start(self, happening: Any) -> None:
        if str(happening.data["dispatcher"].py_func.__module__).startswith("centrum._"):
            self._notify()

    def on_end(self, happening: Any) -> None:
        pass


def on_compiling(notify: Callable[[], None]) -> AbstractContextManager[Any]:
    """While held, `notify` is called whenever one of centrum's kernels is not found in the cache."""
    return event.install_listener("numba:compile", _Listener(notify))


def oracle_for(problem: Problem) -> Oracle | None:
    """None unless the model is compiled, takes one point, and returns one verdict or one number."""
    function = getattr(problem.model, "compiled", problem.model)
    specs, space = problem._specs, problem._space
    if (
        not numba.extending.is_jitted(function)
        or problem.vectorized
        or not _has_plain_inputs(problem)
        or (specs and specs.forms)
        or (specs and specs.named and not _is_named_by_file(problem))
    ):
        return None
    if (measure := _as_measure(function)) is None:
        return None
    return Oracle(
        measure,
        np.array([specs.low[0], specs.high[0], 0.0] if specs else [1.0, 1.0, 1.0]),
        np.array([*space.representable_bounds, space.free, space.log], dtype=np.float64),
        np.column_stack([space.rows, space.row_lower, space.row_upper]),
    )


def _has_plain_inputs(problem: Problem) -> bool:
    """Kernels know bounds and linear constraints, and hand the model the parameters as they are."""
    return not (problem._random or problem._space.nonlinear or problem._space.has_integers)


def _is_named_by_file(problem: Problem) -> bool:
    """A problem file with one spec gives its name to a model's bare number."""
    return hasattr(problem.model, "compiled") and problem._specs is not None and len(problem._specs.names) == 1


@functools.lru_cache(maxsize=16)
def _as_measure(function: Any) -> Any:
    def measure(x: Floats) -> float:
        try:
            return function(x) * 1.0
        except Exception:
            # The evaluator repeats the call from Python, where the exception can be read.
            return math.nan

    try:
        return numba.cfunc(MEASURE.signature)(measure)
    except (NumbaError, TypeError):
        return None
