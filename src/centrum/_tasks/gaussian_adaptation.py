"""Gaussian Adaptation for those who own the loop."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from centrum._checks import choice, generator, is_number, positive_number, whole_number
from centrum._errors import InputError
from centrum._geometry.random import new_stream
from centrum._methods.gaa import kernel as gaa_kernel
from centrum._methods.gaa.gaussian import HIT_PROBABILITY, Gaussian, log_ellipsoid_volume
from centrum._methods.mcmc.metropolis import best_acceptance, metropolis_accepts
from centrum._problem.convex_input import cholesky_factor, read_convex_set, read_vector
from centrum._tasks.ask_tell import read_answers, read_verdicts, volume_from_log
from centrum._types import Bools, Floats


class GaussianAdaptation:
    """Gaussian Adaptation for your own loop (Müller and Sbalzarini 2011, Algorithm 1).

    A normal distribution moves and widens as far as it can while a given share of its points are hits. This class does
    not stop, restart or search for a scale.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first mean m.
    mode : {"center", "minimize", "sample"}, default "center"
        What `tell` takes, and what counts as a hit. "center" takes True or False; with a `threshold` it takes values,
        and those below it are hits. "minimize" takes values, and its threshold falls. "sample" takes ln densities and
        applies the Metropolis rule, so that `mean` is the state of a Markov chain.
    radius : float, default 1
        The first step size r.
    shape : array_like, shape (n, n), optional
        The first covariance is ``radius**2 * shape``. The default is the unit matrix.
    hit_probability : float, optional
        The share P of hits to aim for. The default is 1/e, and 0.234 + 0.206/n for "sample".
    threshold : float, optional
        c_T. For "minimize" it starts at the value at `x0` by default.
    n_m, n_c, n_t : float, optional
        N_m, N_C and N_T: about how many hits the mean, the covariance and the threshold remember. The defaults are e n,
        (n + 1)² / ln(n + 1) and e n. Infinity holds one still.
    beta : float, optional
        β, the learning rate of the step size. The default is 1/N_C.
    f_e, f_c : float, optional
        The factors on the step size after a hit and after a miss. The defaults are 1 + β (1 − P) and 1 − β P.
    population : int, default 1
        Points per `ask`.
    bounds, constraints : optional
        As for `minimize`, and only in that mode. No point outside them is asked for.
    rng : int or numpy.random.Generator, optional
        The seed. One seed gives one answer.

    Attributes
    ----------
    mean, radius, shape, threshold, best, n_evals
        The present state.
    center, hit_probability, volume, log_volume
        Averages over the later half of the run, or since `freeze`.

    Examples
    --------
    The unit disc has the area π:

    >>> import centrum
    >>> gaa = centrum.GaussianAdaptation([0.6, 0.2], population=10, rng=0)
    >>> for _ in range(1000):
    ...     points = gaa.ask()
    ...     gaa.tell((points**2).sum(axis=1) <= 1)
    >>> round(gaa.volume)
    3
    """

    def __init__(
        self,
        x0: Any,
        *,
        mode: str = "center",
        radius: float = 1.0,
        shape: Any = None,
        hit_probability: float | None = None,
        threshold: float | None = None,
        n_m: float | None = None,
        n_c: float | None = None,
        n_t: float | None = None,
        beta: float | None = None,
        f_e: float | None = None,
        f_c: float | None = None,
        population: int = 1,
        bounds: Any = None,
        constraints: Any = None,
        rng: Any = None,
    ) -> None:
        self._mode = choice("mode", mode, ("center", "minimize", "sample"))
        start = read_vector("x0", x0)
        n = len(start)
        radius = positive_number("radius", radius)
        factor = radius * (np.eye(n) if shape is None else cholesky_factor("shape", shape, n))
        self._population = whole_number("population", population)
        _check_ranges(hit_probability=hit_probability, n_m=n_m, n_c=n_c, n_t=n_t, beta=beta, f_e=f_e, f_c=f_c)
        if threshold is not None and not (is_number(threshold) and not math.isnan(threshold)):
            raise InputError(f"threshold must be a number, not {threshold!r}.")
        if mode != "minimize" and not (bounds is None and constraints is None):
            raise InputError(
                "bounds and constraints need mode='minimize'. Otherwise tell a miss, or -inf, outside them."
            )
        if mode == "sample" and (self._population > 1 or n_m not in (None, 1) or threshold is not None):
            raise InputError("mode='sample' is one Markov chain, with population=1, n_m=1 and no threshold. Drop them.")
        self._rng = generator(rng)
        self._stream = new_stream(self._rng)
        self._convex, _ = read_convex_set(bounds, constraints, start)
        if not len(self._convex.polytope.free):
            raise InputError("The bounds and constraints leave one point, so there is nothing to search. Loosen them.")
        self._inside, factor = self._convex.polytope.condition(start, factor)
        if not self._convex.is_everything:
            self._inside, factor = self._convex.start(self._stream, self._inside, factor)
        self._gaussian = Gaussian(self._inside, factor)
        default = best_acceptance(n) if mode == "sample" else HIT_PROBABILITY
        self._gaussian.tune(hit_probability or default, 1 if mode == "sample" else n_m, n_c, n_t, beta)
        for place, change in ((gaa_kernel.LOG_EXPANSION, f_e), (gaa_kernel.LOG_CONTRACTION, f_c)):
            if change is not None:
                self._gaussian.scalars[place] = math.log(change)
        self._gaussian.threshold = math.inf if threshold is None else threshold
        self._has_threshold = threshold is not None
        self._log_density = np.full(1, -math.inf)
        self._best = self._inside
        self._best_score = math.inf
        self._frozen = False
        self._asked: Floats | None = None
        self._averages = _LaterHalf(len(self._inside))

    def ask(self) -> Floats:
        """Get the next points to evaluate. Asking again before `tell` gives the same points.

        If the threshold or the Metropolis rule needs the value at the start, the very first point is the start.

        Returns
        -------
        numpy.ndarray, shape (population, n)
        """
        if self._asked is None:
            gaussian = self._gaussian
            convex = self._convex
            if convex.is_everything:
                self._asked = gaussian.draw(self._rng, self._population)
            else:
                self._asked, _ = convex.generation(
                    self._stream, gaussian.mean, gaussian.factor, self._best, self._population
                )
            if self._mode != "center" and not (self.n_evals or self._has_threshold):
                self._asked[0] = self._inside
        return self._convex.lift(self._asked).copy()

    def tell(self, *answer: Any) -> None:
        """Hand back the answers for the points of the last `ask`.

        Parameters
        ----------
        *answer : array_like
            ``tell(answers)`` or ``tell(points, answers)``, with one verdict, value or ln density per point.
            NaN counts as a miss.
        """
        points = self._asked
        values = read_answers(None if points is None else self._convex.lift(points), answer)
        assert points is not None
        hits = self._judge(points, values)
        if not self._frozen:
            self._gaussian.adapt(points, hits)
        if self._mode == "sample" and hits[0]:
            self._gaussian.mean[:] = points[0]
        self._averages.add(len(points), int(np.count_nonzero(hits)), self._gaussian)
        self._asked = None

    def freeze(self) -> None:
        """Stop adapting. A chain must be frozen after its warm-up for its draws to be free of bias."""
        self._frozen = True
        self._averages.restart()

    def _judge(self, points: Floats, values: Floats) -> Bools:
        if self._mode == "center" and not self._has_threshold:
            return read_verdicts(values, "For values give a threshold, or mode='minimize'.")
        if self._mode == "sample":
            if not (self.n_evals or np.isfinite(values[0])):
                raise InputError(f"The log density is {values[0]} at x0. Start where it is finite.")
            hits = metropolis_accepts(self._rng, self._log_density, values)
            self._log_density = values if hits[0] else self._log_density
            values = -values
        elif self._mode == "minimize":
            hits = self._gaussian.lower_threshold(values)
        else:
            hits = values < self._gaussian.threshold
        for point, score in zip(points, values.tolist(), strict=True):
            if score < self._best_score:
                self._best = point
                self._best_score = score
        return hits

    @property
    def n_evals(self) -> int:
        """The number of answers so far."""
        return self._averages.points

    @property
    def mean(self) -> Floats:
        """The mean m. For "sample", the state of the chain."""
        return self._convex.lift(self._gaussian.mean).copy()

    @property
    def radius(self) -> float:
        """The step size r, with the determinant of C at 1."""
        return math.exp(self._gaussian.log_radius)

    @property
    def shape(self) -> Floats:
        """The covariance r²·C."""
        factor = self._convex.polytope.basis @ self._gaussian.factor
        return factor @ factor.T

    @property
    def threshold(self) -> float:
        """The threshold c_T, below which a value is a hit."""
        return self._gaussian.threshold

    @property
    def best(self) -> tuple[Floats, float]:
        """The point with the least value, or the highest ln density, and that number."""
        return self._convex.lift(self._best).copy(), self._best_score * (-1 if self._mode == "sample" else 1)

    @property
    def hit_probability(self) -> float:
        """The share of hits over the later half of the run, or since `freeze`."""
        return float(self._averages.read()[0])

    @property
    def center(self) -> Floats:
        """The averaged mean. It need not be feasible."""
        average = self._averages.read()[2:]
        return self.mean if np.isnan(average).any() else self._convex.lift(average)

    @property
    def log_volume(self) -> float:
        """Of the ellipsoid that holds as much of the Gaussian as the region does (equation 2 of the 2011 paper)."""
        share, log_radius = self._averages.read()[:2]
        n = len(self._inside)
        return log_ellipsoid_volume(np.eye(n), share) + n * float(log_radius)

    @property
    def volume(self) -> float:
        """A lower estimate of the region's volume; see `log_volume`."""
        return volume_from_log(self.log_volume)


