"""The results of one problem taken together: what the summary and the report both say."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from centrum import _format
from centrum._analysis.description import SCALE_WORDS, Description, describe
from centrum._analysis.sensitivity import listed, read_scale
from centrum._errors import InputError, RegionError
from centrum._geometry.cloud import Coordinates, read_samples, require_same_parameters
from centrum._geometry.ellipsoid import axis_room
from centrum._run.status import Status
from centrum._tasks.center import CenterResult
from centrum._tasks.compare import CompareResult
from centrum._tasks.estimate_yield import YieldResult
from centrum._tasks.explore import BOUNDS, CONSTRAINTS, ExploreResult
from centrum._tasks.feasible import FeasibleResult
from centrum._tasks.robustness import RobustnessResult
from centrum._tasks.volume import VolumeResult
from centrum._types import Floats

START, CENTRE, BEST = "start", "centre", "optimum"
_STEPS = {
    FeasibleResult: "search for a start",
    CenterResult: CENTRE,
    VolumeResult: "volume",
    ExploreResult: "exploration",
    YieldResult: "yield",
    RobustnessResult: "robustness",
    CompareResult: "comparison",
}
#: Figures within this factor of the leading one share its place.
_TIE = 1.15
_LEAST_FAILING_PARTS = 5
#: How two of the results' own warnings begin.
_MANY_FAILURES, _NO_PART_PASSED = "The model gave no answer in", "No part passed"


class Answer(NamedTuple):
    label: str
    value: str
    detail: str
    #: Label and text of the figures behind it.
    parts: tuple[tuple[str, str], ...] = ()


class Findings:
    def __init__(self, results: Iterable[Any]) -> None:
        self.results = [result for result in results if result is not None]
        for result in self.results or [None]:
            if type(result) not in _STEPS:
                raise InputError(
                    f"A report shows no {type(result).__name__}. Give results of find_center, estimate_volume, "
                    "explore, estimate_yield, maximize_yield, robustness, find_feasible or compare, one by one."
                )
        self.feasible: FeasibleResult | None = self._only(FeasibleResult)
        self.center: CenterResult | None = self._only(CenterResult)
        self.volume: VolumeResult | None = self._only(VolumeResult)
        self.exploration: ExploreResult | None = self._only(ExploreResult)
        self.comparison: CompareResult | None = self._only(CompareResult)
        of_problem = [result for result in self.results if result is not self.comparison]
        if of_problem:
            require_same_parameters(of_problem)
        self.names: tuple[str, ...] = of_problem[0].names if of_problem else ()
        self.kinds: tuple[str, ...] = of_problem[0].coordinates if of_problem else ()
        self.coordinates = Coordinates.of(of_problem[0]) if of_problem else None
        #: By label, in natural units.
        self.designs: dict[str, Floats] = {}
        self.yields: dict[str, YieldResult] = {}
        self.radii: dict[str, RobustnessResult] = {}
        #: The label of the design from which the room is measured.
        self.explored = CENTRE
        self._label_designs()

    def _only(self, kind: type) -> Any:
        matches = [result for result in self.results if type(result) is kind]
        if len(matches) > 1:
            raise InputError(f"A report takes one {kind.__name__}, and got {len(matches)}. Write one report for each.")
        return matches[0] if matches else None

    def _label_designs(self) -> None:
        middle = self.center
        judged = [result for result in self.results if isinstance(result, YieldResult | RobustnessResult)]
        for result in judged:
            same = [label for label, x in self.designs.items() if np.array_equal(x, result.x)]
            if getattr(result, "maximized", False):
                label = BEST
            elif middle is not None and np.array_equal(result.x, middle.x):
                label = CENTRE
            elif same:
                label = same[0]
            else:
                label = START if not self.designs and (middle or len(judged) > 1) else "design"
            series: dict[str, Any] = self.yields if isinstance(result, YieldResult) else self.radii
            if label in series or not np.array_equal(self.designs.get(label, result.x), result.x):
                label = f"{label} {len(self.designs) + 1}"
            self.designs[label], series[label] = result.x, result
        if middle is not None:
            self.designs[CENTRE] = middle.x
        if self.exploration is not None:
            same = [label for label, x in self.designs.items() if np.array_equal(x, self.exploration.x)]
            self.explored = same[-1] if same else "explored design"
            self.designs[self.explored] = self.exploration.x
        if not self.designs and self.feasible is not None:
            self.designs["design" if self.feasible.feasible else "closest design"] = self.feasible.x
        order = {START: 0, BEST: 2}
        self.designs = dict(sorted(self.designs.items(), key=lambda item: order.get(item[0], 1)))

    @property
    def advised(self) -> str | None:
        """The label of the design to build: the optimum, else the centre, unless an earlier one is clearly better."""
        advised = BEST if BEST in self.yields else CENTRE if CENTRE in self.designs else None
        for label in (CENTRE, START):
            rival, held = self.yields.get(label), self.yields.get(advised or "")
            if rival is not None and held is not None and rival.interval[0] > held.interval[1]:
                advised = label
        return advised

    @property
    def limits(self) -> Mapping[str, tuple[float, float]]:
        return next((result.limits for result in (self.exploration, *self.yields.values()) if result is not None), {})

    def steps(self) -> list[tuple[str, Any]]:
        labels = {id(result): f" ({label})" for each in (self.yields, self.radii) for label, result in each.items()}
        return [(_STEPS[type(result)] + labels.get(id(result), ""), result) for result in self.results]

    def warnings(self) -> list[str]:
        """Each doubt once, with the step that had it. Failed calls are summed over the steps."""
        doubts: dict[str, str] = {}
        # Their figures hold, and are only less precise or complete than they could be.
        short = [step for step, result in self.steps() if _is_only_cut_short(result)]
        for step, result in self.steps():
            texts = [text for text in result.warnings if not text.startswith(_MANY_FAILURES)]
            if result is self.yields.get(START) and any(each.value for each in self.yields.values()):
                texts = [text for text in texts if not text.startswith(_NO_PART_PASSED)]  # The run has mended that.
            if not result.converged and result is not self.comparison:
                texts = [text for text in texts if text not in result.message]
                if len(short) < 2 or step not in short:
                    texts.insert(0, result.message)
            for text in texts:
                doubts[text] = step if doubts.get(text, step) == step and result is not self.comparison else ""
        if self.description is not None and self.volume is not None:
            for text in self.description.warnings:
                if text not in self.volume.warnings:
                    doubts.setdefault(text, "shape")
        lines = [f"{step[0].upper()}{step[1:]}: {text}" if step else text for text, step in doubts.items()]
        is_worrying = any(text.startswith(_MANY_FAILURES) for result in self.results for text in result.warnings)
        if is_worrying and not any(next(iter(self.failures)) in line for line in lines):
            lines.insert(0, self._failure_warning())
        if len(short) > 1:
            lines.append(f"The budget cut short: {listed(short)}. Raise it.")
        return lines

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

    def _failure_warning(self) -> str:
        cause, entry = next(iter(self.failures.items()))
        words = f": {textwrap.shorten(entry['message'], 120, placeholder=' ...')}" if entry["message"] else ""
        return (
            f"{_MANY_FAILURES} {self.total('n_failed'):,} of {self.total('n_evals'):,} calls, most often for "
            f"“{cause}{words}”. They count as infeasible, so the result may describe the simulator and not the design."
        )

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

    @cached_property
    def room(self) -> Floats:
        """Per parameter, about how far the centre can move in it alone, in search coordinates. NaN if unknown."""
        room = np.full(len(self.names), math.nan)
        if self.coordinates is None:
            return room
        free = self.coordinates.free
        if self.center is not None:
            room = axis_room(self.center.shape)
        if self.exploration is not None:
            sides = np.abs(self.free_ends() - self.coordinates.to_search(self.exploration.x)).min(axis=0)
            room[free] = np.where(np.isnan(sides), room[free], sides)
        return room

    def free_ends(self) -> Floats:
        """The lower and upper ends of the free ranges, in search coordinates."""
        assert self.exploration is not None and self.coordinates is not None
        ends = np.array(list(self.exploration.free_ranges.values())).T
        with np.errstate(divide="ignore"):
            return np.log(ends, out=ends, where=self.coordinates.log)

    @cached_property
    def tightness(self) -> dict[str, float]:
        """Each parameter's room, the least first: in tolerances if there are any, else on the scale of `describe`."""
        coordinates, found = self.coordinates, self.exploration
        if coordinates is None or not (found or self.center):
            return {}
        room = dict(zip(self.names, self.room.tolist(), strict=True))
        if found is not None and (toleranced := [name for name in coordinates.names if name in found.tolerances]):
            room = {name: self._margin(name) / found.tolerances[name] for name in toleranced}
        else:
            steps = (
                read_scale("auto", *read_samples(self.sampled))[1] if self.sampled else np.ones(len(coordinates.log))
            )
            room = {name: room[name] / step for name, step in zip(coordinates.names, steps.tolist(), strict=True)}
        return dict(sorted(((name, each) for name, each in room.items() if each < math.inf), key=lambda item: item[1]))

    def _margin(self, name: str) -> float:
        """The way to the nearest spec. A manufactured part may cross the bounds."""
        assert self.exploration is not None
        x = self.exploration.x[self.names.index(name)]
        sides = zip(self.exploration.free_ranges[name], self.exploration.limited_by[name], strict=True)
        return float(np.min([abs(end - x) for end, cause in sides if cause not in (BOUNDS, CONSTRAINTS)] or math.inf))

    def value(self, label: str, i: int) -> str:
        """A design's value, with digits enough for the rounded design to be as good."""
        given = not label.startswith((CENTRE, BEST, "explored")) or self.kinds[i] == "fixed"
        room = math.nan if given else self.room[i]
        if label == CENTRE != self.explored and self.center is not None and not given:
            room = axis_room(self.center.shape)[i]
        return _format.nominal(self.designs[label][i], self.kinds[i], room)

    def tolerance(self, name: str) -> str:
        """As a percentage if that is a round number."""
        if self.exploration is None or (width := self.exploration.tolerances.get(name)) is None:
            return ""
        x = self.exploration.x[self.names.index(name)]
        share = 100 * width / abs(x) if x else math.inf
        is_round = share < 100 and math.isclose(share, float(f"{share:.3g}"))
        return f"±{share:.3g}%" if is_round else f"±{_format.engineering(width, 3)}"

    def movement(self, name: str) -> str:
        """Such as "-3.1% to +3.4%". In the parameter's own unit if its tolerance is, or if it can come near 0."""
        assert self.exploration is not None
        i = self.names.index(name)
        x, ends = self.exploration.x[i], np.array(self.exploration.free_ranges[name])
        if np.isnan(ends).any():
            return ""
        relative = self.kinds[i] == "log" or np.abs(ends - x).max() < 0.8 * abs(x)
        if name in self.exploration.tolerances:
            relative = self.tolerance(name).endswith("%")
        steps = np.abs(ends - x) / (abs(x) / 100 if relative else 1)
        down, up = (_format.two_digits(step) + "%" if relative else _format.engineering(step, 2) for step in steps)
        return f"-{down} to +{up}"

    def answers(self) -> list[Answer]:
        candidates = (self._yield(), self._volume(), self._limiting_spec(), self._tightest_parameter())
        return [answer for answer in candidates if answer is not None]

    def _yield(self) -> Answer | None:
        if not self.yields:
            return None
        texts = {}
        for label, result in self.yields.items():
            error = (result.interval[1] - result.interval[0]) / 4
            texts[label] = [_format.percent(share, error) for share in (result.value, *result.interval)]
        first, last = next(iter(texts)), self._final_yield
        if len(texts) == 1:
            return Answer("yield", texts[last][0], "95% interval: {1} to {2}".format(*texts[last]))
        parts = tuple((label, "{} (95%: {} to {})".format(*each)) for label, each in texts.items())
        if first == last:
            return Answer("yield", texts[last][0], f"at the {last}, which was not bettered", parts)
        before, after = self.yields[first].interval, self.yields[last].interval
        is_unclear = before[0] <= after[1] and after[0] <= before[1]
        detail = f"{first} → {last}" + ", no clear change" * is_unclear
        return Answer("yield", f"{texts[first][0]} → {texts[last][0]}", detail, parts)

    @property
    def _final_yield(self) -> str:
        return self.advised if self.advised is not None and self.advised in self.yields else list(self.yields)[-1]

    def _volume(self) -> Answer | None:
        if (result := self.volume) is None:
            return None
        error = result.log_volume_error
        value, low, high = _format.volume_and_ends(result.log_volume, result.log_interval)
        detail = f"95% interval: {low} to {high}" if math.isfinite(error) else "a guess, with no interval"
        if "log" in self.kinds:
            detail += ", in ln x" + " for the log parameters" * ("linear" in self.kinds)
        if result.fraction:
            share = result.fraction
            text = _format.percent(share, share * error) if share >= 1e-4 else _format.from_log(math.log(share), error)
            detail += f"; {text} of the bounds"
        return Answer("volume", value, detail)

    def _limiting_spec(self) -> Answer | None:
        found = self.exploration
        if self.yields:
            result = self.yields[self._final_yield]
            if result.by_spec and (1 - result.value) * result.n_samples >= _LEAST_FAILING_PARTS:
                where = f" at the {self._final_yield}" * (len(self.yields) > 1)
                return _leading_cause(result.by_spec, f"missed by {{}} of the parts that fail{where}")
        if found is not None and found.limits and found.boundary:
            of_specs = {name: share for name, share in found.boundary.items() if name in found.limits}
            return _leading_cause(of_specs or found.boundary, "{} of the region's boundary")
        if found is not None and (name := next(iter(self.tightness), None)) is not None:
            x = found.x[self.names.index(name)]
            sides = zip(found.free_ranges[name], found.limited_by[name], strict=True)
            if stops := [(abs(end - x), cause) for end, cause in sides if cause in found.limits]:
                return Answer("limiting spec", str(min(stops)[1]), f"the first to be missed when {name} moves")
        if (search := self.feasible) is not None:
            missed = [name for name in search.missed if not math.isnan(search.measurements[name])]
            return Answer("limiting spec", _few(missed), "missed by the closest design found") if missed else None
        return None

    def _tightest_parameter(self) -> Answer | None:
        if len(self.tightness) < 2 and not (self.tightness and self.exploration):
            return None
        least = min(self.tightness.values())
        tied = [name for name, room in self.tightness.items() if room <= _TIE * least]
        first, detail = tied[0], "has the least room around the centre"
        if self.exploration is not None and self.movement(first):
            detail = f"can move {self.movement(first)} alone" + f" from the {self.explored}" * (len(self.designs) > 2)
            if first in self.exploration.tolerances:
                detail += f"; its nearest spec is {_format.two_digits(least)} tolerances away"
        if len(tied) == len(self.tightness) > 2:
            return Answer("tightest parameter", "all about alike", f"{first} {detail}")
        return Answer("tightest parameter", _few(tied), f"{first} {detail}" if len(tied) > 1 else detail)


def _is_only_cut_short(result: Any) -> bool:
    is_count = isinstance(result, ExploreResult) or (isinstance(result, YieldResult) and not result.maximized)
    return is_count and result.stop_reason == Status.OUT_OF_CALLS


def _leading_cause(shares: Any, wording: str) -> Answer:
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)
    tied = [name for name in ranked if _TIE * shares[name] >= shares[ranked[0]]]
    detail = wording.format(listed([f"{shares[name]:.0%}" for name in tied[:3]]))
    if len(tied) < min(len(ranked), 3) and shares[runner_up := ranked[len(tied)]] >= 0.05:
        detail += f"; next is {runner_up} with {shares[runner_up]:.0%}"
    return Answer("limiting spec", _few(tied), detail)


def _few(names: list[str]) -> str:
    return listed(names if len(names) <= 3 else [*names[:3], f"{len(names) - 3} more"])
