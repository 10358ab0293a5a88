"""Whether the designs of the repressilator example that get a period go on oscillating."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

import centrum
from benchmarks.figures import Figure
from centrum._cli.example import EXAMPLES

TITLE = "The repressilator's periods, against its linear stability"
METHOD = """
Designs are drawn evenly from the bounds of the example `repressilator`, on its own scales. A design comes to rest if
its one steady state is stable, which follows in closed form from the symmetry of the three genes.
"""


def measure(quick: bool) -> Iterator[Figure]:
    problem = centrum.Problem.load(EXAMPLES / "repressilator")
    space = problem._space
    designs = space.to_natural(np.random.default_rng(0).uniform(*space.box, (200 if quick else 2000, space.dimension)))
    answers = [problem.model(design) for design in designs]
    values = np.array([[answer[name] for name in problem._specs.names] for answer in answers])
    met = problem._specs.met(values)
    rests = np.array([growth_rate(*design) < 0 for design in designs])
    yield Figure("Designs that come to rest", f"{rests.sum()} of {len(designs):,}")
    groups = {
        "get a finite period": np.isfinite([answer["period"] for answer in answers]),
        "meet the spec `period`": met[:, problem._specs.names.index("period")],
        "pass": met.all(axis=1),
    }
    for what, group in groups.items():
        count = int((rests & group).sum())
        yield Figure(f"Of those that {what}, the ones that come to rest", f"{count} of {group.sum():,}", "0", not count)


def growth_rate(alpha: float, alpha0: float, beta: float, n: float) -> float:
    """The greatest real part of an eigenvalue at the steady state."""
    level = brentq(lambda p: alpha / (1 + p**n) + alpha0 - p, 0, alpha + alpha0)
    gain = -alpha * n * level ** (n - 1) / (1 + level**n) ** 2
    turns = np.exp(2j * np.pi * np.arange(3) / 3)
    return max(np.roots([1, 1 + beta, beta * (1 - gain * turn)]).real.max() for turn in turns)
