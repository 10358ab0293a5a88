"""The Gaussian that Gaussian Adaptation moves, shared by centring, minimising and sampling."""

from __future__ import annotations

import math

import numpy as np

from centrum._methods.gaa import kernel as k
from centrum._stored import State, stored
from centrum._types import Bools, Floats

#: The hit probability at which Gaussian Adaptation is most efficient (Kjellström and Taxén 1981).
HIT_PROBABILITY = 1 / math.e


def default_n_c(n: int) -> float:
    return (n + 1) ** 2 / math.log(n + 1)


def lower_triangular(factor: Floats) -> Floats:
    """The Cholesky factor of factor @ factor.T, without losing half of the digits by forming it."""
    lower = np.linalg.qr(factor.T)[1].T
    return np.ascontiguousarray(lower * np.sign(np.diag(lower)))


@stored("gaa.gaussian")
class Gaussian(State):
    """mean + factor @ η, for standard normal η."""

    def __init__(self, mean: Floats, factor: Floats) -> None:
        self.mean = np.array(mean, dtype=np.float64)
        self.scalars = np.zeros(k.SCALARS)
        self.threshold = math.inf
        self.factor = factor
        self.tune()

    def tune(
        self,
        hit_probability: float = HIT_PROBABILITY,
        n_m: float | None = None,
        n_c: float | None = None,
        n_t: float | None = None,
        beta: float | None = None,
    ) -> None:
        """The defaults are those of Müller and Sbalzarini (2010)."""
        n = len(self.mean)
        s = self.scalars
        s[k.MEAN_RATE] = 1 / (n_m or math.e * n)
        s[k.THRESHOLD_RATE] = 1 / (n_t or math.e * n)
        s[k.SHAPE_RATE] = 1 / (n_c or default_n_c(n))
        beta = s[k.SHAPE_RATE] if beta is None else beta
        s[k.LOG_EXPANSION], s[k.LOG_CONTRACTION] = np.log1p([beta * (1 - hit_probability), -beta * hit_probability])

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return self.mean + math.exp(self.log_radius) * (rng.standard_normal((size, len(self.mean))) @ self.shape.T)

    def adapt(self, points: Floats, passed: Bools) -> None:
        k.adapt(self.scalars, self.mean, self.shape, np.ascontiguousarray(points), np.ascontiguousarray(passed))

    def lower_threshold(self, values: Floats) -> Bools:
        """Which values lie below the threshold, which falls towards each of them in turn."""
        passed = np.empty(len(values), dtype=bool)
        k.accept_below_threshold(self.scalars, np.ascontiguousarray(values), passed)
        return passed

    @property
    def log_radius(self) -> float:
        return float(self.scalars[k.LOG_RADIUS])

    @property
    def factor(self) -> Floats:
        return math.exp(self.log_radius) * self.shape

    @factor.setter
    def factor(self, factor: Floats) -> None:
        lower = lower_triangular(factor)
        self.scalars[k.LOG_RADIUS] = np.log(np.diag(lower)).mean()
        self.shape = lower / math.exp(self.log_radius)

    @property
    def threshold(self) -> float:
        return float(self.scalars[k.THRESHOLD])

    @threshold.setter
    def threshold(self, value: float) -> None:
        self.scalars[k.THRESHOLD] = value


def log_ellipsoid_volume(factor: Floats, hit_probability: float) -> float:
    """Equation 2 of Müller and Sbalzarini (2011): the ellipsoid that holds this much of the Gaussian."""
    from scipy.special import gammaincinv

    n = len(factor)
    with np.errstate(divide="ignore"):
        log_square = np.log(2 * math.pi * gammaincinv(n / 2, hit_probability))
    return float(np.linalg.slogdet(factor)[1] + n / 2 * log_square - math.lgamma(n / 2 + 1))
