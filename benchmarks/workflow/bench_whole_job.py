"""What the whole job costs, on a netlist, and what it costs again after a change of spec."""

from __future__ import annotations

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.figures import Figure
from benchmarks.speed.bench_speed_cli import children_cpu

TITLE = "The whole job"
METHOD = """
`centrum run` with a seed and otherwise the defaults, report included, with compiled code already cached. The job on
`sallen-key` is then repeated with the same `--out`, after the window of its cutoff has been narrowed by 10%.
Release 0.1.0 runs its own `sallen-key`, which has the same circuit and numbers for specs where there are now masks;
it is measured if the environment variable `CENTRUM_0_1_0` names the `src` folder of a checkout. CPU time is that of all
processes, ngspice's included. The job's precisions and weights were chosen on this example.
"""

WINDOW, NARROWED = 'min = 950, max = "1.05k"', 'min = 955, max = "1.045k"'
MOST_CALLS = 2000


class Job(NamedTuple):
    output: dict[str, Any]
    wall: float
    cpu: float

    @property
    def calls(self) -> int:
        return self.output["n_evals"]

    @property
    def steps(self) -> dict[str, Any]:
        return {name: each for name, each in self.output.items() if isinstance(each, dict) and "converged" in each}

    @property
    def converged(self) -> bool:
        return all(step["converged"] for step in self.steps.values())


def measure(quick: bool) -> Iterator[Figure]:
    first, second = zip(*(_twice(seed) for seed in range(1, 4 if quick else 11)), strict=True)
    calls = [job.calls for job in first]
    yield Figure(f"`sallen-key`, {len(first)} seeds: calls", spread(calls), f"{MOST_CALLS:,}", max(calls) <= MOST_CALLS)
    by_step = {name: statistics.median(job.steps[name]["n_evals"] for job in first) for name in first[0].steps}
    yield Figure("Median calls by step", ", ".join(f"`{name}` {count:.0f}" for name, count in by_step.items()))
    yield converged("Jobs with every step converged", first)
    yield Figure("Yield reached, in %", spread([100 * job.output["yield"]["value"] for job in first], ".1f"))
    yield from _times(first)
    shares = [100 * again.calls / job.calls for job, again in zip(first, second, strict=True)]
    yield Figure("After narrowing the spec: calls, in % of the first job's", spread(shares), "50", max(shares) <= 50)
    yield converged("Of those jobs, with every step converged", second)


def _times(jobs: Sequence[Job]) -> Iterator[Figure]:
    former = None
    if source := os.environ.get("CENTRUM_0_1_0"):
        once("sallen-key", 1, {"PYTHONPATH": source}, "--budget 3000")  # Fills its cache of compiled code.
        former = once("sallen-key", 1, {"PYTHONPATH": source})
        yield Figure("Release 0.1.0, one seed: calls", f"{former.calls:,}")
    for what, clock in (("Wall seconds", "wall"), ("CPU seconds", "cpu")):
        times = [getattr(job, clock) for job in jobs]
        limit = former and getattr(former, clock)
        yield Figure(what, spread(times), f"below 0.1.0's {limit:.0f}" if limit else "", limit and max(times) < limit)


def converged(what: str, jobs: Sequence[Job]) -> Figure:
    count = sum(job.converged for job in jobs)
    return Figure(what, f"{count} of {len(jobs)}", "all", count == len(jobs))


def spread(values: Sequence[float], form: str = ",.0f") -> str:
    return f"median {statistics.median(values):{form}}, from {min(values):{form}} to {max(values):{form}}"


def once(example: str, seed: int, environment: Mapping[str, str] | None = None, options: str = "") -> Job:
    with tempfile.TemporaryDirectory() as folder:
        _command(f"example {example}", folder, environment)
        return _command(f"run {example} --seed {seed} {options}", folder, environment)


def _twice(seed: int) -> tuple[Job, Job]:
    with tempfile.TemporaryDirectory() as folder:
        _command("example sallen-key", folder)
        line, file = f"run sallen-key --seed {seed} --out out", Path(folder, "sallen-key", "problem.toml")
        first = _command(line, folder)
        assert WINDOW in file.read_text("utf-8")
        file.write_text(file.read_text("utf-8").replace(WINDOW, NARROWED), "utf-8")
        return first, _command(line, folder)


def _command(line: str, folder: str, environment: Mapping[str, str] | None = None) -> Job:
    words = [sys.executable, "-m", "centrum", *line.split(), "--json", "--quiet"]
    began, used = time.perf_counter(), children_cpu()
    ending = subprocess.run(
        words, cwd=folder, env={**os.environ, **(environment or {})}, capture_output=True, check=True
    )
    return Job(json.loads(ending.stdout), time.perf_counter() - began, children_cpu() - used)
