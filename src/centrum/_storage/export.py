"""A result's samples as a table."""

from __future__ import annotations

import csv
import io
import os
from typing import Any

import numpy as np

from centrum._errors import CentrumError, InputError
from centrum._format import printable
from centrum._storage.files import as_path, replacing

#: A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    try:
        with replacing(as_path("path", path)) as stream:
            stream.write(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Use another path.") from error


def write_csv(result: Any, path: str | os.PathLike[str]) -> None:
    columns = _columns(result)
    text = io.StringIO()
    headings = ["'" * name.lstrip().startswith(_FORMULA_STARTS) + printable(name) for name in columns]
    # Where the list separator is a semicolon, a spreadsheet would start a new cell at one that is not quoted.
    quoting: Any = csv.QUOTE_ALL if any(";" in heading for heading in headings) else csv.QUOTE_MINIMAL
    csv.writer(text, quoting=quoting).writerow(headings)
    csv.writer(text).writerows(zip(*(column.tolist() for column in columns.values()), strict=True))
    # Excel reads UTF-8 only after a byte order mark, which other programs would rather not see.
    write_file(path, text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))


def data_frame(result: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise CentrumError("A DataFrame needs pandas. Run: pip install pandas. Or use to_csv.") from None
    return pandas.DataFrame(_columns(result), copy=True)


def _columns(result: Any) -> dict[str, np.ndarray]:
    """The parameters of each sample in natural units, and what was measured there."""
    columns: dict[str, np.ndarray] = {}
    extras = {name: values for name, values in getattr(result, "measurements", {}).items() if np.ndim(values)}
    if (samples := getattr(result, "samples", None)) is not None:
        columns |= zip(result.names, samples.reshape(-1, samples.shape[-1]).T, strict=True)
        if samples.ndim == 3:
            extras["chain"] = np.arange(len(samples)).repeat(samples.shape[1])
    for name, values in extras.items():
        while name in columns:
            name += "_"
        columns[name] = values
    if not columns:
        raise InputError(
            f"This {type(result).__name__} holds no samples. Those of the region come with estimate_volume."
        )
    return columns
