"""What workers gain, and what large batches cost."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import centrum
from benchmarks.figures import Figure

TITLE = "Workers and batch size"
METHOD = (
    "The region is an ellipsoid with half-axes from 1 to 3, and the start lies halfway to its edge. For two workers, "
    "the model computes for 10 ms of CPU time per call, and the time includes starting the workers. For 32 workers it "
    "sleeps 100 ms, with `batch_size=32` and a budget of 10,000; busy is the time slept over 32 times the wall time "
    "of the whole task, the start of the processes included. The cost of that batch size is the ratio of calls × "
    "squared error, over 20 seeds, to that without a batch size: how "
    "many times the calls the same accuracy takes. The error of a design is its distance from the exact centre, in "
    "half-axes, and that of a volume is in its logarithm."
)
WORKERS = 32
TASKS: dict[str, Callable[..., Any]] = {
    "centre": centrum.find_center,
    "volume": centrum.estimate_volume,
    "highest yield": centrum.maximize_yield,
}


def _axes(n: int) -> np.ndarray:
    return np.linspace(1, 3, n)


def _problem(n: int, delay: Callable[[], Any] | None = None) -> centrum.Problem:
    axes = _axes(n)

    def model(x: np.ndarray) -> float:
        if delay is not None:
            delay()
        return float(np.sum((x / axes) ** 2))

    tolerances = [centrum.Tolerance(absolute=1.3 * axis / math.sqrt(n)) for axis in axes]
    return centrum.Problem(model, axes / (2 * math.sqrt(n)), specs=(None, 1), tolerances=tolerances)


def _timed(task: Callable[..., Any], problem: centrum.Problem, **options: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = task(problem, rng=0, **options)
    return time.perf_counter() - began, result


def measure(quick: bool) -> Iterator[Figure]:
    for task in TASKS.values():
        task(_problem(4), rng=0, budget=2000)
    for name in ("volume",) if quick else ("centre", "volume"):
        yield _two_workers(name, 1500 if quick else 3000)
    for name, task in TASKS.items():
        if not quick or name == "volume":
            with ThreadPoolExecutor(WORKERS) as threads:
                yield _busy(f"{name}, n = 4, 32 threads", task, threads)
    if not quick:
        yield _busy("centre, n = 4, 32 processes", centrum.find_center, WORKERS)
    for n in (4,) if quick else (2, 4, 10):
        for name in TASKS:
            yield _cost(name, n, 3 if quick else 20)


def _two_workers(name: str, budget: int) -> Figure:
    def compute() -> None:
        end = time.thread_time() + 0.01
        while time.thread_time() < end:
            pass

    alone, shared = (_timed(TASKS[name], _problem(4, compute), budget=budget, workers=count)[0] for count in (1, 2))
    times = f"{alone / shared:.2f} times faster ({shared:.1f} s against {alone:.1f} s)"
    return Figure(f"Two workers: {name}, n = 4, budget {budget:,}", times, "1.8 times", alone / shared >= 1.8)


def _busy(what: str, task: Callable[..., Any], workers: Any) -> Figure:
    options = {"batch_size": WORKERS, "budget": 10_000}
    seconds, result = _timed(task, _problem(4, partial(time.sleep, 0.1)), workers=workers, **options)
    busy = 0.1 * result.n_evals / (WORKERS * seconds)
    return Figure(f"Busy: {what}", f"{busy:.0%} ({result.n_evals:,} calls, {seconds:.0f} s)", "80%", busy >= 0.8)


def _squared_error(name: str, n: int, result: Any) -> float:
    if name == "volume":
        exact = n / 2 * math.log(math.pi) - math.lgamma(n / 2 + 1) + np.log(_axes(n)).sum()
        return (result.log_volume - exact) ** 2
    return float(np.sum((result.x / _axes(n)) ** 2))


def _cost(name: str, n: int, seeds: int) -> Figure:
    calls, errors = [], []
    for batch_size in (None, WORKERS):
        results = [TASKS[name](_problem(n), rng=seed, batch_size=batch_size) for seed in range(seeds)]
        calls.append(np.mean([result.n_evals for result in results]))
        errors.append(math.sqrt(np.mean([_squared_error(name, n, result) for result in results])))
    ratio = calls[1] / calls[0] * (errors[1] / errors[0]) ** 2
    text = f"{ratio:.2f} ({calls[1]:,.0f} calls for an error of {errors[1]:.2g}; {calls[0]:,.0f} for {errors[0]:.2g})"
    return Figure(f"Cost of batches of 32: {name}, n = {n}", text, "2", ratio <= 2)
