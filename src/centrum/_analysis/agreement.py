"""agreement: whether independent runs saw the same region (thesis 3.5.2.4)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from centrum import _format
from centrum._analysis.shape import forstner_distance
from centrum._errors import InputError
from centrum._geometry.cloud import read_samples, require_same_parameters
from centrum._geometry.ellipsoid import loewner, whiten
from centrum._run.result import Result
from centrum._stored import stored
from centrum._types import Floats

#: Samples come from chains, so it takes several to make an independent one.
_SAMPLES_PER_VISIT = 5
#: How often runs of one region may be told apart by their volumes.
_FALSE_ALARMS = 0.002
#: Means and shapes may differ by this much beyond their noise, as runs that cover a region unevenly do.
_SLACK = 0.2


@stored("result.agreement")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Agreement(Result):
    """Each figure is that of the two runs that differ most in it."""

    agree: bool
    #: In standard deviations of the samples.
    mean_distance: float
    #: Förstner's, between the covariances.
    shape_distance: float
    #: In standard errors. None unless all runs measured a volume.
    volume_distance: float | None
    #: Largest over smallest, in the n-th root of the volume.
    ellipsoid_ratio: float
    box_ratio: float
    boxes_overlap: bool

    def _rows(self) -> list[tuple[str, str]]:
        volumes = "not measured" if self.volume_distance is None else f"{self.volume_distance:.1f} standard errors"
        ellipsoids = _format.two_digits(self.ellipsoid_ratio)
        boxes = _format.two_digits(self.box_ratio)
        return [
            ("runs agree", "yes" if self.agree else "NO"),
            ("means differ by", f"{self.mean_distance:.2f} standard deviations"),
            ("shapes differ by", f"{self.shape_distance:.2f} (Förstner distance)"),
            ("volumes differ by", volumes),
            ("sizes differ by", f"a factor of {ellipsoids} (Loewner ellipsoids), {boxes} (bounding boxes)"),
        ]


class _View(NamedTuple):
    size: int
    mean: Floats
    factor: Floats
    low: Floats
    high: Floats
    log_ellipsoid_size: float


def agreement(results: Iterable[Any]) -> Agreement:
    """Test whether independent runs saw the same region.

    If they differ by more than chance, the region is probably bent or has several components, or the runs were too
    short.

    Parameters
    ----------
    results : sequence of VolumeResult or CenterResult
        Two or more results of one problem, from different starts or seeds.

    Returns
    -------
    Agreement
        `agree` is the verdict. It rests on `mean_distance`, `shape_distance`, `volume_distance` and `boxes_overlap`,
        each for the two runs that differ most.

    Examples
    --------
    >>> import centrum
    >>> disc = centrum.Problem(lambda x: x @ x <= 1, bounds=[(-1, 1), (-1, 1)])
    >>> runs = [centrum.estimate_volume(disc, rng=seed) for seed in (0, 1)]
    >>> centrum.analysis.agreement(runs).agree
    True
    """
    runs = list(results) if np.iterable(results) else []
    if len(runs) < 2:
        raise InputError("agreement needs a list of at least two results, from different starts or seeds.")
    clouds = [read_samples(run)[1] for run in runs]
    require_same_parameters(runs)
    views = [_view(points) for points in clouds]
    n = clouds[0].shape[1]
    pairs = list(itertools.combinations(views, 2))
    means = max(_mean_distance(*pair) for pair in pairs)
    shapes = max(forstner_distance(first.factor, second.factor) for first, second in pairs)
    overlap = all(((first.low <= second.high) & (second.low <= first.high)).all() for first, second in pairs)
    volumes = None
    if all(hasattr(run, "log_volume") for run in runs):
        volumes = max(_volume_distance(*pair) for pair in itertools.combinations(runs, 2))
    noise = math.sqrt(2 * _SAMPLES_PER_VISIT / min(view.size for view in views))
    checks = {
        "places": not overlap or means > _SLACK + noise * (math.sqrt(n) + 2),
        "shapes": shapes > _SLACK + noise * (n + 3),
        "volumes": volumes is not None and volumes > -ndtri(_FALSE_ALARMS / len(pairs) / 2),
    }
    differing = " and ".join(what for what, differs in checks.items() if differs)
    message = f"The {len(runs)} runs saw the same region. That is evidence, not proof, that it has no other component."
    if differing:
        message = (
            f"The runs differ in their {differing}: the region is probably bent or has several components, or the "
            "runs were too short. Give them all to centrum.explore, which tests lines between them."
        )
    return Agreement(
        agree=not differing,
        mean_distance=means,
        shape_distance=shapes,
        volume_distance=volumes,
        ellipsoid_ratio=math.exp(np.ptp([view.log_ellipsoid_size for view in views])),
        box_ratio=math.exp(np.ptp([np.log(view.high - view.low).mean() for view in views])),
        boxes_overlap=overlap,
        names=runs[0].names,
        coordinates=runs[0].coordinates,
        n_evals=sum(run.n_evals for run in runs),
        n_failed=sum(run.n_failed for run in runs),
        converged=all(run.converged for run in runs),
        message=message,
        warnings=tuple(dict.fromkeys(warning for run in runs for warning in run.warnings)),
    )


def _view(points: Floats) -> _View:
    _, mean, factor = whiten(points)
    log_size = float(np.linalg.slogdet(loewner(points)[1])[1]) / len(mean)
    return _View(len(points), mean, factor, points.min(axis=0), points.max(axis=0), log_size)


def _mean_distance(first: _View, second: _View) -> float:
    return max(
        float(np.linalg.norm(np.linalg.solve(view.factor, first.mean - second.mean))) for view in (first, second)
    )


def _volume_distance(first: Any, second: Any) -> float:
    error = math.hypot(first.log_volume_error, second.log_volume_error)
    return abs(first.log_volume - second.log_volume) / max(error, 1e-9)
