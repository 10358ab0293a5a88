"""The input-output tests of a two-component system (Asmus 2017, section 5.3.2, after Barnes et al. 2011).

Every design is simulated coarsely, and again more finely for as long as a measurement is too near its limit to tell.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from centrum._applications import rosenbrock
from centrum._applications.rosenbrock import BEGIN, FIRST, LAST, LENGTH, Signal, Solver, output_within, state
from centrum._errors import InputError
from centrum._jit import inlined, kernel
from centrum._types import Floats

# Times and scales of the four specifications.
_END = 10.0
_PULSE_ON = 2.0
_PULSE_OFF = 4.0
_JUDGED_FROM = 2.0
_SAMPLE_STEP = 0.001
_ERROR_SCALE = 160.0
_NOISE_PERIOD = 0.25
#: The integrator's first step, half the time constant of the fastest rate.
_FIRST_STEP = 5e-4
#: Per pass: the integrator's tolerance relative to the first pass, and the relative margin that settles a verdict.
_PASSES = ((1.0, 0.05), (1e-2, 2e-3), (1e-5, 0.0))
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class TwoComponentSystem:
    """The four input-output tests of a bacterial two-component system, as vectorised models.

    Each test is a method that takes a row of rates per design and returns measurements. Its limits do not judge the
    design. They say where the simulation must be accurate, so keep them equal to the specs.

    Parameters
    ----------
    equations : numba.cfunc
        ``equations(rates, signal, state, derivative)`` fills in `derivative`. Its signature is `EQUATIONS`.
    start : tuple of float
        The state at t = 0. Its last variable is the output.
    n_rates : int
        The number of rates.

    Examples
    --------
    Two stages that each follow the one before at the rate k hold a constant input well if k is large:

    >>> import numba
    >>> from centrum.applications import EQUATIONS, TwoComponentSystem
    >>> @numba.cfunc(EQUATIONS)
    ... def follower(k, signal, state, derivative):
    ...     derivative[0] = k[0] * (signal - state[0])
    ...     derivative[1] = k[0] * (state[0] - state[1])
    >>> system = TwoComponentSystem(follower, start=(0.0, 0.0), n_rates=1)
    >>> (system.steady_output([[0.1], [10.0]])["error"] < 0.01).tolist()
    [False, True]
    """

    equations: Any
    start: tuple[float, ...]
    n_rates: int

    def fast_response(self, rates: Floats, within: float = 0.1, plateau: float = 1e-3) -> dict[str, Floats]:
        """How long after each edge of a pulse the output first comes within `plateau` of its extreme."""
        return self.signal_reproduction(rates, within, plateau, math.nan, math.nan)

    def signal_reproduction(
        self, rates: Floats, within: float = 1.0, plateau: float = 1e-3, high: float = 0.8, low: float = 0.2
    ) -> dict[str, Floats]:
        """The times of the fast response, and the two extremes themselves."""
        if not 1e-8 <= plateau < 0.5:
            raise InputError(f"plateau is a concentration from 1e-8 to below 0.5, not {plateau!r}.")
        limits = (float(within), float(high), float(low))
        columns = _pulses(self.equations, self.start, self._rows(rates), float(plateau), limits)
        return dict(zip(("rise_time", "fall_time", "peak", "trough"), columns, strict=True))

    def steady_output(self, rates: Floats, limit: float = 0.01) -> dict[str, Floats]:
        """160 times the mean squared distance of the output from a constant input of 1, from t = 2 to 10."""
        return self._tracking(rates, Signal(1.0), _JUDGED_FROM, limit)

    def noise_rejection(self, rates: Floats, limit: float = 0.3) -> dict[str, Floats]:
        """The same distance from 0.5, for the input 0.5 + 0.4 sin(8πt)."""
        return self._tracking(rates, Signal(0.5, 0.4, 2 * math.pi / _NOISE_PERIOD), _NOISE_PERIOD, limit)

    def _tracking(self, rates: Floats, signal: Signal, period: float, limit: float) -> dict[str, Floats]:
        return {"error": _tracking_errors(self.equations, self.start, self._rows(rates), signal, period, float(limit))}

    def _rows(self, rates: Floats) -> Floats:
        rows = np.array(rates, dtype=np.float64, order="C", ndmin=2)
        if rows.shape[1:] != (self.n_rates,):
            raise InputError(f"This system has {self.n_rates} rates, but got shape {rows.shape}. List them all.")
        return rows


@inlined
def _load(solver: Solver, designs: Floats, row: int) -> bool:
    """Whether the rates make sense."""
    valid = True
    for i in range(designs.shape[1]):
        solver.rates[i] = designs[row, i]
        valid &= 0.0 <= designs[row, i] < math.inf
    return valid


@kernel
def _tracking_errors(
    equations: Any, start: tuple[float, ...], designs: Floats, signal: Signal, period: float, limit: float
) -> Floats:
    solver = rosenbrock.new_solver(designs.shape[1], start)
    previous = np.empty(len(start))
    errors = np.full(len(designs), np.nan)
    for row in range(len(designs)):
        if not _load(solver, designs, row):
            continue
        for share, margin in _PASSES:
            errors[row] = _tracking_error(equations, solver, previous, signal, period, 3e-3 * share)
            if abs(errors[row] - limit) > margin * limit:
                break
    return errors


@inlined
def _tracking_error(
    equations: Any, solver: Solver, previous: Floats, signal: Signal, period: float, tolerance: float
) -> float:
    """Simulates period by period, and once the state repeats itself takes the last period for all that remain."""
    rosenbrock.restart(solver)
    n = len(solver.start)
    periods = round(_END / period)
    unjudged = round(_JUDGED_FROM / period)
    # The error estimate watches the ends of steps only. In between, a stiff system follows its input.
    longest = period / math.ceil(1.4 * tolerance**-0.25) if signal.amplitude else period
    integral = first = last = 0.0
    for index in range(periods):
        for i in range(n):
            previous[i] = state(solver, i)
        steps = (longest if index else _FIRST_STEP, longest)
        count = rosenbrock.advance(equations, solver, signal, (0.0, period), steps, tolerance, 0)
        if count < 0:
            return math.nan
        change = 0.0
        for i in range(n):
            change = max(change, abs(state(solver, i) - previous[i]))
        repeats = change * (periods - index) < 0.1 * tolerance
        last = (state(solver, n - 1) - signal.mean) ** 2
        if index < unjudged:
            first = last
        weight = periods - max(index, unjudged) if repeats else int(index >= unjudged)
        if weight:
            integral += weight * _squared_distance(solver.trace, count, signal.mean)
        if repeats:
            break
    # The specification is a mean over samples, both ends included: the trapezoidal rule, read backwards.
    return _ERROR_SCALE * (integral + _SAMPLE_STEP * (first + last) / 2) / (_END - _JUDGED_FROM + _SAMPLE_STEP)


@kernel
def _squared_distance(trace: Floats, count: int, level: float) -> float:
    total = 0.0
    for step in range(count):
        for i in range(len(_GAUSS_NODES)):
            distance = output_within(trace, step, (1.0 + _GAUSS_NODES[i]) / 2) - level
            total += trace[step, LENGTH] * _GAUSS_WEIGHTS[i] / 2 * distance**2
    return total


@kernel
def _pulses(
    equations: Any, start: tuple[float, ...], designs: Floats, plateau: float, limits: tuple[float, float, float]
) -> Floats:
    solver = rosenbrock.new_solver(designs.shape[1], start)
    columns = np.full((4, len(designs)), np.nan)
    within, high, low = limits
    for row in range(len(designs)):
        if not _load(solver, designs, row):
            continue
        for share, margin in _PASSES:
            rise, fall, peak, trough = _pulse(equations, solver, plateau, max(0.1 * plateau * share, 1e-13))
            columns[0, row], columns[1, row], columns[2, row], columns[3, row] = rise, fall, peak, trough
            too_close = (
                min(abs(rise - within), abs(fall - within)) < margin * within
                or abs(peak - high) < margin * plateau
                or abs(trough - low) < margin * plateau
                # The two plateaus of so weak a response overlap, and its fall time jumps with the samples.
                or 1 - margin < (peak - trough) / plateau < 2 + margin
            )
            if not too_close:
                break
    return columns


@inlined
def _pulse(equations: Any, solver: Solver, plateau: float, tolerance: float) -> tuple[float, float, float, float]:
    """Nothing moves before the pulse, so the simulation begins with it."""
    rosenbrock.restart(solver)
    count = 0
    for level, begin, end in ((1.0, _PULSE_ON, _PULSE_OFF), (0.0, _PULSE_OFF, _END)):
        count = rosenbrock.advance(
            equations, solver, Signal(level, 0.0, 0.0), (begin, end), (_FIRST_STEP, _END), tolerance, count
        )
        if count < 0:
            return math.nan, math.nan, math.nan, math.nan
    return _read_pulse(solver.trace, count, plateau)


@kernel
def _read_pulse(trace: Floats, count: int, plateau: float) -> tuple[float, float, float, float]:
    peak = trace[0, FIRST]
    for step in range(count):
        peak = max(peak, trace[step, LAST])
    if peak - plateau <= trace[0, FIRST]:
        return -_PULSE_ON, -_PULSE_OFF, peak, trace[0, FIRST]
    rise = _first_crossing(trace, 0, 0.0, peak - plateau, 1.0)
    # The specification looks for the minimum from the sample after that of the maximum.
    later = min((math.ceil(rise / _SAMPLE_STEP) + 1) * _SAMPLE_STEP, _END)
    top = count - 1
    while trace[top, BEGIN] > later:
        top -= 1
    share = (later - trace[top, BEGIN]) / trace[top, LENGTH]
    trough = output_within(trace, top, share)
    for step in range(top, count):
        trough = min(trough, trace[step, LAST])
    fall = _first_crossing(trace, top, share, trough + plateau, -1.0)
    return rise - _PULSE_ON, fall - _PULSE_OFF, peak, trough


@inlined
def _first_crossing(trace: Floats, step: int, share: float, level: float, direction: float) -> float:
    """The time at which the output reaches `level`, which it must do, from a `share` of the way through a step on."""
    if direction * (output_within(trace, step, share) - level) < 0.0:
        while direction * (trace[step, LAST] - level) < 0.0:
            step = step + 1
            share = 0.0
        width = 1.0 - share
        for _ in range(24):
            width /= 2
            if direction * (output_within(trace, step, share + width) - level) < 0.0:
                share += width
    return trace[step, BEGIN] + share * trace[step, LENGTH]
