"""centrum calls."""

from __future__ import annotations

import math
import os

import numpy as np

from centrum._cli.console import Answer, columns
from centrum._errors import InputError
from centrum._format import engineering
from centrum._storage.call_table import load_calls
from centrum._types import Floats


def show_calls(path: str, csv: str | None, earlier: int) -> Answer:
    calls = load_calls(path, earlier=earlier)
    rows = [["", "least", "greatest", ""]]
    rows += [[name, *_ends(values), ""] for name, values in zip(calls.names, calls.x.T, strict=True)]
    for name, values in calls.measurements.items():
        rows.append([name, *_ends(values), "measured" + f", at {values.shape[-1]} points" * (values.ndim > 1)])
    notes = [f"{len(calls.x):,} calls."]
    if calls.n_models > 1:
        notes.append(
            f"The store holds calls of {calls.n_models} models, or versions of one; --earlier N picks another."
        )
    files = {}
    if csv is not None:
        if _is_store(csv):
            raise InputError(f"{csv} is a store of calls, and would be overwritten. Give --csv another path.")
        calls.to_csv(csv)
        files["csv"] = csv
        notes.append(f"Written to {csv}.")
    content = {"n_calls": len(calls.x), "names": list(calls.names), "measurements": list(calls.measurements)}
    text = f"{columns(rows)}\n\n" * bool(len(calls.x)) + columns([[" ".join(notes)]])
    return Answer(text, {**content, "n_models": calls.n_models, "files": files})


def _is_store(path: str) -> bool:
    if not os.path.isfile(path := os.path.expanduser(path)):
        return False
    with open(path, "rb") as stream:
        return stream.read(15) == b"SQLite format 3"


def _ends(values: Floats) -> list[str]:
    known = values[~np.isnan(values)]
    return [engineering(end(known) if known.size else math.nan) for end in (np.min, np.max)]
