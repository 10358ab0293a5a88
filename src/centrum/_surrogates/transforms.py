"""Rising functions of a measurement, on one of which it may be easier to fit than as it is."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from centrum._stored import stored
from centrum._types import Bools, Floats, Ints

PLAIN, LOG, POWER, EXP, ASINH = range(5)
_DECIBEL = math.log(10) / 20
#: Kind and exponent. The exponentials turn decibels into an amplitude or a power, or into their reciprocals.
CANDIDATES = (
    (PLAIN, 1.0),
    (LOG, 1.0),
    *((POWER, exponent) for exponent in (-2.0, -1.0, 0.5, 2.0)),
    *((EXP, multiple * _DECIBEL) for multiple in (-2, -1, 1, 2)),
    (ASINH, 1.0),
)
#: A transform goes on as a straight line beyond these factors of the values seen, so that it has an inverse anywhere.
_LOG_REACH, _POWER_REACH = 1e9, 2.0
#: A power or an exponential may spread the values over at most this many factors of e.
_MOST_SPREAD = 25.0


@stored("surrogates.transforms")
@dataclass(frozen=True)
class Transforms:
    """One per column: f((value - origin) / unit), times the sign of `unit`, and straight outside `low` to `high`."""

    kinds: Ints
    exponents: Floats
    origins: Floats
    units: Floats
    #: In terms of (value - origin) / unit.
    low: Floats
    high: Floats

    @staticmethod
    def of(choices: Ints, values: Floats) -> Transforms:
        """`choices` index `CANDIDATES`. A column whose values do not suit its choice stays plain."""
        kinds = np.array([kind for kind, _ in CANDIDATES])[choices]
        exponents = np.array([exponent for _, exponent in CANDIDATES])[choices]
        least, lower, middle, upper, most = quantiles(values, (0, 0.25, 0.5, 0.75, 1))
        with np.errstate(all="ignore"):
            spread = np.where(kinds == EXP, most - least, np.abs(np.log(most / least))) * np.abs(exponents)
            suits = np.select(
                [kinds == LOG, (kinds == POWER) | (kinds == EXP)], [np.isfinite(spread), spread < _MOST_SPREAD], True
            )
        kinds = np.where(suits, kinds, PLAIN)
        is_ratio = (kinds == LOG) | (kinds == POWER)
        width = np.where(upper > lower, upper - lower, np.where(most > least, most - least, 1.0))
        origins = np.where(is_ratio, 0.0, middle)
        units = np.where(is_ratio, middle, np.where(kinds == EXP, 1.0, width))
        low, high = np.sort((np.array([least, most]) - origins) / units, axis=0)
        reach = np.where(kinds == LOG, _LOG_REACH, _POWER_REACH)
        step = np.where(kinds == EXP, math.log(_POWER_REACH) / np.abs(exponents), 1e9)
        low = np.where(is_ratio, low / reach, low - step)
        high = np.where(is_ratio, high * reach, high + step)
        return Transforms(kinds, exponents, origins, units, low, high)

    def forward(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            scaled = (values - self.origins) / self.units
            inside = np.clip(scaled, self.low, self.high)
            return np.sign(self.units) * (self._apply(inside) + self._slope(inside) * (scaled - inside))

    def backward(self, latent: Floats) -> Floats:
        latent = np.sign(self.units) * latent
        inside = np.clip(latent, self._apply(self.low), self._apply(self.high))
        scaled = np.clip(self._undo(inside), self.low, self.high)
        return self.origins + self.units * (scaled + (latent - inside) / self._slope(scaled))

    def slope(self, values: Floats) -> Floats:
        """Of `forward`."""
        return self._slope(np.clip((values - self.origins) / self.units, self.low, self.high)) / np.abs(self.units)

    def _each_kind(self) -> list[tuple[int, Bools, Floats]]:
        return [(kind, self.kinds == kind, self.exponents[self.kinds == kind]) for kind in set(self.kinds.tolist())]

    def _apply(self, scaled: Floats) -> Floats:
        result = scaled.copy()
        for kind, columns, exponent in self._each_kind():
            if kind == LOG:
                result[..., columns] = np.log(scaled[..., columns])
            elif kind == POWER:
                result[..., columns] = scaled[..., columns] ** exponent / exponent
            elif kind == EXP:
                result[..., columns] = np.exp(scaled[..., columns] * exponent) / exponent
            elif kind == ASINH:
                result[..., columns] = np.arcsinh(scaled[..., columns])
        return result

    def _undo(self, latent: Floats) -> Floats:
        result = latent.copy()
        for kind, columns, exponent in self._each_kind():
            if kind == LOG:
                result[..., columns] = np.exp(latent[..., columns])
            elif kind == POWER:
                result[..., columns] = (latent[..., columns] * exponent) ** (1 / exponent)
            elif kind == EXP:
                result[..., columns] = np.log(latent[..., columns] * exponent) / exponent
            elif kind == ASINH:
                result[..., columns] = np.sinh(latent[..., columns])
        return result

    def _slope(self, scaled: Floats) -> Floats:
        result = np.ones(scaled.shape)
        for kind, columns, exponent in self._each_kind():
            if kind == LOG:
                result[..., columns] = 1 / scaled[..., columns]
            elif kind == POWER:
                result[..., columns] = scaled[..., columns] ** (exponent - 1)
            elif kind == EXP:
                result[..., columns] = np.exp(scaled[..., columns] * exponent)
            elif kind == ASINH:
                result[..., columns] = 1 / np.hypot(1, scaled[..., columns])
        return result


def quantiles(values: Floats, shares: tuple[float, ...]) -> Floats:
    """Per column, the nearest values that are not NaN. 0 for a column that has none."""
    counts = np.sum(~np.isnan(values), axis=0)
    rows = np.rint(np.outer(shares, np.maximum(counts - 1, 0))).astype(int)
    return np.nan_to_num(np.take_along_axis(np.sort(values, axis=0), rows, axis=0))
