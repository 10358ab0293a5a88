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

#: The schedule ends if the ball grows this large, well before its covariance would overflow.
_HORIZON = 1e100


class LpAdaptation:
    """Lp-Adaptation for your own loop (Asmus 2017, Algorithms 7 to 14).

    A ball moves, turns and changes its size until a given share of its points pass. Its mean then estimates the
    centre of the region, and that share of its volume the region's volume. Unlike `find_center` and
    `estimate_volume`, this class does not search for the scale and does not check the centre.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        A point that passes.
    p : float, default 2
        The norm of the ball: 1 for a diamond, 2 for an ellipsoid, `math.inf` for a box.
    radius : float, default 1
        The first radius r.
    shape : array_like, shape (n, n), optional
        The first shape C, a covariance matrix. The default is the unit matrix.
    hit_probabilities : float or sequence of float, default 0.35
        The share P of the points that should pass, one for each stage. Let it rise for a centre, and fall for a volume.
    points : int or sequence of int, optional
        Points per stage; 1000 n by default. With `variable` it is an upper limit, and there is none by default.
    variable : bool, default False
        End each stage when it has settled, and the run when the volume has (Algorithms 11 to 13).
    population : int, optional
        λ, the points per `ask`. The default is max(4 + ⌊3 ln n⌋, ⌊2/P⌋).
    beta : float, optional
        β, the learning rate of the radius. The default is 0.6 / ((n + 1.3)² + P λ), equation 3.12.
    c_m, c_p : float, optional
        The learning rates of the mean and of the evolution path. The defaults are 1/(e n) and 1/√n.
    alpha_c, alpha_mu : float, default 3 and 0.2
        They set the learning rates of the shape, by equations 3.15 and 3.16.
    window : int, default 300
        The number of recent points from which `hit_probability` is counted.
    eps_r, eps_p, eps_l, eps_b : float, default 0.005
        With `variable`, a stage has settled when these bound the change in the radius, the hit probability, and the
        volumes of the Loewner ellipsoid and the bounding box of the hits.
    eps_v : float, default 0.01
        With `variable`, the run ends when ln volume changes by less than this from one stage to the next.
    adapt_mean, adapt_shape : bool, default True
        False holds the mean, or the shape, still.
    diagonal : bool, default False
        Keep the ball's axes parallel to the parameters.
    decompose_every : int, default 1
        Generations with a hit between two updates of the axes.
    rng : int or numpy.random.Generator, optional
        The seed. One seed gives one answer.

    Attributes
    ----------
    mean, radius, shape, hit_probability, n_evals, done
        The present state.
    center, volume, log_volume
        The estimates, averaged over the stationary phase of the latest stage.

    Examples
    --------
    The unit disc has the area π:

    >>> import centrum
    >>> lp = centrum.LpAdaptation([0.6, 0.2], hit_probabilities=[0.35, 0.15], points=20_000, rng=0)
    >>> while not lp.done:
    ...     points = lp.ask()
    ...     lp.tell((points**2).sum(axis=1) <= 1)
    >>> round(lp.volume)
    3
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
        ends = _ends(points, len(targets), n, variable)
        self._schedule = LpSchedule(ball, targets, ends, settling, np.full(n, _HORIZON))
        self._window = whole_number("window", window)
        self._recent = np.zeros(0, dtype=bool)
        self._asked: Floats | None = None
        self._ended = False

    def ask(self) -> Floats:
        """Get the next points to evaluate. Asking again before `tell` gives the same points.

        Returns
        -------
        numpy.ndarray, shape (population, n)
        """
        if self._asked is None:
            self._asked = self._schedule.ball.propose(self._schedule.ball.population)
        return self._asked.copy()

    def tell(self, *answer: Any) -> None:
        """Hand back the answers for the points of the last `ask`.

        Parameters
        ----------
        *answer : array_like
            ``tell(answers)`` or ``tell(points, answers)``, with one True or False per point. NaN counts as a miss.
        """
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
        """The number of answers so far."""
        return self._schedule.calls

    @property
    def mean(self) -> Floats:
        """The mean m of the current ball."""
        return self._schedule.ball.mean

    @property
    def radius(self) -> float:
        """The radius r of the current ball: the geometric mean of its half-axes."""
        return math.exp(self._schedule.ball.log_radius)

    @property
    def shape(self) -> Floats:
        """C = r²·Q·Qᵀ of the current ball."""
        factor = self._schedule.ball.factor
        return factor @ factor.T

    @property
    def hit_probability(self) -> float:
        """The share of the last `window` points that passed."""
        return float(self._recent.mean()) if len(self._recent) else math.nan

    @property
    def center(self) -> Floats:
        """The mean, averaged over the stationary phase of the latest stage. It need not be feasible."""
        stages = self._schedule.stages()
        return stages[-1].average.mean.copy() if stages else self.mean

    @property
    def log_volume(self) -> float:
        """Equation 3.3 over the stationary phase of the latest stage: a lower estimate of the region's ln volume."""
        stages = self._schedule.stages()
        return stages[-1].average.log_volume if stages else math.nan

    @property
    def volume(self) -> float:
        """A lower estimate of the region's volume; see `log_volume`."""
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
