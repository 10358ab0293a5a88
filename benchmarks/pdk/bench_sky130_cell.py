"""The read margin of a memory cell on SKY130, near 3 sigma and near 5.5."""

from __future__ import annotations

import math
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import special, stats

import centrum
from benchmarks.figures import Figure
from benchmarks.pdk import sky130

TITLE = "A memory cell on SKY130: losses from mismatch"
METHOD = f"""
The margin is the side of the largest square in the smaller eye of a six-transistor cell's butterfly, while it is read,
in the section `tt_mm`. `estimate_yield(rtol=0.2, budget=3000)` runs with seeds 0 to 2. Near 3 sigma the reference is
ngspice's own Monte Carlo, on an excerpt of the library. Near 5.5 sigma, where that cannot reach, it is importance
sampling around the worst case and its mirror image, with no surrogate. {sky130.NEEDS}
"""
NEAR, FAR = 0.335, 0.272
BUDGET = 3000


def measure(quick: bool) -> Iterator[Figure]:
    count, seeds = (2000, [0]) if quick else (20_000, [0, 1, 2])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        problem = centrum.Problem.load(
            sky130.write_problem(folder, "cell.cir", "tt_mm", "[specs]\nmargin = { min = 0 }")
        )
        yield _speed(problem, folder)
        margins = sky130.monte_carlo(sky130.netlist("cell.cir", "tt_mm"), ["margin"], count, folder / "plain")["margin"]
        failures = int((margins < NEAR).sum())
        reference = failures / count, math.sqrt(max(failures, 1)) / count
        yield Figure(f"Limit {NEAR} V: plain ngspice", f"{failures} of {count:,} parts fail: {_shown(*reference)}")
        yield from _compare(NEAR, _estimates(problem, NEAR, seeds), *reference)
        results = _estimates(problem, FAR, seeds)
        reference = _importance_sampling(problem, results[0], count // 10)
        yield Figure(f"Limit {FAR} V: importance sampling", f"{_shown(*reference)} from {count // 10:,} calls")
        yield from _compare(FAR, results, *reference)


def _speed(problem: centrum.Problem, folder: Path) -> Figure:
    draws = np.random.default_rng(0).normal(size=(51, len(problem._inputs)))
    problem.model(draws[0])
    began = time.perf_counter()
    for part in draws[1:]:
        problem.model(part)
    ours = (time.perf_counter() - began) / len(draws[1:])
    began = time.perf_counter()
    sky130.run_plainly(sky130.netlist("cell.cir", "tt_mm"), [], folder / "plain")
    return Figure(
        "Time per call", f"{1e3 * ours:.0f} ms; `ngspice -b` on the library {time.perf_counter() - began:.1f} s"
    )


def _estimates(problem: centrum.Problem, limit: float, seeds: list[int]) -> list[centrum.YieldResult]:
    limited = problem.replace(specs={"margin": (limit, None)})
    return [centrum.estimate_yield(limited, rtol=0.2, budget=BUDGET, rng=seed) for seed in seeds]


def _compare(limit: float, results: list[centrum.YieldResult], loss: float, error: float) -> Iterator[Figure]:
    for seed, result in enumerate(results):
        low, high = result.loss_interval
        distance = abs(result.loss - loss) / math.hypot(error, (high - low) / 3.92)
        yield Figure(
            f"Limit {limit} V: seed {seed}",
            f"{result.loss:.2e} ({low:.2e} to {high:.2e}), {result.sigma:.2f} sigma, in {result.n_evals:,} calls; "
            f"{distance:.1f} standard errors from the reference",
            f"±20% in {BUDGET:,} calls, within 3",
            result.converged and distance <= 3,
        )


def _importance_sampling(problem: centrum.Problem, result: centrum.YieldResult, count: int) -> tuple[float, float]:
    names = problem._inputs
    worst = np.array([result.worst_cases["margin"].x[name] for name in names])
    other = {"Xleft": "Xright", "Xright": "Xleft"}
    mirror = [names.index(f"{other[half]}.{rest}") for half, rest in (name.split(".", 1) for name in names)]
    centers = np.array([worst, worst[mirror]])
    # Wider than the parts themselves, to reach failures that lie away from the worst case.
    spread, rng = 1.3, np.random.default_rng(100)
    parts = centers[rng.integers(2, size=count)] + spread * rng.normal(size=(count, len(names)))
    densities = stats.norm.logpdf(parts[:, None], centers, spread).sum(axis=2)
    weights = np.exp(stats.norm.logpdf(parts).sum(axis=1) - special.logsumexp(densities, axis=1, b=0.5))
    terms = weights * [not problem.model(part)["margin"] >= FAR for part in parts]
    problem.model.close()
    return terms.mean(), terms.std() / math.sqrt(count)


def _shown(loss: float, error: float) -> str:
    return f"{loss:.2e} ± {1.96 * error:.1e}"
