"""A stiff integrator for a few equations with one input: RODAS (Hairer and Wanner, Solving ODEs II, section VI.4)."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from centrum._jit import inlined, kernel
from centrum._types import Floats

_POINTER = types.CPointer(types.float64)
#: equations(rates, input, state, derivative), which fills in the last. A function pointer keeps the disk cache valid.
EQUATIONS = types.void(_POINTER, types.float64, _POINTER, _POINTER)

# The coefficients of RODAS.
_GAMMA = 0.25
_NODES = np.array([0.0, 0.386, 0.21, 0.63, 1.0, 1.0])
_TIME_WEIGHTS = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])
_A = np.array(
    [
        [0.0, 0.0, 0.0, 0.0, 0.0],
        [1.544, 0.0, 0.0, 0.0, 0.0],
        [0.9466785280815826, 0.2557011698983284, 0.0, 0.0, 0.0],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0.0, 0.0],
        [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 0.0],
        [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1.0],
    ]
)
_C = np.array(
    [
        [0.0, 0.0, 0.0, 0.0, 0.0],
        [-5.6688, 0.0, 0.0, 0.0, 0.0],
        [-2.430093356833875, -0.2063599157091915, 0.0, 0.0, 0.0],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0.0, 0.0],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616, 0.0],
        [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
    ]
)
_DENSE = np.array(
    [
        [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662],
        [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872],
    ]
)
# For the Jacobian. Mass-action equations are linear in each single variable, so only round-off remains.
_NUDGE = 2.0**-20
_MOST_STEPS = 20_000

# Rows of the scratch array, after the six stages. The matrix takes the rest.
_STATE, _TRIAL, _SLOPE, _PROBE, _BY_INPUT, _MATRIX = range(6, 12)
# Columns of a trace. Within a step the output is a cubic.
BEGIN, LENGTH, FIRST, LAST, _BEND, _TWIST = range(6)


class Signal(NamedTuple):
    """The input mean + amplitude · sin(angular_frequency · t)."""

    mean: float
    amplitude: float = 0.0
    angular_frequency: float = 0.0


class Solver(NamedTuple):
    """The length of the tuple `start` is part of its type, so that every loop over the state is unrolled."""

    rates: Floats
    start: tuple[float, ...]
    scratch: Floats
    trace: Floats


@inlined
def new_solver(n_rates: int, start: tuple[float, ...]) -> Solver:
    n = len(start)
    return Solver(np.empty(n_rates), start, np.empty((_MATRIX + n) * n), np.empty((_MOST_STEPS, 6)))


@inlined
def restart(solver: Solver) -> None:
    n = len(solver.start)
    for i in range(n):
        solver.scratch[_STATE * n + i] = solver.start[i]


@inlined
def state(solver: Solver, i: int) -> float:
    return solver.scratch[_STATE * len(solver.start) + i]


@inlined
def output_within(trace: Floats, step: int, share: float) -> float:
    """The last state variable, a `share` of the way through a step."""
    curve = (1.0 - share) * (trace[step, _BEND] + share * trace[step, _TWIST])
    return (1.0 - share) * trace[step, FIRST] + share * (trace[step, LAST] + curve)


@kernel
def advance(
    equations: Any,
    solver: Solver,
    signal: Signal,
    span: tuple[float, float],
    steps: tuple[float, float],
    tolerance: float,
    count: int,
) -> int:
    """Integrate over `span`, given the first and the longest step, and append to a trace of `count` steps.

    Returns the new count, or -1 if the absolute `tolerance` cannot be kept.
    """
    n = len(solver.start)
    work = solver.scratch
    trace = solver.trace
    rates = solver.rates
    t, end = span
    h, longest = steps
    for _ in range(count, _MOST_STEPS):
        is_last = t + 1.01 * h >= end
        if is_last:
            h = end - t
        _factorise(equations, rates, work, n, _input(signal, t), h)
        error = _stages(equations, rates, work, n, signal, t, h) / tolerance
        if error <= 1.0:
            _accept(work, n, trace, count, t, h)
            count = count + 1
            t = t + h
            if is_last:
                return count
        factor = 0.9 / math.sqrt(math.sqrt(error)) if error < 400.0 else 0.2
        h = min(h * min(factor, 8.0), longest)
    return -1


@inlined
def _input(signal: Signal, t: float) -> float:
    return signal.mean + signal.amplitude * math.sin(signal.angular_frequency * t) if signal.amplitude else signal.mean


@inlined
def _evaluate(equations: Any, rates: Floats, work: Floats, n: int, level: float, source: int, target: int) -> None:
    equations(rates.ctypes, level, work[source * n :].ctypes, work[target * n :].ctypes)


@inlined
def _factorise(equations: Any, rates: Floats, work: Floats, n: int, level: float, h: float) -> None:
    """LU of 1/(γh) − Jacobian, by columns, with the pivots inverted. A bad pivot only leads to a shorter step."""
    _evaluate(equations, rates, work, n, level, _STATE, _SLOPE)
    _evaluate(equations, rates, work, n, level + _NUDGE, _STATE, _BY_INPUT)
    for j in range(n):
        kept = work[_STATE * n + j]
        work[_STATE * n + j] = kept + _NUDGE
        _evaluate(equations, rates, work, n, level, _STATE, _MATRIX + j)
        work[_STATE * n + j] = kept
    for j in range(n):
        work[_BY_INPUT * n + j] = (work[_BY_INPUT * n + j] - work[_SLOPE * n + j]) / _NUDGE
        for i in range(n):
            work[(_MATRIX + j) * n + i] = (work[_SLOPE * n + i] - work[(_MATRIX + j) * n + i]) / _NUDGE
        work[(_MATRIX + j) * n + j] += 1.0 / (_GAMMA * h)
    for p in range(n):
        inverse = work[(_MATRIX + p) * n + p] = 1.0 / work[(_MATRIX + p) * n + p]
        for j in range(n):
            if j > p:
                work[(_MATRIX + j) * n + p] *= inverse
                _subtract_column(work, n, _MATRIX + j, p, work[(_MATRIX + j) * n + p], True)


@inlined
def _subtract_column(work: Floats, n: int, row: int, p: int, factor: float, below: bool) -> None:
    # Full-length loops with a condition unroll; triangular ones do not.
    for i in range(n):
        if i > p if below else i < p:
            work[row * n + i] -= factor * work[(_MATRIX + p) * n + i]


@inlined
def _stages(equations: Any, rates: Floats, work: Floats, n: int, signal: Signal, t: float, h: float) -> float:
    """Leaves the third-order solution in the trial row. The last stage is its error, whose size is returned."""
    drift = signal.amplitude * signal.angular_frequency * h
    if drift:
        drift *= math.cos(signal.angular_frequency * t)
    for stage in range(6):
        if stage:
            for i in range(n):
                work[_TRIAL * n + i] = work[_STATE * n + i]
            for j in range(stage):
                for i in range(n):
                    work[_TRIAL * n + i] += _A[stage, j] * work[j * n + i]
            _evaluate(equations, rates, work, n, _input(signal, t + _NODES[stage] * h), _TRIAL, _SLOPE)
        for i in range(n):
            work[_PROBE * n + i] = work[_SLOPE * n + i] + _TIME_WEIGHTS[stage] * drift * work[_BY_INPUT * n + i]
        for j in range(stage):
            weight = _C[stage, j] / h
            for i in range(n):
                work[_PROBE * n + i] += weight * work[j * n + i]
        for p in range(n):
            work[_PROBE * n + p] *= work[(_MATRIX + p) * n + p]
            _subtract_column(work, n, _PROBE, p, work[_PROBE * n + p], True)
        for p in range(n - 1, -1, -1):
            work[stage * n + p] = work[_PROBE * n + p]
            _subtract_column(work, n, _PROBE, p, work[_PROBE * n + p], False)
    squares = 0.0
    for i in range(n):
        squares += work[5 * n + i] ** 2
    return math.sqrt(squares)


@inlined
def _accept(work: Floats, n: int, trace: Floats, step: int, t: float, h: float) -> None:
    trace[step, BEGIN] = t
    trace[step, LENGTH] = h
    trace[step, FIRST] = work[_STATE * n + n - 1]
    for i in range(n):
        work[_STATE * n + i] = work[_TRIAL * n + i] + work[5 * n + i]
    trace[step, LAST] = work[_STATE * n + n - 1]
    trace[step, _BEND] = 0.0
    trace[step, _TWIST] = 0.0
    for stage in range(5):
        trace[step, _BEND] += _DENSE[0, stage] * work[stage * n + n - 1]
        trace[step, _TWIST] += _DENSE[1, stage] * work[stage * n + n - 1]
