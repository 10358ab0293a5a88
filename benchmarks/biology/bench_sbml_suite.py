"""The semantic cases of the SBML Test Suite, each through a problem file."""

from __future__ import annotations

import csv
import math
import os
import re
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import libsbml
import numpy as np

import centrum
from benchmarks.figures import Figure

TITLE = "The SBML Test Suite"
METHOD = """
Every time-course case of `sbmlteam/sbml-test-suite`, from the clone that `SBML_TEST_SUITE` names, in the newest of
Level 3 and Level 2 Version 4 that it has. Up to 20 of a model's numbers become parameters. Every other one of them is
spoilt in the file and set right by the problem, and the rest start at the file's value. The course is then compared
with the suite's, within the suite's tolerances. A case is silently wrong if it differs with no error and no warning.
"""
LEVELS = ("l3v2", "l3v1", "l2v4")
MOST_PARAMETERS = 20
REFUSALS = {
    "algebraic rule": "algebraic rules",
    "as fast": "fast reactions",
    "delay()": "delay()",
    "flux balance": "flux balance",
}


def measure(quick: bool) -> Iterator[Figure]:
    if "SBML_TEST_SUITE" not in os.environ:
        raise SystemExit("Set SBML_TEST_SUITE to a clone of https://github.com/sbmlteam/sbml-test-suite.")
    folders = sorted(Path(os.environ["SBML_TEST_SUITE"], "cases", "semantic").glob("[0-9]*"))
    cases = defaultdict(list)
    refusals: Counter[str] = Counter()
    for folder in folders[:: 20 if quick else 1]:
        verdict, detail = judge(folder)
        cases[verdict].append(folder.name)
        if verdict == "refused":
            refusals[next((kind for words, kind in REFUSALS.items() if words in detail), "other causes")] += 1
    total = sum(len(names) for verdict, names in cases.items() if verdict != "no time course")

    def listed(verdict: str) -> str:
        return str(len(cases[verdict])) + (f" ({', '.join(cases[verdict])})" if cases[verdict] else "")

    yield Figure("Right", f"{len(cases['right']):,} of {total:,}")
    causes = ", ".join(f"{count} for {kind}" for kind, count in refusals.most_common())
    yield Figure("Refused with the cause", f"{len(cases['refused'])}: {causes}")
    yield Figure("The call fails with a message", listed("failed"))
    yield Figure("Different, with a warning", listed("warned"))
    yield Figure("Silently wrong", listed("wrong"), "0", not cases["wrong"])


def judge(folder: Path) -> tuple[str, str]:
    """The verdict on one case, and the message or the difference behind it."""
    lines = (line.partition(":") for line in (folder / f"{folder.name}-settings.txt").read_text().splitlines())
    settings = {key.strip(): value.strip() for key, _, value in lines}
    files = [file for level in LEVELS if (file := folder / f"{folder.name}-sbml-{level}.xml").exists()]
    if not settings["duration"] or not files:
        return "no time course", ""
    with (folder / f"{folder.name}-results.csv").open() as file:
        expected = np.array([row for row in csv.reader(file) if row][1:], dtype=float)
    try:
        found, warnings = simulate(files[0], settings, expected[:, 0])
    except centrum.InputError as error:
        return "refused", str(error)
    except centrum.ModelFailure as failure:
        return "failed", str(failure)
    tolerances = {"rtol": float(settings["relative"]), "atol": float(settings["absolute"])}
    is_close = np.isclose(found, expected[:, 1:], equal_nan=True, **tolerances)
    if is_close.all():
        return "right", " ".join(warnings)
    row, column = np.argwhere(~is_close)[0]
    difference = f"column {column} at {expected[row, 0]}: {found[row, column]}, not {expected[row, column + 1]}"
    # That a parameter of our choice has no effect says nothing about the course.
    return "warned" if any("no change there" not in warning for warning in warnings) else "wrong", difference


def simulate(file: Path, settings: dict[str, str], times: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """The courses are the residuals against data that are all 0, with a sigma of 1."""
    document = libsbml.readSBMLFromFile(str(file))
    factors = [_factors(name, file, settings) for name in _names(settings["variables"])]
    columns = list(dict.fromkeys(column for pair in factors for column in pair))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for other in file.parent.glob("*.xml"):
            (folder / other.name).symlink_to(other)
        parameters = "\n".join(_spoil(document.getModel()))
        libsbml.writeSBMLToFile(document, str(folder / "spoilt.xml"))
        rows = [["time", *columns], *([repr(float(time)), *["0"] * len(columns)] for time in times)]
        (folder / "zeros.csv").write_text("\n".join(map(",".join, rows)))
        specs = 'course = { data = "zeros.csv", sigma = 1, max = 1 }'
        text = f'[model]\nkind = "sbml"\nfile = "spoilt.xml"\n[parameters]\n{parameters}\n[specs]\n{specs}'
        (folder / "problem.toml").write_text(text)
        problem = centrum.Problem.load(folder)
    courses = dict(zip(columns, problem.model(problem.x0)["course"][1:].reshape(len(columns), -1), strict=True))
    return np.column_stack([math.prod(courses[column] for column in pair) for pair in factors]), problem._warnings


def _names(text: str) -> list[str]:
    return re.findall(r"\w+", text)


def _factors(name: str, file: Path, settings: dict[str, str]) -> list[str]:
    """The columns whose product is what the suite lists under that name."""
    if name in _names(settings["concentration"]):
        return [f"[{name}]"]
    if name not in _names(settings["amount"]):
        return [name]
    document = libsbml.readSBMLFromFile(str(file))
    if document.isPackageEnabled("comp"):
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)
        document.convert(options)
    model = document.getModel()
    species = model.getSpecies(name)
    if species is None or species.getHasOnlySubstanceUnits():
        return [name]
    compartment = model.getCompartment(species.getCompartment())
    is_point = compartment.isSetSpatialDimensions() and compartment.getSpatialDimensionsAsDouble() == 0
    return [name] if is_point else [name, compartment.getId()]


def _spoil(model: libsbml.Model) -> Iterator[str]:
    """The lines of [parameters]. It changes `model`, to which it adds a parameter so that there always is one."""
    spare = model.createParameter()
    spare.setId("spare_parameter")
    spare.setConstant(True)
    spare.setValue(1)
    yield "spare_parameter = {}"
    numbers = []
    for item in (*model.getListOfCompartments(), *model.getListOfParameters(), *model.getListOfSpecies()):
        plugin = item.getPlugin("comp")
        is_computed = model.getInitialAssignment(item.getId()) or model.getAssignmentRule(item.getId())
        is_shared = plugin is not None and (plugin.isSetReplacedBy() or plugin.getNumReplacedElements())
        for key in ("Size", "Value", "InitialAmount", "InitialConcentration"):
            is_given = getattr(item, f"isSet{key}", bool)() and math.isfinite(getattr(item, f"get{key}")())
            if is_given and not is_computed and not is_shared and item.getId() != spare.getId():
                numbers.append((item, key))
    for index, (item, key) in enumerate(numbers[:MOST_PARAMETERS]):
        value = getattr(item, f"get{key}")()
        if index % 2:
            yield f"{item.getId()} = {{}}"
        else:
            getattr(item, f"set{key}")(3 * value + 1)
            yield f"{item.getId()} = {{ start = {value!r} }}"
