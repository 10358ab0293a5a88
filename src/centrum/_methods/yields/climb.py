"""Climbing the yield with a Gaussian cloud of nominal designs that learns the shape of the hill.

Each group of calls builds one random part five times: at the cloud's mean, and at two mirrored pairs of nominal designs
around it. Sharing the part's deviations cancels most of the noise. The odd differences within a pair give the slope of
ln yield and the even ones its curvature, which move the mean and shape the cloud as in natural evolution strategies
(Glasmachers et al. 2010). The cloud's size is set by the yield that it loses against its own mean. A wide cloud travels
fast but prefers roomy places to high ones, so that loss is lowered step by step, as far as the noise allows.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from centrum._evaluate.outcome import Outcome
from centrum._problem.space import Space
from centrum._problem.specs import Specs
from centrum._problem.variation import Variation
from centrum._run.algorithm import Algorithm
from centrum._stored import stored
from centrum._types import Bools, Floats

GROUP = 5
_PAIRS = GROUP // 2
_GENERATIONS, _FEWEST_GROUPS = 500, 6
#: The share of the yield that the first cloud may lose against its own mean.
_FIRST_LOSS = 0.5
#: The share of the calls, at the end, over which the loss stays at its lowest and the means are averaged.
SETTLING = 0.12
#: The variance by which noise may shake the mean (in units of the cloud) and the logarithm of the shape.
_MEAN_JITTER, _SHAPE_JITTER = 0.35, 0.3
#: A longer step, in units of the cloud, can leave a curved ridge.
_LONGEST_STEP = 0.7
#: Verdicts are blurred over this share of a measurement's spread.
_SOFTNESS = 0.3
# The constants below were fitted on the problems of benchmarks/yields/cases.py and on the filter.
_LARGEST_GENERATION = 5000
#: The rates at which running averages follow: quick ones, and those of noise, which is itself noisy.
_QUICK, _SLOW = 0.2, 0.1
#: The yield's average reaches over this many parts, and over two generations at least.
_YIELD_MEMORY = 100
#: After so many calls without a pass, the cloud goes back and halves.
_MOST_FAILING = 300
#: Tolerances are scaled down while the yield is below this, at the start and at the end, by this much a generation.
_FIRST_LEAST_YIELD, _LEAST_YIELD_FALL, _SCALE_STEP = 0.15, 1 / 15, 0.05
#: The climb ends when no part has failed in this share of the planned groups, and within these counts of them.
_PASSING_SHARE, _PASSING_COUNTS = 0.2, (300, 20_000)
#: The cloud stops growing after so many groups without a failure.
_PASSING_FOR_GROWTH = 100
#: The lowest loss, in units of its noise: with blurred verdicts, and with plain ones. It is at least so many calls per
#: parameter over those planned.
_SOFT_NOISES, _HARD_NOISES, _LOSS_CALLS = 1.5, 2.5, 30
#: The best merit fades by this factor a generation. Below this share of it, the mean has slipped off the ridge.
_FADING, _SLIPPED = 0.97, 0.4
#: The logarithm of the cloud's size grows at most at this rate, and noise may shake it by this variance.
_FASTEST_GROWTH, _SIZE_JITTER = 0.3, 0.02
#: A parameter is idle if the cloud varies it by this fraction of the most that it may.
_IDLE_FRACTION = 10
_RENAMED = {
    "refuge": "fallback",
    "strain": "tolerance_scale",
    "barren_streak": "failing_streak",
    "clean_streak": "passing_streak",
}


@stored("yields.climb", renamed=_RENAMED)
class YieldClimb(Algorithm):
    """`mean`, `factor` and `widest` (the cloud's largest extent per parameter) are in search coordinates."""

    transient = ("space", "specs", "variation", "planned", "batch_size")

    def __init__(
        self,
        space: Space,
        specs: Specs | None,
        variation: Variation,
        cloud: tuple[Floats, Floats, Floats],
        planned: float,
        batch_size: int,
        rng: np.random.Generator,
    ) -> None:
        self.space, self.specs, self.variation = space, specs, variation
        self.planned, self.batch_size, self.rng = max(planned, 1), batch_size, rng
        self.mean, self.factor, self.widest = cloud
        #: The last mean at which parts passed.
        self.fallback = self.mean
        #: A row per generation: the calls so far, then the mean.
        self.trail = np.append(0.0, self.mean)[None]
        self.calls = 0
        #: Where hardly any part passes, tolerances are scaled down by this until the yield has risen.
        self.tolerance_scale = 1.0
        self.passing_streak = self.failing_streak = 0
        #: Running averages, by name.
        self.recent: dict[str, Floats | float] = {}
        self.directions = np.empty((0, len(self.mean)))
        self.allowed = np.empty((0, GROUP), dtype=bool)
        self.done = False

    @property
    def idle(self) -> Bools:
        """The parameters that the cloud can vary alone by nearly as much as it may: they seem not to matter."""
        return np.linalg.norm(np.linalg.inv(self.factor / self.widest[:, None]), axis=0) < _IDLE_FRACTION

    def average(self, first: float, last: float) -> Floats:
        """Of the means between these shares of the calls made."""
        start, stop = np.searchsorted(self.trail[:, 0], [first * self.calls, last * self.calls])
        return self.trail[start : stop + 1, 1:].mean(axis=0)

    def ask(self, limit: int) -> Floats:
        n = len(self.mean)
        size = max(GROUP * _FEWEST_GROUPS, min(self.planned / _GENERATIONS, _LARGEST_GENERATION))
        groups = min(math.ceil(size / self.batch_size) * self.batch_size, limit) // GROUP
        self.directions = self.rng.standard_normal((groups * _PAIRS, n))
        steps = (self.directions @ self.factor.T).reshape(groups, _PAIRS, n)
        nominal = self.space.to_natural(self.mean + np.concatenate([np.zeros((groups, 1, n)), steps, -steps], axis=1))
        self.allowed = self.space.allows(nominal)
        self.allowed[:, 0] = True
        deviations = self.variation.draw(self.rng, groups)
        if self.tolerance_scale < 1 and not self.variation.has_seed:
            medians = self.variation.deviations(np.zeros(self.variation.dimension))
            deviations = medians + self.tolerance_scale * (deviations - medians)
        return self.variation.parts(nominal, deviations[:, None])[self.allowed]

    def tell(self, points: Floats, outcome: Outcome) -> None:
        self.calls += len(points)
        passed, merit = np.zeros((2, *self.allowed.shape))
        passed[self.allowed] = outcome.passed
        merit[self.allowed] = outcome.passed if outcome.values is None else self._soft_verdicts(outcome.values)
        own_yield = float(self._track("yield", passed[:, 0].mean(), min(0.5, len(passed) / _YIELD_MEMORY)))
        self.failing_streak = 0 if passed.any() else self.failing_streak + len(passed)
        self.passing_streak = (
            self.passing_streak + len(passed) if passed[:, 0].all() and self.tolerance_scale == 1 else 0
        )
        if passed[:, 0].any():
            self.fallback = self.mean
        if self.failing_streak * GROUP > _MOST_FAILING:
            self.mean, self.factor, self.tolerance_scale, self.failing_streak = (
                self.fallback,
                self.factor / 2,
                self.tolerance_scale / 2,
                0,
            )
        else:
            self._adapt(merit, self._wanted_loss(own_yield))
            least_yield = _FIRST_LEAST_YIELD * _LEAST_YIELD_FALL**self._progress
            self.tolerance_scale = (
                max(1e-6, (1 - _SCALE_STEP) * self.tolerance_scale)
                if own_yield < least_yield
                else min(1.0, (1 + _SCALE_STEP) * self.tolerance_scale)
            )
        self.trail = np.vstack([self.trail, np.append(self.calls, self.mean)])
        self.done = self.passing_streak >= np.clip(_PASSING_SHARE * self.planned / GROUP, *_PASSING_COUNTS)

    @property
    def _progress(self) -> float:
        return min(1.0, self.calls / (self.planned * (1 - SETTLING)))

    def _track(self, name: str, value: Floats | float, rate: float) -> Floats | float:
        self.recent[name] = (1 - rate) * self.recent.get(name, value) + rate * value
        return self.recent[name]

    def _soft_verdicts(self, values: Floats) -> Floats:
        """Verdicts with blurred edges: a near miss or a narrow pass then shows the way too."""
        assert self.specs is not None
        at_mean = values[np.nonzero(self.allowed)[1] == 0]
        with np.errstate(all="ignore"):
            steps = np.nan_to_num(np.abs(at_mean - np.roll(at_mean, 1, axis=0)), nan=0.0, posinf=0.0)
            blur = _SOFTNESS * (1 - self._progress / 2) * self._track("spread", np.median(steps, axis=0), _QUICK)
            margins = np.stack([values - self.specs.low, self.specs.high - values])
            soft = ndtr(margins / blur)
        met = np.stack([values >= self.specs.low, values <= self.specs.high])
        # A limit that is approached and never crossed costs no yield.
        crossed = self._track("crossed", (margins < 0).astype(float).max(axis=1, keepdims=True), _SLOW) > 0.01
        return np.where(crossed & (margins != 0) & ~np.isnan(soft), soft, met).prod(axis=(0, 2))

    def _wanted_loss(self, own_yield: float) -> float:
        n, odds = len(self.mean), (1 - own_yield) / max(own_yield, 0.05)
        noise = (_SOFT_NOISES if self.specs else _HARD_NOISES) * n * math.sqrt(odds / self.planned)
        lowest = min(_FIRST_LOSS, max(noise, _LOSS_CALLS * n / self.planned))
        return _FIRST_LOSS * (lowest / _FIRST_LOSS) ** self._progress

    def _adapt(self, merit: Floats, wanted_loss: float) -> None:
        n = len(self.mean)
        own, ahead, behind = merit[:, :1], merit[:, 1 : 1 + _PAIRS], merit[:, 1 + _PAIRS :]
        level = max(float(self._track("merit", merit[:, 1:].mean(), _QUICK)), 0.01)
        odd = (ahead - behind).ravel() / (2 * level * ahead.size)
        even = (ahead + behind - 2 * own).ravel() / (2 * level * ahead.size)
        odd_noise = float(self._track("odd noise", odd @ odd, _SLOW)) + 1e-18
        even_noise = float(self._track("even noise", even @ even, _SLOW)) + 1e-18
        # A well-shaped cloud sees this curvature in every direction. Steps are Newton's, damped to bear the noise.
        curvature = 2 * wanted_loss / n
        step = min(1 / curvature, 2 * _MEAN_JITTER * curvature / odd_noise) * (odd @ self.directions)
        self._move(self.factor @ step * (_LONGEST_STEP / max(float(np.linalg.norm(step)), _LONGEST_STEP)))
        bend = (self.directions.T * even) @ self.directions
        bend -= np.trace(bend) / n * np.eye(n)
        rates, axes = np.linalg.eigh(min(0.5 / curvature, 2 * _SHAPE_JITTER * curvature / (n * even_noise)) * bend)
        # Beside a mean that has slipped off the ridge, any cloud looks harmless: so it is held to the recent best.
        best = self.recent["best"] = max(_FADING * self.recent.get("best", 0.0), self._track("own", own.mean(), _QUICK))
        loss = max(-even.sum(), best / level - 1) if level < _SLIPPED * best else -even.sum()
        growth = (
            (1 - loss / wanted_loss) * min(_FASTEST_GROWTH, _SIZE_JITTER * wanted_loss**2 / even_noise)
            if merit.any()
            else -0.1
        )
        # Where no part fails, a growing cloud would drive the mean ever further from the last edge.
        growth = min(growth, 0.0) if self.passing_streak > _PASSING_FOR_GROWTH else growth
        stretch = np.exp(np.clip(rates, -1, 1) / 2 + np.clip(growth, -0.5, 0.5) / 2)
        self._reshape(self.factor @ (axes * stretch))

    def _move(self, step: Floats) -> None:
        low, high = self.space.box
        for share in 0.5 ** np.arange(6):
            target = self.mean + share * step
            target = np.clip(target, (self.mean + low) / 2, (self.mean + high) / 2)
            if self.space.allows(self.space.to_natural(target)):
                self.mean = target
                return

    def _reshape(self, factor: Floats) -> None:
        """Along a direction that does not matter, the cloud would grow for ever."""
        axes, lengths, _ = np.linalg.svd(factor / self.widest[:, None])
        self.factor = self.widest[:, None] * axes * np.clip(lengths, 1e-12, 1.0)
