"""A surrogate of the margins by which a part meets each limit."""

from __future__ import annotations

import numpy as np

from centrum._methods.yields.calls import Calls
from centrum._problem.curves import SumOfSquares
from centrum._problem.problem import Problem
from centrum._problem.specs import Specs
from centrum._surrogates.columns import Columns as Layout
from centrum._surrogates.fitting import fit_surrogate
from centrum._surrogates.surrogate import Surrogate
from centrum._types import Bools, Floats

#: A margin of this many of the fit's standard deviations is as sure as any.
_SUREST = 1e6
#: A random input is fitted in logarithms if that leaves less than this share of its skew.
_SKEW_LEFT = 1 / 3
#: A normal tolerance can take a part to zero and below. Its logarithm stops at that of this.
_LEAST_POSITIVE = 1e-300
#: A column whose limit is this many of its standard deviations away counts half in the tuning.
_HALF_IMPORTANCE = 4.0


class Columns:
    """The numbers that are fitted, each with its limits. A *limit* is a finite one of these."""

    def __init__(self, specs: Specs, calls: Calls) -> None:
        self.specs = specs
        self._layout = Layout(specs, self._measured(calls))
        self.bounds = np.array([self._layout.low, self._layout.high])
        for i in self._layout.sums:
            self.bounds[:, self._layout.spans[i].start] = specs.low[i], specs.high[i]
        self.spec_of_column = np.repeat(
            np.arange(len(specs.names)), [span.stop - span.start for span in self._layout.spans]
        )
        #: Per limit: whether it is a lower (0) or an upper (1) one, its column, and its spec.
        self.sides, self.columns = np.nonzero(np.isfinite(self.bounds))
        self.spec_of_limit = self.spec_of_column[self.columns]
        self.signs = 1.0 - 2.0 * self.sides

    def of(self, calls: Calls) -> Floats:
        # Calls that all went unanswered hold one NaN in place of each curve.
        measured = {
            name: np.broadcast_to(each.reshape(len(calls), -1), (len(calls), self._layout.lengths[name]))
            for name, each in self._measured(calls).items()
        }
        return self._layout.of(measured)

    def margins(self, values: Floats, bounds: Floats | None = None) -> Floats:
        """From the columns to shape (k, limits). A margin passes from 0."""
        limits = (self.bounds if bounds is None else bounds)[self.sides, self.columns]
        return self.signs * (values[:, self.columns] - limits)

    def least_by_spec(self, margins: Floats) -> Floats:
        each = range(len(self.specs.names))
        return np.column_stack([margins[:, self.spec_of_limit == i].min(axis=1, initial=np.inf) for i in each])

    def _measured(self, calls: Calls) -> dict[str, Floats]:
        """A sum of squares is fitted as one number."""
        is_sum = {name: isinstance(self.specs.forms.get(name), SumOfSquares) for name in self.specs.names}
        return {name: calls.values[:, i] if is_sum[name] else calls.measurements[name] for i, name in enumerate(is_sum)}


class PartCoordinates:
    """From parts to the inputs of a fit: in logarithms where parameters are searched so, or vary by a factor."""

    def __init__(self, problem: Problem) -> None:
        tolerances = problem.tolerances or [None] * len(problem.names)
        is_lognormal = np.array([each is not None and each.distribution == "lognormal" for each in tolerances], bool)
        is_positive = problem._space.log | (is_lognormal & (problem._space.lower > 0))
        skewed = [_is_skewed(each.signature) for each in problem._random.values()]
        self.is_log = np.concatenate([is_positive, skewed]).astype(bool)

    def __call__(self, parts: Floats) -> Floats:
        points = np.array(parts)
        points[..., self.is_log] = np.log(np.maximum(parts[..., self.is_log], _LEAST_POSITIVE))
        return points


def _is_skewed(quantiles: Floats) -> bool:
    """From quantiles that lie symmetrically about the median."""
    if not (np.diff(quantiles, prepend=0) > 0).all():
        return False
    ends = quantiles[[0, len(quantiles) // 2, -1]]
    natural, logarithmic = (abs(np.diff(np.log(np.diff(each)))[0]) for each in (ends, np.log(ends)))
    return bool(logarithmic < _SKEW_LEFT * natural)


class MarginFit:
    """Margins are on the surrogate's latent scale, where its errors are normal. They pass from 0."""

    def __init__(
        self, columns: Columns, points: Floats, calls: Calls, like: MarginFit | None = None, retune: bool = True
    ) -> None:
        """`points` has a row for each of `calls`. Tuning starts from `like`, and without `retune` it is skipped."""
        self.columns, self.count = columns, len(calls)
        self.varies = np.ptp(points, axis=0) > 0
        self.varies[0] |= not self.varies.any()
        earlier = like.surrogate if like is not None and np.array_equal(like.varies, self.varies) else None
        values = columns.of(calls)
        self.surrogate: Surrogate = fit_surrogate(
            points[:, self.varies], values, like=earlier, retune=retune, importance=_importance(columns, values)
        )
        self._bounds = self.surrogate.to_latent(columns.bounds)
        # A constant that equals its limit meets it, whatever the round-off of the transform.
        is_constant = self.surrogate.groups < 0
        met = columns.margins(values[self.surrogate.rows]) >= 0
        self._settled = np.where(met.any(axis=0), _SUREST, -_SUREST)[is_constant[columns.columns]]
        self._is_settled = is_constant[columns.columns]

    def margins(self, points: Floats) -> Floats:
        """Shape (k, limits)."""
        return self._margins(self.surrogate.latent(points[:, self.varies], with_deviations=False)[0])

    def margins_and_errors(self, points: Floats) -> tuple[Floats, Floats]:
        means, deviations = self.surrogate.latent(points[:, self.varies])
        return self._margins(means), np.where(self._is_settled, 1.0, deviations[:, self.columns.columns])

    def scores(self, points: Floats) -> Floats:
        """Per point and spec, its least margin in standard deviations of the fit."""
        margins, errors = self.margins_and_errors(points)
        return self.columns.least_by_spec(margins / errors).clip(-_SUREST, _SUREST)

    def passes(self, points: Floats) -> Bools:
        return np.asarray((self.margins(points) >= 0).all(axis=1))

    def observed(self, calls: Calls) -> Floats:
        """The margins that the model gave."""
        return self._margins(self.surrogate.to_latent(self.columns.of(calls)))

    def misjudged(self, calls: Calls) -> Bools:
        """Which of the calls that it was fitted to get the wrong verdict from a fit to all the others."""
        rows = self.surrogate.rows
        predicted = self.surrogate.to_latent(self.columns.of(calls[rows])) - self.surrogate.left_out()[0]
        wrong = calls.failed.copy()
        wrong[rows] |= (self._margins(predicted) >= 0).all(axis=1) != calls.passed[rows]
        return wrong

    def _margins(self, latent: Floats) -> Floats:
        margins = self.columns.margins(latent, self._bounds)
        margins[:, self._is_settled] = self._settled
        return margins


def _importance(columns: Columns, values: Floats) -> Floats:
    margins = np.ma.masked_invalid(columns.margins(values))
    with np.errstate(all="ignore"):
        distances = np.ma.filled(np.abs(margins.mean(axis=0)) / margins.std(axis=0), _SUREST)
    importance = np.full(values.shape[1], _SUREST**-2)
    np.maximum.at(importance, columns.columns, 1 / (1 + (np.fmin(distances, _SUREST) / _HALF_IMPORTANCE) ** 2))
    return importance
