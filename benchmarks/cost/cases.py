"""Problems whose cheapest designs are known, each with a way to find a design's true loss without centrum."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint, brentq, milp, minimize_scalar
from scipy.special import ndtr, ndtri

from centrum import Problem, Tolerance


@dataclass(frozen=True)
class Case:
    problem: Problem
    #: The arguments of minimize_cost.
    arguments: dict[str, Any]
    optimum: float
    #: From nominal values and tolerances to the loss that the requirement limits.
    true_loss: Callable[[np.ndarray, np.ndarray], float]
    notes: dict[str, Any] = field(default_factory=dict)


def inverse_tolerances(x, tolerances):
    return np.sum(1 / tolerances)


def _share_failing_on_a_grid(passes, points=21):
    def loss(x, tolerances):
        grid = np.array(list(itertools.product(np.linspace(-1, 1, points), repeat=len(x))))
        return float(1 - passes(x * (1 + tolerances * grid)).mean())

    return loss


def _insertion_loss(x):
    s = 1j * np.array([0.45, 0.5, 0.55, 1.0, 2.5])
    first, shunt, second = (x[..., [i]] * s for i in range(3))
    return 20 * np.log10(np.abs(2 + first + second + shunt * (1 + first) * (1 + second)) / 2)


def bandler_filter(as_curve=True):
    """Series L, shunt C and series L between 1 Ω ends. The cost counts tolerances in hundredths, as Bandler's does."""

    def measure(x):
        loss = _insertion_loss(x)
        return {"passband": loss[..., :4] if as_curve else loss[..., :4].max(axis=-1), "stopband": loss[..., 4]}

    def passes(x):
        return (_insertion_loss(x)[:, :4] <= 1.5).all(axis=1) & (_insertion_loss(x)[:, 4] >= 25)

    specs = {"passband": (None, 1.5), "stopband": (25, None)}
    problem = Problem(measure, [1.628, 1.090, 1.628], specs=specs, tolerances=Tolerance(relative=0.01))
    arguments = {"cost": inverse_tolerances, "min_yield": 1, "free_tolerances": True}
    return Case(problem, arguments, 33.354, _share_failing_on_a_grid(passes))


def _reflection(x):
    tangent = np.tan(np.pi / 2 * np.linspace(0.5, 1.5, 11))
    seen = 10.0
    for line in (x[..., [1]], x[..., [0]]):
        seen = line * (seen + 1j * line * tangent) / (line + 1j * seen * tangent)
    return np.abs((seen - 1) / (seen + 1))


def bandler_transformer(as_curve=True):
    """Two quarter-wave lines from 1 Ω to 10 Ω, at 11 frequencies."""
    model = _reflection if as_curve else lambda x: _reflection(x).max()
    problem = Problem(model, [2.2361, 4.4721], specs=(None, 0.55), tolerances=Tolerance(relative=0.01))
    arguments = {"cost": inverse_tolerances, "min_yield": 1, "free_tolerances": True}
    return Case(
        problem, arguments, 15.69, _share_failing_on_a_grid(lambda x: (_reflection(x) <= 0.55).all(axis=1), 101)
    )


