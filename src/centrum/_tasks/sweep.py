"""sweep_thresholds: the centre and the volume as one spec is tightened (Müller and Sbalzarini 2011, Figure 2)."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from centrum import _format
from centrum._checks import choice, finite_array, positive_number, probabilities
from centrum._errors import InputError
from centrum._geometry.confidence import log_error_for
from centrum._methods.boundary.scales import find_scales
from centrum._methods.gaa.gaussian import HIT_PROBABILITY
from centrum._methods.gaa.region import AdaptedGaussian, adapt_gaussian
from centrum._methods.probe import Probe
from centrum._methods.start.search import Search
from centrum._methods.start.starts import feasible_starts
from centrum._problem.curves import SumOfSquares
from centrum._problem.problem import Problem, require_problem
from centrum._problem.specs import Specs
from centrum._run.result import Result
from centrum._run.runner import Run, RunOptions
from centrum._run.status import Status
from centrum._stored import stored
from centrum._tasks.preparation import fits_first
from centrum._types import Floats

_ELLIPSOID = (
    "The volumes are those of ellipsoids fitted to the region. They are too low for other shapes, which their errors "
    "do not allow for. estimate_volume measures the region itself."
)


@stored("result.sweep")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SweepResult(Result):
    """One row per threshold, in the order given. NaN where no passing design was found."""

    spec: str
    thresholds: Floats
    #: Each has passed at its threshold.
    centers: Floats
    volumes: Floats
    log_volumes: Floats
    #: One standard error.
    log_volume_errors: Floats
    hit_probabilities: Floats

    def _rows(self) -> list[tuple[str, str]]:
        rows = []
        for i, threshold in enumerate(self.thresholds):
            text = "nothing found"
            if not np.isnan(self.log_volumes[i]):
                center = ", ".join(f"{name} = {x:.4g}" for name, x in zip(self.names, self.centers[i], strict=True))
                text = f"volume {_format.from_log(self.log_volumes[i], self.log_volume_errors[i])} around {center}"
            rows.append((f"{self.spec} at {threshold:g}", text))
        return rows


@fits_first
def sweep_thresholds(
    problem: Problem,
    thresholds: Sequence[float],
    *,
    spec: str | None = None,
    hit_probability: float = HIT_PROBABILITY,
    rtol: float = 0.1,
    **options: Unpack[RunOptions],
) -> SweepResult:
    """The centre and the volume as one spec is tightened.

    Gaussian Adaptation runs at each threshold, from the loosest to the strictest, each time from where it last ended.

    Parameters
    ----------
    problem : Problem
        It must have specs.
    thresholds : sequence of float
        Each takes the place of the upper limit of `spec`, or of its lower limit if it has only that.
    spec : str, optional
        Needed if there are several.
    hit_probability : float, default 1/e
        The share of the Gaussian's points that should pass.
    rtol : float, default 0.1
        How far each volume's 95% interval may reach, relative to the volume.
    **options
        The run options, such as `budget`, `rng`, `workers` and `store`. No surrogate is used.

    Returns
    -------
    SweepResult
        `centers`, `volumes` and `log_volume_errors`, with a row for each threshold, and NaN where no design passes. The
        volumes are those of ellipsoids fitted to the region.

    Examples
    --------
    >>> import centrum
    >>> disc = centrum.Problem(lambda x: (x**2).sum(axis=1), [0.5, 0], specs=(None, 1), vectorized=True)
    >>> centrum.sweep_thresholds(disc, [1, 0.3], rng=1).volumes.round().tolist()
    [3.0, 1.0]
    """
    limits = np.atleast_1d(finite_array("thresholds", thresholds))
    if limits.ndim != 1 or not limits.size:
        raise InputError(f"thresholds must be a list of one or more numbers, not {thresholds!r}.")
    name, levels, order = _levels(require_problem(problem)._specs, spec, limits)
    if len(targets := probabilities("hit_probability", hit_probability)) > 1:
        raise InputError(f"hit_probability must be one number, not {hit_probability!r}.")
    error = log_error_for(positive_number("rtol", rtol))
    loosest = copy.copy(problem)
    loosest._specs = levels[0]
    n = problem._space.dimension
    settings = {"thresholds": limits, "spec": name, "hit_probability": targets[0], "rtol": rtol}
    with Run(loosest, "sweep", settings, options, (20_000 + 2000 * n * n) * len(limits)) as run:
        found, warnings, shortfall = _sweep(run, levels, limits[order].tolist(), targets[0], error)
        centers, figures = np.full((len(limits), len(problem.names)), np.nan), np.full((3, len(limits)), np.nan)
        for row, gaussian in zip(order, found, strict=False):
            centers[row] = run.space.to_natural(gaussian.mean)
            figures[:, row] = gaussian.log_volume, gaussian.log_volume_error, gaussian.hit_probability
        with np.errstate(over="ignore"):
            volumes = np.exp(figures[0])
        message = shortfall or "The Gaussian has settled at every threshold."
        return SweepResult(
            spec=name,
            thresholds=limits,
            centers=centers,
            volumes=volumes,
            log_volumes=figures[0],
            log_volume_errors=figures[1],
            hit_probabilities=figures[2],
            **run.report(Status.of(not shortfall), message, warnings),
        )


def _levels(specs: Specs | None, spec: str | None, limits: Floats) -> tuple[str, list[Specs], list[int]]:
    """The spec's name, the specs per threshold from the loosest, and where in `limits` each comes from."""
    if specs is None:
        raise InputError("A sweep needs a model that returns numbers. Give the problem specs, such as (None, 1).")
    name = choice("spec", specs.names[0] if spec is None and len(specs.names) == 1 else spec, specs.names)
    swept = np.array(specs.names) == name
    if np.isfinite(specs.low[swept][0]) and not np.isfinite(specs.high[swept][0]):
        order = np.argsort(limits).tolist()
        return name, [replace(specs, low=np.where(swept, limits[i], specs.low)) for i in order], order
    if limits.min() <= specs.low[swept][0]:
        raise InputError(f"The threshold {limits.min():g} is not above the lower limit of {name!r}. Raise or drop it.")
    order = np.argsort(-limits).tolist()
    return name, [replace(specs, high=np.where(swept, limits[i], specs.high)) for i in order], order


