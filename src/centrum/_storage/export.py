"""A result's samples as a table."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Mapping, Sequence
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
    write_columns(list(_columns(result).items()), path)


def write_columns(columns: Sequence[tuple[str, Any]], path: str | os.PathLike[str]) -> None:
    """A CSV file from pairs of a heading and a column of numbers or texts."""
    text = io.StringIO()
    headings = [_as_text(heading) for heading, _ in columns]
    cells = [
        [_as_text(cell) if isinstance(cell, str) else cell for cell in np.asarray(column).tolist()]
        for _, column in columns
    ]
    # Where the list separator is a semicolon, a spreadsheet would start a new cell at one that is not quoted.
    texts = [*headings, *(cell for column in cells if column and isinstance(column[0], str) for cell in column)]
    quoting: Any = csv.QUOTE_NONNUMERIC if any(";" in str(each) for each in texts) else csv.QUOTE_MINIMAL
    csv.writer(text, quoting=quoting).writerows([headings, *zip(*cells, strict=True)])
    # Excel reads UTF-8 only after a byte order mark, which other programs would rather not see.
    write_file(path, text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))


def _as_text(cell: str) -> str:
    return "'" * cell.lstrip().startswith(_FORMULA_STARTS) + printable(cell)


def data_frame(result: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise CentrumError("A DataFrame needs pandas. Run: pip install pandas. Or use to_csv.") from None
    return pandas.DataFrame(result if isinstance(result, Mapping) else _columns(result), copy=True)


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
