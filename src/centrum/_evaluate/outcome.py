"""What an algorithm is told."""

from __future__ import annotations

from typing import NamedTuple

from centrum._types import Bools, Floats


class Outcome(NamedTuple):
    """What became of a batch. A point that did not reach the model, or on which the model failed, has not passed."""

    passed: Bools
    #: Shape (k, number of specs), NaN where there is no answer. None for a pass/fail model.
    values: Floats | None
    #: Model calls spent: points outside the bounds and constraints cost none.
    calls: int
    #: Which points the model had no answer for. None if there is no such point.
    failed: Bools | None = None
    #: For algorithms that want them: by spec, shape (k,) for numbers and (k, m) for arrays, NaN without an answer.
    #: Until the model has answered once, an array without a mask is not known to be one, and has shape (k,).
    measurements: dict[str, Floats] | None = None
