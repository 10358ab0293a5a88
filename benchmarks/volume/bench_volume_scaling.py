"""Calls for a volume within 10%, against the dimension (Figure 4.12)."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.bodies import lp_ball, rotation
from benchmarks.figures import Figure
from benchmarks.volume.bench_volume_accuracy import cases, rms

TITLE = "Volume: calls for 10% error (Figure 4.12)"
METHOD = """
How many calls does it take to get the volume within 10%? The budget is raised in steps of √2 until the RMS error over
3 seeds is within 10% at two steps in a row, and the first of these is given. Bodies are placed as for the accuracy
table. The thesis plots this for `"lp"` up to n = 90, and finds that it grows polynomially. dynesty, a nested sampler,
gets two aids that our methods do not: a box twice as wide as the region in each parameter, and the body's norm as a
smooth guide. It has 100 live points and 60 seconds, and its calls and error are from a single run.
"""
LONGEST = 60


def calls_needed(name: str, n: int, method: str, first: float) -> int | None:
    met: list[int] = []
    for rung in range(round(2 * math.log2(first)), 100):
        if (calls := round(2 ** (rung / 2))) > 3000 * n * n and not met:
            return None
        misses = [
            centrum.estimate_volume(problem, method=method, rtol=0, budget=calls, rng=seed).log_volume - truth
            for seed, problem, truth in cases(name, n, 3)
        ]
        met = [*met, calls] if rms(misses) <= 0.1 else []
        if len(met) == 2:
            break
    return met[0]


def nested(p: float, n: int) -> str:
    import dynesty

    rng = np.random.default_rng(n)
    axes = np.geomspace(1, math.sqrt(1000), n)[:, None] * rotation(n, rng)
    back = np.linalg.inv(axes)
    reach = 2 * np.linalg.norm(axes, ord=math.inf if p == 1 else 2, axis=0)
    truth = lp_ball(n, p).log_volume + np.linalg.slogdet(axes)[1]

    def closeness(x: np.ndarray) -> float:
        return -np.linalg.norm(x @ back, ord=p)

    sampler = dynesty.NestedSampler(closeness, lambda u: (2 * u - 1) * reach, n, nlive=100, rstate=rng)
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for step in sampler.sample(dlogz=0):
            if step.loglstar >= -1:
                miss = math.expm1(step.logvol + np.log(2 * reach).sum() - truth)
                return f"{sampler.ncall:,} for {abs(miss):.0%}"
            if time.process_time() - began > LONGEST:
                break
    return "did not finish"


def measure(quick: bool) -> Iterator[Figure]:
    for name, p in (("L2", 2), ("L1", 1)):
        sizes, ours = (2, 5, 10) if quick else (2, 5, 10, 20, 50), []
        for n in sizes:
            auto, lp = (calls_needed(name, n, method, 25 * n * n) for method in ("auto", "lp"))
            ours.append(auto or math.nan)
            texts = [f"{calls:,}" if calls else f"over {3000 * n * n:,}" for calls in (auto, lp)]
            peer = "not run" if n > (5 if quick else 20) else nested(p, n)
            yield Figure(f"{name}, n = {n}", f'"auto" {texts[0]}; "lp" {texts[1]}; dynesty {peer}')
        yield Figure(f'{name}: calls of "auto" grow as', f"n^{np.polyfit(np.log(sizes), np.log(ours), 1)[0]:.1f}")
