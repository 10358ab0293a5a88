"""A surrogate of the measurements, and what it says about the specs."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from centrum._methods.learning.calls import Calls
from centrum._methods.learning.readings import fit_beneath_plateaus, plateaus, widened, without_absurd
from centrum._problem.space import Space
from centrum._problem.values import round_integers
from centrum._surrogates.columns import Columns
from centrum._surrogates.fitting import fit_surrogate
from centrum._surrogates.surrogate import Surrogate
from centrum._surrogates.transforms import quantiles
from centrum._types import Bools, Floats, Ints

#: A verdict counts as sure from this many standard deviations on.
SURE = 2.5
#: One more column says whether the model answered. Its values are so small that every transform is straight on them.
_ANSWERED = 0.01
#: This share of the importance goes to all columns, whether or not they have decided a verdict.
_EVEN_SHARE = 0.2
#: A descent aims this far inside each limit, on the latent scale, where the fitted values span 4.
_AIM = 0.02
#: The factors by which the deviations may be off, and how far their logarithm strays from what errors suggest.
_INFLATIONS, _INFLATION_SCATTER = np.geomspace(0.1, 4, 33), 0.3
#: This share of verdicts may be wrong however sure they are, without widening all deviations.
_BLUNDERS = 0.005


class Verdicts(NamedTuple):
    #: How many standard deviations each point lies inside its tightest limit. Negative outside.
    scores: Floats
    #: The column that decides.
    columns: Ints


class SpecFit:
    """Fitted to the given rows of the calls. Points are in search coordinates."""

    def __init__(
        self, calls: Calls, rows: Ints, like: SpecFit | None, retune: bool, rotate: bool = True, in_logs: bool = False
    ) -> None:
        """With `in_logs`, or `like` a fit that was, parameters with a positive lower bound are fitted in ln x."""
        self.in_logs: bool = like.in_logs if like else in_logs
        self.specs, self._space = calls.specs, calls.run.space
        self.columns = columns = Columns(calls.specs, calls.measurements)
        #: The fit's errors are taken to be this many times as large as it expects.
        self.inflation = 1.0
        like = like if like and like.columns.lengths == columns.lengths else None
        points, measured = self._simulated_at(calls.points[rows]), without_absurd(columns.of(calls.at(rows)))
        self._limits = widened(measured, columns.low, -1), widened(measured, columns.high, 1)
        floors, ceilings = plateaus(measured, points.shape[1] + 3)
        is_missed = (measured < columns.low) | (measured > columns.high)
        # A plateau that fails is as good as no answer.
        table = self._table(np.where((floors | ceilings) & is_missed, np.nan, measured), calls.passed[rows])
        if like is not None and (unanswered := np.flatnonzero(table[:, -1] < 0)).size:
            table[unanswered[like._misses_a_limit(points[unanswered])], -1] = np.nan
        fit = functools.partial(
            fit_surrogate,
            self.inputs(points),
            rotate=rotate,
            importance=_importance(columns, measured),
            most_rows=len(rows),
        )
        sides = np.column_stack([(ceilings.astype(int) - floors) * ~is_missed, np.zeros(len(rows))])
        earlier = like.surrogate if like else None
        self.surrogate: Surrogate = fit_beneath_plateaus(fit, self.inputs(points), table, sides, earlier, retune)
        self.rows = rows[self.surrogate.rows]
        self.low = self.surrogate.to_latent(np.append(self._limits[0], 0.0))
        self.high = self.surrogate.to_latent(np.append(self._limits[1], np.inf))
        #: The floor and the ceiling of each column, NaN where it has none.
        self._plateaus = quantiles(measured, (0, 1))
        self._plateaus[~np.array([floors.any(axis=0), ceilings.any(axis=0)])] = np.nan
        self._latent = self.surrogate.latent(self.inputs(points[self.surrogate.rows]), with_deviations=False)[0]
        self._sum_factors = dict.fromkeys(columns.sums, 1.0)
        self._left_out = self._predict_left_out(table[self.surrogate.rows], sides[self.surrogate.rows])
        self._calibrate_sums()

    def measured(self, calls: Calls, rows: Ints) -> Floats:
        """The calls' columns on the latent scale."""
        return self.surrogate.to_latent(
            self._table(without_absurd(self.columns.of(calls.at(rows))), calls.passed[rows])
        )

    def _table(self, measured: Floats, passed: Bools) -> Floats:
        """With a column for whether the model answered. That is left open where a spec is missed anyway."""
        is_missed = ((measured < self.columns.low) | (measured > self.columns.high)).any(axis=1)
        is_whole = passed | ~np.isnan(measured).any(axis=1)
        return np.column_stack([measured, np.where(is_whole, _ANSWERED, np.where(is_missed, np.nan, -_ANSWERED))])

    def _misses_a_limit(self, points: Floats) -> Bools:
        """Surely, and whether or not the model answers."""
        latent, deviations = self._predict(points)
        return np.asarray((self._scores(latent, deviations, latent)[:, :-1] < -SURE).any(axis=1))

    def _predict_left_out(self, table: Floats, sides: Floats) -> tuple[Floats, Floats]:
        """Where a value was not fitted, the prediction is without it already."""
        errors, deviations = self.surrogate.left_out()
        return np.where(
            np.isnan(errors) | (sides != 0), self._latent, self.surrogate.to_latent(table) - errors
        ), deviations

    def passes(self, points: Floats) -> Bools:
        latent, _ = self._predict(points, with_deviations=False)
        passed = np.asarray(((latent >= self.low) & (latent <= self.high)).all(axis=1))
        if self.columns.sums:
            passed &= self.specs.met(self._values(latent))[:, self.columns.sums].all(axis=1)
        return passed

    def values(self, points: Floats) -> Floats:
        """By spec. NaN where the model is not expected to answer."""
        latent, _ = self._predict(points, with_deviations=False)
        measured = np.fmin(np.fmax(self.surrogate.from_latent(latent)[:, :-1], self._plateaus[0]), self._plateaus[1])
        is_met = (measured >= self._limits[0]) & (measured <= self._limits[1])
        measured = np.where(is_met, np.clip(measured, self.columns.low, self.columns.high), measured)
        return np.where(latent[:, -1:] >= self.low[-1], self.columns.values(measured), np.nan)

    def judge(self, points: Floats) -> Verdicts:
        return self._verdicts(*self._predict(points))

    def judge_left_out(self) -> Verdicts:
        """Each of `rows`, by the others."""
        return self._verdicts(*self._left_out)

    def calibrate(self, calls: Calls, expected: float) -> None:
        """Set `inflation` near `expected`, to what best explains the verdicts of the calls that are left out in turn.

        One variance must serve a whole measurement, although it may be rough only where it decides nothing.
        """
        self.inflation = 1.0
        scores = self.judge_left_out().scores * np.where(calls.passed[self.rows], 1, -1)
        chances = _BLUNDERS + (1 - 2 * _BLUNDERS) * ndtr(scores / _INFLATIONS[:, None])
        prior = (np.log(_INFLATIONS / expected) / _INFLATION_SCATTER) ** 2 / 2
        self.inflation = float(_INFLATIONS[np.argmax(np.log(chances).sum(axis=1) - prior)])

    def surprises(self, calls: Calls, rows: Ints) -> Floats:
        """For calls that it was not fitted to, its error in the deciding measurement, in standard deviations."""
        latent, deviations = self._predict(calls.points[rows])
        actual = self.measured(calls, rows)
        expected = self._verdicts(latent, deviations)
        with np.errstate(invalid="ignore"):
            found = self._scores(actual, deviations, latent)[np.arange(len(rows)), expected.columns]
            errors = self.inflation * np.abs(found - expected.scores)
        is_flat = (self.columns.of(calls.at(rows))[:, None] == self._plateaus).any(axis=(1, 2))
        return errors[np.isfinite(errors) & ~is_flat]

    def margins(self, points: Floats) -> Floats:
        """How far inside each finite limit the points lie, in units that suit a descent. Shape (k, limits)."""
        latent, _ = self.surrogate.latent(self.inputs(points), with_deviations=False)
        blocks = [(latent - self.low)[:, np.isfinite(self.low)], (self.high - latent)[:, np.isfinite(self.high)]]
        for i in self.columns.sums:
            shares = self._values(latent)[:, [i]] / self._sum_unit(i)
            limits = np.array([self.specs.low[i], self.specs.high[i]]) / self._sum_unit(i)
            blocks.append(((shares - limits) * [1, -1])[:, np.isfinite(limits)])
        return np.concatenate(blocks, axis=1)

    def shortfalls(self, latent: Floats) -> Floats:
        """Residuals whose sum of squares is least where the specs are met. NaN stays."""
        aim = np.minimum(_AIM, (self.high - self.low) / 2)
        residuals = np.clip(latent, self.low + aim, self.high - aim) - latent
        residuals[:, self.surrogate.groups < 0] = 0
        for i in self.columns.sums:
            span = self.columns.spans[i]
            own = self.surrogate.from_latent(latent)[:, span]
            # The offset enters by its root, above a floor that no fitted point has come near.
            floor = np.nanmin(self.surrogate.from_latent(self._latent)[:, span.start]) - self._sum_unit(i)
            own[:, 0] = np.sqrt(np.maximum(own[:, 0] - floor, 0))
            residuals[:, span] = own / np.sqrt(self._sum_unit(i))
        return residuals

    def misses(self, latent: Floats) -> Floats:
        """What a descent minimises. Infinite without an answer."""
        return np.nan_to_num(np.sum(self.shortfalls(latent) ** 2, axis=1), nan=np.inf)

    def inputs(self, points: Floats) -> Floats:
        """What the surrogate takes for these points."""
        if not self.in_logs:
            return points
        logged, inputs = positive_linear(self._space), points.copy()
        # A search on the fit may overstep the bounds.
        inputs[:, logged] = np.log(np.maximum(points[:, logged], self._space.box[0, logged] / 2))
        return inputs

    def wrong_verdicts(self, calls: Calls) -> int:
        """Among the fitted calls, when each is left out in turn."""
        return int(np.sum((self.judge_left_out().scores >= 0) != calls.passed[self.rows]))

    def _predict(self, points: Floats, with_deviations: bool = True) -> tuple[Floats, Floats]:
        return self.surrogate.latent(self.inputs(self._simulated_at(points)), with_deviations)

    def _simulated_at(self, points: Floats) -> Floats:
        """The model sees whole numbers for its integers."""
        space = self._space
        return space.to_search(round_integers(space.values, space.to_natural(points))) if space.has_integers else points

    def _sum_unit(self, i: int) -> float:
        """About the sum's value at its limit, without the offset."""
        return float(max(self.columns.spans[i].stop - self.columns.spans[i].start - 1, 1))

    def _values(self, latent: Floats) -> Floats:
        return self.columns.values(self.surrogate.from_latent(latent)[:, :-1])

    def _verdicts(self, latent: Floats, deviations: Floats) -> Verdicts:
        scores = np.nan_to_num(self._scores(latent, deviations, latent), nan=-np.inf, posinf=np.inf, neginf=-np.inf)
        columns = scores.argmin(axis=1)
        return Verdicts(scores[np.arange(len(scores)), columns], columns)

    def _scores(self, latent: Floats, deviations: Floats, expected: Floats) -> Floats:
        """By column. That of a sum of squares stands at its last residual."""
        margins = np.minimum(latent - self.low, self.high - latent)
        deviations = deviations.copy()
        for i in self.columns.sums:
            last, total = self.columns.spans[i].stop - 1, self._values(latent)[:, i]
            margins[:, last] = np.minimum(total - self.specs.low[i], self.specs.high[i] - total)
            deviations[:, last] = self._sum_deviations(i, expected, deviations)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where((deviations == 0) & (margins == 0), np.inf, margins / deviations / self.inflation)

    def _sum_deviations(self, i: int, latent: Floats, deviations: Floats) -> Floats:
        span, fit = self.columns.spans[i], self.surrogate
        means = fit.from_latent(latent)
        errors = (deviations * fit.spreads / fit.transforms.slope(means))[:, span]
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.sum(errors[:, 1:] ** 2 * (4 * means[:, span][:, 1:] ** 2 + 2 * errors[:, 1:] ** 2), axis=1)
        return self._sum_factors[i] * np.sqrt(errors[:, 0] ** 2 + squares)

    def _calibrate_sums(self) -> None:
        """The errors of neighbouring residuals go together, so that of their sum is measured by cross-validation."""
        latent, deviations = self._left_out
        for i in self.columns.sums:
            misses = self._values(self._latent)[:, i] - self._values(latent)[:, i]
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = np.abs(misses) / self._sum_deviations(i, latent, deviations)
            self._sum_factors[i] = typical_size(ratios[np.isfinite(ratios)])


def positive_linear(space: Space) -> Bools:
    """Of the free parameters, those that are not searched in ln x but could be."""
    return np.asarray(~space.log[space.free] & (space.box[0] > 0))


def _importance(columns: Columns, measured: Floats) -> Floats:
    """The kernel should suit the columns that decide verdicts. The last entry is for whether the model answered."""
    low, high = quantiles(measured, (0.1, 0.9))
    with np.errstate(all="ignore"):
        margins = np.minimum(measured - columns.low, columns.high - measured) / np.where(high > low, high - low, np.nan)
    margins = margins[np.isfinite(margins).any(axis=1)]
    deciding = np.bincount(np.where(np.isfinite(margins), margins, np.inf).argmin(axis=1), minlength=len(low))
    even = np.append(columns.importance, 1.0) / (columns.importance.sum() + 1)
    if columns.sums:
        return even
    return _EVEN_SHARE * even + (1 - _EVEN_SHARE) * np.append(deciding, 0) / max(len(margins), 1)


def typical_size(errors: Floats) -> float:
    """The standard deviation of normal errors with the same 80% quantile, which a few wild ones do not move."""
    return float(np.quantile(errors, 0.8)) / 1.28 if len(errors) else 1.0
