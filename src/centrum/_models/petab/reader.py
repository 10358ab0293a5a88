"""kind = "petab"."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from centrum._errors import InputError
from centrum._models.bundle import digest
from centrum._models.data.spec import read_limit
from centrum._models.outline import Built, Contents, Kind, Outline
from centrum._models.petab.experiments import read_experiments
from centrum._models.petab.likelihood import LikelihoodDataset
from centrum._models.petab.model import SPEC, Experiment, PetabModel
from centrum._models.petab.tables import read_tables
from centrum._models.sbml.accuracy import Accuracy
from centrum._models.sbml.checks import TIGHTER, TighterSolve, missing_law_warnings
from centrum._models.sbml.events import event_warnings
from centrum._models.sbml.program import build_program
from centrum._models.sbml.reader import (
    SOLVER_KEYS,
    SbmlContents,
    read_accuracy,
    read_contents,
    require_values,
    with_timeout,
)
from centrum._text import suggestion

DEFAULT_CONFIDENCE = "95%"


@dataclass(kw_only=True)
class PetabContents(Contents):
    problem: Any
    sbml: SbmlContents


def _survey(outline: Outline) -> PetabContents:
    path = outline.required_path("file", "problem.yaml")
    with outline.model.about("file"):
        problem, model_path = read_tables(path)
        sbml = read_contents(model_path)
    rows = dict(problem.parameter_df.iterrows())
    return PetabContents(
        {name: float(row.get("nominalValue", math.nan)) for name, row in rows.items()},
        [SPEC],
        parameters={name: _entry(row) for name, row in rows.items() if row["estimate"]},
        specs={SPEC: {"confidence": DEFAULT_CONFIDENCE}},
        problem=problem,
        sbml=sbml,
    )


def _entry(row: Any) -> dict[str, Any]:
    """Without a start, so that it is the nominal value if that lies within the bounds."""
    return {"min": float(row["lowerBound"]), "max": float(row["upperBound"]), "log": row["parameterScale"] != "lin"}


def _build(outline: Outline) -> Built:
    contents: PetabContents = outline.contents
    if outline.corners:
        raise outline.root.error("corners", "a PEtab problem has its conditions in its own table; add rows there")
    for name in outline.measurements:
        if name != SPEC:
            raise outline.root.table("specs").error(name, f"a PEtab problem has the one spec {SPEC!r}; remove it")
    for table, name in outline.inputs():
        if name not in contents.values:
            raise table.error(name, f"is not in PEtab's parameter table; {suggestion(name, contents.values)}")
    accuracy = read_accuracy(outline.model)
    with outline.model.about("file"):
        model = _model(contents, outline.parameters, accuracy)
        model.load()
    labels = [experiment.label if len(model.experiments) > 1 else "" for experiment in model.experiments]
    pairs = zip(labels, model.experiments, strict=True)
    dataset = LikelihoodDataset.of([(label, each) for label, experiment in pairs for each in experiment.observations])
    guarded = with_timeout(model, outline.model)
    document = contents.sbml.document
    return Built(
        guarded,
        {name: contents.values[name] for name in outline.parameters},
        False,
        (*_nominal_warnings(contents), *event_warnings(document), *missing_law_warnings(document)),
        specs={SPEC: read_limit(outline.spec(SPEC), dataset)},
        check_start=TighterSolve(guarded, with_timeout(model.tightened(TIGHTER), outline.model), {SPEC: 1.0}),
    )


def _model(contents: PetabContents, parameters: list[str], accuracy: Accuracy) -> PetabModel:
    problem, sbml = contents.problem, contents.sbml
    document = sbml.document
    by_condition = set(problem.condition_df.columns)
    constants = {name: value for name, value in contents.values.items() if name not in {*parameters, *by_condition}}
    experiments = read_experiments(problem, constants)
    in_model = document.names_of(document.variables | document.reactions)
    conditions = [condition for each in experiments for condition in (each.condition, each.before or {})]
    inputs = {}
    for name in dict.fromkeys([*contents.values, *(name for condition in conditions for name in condition)]):
        if name in in_model:
            document.input_for(name)
            inputs[name] = document.output_for(name)
    read = sorted(_formula_names(experiments) & in_model.keys() - {"time"})
    outputs = {name: document.output_for(name) for name in read}
    # A condition or an override may name a parameter that only the model has.
    own = {name: sbml.values[name] for name in document.names_of(document.parameters) if name in sbml.values}
    nominal = own | dict(contents.values)
    for experiment in experiments:
        _require_known(experiment, {*nominal, *experiment.condition, *in_model, "time"})
    require_values(sbml, list(inputs.values()), list(outputs.values()))
    equilibrates = any(experiment.before is not None for experiment in experiments)
    program = build_program(document, sbml.start, outputs.values(), equilibrates)
    frames = (problem.condition_df, problem.observable_df, problem.measurement_df)
    tables = digest([document.text, *(frame.to_csv() for frame in frames)])
    # The nominal value of an estimated parameter is only a start, and so no part of the fingerprint.
    nominal = {name: value for name, value in nominal.items() if name not in parameters}
    return PetabModel(program, parameters, nominal, inputs, outputs, experiments, accuracy, tables)


def _formula_names(experiments: list[Experiment]) -> set[str]:
    observables = (each.observable for experiment in experiments for each in experiment.observations)
    return {name for observable in observables for name in (*observable.formula.names, *observable.noise.names)}


def _require_known(experiment: Experiment, known: set[str]) -> None:
    for each in experiment.observations:
        observable = each.observable
        needed = {*observable.formula.names, *observable.noise.names}
        for name in sorted(needed - known - each.overrides.keys()):
            raise InputError(
                f"the formulas of {observable.name} use {name}, which has no value under the condition "
                f"{experiment.label}; give it one, or if it is another observable, write its formula out"
            )


def _nominal_warnings(contents: PetabContents) -> list[str]:
    entries = contents.parameters.items()
    outside = [
        name for name, ends in entries if contents.values[name] < ends["min"] or contents.values[name] > ends["max"]
    ]
    names = ", ".join(outside[:5])
    return [f"The nominal value of {names} lies outside its bounds, so it is not the start."] if outside else []


KIND = Kind(_build, keys=("file", *SOLVER_KEYS), spec_keys=("confidence",), survey=_survey)
