"""A model, its specifications and its parameters."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from centrum._checks import finite_array
from centrum._errors import InputError
from centrum._problem.limits import bound_arrays, read_bounds, read_constraints
from centrum._problem.space import Space
from centrum._problem.specs import read_specs
from centrum._problem.tolerance import read_tolerances
from centrum._types import Bools, Floats

MAX_PARAMETERS = 1000


class Problem:
    """A design problem. docs/reference/api.md describes the arguments.

    Without `specs`, `model` takes an array of parameters and returns pass or fail. With `specs` it returns one number
    or a mapping of named numbers. The model, `x0` and `bounds` use natural units, also where `log` is set.
    """

    def __init__(
        self,
        model: Callable[..., Any],
        x0: Any = None,
        *,
        specs: Any = None,
        bounds: Any = None,
        constraints: Any = None,
        names: Sequence[str] | None = None,
        log: bool | Sequence[bool] = False,
        tolerances: Any = None,
        vectorized: bool = False,
    ) -> None:
        if not callable(model):
            raise InputError(f"model must be a function of the parameters, not {model!r}. For a file use Problem.load.")
        if bounds is not None and not hasattr(bounds, "lb") and np.iterable(bounds):
            bounds = list(bounds)
        self.model = model
        self.vectorized = bool(vectorized)
        self.x0 = _read_start(x0)
        self.names = _read_names(names, self.x0, bounds)
        self.tolerances = read_tolerances(tolerances, self.names)
        self._specs = read_specs(specs)
        self._warnings: tuple[str, ...] = ()  # What a problem file's reader found suspect; results repeat it.
        self._space = Space(
            self.names,
            _read_log(log, len(self.names)),
            *read_bounds(bounds, self.names),
            *read_constraints(constraints, len(self.names)),
        )
        _check_space(self._space, self.x0)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Problem:
        """Read a problem file, or the `problem.toml` of a folder."""
        from centrum._file.reader import load_problem

        return load_problem(path)

    def __repr__(self) -> str:
        judged = f"specs on {', '.join(self._specs.names)}" if self._specs else "pass/fail"
        return f"<Problem: parameters {', '.join(self.names)}; {judged}>"


def require_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"Expected a centrum.Problem, not {type(problem).__name__}. Use Problem(model, x0) or Problem.load(path)."
        )
    return problem


def read_point(problem: Problem, x: Any, name: str = "x") -> Floats:
    """One design in natural units, from a sequence or from a mapping by parameter name."""
    if hasattr(x, "keys"):
        if set(x.keys()) != set(problem.names):
            raise InputError(f"{name} names {list(x.keys())}, but the parameters are {list(problem.names)}.")
        x = [x[parameter] for parameter in problem.names]
    point = np.atleast_1d(finite_array(name, x))
    if point.shape != (len(problem.names),):
        raise InputError(f"{name} has shape {point.shape}. Give one value for each of {len(problem.names)} parameters.")
    _check_positive(problem._space, point, name)
    return point


def _read_start(x0: Any) -> Floats | None:
    if x0 is None:
        return None
    start = np.atleast_1d(finite_array("x0", x0))
    if start.ndim > 2 or not start.size:
        raise InputError(f"x0 has shape {start.shape}. Give one start, shape (n,), or several, shape (k, n).")
    start.flags.writeable = False
    return start


def _read_names(names: Sequence[str] | None, x0: Floats | None, bounds: Any) -> tuple[str, ...]:
    if names is not None:
        if isinstance(names, str) or not np.iterable(names):
            raise InputError(f"names must be a list with one string per parameter, not {names!r}.")
        names = list(names)
    if x0 is not None:
        n = x0.shape[-1]
    elif names is not None:
        n = len(names)
    else:
        n = 0 if bounds is None else len(bound_arrays(bounds)[0])
    if n == 0:
        raise InputError("The number of parameters is unknown. Give a start x0, or bounds.")
    if n > MAX_PARAMETERS:
        raise InputError(f"{n} parameters are more than the limit of {MAX_PARAMETERS}. Keep the ones that matter.")
    if names is None:
        return tuple(f"x{i + 1}" for i in range(n))
    if len(names) != n or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"names must hold {n} non-empty strings, one per parameter, not {names!r}.")
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"names repeats {repeated[0]!r}. Give each parameter its own name.")
    return tuple(map(str, names))


def _read_log(log: Any, n: int) -> Bools:
    flags = np.asarray(log)
    if flags.shape not in ((), (n,)) or not np.isin(flags, (0, 1)).all():
        raise InputError(f"log must be True, False, or one of them for each of {n} parameters, not {log!r}.")
    return np.broadcast_to(flags.astype(bool), n).copy()


def _check_positive(space: Space, points: Floats, what: str) -> None:
    for i in np.flatnonzero(space.log & (np.atleast_2d(points) <= 0).any(axis=0)):
        raise InputError(f"{space.names[i]} has log set, so {what} must be above 0 there. Change it, or drop log.")


def _check_space(space: Space, x0: Floats | None) -> None:
    _check_positive(space, space.upper, "the upper bound")
    for i in np.flatnonzero(space.log & np.isfinite(space.lower) & (space.lower < 0)):
        raise InputError(f"{space.names[i]} has log set, so its lower bound cannot be negative. Raise it, or drop log.")
    if x0 is not None:
        _check_positive(space, x0, "the start")
    if not space.dimension:
        raise InputError("The bounds fix every parameter, so there is nothing to search. Give one a range.")
    if len(space.rows):
        from centrum._geometry.polytope import require_interior

        lower = np.where(space.log, np.maximum(space.lower, 0), space.lower)
        require_interior(lower, space.upper, space.rows, space.row_lower, space.row_upper)
