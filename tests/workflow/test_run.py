"""centrum.run."""

import json
import math
import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import centrum as api
from centrum._storage import files
from tests.cli.conftest import centrum, drawn_reports, in_an_empty_folder, write  # noqa: F401

TOLERANCE = api.Tolerance(absolute=0.7)


def ellipse(x):
    return {"size": (x[..., 0] - 3) ** 2 + (x[..., 1] - 5) ** 2 / 4}


def problem(model=ellipse, **changes):
    return api.Problem(model, **{"x0": [3.6, 5.5], "specs": {"size": (None, 1)}, "names": ["a", "b"], **changes})


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr(api, "write_report", lambda *results, **keywords: None)


def test_the_command_gives_the_same_answer_for_a_seed(centrum, write):  # noqa: F811
    result = api.run(api.Problem.load("ellipse"), rng=7, budget=600)
    assert centrum("run ellipse --seed 7 --budget 600 --json").json | {"files": {}} == result.to_dict()
    assert result.to_dict()["x"] == dict(zip("ab", result.x, strict=True))
    assert result.n_evals == sum(step.n_evals for step in result.steps.values()) <= 600
    assert ellipse(result.x)["size"] < 0.1 and "(use)" in repr(result)


def test_without_a_folder_the_steps_share_a_store_and_leave_nothing(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    points = []
    result = api.run(problem(lambda x: points.append(tuple(x)) or ellipse(x)), rng=0, budget=600)
    assert len(points) == len(set(points)) == result.n_evals
    assert (result.steps["feasible"].n_evals, os.listdir()) == (0, [])


def test_a_vectorized_model_gets_a_store_only_if_asked():
    api.run(problem(vectorized=True), out="plain", rng=0, budget=300)
    result = api.run(problem(vectorized=True), out="kept", rng=0, budget=300, store="mine.sqlite")
    assert not list(Path().glob("*/*.sqlite")) and len(api.load_calls("mine.sqlite").x) == result.n_evals


def test_an_edited_function_sets_the_earlier_results_aside():
    def scaled(factor):
        return problem(lambda x: {"size": factor * ellipse(x)["size"]}, vectorized=True)

    first = api.run(scaled(1), out="out", rng=0, rtol=0.1)
    assert api.run(scaled(1), out="out", rtol=0.1).to_dict() == first.to_dict()
    with pytest.warns(UserWarning, match="its model differs.*earlier-1"):
        second = api.run(scaled(2), out="out", rtol=0.1)
    assert second.steps["volume"].volume == pytest.approx(math.pi, rel=0.2)
    assert api.load_result("out/earlier-1/volume.result").volume == first.steps["volume"].volume


@pytest.mark.parametrize(
    "arguments",
    [
        {"x0": [10], "bounds": [(10, 10)], "tolerances": api.Tolerance(absolute=3, distribution="normal")},
        {"random": {"load": stats.norm(10, 1)}},
    ],
    ids=["fixed", "no parameters"],
)
def test_with_nothing_to_choose_the_job_is_a_tolerance_analysis(arguments):
    result = api.run(api.Problem(lambda x: x[:, 0], specs=(None, 11), vectorized=True, **arguments), rng=0)
    found = result.to_dict()["yield"]
    assert found["value"] == pytest.approx(stats.norm.cdf(1), abs=0.02) and result.converged
    assert result.x.tolist() == arguments.get("x0", [])


def test_a_parameter_without_effect_is_reported_first(capsys):
    idle = problem(lambda x: x[:, 0], specs=(3, 4), bounds=[(0, 9)] * 2, vectorized=True)
    result = api.run(idle, rng=0, budget=1000, progress=True)
    lines = capsys.readouterr().err.splitlines()
    assert lines[1].startswith("warning: b has no effect") and result.steps["effects"].no_effect == ("b",)
    assert sum("has no effect" in text for text in result.warnings) == 1


def test_where_nothing_passes_it_raises_after_saving():
    with pytest.raises(api.RegionError, match="size"):
        api.run(problem(specs={"size": (None, -1)}, vectorized=True), out="out", rng=0, budget=500)
    assert not api.load_result("out/feasible.result").feasible


def test_a_full_disk_warns_once_and_the_answer_is_still_given(monkeypatch):
    def model(x):
        if len(x) > 2:
            monkeypatch.setattr(files.os, "fsync", lambda descriptor: (_ for _ in ()).throw(OSError(28, "No space")))
        return ellipse(x)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = api.run(problem(model, vectorized=True, tolerances=TOLERANCE), out="out", rng=0, budget=9000)
    assert len(caught) == 1 and "No space" in str(caught[0].message)
    assert np.allclose(result.x, [3, 5], atol=0.3) and json.dumps(result.to_dict())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"checkpoint": "file"}, "as out"),
        ({"out": 3}, "path of a folder"),
        ({"budget": 0.5}, "budget"),
        ({"seed": 1}, "run option"),
        ({"rng": "a"}, "rng"),
        ({"rtol": -1}, "rtol"),
        ({"atol": 2}, "atol"),
    ],
)
def test_bad_arguments_are_refused_before_any_call(options, words):
    with pytest.raises(api.InputError, match=words):
        api.run(problem(lambda x: pytest.fail("called")), **options)


def test_effects_are_checked_later_if_the_start_has_no_answer():
    def model(x):
        return np.where(x[:, 0] > 2, x[:, 0], np.nan)

    idle = problem(model, x0=[1.9, 5], specs=(3, 4), bounds=[(0, 9)] * 2, vectorized=True)
    result = api.run(idle, rng=0, budget=2000, surrogate=False)
    assert (result.steps["effects"].n_evals, result.steps["effects_later"].no_effect) == (1, ("b",))


def test_the_volume_of_a_quick_model_goes_on_beyond_its_usual_budget_once(tmp_path):
    shape = problem(vectorized=True)
    usual = api.estimate_volume(shape, rtol=1e-4, rng=0)
    first = api.run(shape, out="out", rtol=1e-4, rng=0).steps["volume"]
    assert first.n_evals == 10 * usual.n_evals and first.log_volume_error < usual.log_volume_error / 1.5
    assert api.run(shape, out="out", rtol=1e-4).steps["volume"].n_evals == first.n_evals
