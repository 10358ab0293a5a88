"""The options that every task takes."""

from __future__ import annotations

from typing import Any, Literal, TypedDict

import numpy as np

from centrum._run.progress import Step


class RunOptions(TypedDict, total=False):
    budget: int | None
    rng: int | np.random.Generator | None
    workers: Any
    batch_size: int | None
    checkpoint: Any
    store: Any
    surrogate: bool | Literal["auto"]
    on_error: str
    progress: bool | Step
