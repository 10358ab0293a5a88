"""Rounds of proposing a design on the fit, and putting its worst parts to the model."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from centrum._methods.cost.costs import Cost
from centrum._methods.cost.designs import Designs
from centrum._methods.cost.proposal import Proposal, Proposer, good_sets
from centrum._methods.cost.requirement import Requirement, Target
from centrum._methods.discrete.lattice import REACH, Lattice
from centrum._methods.discrete.study import MOST_FITTED, Study, natural_units
from centrum._methods.yields.calls import Calls
from centrum._types import Floats

#: The share of each margin's drop that is kept free, for the fit's error.
SAFETY = 1e-3
#: What a confirmed design may lack on the model, in the same unit, unless every part must pass. It is 0.01 in β at 3.
_FORGIVEN = 3e-3
#: The first limit on a step, and the largest, in natural units (see `natural_units`).
_FIRST_RADIUS, _LARGEST_RADIUS = 0.15, 1e6
#: A design that has moved this many units, or by this factor in ln x, towards no bound has run away.
_RUNAWAY = 1e5
#: In one round a tolerance may shrink by e to this many radii: the parts then lie among those already seen.
_SHRINKING = 3.0
#: Errors of the fit over the change that it predicted: below the first a step may grow, above the second it failed.
_GOOD, _BAD = 0.15, 0.6
#: A cost that changes by less than this share from round to round has settled.
_SETTLED = 3e-4
#: A search that only leads to another, or to a point of the curve, is this many times less exact.
_COARSE = 10
_MOST_ROUNDS, _DISCRETE_ROUNDS, _QUICK_ROUNDS = 60, 15, 4
#: Rounds without progress after which the fit is taken to be as good as it gets.
_PATIENCE = 5
#: The first calls for allowed values lie this far from the relaxed optimum, in natural units. A value keeps its sign.
_WIDE = 0.9
#: The mean error, in scales, of a fit that ranks sets of allowed values well enough.
_WELL_KNOWN = 0.03
#: Cuts with less room than this many scales are put to the model.
_NEAR = 0.5
#: How often the model is asked about a finished worst-case design, where the fit still doubts it.
_MOST_CHECKS = 3
#: A fit that is off by this much in so many rounds is rough.
_ROUGH, _ROUGH_ROUNDS = 0.05, 3
#: So many standard deviations of a simulator's own draws are no error of the fit.
_NOISY = 3.0


@dataclass(frozen=True)
class Finding:
    """A design, as the fit saw it when the model was asked about it."""

    design: Floats
    cost: float
    #: Whether the fit says that it meets the target, and the model agrees at its worst parts.
    is_met: bool
    #: On the fit: what it lacks (see `Solution`), and its loss, which is 0 in worst-case design.
    lack: float
    loss: float
    #: The index of the spec that is nearest to failing.
    tightest_spec: int
    #: By how much the fit overrated the margins there, in units of their scales. Infinite if a call failed.
    error: float
    is_settled: bool = False
    #: The finding before values and grades were made discrete.
    relaxed: Finding | None = None

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.is_met, self.cost if self.is_met else max(self.lack, 0) + self.error


class CostSearch:
    """All that it does follows from the calls, so a resumed run repeats it."""

    def __init__(self, study: Study, designs: Designs, cost: Cost, start: Floats) -> None:
        self.study, self.designs, self.run = study, designs, study.run
        self.cost = functools.partial(cost.predicted, designs, study)
        x = designs.nominal(start)
        units = natural_units(designs.space, x, designs.variation.widths(x))
        self.units = np.concatenate([units, np.full(len(designs.chosen), 3.0)])
        self.radii = self._no_smaller_than_a_whole_number(_FIRST_RADIUS * self.units)
        self.safety = SAFETY
        self._start = start
        self._has_values = bool((designs.is_discrete & ~designs.is_tolerance).any())
        #: Whether a kink, a step or noise keeps one fit from following all calls. It then sees patches around the cuts.
        self._is_rough = False
        #: The parts of the latest cuts, whether each is near to failing, and other bad parts that have been seen.
        self._cut_parts = self._suspects = np.empty((0, len(designs.problem._inputs)))
        self._is_near = np.empty(0, dtype=bool)
        #: The count of calls at which the search must stop.
        self.end = self.run.budget
        self._rng = self.run.rng("cost")
        self._requirement: Requirement | None = None
        #: The inputs of the fit that change.
        self.inputs = len({*designs.parameters.tolist(), *designs.variation.columns.tolist()})
        self._most_fitted = min(40 + 15 * self.inputs, MOST_FITTED)

    @property
    def has_calls(self) -> bool:
        return self.study.affordable(self.end) > 2

    def begin(self, start: Floats, target: Target) -> bool:
        """The first calls. Whether enough of them were answered."""
        count = min(2 * self.inputs + 4, self.study.affordable(self.end) // 2)
        parts = np.concatenate([self.designs.nominal_parts(start[None]), self._scattered(start, 1.0, count, target)])
        answered = ~self.study.call("finding the cheapest design", parts).failed
        if answered.any():
            self._refit(start)
        return bool(answered.any())

    def find(self, start: Floats, target: Target, is_quick: bool = False) -> Finding:
        """The cheapest design near `start`, or the one that lacks least. A quick search takes the first that holds."""
        end = self.end
        if not self.designs.is_discrete.any():
            return self._relaxed(start, target, is_quick, _COARSE if is_quick else 1)
        if is_quick and self._has_values and (self.designs.is_discrete & self.designs.is_tolerance).any():
            # Good sets of values are few, and stay good with other grades.
            return self._discrete(start, target, is_quick, 0.0)
        self.end -= (end - self.run.n_evals) // 2
        relaxed = self._relaxed(start, target, is_quick, _COARSE)
        self.end = end
        found = self._discrete(relaxed.design, target, is_quick, _FIRST_RADIUS if is_quick else REACH)
        return replace(found, relaxed=relaxed)

    def holds_everywhere(self, found: Finding, count: int) -> bool:
        """Try a worst-case design at `count` parts that the fit did not choose, and then where the new fit points."""
        places = self._rng.uniform(-1, 1, (count, self.designs.variation.dimension))
        places[::2] = np.sign(places[::2])
        parts = self.designs.parts(found.design, self.designs.deviations(np.unique(places, axis=0), True))
        calls = self.study.call("looking for worse parts", parts, self.end)
        for _ in range(_MOST_CHECKS if len(calls) else 0):
            # The fit is to know the worst of them, wherever its cuts lie.
            least = np.nan_to_num(self.study.observed(calls), nan=-np.inf).min(axis=1)
            self._suspects = np.concatenate([calls.parts[np.argsort(least, kind="stable")[:3]], self._suspects])[:12]
            self._refit(found.design)
            if not calls.passed.all() or not self.has_calls:
                break
            proposal = self._proposer(Target(0.0)).judge(found.design, self._requirement)
            before = len(self.study.calls)
            checked = self._confirm(proposal, Target(0.0), 0.0, 0)[0]
            calls = self.study.calls[: len(self.study.calls) - before]
            if checked.is_met:
                break
        return bool(calls.passed.all())

    def predicted_loss(self, design: Floats, target: Target) -> float:
        """On the fit. It is most exact near the target's own loss."""
        return self._proposer(target, 0.0).judge(design, None).requirement.predicted_loss(design)

    def calls_near(self, design: Floats) -> Calls:
        """The calls that could be parts of this design, or nearly."""
        calls, designs = self.study.calls, self.designs
        if self.run.specs is None:
            return Calls.none()
        nominal = designs.nominal(design)
        widths = np.abs(designs.parts(design, np.ones(calls.parts.shape[1]))[: len(nominal)] - nominal)
        return calls[(np.abs(calls.parts[:, : len(nominal)] - nominal) <= 2.5 * widths).all(axis=1)][
            : self._most_fitted
        ]

    def measured_at(self, design: Floats) -> dict[str, Floats]:
        """What the model measured for the nominal part, or else what the fit predicts. It has one row."""
        part, calls = self.designs.nominal_parts(design[None]), self.study.calls
        predicted = self.study.measurements(part)
        same = calls[np.isclose(calls.parts, part, rtol=1e-12, atol=0).all(axis=1) & ~calls.failed][:1]
        return {name: same.measurements[name] for name in predicted} if len(same) else predicted

    def at_search_limits(self, design: Floats) -> list[str]:
        """The coordinates that have gone as far as the search lets them, where the problem sets no limit."""
        designs = self.designs
        is_widest = designs.is_tolerance & ~designs.is_discrete & (design >= designs.box[1] - 1e-6)
        is_far = ~designs.is_tolerance & (np.abs(design - self._start) > _RUNAWAY * self.units)
        is_far[: designs.space.dimension] |= (
            designs.space.log[designs.space.free]
            & (np.abs(design - self._start) > math.log(_RUNAWAY))[: designs.space.dimension]
        )
        is_far &= ~np.isfinite(np.where(design > self._start, designs.box[1], designs.box[0]))
        names = [designs.space.names[i] for i in designs.parameters]
        return [f"{'the tolerance of ' * bool(is_widest[i])}{names[i]}" for i in np.flatnonzero(is_widest | is_far)]

    def _proposer(self, target: Target, safety: float | None = None) -> Proposer:
        safety = self.safety if safety is None else safety
        return Proposer(
            self.cost, lambda at, earlier: Requirement(self.study, self.designs, target, at, safety, earlier)
        )

    def _relaxed(self, design: Floats, target: Target, is_quick: bool, precision: float) -> Finding:
        rounds, count = (_QUICK_ROUNDS, 1) if is_quick else (_MOST_ROUNDS, self.inputs // 2 + 1)
        findings: list[Finding] = []
        last_step = np.zeros(len(design))
        calm = idle = misfits = 0
        safety = self.safety
        while len(findings) < rounds and calm < 2 and idle < 2 * _PATIENCE and (self.has_calls or not findings):
            box = self._box(design, self.radii)
            proposal = self._proposer(target, safety).relaxed(design, box, self._requirement)
            step = proposal.solution.design - design
            moved = np.abs(step / self.radii).max(initial=0)
            found, misfit = self._confirm(proposal, target, float(min(moved, 1)), count, design)
            at_limit = np.isclose(box - design, step, rtol=1e-3, atol=0) & (box != self.designs.box)
            self._resize(misfit, at_limit.any(axis=0), step * last_step < 0, np.abs(step) / self.radii)
            if misfit <= _BAD:
                design, last_step = found.design, step
            is_alike = bool(findings) and _is_alike(found, findings[-1], findings[0], precision)
            is_sure = found.error <= max(_FORGIVEN * precision, safety, 0.02 * abs(found.lack))
            calm = calm + 1 if is_alike and is_sure and (found.is_met or found.lack > 10 * SAFETY) else 0
            if is_quick and found.is_met and is_sure and (is_alike or not at_limit.any()):
                return found
            best = min(findings, key=lambda each: each.rank, default=None)
            is_better = best is None or (found.rank < best.rank and not _is_alike(found, best, findings[0], precision))
            idle = 0 if is_better or (at_limit.any() and misfit <= _GOOD) else idle + 1
            findings.append(found)
            misfits += _ROUGH < misfit < math.inf and not (at_limit.any() and misfit <= _GOOD)
            if misfits == _ROUGH_ROUNDS and not (self._is_rough or self.designs.variation.has_seed):
                self._is_rough, idle = True, -_PATIENCE
                self.radii = self._no_smaller_than_a_whole_number(self.radii / 3)
                self._refit(design)
            if idle >= _PATIENCE:
                # The fit gets no better. Leave room for its error.
                errors = [each.error for each in findings[-3:] if math.isfinite(each.error)]
                safety = float(np.clip(np.median(errors or [0]), self.safety, 0.5))
        best = min(findings[-2:] if calm >= 2 else findings, key=lambda each: each.rank)
        return replace(best, is_settled=calm >= 2 or idle >= 2 * _PATIENCE)

    def _discrete(self, relaxed: Floats, target: Target, is_quick: bool, reach: float) -> Finding:
        """Values are tried within `reach` natural units."""
        designs, has_values = self.designs, self._has_values
        coordinates = np.flatnonzero(designs.is_discrete)
        lattice = Lattice([designs.levels(i, relaxed, reach * self.units[i]) for i in coordinates])
        if has_values and not is_quick:
            self._most_fitted = MOST_FITTED
            count = min(8 * self.inputs, self.study.affordable(self.end) // 3)
            spread = np.where(designs.is_discrete & ~designs.is_tolerance, _WIDE * self.units / self.radii, 1)
            self.study.call("trying allowed values", self._scattered(relaxed, spread, count, target))
            self._refit(relaxed)
        findings: list[Finding] = []
        idle = 0
        for _ in range(_QUICK_ROUNDS if is_quick else _DISCRETE_ROUNDS):
            is_informed = is_quick or not has_values or self._try_good_sets(relaxed, target, lattice)
            best = min(findings, key=lambda each: each.rank, default=None)
            starts = np.array([relaxed, relaxed if best is None else best.design])
            box = self._box(starts[-1], np.maximum(self.radii, _FIRST_RADIUS * self.units))
            proposal = self._proposer(target).discrete(starts, box, lattice, self._requirement, self._rng)
            found, _ = self._confirm(proposal, target, 0.3, 1 if is_quick else self.inputs // 2 + 1)
            is_sure = found.is_met or found.error <= 0.1 * found.lack
            is_better = best is None or (found.rank < best.rank and not _is_alike(found, best, best, 1))
            idle = idle + 1 if is_sure and is_informed and (is_quick or not is_better) else 0
            # The fit knows more now than when it last saw this design.
            findings = [*(each for each in findings if (each.design != found.design).any()), found]
            if idle or not self.has_calls:
                break
        return replace(min(findings, key=lambda each: each.rank), is_settled=idle > 0 or self.has_calls)

    def _try_good_sets(self, relaxed: Floats, target: Target, lattice: Lattice) -> bool:
        """Simulate a part of each set that looks best, which may lie far off. Whether the fit knew them well."""
        requirement = self._proposer(target).require(relaxed, None)
        sets = good_sets(requirement, lattice, relaxed)[: 8 + self.inputs]
        parts = self._scattered(sets, 0.0, len(sets), target)
        calls = self.study.call("trying allowed values", parts, self.end - self.study.affordable(self.end) // 2)
        if not len(calls):
            return True
        observed = self.study.observed(calls) / requirement.scales
        errors = np.abs(observed - self.study.margins(calls.parts) / requirement.scales) / np.maximum(observed, 1)
        self._refit(relaxed)
        return bool(np.nan_to_num(errors).max(axis=1).mean() <= _WELL_KNOWN)

    def _confirm(
        self, proposal: Proposal, target: Target, spread: float, count: int, before: Floats | None = None
    ) -> tuple[Finding, float]:
        """Call the model at the design's worst parts and at `count` parts of designs within `spread` radii of it.

        Also returns the fit's error over the change that it predicted since the design `before`.
        """
        (design, lack, cost), requirement = proposal
        self._requirement = requirement
        margins = requirement.cuts.margins
        standing = requirement.standing(design[None])
        room = (standing.nominal - standing.drops)[0]
        near = np.argsort(room, kind="stable")[: 2 * self.inputs + 4]
        near = near[room[near] <= max(room.min(), 0) + _NEAR]
        parts = requirement.parts(design[None])[0]
        self._cut_parts, self._is_near = parts[1:], np.isin(np.arange(len(room)), near)
        parts = parts[[0, *(1 + near)]]
        parts, rows = np.unique(self.study.as_called(parts), axis=0, return_inverse=True)
        predicted = self.study.margins(parts)
        loss = 0.0 if requirement.worst_case else requirement.predicted_loss(design)
        tightest_spec = requirement.tightest_spec(design)
        change = 1 + np.maximum(room[near], 0)
        if before is not None:
            change += np.abs(standing.nominal - requirement.standing(before[None]).nominal)[0, near]
        others = self._scattered(design, max(spread, 0.2), count, target)
        if self._is_rough and count:
            others = self._patches(design, requirement.cuts.places[near], spread, target)
        wanted = np.concatenate([parts, others])
        calls = self.study.call("finding the cheapest design", wanted, self.end)[: len(parts)]
        error, misfit, is_met = math.inf, math.inf, False
        if len(calls) == len(parts) and np.isfinite(observed := self.study.observed(calls)).all():
            errors = predicted - observed
            errors -= np.clip(errors, -_NOISY * requirement.noise, _NOISY * requirement.noise)
            errors = (errors / requirement.scales)[rows.ravel()[1:], margins[near]]
            error, misfit = float(np.abs(errors).max()), float(np.max(np.abs(errors) / change))
            if requirement.worst_case:
                is_met = lack <= requirement.safety + _NEAR * SAFETY and bool(calls.passed.all())
            else:
                spare = np.maximum(room[near] - room.min(), 0) - lack
                is_met = bool((errors - spare <= requirement.safety + _FORGIVEN).all()) and lack <= _FORGIVEN
        self._refit(design if misfit <= _BAD or before is None else before)
        is_met &= bool(self.designs.space.allows(self.designs.nominal(design)))
        cost = float(self.cost(design[None])[0]) if math.isfinite(error) else cost
        return Finding(design, cost, is_met, lack, loss, tightest_spec, error), misfit

    def _resize(self, misfit: float, at_limit: Floats, turned: Floats, used: Floats) -> None:
        """`turned` marks coordinates that went back, and `used` is the step in radii."""
        if misfit > _BAD:
            self.radii = self.radii * np.clip(used.max(initial=0) / 2, 0.2, 0.5)
        else:
            growth = 2.0 if misfit <= _GOOD else 1.0
            self.radii = self.radii * np.where(turned & (used > 0.3), 0.6, np.where(at_limit, growth, 1.0))
        largest = np.where(self.designs.is_tolerance, 1.0, _LARGEST_RADIUS * self.units)
        largest[: self.designs.space.dimension][self.designs.space.log[self.designs.space.free]] = 2.0
        largest = np.minimum(largest, np.ptp(self.designs.box, axis=0))
        self.radii = self._no_smaller_than_a_whole_number(np.clip(self.radii, 1e-6 * self.units, largest))

    def _no_smaller_than_a_whole_number(self, radii: Floats) -> Floats:
        """The model is called at whole numbers only, so a smaller step would show the fit no slope."""
        space = self.designs.space
        for coordinate, i in enumerate(np.flatnonzero(space.free)):
            if (allowed := space.values[i]) is not None and allowed.is_integer:
                radii[coordinate] = max(radii[coordinate], 0.5 if space.log[i] else 1.5)
        return radii

    def _box(self, design: Floats, radii: Floats) -> Floats:
        below = np.where(self.designs.is_tolerance, _SHRINKING * radii, radii)
        return np.clip([design - below, design + radii], *self.designs.box)

    def _scattered(self, design: Floats, spread: float | Floats, count: int, target: Target) -> Floats:
        """Parts of designs around this one, out to where parts begin to matter."""
        designs, dimension = self.designs, self.designs.variation.dimension
        if target.loss:
            places = self._rng.standard_normal((count, dimension)) * max(1, target.beta / math.sqrt(dimension + 1))
        else:
            places = self._rng.uniform(-1, 1, (count, dimension))
        return designs.parts(self._around(design, spread, count), designs.deviations(places, not target.loss))

    def _patches(self, design: Floats, places: Floats, spread: float, target: Target) -> Floats:
        """Enough parts beside each place to show its slopes, about as far off as the last step went."""
        places = places.repeat(self.inputs, axis=0)
        size = float(np.clip(spread / 2, 0.02, 0.2))
        moves = self._rng.standard_normal(places.shape)
        if target.loss:
            places = places + 0.7 * moves
        else:
            places = places + size * np.where(np.abs(places) > 1 - size, -np.sign(places) * np.abs(moves), moves)
        rows = self._around(design, size * np.where(self.designs.is_tolerance, 0, 1), len(places))
        return self.designs.parts(rows, self.designs.deviations(places, not target.loss))

    def _around(self, design: Floats, spread: float | Floats, count: int) -> Floats:
        """Designs within the bounds and constraints."""
        designs, rng = self.designs, self._rng
        low, high = np.clip([design - spread * self.radii, design + spread * self.radii], *designs.box)
        rows, design = rng.uniform(low, high, (count, designs.size)), np.broadcast_to(design, (count, designs.size))
        for _ in range(8):
            barred = ~designs.space.allows(designs.nominal(rows))
            rows[barred] = design[barred] - (rows - design)[barred] * rng.uniform(0.3, 0.9, (int(barred.sum()), 1))
        return np.where(designs.space.allows(designs.nominal(rows))[:, None], rows, design)

    def _refit(self, design: Floats) -> None:
        near = np.concatenate([self.designs.nominal_parts(design[None]), self._cut_parts, self._suspects])
        most = np.ones(len(near), dtype=int)
        most[1 : 1 + len(self._is_near)] = np.where(self._is_near, 2 * self.inputs + 3, self.inputs + 1)
        self.study.refit(near, most if self._is_rough else self._most_fitted)


def _is_alike(found: Finding, other: Finding, first: Finding, precision: float) -> bool:
    """A cost near 0 is compared with the way that it has come."""
    if max(found.lack, other.lack) > 10 * SAFETY:
        return abs(found.lack - other.lack) <= 0.02 * max(found.lack, other.lack)
    size = max(abs(found.cost), 0.1 * abs(found.cost - first.cost))
    return abs(found.cost - other.cost) <= _SETTLED * precision * size
