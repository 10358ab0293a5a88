"""The directions in which a region is narrow and wide (thesis 3.5.1)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg

from centrum._checks import choice, finite_array
from centrum._errors import InputError
from centrum._geometry.cloud import Coordinates
from centrum._types import Floats

NO_DIRECTION = "no direction stands out"
#: Values that differ by more than this factor are taken to have different units, such as ohms and farads.
_UNLIKE_UNITS = 100
#: A direction is named by the parameters that move by this share of the leading one or more, and by so many at most.
_LEAST_SHARE = 0.3
_MOST_NAMED = 4


def read_scale(scale: Any, coordinates: Coordinates, points: Floats) -> tuple[str, Floats]:
    """The name of the scale, and the step in search coordinates that counts as 1 for each parameter."""
    natural = coordinates.to_natural(points)
    log = coordinates.log
    largest = np.abs(natural).max(axis=0)
    sizes = largest * np.sqrt(np.mean((natural / largest) ** 2, axis=0))
    per_natural = np.where(log, 1 / coordinates.to_natural(points.mean(axis=0)).clip(1e-300), 1.0)
    if not isinstance(scale, str):
        return "given", _given_steps(scale, coordinates) * per_natural
    if choice("scale", scale, ("auto", "absolute", "relative")) == "auto":
        keeps_sign = (natural > 0).all(axis=0) | (natural < 0).all(axis=0)
        unlike = keeps_sign.any() and sizes.max() > _UNLIKE_UNITS * sizes.min()
        scale = "relative" if log.any() or unlike else "absolute"
    return scale, per_natural if scale == "absolute" else np.where(log, 1.0, sizes)


def _given_steps(scale: Any, coordinates: Coordinates) -> Floats:
    if hasattr(scale, "keys"):
        if missing := [name for name in coordinates.names if name not in scale]:
            raise InputError(f"scale lacks {missing[0]!r}. Give a step for every free parameter.")
        scale = [scale[name] for name in coordinates.names]
    steps = np.atleast_1d(finite_array("scale", scale))
    if steps.shape == coordinates.free.shape:
        steps = steps[coordinates.free]
    if steps.shape != coordinates.log.shape or not (steps > 0).all():
        raise InputError(
            f"scale must be 'auto', 'absolute', 'relative' or a step above 0 per parameter, not {scale!r}."
        )
    return steps


def principal_axes(factor: Floats) -> tuple[Floats, Floats]:
    """Standard deviations and directions (rows) of the covariance factor @ factor.T, the narrowest first."""
    # With the widest parameters first, the narrow axes keep their digits beside ones 10¹⁷ times as wide.
    order = np.argsort(-np.abs(factor).max(axis=1))
    _, spreads, axes = scipy.linalg.svd(np.linalg.qr(factor[order].T, mode="r"), lapack_driver="gesvd")
    directions = axes[::-1, np.argsort(order)]
    leading = np.abs(directions) >= _LEAST_SHARE * np.abs(directions).max(axis=1, keepdims=True)
    signs = np.sign(directions[np.arange(len(order)), leading.argmax(axis=1)])
    return spreads[::-1], directions * signs[:, None]


def is_round(spreads: Floats, count: int) -> bool:
    """Whether `count` samples of a ball, half of them repeats, could give these spreads (Marchenko and Pastur)."""
    noise = min(math.sqrt(2 * len(spreads) / count), 0.5)
    return len(spreads) > 1 and spreads[-1] / spreads[0] < 1.05 * (1 + noise) / (1 - noise)


def in_words(names: Sequence[str], direction: Floats) -> str:
    """Such as "R1 up with C1 up". The opposite direction is the same line, so the first one named goes up."""
    size = np.abs(direction)
    leading = [i for i in np.argsort(-size, kind="stable") if size[i] >= _LEAST_SHARE * size.max()]
    first, *others = sorted(leading[:_MOST_NAMED])
    if not others:
        return names[first] + " alone" * (len(names) > 1)
    moves = [f"{names[i]} {'up' if direction[i] * direction[first] > 0 else 'down'}" for i in others]
    if len(leading) > _MOST_NAMED:
        moves.append(f"{len(leading) - _MOST_NAMED} more")
    return f"{names[first]} up with {listed(moves)}"


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
