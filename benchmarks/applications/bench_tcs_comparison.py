"""Figure 5.11 of the thesis: which two-component system meets each specification more robustly."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import centrum
from benchmarks.applications.common import (
    LARGEST_RATE,
    SPECIFICATIONS,
    SYSTEMS,
    Case,
    binomial,
    described,
    stored,
    weighted_reference,
    with_interval,
)
from benchmarks.figures import Figure

TITLE = "Two-component systems: the comparison of Figure 5.11"
METHOD = """
One default run of `compare` per specification, from bounds alone, with 95% intervals. Fractions are set against the
reference by weighted sampling. The thesis ranks by the n-th root of the volume, for which the whole box gives 1000. ABC
ranks by posterior probability; the range given for ABC-SMC is that of its runs. Only the thesis's rankings are quoted,
not the heights of its bars.
"""

#: The leader by the n-th root (Lp-Adaptation and brute force alike), and by the ABC-SMC of Barnes et al.
PUBLISHED = {
    "fast response": ("orthodox", "orthodox"),
    "steady output": ("unorthodox", "orthodox"),
    "noise rejection": ("unorthodox", "unorthodox"),
    "signal reproduction": ("unorthodox", "orthodox"),
}


def brute_force_root(case: Case) -> np.ndarray:
    return LARGEST_RATE * np.array(binomial(**stored("tcs_brute_force")[str(case)])) ** (1 / case.n)


def rows(specification: str) -> Iterator[Figure]:
    cases = [Case(system, specification) for system in SYSTEMS]
    result = centrum.compare({case.system: case.problem for case in cases}, rng=0)
    for case in cases:
        yield Figure(f"{case}: fraction of the box", described(result.results[case.system], *weighted_reference(case)))

    def estimate(criterion: str, system: str) -> str:
        return with_interval(getattr(result, criterion)[system], *result.intervals[criterion][system])

    def ranking(what: str, criterion: str, figures: str, published: str) -> Figure:
        leader, is_clear = result.rankings[criterion][0], not result.too_close[criterion]
        ours = f"{figures}: {leader} leads{'' if is_clear else ', too close to call'}"
        return Figure(f"{specification}: {what}", ours, "same leader", leader == published, f"{published} leads")

    by_root, by_abc = PUBLISHED[specification]
    roots = " and ".join(estimate("normalized", system) for system in SYSTEMS)
    yield ranking("n-th root, orthodox and unorthodox", "normalized", roots, by_root)
    yield Figure("the same by brute force", " and ".join(with_interval(*brute_force_root(case)) for case in cases))
    yield ranking(
        "probability of the unorthodox system", "probabilities", estimate("probabilities", "unorthodox"), by_abc
    )
    abc = stored("tcs_abc")[specification]
    yield Figure("the same by ABC rejection; by ABC-SMC", "; ".join(with_interval(*abc[method]) for method in abc))


def measure(quick: bool) -> Iterator[Figure]:
    for specification in SPECIFICATIONS[:1] if quick else SPECIFICATIONS:
        yield from rows(specification)
