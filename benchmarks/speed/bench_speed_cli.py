"""How long the command takes, from its start to its exit."""

from __future__ import annotations

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure

TITLE = "Time of the command"
METHOD = (
    "Wall time of whole commands with `--seed 1` and otherwise the defaults, report included. The CPU time is that of "
    "all their processes. A cold run starts with empty Numba and Matplotlib caches, as the first run after installing "
    "does. Times under 10 s are medians of 5 runs."
)


def measure(quick: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:

        def figure(what: str, line: str, target: float, repeats: int = 1, **environment: str) -> Figure:
            times = [_seconds(line, folder, environment) for _ in range(1 if quick else repeats)]
            wall, cpu = map(statistics.median, zip(*times, strict=True))
            return Figure(f"`centrum {line}`{what}", f"{wall:.3g} s (CPU {cpu:.3g} s)", f"{target:g} s", wall <= target)

        for name in ("storn", "sc-filter", "sallen-key"):
            _seconds(f"example {name}", folder, {})
        yield figure("", "--help", 0.5, 5)
        _seconds("run storn", folder, {})
        yield figure(", warm", "center storn", 3, 5)
        yield figure(", warm", "run storn", 3, 5)
        if not quick:
            caches = {name: str(Path(folder, name)) for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR")}
            yield figure(", cold", "run sc-filter", 30, **caches)
            yield figure(", warm", "run sc-filter", 30, **caches)
            yield figure(", warm", "run sallen-key --workers 2", 120, **caches)
            yield figure(", warm", "run sallen-key", 120, **caches)


def _seconds(line: str, folder: str, environment: dict[str, str]) -> tuple[float, float]:
    words = line.split() + ["--seed", "1"] * line.startswith(("run", "center"))
    began, used = time.perf_counter(), children_cpu()
    command = [sys.executable, "-m", "centrum", *words]
    subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, check=True)
    return time.perf_counter() - began, children_cpu() - used


def children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
