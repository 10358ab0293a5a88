"""The tests of a design's room and of the region's shape, on the model or on a fit of it."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np

from centrum._errors import RegionError
from centrum._geometry.ellipsoid import axis_room, whiten
from centrum._methods.boundary.chords import Chords
from centrum._methods.boundary.linking import Linking
from centrum._methods.boundary.rays import Extremes, Rays
from centrum._methods.boundary.scales import axis_horizon, first_guess
from centrum._methods.probe import Probe
from centrum._run.runner import Run
from centrum._types import Floats

BOUNDS, CONSTRAINTS, VERDICT, NO_ANSWER = "the bounds", "the constraints", "the model", "a failed call"
_MEASURED, _PILOT, _JOGGED, _CHORDS, _MIRRORED, _LINKED = 300, 40, 400, 120, 120, 64
_CHORD_STOPS = 3
#: The report draws the spread of this many passing curves.
CURVES = 100
#: With fewer calls than this, a ray is bisected at once and does not look for gaps.
_CALLS_PER_RAY = 13
#: A ray that was cut short counts if its farthest pass lies beyond this share of the way to its miss.
_ROUGH = 0.8
#: Fewer trials than this give no share worth reporting.
_LEAST_TRIALS = 20


class Explorer:
    """Fills `found` with fields of the result. Each test takes a share of the calls that are left."""

    def __init__(self, run: Run, point: Floats, samples: Floats) -> None:
        self.run, self.space, self.point = run, run.space, point
        self.in_order, self.samples = samples, run.rng("samples").permutation(samples)
        #: Points that are known to pass.
        self.known = samples
        self.complete = True
        #: Down and then up each parameter: how far it can move, in search coordinates, and what stops it.
        self.reach = np.full(2 * len(point), math.nan)
        self.causes: list[str | None] = [None] * len(self.reach)
        #: All that was measured at some samples that passed.
        self.curves: dict[str, Floats] = {}
        #: The share of the samples that may miss a spec before that is worth a warning.
        self.tolerated_misses = 0.01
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
        causes: list[str | None] = [None] * (2 * n)
        for ray in np.flatnonzero(np.isfinite(reach) & np.isfinite(rays.outside)):
            values = None if rays.values is None else rays.values[ray]
            causes[ray] = self._causes(point + rays.outside[ray] * spans[ray], values)[0]
        self.set_free_ranges(reach, causes)
        self.known = np.vstack([self.known, rays.at(rays.inside)])

    def set_free_ranges(self, reach: Floats, causes: list[str | None]) -> None:
        space, n = self.space, len(self.point)
        self.reach, self.causes = reach, causes
        ends = self._natural_ends(np.tile(self.point, 2) + np.repeat([-1.0, 1.0], n) * reach)
        bounds = np.concatenate([space.lower[space.free], space.upper[space.free]])
        self.found["free_ranges"] = self._by_name(
            np.where([cause == BOUNDS for cause in causes], bounds, ends).tolist()
        )
        self.found["limited_by"] = self._by_name(causes)

    def set_ranges(self, extremes: Floats) -> None:
        """From points that pass. The free ranges count too."""
        ends = self._natural_ends(np.concatenate([extremes.min(axis=0), extremes.max(axis=0)]))
        low, high = ends.reshape(2, -1)
        alone = np.array(list(self.found["free_ranges"].values()))
        self.found["ranges"] = self._by_name(
            [*np.fmin(low, alone[:, 0]).tolist(), *np.fmax(high, alone[:, 1]).tolist()]
        )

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
            self.found["parts"] = self._drive("looking for separate parts", linking, 1).components
        elif self.found["chords"] >= _LEAST_TRIALS:
            self.found["parts"] = 1

    def _measure(self) -> None:
        probe = self._drive("measuring samples", Probe(self.samples[:_MEASURED], measurements=True), 0.2)
        if self.run.specs is None or probe.values is None:
            return
        passing = np.flatnonzero(probe.passed)[:CURVES]
        self.curves = {name: measured[passing] for name, measured in (probe.measurements or {}).items()}
        self.found["samples"] = self.space.to_natural(probe.points[: probe.count])
        self.found["measurements"] = dict(zip(self.run.specs.names, probe.values[: probe.count].T, strict=True))
        if (missed := probe.count - probe.passed.sum()) > self.tolerated_misses * probe.count:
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
        self.set_ranges(best)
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
