"""The designs that the results speak of, each under a label, and which of them to build."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from centrum._tasks.best_fit import FitResult
from centrum._tasks.center import CenterResult
from centrum._tasks.cost_result import CostResult
from centrum._tasks.estimate_yield import YieldResult
from centrum._tasks.explore import ExploreResult
from centrum._tasks.feasible import FeasibleResult
from centrum._tasks.robustness import RobustnessResult
from centrum._types import Floats

START, CENTRE, BEST, CHEAPEST = "start", "centre", "optimum", "cheapest"
FIT = "best fit"


class Designs:
    def __init__(self, results: Sequence[Any]) -> None:
        #: By label, in natural units.
        self.points: dict[str, Floats] = {}
        self.yields: dict[str, YieldResult] = {}
        self.radii: dict[str, RobustnessResult] = {}
        #: The label of the design from which the room is measured.
        self.explored = CENTRE
        by_kind = {type(result): result for result in results}
        if FitResult in by_kind:
            self.points[FIT] = by_kind[FitResult].x
        center = by_kind.get(CenterResult)
        judged = [result for result in results if isinstance(result, YieldResult | RobustnessResult)]
        for result in judged:
            self._add_judged(result, center, has_rivals=center is not None or len(judged) > 1)
        if center is not None:
            self.points[CENTRE] = center.x
        if (cost := by_kind.get(CostResult)) is not None:
            self.points[CHEAPEST if cost.reached else "nearest to the goal"] = cost.x
            self.yields |= {CHEAPEST: cost.fresh} if cost.reached else {}
        if (exploration := by_kind.get(ExploreResult)) is not None:
            self.explored = (self._labels_of(exploration.x) or ["explored design"])[-1]
            self.points[self.explored] = exploration.x
        if not self.points and (search := by_kind.get(FeasibleResult)) is not None:
            self.points["design" if search.feasible else "closest design"] = search.x
        order = {FIT: 0, START: 0, BEST: 2, CHEAPEST: 3}
        self.points = dict(sorted(self.points.items(), key=lambda item: order.get(item[0], 1)))

    def _labels_of(self, x: Floats) -> list[str]:
        return [label for label, point in self.points.items() if np.array_equal(point, x)]

    def _add_judged(self, result: Any, center: CenterResult | None, has_rivals: bool) -> None:
        if getattr(result, "maximized", False):
            label = BEST
        elif center is not None and np.array_equal(result.x, center.x):
            label = CENTRE
        elif same := self._labels_of(result.x):
            label = same[0]
        else:
            label = START if has_rivals and not self.points else "design"
        series: dict[str, Any] = self.yields if isinstance(result, YieldResult) else self.radii
        if label in series or not np.array_equal(self.points.get(label, result.x), result.x):
            label = f"{label} {len(self.points) + 1}"
        self.points[label] = result.x
        series[label] = result

    @property
    def advised(self) -> str | None:
        """The label of the design to build: the cheapest that reaches the goal, or else the one with most yield."""
        return CHEAPEST if CHEAPEST in self.points else self.most_robust

    @property
    def most_robust(self) -> str | None:
        """The optimum, else the centre, unless an earlier design is clearly better."""
        advised = BEST if BEST in self.yields else CENTRE if CENTRE in self.points else None
        for label in (CENTRE, START):
            rival, held = self.yields.get(label), self.yields.get(advised or "")
            if rival is not None and held is not None and rival.interval[0] > held.interval[1]:
                advised = label
        return advised

    @property
    def to_build(self) -> Floats | None:
        """The advised design, or else the only one that there is."""
        label = self.advised or ("design" if "design" in self.points else None)
        return None if label is None else self.points[label]

    @property
    def final(self) -> str | None:
        """The label of the yield that counts."""
        return self.advised if self.advised in self.yields else next(reversed(self.yields), None)
