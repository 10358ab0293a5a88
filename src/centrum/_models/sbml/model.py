"""An SBML file as a model: set initial values, reset, simulate, measure."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from centrum._errors import InputError, ModelFailure
from centrum._models.bundle import digest
from centrum._models.pool import Pool
from centrum._models.protocol import Model
from centrum._models.sbml.accuracy import RELATIVE_TOLERANCE, absolute_tolerances, longest_step
from centrum._models.sbml.document import import_roadrunner, library_message
from centrum._models.sbml.measures import Measure
from centrum._types import Floats

# The library keeps its compiled models in one table for the whole process.
_COMPILING = threading.Lock()


@dataclass
class SbmlModel(Model):
    text: str
    parameters: list[str]
    #: The selection for each parameter and corner setting, compartments first.
    inputs: dict[str, str]
    #: Ids whose initial assignment gives way to the value that we set.
    overridden: list[str]
    #: Initial concentrations to set again, because the library keeps amounts when a compartment's size changes.
    concentrations: dict[str, float]
    measures: dict[str, Measure]
    duration: float
    points: int
    _pool: Pool[_Runner] = field(default_factory=Pool, repr=False)

    def __call__(self, x: Floats, /, **corner: float) -> dict[str, float]:
        values = {**dict(zip(self.parameters, x, strict=True)), **corner}
        try:
            # The error must pass through the pool, which then drops the runner: no reset clears all traces of it.
            with self._pool.borrow(self._create_runner) as runner:
                course = self._simulate(runner, values)
        except RuntimeError as error:
            raise ModelFailure("integration failed", library_message(error)) from None
        measured = {}
        for name, measure in self.measures.items():
            measured[name] = measure.read(self._times, course[:, self._outputs.index(measure.of)])
            if math.isnan(measured[name]):
                raise ModelFailure(f"measurement {name!r} failed", f"{measure.of} is not finite")
        return measured

    def load(self) -> dict[str, float]:
        """Compile the model, and return the file's own value of each input."""
        with self._pool.borrow(self._create_runner) as runner:
            return dict(runner.own_values)

    def close(self) -> None:
        self._pool.close()

    def fingerprint(self) -> str:
        return digest([self.text, self.parameters, self.inputs, self.measures, self.duration, self.points])

    @cached_property
    def _outputs(self) -> list[str]:
        return list(dict.fromkeys(measure.of for measure in self.measures.values()))

    @cached_property
    def _times(self) -> Floats:
        """An even grid, in which the times that measures name replace their near neighbours."""
        grid = np.linspace(0, self.duration, self.points)
        named = np.unique([0, *(time for measure in self.measures.values() for time in (measure.start, measure.end))])
        is_apart = np.abs(grid[:, None] - named).min(axis=1) > 1e-3 * grid[1]
        return np.union1d(grid[is_apart & (grid < named[-1])], named)

    @cached_property
    def _absolute_tolerances(self) -> list[float] | None:
        with _COMPILING:
            runner = import_roadrunner().RoadRunner(self.text)
        self._set_accuracy(runner)
        return absolute_tolerances(runner, self.duration)

    def _set_accuracy(self, runner: Any) -> None:
        runner.integrator.relative_tolerance = RELATIVE_TOLERANCE
        runner.integrator.maximum_time_step = longest_step(self.text, self.duration, self.points)

    def _create_runner(self) -> _Runner:
        roadrunner = import_roadrunner()
        try:
            with _COMPILING:
                runner = roadrunner.RoadRunner(self.text)
                own_values = {name: runner.model.getValue(selection) for name, selection in self.inputs.items()}
                for symbol in self.overridden:
                    runner.removeInitialAssignment(symbol, True)
            runner.timeCourseSelections = self._outputs
        except (RuntimeError, ValueError) as error:
            raise InputError(f"libroadrunner cannot simulate this model: {library_message(error)}") from None
        self._set_accuracy(runner)
        if self._absolute_tolerances:
            runner.integrator.absolute_tolerance = self._absolute_tolerances
        return _Runner(runner, own_values)

    def _simulate(self, runner: _Runner, values: dict[str, float]) -> Floats:
        library = runner.library
        settings = {selection: values.get(name, runner.own_values[name]) for name, selection in self.inputs.items()}
        kept = {selection: value for selection, value in self.concentrations.items() if selection not in settings}
        for selection, value in (settings | kept).items():
            library.model.setValue(f"init({selection})", float(value))
        library.resetAll()
        return np.array(library.simulate(times=self._times))


@dataclass
class _Runner:
    library: Any
    own_values: dict[str, float]
