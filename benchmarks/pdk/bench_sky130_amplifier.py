"""A two-stage amplifier on SKY130, sized against mismatch at three corners."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

import centrum
from benchmarks.figures import Figure
from benchmarks.pdk import sky130
from benchmarks.pdk.amplifier import CORNERS, SPECS, specs_and_corners

TITLE = "An amplifier on SKY130: sizing against mismatch"
METHOD = f"""
Twelve sizes of a Miller amplifier, each free within a factor of 3, must meet limits on offset, current, gain, bandwidth
and phase margin at the corners `tt_mm`, `ss_mm` (85 °C, 1.7 V) and `ff_mm` (−20 °C, 1.9 V). One call simulates all
three. `maximize_yield(atol=0.004)` gets 3,000 calls. The start and the result are then built by ngspice's own
Monte Carlo, on an excerpt of the library. {sky130.NEEDS}
"""
PARAMETERS = '[parameters]\n"w_*" = { factor = 3 }\n"l_*" = { factor = 3 }\n' + "".join(
    f"{name} = {{ factor = 3 }}\n" for name in ("c_comp", "r_zero", "i_bias")
)
BUDGET = 3000


def measure(quick: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = sky130.write_problem(folder, "amplifier.cir", "tt_mm", PARAMETERS + specs_and_corners("_mm"))
        problem = centrum.Problem.load(path)
        _, high, text = _plain_yield({}, 100 if quick else 400, folder)
        yield Figure("The start, by plain ngspice", text, "below 90%", high < 0.9)
        result = centrum.maximize_yield(problem, atol=0.004, budget=BUDGET // 5 if quick else BUDGET, rng=0)
        ours = f"{result.value:.2%} ({result.interval[0]:.2%} to {result.interval[1]:.2%}) in {result.n_evals:,} calls"
        yield Figure("The result", ours, f"above 99% in {BUDGET:,} calls", result.interval[0] > 0.99)
        low, _, text = _plain_yield(sky130.design_of(result), 100 if quick else 2000, folder)
        yield Figure("The result, by plain ngspice", text, "above 99%", low > 0.99)


def _plain_yield(design: dict[str, float], count: int, folder: Path) -> tuple[float, float, str]:
    """The ends of the 95% interval, and the count in words."""
    passes = np.ones(count, dtype=bool)
    for section, temperature, supply in CORNERS.values():
        text = sky130.netlist("amplifier.cir", f"{section}_mm", design | {"temperature": temperature, "supply": supply})
        values = sky130.monte_carlo(text, list(SPECS), count, folder / "plain")
        for name, (low, high) in SPECS.items():
            passes &= (values[name] >= low) & (values[name] <= high)
    low, high = stats.binomtest(int(passes.sum()), count).proportion_ci()
    return low, high, f"{passes.sum():,} of {count:,} parts pass ({low:.2%} to {high:.2%})"
