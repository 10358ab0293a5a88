"""kind = "sbml"."""

from __future__ import annotations

from centrum._models.isolated import Isolated
from centrum._models.outline import Built, Kind, Outline
from centrum._models.sbml.document import Document
from centrum._models.sbml.measures import MEASURES, Measure
from centrum._models.sbml.model import SbmlModel
from centrum._models.table import Table

DEFAULT_POINTS = 2001
MAX_POINTS = 1_000_000
DEFAULT_BAND = 0.02

_WINDOW = ("from", "to")
_KEYS_OF = {"value": ("at",), "final": (), "settling_time": (*_WINDOW, "band")}
_SPEC_KEYS = ("of", "measure", "at", *_WINDOW, "band")


def _build(outline: Outline) -> Built:
    table, specs = outline.model, outline.root.table("specs")
    path = outline.required_path("file", "model.xml")
    outline.require_specs('name = { of = "S1", measure = "final", min = ..., max = ... }')
    outline.require_numeric_corners()
    table.require("duration", "duration = ..., the time to simulate in the model's own unit")
    duration = table.positive("duration")
    assert duration is not None
    with table.about("file"):
        document = Document(path)
    inputs = _read_inputs(outline, document)
    symbols = [selection.strip("[]") for selection in inputs.values()]
    sizes_vary = any(map(document.is_compartment, [*symbols, *document.assigned]))
    concentrations = document.concentrations() if sizes_vary else {}
    model = SbmlModel(
        document.text,
        outline.parameters,
        inputs,
        overridden=[symbol for symbol in symbols if symbol in document.assigned],
        concentrations=concentrations,
        measures={name: _read_measure(specs.table(name), name, document, duration) for name in outline.measurements},
        duration=duration,
        points=_read_points(table),
    )
    with table.about("file"):
        own_values = model.load()
    if timeout := table.positive("timeout"):
        model.close()
        return Built(Isolated(model, timeout, crash_is_failure=True), own_values)
    return Built(model, own_values)


def _read_inputs(outline: Outline, document: Document) -> dict[str, str]:
    inputs: dict[str, str] = {}
    for table, name in outline.inputs():
        with table.about(name):
            selection = document.input_for(name)
        if any(other.strip("[]") == selection.strip("[]") for other in inputs.values()):
            raise table.error(name, "sets a species that is already set; keep one of the two")
        if table.place == "corners" and selection.strip("[]") in document.assigned:
            outline.require_in_every_corner(name)
        inputs[name] = selection
    return dict(sorted(inputs.items(), key=lambda item: not document.is_compartment(item[1])))


def _read_points(table: Table) -> int:
    points = table.positive("points") or DEFAULT_POINTS
    if points != int(points) or not 2 <= points <= MAX_POINTS:
        raise table.error("points", f"is {points:g}; give a whole number from 2 to {MAX_POINTS}")
    return int(points)


def _read_measure(spec: Table, name: str, document: Document, duration: float) -> Measure:
    if "at" not in spec:
        spec.require("measure", f"measure = one of {', '.join(MEASURES)}")
    kind = spec.choice("measure", MEASURES, "value")
    for key in ("at", *_WINDOW, "band"):
        if key in spec and key not in _KEYS_OF.get(kind, _WINDOW):
            raise spec.error(key, f"does not apply to measure = {kind!r}; remove it")
    if kind == "value":
        spec.require("at", "at = the time at which to read the value")
    quantity = spec.text("of", name)
    with spec.about("of"):
        selection = document.output_for(quantity)
    start = _read_time(spec, "from", 0.0, duration)
    end = _read_time(spec, "at" if kind == "value" else "to", duration, duration)
    if start >= end and kind != "value":
        raise spec.error("from", f"{start:g} is not before the window's end, {end:g}; lower it")
    band, _ = spec.share("band") if "band" in spec else (DEFAULT_BAND, True)
    if not 0 < band < 1:
        raise spec.error("band", 'must lie between 0 and 100%; write it like "2%"')
    return Measure(kind, selection, start, end, band)


def _read_time(spec: Table, key: str, default: float, duration: float) -> float:
    time = spec.number(key)
    if time is not None and not 0 <= time <= duration:
        raise spec.error(key, f"{time:g} is outside the simulation, 0 to {duration:g}; change it or model.duration")
    return default if time is None else time


KIND = Kind(_build, ("file", "duration", "points", "timeout"), _SPEC_KEYS)
