"""The shipped examples, for benchmarks that vary them."""

from __future__ import annotations

from typing import Any

import numpy as np

import centrum
from centrum._cli.example import EXAMPLES

FILTER = EXAMPLES / "sc-filter"


def filter_arguments(shipped: centrum.Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    """The filter's specs, and the other keywords of `Problem` but the start."""
    common = {"bounds": shipped.bounds, "log": True, "tolerances": shipped.tolerances, "vectorized": True}
    return dict(shipped.specs), common


def filter_passes(shipped: centrum.Problem, designs: np.ndarray) -> np.ndarray:
    """For each row, whether its gain lies within the mask at every frequency."""
    low, high = shipped.specs["gain"]
    gain = shipped.model(designs)["gain"]
    return ((low <= gain) & (gain <= high)).all(axis=1)
