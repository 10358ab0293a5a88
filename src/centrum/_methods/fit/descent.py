"""One descent of a sum of squares: Gauss–Newton steps in a trust region, from finite differences."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._methods.fit.domain import Domain
from centrum._run.algorithm import Algorithm
from centrum._stored import stored
from centrum._types import Floats

#: Finite differences move a parameter by this share of its size: well above a simulator's error, and still small.
_DIFFERENCE = 5e-4
_MOST_ITERATIONS = 100
_GREATEST_RADIUS = 2.0
#: A step that gains less than the first share of its forecast shrinks the region; more than the second widens it.
_POOR = 0.25
_GOOD = 0.6
#: The progress is judged over this many steps.
_RECENT = 4
#: A descent gives up if it would need this many times its recent progress to reach the best fit so far.
_HOPELESS = 20


@stored("fit.point")
class Point(NamedTuple):
    """A design in search coordinates with its measurement, [offset, residuals], and perhaps their derivatives."""

    x: Floats
    measured: Floats
    jacobian: Floats | None = None

    @property
    def value(self) -> float:
        """Infinite without an answer."""
        with np.errstate(over="ignore", invalid="ignore"):
            value = float(self.measured[0] + self.measured[1:] @ self.measured[1:])
        return value if math.isfinite(value) and len(self.measured) > 1 else math.inf


@stored("fit.tether")
class Tether(NamedTuple):
    """One more residual, `row` · x − `target`, which holds a parameter or a combination near a value."""

    row: Floats
    target: float


@stored("fit.calls")
class Measuring(Algorithm):
    """Evaluates points in search coordinates for the residuals of one spec. It is driven with `natural=True`."""

    transient = ("domain",)
    wants_measurements = True

    def __init__(self, domain: Domain, spec: str, points: Floats) -> None:
        self.domain = domain
        self.spec = spec
        self.request(points)

    def request(self, points: Floats) -> None:
        self.wanted = np.atleast_2d(points)
        self.answers: list[Point] = []
        self.done = not len(self.wanted)

    def ask(self, limit: int) -> Floats:
        return self.domain.natural(self.wanted[len(self.answers) :][:limit])

    def tell(self, points: Floats, outcome: Outcome) -> None:
        assert outcome.measurements is not None
        rows = outcome.measurements[self.spec].reshape(len(points), -1)
        self.answers += [Point(x, row) for x, row in zip(self.wanted[len(self.answers) :], rows, strict=False)]
        if len(self.answers) == len(self.wanted):
            self.done = True
            self.answered()

    def answered(self) -> None:
        """A subclass may request more."""


@stored("fit.descent")
class Descent(Measuring):
    """From `start`, which has an answer, until no step promises to gain `tolerance`.

    With `central` differences it costs twice as much and ends nearer the optimum. It gives up early if it
    is far from the value `rival`.
    """

    def __init__(
        self,
        domain: Domain,
        spec: str,
        start: Point,
        tolerance: float,
        *,
        tether: Tether | None = None,
        central: bool = False,
        rival: float = math.inf,
        radius: float = 1.0,
    ) -> None:
        super().__init__(domain, spec, np.zeros((0, len(start.x))))
        self.point = start
        self.tolerance = tolerance
        self.tether = tether or Tether(np.zeros(len(start.x)), 0.0)
        self.central = central
        self.rival = rival
        self.radius = radius
        self.merits = [self._merit(start)]
        #: The curvature that Gauss–Newton leaves out, and whether it has improved the last forecast.
        self.curvature = np.zeros((len(start.x),) * 2)
        self.uses_curvature = False
        #: The point before the last step, and a trial step that waits for its correction.
        self.previous: Point | None = None
        self.trial: Point | None = None
        self.is_differencing = False
        if start.jacobian is None or central:
            self._difference()
        else:
            self._step()

    def answered(self) -> None:
        if self.is_differencing:
            self._take_jacobian()
            self._step()
        else:
            self._judge(self.answers[0])
        if self.done:
            # A checkpoint keeps every finished descent.
            self.answers = []
            self.previous = None

    def _merit(self, point: Point) -> float:
        return point.value + float(self.tether.row @ point.x - self.tether.target) ** 2

    def _difference(self) -> None:
        x = self.point.x
        known = (self.previous or self.point).jacobian
        steps = _DIFFERENCE * self.domain.units(x, known)
        steps = np.where(x + steps > self.domain.box[1], -steps, steps)
        sides = [x + np.diag(steps), x - np.diag(steps)] if self.central else [x + np.diag(steps)]
        self.is_differencing = True
        self.request(np.clip(np.vstack(sides), *self.domain.box))

    def _take_jacobian(self) -> None:
        here = self.point
        count = len(here.x)
        jacobian = np.zeros((len(here.measured), count))
        for i in range(count):
            # A side without an answer gives way to the point itself. With neither, the parameter stays where it is.
            ends = [side for side in self.answers[i::count] if side.value < math.inf]
            first, second = [*ends, here, here][:2]
            if first.x[i] != second.x[i]:
                jacobian[:, i] = (first.measured - second.measured) / (first.x[i] - second.x[i])
        self.point = here._replace(jacobian=jacobian)
        self.is_differencing = False
        if self.previous is not None:
            self._learn_curvature(self.previous)

    def _learn_curvature(self, previous: Point) -> None:
        """The secant update of Dennis, Gay and Welsch (1981). It matters for large residuals, as of a fitted noise."""
        step = self.point.x - previous.x
        weights = np.append(0.5, self.point.measured[1:])
        change = (self.point.jacobian - previous.jacobian).T @ weights  # type: ignore[operator]
        total = self._gradient(self.point, self.point) - self._gradient(previous, previous)
        if not total @ step > 0:
            return
        if present := abs(step @ self.curvature @ step):
            self.curvature = self.curvature * min(1.0, abs(step @ change) / present)
        miss = change - self.curvature @ step
        along = total / (total @ step)
        self.curvature += np.outer(miss, along) + np.outer(along, miss) - (miss @ step) * np.outer(along, along)

    def _gradient(self, at: Point, derived: Point) -> Floats:
        """Half the merit's gradient, with the Jacobian of `derived`."""
        assert derived.jacobian is not None
        row, target = self.tether
        return derived.jacobian.T @ np.append(0.5, at.measured[1:]) + row * (row @ at.x - target)

    def _hessian(self, with_curvature: bool) -> Floats:
        assert self.point.jacobian is not None
        rows = np.vstack([self.point.jacobian[1:], self.tether.row])
        return rows.T @ rows + with_curvature * self.curvature

    def _forecast(self, step: Floats, with_curvature: bool) -> float:
        """What the step should gain."""
        return -float(2 * self._gradient(self.point, self.point) @ step + step @ self._hessian(with_curvature) @ step)

    def _step_from(self, origin: Point, radius: float, with_curvature: bool) -> Floats:
        reach = radius * self.domain.units(self.point.x, self.point.jacobian)
        gradient = self._gradient(origin, self.point)
        return self.domain.best_step(origin.x, gradient, self._hessian(with_curvature), reach, self.tolerance / 10)

    def _step(self) -> None:
        step = self._step_from(self.point, self.radius, self.uses_curvature)
        if self._forecast(step, self.uses_curvature) < self.tolerance and self.uses_curvature:
            self.uses_curvature = False
            step = self._step_from(self.point, self.radius, False)
        if self._forecast(step, self.uses_curvature) >= self.tolerance and not self._has_stalled():
            self.request(np.clip(self.point.x + step, *self.domain.box))

    def _has_stalled(self) -> bool:
        if len(self.merits) <= _RECENT:
            return False
        progress = self.merits[-1 - _RECENT] - self.merits[-1]
        is_hopeless = self.merits[-1] - self.rival > _HOPELESS * progress
        return progress < self.tolerance or is_hopeless or len(self.merits) > _MOST_ITERATIONS

    def _judge(self, answer: Point) -> None:
        trial = self.trial or answer
        step = trial.x - self.point.x
        length = float(np.abs(step / self.domain.units(self.point.x, self.point.jacobian)).max())
        forecast = self._forecast(step, self.uses_curvature)
        best = min(trial, answer, key=self._merit)
        gain = self.merits[-1] - self._merit(best)
        if self.trial is None and gain < _GOOD * forecast and answer.value < math.inf:
            # In a bent valley the step has climbed the wall. A second one with the same Jacobian comes back down.
            correction = self._step_from(answer, length / 2, False)
            if correction.any():
                self.trial = answer
                self.request(np.clip(answer.x + correction, *self.domain.box))
                return
        self.trial = None
        if gain < _POOR * forecast:
            self.radius = length / 3
        elif gain > _GOOD * forecast:
            self.radius = min(max(self.radius, 2 * length), _GREATEST_RADIUS)
        if not gain > 0:
            self._step()
            return
        first_gain = self.merits[-1] - self._merit(trial)
        misses = [abs(self._forecast(step, with_curvature) - first_gain) for with_curvature in (False, True)]
        self.uses_curvature = misses[1] < misses[0]
        self.previous = self.point
        self.point = best
        self.merits.append(self._merit(best))
        self._difference()
