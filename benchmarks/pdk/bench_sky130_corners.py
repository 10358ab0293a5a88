"""The whole job on an amplifier with the real SKY130 models, checked by plain ngspice at three corners."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import centrum
from benchmarks.figures import Figure
from benchmarks.pdk import sky130
from benchmarks.pdk.amplifier import CORNERS, SPECS, specs_and_corners

TITLE = "An amplifier on SKY130: `centrum run` at three corners"
METHOD = f"""
`centrum run` centres four values of a Miller amplifier at the corners `tt`, `ss` (85 °C, 1.7 V) and `ff` (−20 °C,
1.9 V), with no `.spiceinit`. The design that it returns is written into the original netlist and simulated by
`ngspice -b` on the whole library, with the PDK's own start-up file. ngspice prints 7 digits. {sky130.NEEDS}
"""
PARAMETERS = """[parameters]
w_in = { factor = 3, tolerance = "2%" }
c_comp = { factor = 3, tolerance = "10%" }
r_zero = { factor = 3, tolerance = "15%" }
i_bias = { factor = 3, tolerance = "10%" }
"""
# Twice the last digit that ngspice prints of a negative number.
AGREEMENT = 2e-5


def measure(quick: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = sky130.write_problem(folder, "amplifier.cir", "tt", PARAMETERS + specs_and_corners())
        command = [sys.executable, "-m", "centrum", "run", path, "--seed", "0", "--out", folder / "out", "--json"]
        command += ["--quiet", *["--budget", "300"] * quick]
        answer = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        design, (low, high) = answer["yield"]["x"], answer["yield"]["interval"]
        calls = len(centrum.load_calls(folder / "out").x)
        yield Figure(
            "The run", f"a yield of {answer['yield']['value']:.1%} ({low:.1%} to {high:.1%}) in {calls:,} calls"
        )
        problem = centrum.Problem.load(path)
        ours = problem.model(np.array([design[name] for name in problem.names]))
        problem.model.close()
        for corner, (section, temperature, supply) in CORNERS.items():
            text = sky130.netlist("amplifier.cir", section, design | {"temperature": temperature, "supply": supply})
            plain = {name: value for name, (value,) in sky130.run_plainly(text, list(SPECS), folder / "plain").items()}
            difference = max(abs(ours[f"{name}@{corner}"] / value - 1) for name, value in plain.items())
            passes = all(low <= plain[name] <= high for name, (low, high) in SPECS.items())
            yield Figure(
                f"Plain ngspice at {section}",
                f"{'passes' if passes else 'fails'}; the measurements differ by at most {difference:.0e} of each",
                f"passes, within {AGREEMENT:.0e}",
                passes and difference <= AGREEMENT,
            )
