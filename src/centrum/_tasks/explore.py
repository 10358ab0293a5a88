"""explore: what it takes model calls to learn about a design's room and the region's shape."""

from __future__ import annotations

import math
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from centrum import _format
from centrum._errors import RegionError
from centrum._geometry.cloud import NOT_UNIFORM, is_uniform, read_samples, require_same_parameters
from centrum._geometry.ellipsoid import axis_room, whiten
from centrum._methods.boundary.chords import Chords
from centrum._methods.boundary.linking import Linking
from centrum._methods.boundary.rays import Extremes, Rays
from centrum._methods.boundary.scales import axis_horizon, first_guess
from centrum._methods.probe import Probe
from centrum._problem.problem import Problem, read_point, require_problem
from centrum._problem.tolerance import Variation
from centrum._run.result import BULK, POINT, Result
from centrum._run.runner import Run, RunOptions
from centrum._run.status import Status
from centrum._stored import stored
from centrum._types import Floats

BOUNDS, CONSTRAINTS, VERDICT, NO_ANSWER = "the bounds", "the constraints", "the model", "a failed call"
_MEASURED, _PILOT, _JOGGED, _CHORDS, _MIRRORED, _LINKED = 300, 40, 400, 120, 120, 64
_CHORD_STOPS = 3
#: With fewer calls than this, a ray is bisected at once and does not look for gaps.
_CALLS_PER_RAY = 13
#: A ray that was cut short counts if its farthest pass lies beyond this share of the way to its miss.
_ROUGH = 0.8
#: Fewer trials than this give no share worth reporting.
_LEAST_TRIALS = 20


@stored("result.explore")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ExploreResult(Result):
    """Mappings by parameter hold the free ones, in natural units. What needs samples is empty or None without them."""

    x: Floats = field(metadata=POINT)
    #: How far each parameter can move from `x` with the others fixed, and what stops it at either end.
    free_ranges: Mapping[str, tuple[float, float]]
    limited_by: Mapping[str, tuple[str | None, str | None]]
    #: The half-width of each tolerance at `x`.
    tolerances: Mapping[str, float]
    #: By spec.
    limits: Mapping[str, tuple[float, float]]
    at_center: Mapping[str, float]
    #: The lowest and highest value found in any design that passes.
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    #: The share of the region's boundary that each spec, or the bounds or constraints, makes. The largest comes first.
    boundary: Mapping[str, float] = field(default_factory=dict)
    #: Straight lines between feasible points: how many were tested, and how many left the region.
    chords: int = 0
    broken_chords: int = 0
    #: Groups of samples between which no such line passed.
    parts: int | None = None
    #: The share of the region whose mirror image through its mean passes too.
    symmetry: float | None = None
    samples: Floats = field(metadata=BULK)
    measurements: Mapping[str, Floats] = field(default_factory=dict, metadata=BULK)

    def _rows(self) -> list[tuple[str, str]]:
        rows = []
        for name, ends in self.free_ranges.items():
            text = f"alone {_format.span(*ends)}"
            if causes := [cause for cause in dict.fromkeys(self.limited_by[name]) if cause not in (None, VERDICT)]:
                text += f" (stopped by {' and '.join(map(str, causes))})"
            rows.append((name, text + (f"; in the region {_format.span(*self.ranges[name])}" if self.ranges else "")))
        if self.limits and self.boundary:
            rows.append(("boundary", ", ".join(f"{cause} {share:.0%}" for cause, share in self.boundary.items())))
        return rows + self._evidence_rows()

    def _evidence_rows(self) -> list[tuple[str, str]]:
        rows, lines = [], f"{self.chords} lines between feasible designs"
        if self.broken_chords:
            rows.append(("convexity", f"not convex: {self.broken_chords} of {lines} left the region"))
        elif self.chords:
            rows.append(("convexity", f"looks convex: none of {lines} left the region"))
        if self.parts == 1:
            rows.append(("connectivity", "looks connected: passing lines join the samples that were tested"))
        elif self.parts:
            apart = f"{self.parts} groups of samples have no passing line between them"
            rows.append(("connectivity", f"{apart}: separate parts, or joined by narrow necks"))
        elif self.broken_chords:
            rows.append(("connectivity", "undecided: too few straight lines were found that join the samples"))
        if self.symmetry is not None:
            share = "nearly all" if self.symmetry >= 0.975 else f"about {5 * round(20 * self.symmetry)}%"
            share += " of the mirror image through the mean passes"
            rows.append(("symmetry", f"{'looks symmetric' if self.symmetry >= 0.85 else 'not symmetric'}: {share}"))
        return rows


