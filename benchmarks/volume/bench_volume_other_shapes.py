"""Whether the volume's intervals hold the truth on shapes that played no role in fitting them.

Never tune the estimator on these, or they stop being a test.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special, stats

from benchmarks.bodies import Body, lp_ball
from benchmarks.figures import Figure
from benchmarks.volume.bench_volume_calibration import coverage


def cut(whole: Body, keeps: Callable[[np.ndarray], np.ndarray], share: float) -> Body:
    """The points of `whole` that `keeps` accepts, which must be this share of it."""

    def draw(rng):
        while not keeps((y := whole.draw(rng))[None])[0]:
            pass
        return y

    return Body(whole.n, lambda y: whole.contains(y) & keeps(y), whole.log_volume + math.log(share), draw)


def cube(n: int) -> Body:
    return lp_ball(n, math.inf)


def cylinder(n: int) -> Body:
    """A ball in the first half of the coordinates, times a cube in the others."""
    half = (n + 1) // 2
    ball, box = lp_ball(half, 2), cube(n - half)

    def contains(y):
        return ball.contains(y[:, :half]) & box.contains(y[:, half:])

    return Body(n, contains, ball.log_volume + box.log_volume, lambda rng: np.r_[ball.draw(rng), box.draw(rng)])


def _overlap(n: int, shift: float) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
    """Membership of the unit ball moved by `shift`, and the share of the unit ball that it covers: two caps."""
    center = shift * np.eye(n)[0]
    return lambda y: ((y - center) ** 2).sum(axis=1) <= 1, special.betainc((n + 1) / 2, 0.5, 1 - shift**2 / 4)


def lens(n: int) -> Body:
    return cut(lp_ball(n, 2), *_overlap(n, 0.8))


def crescent(n: int) -> Body:
    covered, share = _overlap(n, 0.6 / math.sqrt(n))
    return cut(lp_ball(n, 2), lambda y: ~covered(y), 1 - share)


def elbow(n: int) -> Body:
    """An L whose arms are a fifth as wide as they are long."""
    return cut(cube(n), lambda y: y[:, :2].min(axis=1) <= -0.6, 1 - 0.8**2)


def comb(n: int) -> Body:
    """Four teeth on a back that is a quarter of the height."""
    return cut(cube(n), lambda y: (y[:, 1] <= -0.5) | (y[:, 0] % 0.5 <= 0.2), 0.25 + 0.75 * 0.4)


def slab(n: int) -> Body:
    """A window on the sum of bounded parameters, off the middle."""
    low, high = 0.2 * math.sqrt(n), 0.5 * math.sqrt(n)
    share = np.diff(stats.irwinhall(n, loc=-n, scale=2).cdf([low, high]))[0]
    return cut(cube(n), lambda y: (low <= y.sum(axis=1)) & (y.sum(axis=1) <= high), share)


def hyperbolic(n: int) -> Body:
    """A limit on the product of the coordinates' sizes that three tenths of a cube meet."""
    limit = math.exp(-special.gammainccinv(n, 0.3))
    return cut(cube(n), lambda y: np.abs(y).prod(axis=1) <= limit, 0.3)


def paraboloid(n: int) -> Body:
    base = lp_ball(n - 1, 2)

    def draw(rng):
        height = rng.random() ** (2 / (n + 1))
        return np.r_[height, math.sqrt(height) * base.draw(rng)]

    def contains(y):
        return (y[:, 0] <= 1) & ((y[:, 1:] ** 2).sum(axis=1) <= y[:, 0])

    return Body(n, contains, base.log_volume + math.log(2 / (n + 1)), draw)


def swirl(n: int) -> Body:
    """A bar five times as long as it is wide, turned by an angle that grows with the radius, which keeps the volume."""
    box, sides = cube(n), np.r_[1, 0.2, np.ones(n - 2)]

    def turned(y, sign):
        plane = y[..., 0] + 1j * y[..., 1]
        plane = plane * np.exp(sign * 2j * np.abs(plane))
        return np.concatenate([plane.real[..., None], plane.imag[..., None], y[..., 2:]], axis=-1)

    def contains(y):
        return box.contains(turned(y, -1) / sides)

    return Body(n, contains, box.log_volume + math.log(0.2), lambda rng: turned(sides * box.draw(rng), 1))


def ratios(n: int) -> Body:
    """Positive values: the first within a factor of e of 1, and each within a factor of 1.3 of the one before."""
    widths = np.r_[1, np.full(n - 1, math.log(1.3))]
    # The logarithms of the ratios are independent, and the one numbered i has a density that goes as exp((n - i)·t).
    rates = np.arange(n, 0, -1)

    def contains(y):
        logs = np.log(np.maximum(y, 1e-300))
        return (np.abs(np.diff(logs, axis=1, prepend=0)) <= widths).all(axis=1)

    def draw(rng):
        return np.exp(np.cumsum(np.log(rng.uniform(np.exp(-rates * widths), np.exp(rates * widths))) / rates))

    return Body(n, contains, float(np.log(2 * np.sinh(rates * widths) / rates).sum()), draw)


SHAPES = {
    shape.__name__: shape
    for shape in (cylinder, lens, crescent, elbow, comb, slab, hyperbolic, paraboloid, swirl, ratios)
}
TITLE = "Volume: calibration on other shapes"
METHOD = f"""
The same runs as in "Volume: calibration", on {len(SHAPES)} other shapes ({", ".join(SHAPES)}) at n = 2, 3, 5, 10 and
20. These shapes were written after the constants of the error bar had been fitted, and nothing was tuned on them.
"""


def measure(quick: bool) -> Iterator[Figure]:
    yield from coverage(SHAPES, (2, 5) if quick else (2, 2, 3, 3, 5, 5, 10, 20))
