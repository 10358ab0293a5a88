"""What the benchmarks of the two-component systems and the phase-locked loops share."""

from __future__ import annotations

import functools
import json
import math
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import centrum
from centrum._cli.example import EXAMPLES

REFERENCES = Path(__file__).parent / "references"

SYSTEMS = {"orthodox": 5, "unorthodox": 9}
SPECIFICATIONS = ("fast response", "steady output", "noise rejection", "signal reproduction")
LARGEST_RATE = 1000.0
CUTOFFS = (0.1, 0.2, 0.5, 1.0, 2.0, 10.0)
LEAST_ORDER = 0.995


class Case(NamedTuple):
    """One two-component system under one specification."""

    system: str
    specification: str

    def __str__(self) -> str:
        return f"{self.system} {self.specification}"

    @property
    def n(self) -> int:
        return SYSTEMS[self.system]

    @property
    def path(self) -> Path:
        stem = "problem" if self.specification == "noise rejection" else self.specification.replace(" ", "-")
        return EXAMPLES / f"tcs-{self.system}" / f"{stem}.toml"

    @property
    def problem(self) -> centrum.Problem:
        return _load(self.path)[0]

    def uniform(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.uniform(0, LARGEST_RATE, (count, self.n))

    def meets(self, measurements: dict[str, np.ndarray]) -> np.ndarray:
        return self.miss(measurements) == 0

    def miss(self, measurements: dict[str, np.ndarray]) -> np.ndarray:
        """The largest distance of a measurement from its window, relative to the limit."""
        worst = 0.0
        for name, window in _load(self.path)[1].items():
            value, scale = measurements[name], max(window.values())
            if np.isnan(value).any():
                raise ArithmeticError(f"{self}: a simulation failed")
            outside = np.maximum(window.get("min", -np.inf) - value, value - window.get("max", np.inf))
            worst = np.maximum(worst, outside / scale)
        return worst

    def passes(self, rates: np.ndarray, **arguments: float) -> np.ndarray:
        return self.meets(self.problem.model(rates, **arguments))


CASES = [Case(system, specification) for specification in SPECIFICATIONS for system in SYSTEMS]


def ring(size: int, **arguments: float) -> centrum.Problem:
    """The shipped ring of three or eight loops, with other settings."""
    shipped = _load(EXAMPLES / "pll-ring" / {3: "problem.toml", 8: "eight.toml"}[size])[0]
    model, bounds = functools.partial(shipped.model, **arguments), [(-np.pi, np.pi)] * (size - 1)
    specs = {"order": (LEAST_ORDER, None)}
    return centrum.Problem(model, np.zeros(size - 1), specs=specs, bounds=bounds, vectorized=True)


@functools.cache
def _load(path: Path) -> tuple[centrum.Problem, dict[str, dict[str, float]]]:
    return centrum.Problem.load(path), tomllib.loads(path.read_text("utf-8"))["specs"]


def store(name: str, values: dict[str, Any], quick: bool) -> None:
    """Keep a slow reference, so that the benchmarks which compare with it need not repeat it."""
    if not quick:
        REFERENCES.mkdir(exist_ok=True)
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in values.items())
        (REFERENCES / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def stored(name: str) -> dict[str, Any]:
    return json.loads((REFERENCES / f"{name}.json").read_text("utf-8"))


def binomial(hits: int, calls: int) -> tuple[float, float, float]:
    """A fraction and its exact 95% interval."""
    interval = stats.binomtest(hits, calls).proportion_ci()
    return hits / calls, interval.low, interval.high


def with_interval(value: float, low: float, high: float, digits: int = 3) -> str:
    return f"{value:.{digits}g} ({low:.{digits}g} to {high:.{digits}g})"


def with_error(value: float, error: float) -> str:
    """From one standard error, the 95% interval in percent."""
    return f"{value:.3g} ± {196 * error / value:.1f}%" if value and math.isfinite(error) else f"{value:.3g}"


def fraction_interval(result: Any) -> np.ndarray:
    """A volume result's fraction of the box, and its 95% interval."""
    return result.fraction * np.exp(np.array([result.log_volume, *result.log_interval]) - result.log_volume)


def covers(result: Any, fraction: float, error: float = 0.0) -> bool:
    """Whether the result's interval holds a reference, allowing for the reference's own standard error."""
    distance = abs(math.log(result.fraction / fraction))
    return distance <= 1.96 * math.hypot(result.log_volume_error, error / fraction)


def described(result: Any, fraction: float, error: float = 0.0) -> str:
    """A volume result beside its reference."""
    remarks = [
        f"{result.fraction / fraction - 1:+.1%} from the reference",
        f"{result.n_evals:,} calls",
        *["the interval misses"] * (not covers(result, fraction, error)),
        *["not converged"] * (not result.converged),
        *["with a warning"] * bool(result.warnings),
    ]
    return ", ".join([with_interval(*fraction_interval(result)), *remarks])


def weighted_reference(case: Case) -> tuple[float, float]:
    """The fraction of the box and its standard error."""
    entry = stored("tcs_weighted")[str(case)]
    return entry["fraction"], entry["error"]
