"""Losses that are known exactly. All inputs are standard normals unless a problem says otherwise."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize, stats

from centrum import Problem, Tolerance

tail = stats.norm.sf


class Exact(NamedTuple):
    problem: Problem
    loss: float


def normals(n: int, model: Callable[[np.ndarray], Any], specs: Any, loss: float) -> Exact:
    random = dict.fromkeys((f"z{i + 1}" for i in range(n)), stats.norm())
    return Exact(Problem(model, random=random, specs=specs, vectorized=True), loss)


def directions(n: int, count: int) -> np.ndarray:
    """Orthonormal rows, in which every input has a share."""
    return np.linalg.qr(np.random.default_rng(n).standard_normal((n, count)))[0].T


def expected(function: Callable[[float], float], distribution: Any = stats.norm) -> float:
    low, high = distribution.ppf(1e-25), distribution.isf(1e-25)
    places = np.linspace(low, high, 40)[1:-1]
    return integrate.quad(lambda v: function(v) * distribution.pdf(v), low, high, points=places, limit=400, epsabs=0)[0]


def curved_window(n: int, sigmas: float) -> Exact:
    """A saturating function of one direction, bent along a second, with a limit on each side."""
    a, b = directions(n, 2)
    loss = expected(lambda v: tail(sigmas - 0.03 * v**2) + tail(sigmas + 0.03 * v**2))
    return normals(
        n, lambda z: np.sinh((z @ a + 0.03 * (z @ b) ** 2) / 4), (-math.sinh(sigmas / 4), math.sinh(sigmas / 4)), loss
    )


def two_mechanisms(n: int, sigmas: float) -> Exact:
    """One measurement, the smooth maximum of two independent ones."""
    a, b = directions(n, 2)
    limit = math.exp(2 * sigmas)
    loss = expected(lambda v: tail(math.log(limit - math.exp(2 * v)) / 2) if v < sigmas else 1.0)
    return normals(n, lambda z: np.logaddexp(2 * z @ a, 2 * z @ b) / 2, (None, sigmas), loss)


def square(n: int, sigmas: float) -> Exact:
    """No slope at the nominal design."""
    a = directions(n, 1)[0]
    return normals(n, lambda z: (z @ a) ** 2, (None, sigmas**2), 2 * tail(sigmas))


def worst_cell(cells: int, each: int, sigmas: float) -> Exact:
    weights = np.arange(1.0, each + 1) / np.linalg.norm(np.arange(1.0, each + 1))
    loss = -math.expm1(cells * math.log1p(-tail(sigmas)))
    return normals(cells * each, lambda z: (z.reshape(-1, cells, each) @ weights).max(axis=1), (None, sigmas), loss)


def bowl(n: int, sigmas: float, curvature: float) -> Exact:
    """Every input but the first adds a little of its square."""
    loss = expected(lambda r: tail(sigmas - curvature * (r - n + 1)), stats.chi2(n - 1))
    return normals(n, lambda z: z[:, 0] + curvature * (np.sum(z[:, 1:] ** 2, axis=1) - n + 1), (None, sigmas), loss)


def silent_tail(n: int, silent: float, sigmas: float) -> Exact:
    """No answer where the last input is far out."""
    a = directions(n - 1, 1)[0]
    loss = tail(silent) + tail(sigmas) - tail(silent) * tail(sigmas)
    return normals(n, lambda z: np.where(z[:, -1] > silent, np.nan, z[:, :-1] @ a), (None, sigmas), loss)


def verdicts(n: int, sigmas: float) -> Exact:
    a = directions(n, 1)[0]
    return normals(n, lambda z: np.abs(z @ a) < sigmas, None, 2 * tail(sigmas))


def noisy(n: int, sigmas: float, noise: float) -> Exact:
    """The noise is a hash of the inputs, and uniform."""
    a, b = directions(n, 2)
    loss = integrate.quad(lambda e: tail(sigmas - noise * e) / 2, -1, 1, epsabs=0)[0]
    return normals(n, lambda z: z @ a + noise * (2 * (1e6 * z @ b % 1) - 1), (None, sigmas), loss)


def stairs(n: int, sigmas: float) -> Exact:
    a = directions(n, 1)[0]
    return normals(n, lambda z: np.floor(2 * (z @ a - sigmas)), (None, -0.5), tail(sigmas))


def hole(n: int, sigmas: float, share: float) -> Exact:
    """A thin slab through the nominal design fails, and nothing around it shows that."""
    a, b = directions(n, 2)
    low, high = stats.norm.ppf([0.6, 0.6 + share])
    loss = share + (1 - share) * tail(sigmas)
    return normals(n, lambda z: z @ a + 100 * ((z @ b > low) & (z @ b < high)), (None, sigmas), loss)


def uniform_sum(n: int, limit: float) -> Exact:
    """Irwin and Hall's distribution."""
    problem = Problem(
        lambda x: x.sum(axis=1), [0.5] * n, specs=(limit, None), tolerances=Tolerance(absolute=0.5), vectorized=True
    )
    return Exact(problem, float(stats.irwinhall(n).cdf(limit)))


def sphere(n: int, loss: float) -> Exact:
    return normals(n, lambda z: np.linalg.norm(z, axis=1), (None, stats.chi(n).isf(loss)), loss)


def tracking_pair(sigmas: float) -> Exact:
    """The ratio of two correlated lognormal parts."""
    spread = math.log(1.1) / 3 * math.sqrt(2 * (1 - 0.9))
    problem = Problem(
        lambda x: x[:, 0] / x[:, 1],
        [1e3, 1e3],
        specs=(math.exp(-sigmas * spread), math.exp(sigmas * spread)),
        tolerances=Tolerance(relative=0.1, distribution="lognormal"),
        correlations={("x1", "x2"): 0.9},
        vectorized=True,
    )
    return Exact(problem, 2 * tail(sigmas))


