"""A spec with `data`: χ² of a model's courses against measured ones."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from centrum._models.bundle import digest
from centrum._models.data.series import Dataset, Series
from centrum._models.data.sheet import Sheet, read_sheet
from centrum._models.outline import Outline
from centrum._models.table import Table
from centrum._problem.curves import SumOfSquares
from centrum._text import suggestion
from centrum._types import Floats

DATA_KEYS = ("data", "sigma", "confidence", "decimal")

_SIGMA_HEADING = re.compile(r"(?i)(.+)_sigma")
# A unit stands apart from the name, unlike the brackets of v(out) or [S].
_UNIT = re.compile(r"\s+(\(.*\)|\[.*\])$")


@dataclass(frozen=True, eq=False, repr=False)
class DataSpec:
    """A model simulates `columns` at `abscissa`, and returns what `measurement` makes of that."""

    dataset: Dataset
    spec: SumOfSquares

    def __repr__(self) -> str:
        parts = (part for each in self.dataset.series for part in (each.abscissa, each.values, each.sigma))
        return digest([[series.label for series in self.dataset.series], *(part.tobytes() for part in parts)])

    @cached_property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(series.quantity for series in self.dataset.series))

    @cached_property
    def abscissa(self) -> Floats:
        return np.unique(np.concatenate([series.abscissa for series in self.dataset.series]))

    @property
    def is_by_corner(self) -> bool:
        return bool(self.dataset.series[0].experiment)

    def measurement(self, courses: Floats) -> Floats:
        """From one row for each column. With a file per corner it is only a step: see `__call__`."""
        flat = np.ravel(courses)
        return flat if self.is_by_corner else self({"": flat})

    def __call__(self, by_corner: Mapping[str, Floats]) -> Floats:
        """[0, residuals] over all experiments, from what `measurement` gave at each corner."""
        residuals = [np.zeros(1)]
        for series, places in zip(self.dataset.series, self._places, strict=True):
            courses = np.broadcast_to(
                by_corner.get(series.experiment, math.nan), len(self.columns) * len(self.abscissa)
            )
            residuals.append((courses[places] - series.values) / series.sigma)
        return np.concatenate(residuals)

    @cached_property
    def _places(self) -> list[np.ndarray]:
        return [
            self.columns.index(series.quantity) * len(self.abscissa) + np.searchsorted(self.abscissa, series.abscissa)
            for series in self.dataset.series
        ]


def pooled(data: Mapping[str, DataSpec]) -> dict[str, Callable[[Mapping[str, Floats]], Floats]]:
    """The specs that sum over the corners, for `Built.pooled`."""
    return {name: each for name, each in data.items() if each.is_by_corner}


def read_data(outline: Outline, name: str) -> DataSpec | None:
    """None if the spec of that name has no data."""
    spec = outline.spec(name)
    files = list(_files(outline, spec))
    if not files:
        for key in DATA_KEYS:
            if key in spec:
                raise spec.error(key, 'applies only to data; add data = "course.csv", or remove it')
        return None
    decimal = spec.choice("decimal", (".", ",")) if "decimal" in spec else ""
    series: list[Series] = []
    for corner, table, key in files:
        at_corner = spec.table("corners").table(corner)
        path = outline.path(table.text(key))
        with table.about(key):
            sheet = read_sheet(path, decimal)
        found = list(_series(sheet, spec, at_corner if "sigma" in at_corner else spec, corner))
        if not found:
            raise table.error(key, f"{sheet.name} holds no value to compare with; check its columns, from and to")
        series += found
    dataset = Dataset(series)
    data = DataSpec(dataset, read_limit(spec, dataset))
    if data.spec.confidence and outline.corners and not data.is_by_corner:
        example = ", ".join(f'"{corner}" = "..."' for corner in list(outline.corners)[:2])
        raise spec.error("data", f"a confidence region needs a file for each experiment; write data = {{ {example} }}")
    return data


def read_limit(spec: Table, dataset: Dataset) -> SumOfSquares:
    low, high = spec.limits()
    if "confidence" not in spec:
        return SumOfSquares(high, low, data=dataset)
    if low is not None or high is not None:
        raise spec.error("confidence", "sets the limit itself; remove either it, or min and max")
    level, _ = spec.share("confidence")
    if not 0 < level < 1:
        raise spec.error("confidence", 'must lie between 0 and 100%; write it like "95%"')
    return SumOfSquares(confidence=level, data=dataset)


def _files(outline: Outline, spec: Table) -> Iterator[tuple[str, Table, str]]:
    """Each corner that has data, with the table and the key that name its file. The corner is empty for all alike."""
    corners = spec.table("corners")
    places = {corner: (corners.table(corner), "data") for corner in corners if "data" in corners.table(corner)}
    if isinstance(spec.content.get("data"), dict):
        places = {corner: (spec.table("data"), corner) for corner in spec.table("data")} | places
    elif "data" in spec:
        has_own = places or any("sigma" in corners.table(corner) for corner in corners)
        places = dict.fromkeys(outline.corners if has_own else [""], (spec, "data")) | places
    for corner, (table, key) in places.items():
        if corner and corner not in outline.corners:
            raise table.error(key, f"{corner!r} is not in [corners]; {suggestion(corner, outline.corners)}")
        if corner and any(side in corners.table(corner) for side in ("min", "max")):
            raise corners.error(corner, "χ² is summed over the corners' files, so give its limit once, outside corners")
        yield corner, table, key


def _series(sheet: Sheet, spec: Table, with_sigma: Table, corner: str) -> Iterator[Series]:
    """One for each quantity. Columns with the same heading are replicates."""
    abscissa = sheet.numbers[:, 0]
    for row in np.flatnonzero(np.isnan(abscissa) & ~np.isnan(sheet.numbers).all(axis=1)):
        raise spec.error("data", f"{sheet.name}: line {sheet.lines[row]} has values but no time; fill it in")
    start, end = spec.number("from"), spec.number("to")
    inside = (abscissa >= (-math.inf if start is None else start)) & (abscissa <= (math.inf if end is None else end))
    for quantity, columns in _columns(sheet, spec).items():
        pieces = []
        for column, sigma_column in columns:
            rows = np.flatnonzero(inside & ~np.isnan(sheet.numbers[:, column]))
            sigma = _sigma(sheet, rows, column, sigma_column, with_sigma)
            pieces.append(np.column_stack([abscissa[rows], sheet.numbers[rows, column], sigma]))
        points = np.vstack(pieces)
        if len(points):
            yield Series(quantity, corner, *points[np.argsort(points[:, 0], kind="stable")].T)


def _heading(sheet: Sheet, column: int) -> str:
    return _UNIT.sub("", sheet.headings[column])


def _columns(sheet: Sheet, spec: Table) -> dict[str, list[tuple[int, int | None]]]:
    """For each quantity its columns, each with the column of its sigma."""
    headings = {column: _heading(sheet, column) for column in range(1, len(sheet.headings))}
    sigmas = {column: match[1] for column, heading in headings.items() if (match := _SIGMA_HEADING.fullmatch(heading))}
    values = {column: heading for column, heading in headings.items() if column not in sigmas}
    for column, owner in sigmas.items():
        if owner not in values.values():
            remedy = suggestion(owner, values.values())
            raise spec.error("data", f"{sheet.name} has {headings[column]} but no column {owner!r}; {remedy}")
    found: dict[str, list[tuple[int, int | None]]] = {}
    for column, heading in values.items():
        own = [other for other, owner in sigmas.items() if owner == heading]
        # Replicates take the sigma that follows them.
        sigma_column = next((other for other in own if other > column), own[-1] if own else None)
        found.setdefault(heading, []).append((column, sigma_column))
    if "of" in spec:
        quantity = spec.text("of")
        if quantity not in found and len(found) > 1:
            raise spec.error("of", f"{sheet.name} has several columns, and none is {quantity!r}; remove of")
        return {quantity: found.get(quantity) or [column for columns in found.values() for column in columns]}
    if "" in found:
        remedy = "head each column with what it measures, or name a single one with of"
        raise spec.error("data", f"column {found[''][0][0] + 1} of {sheet.name} has no heading; {remedy}")
    return found


def _sigma(sheet: Sheet, rows: np.ndarray, column: int, sigma_column: int | None, spec: Table) -> Floats:
    """The file's own column counts first. A share is one of the measured value."""
    heading = _heading(sheet, column)
    sigma = np.full(len(rows), math.nan) if sigma_column is None else sheet.numbers[rows, sigma_column]
    table, key = (spec.table("sigma"), heading) if isinstance(spec.content.get("sigma"), dict) else (spec, "sigma")
    if key in table:
        size, is_share = table.share(key)
        sigma = np.where(np.isnan(sigma), size * np.abs(sheet.numbers[rows, column]) if is_share else size, sigma)
    for row, value in zip(rows, sigma, strict=True):
        if not value > 0:
            where = f"{heading or 'the value'} in line {sheet.lines[row]} of {sheet.name}"
            fault = f"is missing for {where}" if math.isnan(value) else f"is {value:g} for {where}"
            remedy = f'give a size above 0, as sigma = 0.1, sigma = "10%" or a column {heading or "NAME"}_sigma'
            raise spec.error("sigma", f"{fault}; {remedy}")
    return sigma
