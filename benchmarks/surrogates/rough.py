"""Models that a smooth fit gets wrong, with exact volumes. Each is a ball, changed, in a place that a seed chooses."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import integrate, special

from centrum import Problem
from centrum._geometry.ball import log_unit_volume

#: From points and their squared lengths to the measurement, which passes up to 1.
Measure = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _cap(n: int, beyond: float) -> float:
    """The share of the unit ball whose first coordinate is beyond this."""
    return float(special.betainc((n + 1) / 2, 0.5, 1 - beyond**2)) / 2


def _noise(z: np.ndarray) -> np.ndarray:
    """Standard normal, unrelated between any two points, and the same for the same point."""
    return special.ndtri(np.clip(np.sin(z @ (1e3 * np.sqrt(np.arange(2, z.shape[1] + 2)))) * 43758.5453 % 1, 1e-12, 1))


def step(n: int) -> tuple[Measure, float]:
    """One half has a smaller radius."""
    return lambda z, square: square + 0.4 * (z[:, 0] > 0), (1 + 0.6 ** (n / 2)) / 2


def stairs(n: int) -> tuple[Measure, float]:
    """As a settling time that is read off a grid."""
    return lambda z, square: np.ceil(square * 6.5) / 6.5, (6 / 6.5) ** (n / 2)


def noise(n: int) -> tuple[Measure, float]:
    share = integrate.quad(lambda r: n * r ** (n - 1) * special.ndtr((1 - r * r) / 0.08), 0, 2)[0]
    return lambda z, square: square + 0.08 * _noise(z), share


def flat_top(n: int) -> tuple[Measure, float]:
    return lambda z, square: np.clip(square, 0.8, 1.3), 1.0


def outliers(n: int) -> tuple[Measure, float]:
    """One call in 20 returns a huge number."""
    return lambda z, square: np.where(_noise(z) > special.ndtri(0.95), 1e30, square), 0.95


def no_answer(n: int) -> tuple[Measure, float]:
    return lambda z, square: np.where(z[:, 0] > 0.35, np.nan, square), 1 - _cap(n, 0.35)


def hole(n: int) -> tuple[Measure, float]:
    """Nothing outside the hole hints at it."""
    radius = 0.07 ** (1 / n)
    middle = 0.9 * (1 - radius) * np.eye(n)[0]
    return lambda z, square: np.where(np.linalg.norm(z - middle, axis=1) < radius, 2.0, square), 0.93


def bulge(n: int) -> tuple[Measure, float]:
    """A sector reaches further than the measurement beside it suggests."""

    def measure(z: np.ndarray, square: np.ndarray) -> np.ndarray:
        return np.where((z[:, :2] > 0).all(axis=1), square / 1.4 ** (2 / n), square)

    return measure, 1.1


def second_valley(n: int) -> tuple[Measure, float]:
    """A second component, to which the measurement leads."""
    middle = 2.2 * np.eye(n)[0]
    return lambda z, square: np.minimum(square, np.sum((z - middle) ** 2, axis=1) / 0.64), 1 + 0.8**n


def hidden_component(n: int) -> tuple[Measure, float]:
    """A second component, to which nothing leads."""
    middle = 2.05 * np.eye(n)[0]
    return lambda z, square: np.where(np.linalg.norm(z - middle, axis=1) < 0.9, 0.5, square), 1 + 0.9**n


KINDS = {
    kind.__name__.replace("_", " "): kind
    for kind in (step, stairs, noise, flat_top, outliers, no_answer, hole, bulge, second_valley, hidden_component)
}


def rough_problem(kind: str, n: int, seed: int) -> tuple[Problem, float]:
    """The problem and its ln volume. The ball is stretched along each axis, and the bounds reach 3.2 radii."""
    rng = np.random.default_rng([seed, n])
    measure, share = KINDS[kind](n)
    middle, scales = rng.normal(0, 3, n), 10 ** rng.uniform(-1, 1, n)
    turn = np.linalg.qr(rng.standard_normal((n, n)))[0]

    def model(x: np.ndarray) -> np.ndarray:
        z = (x - middle) / scales @ turn
        return measure(z, np.sum(z**2, axis=1))

    start = middle - 0.5 * scales * turn[:, 0]
    bounds = np.column_stack([middle - 3.2 * scales, middle + 3.2 * scales])
    problem = Problem(model, start, specs=(None, 1), bounds=bounds, vectorized=True)
    return problem, log_unit_volume(n, 2) + float(np.log(scales).sum()) + math.log(share)