class _LaterHalf:
    """Averages of the hits, ln r and the mean, from running sums that are marked at growing intervals."""

    def __init__(self, n: int) -> None:
        self.points = 0
        self.sums = np.zeros(n + 2)
        self.marks = [(0, self.sums.copy())]
        self.marking = True

    def add(self, points: int, hits: int, gaussian: Gaussian) -> None:
        self.points += points
        self.sums[0] += hits
        self.sums[1] += points * gaussian.log_radius
        self.sums[2:] += points * gaussian.mean
        if self.marking and self.points >= 1.05 * self.marks[-1][0]:
            self.marks.append((self.points, self.sums.copy()))
            while self.marks[1][0] <= self.points / 2:
                del self.marks[0]

    def restart(self) -> None:
        self.marks = [(self.points, self.sums.copy())]
        self.marking = False

    def read(self) -> Floats:
        points, sums = self.marks[0]
        return (self.sums - sums) / (self.points - points or math.nan)


def _check_ranges(**constants: float | None) -> None:
    """`n_m`, `n_c` and `n_t` may be infinite, which holds the mean, the shape or the threshold still."""
    rules = {
        "hit_probability": ("strictly between 0 and 1", lambda value: 0 < value < 1),
        "n_m": ("of at least 1", lambda value: value >= 1),
        "n_c": ("above 1", lambda value: value > 1),
        "n_t": ("of at least 1", lambda value: value >= 1),
        "beta": ("from 0 to 1", lambda value: 0 <= value <= 1),
        "f_e": ("of at least 1", lambda value: 1 <= value < math.inf),
        "f_c": ("above 0 and at most 1", lambda value: 0 < value <= 1),
    }
    for name, value in constants.items():
        words, holds = rules[name]
        if value is not None and not (is_number(value) and holds(value)):
            raise InputError(f"{name} must be a number {words}, not {value!r}.")
