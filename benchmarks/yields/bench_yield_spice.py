"""The Sallen–Key example's yields, checked by ngspice's own Monte Carlo."""

from __future__ import annotations

import math
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import centrum
from benchmarks.figures import Figure
from centrum._cli.example import EXAMPLES

TITLE = "The Sallen–Key filter's yield, against ngspice's own Monte Carlo"
METHOD = """
`estimate_yield` judges the example's start, and `maximize_yield` improves it, both with their defaults. Each design is
then built 10,000 times by a control script in ngspice, which draws the parts with its own generator, alters them and
counts the passes. The difference is given in standard errors of the two counts together.
"""
EXAMPLE = EXAMPLES / "sallen-key"
TOLERANCES = {"R1": 0.01, "R2": 0.01, "C1": 0.05, "C2": 0.05}
SCRIPT = """
.control
setseed 2024
let passes = 0
repeat {count}
{alterations}
ac dec 40 10 100k
meas ac cutoff when vdb(out)=-3 fall=1
meas ac peaking max vdb(out)
meas ac passband find vdb(out) at=500
meas ac stopband find vdb(out) at=10k
if cutoff ge 950 and cutoff le 1050 and peaking le 0.1 and passband ge -0.4 and stopband le -39
let const.passes = const.passes + 1
end
destroy all
end
print const.passes
quit
.endc
.end
"""


def measure(quick: bool) -> Iterator[Figure]:
    problem, count = centrum.Problem.load(EXAMPLE), 500 if quick else 10_000
    for what, task in (("The start", centrum.estimate_yield), ("The highest yield", centrum.maximize_yield)):
        result = task(problem, budget=600 if quick else None, rng=0)
        theirs = monte_carlo(dict(zip(result.names, result.x, strict=True)), count)
        pooled = (result.value * result.n_samples + theirs * count) / (result.n_samples + count)
        errors = abs(result.value - theirs) / math.sqrt(pooled * (1 - pooled) * (1 / count + 1 / result.n_samples))
        text = (
            f"{result.value:.1%} ({result.interval[0]:.1%} to {result.interval[1]:.1%}) in {result.n_evals:,} calls; "
            f"ngspice counts {theirs:.1%}, {errors:.1f} standard errors away"
        )
        yield Figure(what, text, "within 3", errors <= 3)


def monte_carlo(design: dict[str, float], count: int) -> float:
    circuit = (EXAMPLE / "filter.cir").read_text().partition(".ac ")[0]
    circuit = circuit.replace(".include opamp.lib", (EXAMPLE / "opamp.lib").read_text())
    alterations = [
        f"alter {name} = {value:.17g} * (1 + {TOLERANCES[name]} * sunif(0))" for name, value in design.items()
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "check.cir").write_text(circuit + SCRIPT.format(count=count, alterations="\n".join(alterations)))
        output = subprocess.run(["ngspice", "-b", "check.cir"], cwd=folder, capture_output=True, text=True, check=True)
    return float(re.findall(r"passes = (\S+)", output.stdout)[-1]) / count
