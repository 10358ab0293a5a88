"""What a result keeps of the curves at a design and around it, so that the report can draw them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from centrum._problem.curves import Mask, SumOfSquares
from centrum._problem.specs import Specs
from centrum._types import Floats

#: The rows of "spread", as in a yield's result: the least, 5%, the median, 95% and the greatest.
_QUANTILES = (0, 0.05, 0.5, 0.95, 1)


def describe_curves(
    specs: Specs | None, nominal: Mapping[str, Floats] | None, samples: Mapping[str, Floats] | None
) -> dict[str, dict[str, Any]]:
    """By spec, for those that judge a curve. `nominal` holds shape (m,) or (1, m), and `samples` (k, m).

    A fit to data has only the key "series", under which each measured series has an entry of its own.
    """
    described: dict[str, dict[str, Any]] = {}
    for name in specs.names if specs and nominal else ():
        assert specs is not None and nominal is not None
        form, curve = specs.forms.get(name), np.ravel(nominal[name])
        if len(curve) < 2:
            continue
        others = np.asarray((samples or {}).get(name, curve))
        others = others.reshape(-1, len(curve)) if others.shape[-1] == len(curve) else curve[None]
        rows = np.vstack([curve, others[~np.isnan(others).any(axis=1)]])
        if not isinstance(form, SumOfSquares):
            low, high = (np.array(np.broadcast_to(limit, len(curve)), dtype=float) for limit in specs.limits(name))
            described[name] = {**_grid(form, len(curve)), "low": low, "high": high, **_band(rows)}
        elif form.data is not None:
            described[name] = {"series": {label: _series(each) for label, each in form.data.courses(rows).items()}}
    return described


def _grid(mask: Mask | None, length: int) -> dict[str, Any]:
    if mask is None or mask.abscissa is None:
        return {"abscissa": np.arange(length, dtype=float), "log_abscissa": False}
    return {"abscissa": np.asarray(mask.abscissa, dtype=float), "log_abscissa": bool(mask.log_abscissa)}


def _series(course: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in course.items() if key != "values"} | _band(course["values"])


def _band(rows: Floats) -> dict[str, Floats]:
    """The first row is the nominal one."""
    with np.errstate(invalid="ignore"):
        return {"nominal": rows[0], "spread": np.quantile(rows, _QUANTILES, axis=0, method="nearest")}
