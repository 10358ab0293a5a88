"""estimate_yield: the share of manufactured parts that pass."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from scipy.special import ndtri

from centrum._checks import is_number
from centrum._errors import InputError
from centrum._format import design_rows
from centrum._methods.discrete.choice import continuous_rows
from centrum._methods.yields import causes
from centrum._methods.yields.analysis import Analysis, analyse
from centrum._methods.yields.calls import Calls, Factory
from centrum._methods.yields.count import calls_for, interval
from centrum._methods.yields.loss import COARSEST, Precision
from centrum._models.protocol import is_simulator
from centrum._problem.problem import Problem, read_point, require_problem
from centrum._problem.variation import Variation
from centrum._run.result import BULK, POINT, Result
from centrum._run.runner import Run, RunOptions
from centrum._run.status import Status
from centrum._stored import stored
from centrum._tasks.preparation import fits_first
from centrum._types import Floats, FrozenDict

#: Below this loss a result is shown as a loss, since the yield would be a row of nines.
_SMALL_LOSS = 1e-3
#: Inputs with less than this share of a variance are not shown, nor more than so many.
_NOTABLE_SHARE, _MOST_SHOWN = 0.05, 3


class WorstCase(FrozenDict):
    """`distance`, `x` and `value`, by key or as attributes."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


@stored("result.yield")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class YieldResult(Result):
    """The yield of one design, and what causes its loss. The mappings by spec are empty for a pass/fail model.

    Parameters
    ----------
    x : ndarray
        The nominal design.
    value : float
        The yield.
    interval : (float, float)
        Its 95% interval.
    loss, loss_interval, sigma
        1 - `value` with all its digits, its 95% interval, and -Φ⁻¹(`loss`).
    loss_unanswered : float
        How much of `loss` is parts for which the model gave no answer.
    n_samples : int
        The simulated parts behind the interval.
    sampling : str
        How they were drawn: "plain", "stratified" or "weighted". Only with "plain" is `value` the share that passed.
    by_spec : mapping
        Of the failing parts, the share that misses each spec. A part may miss several.
    yield_by_spec : mapping
        Of all parts, the share that meets each spec.
    contributions : mapping
        Per spec, each input's share of its variance. What is left to 1 is interaction or noise.
    worst_cases : mapping
        Per spec, the most probable part on its limit: its `distance` in sigmas, its inputs `x` by name, and its
        simulated `value`. Empty unless a surrogate was used.
    limits, measurements : mapping
        Each spec's window, and its values on plain parts.
    quantiles : mapping
        Per spec, rows of a normal quantile and the value there, as far into the tails as parts were simulated.
    curves, missed_at : mapping
        Per curve: its "abscissa", "log_abscissa", the mask's "low" and "high", the "nominal" curve, the "spread" of plain
        parts (least, 5%, median, 95%, greatest) and the share "failing" at each point; and where that share is largest.
    maximized : bool
        Whether `x` comes from a search.
    continuous : mapping or None
        Where parameters take only allowed values, the best design without that restriction.

    Examples
    --------
    >>> import centrum
    >>> tolerance = centrum.Tolerance(relative=0.1)
    >>> problem = centrum.Problem(lambda x: {"r": x[0]}, [100], specs={"r": (95, None)}, tolerances=tolerance)
    >>> result = centrum.estimate_yield(problem, atol=0.05, rng=0)
    >>> result.interval[0] < 0.75 < result.interval[1], result.by_spec
    (True, {'r': 1.0})
    """

    x: Floats = field(metadata=POINT)
    value: float
    interval: tuple[float, float]
    n_samples: int
    by_spec: Mapping[str, float]
    yield_by_spec: Mapping[str, float]
    limits: Mapping[str, tuple[float, float]]
    maximized: bool
    measurements: Mapping[str, Floats] = field(metadata=BULK)
    loss: float = math.nan
    loss_interval: tuple[float, float] = (math.nan, math.nan)
    sigma: float = math.nan
    loss_unanswered: float = 0.0
    sampling: str = "plain"
    contributions: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    worst_cases: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    missed_at: Mapping[str, float] = field(default_factory=dict)
    continuous: Mapping[str, Any] | None = None
    quantiles: Mapping[str, Floats] = field(default_factory=dict, metadata=BULK)
    curves: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, metadata=BULK)

    def _restored(self) -> None:
        super()._restored()
        if math.isnan(self.loss):
            # Format 1 had only the yield.
            object.__setattr__(self, "loss", 1 - self.value)
            object.__setattr__(self, "loss_interval", (1 - self.interval[1], 1 - self.interval[0]))
        object.__setattr__(self, "sigma", float(-ndtri(self.loss)))
        cases = FrozenDict({name: WorstCase(case) for name, case in self.worst_cases.items()})
        object.__setattr__(self, "worst_cases", cases)

    def _rows(self) -> list[tuple[str, str]]:
        low, high = self.loss_interval
        if self.loss < _SMALL_LOSS and high < 10 * _SMALL_LOSS and self.sampling != "plain":
            sigma = f" ({self.sigma:.2f} sigma)" if self.loss else ""
            rows = [("loss", f"{self.loss:.2g}{sigma}, 95% interval {low:.2g} to {high:.2g}")]
        else:
            digits = max(0, 1 - math.floor(math.log10(50 * (high - low))))
            rows = [("yield", f"{self.value:.{digits}%}, 95% interval {1 - high:.{digits}%} to {1 - low:.{digits}%}")]
        missed = sorted(((share, name) for name, share in self.by_spec.items() if share), reverse=True)
        if missed:
            places = {name: f", most often at {at:.4g}" for name, at in self.missed_at.items()}
            texts = (f"{name} ({share:.0%}{places.get(name, '')})" for share, name in missed)
            rows.append(("failing parts miss", ", ".join(texts)))
        if self.worst_cases:
            nearest = sorted((case["distance"], name) for name, case in self.worst_cases.items())[:_MOST_SHOWN]
            rows.append(("worst cases", ", ".join(f"{name} at {distance:.2f} sigma" for distance, name in nearest)))
        for _, name in missed[:1]:
            shares = sorted(((share, cause) for cause, share in self.contributions.get(name, {}).items()), reverse=True)
            notable = [f"{cause} ({share:.0%})" for share, cause in shares[:_MOST_SHOWN] if share >= _NOTABLE_SHARE]
            if notable and len(shares) > 1:
                rows.append((f"{name} varies with", ", ".join(notable)))
        return rows + continuous_rows(self.continuous) + design_rows(self.names, self.x, self.coordinates, None)


