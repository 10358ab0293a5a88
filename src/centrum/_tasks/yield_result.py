"""The result of estimate_yield and maximize_yield, and its fields from an analysis."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from centrum._format import design_rows
from centrum._methods.discrete.choice import continuous_rows
from centrum._methods.yields import causes
from centrum._methods.yields.analysis import Analysis
from centrum._methods.yields.calls import Factory
from centrum._methods.yields.count import interval
from centrum._methods.yields.loss import Precision
from centrum._run.result import BULK, POINT, Result
from centrum._run.runner import Run
from centrum._stored import stored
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
        Per curve: its "abscissa" and "log_abscissa", the mask's "low" and "high", the "nominal" curve, the "spread" of
        plain parts (least, 5%, median, 95%, greatest) and the share "failing" at each point; and where most fail.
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


def yield_fields(run: Run, found: Analysis, precision: Precision) -> dict[str, Any]:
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


def cause_fields(factory: Factory, found: Analysis) -> dict[str, Any]:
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
