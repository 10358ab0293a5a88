"""From points and their measurements to a surrogate: the rows, the transforms, and the kernels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from centrum._surrogates.kernel import Kernel, cholesky, inverse, tune
from centrum._surrogates.process import Process, fill_in
from centrum._surrogates.surrogate import Surrogate, one_thread
from centrum._surrogates.transforms import CANDIDATES, Transforms, quantiles
from centrum._types import Bools, Floats, Ints

#: A fit takes time as the cube of its rows, and a deviation as the square.
MOST_ROWS = 1200
#: Kernels and transforms are chosen on this many rows, and some more for each input; or on half of all, up to the last.
_TUNING_ROWS, _TUNING_ROWS_PER_INPUT, _MOST_TUNING_ROWS = 120, 12, 450
#: Evaluations of the likelihood from the usual kernel, and from that of an earlier fit.
_FIRST_STEPS, _LATER_STEPS = 30, 15
#: A value is an outlier if it lies beyond the middle 80% of its transformed column by this many times their width.
_OUTLYING = 30.0
#: Another transform or kernel must lower the logarithm of a column's error by this much to be taken.
_WORTH_A_CHANGE = 0.05
#: With fewer rows than the inputs plus these, cross-validation cannot tell transforms or kernels apart.
_SPARE_ROWS = 4
#: A column that varies by less than this share of its size holds only round-off.
_ROUND_OFF = 1e-14


def fit_surrogate(
    x: Floats,
    y: Floats,
    *,
    like: Surrogate | None = None,
    retune: bool = True,
    rotate: bool = False,
    importance: Floats | None = None,
    most_rows: int = MOST_ROWS,
) -> Surrogate:
    """Fit the columns of `y`, shape (k, m), at the points `x`, shape (k, n). The same arguments give the same fit.

    Inputs may have any scale. Values that are not finite, and outliers, are left out. Of more than `most_rows` rows the
    first are taken, so put the ones that matter first. `like` is an earlier fit of the same inputs and columns, from
    which tuning starts; without `retune` its kernels and transforms are kept, which is about ten times as fast.
    With `rotate`, relevance is learnt for all directions and not only for the axes, which suits points from a tilted
    region. `importance` weighs the columns in the choice of the kernels.
    """
    y = np.where(np.isfinite(y), y, np.nan)
    answered = ~np.isnan(y).all(axis=1)
    fit = Surrogate()
    fit.rows = np.flatnonzero(answered if answered.any() else ~answered)[:most_rows]
    x, y = x[fit.rows], y[fit.rows]
    with one_thread():
        fit.origin, fit.whitening = (like.origin, like.whitening) if like and not retune else _frame(x, rotate)
        points = fit.standardize(x)
        fit.choices = like.choices if like else np.zeros(y.shape[1], dtype=np.int64)
        groups = np.maximum(like.groups, 0) if like else np.zeros(y.shape[1], dtype=np.int64)
        kernels = _inherited(like, fit) or [Kernel.usual(x.shape[1])]
        if (retune or like is None) and len(x) >= x.shape[1] + _SPARE_ROWS:
            count = max(_TUNING_ROWS + _TUNING_ROWS_PER_INPUT * x.shape[1], min(len(x) // 2, _MOST_TUNING_ROWS))
            count = min(count, len(x))
            some = np.linspace(0, len(x) - 1, count).astype(int)
            tuner = _Tuner(points[some], y[some], np.ones(y.shape[1]) if importance is None else importance, rotate)
            fit.choices, groups, kernels = tuner.improve(fit.choices, groups, kernels, like is None)
        fit.transforms = Transforms.of(fit.choices, y)
        columns, fit.offsets, fit.spreads, varies = _latent_columns(fit.transforms, y)
        used = np.unique(groups[varies])
        fit.groups = np.where(varies, np.searchsorted(used, groups), -1)
        fit.processes = [Process(kernels[old], points, columns[:, fit.groups == new]) for new, old in enumerate(used)]
    return fit


def _frame(x: Floats, rotate: bool) -> tuple[Floats, Floats]:
    origin, deviations = x.mean(axis=0), x.std(axis=0)
    whitening = np.diag(1 / np.where(deviations > _ROUND_OFF * np.abs(origin), deviations, np.abs(origin) + 1))
    if rotate and len(x) > 2 * x.shape[1]:
        scaled = (x - origin) @ whitening
        variances, axes = np.linalg.eigh(scaled.T @ scaled / len(x))
        whitening = whitening @ (axes / np.sqrt(np.maximum(variances, _ROUND_OFF))) @ axes.T
    return origin, whitening


def _inherited(like: Surrogate | None, fit: Surrogate) -> list[Kernel]:
    """The kernels of `like`, with the same length scales in the frame of `fit`."""
    if like is None:
        return []
    change = np.linalg.solve(fit.whitening, like.whitening)
    return [replace(process.kernel, metric=change @ process.kernel.metric) for process in like.processes]


def _latent_columns(transforms: Transforms, y: Floats) -> tuple[Floats, Floats, Floats, Bools]:
    """The standardised columns without outliers, their offsets and spreads, and which of them vary."""
    columns = transforms.forward(y)
    low, high = quantiles(columns, (0.1, 0.9))
    reach = np.where(high > low, _OUTLYING * (high - low), np.inf)
    columns[(columns < low - reach) | (columns > high + reach) | np.isinf(columns)] = np.nan
    least, offsets, most = quantiles(columns, (0, 0.5, 1))
    smallest, largest = quantiles(y, (0, 1))
    varies = (most > least) & (largest - smallest > _ROUND_OFF * np.abs(largest))
    spreads = np.where(varies, (most - least) / 4, 1.0)
    offsets = np.where(np.isnan(columns).all(axis=0), np.nan, offsets)
    return (columns - offsets) / spreads, offsets, spreads, varies


class _Tuner:
    """Chooses in turn each column's transform and kernel by cross-validation, and the kernels by likelihood."""

    def __init__(self, points: Floats, y: Floats, importance: Floats, rotate: bool) -> None:
        self.points, self.importance, self.rotate = points, importance, rotate
        self.each = np.arange(y.shape[1])
        known = ~np.isnan(y)
        self.counts = np.maximum(known.sum(axis=0), 1)
        columns, stretches = [], []
        for choice in range(len(CANDIDATES)):
            transforms = Transforms.of(np.full(y.shape[1], choice), y)
            latent, _, spreads, varies = _latent_columns(transforms, y)
            logs = np.where(known, np.log(transforms.slope(y)) - np.log(spreads), 0).sum(axis=0) / self.counts
            columns.append(latent)
            stretches.append(np.where(varies, logs, -np.inf))
        #: By candidate: the latent columns, and the mean logarithm of their slope by the values.
        self.columns, self.stretches = np.array(columns), np.array(stretches)
        self.varies = np.isfinite(self.stretches[0])
        # No transform may win by making outliers of more values than another does.
        dropped = np.isnan(self.columns).sum(axis=1)
        self.stretches[dropped > dropped.min(axis=0)] -= 1.0

    def improve(
        self, choices: Ints, groups: Ints, kernels: list[Kernel], is_first: bool
    ) -> tuple[Ints, Ints, list[Kernel]]:
        if is_first:
            choices, groups = self._choose(choices, groups, kernels)
        kernels = self._tuned(choices, groups, kernels, _FIRST_STEPS if is_first else _LATER_STEPS)
        if len(kernels) == 1:
            kernels = [*kernels, kernels[0].roughened()]
        before = choices, groups
        choices, groups = self._choose(choices, groups, kernels)
        changed = (choices != before[0]) | (groups != before[1])
        if self.importance[changed].sum() > 0.1 * self.importance.sum() or set(groups) != set(before[1]):
            kernels = self._tuned(choices, groups, kernels, _LATER_STEPS)
        return choices, groups, kernels

    def _precision(self, kernel: Kernel) -> Floats:
        return inverse(cholesky(kernel.between(self.points, self.points), kernel.noise)[0])

    def _tuned(self, choices: Ints, groups: Ints, kernels: list[Kernel], steps: int) -> list[Kernel]:
        tuned = list(kernels)
        for group in np.unique(groups[self.varies]).tolist():
            members = self.varies & (groups == group)
            columns = self.columns[choices[members], :, self.each[members]].T
            if np.isnan(columns).any():
                columns = fill_in(self._precision(kernels[group]), columns)
            tuned[group] = tune(kernels[group], self.points, columns, self.importance[members], self.rotate, steps)
        return tuned

    def _choose(self, choices: Ints, groups: Ints, kernels: list[Kernel]) -> tuple[Ints, Ints]:
        scores = np.array([self._log_errors(kernel) for kernel in kernels])
        scores[groups, choices, self.each] -= _WORTH_A_CHANGE
        groups, choices = np.divmod(scores.reshape(-1, len(self.each)).argmin(axis=0), len(CANDIDATES))
        return choices, groups

    def _log_errors(self, kernel: Kernel) -> Floats:
        """By candidate and column, minus the mean log density of the values that are left out in turn."""
        precision = self._precision(kernel)
        diagonal = precision.diagonal()
        columns = np.concatenate(self.columns, axis=1)
        solved = precision @ (fill_in(precision, columns) if np.isnan(columns).any() else columns)
        variances = ((1 / diagonal) @ solved**2).reshape(len(CANDIDATES), -1) / self.counts
        return (np.log(variances + 1e-300) - np.log(diagonal).mean()) / 2 - self.stretches
