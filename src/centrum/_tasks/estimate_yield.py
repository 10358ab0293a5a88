"""estimate_yield: the share of manufactured parts that pass."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from centrum._checks import is_number
from centrum._errors import InputError
from centrum._format import design_rows
from centrum._methods.yields.count import COARSEST, YieldCount, interval
from centrum._models.protocol import is_simulator
from centrum._problem.problem import Problem, read_point, require_problem
from centrum._problem.tolerance import Variation
from centrum._run.result import BULK, POINT, Result
from centrum._run.runner import Run, RunOptions
from centrum._run.status import Status
from centrum._stored import stored
from centrum._types import Floats


@stored("result.yield")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class YieldResult(Result):
    """The mappings by spec are empty for a pass/fail model."""

    x: Floats = field(metadata=POINT)
    value: float
    interval: tuple[float, float]
    n_samples: int
    #: Of the failing parts, the share that misses each spec. A part may miss several.
    by_spec: Mapping[str, float]
    #: Of all parts, the share that meets each spec.
    yield_by_spec: Mapping[str, float]
    limits: Mapping[str, tuple[float, float]]
    maximized: bool
    measurements: Mapping[str, Floats] = field(metadata=BULK)

    def _rows(self) -> list[tuple[str, str]]:
        low, high = self.interval
        digits = max(0, 1 - math.floor(math.log10(50 * (high - low))))
        rows = [("yield", f"{self.value:.{digits}%}, 95% interval {low:.{digits}%} to {high:.{digits}%}")]
        missed = sorted(((share, name) for name, share in self.by_spec.items() if share), reverse=True)
        if missed:
            rows.append(("failing parts miss", ", ".join(f"{name} ({share:.0%})" for share, name in missed)))
        return rows + design_rows(self.names, self.x, self.coordinates, None)


def estimate_yield(
    problem: Problem, x: Any = None, *, atol: float | None = None, **options: Unpack[RunOptions]
) -> YieldResult:
    """The yield of the nominal design `x` (default: the problem's start) under the problem's tolerances.

    Sampling stops when the 95% interval's half-width is at most `atol`; 0 spends the budget. By default that is 0.01,
    and finer near a yield of 100%.
    """
    variation = Variation(require_problem(problem).tolerances)
    if x is None and problem.x0 is None:
        raise InputError("The problem has no start, so there is no design to judge. Give x, or maximize the yield.")
    nominal = read_point(problem, np.atleast_2d(problem.x0)[0] if x is None else x)  # type: ignore[arg-type]
    settings = {"x": nominal, "atol": read_precision(atol)}
    with Run(problem, "yield", settings, options, counting_budget(problem, atol)) as run:
        outside = "The nominal design lies outside the bounds or constraints. Its parts were simulated all the same."
        return count_yield(run, nominal, variation, atol, warnings=[] if run.space.allows(nominal) else [outside])


def read_precision(atol: Any) -> float | None:
    if atol is not None and not (is_number(atol) and (atol == 0 or 1e-7 <= atol < 0.5)):
        raise InputError(f"atol must be 0, or a half-width from 1e-7 to below 0.5 (0.01 is ±1%), not {atol!r}.")
    return atol


def counting_budget(problem: Problem, atol: float | None) -> int:
    """Enough for a stated precision at any yield."""
    if atol:
        return math.ceil(1.3 / atol**2 + 2 / atol) + 100
    return 5000 if is_simulator(problem.model) else 100_000


def count_yield(
    run: Run,
    nominal: Floats,
    variation: Variation,
    atol: float | None,
    *,
    maximized: bool = False,
    doubt: str = "",
    warnings: Sequence[str] = (),
) -> YieldResult:
    """Spend the rest of the run on fresh parts. `doubt` says why the design itself has not converged."""
    counter = YieldCount(nominal, variation, run.specs, atol, run.batch_size, run.rng("fresh parts"))
    tally = run.drive("estimating the yield", counter, natural=True, extend=True)
    count, fails = tally.count, tally.count - tally.passes
    if not count:
        raise InputError(f"The budget of {run.budget:,} left no call for estimating the yield. Raise it.")
    low, high = map(float, interval(tally.passes, count, atol))
    reached = f"±{(high - low) * 50:.2g} percentage points from {count:,} {'fresh ' * maximized}parts"
    precise = atol == 0 or (high - low) / 2 <= (atol or 2 * COARSEST)
    message = f"The yield is known to {reached}." if precise else f"The budget ended at {reached}. Raise it."
    if not tally.passes:
        warnings = [*warnings, "No part passed. Check the specs and the tolerances against the nominal design."]
    if not variation.widths(nominal).any():
        warnings = [*warnings, "Every tolerance is zero at this design, so all parts are alike."]
    names, windows = (run.specs.names, zip(run.specs.low, run.specs.high, strict=True)) if run.specs else ((), ())
    met = dict(zip(names, tally.met.tolist(), strict=True))
    return YieldResult(
        x=tally.nominal,
        value=tally.passes / count,
        interval=(low, high),
        n_samples=count,
        by_spec={name: (count - met[name]) / max(fails, 1) for name in names},
        yield_by_spec={name: met[name] / count for name in names},
        limits={name: (float(lower), float(upper)) for name, (lower, upper) in zip(names, windows, strict=True)},
        maximized=maximized,
        measurements=dict(zip(names, tally.measurements.T, strict=True)),
        **run.report(Status.of(precise and not doubt), f"{doubt} {message}".strip(), list(warnings)),
    )