def _refuse_curves_in_windows(levels: list[Specs], probe: Probe) -> None:
    """A curve is judged at its tightest point, and between two limits that point changes with the threshold."""
    first, last = levels[0], levels[-1]
    for name, is_swept in zip(first.names, (first.high != last.high) & np.isfinite(first.low), strict=True):
        is_curve = np.ndim((probe.measurements or {}).get(name, 0.0)) > 1
        if is_swept and is_curve and not isinstance(first.forms.get(name), SumOfSquares):
            raise InputError(
                f"{name!r} is a curve with two limits, and a sweep cannot move only one of them. "
                "Return the curve under two names, each with one limit."
            )


def _sweep(
    run: Run, levels: list[Specs], limits: list[float], target: float, error: float
) -> tuple[list[AdaptedGaussian], list[str], str]:
    """What was found, warnings, and why the sweep is incomplete, if it is."""
    start, factor = find_scales(run, "sweep", feasible_starts(run)[0])
    found: list[AdaptedGaussian] = []
    warnings, unsettled = [_ELLIPSOID], []
    for i, (specs, limit) in enumerate(zip(levels, limits, strict=True)):
        key, calls = f"threshold {i + 1} of {len(levels)}", run.remaining / (len(levels) - i)
        if found:
            known = np.vstack([found[-1].mean, found[-1].samples[-20:]])
            search = Search(run, specs, run.drive(f"{key}/known", Probe(known)), f"{key}/start")
            if not search.find(found[-1].factor):
                return found, warnings, f"At the threshold {limit:g}: {search.explanation()}"
            start, factor = search.best, found[-1].factor
        # Two calls are kept for checking the centre.
        calls = min(calls, run.remaining) - 2
        gaussian = adapt_gaussian(run, start, factor, target, calls, error=error, key=key, specs=specs)
        if not math.isfinite(gaussian.log_volume_error):
            return found, warnings, f"The budget ended at the threshold {limit:g}. Raise it."
        probe = run.drive(f"{key}/centre", Probe(gaussian.mean, measurements=True))
        _refuse_curves_in_windows(levels, probe)
        values = probe.values
        if values is None or not specs.met(values).all():
            hits = np.vstack([start, gaussian.samples])
            distances = np.linalg.norm(np.linalg.solve(gaussian.factor, (hits - gaussian.mean).T), axis=0)
            gaussian = replace(gaussian, mean=hits[distances.argmin()])
            warnings.append(
                f"At the threshold {limit:g} the region is hollow or split at its middle, so the nearest passing "
                "design is given. It lies near an edge; find_center finds one well inside."
            )
        found.append(gaussian)
        if not gaussian.converged or gaussian.log_volume_error > 1.2 * error:
            unsettled.append(f"{limit:g}")
    shortfall = f"The volume had not settled to rtol at the thresholds {', '.join(unsettled)}. Raise the budget."
    return found, warnings, shortfall * bool(unsettled)
