"""The loss from a surrogate's verdicts, corrected by model calls that it has not seen.

The fit sorts a large pool of parts into strata, from sure to fail to sure to pass. Parts from each stratum are
simulated. The loss is the mass that the fit calls failing, plus the failures that it missed, less its false alarms.
A poor fit makes that dear, and never biased.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from centrum._geometry.confidence import Z95
from centrum._methods.rare.mixture import Mixture
from centrum._methods.yields.loss import TAIL, gamma_limits
from centrum._types import Bools, Floats, Ints

#: Scores at which strata meet. Those below 0 are predicted to fail.
_CUTS = (-2.5, -1.0, 0.0, 0.8, 1.6, 2.5)
#: The fit may be surer than it should be, so the *shell* holds the next parts in line, up to this many times the loss.
_SHELL = 4.0
#: Beyond the shell, these scores end further strata. All other parts are the *rest*.
_OUTER_CUTS = (3.2, 3.9, 4.6)
_FAILING_STRATA, _SHELL_STRATUM = _CUTS.index(0) + 1, len(_CUTS)
REST = _SHELL_STRATUM + len(_OUTER_CUTS) + 1
#: An outer stratum is bounded like the inner ones if it is expected to hold this share of the loss.
_NOTABLE_SHARE = 0.03
#: The calls that the fit's own forecast of its errors counts for, in sharing out further calls.
_FORECAST_WORTH = 10
#: Seeing no event leaves room for this many.
UNSEEN = -math.log(TAIL)
#: Where the rest is too large to bound, it gets this share of the calls, and there are at least so many in all.
_DEFENSIVE_SHARE, _FEWEST_CALLS = 0.25, 80
_NUMBERS_PER_CHUNK = 2**17


class Pool:
    """Draws from a mixture, scored by a fit. Only their scores are kept, and points are drawn again when needed."""

    def __init__(self, mixture: Mixture, score: Callable[[Floats], Floats], count: float, seed: int) -> None:
        """`score` gives a column per spec."""
        self.mixture, self._seed = mixture, seed
        self.is_plain = len(mixture.shares) == 1
        self._chunk = min(max(_NUMBERS_PER_CHUNK // mixture.centers.shape[1], 256), 4096)
        chunks = math.ceil(count / self._chunk)
        self.scores, self.weights, self.radii = np.empty((3, chunks * self._chunk))
        #: The share of all parts that is predicted to miss each spec.
        self.missed = np.zeros(1)
        for index in range(chunks):
            rows, points = slice(index * self._chunk, (index + 1) * self._chunk), self._draw(index)
            by_spec = score(points)
            self.scores[rows] = by_spec.min(axis=1)
            self.weights[rows] = (1 if self.is_plain else np.exp(mixture.log_weights(points))) / len(self.weights)
            self.radii[rows] = np.linalg.norm(points, axis=1)
            self.missed = self.missed + self.weights[rows] @ (by_spec < 0)
        #: The chance that the fit's verdict is wrong, and the loss that the fit expects.
        self.error_chances = ndtr(-np.abs(self.scores))
        self.loss = float(self.weights @ ndtr(-self.scores))

    def points(self, indices: Ints) -> Floats:
        points = np.empty((len(indices), self.mixture.centers.shape[1]))
        chunks, rows = np.divmod(indices, self._chunk)
        for chunk in np.unique(chunks).tolist():
            points[chunks == chunk] = self._draw(chunk)[rows[chunks == chunk]]
        return points

    def _draw(self, index: int) -> Floats:
        return self.mixture.draw(np.random.default_rng([self._seed, index]), self._chunk)


class Strata:
    """With `scouting`, the rest is sampled from a normal of that spread, and only the failures seen there count.

    Without it the rest is sampled like any stratum, and the interval holds whatever the model does.
    """

    def __init__(self, pool: Pool, scouting: float | None) -> None:
        self.pool, self.scouting = pool, scouting
        labels = np.searchsorted(_CUTS, pool.scores, side="right")
        order = np.argsort(pool.scores, kind="stable")
        beyond = order[np.cumsum(pool.weights[order]) > _SHELL * pool.loss]
        beyond = beyond[labels[beyond] == _SHELL_STRATUM]
        labels[beyond] = _SHELL_STRATUM + 1 + np.searchsorted(_OUTER_CUTS, pool.scores[beyond])
        self._members = [np.flatnonzero(labels == stratum) for stratum in range(REST + 1)]
        self.masses = np.bincount(labels, pool.weights, REST + 1)
        self._squares = np.bincount(labels, pool.weights**2, REST + 1)
        self._divisors = np.where(self.masses > 0, self.masses, 1.0)
        self._forecasts = np.bincount(labels, pool.weights * pool.error_chances, REST + 1) / self._divisors
        self.fails = np.arange(REST + 1) < _FAILING_STRATA
        #: The strata in which the interval leaves room for errors that no call has shown.
        self._guarded = (np.arange(REST + 1) <= _SHELL_STRATUM) | (scouting is None)
        self._guarded[:REST] |= (self.masses * self._forecasts > _NOTABLE_SHARE * pool.loss)[:REST]
        self._guarded &= self.masses > 0
        #: Per stratum: the calls, and the sums and sums of squares of the wrong ones' relative weights.
        self.counts, self._wrong, self._wrong_squares = np.zeros((3, REST + 1))
        self._heaviest_wrong = np.zeros(REST + 1)

    @property
    def loss(self) -> float:
        return self._limits(self.counts, self._wrong, self._wrong_squares)[0]

    @property
    def interval(self) -> tuple[float, float]:
        return self._limits(self.counts, self._wrong, self._wrong_squares)[1:]

    @property
    def half_width_of_calls(self) -> float:
        """Without the error of the pool."""
        _, low, high = self._limits(self.counts, self._wrong, self._wrong_squares, is_forecast=True)
        return (high - low) / 2

    @property
    def is_sampled(self) -> bool:
        """Whether there are calls enough to stop."""
        return bool(self.counts[self.masses > 0].all()) and (not self.scouting or self.counts.sum() >= _FEWEST_CALLS)

    def weights(self, labels: Ints, relative: Floats) -> Floats:
        """The share of all parts that each call stands for."""
        return relative * self.masses[labels] / self.counts[labels]

    def record(self, labels: Ints, relative: Floats, passed: Bools) -> None:
        wrong = np.where(passed == self.fails[labels], relative, 0.0)
        self.counts += np.bincount(labels, minlength=REST + 1)
        self._wrong += np.bincount(labels, wrong, REST + 1)
        self._wrong_squares += np.bincount(labels, wrong**2, REST + 1)
        np.maximum.at(self._heaviest_wrong, labels, wrong)

    @property
    def excess_errors(self) -> float:
        """By how many standard deviations the fit has been wrong more often than it expected."""
        expected = float(self.counts[:REST] @ self._forecasts[:REST])
        return (float(self._wrong[:REST].sum()) - expected) / math.sqrt(expected + 1)

    def calls_for(self, aim: float, is_perfect: bool = False) -> float:
        """About how many calls in all give this half-width; with `is_perfect`, if the fit were never wrong."""
        rates = np.zeros(REST + 1) if is_perfect else self._error_rates()
        shares = self._shares(aim, rates)
        squares = rates * np.maximum(self._heaviest_wrong, 1)
        # By bisection in the logarithm.
        few, many = math.log(_FEWEST_CALLS if self.scouting else REST), math.log(1e9)
        for _ in range(12):
            counts = np.maximum(math.exp((few + many) / 2) * shares, np.maximum(self.counts, 1))
            _, low, high = self._limits(counts, rates * counts, squares * counts, is_forecast=True)
            few, many = (few, (few + many) / 2) if high - low <= 2 * aim else ((few + many) / 2, many)
        return float(np.maximum(math.exp(many) * shares, np.maximum(self.counts, self.masses > 0)).sum())

    def choose(self, count: int, aim: float, rng: np.random.Generator) -> tuple[Ints, Ints, Floats]:
        """The next calls: their places in the pool, their strata, and their weights relative to their stratum's."""
        shares, planned = self._shares(aim, self._error_rates()), self.counts.copy()
        sizes = np.array([len(members) for members in self._members])
        room = sizes if self.pool.is_plain else np.where(sizes > 0, np.inf, 0)
        for _ in range(count):
            needs = np.where(planned < room, np.where(planned > 0, shares / (planned + 0.5), 2 + shares), -1)
            planned[needs.argmax()] += needs.max() >= 0
        indices, relative = [], []
        for stratum, members in enumerate(self._members):
            first, last = int(self.counts[stratum]), int(planned[stratum])
            if self.pool.is_plain or first == last:
                indices.append(members[first:last])
                relative.append(np.ones(last - first))
                continue
            shares = self.pool.weights[members] / self.masses[stratum]
            chances = shares
            if stratum == REST and self.scouting:
                logs = self.pool.radii[members] ** 2 * (1 - self.scouting**-2) / 2 + np.log(shares + 1e-300)
                chances = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
            drawn = rng.choice(len(members), last - first, p=chances)
            indices.append(members[drawn])
            relative.append(shares[drawn] / chances[drawn])
        labels = np.repeat(np.arange(REST + 1), [len(each) for each in indices])
        return np.concatenate(indices), labels, np.concatenate(relative)

    def _error_rates(self) -> Floats:
        rates = (self._wrong + _FORECAST_WORTH * self._forecasts) / (self.counts + _FORECAST_WORTH)
        if self.scouting:
            rates[REST] = self._wrong[REST] / max(self.counts[REST], 1)
        return np.minimum(rates, 1.0)

    def _shares(self, aim: float, rates: Floats) -> Floats:
        """Neyman's allocation, and at least what it takes to bound the errors that no call shows."""
        aim = max(aim, 1e-300)
        spreads = self.masses * np.sqrt(rates * (1 - np.minimum(rates, 0.5))) / aim
        neyman = Z95**2 * spreads * spreads.sum()
        guarded = self.masses * self._guarded / aim
        sides = np.sqrt([guarded[self.fails].sum(), guarded[~self.fails].sum()])
        bounding = UNSEEN / 2 * guarded * sides.sum() / np.maximum(np.where(self.fails, *sides), 1e-300)
        shares = np.hypot(neyman, bounding) + 1e-9 * (self.masses > 0)
        shares /= shares.sum()
        if self.scouting and self.masses[REST] > 0 and shares[REST] < _DEFENSIVE_SHARE:
            shares *= (1 - _DEFENSIVE_SHARE) / (1 - shares[REST])
            shares[REST] = _DEFENSIVE_SHARE
        return shares

    def _limits(
        self, counts: Floats, wrong: Floats, squares: Floats, is_forecast: bool = False
    ) -> tuple[float, float, float]:
        """The loss and its interval. The sources of error are joined in squares (Zou and Donner 2008).

        A forecast leaves out the error of the pool, which no call can lower.
        """
        each = self.masses / np.maximum(counts, 1)
        variances = each**2 * (squares - wrong**2 / np.maximum(counts, 1)).clip(0) * counts / np.maximum(counts - 1, 1)
        heaviest = each * np.maximum(self._guarded | (wrong >= 1), self._heaviest_wrong)
        (alarms, fewest_alarms, most_alarms), (missed, fewest_missed, most_missed) = (
            (
                total := float(each[side] @ wrong[side]),
                *gamma_limits(total, variances[side].sum(), heaviest[side].max()),
            )
            for side in (self.fails, ~self.fails)
        )
        loss = float(self.masses[self.fails].sum()) + missed - alarms
        rates = np.abs(self.fails - wrong / np.maximum(counts, 1))
        sampling = Z95 * math.sqrt(max(self._squares @ rates**2 - loss**2 / len(self.pool.scores), 0))
        sampling *= not is_forecast
        low = loss - math.hypot(most_alarms - alarms, missed - fewest_missed, sampling)
        high = loss + math.hypot(most_missed - missed, alarms - fewest_alarms, sampling)
        return min(max(loss, 0.0), 1.0), min(max(low, 0.0), 1.0), min(high, 1.0)