@fits_first
def estimate_yield(
    problem: Problem,
    x: Any = None,
    *,
    atol: float | None = None,
    rtol: float | None = None,
    **options: Unpack[RunOptions],
) -> YieldResult:
    """Estimate the share of manufactured parts that pass, under the problem's tolerances and random inputs.

    Parameters
    ----------
    problem : Problem
        It needs tolerances or random inputs.
    x : array_like or mapping, optional
        The nominal design. By default the problem's start.
    atol : float, optional
        Stop when the 95% interval's half-width is at most this; 0 spends the budget. By default 0.01, and without a
        surrogate finer near a yield of 100%.
    rtol : float, optional
        Stop when the loss, 1 - yield, is known to this relative half-width, however small it is. With `atol` too,
        either is enough.
    **options
        The run options: `budget`, `rng`, `workers`, `batch_size`, `checkpoint`, `store`, `surrogate`, `on_error` and
        `progress`.

    Returns
    -------
    YieldResult

    Examples
    --------
    A load with a mean of 10 and a standard deviation of 1 exceeds 15 in 2.9e-7 of all cases:

    >>> import centrum, scipy.stats
    >>> problem = centrum.Problem(lambda x: x[0], random={"load": scipy.stats.norm(10, 1)}, specs=(None, 15))
    >>> result = centrum.estimate_yield(problem, rtol=0.2, rng=0)
    >>> round(result.sigma, 1), result.n_evals < 300
    (5.0, True)
    """
    variation, precision = Variation(require_problem(problem)), read_precisions(atol, rtol)
    if x is None and problem.x0 is None:
        raise InputError("The problem has no start, so there is no design to judge. Give x, or maximize the yield.")
    nominal = read_point(problem, np.atleast_2d(problem.x0)[0] if x is None else x)  # type: ignore[arg-type]
    settings = {"x": nominal, **precision_settings(precision)}
    budget = counting_budget(problem, precision)
    with Run(problem, "yield", settings, with_fit_for(precision, problem, options), budget, searches=False) as run:
        outside = "The nominal design lies outside the bounds or constraints. Its parts were simulated all the same."
        warnings = [] if run.space.allows(nominal) else [outside]
        return judge_design(run, nominal, variation, precision, warnings=warnings, repeat=True)


