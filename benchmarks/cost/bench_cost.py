"""minimize_cost on problems whose optima are known."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

import centrum
from benchmarks.cost import cases
from benchmarks.figures import Figure

TITLE = "The cheapest design at a required yield"
METHOD = """
`minimize_cost` runs with its defaults, except that a target's limit on calls is given as the budget where the row says
so. Calls include the fresh parts and the curve of cost against yield. A row has the worst of five seeds for Bandler's
problems and for β = 3, of two for the further problems, and otherwise one seed. True losses come from grids, quadrature
or a million plain parts, without centrum. Bandler's problems are given once with the response as a curve, and once as
its maximum, which has kinks. The published calls are those of SLSQP on all corners, and of SORA. Youn and Choi ask for
each spec at β = 3, which is `each_spec=True`. One joint yield cannot say that: 99.73% lets the two active specs trade
their shares of the loss, and 99.865% asks for more.
"""
FURTHER = {
    "Stack of 4 normal lengths, 90%": lambda: cases.stack(4, 0.9),
    "Stack of 8 normal lengths, 6 sigma": lambda: cases.stack(8, ndtr(6)),
    "Stack of 20 uniform lengths, worst case": lambda: cases.worst_case_stack(20),
    "Two uniform parts, 99.99%": lambda: cases.uniform_pair(0.9999),
    "Two specs of unequal price, 95%": cases.unequal_specs,
    "A worst part in the middle of an edge": cases.worst_part_inside,
    "A round target in 5 dimensions, 99%": cases.round_target,
    "A rod under a Gumbel load, 6 sigma": lambda: cases.loaded_rod(ndtr(6)),
    "A pass/fail model, worst case": cases.pass_or_fail,
}


class Runs:
    def __init__(self, case: cases.Case, seeds: int, budget: int | None = None) -> None:
        self.results = [
            centrum.minimize_cost(case.problem, **case.arguments, budget=budget, rng=seed) for seed in range(seeds)
        ]
        self.cost = max(result.cost for result in self.results)
        self.excess = (self.cost - case.optimum) / abs(case.optimum)
        self.losses = [case.true_loss(result.x, result.tolerances) for result in self.results]
        self.loss = max(self.losses)
        self.calls = max(result.n_evals for result in self.results)
        self.text = f"{self.cost:.5g} ({self.excess:+.2%}) in {self.calls:,} calls"


def measure(quick: bool) -> Iterator[Figure]:
    seeds = 1 if quick else 5
    for name, build, calls in (
        ("LC filter", cases.bandler_filter, 760),
        ("transformer", cases.bandler_transformer, 224),
    ):
        for as_curve in (True, False):
            runs = Runs(case := build(as_curve), seeds, None if as_curve else calls - 1)
            what = f"Bandler's {name}, " + ("as a curve" if as_curve else "as a maximum, with the budget")
            text = f"{runs.text}; {runs.loss:.0%} of a grid of parts fail"
            met = runs.excess <= 0.01 and not runs.loss and runs.calls < calls
            yield Figure(
                what, text, f"within 1%, all pass, under {calls} calls", met, f"{case.optimum} in {calls} calls"
            )
    for what, min_yield in (
        ("each spec at β = 3", None),
        ("a joint 99.73%", 1 - 2 * ndtr(-3)),
        ("a joint 99.865%", ndtr(3)),
    ):
        runs = Runs(cases.youn_choi(min_yield), 1 if min_yield else seeds, 237)
        beta = min(-ndtri(cases.youn_choi_losses(result.x)[:3].max()) for result in runs.results)
        what, text = f"Youn and Choi, {what}, with the budget", f"{runs.text}; least true β {beta:.3f}"
        if min_yield:
            yield Figure(what, f"{text}; true yield {1 - runs.loss:.4%}")
        else:
            met = abs(runs.excess) <= 0.005 and beta >= 2.98 and runs.calls <= 237
            yield Figure(what, text, "within 0.5%, β ≥ 2.98, 237 calls", met, "6.7289 in 237 calls")
    runs = Runs(case := cases.thirty_parts(), 1)
    single = case.notes["single grade"]
    text = f"{runs.text}, against integer programming; true yield {1 - runs.loss:.3%}"
    met = runs.cost < single and runs.calls <= 10_000 and runs.loss <= 1.1e-3
    yield Figure("30 parts in three grades, 99.9%", text, f"below {single:.4g} for one grade, 10,000 calls", met)
    held = []
    for what, build in FURTHER.items():
        runs = Runs(case := build(), 1 if quick else 2)
        allowed = 1 - case.arguments["min_yield"]
        yield Figure(what, f"{runs.text}; true loss {runs.loss:.3g} of {allowed:.3g} allowed")
        pairs = zip(runs.results, runs.losses, strict=True)
        held += [result.loss_interval[0] <= loss <= result.loss_interval[1] for result, loss in pairs]
    yield Figure("Intervals of those further problems that hold", f"{np.sum(held)} of {len(held)}")