def explore(problem: Problem, center: Any, volume: Any = None, **options: Unpack[RunOptions]) -> ExploreResult:
    """How far each parameter can move from `center`, a design or a result with one, and what stops it.

    With `volume`, a result of estimate_volume or a list of independent ones, also each parameter's range over the whole
    region, the specs that bound it, and evidence on its convexity, connectivity and symmetry.
    """
    space = require_problem(problem)._space
    runs = [] if volume is None else list(volume) if isinstance(volume, list | tuple) else [volume]
    clouds = [read_samples(each)[1] for each in runs]
    require_same_parameters([space, *runs, *([center] if isinstance(center, Result) else [])])
    design = read_point(problem, getattr(center, "x", center) if isinstance(center, Result) else center, "center")
    design = np.where(space.free, design, space.lower)
    samples = np.vstack([np.empty((0, space.dimension)), *clouds])
    settings = {"x": design.tolist(), "samples": zlib.crc32(samples.tobytes())}
    with Run(problem, "explore", settings, options, 4500 + 200 * space.dimension) as run:
        point = space.start_in_search(design)
        probe = run.drive("checking the design", Probe(point))
        explorer = _Explorer(run, point, samples)
        if probe.passed[0]:
            explorer.move_each_parameter()
        else:
            explorer.warnings.append("The design itself does not pass, so it has no room. Take one from find_center.")
        if not all(map(is_uniform, runs)):
            explorer.warnings.append(NOT_UNIFORM)
        if runs:
            explorer.study_region()
        specs = run.specs.names if run.specs else ()
        values = np.full(len(specs), np.nan) if probe.values is None else probe.values[0]
        widths = Variation(problem.tolerances).widths(design).tolist() if problem.tolerances else [0.0] * len(design)
        message = "Every test was completed." if explorer.complete else "Some tests were cut short. Raise the budget."
        status = Status.of(explorer.complete) if probe.passed[0] else Status.INCONCLUSIVE
        return ExploreResult(
            x=design,
            tolerances={name: width for name, width in zip(space.names, widths, strict=True) if width},
            limits=dict(zip(specs, np.c_[run.specs.low, run.specs.high].tolist(), strict=True)) if run.specs else {},
            at_center=dict(zip(specs, values.tolist(), strict=True)),
            **explorer.found,
            **run.report(status, message, explorer.warnings),
        )


