"""When failed calls are worth a warning."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

#: Beyond this share of failed calls, a result says more about the simulator than about the design.
_WORRYING_FAILURES = 0.05


def failure_warning(failures: Mapping[str, Mapping[str, Any]], n_calls: int) -> str:
    """Empty if they are too few to matter."""
    n_failed = sum(entry["count"] for entry in failures.values())
    if n_failed <= _WORRYING_FAILURES * n_calls:
        return ""
    commonest = max(failures, key=lambda cause: failures[cause]["count"])
    return (
        f"The model gave no answer in {n_failed} of {n_calls} calls (most often: {commonest}). They count "
        "as infeasible, so the result may describe the simulator and not the design. See `failures`."
    )
