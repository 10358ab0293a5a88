"""Judging points inside a kernel, for models that are compiled themselves."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from centrum._jit import kernel
from centrum._types import Bools, Floats

MEASURE = types.FunctionType(types.float64(types.float64[::1]))


class Oracle(NamedTuple):
    """A problem as a function pointer and plain arrays."""

    measure: Any
    #: Low and high end of a passing answer, and 1 if only 0 and 1 are valid answers.
    window: Floats
    #: Rows: lower bound, upper bound, free, log. A column per parameter.
    parameters: Floats
    #: A row per constraint: its coefficients, then its lower and upper end.
    constraints: Floats


@kernel
def judge(measure: Any, window: Floats, parameters: Floats, constraints: Floats, points: Floats, passed: Bools) -> int:
    """Fill `passed` and return the calls spent, or -1 at an answer that the evaluator must look into."""
    n = parameters.shape[1]
    x = np.empty(n)
    calls = 0
    for k in range(len(points)):
        allowed = True
        column = 0
        for i in range(n):
            if parameters[2, i]:
                x[i] = math.exp(points[k, column]) if parameters[3, i] else points[k, column]
                column += 1
            else:
                x[i] = parameters[0, i]
            allowed &= parameters[0, i] <= x[i] <= parameters[1, i]
        for row in range(len(constraints)):
            total = 0.0
            for i in range(n):
                total += constraints[row, i] * x[i]
            allowed &= constraints[row, n] <= total <= constraints[row, n + 1]
        passed[k] = False
        if allowed:
            answer = measure(x)
            calls += 1
            if math.isnan(answer) or (window[2] and answer != 0 and answer != 1):
                return -1
            passed[k] = window[0] <= answer <= window[1]
    return calls