class _Explorer:
    """Fills `found` with fields of the result. Each test takes a share of the calls that are left."""

    def __init__(self, run: Run, point: Floats, samples: Floats) -> None:
        self.run, self.space, self.point = run, run.space, point
        self.in_order, self.samples = samples, run.rng("samples").permutation(samples)
        #: Points that are known to pass.
        self.known = samples
        self.complete = True
        self.warnings: list[str] = []
        self.found: dict[str, Any] = {
            "free_ranges": dict.fromkeys(self.space.free_names, (math.nan, math.nan)),
            "limited_by": dict.fromkeys(self.space.free_names, (None, None)),
            "samples": np.empty((0, len(self.space.names))),
        }

    def _drive(self, key: str, algorithm: Any, share: float) -> Any:
        algorithm = self.run.drive(key, algorithm, share * self.run.remaining, extend=True)
        self.complete &= algorithm.done
        return algorithm

    def move_each_parameter(self) -> None:
        space, point, n = self.space, self.point, len(self.point)
        try:
            factor = whiten(self.samples)[2]
            # The room in an ellipsoid with the samples' covariance.
            guess = axis_room((n + 2) * factor @ factor.T)
        except RegionError:
            guess = first_guess(space, point)
        chords = self._drive("moving each parameter/roughly", Chords(point, guess, axis_horizon(space, point)), 0.6)
        signs, axes = np.repeat([-1.0, 1.0], n), np.tile(np.arange(n), 2)
        bracketed = np.isfinite(chords.outside)
        spans = (signs * np.where(bracketed, np.exp(chords.outside), 0.0))[:, None] * np.eye(n)[axes]
        is_thorough = self.run.remaining >= _CALLS_PER_RAY * len(spans)
        rays = self._drive("moving each parameter", Rays(point, spans, 8 if is_thorough else 1, 0.002), 1)
        reach = np.where(chords.inside >= chords.ceiling, np.inf, np.abs(spans).max(axis=1) * rays.inside)
        # Where even the smallest step missed, the design lies on the boundary.
        reach[chords.inside == -np.inf] = 0
        vague = rays.open[rays.inside[rays.open] < _ROUGH * rays.outside[rays.open]]
        reach[np.union1d(chords.open, vague)] = np.nan
        ends = self._natural_ends(point[axes] + signs * reach)
        causes: list[str | None] = [None] * (2 * n)
        for ray in np.flatnonzero(np.isfinite(reach) & np.isfinite(rays.outside)):
            values = None if rays.values is None else rays.values[ray]
            causes[ray] = self._causes(point + rays.outside[ray] * spans[ray], values)[0]
            if causes[ray] == BOUNDS:
                ends[ray] = (space.lower if ray < n else space.upper)[space.free][axes[ray]]
        self.found["free_ranges"] = self._by_name(ends.tolist())
        self.found["limited_by"] = self._by_name(causes)
        self.known = np.vstack([self.known, rays.at(rays.inside)])

    def study_region(self) -> None:
        try:
            white, mean, factor = whiten(self.samples)
        except RegionError as error:
            self.warnings.append(f"The region's shape was not tested. {error}")
            return
        if self.run.specs:
            self._measure()
        self._attribute_boundary(factor)
        self._test_chords(self._find_ranges(mean, factor))
        self._mirror(mean)
        if self.found["broken_chords"]:
            # The mean of a star-shaped region sees all of it, and the design usually lies near the mean.
            nodes = np.vstack([self.samples[:_LINKED], self.point])
            linking = Linking(nodes, np.vstack([white[:_LINKED], np.linalg.solve(factor, self.point - mean)]))
            self.found["parts"] = self._drive("looking for separate parts", linking, 1).parts
        elif self.found["chords"] >= _LEAST_TRIALS:
            self.found["parts"] = 1

    def _measure(self) -> None:
        probe = self._drive("measuring samples", Probe(self.samples[:_MEASURED]), 0.2)
        if self.run.specs is None or probe.values is None:
            return
        self.found["samples"] = self.space.to_natural(probe.points[: probe.count])
        self.found["measurements"] = dict(zip(self.run.specs.names, probe.values[: probe.count].T, strict=True))
        if (missed := probe.count - probe.passed.sum()) > 0.01 * probe.count:
            self.warnings.append(
                f"{missed} of {probe.count} samples that had passed now miss a spec. The model is noisy or has changed."
            )

    def _attribute_boundary(self, factor: Floats) -> None:
        """Jog the samples so that about a third leave the region: what those miss is what bounds it."""
        n, rng = len(factor), self.run.rng("boundary")
        starts = np.resize(self.samples, (_PILOT + _JOGGED, n))
        steps = 0.7 / math.sqrt(n) * rng.standard_normal(starts.shape) @ factor.T
        pilot = self._drive("probing the boundary/roughly", Probe((starts + steps)[:_PILOT]), 0.05)
        steps *= min(0.4 / -math.log((pilot.passed.sum() + 0.5) / (pilot.count + 1)), 2)
        probe = self._drive("probing the boundary", Probe((starts + steps)[_PILOT:]), 0.3)
        missed = np.flatnonzero(~probe.passed[: probe.count])
        shares: Counter[str] = Counter()
        for row in missed if len(missed) >= _LEAST_TRIALS else ():
            causes = self._causes(probe.points[row], None if probe.values is None else probe.values[row])
            shares.update(dict.fromkeys(causes, 1 / len(causes) / len(missed)))
        self.found["boundary"] = dict(shares.most_common())

    def _test_chords(self, extremes: Floats) -> None:
        """Some start at the extremes, because a thin arm holds hardly any samples."""
        count = min(_CHORDS, len(self.samples) // 2)
        first = np.vstack([extremes[: count // 3], self.samples])[:count, None]
        second = self.samples[count : 2 * count, None]
        stops = (np.arange(_CHORD_STOPS) + self.run.rng("chords").random((count, 1))) / _CHORD_STOPS
        points = first + stops[:, :, None] * (second - first)
        probe = self._drive("testing chords", Probe(points.reshape(-1, len(self.point))), 0.4)
        whole = probe.passed.reshape(count, -1)[: probe.count // _CHORD_STOPS].all(axis=1)
        self.found |= {"chords": len(whole), "broken_chords": int((~whole).sum())}

    def _mirror(self, mean: Floats) -> None:
        """The mean is only estimated, which alone costs mirror images. A shift of like size shows how many."""
        early, late = (half.mean(axis=0) for half in np.array_split(self.in_order, 2))
        chosen = self.samples[:_MIRRORED]
        pairs = np.stack([2 * mean - chosen, chosen + early - late], axis=1)
        probe = self._drive("mirroring", Probe(pairs.reshape(-1, len(mean))), 0.4)
        mirrored, shifted = probe.passed.reshape(-1, 2)[: probe.count // 2].sum(axis=0)
        if shifted >= 2 * _LEAST_TRIALS:
            self.found["symmetry"] = min(1.0, float(mirrored / shifted))

    def _find_ranges(self, mean: Floats, factor: Floats) -> Floats:
        """Returns the extreme points."""
        n = len(mean)
        # An ellipsoid reaches furthest along the columns of its covariance. No convex region is longer than these.
        spans = (n + 1) * (factor / np.linalg.norm(factor, axis=1, keepdims=True)) @ factor.T
        rays = self._drive("finding ranges/rays", Rays(mean, np.vstack([-spans, spans]), 1, 0.02), 0.4)
        known = np.vstack([self.known, rays.at(rays.inside)[rays.inside > 0]])
        extremes = Extremes(known, factor, 50, self.run.rng("ranges"))
        # What is kept back is for the tests that follow. Fewer rounds only make the ranges a little short.
        best = self.run.drive("finding ranges", extremes, max(0.2 * self.run.remaining, self.run.remaining - 2600)).best
        low, high = self._natural_ends(np.concatenate([best.min(axis=0), best.max(axis=0)])).reshape(2, n)
        alone = np.array(list(self.found["free_ranges"].values()))
        self.found["ranges"] = self._by_name(
            [*np.fmin(low, alone[:, 0]).tolist(), *np.fmax(high, alone[:, 1]).tolist()]
        )
        return best

    def _natural_ends(self, ends: Floats) -> Floats:
        """From the n lower ends followed by the n upper ones, in search coordinates."""
        return self.space.to_natural(ends.reshape(2, -1))[:, self.space.free].ravel()

    def _by_name(self, ends: list[Any]) -> dict[str, tuple[Any, Any]]:
        n = len(self.point)
        return {name: (ends[i], ends[n + i]) for i, name in enumerate(self.space.free_names)}

    def _causes(self, point: Floats, values: Floats | None) -> list[str]:
        """Why a point did not pass."""
        space, specs = self.space, self.run.specs
        natural = space.to_natural(point)
        if not space.allows(natural):
            return [BOUNDS if ((natural < space.lower) | (natural > space.upper)).any() else CONSTRAINTS]
        if specs is None or values is None:
            return [VERDICT]
        missed = ~specs.met(values) & ~np.isnan(values)
        return [specs.names[i] for i in np.flatnonzero(missed)] or [NO_ANSWER]
