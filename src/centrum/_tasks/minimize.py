"""minimize: the least value of a black box, which is only ever called within its constraints."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from centrum._checks import choice, is_number, positive_number, whole_number
from centrum._errors import InputError
from centrum._methods.descent.base import STOPPED, TARGET, UNBOUNDED, Descent, Goal
from centrum._methods.descent.restarts import METHODS, Restarts, objective_score
from centrum._methods.probe import Probe
from centrum._problem.convex_input import read_convex_set, read_step, read_vector
from centrum._problem.objective import Objective
from centrum._problem.problem import Problem
from centrum._run.result import plain, save_result
from centrum._run.runner import Run, RunOptions
from centrum._run.status import Status
from centrum._stored import stored
from centrum._types import Floats

#: The values of `status`. 0 and 99 mean what they do in SciPy.
SUCCESS, OUT_OF_CALLS, TARGET_MISSED, NO_MINIMUM, NO_VALUE, HALTED = 0, 1, 2, 3, 4, 99
_STOP_REASONS = {SUCCESS: Status.CONVERGED, OUT_OF_CALLS: Status.OUT_OF_CALLS}


@stored("result.minimize")
class MinimizeResult(OptimizeResult):
    """SciPy's fields, and those that all of centrum's results share."""

    def to_dict(self) -> dict[str, Any]:
        """Plain values that strict JSON can hold. What is not finite becomes None."""
        return plain(dict(self))

    def save(self, path: Any) -> None:
        """Write the whole result to one file, which `centrum.load_result` reads."""
        save_result(self, path)

    def __repr__(self) -> str:
        shown = ("message", "success", "status", "fun", "x", "nit", "nfev", "restarts")
        notes = {name: self[name] for name in ("n_failed", "warnings") if self[name]}
        return repr(OptimizeResult({name: self[name] for name in shown}, **notes))


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    *,
    method: str = "gaa",
    step: Any = None,
    bounds: Any = None,
    constraints: Any = None,
    target: float | None = None,
    restarts: int | None = None,
    tol: float | None = None,
    args: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> MinimizeResult:
    """Find the least value of a function, without ever calling it outside its bounds and constraints.

    It needs no derivatives. It can also be given to `scipy.optimize.minimize` as the method.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a number. NaN, None and infinity count as worse than any number.
    x0 : array_like, shape (n,)
        Where to start. It may lie on the boundary of the constraints, or outside them.
    method : {"gaa", "cma"}, default "gaa"
        Gaussian Adaptation or CMA-ES. CMA-ES usually needs fewer calls, and Gaussian Adaptation less time per call.
    step : float or array_like, optional
        The first standard deviation of the search. By default it is the span of the bounds divided by e. Without
        bounds it is half of ``abs(x0)``, or 1 where that is 0.
    bounds : sequence of (low, high) or scipy.optimize.Bounds, optional
        None leaves an end open. Equal ends fix a parameter.
    constraints : constraint or list of constraints, optional
        A `LinearConstraint`, `QuadraticConstraint` or `NonlinearConstraint`, or a function that returns True inside.
        Together they should describe a convex set.
    target : float, optional
        Stop at the first value at or below this.
    restarts : int, optional
        How many times to start again. By default the search goes on until it reaches `target`, or, without one, until
        a restart confirms the minimum.
    tol : float, default 1e-11
        A descent ends when its spread has shrunk to this share of `step`, or of ``abs(x0)`` if that is smaller.
    args : tuple, optional
        More arguments for `fun`.
    callback : callable, optional
        Called after each generation, as in SciPy. It may raise `StopIteration` to end the search.
    **options
        The run options, such as `budget` (default 30,000 + 2000 n²), `rng`, `workers` and `checkpoint`. SciPy's
        `maxfev`, `maxiter` and `disp` work too.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x` and `fun` are those of the best call. `success`, `status`, `message` and `warnings` say how the search
        ended. `nfev` counts the calls, `nit` the generations and `restarts` the restarts.

    Examples
    --------
    The point of the half-plane x + y >= 2 that is nearest to the origin:

    >>> import centrum
    >>> from scipy.optimize import LinearConstraint
    >>> result = centrum.minimize(lambda x: x @ x, [10, 10], constraints=LinearConstraint([1, 1], lb=2), rng=0)
    >>> result.x.round(3).tolist(), result.success
    ([1.0, 1.0], True)
    """
    choice("method", method, list(METHODS))
    start = read_vector("x0", x0)
    if target is not None and not (is_number(target) and target < math.inf):
        raise InputError(f"target must be a number, the value at which to stop, not {target!r}.")
    restarts = None if restarts is None else whole_number("restarts", restarts, 0)
    tol = 1e-11 if tol is None else positive_number("tol", tol)
    run_options, most_generations = _read_scipy_options(options)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}.")
    problem = Problem(Objective("fun", fun, args if isinstance(args, tuple) else (args,)), start, specs=(None, None))
    convex, box = read_convex_set(bounds, constraints, start)
    steps, wide = _default_steps(start, box) if step is None else (read_step(step, len(start)),) * 2
    settings: dict[str, Any] = {"method": method, "step": steps, "target": target, "restarts": restarts, "tol": tol}
    settings |= {"bounds": box, "constraints": (*convex.stated, convex.polytope.basis, convex.polytope.origin)}
    n = len(convex.polytope.free)
    with Run(problem, "minimize", settings, run_options, 30_000 + 2000 * n * n) as run:
        if not n:
            return _at_only_point(run, convex.only_point())
        origin, factor = convex.polytope.condition(start, np.diag(steps))
        # Bounds that stand in for infinity give a huge step, which must not cost the result its digits.
        sizes = np.where(origin != 0, np.abs(origin), 1.0)
        narrow = tol * np.minimum(1, sizes / np.linalg.norm(factor, axis=1))
        goal = Goal(convex, objective_score, -math.inf if target is None else target, narrow)
        search = Restarts(run, method, goal, origin, factor, convex.polytope.condition(start, np.diag(wide))[1])
        if callback is not None or most_generations < math.inf:
            search.goal = goal._replace(watch=_Watch(search, callback, most_generations))
        search.search(restarts)
        status, message = _verdict(search, target, most_generations)
        x = convex.lift(search.best)
        counts = (search.generations, search.descents - 1)
        return _result(run, x, search.best_score, status, message, _warnings(search, status), *counts)


def _read_scipy_options(options: dict[str, Any]) -> tuple[RunOptions, float]:
    """scipy.optimize.minimize passes derivatives to every method, and its users have their own words for limits."""
    given = {name: value for name, value in options.items() if name not in ("jac", "hess", "hessp")}
    for theirs, ours in (("maxfev", "budget"), ("disp", "progress")):
        if theirs in given and ours in given:
            raise InputError(f"{theirs} and {ours} mean the same. Give one of them.")
        if theirs in given:
            given[ours] = given.pop(theirs)
    most = given.pop("maxiter", None)
    return RunOptions(**given), math.inf if most is None else whole_number("maxiter", most)  # type: ignore[typeddict-item]


def _default_steps(start: Floats, box: Floats) -> tuple[Floats, Floats]:
    """For the first descent, and for restarts: a start of 1e-9 may be a capacitance, or may stand for 0."""
    with np.errstate(over="ignore"):
        span = box[1] - box[0]
    sizes = np.abs(np.clip(start, *box))
    usable = (span > 0) & (span < 1e15 * np.maximum(sizes, 1))
    first = np.where(sizes > 0, sizes / 2, 1.0)
    wide = np.maximum(sizes, 1.0)
    return np.where(usable, span / math.e, first), np.where(usable, span / math.e, wide)


@dataclass
class _Watch:
    search: Restarts
    callback: Callable[..., Any] | None
    most_generations: float

    def __post_init__(self) -> None:
        try:
            self.takes_result = "intermediate_result" in inspect.signature(self.callback or print).parameters
        except ValueError:
            self.takes_result = False

    def __call__(self, descent: Descent) -> bool:
        if self.callback is not None:
            leader = descent if descent.best_score < self.search.best_score else self.search
            x = descent.goal.convex.lift(leader.best).copy()
            try:
                if self.takes_result:
                    self.callback(intermediate_result=OptimizeResult(x=x, fun=leader.best_score))
                else:
                    self.callback(x)
            except StopIteration:
                return True
        return self.search.generations + descent.generations >= self.most_generations


def _verdict(search: Restarts, target: float | None, most_generations: float) -> tuple[int, str]:
    if search.reason == TARGET:
        return SUCCESS, "The target was reached."
    if search.reason == UNBOUNDED:
        return NO_MINIMUM, "The objective appears to fall without end. Give bounds, or check its sign."
    if search.reason == STOPPED and search.generations < most_generations:
        return HALTED, "The callback stopped the search."
    if search.best_score == math.inf:
        return NO_VALUE, "The objective was NaN or infinite at every point. Mend it, or start where it has a value."
    if not search.converged:
        limit = "maxiter" if search.reason == STOPPED else "the budget"
        return OUT_OF_CALLS, f"The search reached {limit} before it had converged. Raise {limit}."
    if target is not None and target > -math.inf:
        return TARGET_MISSED, "The search converged above the target. Raise the budget or the restarts, or the target."
    return SUCCESS, "The search converged" + (", and a restart found the same minimum." if search.agreeing > 1 else ".")


def _warnings(search: Restarts, status: int) -> list[str]:
    if status != SUCCESS or search.reason == TARGET:
        return []
    if not search.varied:
        return ["The objective had the same value at every point. If it varies elsewhere, raise step or move x0."]
    if search.differing and search.agreeing == 1:
        return [
            "Restarts ended at different values, and only one at the best: the objective is noisy or has several "
            "minima, and a lower one may exist. Raise restarts and the budget to look further."
        ]
    return []


def _at_only_point(run: Run, x: Floats) -> MinimizeResult:
    values = run.drive("minimising", Probe(x)).values
    assert values is not None
    score = float(objective_score(values)[0])
    status = SUCCESS if score < math.inf else NO_VALUE
    return _result(run, x, score, status, "The constraints leave one point.", [], 0, 0)


def _result(
    run: Run, x: Floats, fun: float, status: int, message: str, warnings: list[str], generations: int, restarts: int
) -> MinimizeResult:
    shared = run.report(_STOP_REASONS.get(status, Status.INCONCLUSIVE), message, warnings)
    return MinimizeResult(
        x=x.copy(),
        fun=fun,
        success=status == SUCCESS,
        status=status,
        nfev=shared["n_evals"],
        nit=generations,
        restarts=restarts,
        **{name: value for name, value in shared.items() if name not in ("names", "coordinates")},
    )