def load_and_strength(factor: float) -> Exact:
    load, strength = stats.gumbel_r(10, 1.5), stats.weibull_min(20, scale=10 * factor)
    problem = Problem(
        lambda x: x[:, 1] - x[:, 0], random={"load": load, "strength": strength}, specs=(0, None), vectorized=True
    )
    return Exact(problem, expected(lambda s: load.sf(s), strength))


def gamma_sum(n: int, loss: float) -> Exact:
    random = dict.fromkeys((f"t{i + 1}" for i in range(n)), stats.gamma(3))
    return Exact(
        Problem(lambda x: x.sum(axis=1), random=random, specs=(None, stats.gamma(3 * n).isf(loss)), vectorized=True),
        loss,
    )


def masked_wave(sigmas: float) -> Exact:
    """A sine wave of random amplitude and phase under a flat mask. Its peak has Rayleigh's distribution."""
    phases = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    loss = integrate.quad(lambda t: math.exp(-((sigmas / math.cos(t)) ** 2) / 2), 0, np.pi / 180)[0] * 180 / np.pi
    return normals(2, lambda z: z[:, :1] * np.cos(phases) + z[:, 1:] * np.sin(phases), (None, sigmas), loss)


def two_specs(n: int, first: float, second: float) -> Exact:
    a, b = directions(n, 2)
    loss = tail(first) + tail(second) - tail(first) * tail(second)
    specs = {"leak": (None, 1e-9 * math.exp(first)), "speed": (1 / (1 + 0.05 * second), None)}
    return normals(
        n, lambda z: {"leak": 1e-9 * np.exp(z @ a), "speed": 1 / np.maximum(1 + 0.05 * z @ b, 0.1)}, specs, loss
    )


def both_cells(n: int, sigmas: float) -> Exact:
    """A redundant pair: it fails only if both halves do."""
    a, b = directions(n, 2)
    return normals(n, lambda z: np.minimum(z @ a, z @ b), (None, sigmas), tail(sigmas) ** 2)


def product(loss: float) -> Exact:
    """Of two normals, whose density is a Bessel function."""

    def beyond(limit: float) -> float:
        return expected(lambda v: tail(limit / abs(v)) if v else 0.0)

    limit = optimize.brentq(lambda limit: math.log(beyond(limit) / loss), 0.1, 30)
    return normals(4, lambda z: (z[:, 0] + z[:, 1]) * (z[:, 2] - z[:, 3]) / 2, (None, limit), loss)


SIX_SIGMA = {
    "A curved window, 100 inputs, 6σ": lambda: curved_window(100, 6),
    "Two mechanisms in one measurement, 100 inputs, 6σ": lambda: two_mechanisms(100, 6),
}
#: The method was developed on these and on otbenchmark.
DEVELOPED_ON = {
    "A square, 30 inputs, 5σ": lambda: square(30, 5),
    "Worst of six cells, 6 inputs, 5σ": lambda: worst_cell(6, 1, 5),
    "Worst of six cells, 36 inputs, 5σ": lambda: worst_cell(6, 6, 5),
    "A bowl, 100 inputs": lambda: bowl(100, 6, 0.02),
    "No answer beyond 4.5σ, 4 inputs": lambda: silent_tail(4, 4.5, 4.5),
    "No answer beyond 5σ, 30 inputs": lambda: silent_tail(30, 5, 5),
    "Pass or fail, a window, 5 inputs, 5σ": lambda: verdicts(5, 5),
    "Noise of 0.5σ, 5 inputs, 4.5σ": lambda: noisy(5, 4.5, 0.5),
    "Steps of 0.5σ, 3 inputs, 4σ": lambda: stairs(3, 4),
    "A sum of 6 uniform parts, 1e-6": lambda: uniform_sum(6, 0.3),
    "A sphere, 8 inputs, 1e-7": lambda: sphere(8, 1e-7),
    "Two specs, 150 inputs, 6σ": lambda: two_specs(150, 6, 6),
}
#: Nothing was changed on account of these.
HELD_OUT = {
    "A tracking pair, 5.5σ": lambda: tracking_pair(5.5),
    "Gumbel load and Weibull strength": lambda: load_and_strength(4),
    "A sum of 8 gamma variables, 1e-8": lambda: gamma_sum(8, 1e-8),
    "A sum of 40 gamma variables, 1e-6": lambda: gamma_sum(40, 1e-6),
    "A wave under a mask, 5σ": lambda: masked_wave(5),
    "Two specs, 10 inputs, 5σ and 5.2σ": lambda: two_specs(10, 5, 5.2),
    "A redundant pair, 5 inputs": lambda: both_cells(5, 3.5),
    "A redundant pair, 25 inputs": lambda: both_cells(25, 3.5),
    "A product of sums, 1e-6": lambda: product(1e-6),
    "Worst of four cells, 12 inputs, 5.5σ": lambda: worst_cell(4, 3, 5.5),
}
#: Ordinary yields, for `atol`.
ORDINARY = {
    "A curved window, 6 inputs": lambda: curved_window(6, 1),
    "Two mechanisms, 40 inputs": lambda: two_mechanisms(40, 1.5),
    "Worst of six cells, 12 inputs": lambda: worst_cell(6, 2, 2),
    "A wave under a mask": lambda: masked_wave(2),
    "Noise": lambda: noisy(4, 1, 1.5),
    "Steps": lambda: stairs(3, 0.5),
    "No answer in part": lambda: silent_tail(4, 1.3, 1.5),
    "A hidden slab of 1.5%": lambda: hole(4, 2.5, 0.015),
}
