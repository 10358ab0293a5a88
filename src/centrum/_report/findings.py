"""The results of one problem taken together: what the summary and the report both say."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from centrum._analysis.description import SCALE_WORDS, Description, describe
from centrum._errors import InputError, RegionError
from centrum._geometry.cloud import Coordinates, require_same_parameters
from centrum._problem.curves import Mask
from centrum._report.designs import BEST, CENTRE, FIT, Designs
from centrum._tasks.best_fit import FitResult
from centrum._tasks.center import CenterResult
from centrum._tasks.compare import CompareResult
from centrum._tasks.cost_result import CostResult
from centrum._tasks.effects import EffectsResult
from centrum._tasks.estimate_yield import YieldResult
from centrum._tasks.explore import ExploreResult
from centrum._tasks.feasible import FeasibleResult
from centrum._tasks.robustness import RobustnessResult
from centrum._tasks.volume import VolumeResult

_STEPS = {
    EffectsResult: "effect of each parameter",
    FitResult: FIT,
    FeasibleResult: "search for a start",
    CenterResult: CENTRE,
    VolumeResult: "volume",
    ExploreResult: "exploration",
    YieldResult: "yield",
    RobustnessResult: "robustness",
    CostResult: "cost",
    CompareResult: "comparison",
}


class Findings:
    def __init__(self, results: Iterable[Any]) -> None:
        self.results = [result for result in results if result is not None]
        for result in self.results or [None]:
            if type(result) not in _STEPS:
                raise InputError(
                    f"A report shows no {type(result).__name__}. Give results of find_center, estimate_volume, "
                    "explore, estimate_yield, maximize_yield, minimize_cost, robustness, find_feasible or compare, "
                    "one by one."
                )
        self.fit: FitResult | None = self._only(FitResult)
        self.feasible: FeasibleResult | None = self._only(FeasibleResult)
        self.center: CenterResult | None = self._only(CenterResult)
        self.volume: VolumeResult | None = self._only(VolumeResult)
        self.exploration: ExploreResult | None = self._only(ExploreResult)
        self.cost: CostResult | None = self._only(CostResult)
        self.comparison: CompareResult | None = self._only(CompareResult)
        of_problem = [result for result in self.results if result is not self.comparison]
        if of_problem:
            require_same_parameters(of_problem)
        self.names: tuple[str, ...] = of_problem[0].names if of_problem else ()
        self.kinds: tuple[str, ...] = of_problem[0].coordinates if of_problem else ()
        self.coordinates = Coordinates.of(of_problem[0]) if of_problem else None
        self.designs = Designs(self.results)

    def _only(self, kind: type) -> Any:
        matches = [result for result in self.results if type(result) is kind]
        if len(matches) > 1:
            raise InputError(f"A report takes one {kind.__name__}, and got {len(matches)}. Write one report for each.")
        return matches[0] if matches else None

    @property
    def limits(self) -> Mapping[str, tuple[float, float]]:
        return next(
            (result.limits for result in (self.exploration, *self.designs.yields.values()) if result is not None), {}
        )

    @cached_property
    def curves(self) -> Mapping[str, Mapping[str, Any]]:
        """By spec: those of the parts of the design to build, or else those of designs that pass."""
        final = self.designs.yields.get(self.designs.final or "")
        return {**(self.exploration.curves if self.exploration else {}), **(final.curves if final else {})}

    @staticmethod
    def is_predicted(result: Any) -> bool:
        """Whether the result's samples come from a surrogate, and were not simulated."""
        return bool(result is not None and result.surrogate and not result.surrogate["abandoned"])

    def is_margin(self, name: str) -> bool:
        """Whether the spec's value is the least margin under a mask whose limits vary."""
        curve = self.curves.get(name, {})
        return "low" in curve and Mask(curve["low"], curve["high"]).window is None

    @property
    def continuous(self) -> Mapping[str, Any] | None:
        """With allowed values: the optimum without them, and the scores of both."""
        results = (self.designs.yields.get(BEST), self.center)
        return next((result.continuous for result in results if result is not None and result.continuous), None)

    def steps(self) -> list[tuple[str, Any]]:
        judged = (self.designs.yields, self.designs.radii)
        labels = {id(result): f" ({label})" for each in judged for label, result in each.items()}
        return [(_STEPS[type(result)] + labels.get(id(result), ""), result) for result in self.results]

    @cached_property
    def failures(self) -> dict[str, dict[str, Any]]:
        """Of all steps by cause, the commonest first."""
        merged: dict[str, dict[str, Any]] = {}
        for result in self.results:
            for cause, entry in result.failures.items():
                merged.setdefault(cause, {**entry, "count": 0})["count"] += entry["count"]
        return dict(sorted(merged.items(), key=lambda item: -item[1]["count"]))

    def total(self, count: str) -> int:
        return sum(getattr(result, count) for result in self.results)

    @cached_property
    def sampled(self) -> VolumeResult | CenterResult | None:
        """The result whose samples show the region best."""
        return next((each for each in (self.volume, self.center) if each is not None and len(each.samples) > 1), None)

    @cached_property
    def _tolerance_scale(self) -> Any:
        tolerances = self.exploration.tolerances if self.exploration else {}
        return tolerances if self.coordinates and set(self.coordinates.names) <= set(tolerances) else None

    @cached_property
    def description(self) -> Description | None:
        try:
            return describe(self.sampled, scale=self._tolerance_scale or "auto") if self.sampled else None
        except RegionError:
            return None

    def shape_rows(self) -> list[tuple[str, str]]:
        rows = self.exploration._evidence_rows() if self.exploration else []
        if self.description is None:
            return rows
        words = "in tolerances" if self._tolerance_scale else SCALE_WORDS[self.description.scale]
        return [*self.description._shape_rows(words), *rows]
