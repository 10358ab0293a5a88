"""Lp-Adaptation for those who own the loop."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from centrum._checks import generator, is_number, positive_number, probabilities, whole_number
from centrum._errors import InputError
from centrum._evaluate.outcome import Outcome
from centrum._methods.lp.ball import Ball, Constants
from centrum._methods.lp.schedule import LpSchedule, Settling
from centrum._problem.convex_input import cholesky_factor, read_vector
from centrum._tasks.ask_tell import read_answers, read_verdicts, volume_from_log
from centrum._types import Floats


class LpAdaptation:
    """Ask/tell Lp-Adaptation (Asmus 2017, Algorithms 7 to 14). docs/reference/api.md lists the keywords.

    It starts from the feasible point `x0` with a ball of the given `radius` and `shape` (a covariance), and runs
    through `hit_probabilities`. The schedule is fixed, with `points` points per stage, unless `variable` is set.
    Unlike the functions, it neither searches for the scale nor checks the centre.
    """

    def __init__(
        self,
        x0: Any,
        *,
        p: float = 2,
        radius: float = 1.0,
        shape: Any = None,
        hit_probabilities: Sequence[float] | float = 0.35,
        points: Sequence[int] | int | None = None,
        variable: bool = False,
        population: int | None = None,
        beta: float | None = None,
        c_m: float | None = None,
        c_p: float | None = None,
        alpha_c: float = 3.0,
        alpha_mu: float = 0.2,
        window: int = 300,
        eps_r: float = 0.005,
        eps_p: float = 0.005,
        eps_l: float = 0.005,
        eps_b: float = 0.005,
        eps_v: float = 0.01,
        adapt_mean: bool = True,
        adapt_shape: bool = True,
        diagonal: bool = False,
        decompose_every: int = 1,
        rng: Any = None,
    ) -> None:
        mean = read_vector("x0", x0)
        n = len(mean)
        targets = probabilities("hit_probabilities", hit_probabilities)
        for name, rate in {"beta": beta, "c_m": c_m, "c_p": c_p}.items():
            if rate is not None and not (is_number(rate) and 0 <= rate <= 1):
                raise InputError(f"{name} is a learning rate and must lie from 0 to 1, not {rate!r}.")
        constants = Constants(
            p=positive_number("p", p, allow_infinite=True),
            population=None if population is None else whole_number("population", population),
            points_per_parameter=0,
            beta=beta,
            c_m=1 / (math.e * n) if c_m is None else c_m,
            c_p=c_p,
            alpha_c=positive_number("alpha_c", alpha_c),
            alpha_mu=positive_number("alpha_mu", alpha_mu),
            adapt_mean=bool(adapt_mean),
            adapt_shape=bool(adapt_shape),
            diagonal=bool(diagonal),
            decompose_every=whole_number("decompose_every", decompose_every),
        )
        settling = None
        if variable:
            drifts = {"eps_r": eps_r, "eps_p": eps_p, "eps_l": eps_l, "eps_b": eps_b, "eps_v": eps_v}
            # Equation 3.19 sets the length of the two intervals that are compared: here, the stage's last quarters.
            least_points = 4 * min(30 * n / min(targets), 2000)
            settling = Settling(least_points, 0.0, 1.0, *(positive_number(*drift) for drift in drifts.items()))
        ball = Ball(mean, positive_number("radius", radius) * _factor(shape, n, diagonal), constants, generator(rng))
        self._schedule = LpSchedule(
            ball, targets, _ends(points, len(targets), n, variable), settling, np.full(n, 1e100)
        )
        self._window = whole_number("window", window)
        self._recent = np.zeros(0, dtype=bool)
        self._asked: Floats | None = None
        self._ended = False

    def ask(self) -> Floats:
        """The next generation, shape (population, n). Asking again before `tell` gives the same points."""
        if self._asked is None:
            self._asked = self._schedule.ball.propose(self._schedule.ball.population)
        return self._asked.copy()

    def tell(self, *answer: Any) -> None:
        """Takes one verdict per point of `ask`, as `tell(verdicts)` or `tell(points, verdicts)`. NaN is a miss."""
        passed = read_verdicts(read_answers(self._asked, answer), "Compare measurements with their limits first.")
        self._recent = np.concatenate([self._recent, passed])[-self._window :]
        if self._schedule.done:
            self._schedule.prolong()
            self._ended = True
        self._schedule.tell(self.ask(), Outcome(passed, None, len(passed)))
        self._asked = None

    @property
    def done(self) -> bool:
        """Whether the schedule has ended. Going on lengthens its last stage."""
        return self._schedule.done or self._ended

    @property
    def n_evals(self) -> int:
        return self._schedule.calls

    @property
    def mean(self) -> Floats:
        return self._schedule.ball.mean

    @property
    def radius(self) -> float:
        return math.exp(self._schedule.ball.log_radius)

    @property
    def shape(self) -> Floats:
        """C = r²·Q·Qᵀ of the current ball."""
        factor = self._schedule.ball.factor
        return factor @ factor.T

    @property
    def hit_probability(self) -> float:
        """Over the last `window` points."""
        return float(self._recent.mean()) if len(self._recent) else math.nan

    @property
    def center(self) -> Floats:
        """The mean, averaged over the stationary part of the latest stage. It need not be feasible."""
        stages = self._schedule.stages()
        return stages[-1].average.mean.copy() if stages else self.mean

    @property
    def log_volume(self) -> float:
        """Equation 3.3 over the stationary part of the latest stage: a lower estimate of the region's ln volume."""
        stages = self._schedule.stages()
        return stages[-1].average.log_volume if stages else math.nan

    @property
    def volume(self) -> float:
        return volume_from_log(self.log_volume)


def _factor(shape: Any, n: int, diagonal: bool) -> Floats:
    if shape is None:
        return np.eye(n)
    factor = cholesky_factor("shape", shape, n)
    return np.diag(np.linalg.norm(factor, axis=1)) if diagonal else factor


def _ends(points: Any, stages: int, n: int, variable: bool) -> list[float]:
    if points is None:
        return [math.inf] * stages if variable else [1000.0 * n * (stage + 1) for stage in range(stages)]
    each = list(points) if np.iterable(points) else [points] * stages
    if len(each) != stages:
        raise InputError(f"points has {len(each)} entries for {stages} hit probabilities. Give one each, or one.")
    return np.cumsum([whole_number("points", count) for count in each], dtype=float).tolist()
