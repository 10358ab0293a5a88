"""Regions of known volume, randomly rotated, stretched and shifted, each with a uniformly random start."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import centrum

Rng = np.random.Generator


@dataclass(frozen=True)
class Body:
    """`contains` takes rows of points. `draw` gives one uniform point."""

    n: int
    contains: Callable[[np.ndarray], np.ndarray]
    log_volume: float
    draw: Callable[[Rng], np.ndarray]


def lp_ball(n: int, p: float) -> Body:
    def contains(y):
        if p == 2:
            return np.einsum("ij,ij->i", y, y) <= 1
        size = np.abs(y)
        return (size.max(axis=1) if p == math.inf else (size if p == 1 else size**p).sum(axis=1)) <= 1

    def draw(rng):
        if p == math.inf:
            return rng.uniform(-1, 1, n)
        return rng.dirichlet([1 / p] * n + [1])[:n] ** (1 / p) * rng.choice([-1, 1], n)

    return Body(n, contains, n * math.log(2 * math.gamma(1 + 1 / p)) - math.lgamma(1 + n / p), draw)


def simplex(n: int) -> Body:
    def contains(y):
        return (y.min(axis=1) >= 0) & (y.sum(axis=1) <= 1)

    return Body(n, contains, -math.lgamma(n + 1), lambda rng: rng.dirichlet(np.ones(n + 1))[:n])


def shell(n: int) -> Body:
    """A ball without the inner 60% of its volume."""
    ball, inner = lp_ball(n, 2), 0.6 ** (1 / n)

    def draw(rng):
        while not contains((y := ball.draw(rng))[None])[0]:
            pass
        return y

    def contains(y):
        return ball.contains(y) & ~ball.contains(y / inner)

    return Body(n, contains, ball.log_volume + math.log(0.4), draw)


def banana(n: int) -> Body:
    """A ball bent along a parabola by some three of its widths. The shear keeps the volume."""
    ball = lp_ball(n, 2)

    def bent(y, sign):
        y = y.copy()
        y[..., 1] += sign * 2 * math.sqrt(n + 2) * y[..., 0] ** 2
        return y

    return Body(n, lambda y: ball.contains(bent(y, -1)), ball.log_volume, lambda rng: bent(ball.draw(rng), 1))


def star(n: int) -> Body:
    """A cube with an arm of its own width, and twice its length, on every face."""

    def contains(y):
        size = np.abs(y)
        return ((size > 1).sum(axis=1) <= 1) & (size.max(axis=1) <= 5)

    def draw(rng):
        y = rng.uniform(-1, 1, n)
        if rng.random() > 1 / (1 + 4 * n):
            y[rng.integers(n)] = rng.choice([-1, 1]) * rng.uniform(1, 5)
        return y

    return Body(n, contains, n * math.log(2) + math.log(1 + 4 * n), draw)


def cone(n: int) -> Body:
    base = lp_ball(n - 1, 2)

    def contains(y):
        return (y[:, 0] <= 1) & (np.linalg.norm(y[:, 1:], axis=1) <= y[:, 0])

    return Body(
        n, contains, base.log_volume - math.log(n), lambda rng: rng.random() ** (1 / n) * np.r_[1, base.draw(rng)]
    )


def chain(n: int) -> Body:
    """|y₁| ≤ 1 and |yᵢ₊₁ − 1.5·sin(2yᵢ)| ≤ 1: curved in every coordinate, with no axes that make it a product."""

    def contains(y):
        return (np.abs(y[:, 0]) <= 1) & (np.abs(y[:, 1:] - 1.5 * np.sin(2 * y[:, :-1])) <= 1).all(axis=1)

    def draw(rng):
        y = rng.uniform(-1, 1, n)
        for i in range(1, n):
            y[i] += 1.5 * math.sin(2 * y[i - 1])
        return y

    return Body(n, contains, n * math.log(2), draw)


def torus(n: int) -> Body:
    """A tube of radius 1 around a circle of radius 4. In the plane, a ring."""
    tube = lp_ball(n - 1, 2)

    def contains(y):
        return tube.contains(np.column_stack([np.hypot(y[:, 0], y[:, 1]) - 4, y[:, 2:]]))

    def draw(rng):
        while (y := tube.draw(rng))[0] + 4 < 5 * rng.random():
            pass
        angle = rng.uniform(0, 2 * math.pi)
        return np.r_[(y[0] + 4) * math.cos(angle), (y[0] + 4) * math.sin(angle), y[1:]]

    return Body(n, contains, tube.log_volume + math.log(8 * math.pi), draw)


def horn(n: int) -> Body:
    """A tube whose cross-section shrinks as exp(-y₁), from 0 to 6."""
    base = lp_ball(n - 1, 2)

    def contains(y):
        return (y[:, 0] >= 0) & (y[:, 0] <= 6) & base.contains(y[:, 1:] * np.exp(y[:, :1].clip(0, 6) / (n - 1)))

    def draw(rng):
        length = -math.log1p(rng.random() * math.expm1(-6))
        return np.r_[length, base.draw(rng) * math.exp(-length / (n - 1))]

    return Body(n, contains, base.log_volume + math.log(-math.expm1(-6)), draw)


def dumbbell(n: int) -> Body:
    """Two cubes, joined by a neck as long as they are, with a tenth of their cross-section."""
    neck = 0.1 ** (1 / (n - 1))

    def contains(y):
        along = np.abs(y[:, 0])
        return (along <= 3) & (np.abs(y[:, 1:]).max(axis=1) <= np.where(along < 1, neck, 1))

    def draw(rng):
        while not contains((y := rng.uniform(-1, 1, n) * np.r_[3, np.ones(n - 1)])[None])[0]:
            pass
        return y

    return Body(n, contains, n * math.log(2) + math.log(2.1), draw)


BODIES: dict[str, Callable[[int], Body]] = {
    "L1": lambda n: lp_ball(n, 1),
    "L2": lambda n: lp_ball(n, 2),
    "L∞": lambda n: lp_ball(n, math.inf),
    "L0.5": lambda n: lp_ball(n, 0.5),
    "simplex": simplex,
    "shell": shell,
    "banana": banana,
    "star": star,
    "cone": cone,
    "torus": torus,
    "horn": horn,
    "dumbbell": dumbbell,
    "chain": chain,
}


def rotation(n: int, rng: Rng) -> np.ndarray:
    q, r = np.linalg.qr(rng.standard_normal((n, n)))
    return q * np.sign(np.diag(r))


def placed(
    shape: str | Callable[[int], Body], n: int, seed: int, *, sheared: bool = False, condition: float = 1000
) -> tuple[centrum.Problem, float]:
    """A problem and its ln volume. Axes span a factor of sqrt(condition), as in the thesis.

    The body is stretched along its own axes and then rotated; or, if `sheared`, also rotated before the stretch.
    """
    body = (BODIES[shape] if isinstance(shape, str) else shape)(n)
    rng = np.random.default_rng([seed, n])
    lengths = rng.permutation(np.geomspace(1, math.sqrt(condition), n))
    axes = lengths[:, None] * rotation(n, rng)
    if sheared:
        axes = rotation(n, rng) @ axes
    shift, back = 10 * rng.standard_normal(n), np.linalg.inv(axes)
    problem = centrum.Problem(
        lambda x: body.contains((x - shift) @ back), body.draw(rng) @ axes + shift, vectorized=True
    )
    return problem, body.log_volume + float(np.log(lengths).sum())
