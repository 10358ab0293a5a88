"""The limits in [specs]: numbers or masks, at each corner."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from centrum._file.benches import Bench
from centrum._file.routing import Routes
from centrum._models.corners import corner_label, without_corner
from centrum._models.masks import is_point_list, points_within, read_mask
from centrum._models.table import Table
from centrum._problem.curves import Mask, SumOfSquares
from centrum._text import shorten, suggestion
from centrum._types import Floats

MAX_CURVE_POINTS = 1_000_000

# What a corner may also change in a spec, where the kind of model reads these keys.
_DATA_KEYS = ("data", "sigma")
_ABSCISSA = 'abscissa = [10, 20, "1k"] or abscissa = { from = 10, to = "1k", points = 21, log = true }'


class Grid(NamedTuple):
    abscissa: Floats
    is_log: bool = False


class Limits:
    """`built` holds the masks and sums of squares that the kinds of model have made."""

    def __init__(self, specs: Table, routes: Routes, built: Mapping[str, Any], benches: Sequence[Bench]) -> None:
        self._corners = list(routes.corners)
        self._specs = specs
        self._routes = routes
        self._built = built
        self._benches = benches
        self._grids: dict[str, Grid] = {}
        #: The points of each curve that formulas see, where those are not all.
        self.windows: dict[str, slice] = {}
        for name in (*routes.sources, *routes.formulas):
            self._find_grid(name)

    def read(self, pooled: Collection[str]) -> dict[str, Any]:
        """The specs in the form that `Problem` takes, corner by corner. A pooled one stands once, for all corners."""
        corners = self._corners
        for name in self._specs:
            keys = [key for key in _DATA_KEYS if key in self._keys_of_kind(name)]
            _check_corner_tables(self._specs.table(name), corners, keys if name in pooled else ["min", "max", *keys])
        places = [(name, "" if name in pooled else corner) for corner in corners or [""] for name in self._specs]
        found = {place: self._read_one(*place) for place in places}
        limited = {name for (name, _), limits in found.items() if limits is not None}
        for name in self._specs:
            if name not in limited and (name not in self._routes.used or not limited):
                raise self._specs.error(name, "sets no limit; add min, max or both")
        return {corner_label(*place): limits for place, limits in found.items() if limits is not None}

    def _read_one(self, name: str, corner: str) -> Any:
        spec = _at_corner(self._specs.table(name), corner)
        form = None if name in self._routes.formulas else self._built.get(name)
        form = self._built.get(corner_label(name, corner), form) if corner else form
        if "min" not in spec and "max" not in spec:
            return form if form is not None and _sets_a_limit(form) else None
        if isinstance(form, SumOfSquares):
            low, high = spec.limits()
            return dataclasses.replace(form, low=low, high=high, confidence=form.confidence if high is None else None)
        if isinstance(form, Mask) and form.abscissa is not None:
            return read_mask(spec, form.abscissa, form.log_abscissa)
        return form or read_limits(spec, self._grids.get(name))

    def _find_grid(self, name: str) -> None:
        spec = self._specs.table(name)
        form = self._built.get(name)
        grid: Grid | None = None
        if "abscissa" in spec:
            grid = read_abscissa(spec, self._benches)
        elif name in self._routes.formulas:
            grid = self._grid_of_formula(name)
        elif isinstance(form, Mask) and form.abscissa is not None:
            grid = Grid(form.abscissa, form.log_abscissa)
        if grid is None:
            self._grids.pop(name, None)
            if form is None and "from" not in self._keys_of_kind(name):
                _refuse_window(spec)
            return
        self._grids[name] = grid
        inside = np.flatnonzero(points_within(spec, grid.abscissa))
        if not len(inside):
            raise spec.error("from", f"no point of the curve, {_extent(grid)}, lies in this window; move it")
        if len(inside) < len(grid.abscissa):
            self.windows[name] = slice(int(inside[0]), int(inside[-1]) + 1)

    def _keys_of_kind(self, name: str) -> Sequence[str]:
        source = self._routes.sources.get(name)
        return self._benches[source.benches[0]].kind.spec_keys if source else ()

    def _grid_of_formula(self, name: str) -> Grid | None:
        """That of the curves which it uses, unless it makes one number of them."""
        formula = self._routes.formulas[name]
        grids = {}
        for used in formula.names:
            if grid := self._grids.get(curve := without_corner(used, self._corners)):
                grids[used] = grid._replace(abscissa=grid.abscissa[self.windows.get(curve, slice(None))])

        def join(call: Any, arguments: list[Grid | None]) -> Grid | None:
            curves = [grid for grid in arguments if grid]
            if not curves or (call.function.reduces and call.arity == 1):
                return None
            if not all(np.array_equal(grid.abscissa, curves[0].abscissa) for grid in curves):
                remedy = "give them the same from and to, or join them in the expression of one spec"
                raise self._specs.error(name, f"joins curves that have different points; {remedy}")
            return curves[0]

        return formula.fold(grids.get, join)


def read_limits(spec: Table, grid: Grid | None) -> Any:
    """(low, high) for plain numbers, and else a mask."""
    if grid is not None:
        return read_mask(spec, *grid)
    lists = [side for side in ("min", "max") if isinstance(spec.content.get(side), list)]
    if not lists:
        return spec.limits()
    for side in lists:
        if is_point_list(spec.content[side]):
            raise spec.error(side, f"has points, but the curve's abscissa is not known; add {_ABSCISSA}")
        if not spec.content[side]:
            raise spec.error(side, "is an empty list; give a number, or one for each point of the curve")
    return dataclasses.replace(read_mask(spec, np.arange(len(spec.content[lists[0]]), dtype=float)), abscissa=None)


def read_abscissa(spec: Table, benches: Sequence[Bench]) -> Grid:
    written = spec.content["abscissa"]
    if isinstance(written, dict):
        return _spaced_grid(spec.table("abscissa"))
    if isinstance(written, str):
        arrays = (bench.contents.array(written) for bench in benches)
        points = next((array for array in arrays if array is not None), None)
        if points is None:
            raise spec.error(
                "abscissa", f"the model's file has no array {shorten(written)}; correct it, or write a list"
            )
    else:
        points = np.array(spec.numbers("abscissa"))
    if points.ndim != 1 or not len(points) or not np.isfinite(points).all() or (np.diff(points) < 0).any():
        raise spec.error("abscissa", "must hold a number for each point of the curve, in rising order; correct it")
    # Points in a constant ratio were meant for a logarithmic axis.
    is_log = (
        len(points) > 2 and 0 < points[0] < points[1] and np.allclose(points[1:] / points[:-1], points[1] / points[0])
    )
    return Grid(points, bool(is_log))


def _spaced_grid(table: Table) -> Grid:
    table.allow(("from", "to", "points", "log"))
    for key in ("from", "to", "points"):
        table.require(key, f"{key} = ..., as in {_ABSCISSA}")
    is_log = table.flag("log")
    start = table.positive("from") if is_log else table.number("from")
    end, points = table.number("to"), table.number("points")
    assert start is not None and end is not None and points is not None
    if not start < end:
        raise table.error("to", f"{end:g} is not above from = {start:g}; raise it")
    if points != int(points) or not 2 <= points <= MAX_CURVE_POINTS:
        raise table.error("points", f"is {points:g}; give a whole number from 2 to {MAX_CURVE_POINTS}")
    return Grid((np.geomspace if is_log else np.linspace)(start, end, int(points)), is_log)


def _extent(grid: Grid) -> str:
    return f"which runs from {grid.abscissa[0]:g} to {grid.abscissa[-1]:g}"


def _refuse_window(spec: Table) -> None:
    for key in ("from", "to"):
        if key in spec:
            raise spec.error(key, f"needs the curve's abscissa; add {_ABSCISSA}")


def _sets_a_limit(form: Any) -> bool:
    if getattr(form, "confidence", None) is not None:
        return True
    return any(end is not None and np.isfinite(end).any() for end in form)


def _covers(key: str, corner: str) -> bool:
    """Among corners that combine lists, "temp=125" stands for all that have this setting."""
    return set(key.replace(" ", "").split(",")) <= set(corner.replace(" ", "").split(","))


def _check_corner_tables(spec: Table, corners: Sequence[str], keys: Sequence[str]) -> None:
    tables = spec.table("corners")
    for key in tables:
        if not any(_covers(key, corner) for corner in corners):
            remedy = suggestion(key, corners) if corners else "add a [corners] table"
            raise tables.error(key, f"is not a corner; {remedy}")
        tables.table(key).allow(keys)


def _at_corner(spec: Table, corner: str) -> Table:
    """A side that the corner does not set keeps the spec's own limit."""
    tables = spec.table("corners")
    for key in sorted((key for key in tables if _covers(key, corner)), key=lambda key: key.count(",")):
        spec = Table(spec.content | tables.table(key).content, tables.table(key).place)
    return spec
