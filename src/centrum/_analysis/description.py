"""describe: all that one result's samples say about the region."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from centrum import _format
from centrum._analysis import shape
from centrum._analysis.sensitivity import NO_DIRECTION, in_words, is_round, principal_axes, read_scale
from centrum._checks import float_array, positive_number
from centrum._errors import InputError
from centrum._geometry.ball import log_unit_volume
from centrum._geometry.cloud import NOT_UNIFORM, Coordinates, is_uniform, read_samples
from centrum._geometry.ellipsoid import loewner, whiten
from centrum._run.result import POINT, Result
from centrum._stored import stored
from centrum._types import Floats

SCALE_WORDS = {"absolute": "in the parameters' own units", "relative": "in relative changes", "given": "in given steps"}
_BALL_WORDS = {0.5: "a star", 1.0: "a diamond", 2.0: "an ellipsoid", math.inf: "a box, possibly slanted"}
#: Of ln variance per axis. Beyond it the nearest ball is no likeness.
_POOR_FIT = 0.15
#: Fewer samples than these, in all or per parameter, bring a warning.
_LEAST_SAMPLES = 100
_LEAST_SAMPLES_PER_PARAMETER = 10
#: A weaker correlation explains less than a tenth of the variance, and is not listed.
_STRONG = 0.3
#: Volumes of outlines are shown with the digits that this error in ln volume would leave.
_OUTLINE_ERROR = 0.1


@stored("result.description")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Description(Result):
    """`names` are the free parameters. docs/guides/results.md explains each field."""

    correlations: Floats
    scale: str
    #: Rows of unit length on that scale, from the most sensitive to the least, and the standard deviation along each.
    directions: Floats
    spreads: Floats
    most_sensitive: str
    least_sensitive: str
    condition: float
    #: Of the samples, in natural units: the bounding box.
    ranges: Mapping[str, tuple[float, float]]
    log_box_volume: float
    ellipsoid_center: Floats = field(metadata=POINT)
    #: In search coordinates: the Loewner ellipsoid is (x − center)ᵀ·shape⁻¹·(x − center) ≤ 1.
    ellipsoid_shape: Floats
    log_ellipsoid_volume: float
    p: float
    #: The Förstner distance for each p that was tried, by its name: "0.5", "inf".
    p_distances: Mapping[str, float]
    compactness: float | None
    center_shift: float | None

    def _rows(self) -> list[tuple[str, str]]:
        ranges = [(f"range of {name}", _format.span(*ends)) for name, ends in self.ranges.items()]
        return [*self._shape_rows(SCALE_WORDS[self.scale]), *ranges]

    def _shape_rows(self, scale_words: str) -> list[tuple[str, str]]:
        if len(self.names) == 1:
            return []
        elongation = f"the region is {_format.two_digits(math.sqrt(self.condition))} times as long as it is thin"
        outlines = {"Loewner ellipsoid": self.log_ellipsoid_volume, "bounding box": self.log_box_volume}
        rows = [
            ("most sensitive direction", self.most_sensitive),
            ("least sensitive direction", self.least_sensitive),
            ("condition number", f"{_format.two_digits(self.condition)} {scale_words}: {elongation}"),
            ("strongest correlations", self._strongest_correlations()),
            ("nearest Lp ball", self._likeness()),
        ]
        for name, log_volume in outlines.items():
            rows.append((name, f"holds the samples in a volume of {_format.from_log(log_volume, _OUTLINE_ERROR)}"))
        if self.compactness is not None:
            rows.append(("compactness ratio", f"{_format.two_digits(self.compactness)} (an ellipsoid has 1)"))
        if self.center_shift is not None:
            rows.append(("centre shift", f"{self.center_shift:.1f} standard deviations (0 if symmetric)"))
        return rows

    def _strongest_correlations(self) -> str:
        first, second = np.triu_indices(len(self.names), 1)
        values = self.correlations[first, second]
        strong = [k for k in np.argsort(-np.abs(values))[:3] if abs(values[k]) >= _STRONG]
        pairs = [f"{self.names[first[k]]} and {self.names[second[k]]} ({values[k]:+.2f})" for k in strong]
        return ", ".join(pairs) or f"none beyond ±{_STRONG}"

    def _likeness(self) -> str:
        distance = self.p_distances[f"{self.p:g}"]
        name = f"p = {_format.engineering(self.p)}" + (f" ({_BALL_WORDS[self.p]})" if self.p in _BALL_WORDS else "")
        poor = distance > _POOR_FIT * math.sqrt(len(self.names))
        return f"{name}, {'but a poor fit ' * poor}at a Förstner distance of {distance:.2f}"


def describe(result: Any, *, scale: Any = "auto", p: Sequence[float] = (0.5, 1, 2, math.inf)) -> Description:
    """Say what a result's samples show of the region: its narrow and wide directions, its extent and its shape.

    No model is called. Only the samples of `estimate_volume` with the method "auto" cover the whole region evenly.
    With any others, the description carries a warning.

    Parameters
    ----------
    result : VolumeResult or CenterResult
        A result with `samples`.
    scale : {"auto", "absolute", "relative"}, sequence or mapping, default "auto"
        How a change in one parameter compares with a change in another: in their own units, relative to their sizes, or
        in given steps such as their tolerances. "auto" is relative for log parameters or very unlike sizes.
    p : sequence of float, default (0.5, 1, 2, inf)
        The Lp balls to compare the region with.

    Returns
    -------
    Description
        `most_sensitive` and `least_sensitive` name the narrowest and the widest direction. `directions`, `spreads`,
        `condition` and `correlations` give the numbers behind them. `ranges` is the bounding box of the samples, and
        `ellipsoid_center` and `ellipsoid_shape` give the smallest ellipsoid around them. `p` is the best-fitting ball.

    Examples
    --------
    Two values that must add up to about 1:

    >>> import centrum
    >>> problem = centrum.Problem(sum, names=["a", "b"], specs=(0.9, 1.1), bounds=[(0, 1), (0, 1)])
    >>> shape = centrum.analysis.describe(centrum.estimate_volume(problem, rng=0))
    >>> shape.most_sensitive
    'a up with b up'
    """
    coordinates, points = read_samples(result)
    candidates = [positive_number("p", each, allow_infinite=True) for each in float_array("p", p).ravel().tolist()]
    if not candidates:
        raise InputError("p is empty. List at least one Lp ball to try, such as p=[1, 2].")
    count, n = points.shape
    white, _, factor = whiten(points)
    scale, steps = read_scale(scale, coordinates, points)
    spreads, directions = principal_axes(factor / steps[:, None])
    words = [in_words(coordinates.names, directions[i]) for i in (0, -1)]
    most, least = [NO_DIRECTION] * 2 if is_round(spreads, count) else words
    standard = factor / np.abs(factor).max(axis=1, keepdims=True)
    standard /= np.linalg.norm(standard, axis=1, keepdims=True)
    best_p, distances = shape.nearest_ball(white, factor, candidates)
    compactness, shift = shape.compactness_and_shift(getattr(result, "history", {}), factor)
    warnings = list(result.warnings)
    if is_uniform(result):
        compactness = shape.compactness_of_samples(white, result.log_volume - np.linalg.slogdet(factor)[1])
    else:
        warnings.append(NOT_UNIFORM)
    if count < max(_LEAST_SAMPLES, _LEAST_SAMPLES_PER_PARAMETER * n):
        warnings.append(f"{count} samples say little about a region of {n} dimensions. Raise the budget to get more.")
    return Description(
        correlations=(standard @ standard.T).clip(-1, 1),
        scale=scale,
        directions=directions,
        spreads=spreads,
        most_sensitive=most,
        least_sensitive=least,
        condition=float(spreads[-1] / spreads[0]) ** 2,
        **_outline(coordinates, points),
        p=best_p,
        p_distances={f"{each:g}": distance for each, distance in distances.items()},
        compactness=compactness,
        center_shift=shift,
        names=coordinates.names,
        coordinates=tuple(kind for kind in result.coordinates if kind != "fixed"),
        n_evals=result.n_evals,
        n_failed=result.n_failed,
        failures=result.failures,
        converged=result.converged,
        message=f"From {count:,} samples." + f" {result.message}" * (not result.converged),
        warnings=tuple(warnings),
    )


def _outline(coordinates: Coordinates, points: Floats) -> dict[str, Any]:
    box = np.array([points.min(axis=0), points.max(axis=0)])
    center, axes = loewner(points)
    return {
        "ranges": dict(zip(coordinates.names, coordinates.to_natural(box).T.tolist(), strict=True)),
        "log_box_volume": float(np.log(box[1] - box[0]).sum()),
        "ellipsoid_center": coordinates.to_natural(center),
        "ellipsoid_shape": axes @ axes.T,
        "log_ellipsoid_volume": float(np.linalg.slogdet(axes)[1]) + log_unit_volume(len(center), 2),
    }
