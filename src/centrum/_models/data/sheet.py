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
# Not T or F, which are as likely to be species.
_TIME_HEADING = re.compile(r"(t|(?i:time|zeit|temps|freq|frequency))( ?[(\[/].*)?")
_NOTES_HEADING = re.compile(r"(?i)(note|comment|remark)s?")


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
    #: The time comes first. Empty strings if the file has no header.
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
        # NumPy writes the header as a comment.
        separator, rows = _split(re.sub(r"(?m)^# ?(?=(?i:time|t)[,;\t])", "", text))
        header, body = _header_and_body(rows)
        headings, body = _used_columns(header, body, separator)
        mark = decimal or _decimal_mark(body, separator)
        numbers = np.array([_numbers(row, headings, mark) for row in body])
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
    """The header is the last row above the numbers that names the time, or else the last one that holds only text.

    Titles above it are skipped, and so is a row of units below it.
    """
    wide = [i for i, row in enumerate(rows) if len(row.cells) > 1]
    begin = next((i for i in wide if _NUMBER_LIKE.fullmatch(rows[i].first)), len(rows))
    texts = [i for i in wide if i < begin and sum(map(bool, rows[i].cells)) > 1 and not rows[i].has_number]
    named = [i for i in texts if any(map(_TIME_HEADING.fullmatch, rows[i].cells))]
    if not texts:
        return None, [rows[i] for i in range(min(i for i in wide if rows[i].has_number), len(rows))]
    header = rows[(named or texts)[-1]]
    body = rows[(named or texts)[-1] + 1 :]
    if body and not body[0].has_number and not any(character.isdigit() for character in body[0].first):
        body = body[1:]
    if not body:
        raise InputError(f"has no numbers below its header in line {header.line}; put the header on top")
    # Tables that were joined repeat their header.
    return header, [row for row in body if row.cells != header.cells]


def _used_columns(header: _Row | None, body: list[_Row], separator: str) -> tuple[list[str], list[_Row]]:
    """Without empty ones and notes. The time is the first, unless another is headed as such."""
    width = len((header or body[0]).cells)
    for row in body:
        if any(row.cells[width:]) or (separator == " " and len(row.cells) < width):
            remedy = "write numbers with a decimal point" if separator == "," else "give each column one cell"
            raise InputError(f"line {row.line} has {len(row.cells)} cells, but the table has {width} columns; {remedy}")
    padded = [(row.cells + [""] * width)[:width] for row in body]
    headings = header.cells if header else [""] * width
    used = [i for i in range(width) if headings[i] or any(cells[i] for cells in padded)]
    used = [i for i in used if not _NOTES_HEADING.fullmatch(headings[i])]
    times = [i for i in used if _TIME_HEADING.fullmatch(headings[i])]
    if times and times[0] != used[0]:
        # pandas and R number their rows in a column without a heading.
        used = [times[0], *(i for i in used if i != times[0] and (headings[i] or i != used[0]))]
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


def _numbers(row: _Row, headings: list[str], mark: str) -> list[float]:
    places = (f"line {row.line}, column {heading or i + 1}" for i, heading in enumerate(headings))
    return [_number(cell, mark, place) for cell, place in zip(row.cells, places, strict=True)]


def _number(cell: str, mark: str, place: str) -> float:
    if cell.lower() in _MISSING:
        return math.nan
    if _NUMBERS[mark].fullmatch(cell):
        value = float(re.sub(rf"[^\d{mark}eE+-]", "", cell).replace(",", "."))
        if math.isfinite(value):
            return value
    remedy = 'write a plain number, leave the cell empty, or head a column of text "notes"'
    if _NUMBER_LIKE.fullmatch(cell):
        remedy = f"the other numbers have {mark!r} as their decimal mark, so write it likewise"
    raise InputError(f"{place}: {shorten(cell)} is not a number; {remedy}")
