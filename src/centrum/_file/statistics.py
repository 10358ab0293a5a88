"""The tables [random] and [correlations]."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from centrum._file.benches import Catalogue
from centrum._file.names import find_name, is_pattern, matches, nearest_names
from centrum._file.parameters import require_usable_name
from centrum._models.table import Table
from centrum._text import shorten, suggestion

# Weibull shapes that are searched for a given sigma / mean. They span ratios from 1.3e-4 to 430.
_WEIBULL_SHAPES = (0.1, 1e4)


def read_random(table: Table, catalogue: Catalogue, parameters: Sequence[str]) -> dict[str, Any]:
    """A distribution of SciPy's by name."""
    random = {}
    for name, key in catalogue.expand(table).items():
        require_usable_name(table, name)
        if find_name(name, parameters, catalogue.ignores_case):
            raise table.error(key, f"{name} is also in [parameters]; there a tolerance makes it vary")
        if not isinstance(table.content[key], dict):
            raise table.error(key, f"is {shorten(table.content[key])}; write name = {{ mean = 10, sigma = 2 }}")
        entry = table.table(key)
        entry.allow(dict.fromkeys(key for _, keys in _DISTRIBUTIONS.values() for key in ("distribution", *keys)))
        family = entry.choice("distribution", _DISTRIBUTIONS, "normal")
        read, keys = _DISTRIBUTIONS[family]
        for given in entry:
            if given not in ("distribution", *keys):
                raise entry.error(given, f"does not apply to a {family} distribution, which takes {', '.join(keys)}")
        if "mean" not in entry and "sigma" in entry and (own := catalogue.value_of(name)) is not None:
            entry = Table(entry.content | {"mean": own}, entry.place)
        from scipy import stats

        random[name] = read(stats, entry)
    return random


def read_correlations(table: Table, inputs: Sequence[str], ignores_case: bool) -> dict[tuple[str, ...], float]:
    correlations: dict[tuple[str, ...], float] = {}
    for key in table:
        entry = table.table(key)
        entry.allow(("of", "r"))
        entry.require("of", 'of = ["R1", "R2"]')
        entry.require("r", "r = a coefficient from -1 to 1")
        written = [entry.text("of")] if isinstance(entry.content["of"], str) else entry.texts("of")
        group = tuple(dict.fromkeys(name for word in written for name in _named(entry, word, inputs, ignores_case)))
        if len(group) < 2:
            raise entry.error("of", "names fewer than two inputs; list those that vary together")
        r = entry.number("r")
        if r is None or not -1 <= r <= 1:
            raise entry.error("r", f"is {r:g}; give a coefficient from -1 to 1")
        if correlations.setdefault(group, r) != r:
            raise entry.error("of", "already has another correlation; keep one")
    return correlations


def _named(entry: Table, word: str, inputs: Sequence[str], ignores_case: bool) -> list[str]:
    if name := find_name(word, inputs, ignores_case):
        return [name]
    if not is_pattern(word):
        raise entry.error("of", f"{shorten(word)} is no parameter or random input; {suggestion(word, inputs)}")
    if found := matches(word, inputs, ignores_case):
        return found
    raise entry.error("of", f"{shorten(word)} matches nothing; {nearest_names(word, inputs)}")


def _moments(entry: Table, is_positive: bool = False) -> tuple[float, float]:
    """The mean and the standard deviation of the input itself, whatever its distribution."""
    entry.require("sigma", 'sigma = the standard deviation, as a number or as a share of the mean such as "5%"')
    entry.require("mean", "mean = the average value")
    mean = entry.positive("mean") if is_positive else entry.number("mean")
    assert mean is not None
    size, is_share = entry.share("sigma")
    sigma = size * abs(mean) if is_share else size
    if sigma == 0:
        raise entry.error("sigma", "comes to 0; give a size above 0, or make the input a fixed parameter")
    return mean, sigma


def _ends(entry: Table, sigmas_to_an_end: float) -> tuple[float, float]:
    """From `min` and `max`, or else those of the symmetric distribution with the given moments."""
    if "sigma" in entry and "min" not in entry and "max" not in entry:
        mean, sigma = _moments(entry)
        return mean - sigmas_to_an_end * sigma, mean + sigmas_to_an_end * sigma
    _refuse_moments(entry, "min and max")
    low, high = entry.limits()
    if low is None or high is None or low == high:
        raise entry.error("min" if low is None else "max", "give both min and max, finite and apart")
    return low, high


def _refuse_moments(entry: Table, others: str) -> None:
    for key in ("mean", "sigma"):
        if key in entry:
            raise entry.error(key, f"give either mean and sigma, or {others}")


def _normal(stats: Any, entry: Table) -> Any:
    mean, sigma = _moments(entry)
    low, high = entry.limits()
    if low is None and high is None:
        return stats.norm(mean, sigma)
    if low == high:
        raise entry.error("max", "equals min; give a range")
    below = -math.inf if low is None else (low - mean) / sigma
    above = math.inf if high is None else (high - mean) / sigma
    return stats.truncnorm(below, above, mean, sigma)


def _lognormal(stats: Any, entry: Table) -> Any:
    mean, sigma = _moments(entry, is_positive=True)
    log_variance = math.log1p((sigma / mean) * (sigma / mean))
    return stats.lognorm(math.sqrt(log_variance), scale=mean * math.exp(-log_variance / 2))


def _uniform(stats: Any, entry: Table) -> Any:
    low, high = _ends(entry, math.sqrt(3))
    return stats.uniform(low, high - low)


def _triangular(stats: Any, entry: Table) -> Any:
    low, high = _ends(entry, math.sqrt(6))
    mode = entry.number("mode")
    if mode is None:
        return stats.triang(0.5, low, high - low)
    _refuse_moments(entry, "min, mode and max")
    if not low <= mode <= high:
        raise entry.error("mode", f"{mode:g} is not between min and max; move it")
    return stats.triang((mode - low) / (high - low), low, high - low)


def _gumbel(stats: Any, entry: Table) -> Any:
    mean, sigma = _moments(entry)
    scale = sigma * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _weibull(stats: Any, entry: Table) -> Any:
    if "shape" in entry or "scale" in entry:
        _refuse_moments(entry, "shape and scale")
        entry.require("shape", "shape = ...")
        entry.require("scale", "scale = ...")
        return stats.weibull_min(entry.positive("shape"), scale=entry.positive("scale"))
    from scipy.optimize import brentq

    mean, sigma = _moments(entry, is_positive=True)

    def excess_spread(shape: float) -> float:
        return math.sqrt(math.expm1(math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape))) - sigma / mean

    if not excess_spread(_WEIBULL_SHAPES[0]) > 0 > excess_spread(_WEIBULL_SHAPES[1]):
        raise entry.error("sigma", f"is {sigma / mean:g} times the mean, which is out of reach; give shape and scale")
    shape = brentq(excess_spread, *_WEIBULL_SHAPES)
    return stats.weibull_min(shape, scale=mean / math.gamma(1 + 1 / shape))


_DISTRIBUTIONS: dict[str, tuple[Callable[[Any, Table], Any], tuple[str, ...]]] = {
    "normal": (_normal, ("mean", "sigma", "min", "max")),
    "lognormal": (_lognormal, ("mean", "sigma")),
    "uniform": (_uniform, ("min", "max", "mean", "sigma")),
    "triangular": (_triangular, ("min", "max", "mode", "mean", "sigma")),
    "gumbel": (_gumbel, ("mean", "sigma")),
    "weibull": (_weibull, ("mean", "sigma", "shape", "scale")),
}
