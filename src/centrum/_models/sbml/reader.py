"""kind = "sbml"."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from centrum._errors import InputError
from centrum._models.data.spec import DATA_KEYS, DataSpec, pooled, read_data
from centrum._models.isolated import Isolated
from centrum._models.masks import mask_points, mask_window, read_mask
from centrum._models.outline import Built, Contents, Kind, Outline
from centrum._models.protocol import Model
from centrum._models.sbml.accuracy import RELATIVE_TOLERANCE, Accuracy
from centrum._models.sbml.checks import TIGHTER, TighterSolve, input_warnings, missing_law_warnings
from centrum._models.sbml.document import Document, bare
from centrum._models.sbml.events import event_warnings
from centrum._models.sbml.measures import MEASURES, OTHER_NAMES, Measure
from centrum._models.sbml.model import Comparison, Curve, Reading, SbmlModel, outputs_of
from centrum._models.sbml.program import build_program
from centrum._models.sbml.proposal import propose
from centrum._models.sbml.sampling import DEFAULT_POINTS, MAX_POINTS, mask_grid, merged
from centrum._models.sbml.source import ANTIMONY_SUFFIXES
from centrum._models.sbml.start import Start
from centrum._models.table import Table

DEFAULT_BAND = 0.02
#: Even knots in a mask's window. With two more points between each pair, a curve has about 300.
_MASK_KNOTS = 101
# Double precision allows no tighter solve than this, once the check of the start has divided it again.
_LEAST_RTOL = 1e-12
_GREATEST_RTOL = 1e-2

_WINDOW = ("from", "to")
_KEYS_OF = {"value": ("at",), "final": (), "steady_state": (), "settling_time": (*_WINDOW, "band")}
_MEASURE_KEYS = ("measure", "at", *_WINDOW, "band")
SOLVER_KEYS = ("rtol", "atol", "timeout")


@dataclass(kw_only=True)
class SbmlContents(Contents):
    document: Document
    start: Start

    def value_of(self, name: str) -> float | None:
        try:
            return self.start.own[self.document.input_for(name)]
        except InputError:
            return None

    def measures(self, name: str, spec: Table) -> bool:
        try:
            return "data" in spec or bool(self.document.output_for(spec.text("of", name)))
        except InputError:
            return False


def read_contents(path: Path) -> SbmlContents:
    document = Document(path)
    start = Start(document)
    names = document.names_of(symbol for symbol in document.variables if symbol not in document.ruled)
    values = {name: start.own[document.as_given(symbol)] for name, symbol in names.items()}
    return SbmlContents(values, document=document, start=start)


def read_accuracy(table: Table) -> Accuracy:
    relative = table.positive("rtol") or RELATIVE_TOLERANCE
    if not _LEAST_RTOL <= relative <= _GREATEST_RTOL:
        raise table.error("rtol", f"is {relative:g}; give a share from {_LEAST_RTOL:g} to {_GREATEST_RTOL:g}")
    return Accuracy(relative, table.positive("atol"))


def with_timeout(model: Any, table: Table) -> Model:
    timeout = table.positive("timeout")
    return Isolated(model, timeout, crash_is_failure=True) if timeout else model


def require_values(contents: SbmlContents, inputs: list[str], outputs: list[str]) -> None:
    """Refuse a model that needs a value which neither its file nor the problem gives."""
    document = contents.document
    needed = (document.used | document.states | set(map(bare, outputs))) - contents.start.followers(map(bare, inputs))
    for name, symbol in document.names_of(document.variables).items():
        is_computed = symbol in document.assigned or symbol in document.ruled
        if symbol in needed and not is_computed and math.isnan(contents.values[name]):
            raise InputError(f"{document.name} gives {name} no value; give it one there, or under [parameters]")


def _survey(outline: Outline) -> SbmlContents:
    path = outline.required_path("file", "model.xml")
    with outline.model.about("file"):
        return read_contents(path)


def _build(outline: Outline) -> Built:
    table = outline.model
    contents: SbmlContents = outline.contents or _survey(outline)
    document = contents.document
    outline.require_specs('name = { of = "S1", measure = "final", min = ..., max = ... }')
    outline.require_numeric_corners()
    data = {name: each for name in outline.measurements if (each := read_data(outline, name)) is not None}
    duration = _read_duration(outline, data)
    inputs = _read_inputs(outline, document)
    readings = {name: _read(outline.spec(name), name, data, document, duration) for name in outline.measurements}
    outputs = outputs_of(readings)
    equilibrates = table.flag("equilibrate")
    settings = (duration, _read_points(table), read_accuracy(table), equilibrates)
    with table.about("file"):
        require_values(contents, list(inputs.values()), outputs)
        program = build_program(document, contents.start, outputs, equilibrates)
        model = SbmlModel(document.text, program, outline.parameters, inputs, readings, *settings)
        model.load()
    curves = {name: np.array(curve.grid) for name, curve in readings.items() if isinstance(curve, Curve)}
    masks = {name: read_mask(outline.spec(name), grid) for name, grid in curves.items()}
    guarded = with_timeout(model, table)
    # Residuals are in units of sigma.
    sizes = {
        name: float(not data[name].is_by_corner) if name in data else _least_limit(outline.spec(name))
        for name in readings
    }
    return Built(
        guarded,
        {name: contents.start.own[selection] for name, selection in inputs.items()},
        warnings=(
            *input_warnings(document, inputs, outputs),
            *event_warnings(document),
            *missing_law_warnings(document),
        ),
        specs=masks | {name: each.spec for name, each in data.items()},
        pooled=pooled(data),
        check_start=TighterSolve(guarded, with_timeout(model.tightened(TIGHTER), table), sizes),
    )


def _least_limit(spec: Table) -> float:
    """The size of the smaller limit that is a plain number other than 0. Without one, 0."""
    plain = (side for side in ("min", "max") if not isinstance(spec.content.get(side), list))
    limits = (abs(spec.number(side, finite=False) or math.inf) for side in plain)
    return min(filter(math.isfinite, limits), default=0.0)


def _read_duration(outline: Outline, data: dict[str, DataSpec]) -> float:
    """It may be left out if every spec says how far to go, or has no use for it."""
    if "duration" not in outline.model:
        others = (outline.spec(name) for name in outline.measurements if name not in data)
        if all(spec.text("measure") == "steady_state" for spec in others):
            return max((float(each.abscissa[-1]) for each in data.values()), default=0.0) or 1.0
    outline.model.require("duration", "duration = ..., the time to simulate in the model's own unit")
    return outline.model.positive("duration") or 0.0


def _read_inputs(outline: Outline, document: Document) -> dict[str, str]:
    inputs: dict[str, str] = {}
    for table, name in outline.inputs():
        with table.about(name):
            selection = document.input_for(name)
        if bare(selection) in map(bare, inputs.values()):
            raise table.error(name, "sets a species that is already set; keep one of the two")
        inputs[name] = selection
    return dict(sorted(inputs.items(), key=lambda item: item[1] not in document.compartments))


def _read_points(table: Table) -> int:
    points = table.positive("points") or DEFAULT_POINTS
    if points != int(points) or not 2 <= points <= MAX_POINTS:
        raise table.error("points", f"is {points:g}; give a whole number from 2 to {MAX_POINTS}")
    return int(points)


def _read(spec: Table, name: str, data: dict[str, DataSpec], document: Document, duration: float) -> Reading:
    if name in data:
        return _read_comparison(spec, data[name], document, duration)
    with spec.about("of"):
        selection = document.output_for(spec.text("of", name))
    if "measure" in spec or "at" in spec:
        return _read_measure(spec, selection, duration)
    if "min" not in spec and "max" not in spec and "corners" not in spec:
        spec.require("measure", f"measure = one of {', '.join(MEASURES)}")
    _refuse_keys(spec, _WINDOW, "limits on the whole course")
    for key in _WINDOW:
        _read_time(spec, key, 0.0, duration)
    start, end = mask_window(spec)
    if start > duration or end < 0 or start > end:
        raise spec.error("", f"limits no time of the simulation, 0 to {duration:g}; move it, or change model.duration")
    for time in mask_points(spec)[-1:]:
        if min(time, end) > duration:
            raise spec.error("", f"sets limits up to {time:g}, beyond the simulation; change it or model.duration")
    start, end = max(start, 0.0), min(end, duration)
    written = np.unique(np.clip(np.append(mask_points(spec), [start, end]), start, end))
    return Curve(selection, tuple(mask_grid(merged(written, np.linspace(start, end, _MASK_KNOTS))).tolist()))


def _read_comparison(spec: Table, data: DataSpec, document: Document, duration: float) -> Comparison:
    _refuse_keys(spec, _WINDOW, "data")
    for time in (data.abscissa[0], data.abscissa[-1]):
        if not 0 <= time <= duration:
            remedy = "change model.duration, or leave that row out with from or to"
            raise spec.error("data", f"holds the time {time:g}, outside the simulation, 0 to {duration:g}; {remedy}")
    try:
        return Comparison(data, tuple(document.output_for(document.id_for(column)) for column in data.columns))
    except InputError as error:
        raise spec.error("data", f"each column after the first must name what it measures, but {error}") from None


def _read_measure(spec: Table, selection: str, duration: float) -> Measure:
    kind = OTHER_NAMES.get(spec.text("measure").strip().lower()) or spec.choice("measure", MEASURES, "value")
    _refuse_keys(spec, ("measure", *_KEYS_OF.get(kind, _WINDOW)), f"measure = {kind!r}")
    if kind == "value":
        spec.require("at", "at = the time at which to read the value")
    start = _read_time(spec, "from", 0.0, duration)
    end = _read_time(spec, "at" if kind == "value" else "to", duration, duration)
    if start >= end and kind != "value":
        raise spec.error("from", f"{start:g} is not before the window's end, {end:g}; lower it")
    band, _ = spec.share("band") if "band" in spec else (DEFAULT_BAND, True)
    if not 0 < band < 1:
        raise spec.error("band", 'must lie between 0 and 100%; write it like "2%"')
    return Measure(kind, selection, start, end, band)


def _refuse_keys(spec: Table, allowed: tuple[str, ...], what: str) -> None:
    for key in _MEASURE_KEYS:
        if key in spec and key not in allowed:
            raise spec.error(key, f"does not apply to {what}; remove it")


def _read_time(spec: Table, key: str, default: float, duration: float) -> float:
    time = spec.number(key)
    if time is not None and not 0 <= time <= duration:
        raise spec.error(key, f"{time:g} is outside the simulation, 0 to {duration:g}; change it or model.duration")
    return default if time is None else time


KIND = Kind(
    _build,
    keys=("file", "duration", "points", "equilibrate", *SOLVER_KEYS),
    spec_keys=tuple(dict.fromkeys(("of", *_MEASURE_KEYS, *DATA_KEYS))),
    survey=_survey,
    suffixes=(".xml", ".sbml", ".omex", *ANTIMONY_SUFFIXES),
    propose=propose,
)
