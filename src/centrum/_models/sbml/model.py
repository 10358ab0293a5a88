"""An SBML file as a model: set the initial values, simulate, measure."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from centrum._errors import ModelFailure
from centrum._models.bundle import digest
from centrum._models.data.spec import DataSpec
from centrum._models.pool import Pool
from centrum._models.protocol import Measured, Model
from centrum._models.sbml.accuracy import Accuracy
from centrum._models.sbml.document import bare, import_roadrunner
from centrum._models.sbml.measures import Measure
from centrum._models.sbml.oscillation import period
from centrum._models.sbml.program import Program
from centrum._models.sbml.sampling import on_mask_grid, with_extremes
from centrum._models.sbml.simulator import Course, Simulator
from centrum._models.sbml.source import DECLARATION
from centrum._types import Floats


@dataclass(frozen=True)
class Curve:
    """The course of one quantity on a `mask_grid`."""

    of: str
    grid: tuple[float, ...]


@dataclass(frozen=True)
class Comparison:
    """Data, with the selection for each of their columns."""

    data: DataSpec
    columns: tuple[str, ...]


Reading = Measure | Curve | Comparison


def outputs_of(readings: Mapping[str, Reading]) -> list[str]:
    groups = (reading.columns if isinstance(reading, Comparison) else [reading.of] for reading in readings.values())
    return list(dict.fromkeys(output for group in groups for output in group))


@dataclass
class SbmlModel(Model):
    #: The SBML as the user gave it.
    text: str
    program: Program
    parameters: list[str]
    #: The selection for each parameter and corner setting, compartments first.
    inputs: dict[str, str]
    readings: dict[str, Reading]
    duration: float
    points: int
    accuracy: Accuracy
    equilibrates: bool
    _pool: Pool[Simulator] = field(default_factory=Pool, repr=False)

    def __call__(self, x: Floats, /, **corner: float) -> Measured:
        design = {self.inputs[name]: float(value) for name, value in zip(self.parameters, x, strict=True)}
        conditions = {self.inputs[name]: float(value) for name, value in corner.items()}
        measured = Measured({})
        with self._pool.borrow(self._create_simulator) as simulator:
            if self.equilibrates:
                restarted = self.program.start.assigned_from(map(bare, conditions))
                start = simulator.start_from_rest(design, design | conditions, restarted, self.duration)
            else:
                start = simulator.start(design | conditions)
            course = simulator.course(start, self._times, self._window)
            for name, reading in self.readings.items():
                try:
                    measured[name] = self._read(reading, course, simulator)
                except ModelFailure as failure:
                    measured[name] = _no_value(reading)
                    measured.reasons[name] = (f"measurement {name!r} failed", str(failure))
        return measured

    def load(self) -> None:
        """Compile the model."""
        with self._pool.borrow(self._create_simulator):
            pass

    def tightened(self, factor: float) -> SbmlModel:
        """The same model with tolerances that are smaller by `factor`, and with other output times."""
        points = 2 * self.points
        return dataclasses.replace(self, accuracy=self.accuracy.tightened(factor), points=points, _pool=Pool())

    def close(self) -> None:
        self._pool.close()

    def fingerprint(self) -> str:
        settings = [self.duration, self.points, self.accuracy, self.equilibrates]
        return digest([self.program.text, self.text, self.parameters, self.inputs, self.readings, *settings])

    def former_fingerprint(self) -> str:
        if self.equilibrates or self.accuracy != Accuracy():
            return self.fingerprint()
        runner = import_roadrunner().RoadRunner
        try:
            text = runner.getParamPromotedSBML(DECLARATION + self.text)
            if "submodel " in text:
                text = runner.getParamPromotedSBML(runner(text).getSBML())
        except RuntimeError:
            return self.fingerprint()
        return digest([text, self.parameters, self.inputs, self.readings, self.duration, self.points])

    @cached_property
    def _outputs(self) -> list[str]:
        return outputs_of(self.readings)

    @cached_property
    def _window(self) -> tuple[float, float] | None:
        """The span of all readings that need the course between the times that they name."""
        readings = self.readings.values()
        ends = [(each.grid[0], each.grid[-1]) for each in readings if isinstance(each, Curve)]
        ends += [(each.start, each.end) for each in readings if isinstance(each, Measure) and each.has_window]
        return (float(np.min(ends)), float(np.max(ends))) if ends else None

    @cached_property
    def _times(self) -> Floats:
        """The times that the readings name."""
        times = [0.0]
        for reading in self.readings.values():
            if isinstance(reading, Measure):
                times += [reading.start, reading.end]
            else:
                times += list(reading.grid if isinstance(reading, Curve) else reading.data.abscissa)
        return np.unique(times)

    def _create_simulator(self) -> Simulator:
        return Simulator(self.program, self._outputs, self.points, self.accuracy)

    def _read(self, reading: Reading, course: Course, simulator: Simulator) -> Any:
        if isinstance(reading, Comparison):
            rows = np.searchsorted(course.times, reading.data.abscissa)
            columns = [self._outputs.index(column) for column in reading.columns]
            return reading.data.measurement(course.values[rows][:, columns].T)
        column = self._outputs.index(reading.of)
        if isinstance(reading, Curve):
            grid = np.array(reading.grid)
            window = slice(np.searchsorted(course.times, grid[0]), np.searchsorted(course.times, grid[-1], "right"))
            return on_mask_grid(grid, *_finite_course(reading.of, course.times[window], course.values[window, column]))
        if reading.kind == "steady_state":
            return float(simulator.steady_state(course, [reading.of])[0])
        window = reading.window(course.times)
        times, values = _finite_course(reading.of, course.times[window], course.values[window, column])
        if reading.kind == "period" and self.program.is_autonomous:
            return period(times, values, lambda later: simulator.continued(course, later)[:, column])
        return reading.read(times, values)


def _finite_course(output: str, times: Floats, values: Floats) -> tuple[Floats, Floats]:
    for time in times[~np.isfinite(values)]:
        raise ModelFailure(f"{bare(output)} is not finite at time {time:g}")
    return with_extremes(times, values)


def _no_value(reading: Reading) -> Any:
    return np.full(len(reading.grid), math.nan) if isinstance(reading, Curve) else math.nan
