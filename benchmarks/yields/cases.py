"""Yield problems whose best design is known, from symmetry or in closed form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from centrum import Problem, Tolerance


@dataclass(frozen=True)
class Case:
    """`measure` takes a part per row. With `limit` it returns numbers that must not exceed it, else verdicts."""

    measure: Callable[[np.ndarray], Any]
    start: Any
    best: Any
    tolerances: list[Tolerance | None]
    limit: float | None = None
    options: dict[str, Any] | None = None

    @property
    def problem(self) -> Problem:
        specs = None if self.limit is None else (None, self.limit)
        options = self.options or {}
        return Problem(self.measure, self.start, specs=specs, tolerances=self.tolerances, vectorized=True, **options)

    def true_yield(self, x: Any, count: int = 100_000) -> float:
        """By a Monte Carlo that shares no code with centrum. Every design gets the same deviations."""
        rng, columns = np.random.default_rng(2024), []
        for value, tolerance in zip(x, self.tolerances, strict=True):
            width = (tolerance.absolute or tolerance.relative * abs(value)) if tolerance else 0.0
            is_normal = tolerance and tolerance.distribution == "normal"
            columns.append(value + width * (rng.normal(0, 1 / 3, count) if is_normal else rng.uniform(-1, 1, count)))
        answers = self.measure(np.column_stack(columns))
        return float(np.mean(answers if self.limit is None else answers <= self.limit))


def uniform(width: float, n: int) -> list[Tolerance | None]:
    return [Tolerance(absolute=width)] * n


def normal(sigma: float, n: int) -> list[Tolerance | None]:
    return [Tolerance(absolute=3 * sigma, distribution="normal")] * n


def in_cube(x: np.ndarray) -> np.ndarray:
    return np.abs(x).max(axis=1) <= 1


def norm(x: np.ndarray) -> np.ndarray:
    return np.linalg.norm(x, axis=1)


_ROTATION = np.linalg.qr(np.random.default_rng(1).normal(size=(8, 8)))[0]
_AXES = np.geomspace(1, 30, 8)
_SCALES = np.array([1e-12, 1e-3, 1e6])


def slanted(x: np.ndarray) -> np.ndarray:
    return norm(x @ _ROTATION / _AXES)


def rc_window(x: np.ndarray) -> np.ndarray:
    """The time constant must be 1 ms ± 8%, and the resistor 10 kΩ ± 20%."""
    return (np.abs(x[:, 0] * x[:, 1] / 1e-3 - 1) <= 0.08) & (np.abs(x[:, 0] / 1e4 - 1) <= 0.2)


def horn(x: np.ndarray) -> np.ndarray:
    """A bent band that is widest at x1 = 0, ten widths from the start."""
    return np.abs(x[:, 1] - 0.05 * x[:, 0] ** 2) / np.exp(-(x[:, 0] ** 2) / 100)


def wedge(x: np.ndarray) -> np.ndarray:
    """A diagonal band that doubles its width over a thousand standard deviations, and then narrows again."""
    return np.abs(x[:, 0] - x[:, 1]) <= 0.2 - 0.001 * np.abs(x[:, 0] + x[:, 1] - 100)


_FIVE_PERCENT: list[Tolerance | None] = [Tolerance(relative=0.05)] * 2
CASES = {
    "window, n = 1": Case(in_cube, [0.95], [0], normal(0.5, 1)),
    "cube, n = 5, from a corner": Case(in_cube, [0.9] * 5, [0] * 5, normal(0.4, 5)),
    "cube, n = 20": Case(in_cube, [0.5] * 20, [0] * 20, normal(0.35, 20)),
    "cube with a plateau at 100%": Case(in_cube, [0.9] * 4, [0] * 4, uniform(0.8, 4)),
    "cube with tiny tolerances": Case(in_cube, [1.0] * 4, [0] * 4, uniform(0.001, 4)),
    "cube narrower than its tolerances": Case(in_cube, [0.9] * 3, [0] * 3, normal(1.5, 3)),
    "cube, no start": Case(in_cube, None, [0] * 3, normal(0.4, 3), None, {"bounds": [(-3, 9)] * 3}),
    "cube, start at zero yield": Case(in_cube, [8] * 3, [0] * 3, uniform(1.1, 3), None, {"bounds": [(-3, 9)] * 3}),
    "cube, best on a bound": Case(in_cube, [0.9] * 3, [0.5] * 3, normal(0.3, 3), None, {"bounds": [(0.5, 2)] * 3}),
    "ball, best on a constraint": Case(
        norm, [0.8, 0.1, 0.2], [0.3] * 3, normal(0.25, 3), 1, {"constraints": LinearConstraint([1, 1, 1], 0.9)}
    ),
    "ball, start at zero yield": Case(norm, [20] * 6, [0] * 6, uniform(0.6, 6), 1),
    "ball with two exact parts": Case(norm, [0.4] * 4, [0] * 4, [None, None, *normal(0.4, 2)], 1),
    "ball, picofarads and megohms": Case(
        lambda x: norm(x / _SCALES - 5) <= 1, 5.5 * _SCALES, 5 * _SCALES, [normal(0.35 * s, 1)[0] for s in _SCALES]
    ),
    "ball, measured on a steep scale": Case(lambda x: np.exp(20 * norm(x) - 20), [0.4] * 4, [0] * 4, normal(0.3, 4), 1),
    "ball, measured only as its excess": Case(
        lambda x: np.maximum(norm(x) - 1, 0), [0.4] * 4, [0] * 4, normal(0.3, 4), 0
    ),
    "cube, measured by its worst side": Case(lambda x: np.abs(x).max(axis=1), [0.9] * 5, [0] * 5, normal(0.4, 5), 1),
    "cube with no answer outside": Case(
        lambda x: np.where(in_cube(x), x.sum(axis=1), np.nan), [0.9] * 3, [0] * 3, normal(0.4, 3), 3
    ),
    "window with a relative tolerance": Case(
        lambda x: np.abs(x[:, 0] - 2), [2.9], [1.8338], [Tolerance(relative=0.9, distribution="normal")], 1
    ),
    "slanted ellipsoid, n = 8": Case(slanted, 25 * _ROTATION[:, -1], [0] * 8, normal(0.4, 8), 1),
    "slanted ellipsoid, n = 8, pass/fail": Case(
        lambda x: slanted(x) <= 1, 25 * _ROTATION[:, -1], [0] * 8, normal(0.4, 8)
    ),
    "bent horn": Case(horn, [10, 5], [0, 0], normal(0.5, 2), 1),
    "long wedge": Case(wedge, [0, 0], [50, 50], normal(0.06, 2)),
    "RC window, log parameters": Case(rc_window, [11.8e3, 90e-9], [1e4, 99.8e-9], _FIVE_PERCENT, None, {"log": True}),
}
