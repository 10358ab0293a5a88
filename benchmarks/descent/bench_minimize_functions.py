"""The optimisers on standard test functions."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.bodies import rotation
from benchmarks.figures import Figure

TITLE = "Minimising standard test functions"
METHOD = """
The first rows give the median calls of `"gaa"` over 25 seeds at n = 10, from a random start in [−100, 100]¹⁰. The
functions follow numbers 1, 3 and 6 of the CEC 2005 suite, with shifts and rotations drawn at random. The others are
COCO's bbob suite at n = 5, instances 1 to 3, within [−5, 5]⁵, from the origin with step 2 and 20,000 calls at most.
They give the problems solved to 1e-8, and the median calls on these. pycma restarts from random points with a doubled
population.
"""

CEC = {"Sphere": (1e-6, 8070), "Rotated ellipsoid": (1e-6, 11800), "Rosenbrock": (1e-2, 20400)}
GROUPS = {
    "separable": range(1, 6),
    "moderately conditioned": range(6, 10),
    "ill-conditioned": range(10, 15),
    "multimodal with global structure": range(15, 20),
    "multimodal with weak structure": range(20, 25),
}


def measure(quick: bool) -> Iterator[Figure]:
    for name, (target, published) in CEC.items():
        calls = [_cec_calls(name, target, seed) for seed in range(3 if quick else 25)]
        median, most = np.median(calls), 1.3 * published
        text = f"{median:,.0f}; {np.isfinite(calls).sum()} of {len(calls)} solved"
        yield Figure(f"{name}, to {target:g}", text, f"{most:,.0f}", median <= most, f"{published:,}")
    for group, functions in {"functions 1 and 10": (1, 10)}.items() if quick else GROUPS.items():
        for solver in ("gaa", "cma", "pycma"):
            calls = np.array([_bbob_calls(solver, f, i) for f in functions for i in ((1,) if quick else (1, 2, 3))])
            solved = calls[np.isfinite(calls)]
            median = f", in {np.median(solved):,.0f} calls" if len(solved) else ""
            label = solver if solver == "pycma" else f'"{solver}"'
            yield Figure(f"bbob, {group}: {label}", f"{len(solved)} of {len(calls)}{median}")


def _cec_calls(name: str, target: float, seed: int, n: int = 10) -> float:
    rng = np.random.default_rng(seed)
    shift, turn, weights = rng.uniform(-80, 80, n), rotation(n, rng), np.geomspace(1, 1e6, n)

    def function(x):
        z = x - shift
        if name == "Rosenbrock":
            valley = (z[:-1] + 1) ** 2 - z[1:] - 1
            return 100 * valley @ valley + z[:-1] @ z[:-1]
        return z @ z if name == "Sphere" else weights @ (turn @ z) ** 2

    start = rng.uniform(-100, 100, n)
    result = centrum.minimize(function, start, bounds=[(-100, 100)] * n, target=target, budget=10_000 * n, rng=rng)
    return result.nfev if result.success else math.inf


def _bbob_calls(solver: str, function: int, instance: int, n: int = 5, budget: int = 20_000) -> float:
    import cma
    import cocoex

    suite = cocoex.Suite("bbob", f"instances: {instance}", f"dimensions: {n} function_indices: {function}")
    problem, seed = suite[0], 100 * function + instance

    def stop_when_solved(x):
        if problem.final_target_hit:
            raise StopIteration

    if solver == "pycma":
        rng, start, population = np.random.default_rng(seed), np.zeros(n), 4 + int(3 * math.log(n))
        while not problem.final_target_hit and problem.evaluations < budget:
            options = {
                "bounds": [-5, 5],
                "popsize": population,
                "seed": seed + population,
                "verbose": -9,
                "verb_log": 0,
            }
            strategy = cma.CMAEvolutionStrategy(start, 2, options)
            while not (strategy.stop() or problem.final_target_hit) and problem.evaluations < budget:
                points = strategy.ask()
                strategy.tell(points, [problem(x) for x in points])
            start, population = rng.uniform(-4, 4, n), 2 * population
    else:
        options = {"restarts": 100, "callback": stop_when_solved, "budget": budget, "rng": seed}
        centrum.minimize(problem, np.zeros(n), method=solver, step=2, bounds=[(-5, 5)] * n, **options)
    return problem.evaluations if problem.final_target_hit else math.inf
