"""A table of numbers from a CSV or TSV file, as spreadsheets in any country save it."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from centrum._errors import InputError
from centrum._text import MEGABYTE, read_text, shorten
from centrum._types import Floats

MAX_DATA_BYTES = 16 * MEGABYTE

# The comma comes late, since files with other separators may hold it as their decimal mark. " " is any blank run.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "none", "nd", "n.d.", "-", "--", "–", "—", ".", "?"}
_NUMBER_LIKE = re.compile(r"[+-]?[.,]?\d[\d.,' ’]*([eE][+-]?\d+)?")
_SIGNS = str.maketrans({"−": "-", "\u200b": None, "\u200e": None, "\u200f": None})
#: By decimal mark: a number whose thousands may be set off by the other mark, a space or an apostrophe.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{other}' ’]\d{{3}})+|\d+|(?=\{mark}\d))(?:\{mark}\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
_TIME_HEADING = re.compile(r"(?i)(t|time|zeit|temps|f|freq|frequency)\b")


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def has_number(self) -> bool:
        return any(map(_NUMBER_LIKE.fullmatch, self.cells))

    @property
    def first(self) -> str:
        return next(filter(None, self.cells))


@dataclass(frozen=True)
class Sheet:
    name: str
    #: Empty strings if the file has no header.
    headings: list[str]
    #: One row for each line of data. NaN stands for a missing value.
    numbers: Floats
    lines: list[int]


def read_sheet(path: Path, decimal: str = "") -> Sheet:
    """`decimal` is "." or "," if the user has said which. Each error names the file, and the line where it can."""
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError(f"{path.name} is a workbook; save the sheet as CSV")
    text = read_text(path, MAX_DATA_BYTES)
    try:
        separator, rows = _split(text)
        header, body = _header_and_body(rows)
        headings, body = _used_columns(header, body, separator)
        mark = decimal or _decimal_mark(body, separator)
        numbers = np.array([[_number(cell, mark, row.line) for cell in row.cells] for row in body])
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return Sheet(path.name, headings, numbers, [row.line for row in body])


def _split(text: str) -> tuple[str, list[_Row]]:
    """By the separator that leaves the most rows with a number and a further cell."""
    declared = re.match(r'(?i)"?sep=(.)"?\s*\n', text)
    tables = {separator: _rows(text, separator) for separator in ([declared[1]] if declared else _SEPARATORS)}

    def merit(separator: str) -> tuple[bool, int]:
        rows = [row for row in tables[separator] if len(row.cells) > 1]
        return any(row.has_number for row in rows), sum(row.has_number or row is rows[0] for row in rows)

    # A blank may also stand within a cell, so it separates only if nothing else does.
    marked = [separator for separator in tables if separator != " " and merit(separator)[0]]
    separator = max(marked or tables, key=merit)
    if not merit(separator)[0]:
        raise InputError("holds no table of numbers; give a column of times, and one for each measured quantity")
    return separator, tables[separator][1:] if declared else tables[separator]


def _rows(text: str, separator: str) -> list[_Row]:
    """Without empty rows and comments."""
    if separator == " ":
        records = [(i + 1, line.split()) for i, line in enumerate(text.split("\n"))]
    else:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            records = [(reader.line_num, cells) for cells in reader]
        except csv.Error:
            return []
    rows = (_Row(line, [_cleaned(cell) for cell in cells]) for line, cells in records)
    return [row for row in rows if any(row.cells) and not re.match(r"#(?![A-Z/0]+[!?]?$)", row.first)]


def _cleaned(cell: str) -> str:
    text = " ".join(unicodedata.normalize("NFC", cell).translate(_SIGNS).split())
    # Spreadsheets guard a cell as ="1.5" or '1.5.
    return re.sub(r"""^="(.*)"$|^'(.*?)'?$""", r"\1\2", text)


def _header_and_body(rows: list[_Row]) -> tuple[_Row | None, list[_Row]]:
    """The header is the nearest full row above the numbers. Titles above it, and a row of units below, are skipped."""
    begin = next((i for i, row in enumerate(rows) if _NUMBER_LIKE.fullmatch(row.first) and len(row.cells) > 1), None)
    if begin is None:
        row = next(row for row in rows if row.has_number)
        raise InputError(
            f"line {row.line}: {shorten(row.first)} is not a number; the first column must hold plain times"
        )
    above = [row for row in rows[:begin] if sum(map(bool, row.cells)) > 1]
    if not above:
        return None, rows[begin:]
    header = above[-1]
    if len(above) > 1 and _TIME_HEADING.match(above[-2].first) and not _TIME_HEADING.match(header.first):
        header = above[-2]
    if above[-1].has_number and not _TIME_HEADING.match(header.first):
        raise InputError(f"line {above[-1].line}: {shorten(above[-1].first)} is not a number; correct it")
    # Tables that were joined repeat their header.
    return header, [row for row in rows[begin:] if row.cells != header.cells]


def _used_columns(header: _Row | None, body: list[_Row], separator: str) -> tuple[list[str], list[_Row]]:
    width = len((header or body[0]).cells)
    for row in body:
        if any(row.cells[width:]) or (separator == " " and len(row.cells) < width):
            remedy = "write numbers with a decimal point" if separator == "," else "give each column one cell"
            raise InputError(f"line {row.line} has {len(row.cells)} cells, but the table has {width} columns; {remedy}")
    padded = [(row.cells + [""] * width)[:width] for row in body]
    headings = header.cells if header else [""] * width
    used = [i for i in range(width) if headings[i] or any(cells[i] for cells in padded)]
    if len(used) > 2 and not headings[used[0]] and _TIME_HEADING.match(headings[used[1]]):
        # pandas and R number their rows.
        used = used[1:]
    rows = [_Row(row.line, [cells[i] for i in used]) for row, cells in zip(body, padded, strict=True)]
    return [headings[i] for i in used], rows


def _decimal_mark(body: list[_Row], separator: str) -> str:
    """The one mark under which every cell is a number. If both are, they must give the same numbers."""
    cells = [(row.line, cell) for row in body for cell in row.cells if _NUMBER_LIKE.fullmatch(cell)]
    misfits = {mark: [entry for entry in cells if not form.fullmatch(entry[1])] for mark, form in _NUMBERS.items()}
    if misfits["."] or misfits[","]:
        return min(misfits, key=lambda mark: len(misfits[mark]))
    for line, cell in cells:
        # Only spreadsheets that write decimal commas use semicolons, and they alone set off thousands by points.
        if "," in cell or ("." in cell and separator == ";"):
            raise InputError(
                f"line {line}: {cell} could have a decimal mark or a thousands mark; "
                'add decimal = "," or decimal = "." to the spec'
            )
    return "."


def _number(cell: str, mark: str, line: int) -> float:
    if cell.lower() in _MISSING:
        return math.nan
    if _NUMBERS[mark].fullmatch(cell):
        value = float(re.sub(rf"[^\d{mark}eE+-]", "", cell).replace(",", "."))
        if math.isfinite(value):
            return value
    remedy = "write a plain number, or leave the cell empty"
    if _NUMBER_LIKE.fullmatch(cell):
        remedy = f"the other numbers have {mark!r} as their decimal mark, so write it likewise"
    raise InputError(f"line {line}: {shorten(cell)} is not a number; {remedy}")
