"""The Gaussian of greatest entropy that hits the region with a given probability, and the volume that it implies."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from centrum._methods.boundary.scales import ball_horizon, longest_axis, unbounded
from centrum._methods.gaa.gaussian import Gaussian, log_ellipsoid_volume
from centrum._methods.gaa.rounds import HitCount, RegionAdaptation
from centrum._methods.probe import whole_batches
from centrum._problem.specs import Specs
from centrum._run.runner import Run
from centrum._types import Floats

#: The share of the calls that is kept for measuring the adapted Gaussian's hit probability.
_COUNTING_SHARE = 0.3
#: It is counted on this many points at least, which give it to ±0.05, in batches of this size.
_LEAST_COUNTED = 400.0
_COUNTING_BATCH = 100


@dataclass(frozen=True)
class AdaptedGaussian:
    """In search coordinates, with Σ = factor @ factor.T."""

    mean: Floats
    factor: Floats
    hit_probability: float
    #: Of the χ² ellipsoid. No set with this hit probability is smaller, so it is a lower bound, exact for an ellipsoid.
    log_volume: float
    #: One standard error, from the count of hits. It does not cover the region's departure from an ellipsoid.
    log_volume_error: float
    samples: Floats
    converged: bool


def adapt_gaussian(
    run: Run,
    start: Floats,
    scales: Floats,
    hit_probability: float,
    calls: float,
    *,
    spend: bool = False,
    error: float | None = None,
    key: str = "Gaussian Adaptation",
    specs: Specs | None = None,
) -> AdaptedGaussian:
    """Adapt from the feasible `start`, then count the hits of the averaged Gaussian on fresh points.

    `scales` holds a rough half-width per coordinate, or is a first factor. Counting goes on until the ln volume has the
    standard `error`, if one is given; with `spend`, until the calls are spent. `specs` replace those of the problem.
    """
    n = len(start)
    end = run.n_evals + min(calls, run.remaining)
    factor = np.diag(scales) / math.sqrt(n) if np.ndim(scales) == 1 else scales
    widths = np.linalg.norm(factor, axis=1)
    population = whole_batches(max(8, 2 * n), run.batch_size)
    adaptation = RegionAdaptation(Gaussian(start, factor), run.rng(key), population, specs)
    adaptation.begin(hit_probability, ball_horizon(run.space, start, widths), spend)
    run.drive(key, adaptation, (end - run.n_evals) * (1 - _COUNTING_SHARE), extend=True)
    if adaptation.escaped:
        raise unbounded(run.space, longest_axis(adaptation.gaussian.factor, widths), widths)
    found = adaptation.estimate
    population = whole_batches(_COUNTING_BATCH, run.batch_size)
    count = HitCount(Gaussian(found.mean, found.factor), run.rng(f"{key}/counting"), population, specs)
    # A tenth more, as the hit probability will not be quite its target.
    needed = 0.0 if error is None else 1.1 * (_volume_error(n, hit_probability, 1) / error) ** 2
    count.wanted = math.inf if spend else max(_LEAST_COUNTED, needed)
    run.drive(f"{key}/counting", count, end - run.n_evals, extend=True)
    # Half a hit and half a miss keep the volume and its error finite.
    share = (count.hits + 0.5) / (count.points + 1)
    return AdaptedGaussian(
        found.mean,
        found.factor,
        count.hits / count.points if count.points else math.nan,
        log_ellipsoid_volume(found.factor, share),
        _volume_error(n, share, count.points) if count.points else math.inf,
        count.samples if count.hits else adaptation.samples,
        adaptation.settled and count.hits > 0,
    )


def _volume_error(n: int, share: float, points: float) -> float:
    """The binomial error of `share`, carried over to ln volume by a central difference."""
    step = 1e-3 * min(share, 1 - share)
    low, high = (log_ellipsoid_volume(np.eye(n), share + sign * step) for sign in (-1, 1))
    return (high - low) / (2 * step) * math.sqrt(share * (1 - share) / points)
