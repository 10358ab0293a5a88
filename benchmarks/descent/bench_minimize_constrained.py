"""The tangent problem and the Klee–Minty cubes of Müller's talk at EVOLVE 2011."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import LinearConstraint

import centrum
from benchmarks.figures import Figure

TITLE = "Minimising under linear constraints"
METHOD = """
Median calls over 25 seeds until a point within the constraints comes within the stated distance of the least value. The
objective itself counts the calls, and those outside the constraints. Tangent problem: minimise Σxᵢ² with Σxᵢ ≥ n, from
(10, …, 10) with step 1. pycma runs with its augmented Lagrangian and its defaults. Klee–Minty: maximise Σxᵢ with x ≥ 0
and 2·Σ_{i<k} xᵢ + x_k ≤ 2ᵏ − 1, from the vertex 0 with step 2ⁿ⁻¹. The exponent is fitted to ln calls against ln n.
"""


@dataclass
class Counter:
    """Counts up to the first allowed point that reaches `target`."""

    function: Callable[[np.ndarray], float]
    allows: Callable[[np.ndarray], bool]
    target: float
    calls: int = 0
    outside: int = 0
    solved: bool = False

    def __call__(self, x: np.ndarray) -> float:
        value, allowed = self.function(x), self.allows(x)
        if not self.solved:
            self.calls, self.outside = self.calls + 1, self.outside + (not allowed)
            self.solved = bool(allowed and value <= self.target)
        return value


def measure(quick: bool) -> Iterator[Figure]:
    seeds = range(3 if quick else 25)
    for n, gap, most, published in ((2, 1e-12, 992, "992, to 1e-16"), (10, 1e-8, 4000, "")):
        median, text, clean = _summary([_tangent(n, gap, seed, _ours) for seed in seeds])
        what = f"Tangent, n = {n}, to {gap:g}"
        yield Figure(f'{what}: "cma"', text, f"{most:,}, none outside", clean and median <= most, published)
        yield Figure(f"{what}: pycma", _summary([_tangent(n, gap, seed, _pycma) for seed in seeds])[1])
    sizes, medians = range(3, 7 if quick else 17), []
    for n in sizes:
        median, text, clean = _summary([_klee_minty(n, seed) for seed in seeds])
        medians.append(median)
        yield Figure(f'Klee–Minty, n = {n}, to 1e-3: "gaa"', text, "all solved, none outside", clean)
    exponent = np.polyfit(np.log(sizes), np.log(medians), 1)[0]
    yield Figure(
        "Klee–Minty: calls grow as n to the power", f"{exponent:.2f}", "2 ± 0.5", abs(exponent - 2) <= 0.5, "2"
    )


def _summary(runs: list[Counter]) -> tuple[float, str, bool]:
    median, solved = np.median([run.calls if run.solved else math.inf for run in runs]), sum(run.solved for run in runs)
    outside = sum(run.outside for run in runs)
    share = f"{outside / sum(run.calls for run in runs):.1%}" if outside else "none"
    return (
        median,
        f"{median:,.0f} calls, {share} outside; {solved} of {len(runs)} solved",
        solved == len(runs) and not outside,
    )


def _tangent(n: int, gap: float, seed: int, solve: Callable[[Counter, int, int], None]) -> Counter:
    counter = Counter(lambda x: x @ x, lambda x: x.sum() >= n, n + gap)
    solve(counter, n, seed)
    return counter


def _ours(counter: Counter, n: int, seed: int) -> None:
    plane = LinearConstraint(np.ones(n), lb=n)
    centrum.minimize(counter, np.full(n, 10), method="cma", step=1, constraints=plane, target=counter.target, rng=seed)


def _pycma(counter: Counter, n: int, seed: int) -> None:
    import cma

    lagrangian = cma.ConstrainedFitnessAL(counter, lambda x: [n - x.sum()], logging=0)
    strategy = cma.CMAEvolutionStrategy(np.full(n, 10.0), 1, {"seed": seed + 1, "verbose": -9, "verb_log": 0})
    while not counter.solved and counter.calls < 2000 * n:
        points = strategy.ask()
        strategy.tell(points, [lagrangian(x) for x in points])
        lagrangian.update(strategy)


def _klee_minty(n: int, seed: int) -> Counter:
    rows, limits = np.eye(n) + 2 * np.tri(n, k=-1), 2.0 ** np.arange(1, n + 1) - 1
    counter = Counter(lambda x: -x.sum(), lambda x: x.min() >= 0 and (rows @ x <= limits).all(), 1e-3 - limits[-1])
    centrum.minimize(
        counter,
        np.zeros(n),
        step=2 ** (n - 1),
        bounds=[(0, None)] * n,
        constraints=LinearConstraint(rows, ub=limits),
        target=counter.target,
        rng=seed,
    )
    return counter
