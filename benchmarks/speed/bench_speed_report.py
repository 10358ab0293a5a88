"""The report's size, and the time to draw it."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import centrum
from benchmarks.figures import Figure

TITLE = "Size and time of the report"
METHOD = """
A centre, a volume, two yields and an exploration of a region with 12 specs are saved. A new Python process then loads
them and writes the page. The time is that process's wall time, imports included, with compiled code already cached.
"""

DRAW = "import centrum, sys; centrum.write_report(sys.argv[1], *map(centrum.load_result, sys.argv[2:]))"


def measure(quick: bool) -> Iterator[Figure]:
    for n in (1,) if quick else (1, 50):
        with tempfile.TemporaryDirectory() as name:
            page, files = Path(name) / "report.html", []
            results = _results(n)
            for i, result in enumerate(results):
                files.append(Path(name) / f"{i}.result")
                result.save(files[-1])
            centrum.analysis.describe(results[1])
            began = time.perf_counter()
            subprocess.run([sys.executable, "-c", DRAW, page, *files], check=True)
            seconds, megabytes = time.perf_counter() - began, page.stat().st_size / 1e6
        what = f"{n} parameter{'s' * (n > 1)}"
        yield Figure(f"{what}: size", f"{megabytes:.2f} MB", "under 5 MB", megabytes < 5)
        yield Figure(f"{what}: time", f"{seconds:.1f} s", "under 10 s", seconds < 10)


def _results(n: int) -> list[object]:
    rng = np.random.default_rng(0)
    nominal, gains = 10 ** rng.uniform(-9, 5, n), np.diag(np.geomspace(5, 40, n)) + rng.standard_normal((n, n))

    def model(x: np.ndarray) -> dict[str, np.ndarray]:
        errors = np.log(x / nominal) @ gains
        return {"total": np.linalg.norm(errors, axis=1), **{f"error{i}": errors[:, i % n] for i in range(11)}}

    specs = {"total": (None, 2), **{f"error{i}": (-0.6, 0.6) for i in range(11)}}
    tolerance = centrum.Tolerance(relative=0.02)
    problem = centrum.Problem(model, 1.003 * nominal, specs=specs, log=True, tolerances=tolerance, vectorized=True)
    center = centrum.find_center(problem, budget=300_000, rng=0)
    volume = centrum.estimate_volume(problem, budget=600_000, rng=0)
    yields = [centrum.estimate_yield(problem, x, rng=0) for x in (None, center.x)]
    return [center, volume, *yields, centrum.explore(problem, center, volume, rng=0)]