def _youn_choi(x):
    a, b = x[..., 0], x[..., 1]
    return {
        "g1": a**2 * b / 20 - 1,
        "g2": (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120 - 1,
        "g3": 80 / (a**2 + 8 * b + 5) - 1,
    }


def youn_choi_losses(x):
    """Of each spec, and last of all together: exact along the second input, by quadrature along the first."""
    normals = np.linspace(-7, 7, 2801)
    weights, a = stats.norm.pdf(normals) * (normals[1] - normals[0]), x[0] + 0.3 * normals

    def below(b):
        return ndtr((b - x[1]) / 0.3)

    # g2 < 0 between the roots of 5b² + 2·half·b + rest.
    half, rest = 4 * (a - 5) - (a - 12), 4 * (a - 5) ** 2 + (a - 12) ** 2 - 120
    root = np.sqrt(np.maximum(half**2 - 5 * rest, 0))
    low, high, floor, roof = (-half - root) / 5, (-half + root) / 5, 20 / a**2, (75 - a**2) / 8
    between = np.maximum(below(np.minimum(high, roof)) - below(np.maximum(low, floor)), 0)
    losses = [below(floor), below(high) - below(low), 1 - below(roof)]
    return np.array([*losses, np.minimum(losses[0] + between + losses[2], 1)]) @ weights


def youn_choi(min_yield=None):
    """Each spec at β = 3, or with `min_yield` all at once."""
    specs = dict.fromkeys(("g1", "g2", "g3"), (0, None))
    tolerance = Tolerance(absolute=0.9, distribution="normal")
    problem = Problem(_youn_choi, [5, 5], specs=specs, bounds=[(0, 10)] * 2, tolerances=tolerance)
    arguments = {"cost": lambda x, _: x.sum(), "min_yield": min_yield or ndtr(3), "each_spec": min_yield is None}
    return Case(problem, arguments, 6.7289, lambda x, _: youn_choi_losses(x)[slice(3) if not min_yield else 3].max())


def thirty_parts(min_yield=0.999):
    """A divider of 30 resistors with two taps, each resistor in three grades at prices of its own.

    The optimum is that of the linearised circuit, to which integer programming is exact for each share of the loss.
    """
    rng = np.random.default_rng(30)
    values = np.round(1000 * np.exp(rng.uniform(-1.2, 1.2, 30)))
    sizes, prices = np.array([0.05, 0.01, 0.001]), np.round(rng.uniform(0.7, 1.4, (30, 1)) * [0.01, 0.04, 0.6], 3)

    def taps(x):
        return np.cumsum(x, axis=-1)[..., [9, 19]] / x.sum(axis=-1, keepdims=True)

    nominal, room = taps(values), np.array([0.0011, 0.0012])
    names = [f"R{i + 1}" for i in range(30)]
    problem = Problem(
        lambda x: dict(zip(("low", "high"), taps(x), strict=True)),
        values,
        names=names,
        bounds=list(zip(values, values, strict=True)),
        specs={name: (at - by, at + by) for name, at, by in zip(("low", "high"), nominal, room, strict=True)},
        tolerances=Tolerance(relative=0.05, distribution="normal"),
    )
    grades = {
        name: dict(zip(sizes.tolist(), row.tolist(), strict=True)) for name, row in zip(names, prices, strict=True)
    }

    def loss(x, tolerances):
        draws = np.random.default_rng(0).standard_normal((1_000_000, 30), dtype=np.float32)
        return float((np.abs(taps(x * (1 + tolerances / 3 * draws)) - nominal) > room).any(axis=1).mean())

    slopes = ((np.arange(30) < [[10], [20]]) - nominal[:, None]) * values / values.sum()
    variances = ((slopes[:, :, None] * sizes / 3) ** 2).reshape(2, -1)
    one_each = LinearConstraint(np.kron(np.eye(30), np.ones(3)), 1, 1)
    costs = []
    for share in np.linspace(0.05, 0.95, 10):
        most = (room / ndtri((1 - min_yield) / 2 * np.array([share, 1 - share]))) ** 2
        limits = LinearConstraint(variances / most[:, None], ub=1)
        costs.append(milp(prices.ravel(), integrality=1, bounds=Bounds(0, 1), constraints=[one_each, limits]).fun)
    single = [
        total for size, total in zip(sizes, prices.sum(axis=0), strict=True) if loss(values, size) <= 1 - min_yield
    ]
    return Case(problem, {"min_yield": min_yield, "grades": grades}, min(costs), loss, {"single grade": min(single)})


def stack(count, min_yield):
    """Normal lengths whose weighted sum may stray by 1. The least Σ 1/t has t ∝ weight^(-2/3)."""
    weights = np.linspace(1, 4, count)
    tolerance = Tolerance(absolute=0.1, distribution="normal")
    problem = Problem(
        lambda x: weights @ (x - 5), [5] * count, specs=(-1, 1), bounds=[(5, 5)] * count, tolerances=tolerance
    )
    optimum = np.sum(weights ** (2 / 3)) ** 1.5 * -ndtri((1 - min_yield) / 2) / 3
    arguments = {"cost": inverse_tolerances, "min_yield": min_yield, "free_tolerances": True}
    return Case(problem, arguments, optimum, lambda _, t: 2 * ndtr(-3 / np.linalg.norm(weights * t)))


def worst_case_stack(count):
    """The same with uniform lengths that must all fit: t ∝ weight^(-1/2). There are 2^count corners."""
    weights = np.linspace(1, 4, count) * (-1) ** np.arange(count)
    tolerance = Tolerance(absolute=0.001)
    problem = Problem(
        lambda x: weights @ (x - 5), [5] * count, specs=(-1, 1), bounds=[(5, 5)] * count, tolerances=tolerance
    )
    arguments = {"cost": inverse_tolerances, "min_yield": 1, "free_tolerances": True}
    return Case(problem, arguments, np.sum(np.abs(weights) ** 0.5) ** 2, lambda _, t: float(np.abs(weights) @ t > 1))


def uniform_pair(min_yield):
    """Two uniform parts whose sum may exceed its nominal value by 1. By symmetry both get the same tolerance."""
    problem = Problem(np.sum, [0, 0], specs=(None, 1), bounds=[(0, 0)] * 2, tolerances=Tolerance(absolute=0.1))
    optimum = 4 * (1 - math.sqrt(2 * (1 - min_yield)))
    arguments = {"cost": inverse_tolerances, "min_yield": min_yield, "free_tolerances": True}
    return Case(problem, arguments, optimum, lambda _, t: max(t.sum() - 1, 0) ** 2 / (8 * t.prod()))


def unequal_specs(min_yield=0.95):
    """Room is twenty times as dear for one spec as for the other, so they should not share the loss evenly."""
    tolerance = Tolerance(absolute=3, distribution="normal")
    problem = Problem(
        lambda x: {"a": x[0], "b": x[1]}, [8, 8], specs={"a": (0, None), "b": (0, None)}, tolerances=tolerance
    )
    least = ndtri(min_yield) + 1e-9
    optimum = minimize_scalar(lambda a: 20 * a + ndtri(min_yield / ndtr(a)), bounds=(least, 5), method="bounded").fun
    arguments = {"cost": lambda x, _: 20 * x[0] + x[1], "min_yield": min_yield}
    return Case(problem, arguments, optimum, lambda x, _: 1 - ndtr(x).prod())


def worst_part_inside():
    """The worst part lies in the middle of an edge, and every corner passes with room to spare."""

    def height(x):
        return x[..., 1] + np.exp(-4 * (x[..., 0] - 0.2) ** 2)

    tolerances = [Tolerance(absolute=1), Tolerance(absolute=0.1)]
    problem = Problem(height, [0, -1], specs=(None, 3), bounds=[(0, 0), (-5, 5)], tolerances=tolerances)
    return Case(problem, {"cost": "-x2", "min_yield": 1}, -1.9, lambda x, _: float(x[1] > 1.9))


def round_target(min_yield=0.99):
    """A hole must lie within a radius of 1 in five dimensions, so parts fail in every direction."""
    tolerance = Tolerance(absolute=0.3, distribution="normal")
    problem = Problem(lambda x: x @ x, [0.2] * 5, specs=(None, 1), tolerances=tolerance)

    def loss(x, tolerances):
        draws = np.random.default_rng(0).standard_normal((1_000_000, 5))
        return float(np.mean(np.sum((x + tolerances / 3 * draws) ** 2, axis=1) > 1))

    arguments = {"cost": inverse_tolerances, "min_yield": min_yield, "free_tolerances": True}
    return Case(problem, arguments, 5 * math.sqrt(stats.chi2(5).ppf(min_yield)) / 3, loss)


def loaded_rod(min_yield):
    """The lightest rod under a Gumbel load, of a lognormal strength. Its mass is a measurement."""
    load, strength = stats.gumbel_r(100, 15), stats.lognorm(0.08, scale=250)

    def measure(x):
        area = np.pi / 4 * x[0] ** 2
        return {"use": x[1] / (area * x[2]), "mass": 7.8 * area}

    def loss(x, _=None):
        normals = np.linspace(-9, 9, 1801)
        return float(load.sf(np.pi / 4 * x[0] ** 2 * 250 * np.exp(0.08 * normals)) @ stats.norm.pdf(normals) * 0.01)

    problem = Problem(measure, [3], specs={"use": (None, 1)}, log=True, random={"load": load, "strength": strength})
    diameter = brentq(lambda d: math.log(loss([d]) / (1 - min_yield)), 0.5, 2.5)
    return Case(problem, {"cost": "mass", "min_yield": min_yield}, 7.8 * np.pi / 4 * diameter**2, loss)


def pass_or_fail():
    """The largest square of parts that fits into a unit disc, from a model that measures nothing."""
    problem = Problem(lambda x: x @ x <= 1, [0.3, -0.2], tolerances=Tolerance(absolute=0.1))
    arguments = {"cost": inverse_tolerances, "min_yield": 1, "free_tolerances": True}
    return Case(problem, arguments, 2 * math.sqrt(2), lambda x, t: float(np.sum((np.abs(x) + t) ** 2) > 1))
