"""What the public ask/tell classes share."""

from __future__ import annotations

from typing import Any

import numpy as np

from centrum._checks import float_array
from centrum._errors import InputError
from centrum._types import Bools, Floats


def read_answers(asked: Floats | None, arguments: tuple[Any, ...]) -> Floats:
    """One number per point asked for, from the arguments of `tell`. A masked answer becomes NaN."""
    if asked is None or len(arguments) not in (1, 2):
        raise InputError("Call points = ask(), and then tell(answers) or tell(points, answers).")
    *points, given = arguments
    if points and not np.array_equal(np.atleast_2d(points[0]), asked):
        raise InputError("tell() got other points than ask() gave. Pass them unchanged, and in their order.")
    if np.ma.isMA(given):
        given = np.ma.filled(given.astype(float), np.nan)
    answers = np.atleast_1d(float_array("The answers", given))
    if answers.shape != (len(asked),):
        raise InputError(f"tell() got shape {answers.shape}; it needs one answer for each of {len(asked)} points.")
    return answers


def read_verdicts(answers: Floats, remedy: str) -> Bools:
    passed = answers == 1
    if not (passed | (answers == 0) | np.isnan(answers)).all():
        raise InputError(f"tell() takes pass or fail for each point. {remedy}")
    return passed


def volume_from_log(log_volume: float) -> float:
    """Infinity beyond the range of floats."""
    with np.errstate(over="ignore"):
        return float(np.exp(log_volume))
