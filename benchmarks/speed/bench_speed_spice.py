"""ngspice kept alive, against a process per call."""

from __future__ import annotations

import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import centrum
from benchmarks.figures import Figure
from centrum._cli.example import EXAMPLES

TITLE = "Time per ngspice call"
METHOD = (
    "The same random designs are simulated by centrum, which keeps ngspice alive, and by `ngspice -b` on a copy of the "
    "netlist that was written beforehand. The two take turns, in rounds of 10 calls; the table gives the median wall "
    "time over the rounds. Every `.meas` value of every design is compared."
)

RC_NETLIST = """RC filter
.param R1=1.7k C1=100n
V1 in 0 dc 0 ac 1
R1 in out {R1}
C1 out 0 {C1}
.ac dec 20 10 100k
.meas ac corner when vdb(out)=-3
.end
"""
RC_PROBLEM = """
model = { kind = "spice", file = "rc.cir", timeout = 10 }
parameters = { R1 = {}, C1 = {} }
specs = { corner = { min = 900 } }
"""
CALLS_PER_ROUND = 10


def measure(quick: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "rc.cir").write_text(RC_NETLIST)
        (folder / "problem.toml").write_text(RC_PROBLEM)
        for what, path in (
            ("RC filter", folder),
            ("Sallen-Key", EXAMPLES / "sallen-key"),
        ):
            ours, theirs, difference = _race(centrum.Problem.load(path), folder / what, rounds=3 if quick else 30)
            times = f"{theirs / ours:.1f} times faster ({ours * 1e3:.2f} ms against {theirs * 1e3:.1f} ms)"
            yield Figure(f"{what}: speed", times, "4 times", theirs / ours >= 4)
            yield Figure(f"{what}: largest difference in a measurement", f"{difference:g}", "0", difference == 0)


def _race(problem: centrum.Problem, folder: Path, rounds: int) -> tuple[float, float, float]:
    """Seconds per call with one process and with many, and the largest difference between their answers."""
    model, rng = problem.model, np.random.default_rng(0)
    seconds, difference = [], 0.0
    for _ in range(rounds):
        designs = problem.x0 * rng.uniform(0.9, 1.1, (CALLS_PER_ROUND, len(problem.names)))
        copies = [model.write_design(x, folder / str(i)) for i, x in enumerate(designs)]
        start = time.perf_counter()
        answers = [model(x) for x in designs]
        middle = time.perf_counter()
        outputs = [subprocess.run(["ngspice", "-b", copy], capture_output=True, text=True).stdout for copy in copies]
        seconds.append((middle - start, time.perf_counter() - middle))
        for answer, output in zip(answers, outputs, strict=True):
            printed = dict(re.findall(r"^(\w+)\s*=\s*(\S+)", output, re.M))
            numbers = [name for name, value in answer.items() if np.ndim(value) == 0]
            difference = max(difference, *(abs(float(printed[name]) - answer[name]) for name in numbers))
    model.close()
    ours, theirs = np.median(seconds, axis=0) / CALLS_PER_ROUND
    return float(ours), float(theirs), difference