def read_precision(atol: Any) -> float | None:
    if atol is not None and not (is_number(atol) and (atol == 0 or 1e-7 <= atol < 0.5)):
        raise InputError(f"atol must be 0, or a half-width from 1e-7 to below 0.5 (0.01 is ±1%), not {atol!r}.")
    return atol


def read_precisions(atol: Any, rtol: Any) -> Precision:
    if rtol is not None and not (is_number(rtol) and 0.001 <= rtol < 1):
        raise InputError(f"rtol must be a share of the loss from 0.001 to below 1 (0.2 is ±20%), not {rtol!r}.")
    atol = read_precision(atol)
    return Precision((atol or None) if rtol else atol, rtol)


def precision_settings(precision: Precision) -> dict[str, Any]:
    """For a checkpoint. Those of format 1 know no `rtol`."""
    return {"atol": precision.atol} | ({"rtol": precision.rtol} if precision.rtol else {})


def with_fit_for(precision: Precision, problem: Problem, options: RunOptions) -> RunOptions:
    """A rare loss is beyond plain counting on any model, so with `rtol` "auto" means a surrogate."""
    if precision.rtol and problem._specs is not None and options.get("surrogate", "auto") == "auto":
        return {**options, "surrogate": True}
    return options


def counting_budget(problem: Problem, precision: Precision) -> int:
    """Enough for a stated `atol` at any yield, and for `rtol` by importance sampling."""
    usual = 5000 if is_simulator(problem.model) else 100_000
    if precision.rtol:
        return math.ceil((2 * usual + 50 * len(problem._varying)) * max((0.2 / precision.rtol) ** 2, 1))
    if precision.atol:
        return math.ceil(1.3 / precision.atol**2 + 2 / precision.atol) + 100
    return usual


def judge_design(
    run: Run,
    nominal: Floats,
    variation: Variation,
    precision: Precision,
    *,
    key: str = "",
    known: Calls | None = None,
    maximized: bool = False,
    caveat: str = "",
    warnings: Sequence[str] = (),
    repeat: bool = False,
    **fields: Any,
) -> YieldResult:
    """Spend up to the rest of the run on fresh parts of this design.

    `key` tells the stages of one call from another's. A fit may learn from `known`, which are calls nearby. `caveat` says
    why the design itself has not converged. `repeat` is that of `Factory`. `fields` go into the result.
    """
    plain_calls = 0 if precision.atol == 0 else calls_for(0.5, precision.atol or 2 * COARSEST)
    fits = run.wants_surrogate(plain_calls)
    factory = Factory(run, variation, nominal, key and f"{key}/", repeat)
    found = analyse(factory, precision, fits, known or Calls.none())
    estimate, loss = found.estimate, found.estimate.loss
    is_precise = found.is_reliable and (found.is_faultless or precision.is_met(loss, estimate.half_width))
    warnings = list(warnings)
    if loss == 1:
        warnings.append("No part passed. Check the specs and the tolerances against the nominal design.")
    if not (variation.widths(nominal).any() or run.problem._random):
        warnings.append("Every tolerance is zero at this design, so all parts are alike.")
    if estimate.unanswered:
        share = estimate.unanswered / loss
        warnings.append(
            f"Parts for which the simulator gave no answer count as failing. They are {share:.0%} of the loss."
        )
    fields |= _yields(run, found, precision) | _causes(factory, found)
    message = f"{caveat} {_message(found, precision, is_precise, maximized)}".strip()
    report = run.report(Status.of(is_precise and not caveat), message, warnings)
    if not is_precise and estimate.calls_left:
        report["calls_needed"] = math.ceil(run.n_evals + estimate.calls_left)
    return YieldResult(x=nominal, maximized=maximized, **fields, **report)


