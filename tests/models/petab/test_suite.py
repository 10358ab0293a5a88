"""The PEtab test suite, version 1, as the package petabtests installs it."""

import importlib.util
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from centrum import Problem
from tests.cli.conftest import centrum, in_an_empty_folder  # noqa: F401

CASES = Path(importlib.util.find_spec("petabtests").origin).parent / "cases" / "v1.0.0" / "sbml"


@pytest.mark.parametrize("case", [f"{number:04}" for number in range(1, 19)])
def test_check_gives_the_log_likelihood_and_the_report_the_simulations(case, centrum):  # noqa: F811
    solution = yaml.safe_load((CASES / case / f"_{case}_solution.yaml").read_text())
    Path("problem.toml").write_text(f'[model]\nkind = "petab"\nfile = {json.dumps(f"{CASES / case}/_{case}.yaml")}')
    ending = centrum("check problem.toml --json")
    assert ending.status == 0, ending.err
    assert -ending.json["specs"]["fit"]["value"] / 2 == pytest.approx(solution["llh"], abs=solution["tol_llh"])

    problem = Problem.load("problem.toml")
    courses = problem.specs["fit"].data.courses(problem.model(problem.x0)["fit"][None])
    found = np.concatenate([course["values"][0] for course in courses.values()])
    simulations = pd.read_csv(CASES / case / "_simulations.tsv", sep="\t")["simulation"]
    assert np.sort(found) == pytest.approx(np.sort(simulations), abs=solution["tol_simulations"])
