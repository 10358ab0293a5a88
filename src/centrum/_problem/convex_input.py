"""Convex sets and covariances, read from the forms in which users give them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from centrum._checks import finite_array, float_array, is_number
from centrum._errors import InputError
from centrum._geometry.convex import ConvexSet
from centrum._geometry.polytope import reduce_polytope
from centrum._problem.limits import read_bounds, read_constraints
from centrum._problem.problem import MAX_PARAMETERS
from centrum._types import Floats


class QuadraticConstraint:
    """The constraint xᵀ·matrix·x + linear @ x <= ub, for `minimize` and `truncated_normal`.

    Parameters
    ----------
    matrix : array_like, shape (n, n)
        Positive semidefinite, so that the allowed set is convex.
    linear : array_like, shape (n,), optional
        Zero by default.
    ub : float
        The upper limit.

    Examples
    --------
    >>> import centrum
    >>> disc = centrum.QuadraticConstraint([[1, 0], [0, 1]], ub=1)
    >>> round(centrum.minimize(lambda x: x[0], [0, 0], constraints=disc, target=-0.99, rng=0).fun, 1)
    -1.0
    """

    def __init__(self, matrix: Any, linear: Any = None, ub: float = 1.0) -> None:
        self.matrix = np.atleast_2d(finite_array("The matrix of a QuadraticConstraint", matrix))
        n = len(self.matrix)
        self.linear = np.zeros(n) if linear is None else np.atleast_1d(finite_array("linear", linear))
        if self.matrix.shape != (n, n) or self.linear.shape != (n,):
            raise InputError(
                f"A QuadraticConstraint needs the shapes (n, n) and (n,), "
                f"not {self.matrix.shape} and {self.linear.shape}."
            )
        if not (is_number(ub) and np.isfinite(ub)):
            raise InputError(f"ub of a QuadraticConstraint must be a finite number, not {ub!r}.")
        self.ub = float(ub)
        self._root()

    def _root(self) -> Floats:
        """R with RᵀR = matrix."""
        sizes = np.sqrt(np.abs(np.diag(self.matrix)))
        sizes[sizes == 0] = 1.0
        values, vectors = np.linalg.eigh((self.matrix + self.matrix.T) / 2 / np.outer(sizes, sizes))
        if values[0] < -1e-10 * np.abs(values).max():
            raise InputError(
                "The matrix of a QuadraticConstraint is not positive semidefinite, so its set is not convex. "
                "Give such a condition as a function that returns True or False."
            )
        return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * sizes


def read_vector(name: str, value: Any) -> Floats:
    vector = np.atleast_1d(finite_array(name, value))
    if vector.ndim != 1 or not 0 < len(vector) <= MAX_PARAMETERS:
        raise InputError(f"{name} has shape {vector.shape}. Give one point of 1 to {MAX_PARAMETERS} numbers.")
    return vector


def read_step(step: Any, n: int) -> Floats:
    steps = finite_array("step", step)
    if steps.shape not in ((), (n,)) or (steps <= 0).any():
        raise InputError(f"step must be one number above 0, or one for each of {n} parameters, not {step!r}.")
    return np.broadcast_to(steps, n).copy()


def read_square(name: str, value: Any, n: int) -> Floats:
    matrix = np.atleast_2d(finite_array(name, value))
    if matrix.shape != (n, n):
        raise InputError(f"{name} has shape {np.shape(value)}, but {n} parameters need shape ({n}, {n}).")
    return matrix


def cholesky_factor(name: str, value: Any, n: int) -> Floats:
    matrix = read_square(name, value, n)
    spread = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-8 * np.outer(spread, spread)).any():
        raise InputError(f"{name} is not symmetric. Give the covariance matrix, not a factor of it.")
    try:
        return np.asarray(np.linalg.cholesky(matrix), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise InputError(f"{name} is not positive definite. Give a covariance matrix of full rank.") from None


def read_convex_set(bounds: Any, constraints: Any, guess: Floats) -> tuple[ConvexSet, Floats]:
    """The set, and the bounds as an array of shape (2, n). `guess` is a point that may well lie inside."""
    n = len(guess)
    given = list(constraints) if isinstance(constraints, list | tuple) else [constraints] * (constraints is not None)
    quadratics = [item for item in given if isinstance(item, QuadraticConstraint)]
    linear = [item for item in given if hasattr(item, "A")]
    functions = [
        _Condition(item) for item in given if not hasattr(item, "A") and not isinstance(item, QuadraticConstraint)
    ]
    for item in quadratics:
        read_square("The matrix of a QuadraticConstraint", item.matrix, n)
    box = np.array(read_bounds(bounds, [f"x{i + 1}" for i in range(n)]))
    polytope = reduce_polytope(box[0], box[1], *read_constraints(linear, n), guess)
    stated = polytope.stated._replace(
        roots=np.array([item._root() for item in quadratics]).reshape(-1, n, n),
        slopes=np.array([item.linear for item in quadratics]).reshape(-1, n),
        levels=np.array([item.ub for item in quadratics]),
    )
    graded = [function for function in functions if function.window is not None]
    member = (lambda x: all(function.holds(x) for function in functions)) if functions else None
    margins = (lambda x: np.concatenate([function.margins(x) for function in graded])) if graded else None
    return ConvexSet(polytope, stated, member, margins), box


class _Condition:
    """A membership function, a `NonlinearConstraint`, or one of SciPy's constraint dicts."""

    def __init__(self, item: Any) -> None:
        self.function: Callable[..., Any]
        self.arguments: tuple[Any, ...] = ()
        self.window: tuple[Floats, Floats] | None = None
        if isinstance(item, dict) and item.get("type") in ("eq", "ineq") and callable(item.get("fun")):
            self.function, self.arguments = item["fun"], tuple(item.get("args", ()))
            self.window = np.zeros(1), np.full(1, np.inf if item["type"] == "ineq" else 0.0)
        elif all(hasattr(item, part) for part in ("fun", "lb", "ub")):
            self.function, self.window = item.fun, (float_array("lb", item.lb), float_array("ub", item.ub))
        elif callable(item):
            self.function = item
        else:
            raise InputError(
                "constraints takes LinearConstraint, QuadraticConstraint and NonlinearConstraint objects, "
                f"and functions that return True inside a convex set, not {item!r:.200}."
            )
        if self.window is not None and (self.window[0] > self.window[1]).any():
            raise InputError("A NonlinearConstraint is contradictory: its lb exceeds its ub. Give lb < ub.")
        if self.window is not None and (self.window[0] == self.window[1]).any():
            raise InputError(
                "A constraint function is an equality, which leaves no volume to draw from. "
                "State a linear equality as LinearConstraint(A, b, b); solve any other for one parameter."
            )

    def holds(self, x: Floats) -> bool:
        if self.window is not None:
            return bool((self.margins(x) >= 0).all())
        answer = np.asarray(self.function(x.copy()))
        if answer.dtype.kind != "b" and answer.tolist() not in (0, 1):
            raise InputError(
                f"A function in constraints returned {answer}, not True or False. "
                "Give limits on a number as NonlinearConstraint(function, lb, ub)."
            )
        return bool(answer.all())

    def margins(self, x: Floats) -> Floats:
        assert self.window is not None
        values = float_array("A constraint function's answer", self.function(x.copy(), *self.arguments)).ravel()
        if any(end.size not in (1, values.size) for end in self.window):
            raise InputError(f"A NonlinearConstraint returned {values.size} values, which do not match its lb and ub.")
        with np.errstate(invalid="ignore"):
            return np.minimum(np.fmin(values - self.window[0], self.window[1] - values), 1e300)