def _message(found: Analysis, precision: Precision, is_precise: bool, maximized: bool) -> str:
    estimate = found.estimate
    kind = "fresh " * maximized + ("" if estimate.sampling == "plain" else f"{estimate.sampling} ")
    source = f"from {estimate.count:,} {kind}parts"
    if found.is_faultless:
        return (
            f"No part failed, even with the variation inflated. The loss is below {estimate.interval[1]:.2g}, {source}."
        )
    if precision.rtol and estimate.loss:
        what, reached = "loss", f"±{estimate.half_width / estimate.loss:.0%} {source}"
    else:
        what, reached = "yield", f"±{100 * estimate.half_width:.2g} percentage points {source}"
    if not found.is_reliable:
        return f"The budget ended before all failures were found and weighed, so {reached} may be too narrow. Raise it."
    return f"The {what} is known to {reached}." if is_precise else f"The budget ended at {reached}. Raise it."


def _yields(run: Run, found: Analysis, precision: Precision) -> dict[str, Any]:
    estimate, specs = found.estimate, run.specs
    names = specs.names if specs else ()
    value, limits = 1 - estimate.loss, (1 - estimate.interval[1], 1 - estimate.interval[0])
    by_spec, met = estimate.missed / (estimate.loss or 1), 1 - estimate.missed
    if estimate.sampling == "plain":
        # Exact ratios of the counts, without the round-off of a difference from 1.
        count, passes, misses = estimate.count, round(value * estimate.count), np.rint(estimate.missed * estimate.count)
        value, by_spec, met = passes / count, misses / max(count - passes, 1), (count - misses) / count
        low, high = interval(passes, count, precision.atol)
        limits = float(low), float(high)
    return {
        "value": value,
        "interval": limits,
        "loss": estimate.loss,
        "loss_interval": estimate.interval,
        "loss_unanswered": estimate.unanswered,
        "n_samples": estimate.count,
        "sampling": estimate.sampling,
        "by_spec": dict(zip(names, by_spec.tolist(), strict=True)),
        "yield_by_spec": dict(zip(names, met.tolist(), strict=True)),
        "limits": {name: (float(specs.low[i]), float(specs.high[i])) for i, name in enumerate(names)} if specs else {},
        "measurements": dict(zip(names, found.values.T, strict=True)),
    }


def _causes(factory: Factory, found: Analysis) -> dict[str, Any]:
    if (specs := factory.run.specs) is None:
        return {}
    nominal = found.nominal
    if found.curves and not len(nominal):
        nominal = factory.simulate("simulating the nominal design", np.zeros((1, factory.variation.dimension)))[0]
    curves = {}
    for name, plain in found.curves.items():
        weighted = found.weighted and (found.weighted[0].measurements[name], found.weighted[1])
        curves[name] = causes.describe_curve(
            specs, name, nominal.measurements[name][0] if len(nominal) else None, plain, weighted
        )
    shares = zip(specs.names, found.contributions, strict=True)
    return {
        "contributions": {
            name: dict(zip(factory.variation.names, each.tolist(), strict=True))
            for name, each in shares
            if each is not None
        },
        "worst_cases": found.worst_cases,
        "quantiles": causes.normal_quantiles(specs, found.values, found.estimate.tails),
        "curves": curves,
        "missed_at": {
            name: float(curve["abscissa"][curve["failing"].argmax()])
            for name, curve in curves.items()
            if curve["failing"].any()
        },
    }
