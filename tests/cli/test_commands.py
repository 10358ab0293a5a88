"""Each command, and what it says to bad input."""

import math
import os
import re
import subprocess
from pathlib import Path

import pytest

import centrum as api
from tests.run.processes import is_running, wait_for


def test_the_first_steps_in_the_help_work(centrum, drawn_reports):
    assert "centrum example sc-filter" in centrum("").out
    assert re.search(r"^storn +Storn's region", centrum("example").out, re.M)
    assert "Next: centrum run storn" in centrum("example storn").out
    status, out, err = centrum("run storn --seed 1")
    assert status == 0
    assert float(re.search(r"^x1 +(\S+)", out, re.M)[1]) == pytest.approx(7.5, abs=0.3)
    assert float(re.search(r"^volume +(\S+)", out, re.M)[1]) == pytest.approx(101, rel=0.1)
    assert re.search(r"^centre: done, [\d,]+ calls", err, re.M)
    assert "<html" in Path("storn-results/report.html").read_text()
    assert Path("storn-results/samples.csv").read_text("utf-8-sig").startswith("x1,x2")

    Path("storn-results/report.html").unlink()
    Path("storn/model.py").unlink()
    assert centrum("report storn-results").out.split("seed")[0] == out.split("seed")[0]
    assert "<html" in Path("storn-results/report.html").read_text()


def test_an_example_overwrites_nothing(centrum):
    assert centrum("example storn mine").status == centrum("example storn mine").status == 0
    Path("mine/model.py").unlink()
    Path("mine/problem.toml").write_text("my work")
    assert centrum("example storn mine").status == 2
    assert {path.name: path.read_text() for path in Path("mine").iterdir()} == {"problem.toml": "my work"}


def test_check_shows_each_measurement_against_its_spec(centrum, write):
    assert re.search(r"size +0\.4225 +1 +met\n\nThe start passes.\nTime per call: ", centrum("check ellipse").out)
    write({"start = 3.6": "start = 9"})
    ending = centrum("check ellipse/problem.toml --json")
    assert (ending.status, ending.json["feasible"]) == (0, False)
    assert ending.json["specs"] == {"size": {"value": 36.0625, "min": None, "max": 1, "met": False}}


def test_check_fails_where_the_model_has_no_answer(centrum, write):
    write({'"size":': '"other":'})
    status, out, err = centrum("check ellipse")
    assert (status, "NO VALUE" in out) == (1, True)
    assert "missing measurement 'size'" in err


def test_a_parameter_that_reaches_no_model_is_warned_of(centrum):
    Path("p.toml").write_text(
        'model = { kind = "command", run = ["echo", "{a}"] }\n'
        "parameters = { a = { start = 1, tolerance = 0.1 }, unused = { start = 1, tolerance = 0.1 } }"
    )
    assert re.search("^warning .*unused", centrum("check p.toml").out, re.M)
    assert "unused" in centrum("yield p.toml --budget 3 --json").json["yield"]["warnings"][0]


@pytest.mark.parametrize(
    ("line", "key", "task", "settings"),
    [
        ("center", "center", api.find_center, {}),
        ("center --method gaa", "center", api.find_center, {"method": "gaa"}),
        ("volume --rtol 10%", "volume", api.estimate_volume, {"rtol": 0.1}),
        ("volume --method lp --batch-size 16", "volume", api.estimate_volume, {"method": "lp", "batch_size": 16}),
        ("yield --atol 0.05", "yield", api.estimate_yield, {"atol": 0.05}),
        ("yield --maximize", "yield", api.maximize_yield, {}),
    ],
)
def test_a_step_gives_the_answer_of_its_function(centrum, write, line, key, task, settings):
    ending = centrum(f"{line} ellipse --seed 3 --budget 2e3 --json --quiet")
    expected = task(api.Problem.load("ellipse"), rng=3, budget=2000, **settings)
    assert (ending.json[key], ending.json["seed"], ending.json["files"]) == (expected.to_dict(), 3, {})
    assert ending.json["n_evals"] == expected.n_evals + 3 * ("effects" in ending.json) <= 2000
    assert (ending.status, ending.err, os.listdir()) == (0, "", ["ellipse"])


def test_a_run_without_a_seed_tells_the_one_it_took(centrum, write):
    first, second = (centrum("center ellipse --budget 300 --json").json for _ in range(2))
    assert first["seed"] != second["seed"]
    assert centrum(f"center ellipse --budget 300 --json --seed {first['seed']}").json == first


def test_the_whole_job_from_a_start_that_fails(centrum, write):
    write({"start = 3.6": "start = 4.2"})
    found = centrum("run ellipse --seed 1 --budget 15000 --json --no-surrogate").json
    assert found["center"]["x"] == pytest.approx({"a": 3, "b": 5}, abs=0.2)
    assert abs(found["volume"]["log_volume"] - math.log(2 * math.pi)) < 4 * found["volume"]["log_volume_error"]
    assert found["yield_before"]["value"] < 0.4 < 0.97 < found["yield"]["value"]
    assert found["explore"]["x"] == found["yield"]["x"]
    assert found["n_evals"] <= 15_000
    assert found["files"] == {"samples": "ellipse-results/samples.csv", "report": "ellipse-results/report.html"}


def test_compare_names_models_by_what_tells_their_paths_apart(centrum, write):
    write({"max = 1": "max = 4"}, "wide")
    found = centrum("compare ellipse wide/problem.toml --seed 1 --rtol 0.1 --json").json["compare"]
    assert found["rankings"]["normalized"] == ["wide", "ellipse"]
    assert found["volumes"] == pytest.approx({"ellipse": 2 * math.pi, "wide": 8 * math.pi}, rel=0.2)


def test_the_copy_of_the_netlist_holds_the_centre_and_runs_by_itself(centrum):
    centrum("example sallen-key")
    original = Path("sallen-key/filter.cir").read_bytes()
    found = centrum("center sallen-key --seed 1 --budget 300 --out out --json").json
    assert Path("sallen-key/filter.cir").read_bytes() == original
    Path("sallen-key").rename("gone")
    copy = Path(found["files"]["centered"])
    assert {name: float(value) for name, value in re.findall(r"([RC]\d)=(\S+)", copy.read_text())} == pytest.approx(
        found["center"]["x"], rel=1e-6
    )
    printed = subprocess.run(["ngspice", "-b", copy], capture_output=True, text=True, check=True).stdout
    assert 950 < float(re.search(r"cutoff\s*=\s*(\S+)", printed)[1]) < 1050


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("centre ellipse", "try 'center'"),
        ("run", "required: FILE"),
        ("run ellipse --sed 1", "try '--seed'"),
        ("run ellipse --budget 0", "whole number from 1"),
        ("run ellipse --budget nan", "whole number from 1"),
        ("run ellipse --seed -1", "whole number from 0"),
        ("run ellipse --rtol 5", "such as 0.02 or 2%"),
        ("run ellipse --atol 0.9", "atol must be"),
        ("run ellipse --workers 2 --scheduler here", "not allowed with"),
        ("run ellipse --out ellipse/model.py", "is a file"),
        ("run elipse", "did you mean 'ellipse'"),
        ("run missing.toml", "no such file(?!.*results)"),
        ("run storn", "centrum example storn"),
        ("run ellipse/model.py", "model.py"),
        ("compare ellipse", "at least two"),
        ("compare ellipse ellipse/problem.toml", "given twice"),
        ("report ellipse", "holds no saved run"),
        ("example strn", "Did you mean 'storn'"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(centrum, write, line, message):
    status, out, err = centrum(line)
    assert (status, out, os.listdir()) == (2, "", ["ellipse"])
    assert re.fullmatch(f"centrum: .*{message}.*\n", err)
    assert re.search(message, centrum(f"{line} --json").json["error"])


def test_remedies_name_the_file_and_the_options(centrum, write):
    write({", tolerance = 0.7": ""})
    assert 'Give tolerance = "5%"' in centrum("yield ellipse").err
    write({"specs.size = { max = 1 }": ""})
    assert "[specs] in the problem file" in centrum("center ellipse").err


def test_a_model_that_raises_fails_the_run_until_its_errors_are_counted(centrum, write):
    write({"    return": "    assert x[0] < 4.1, 'too far'\n    return"})
    status, out, err = centrum("yield ellipse --out out --seed 1 --budget 500 --quiet --no-surrogate")
    assert (status, out) == (1, "")
    assert re.fullmatch(r"centrum: .*too far at a=4\..* \(model.py, line 3\).*--on-error fail.*saved in out.*\n", err)
    found = centrum("yield ellipse --out out --budget 500 --on-error fail --json").json["yield"]
    assert found["failures"]["AssertionError"]["count"] == found["n_failed"] > 25


def test_a_run_goes_on_past_a_simulator_that_hangs_and_ends_its_children(centrum, tmp_path):
    Path("sim.sh").write_text(f'case $1 in -0.9*) sleep 600 & echo $! >> "{tmp_path}/children"; wait;; esac\n')
    Path("p.toml").write_text(
        'model = { kind = "command", run = ["sh", "sim.sh", "{a}"], timeout = 1 }\n'
        "parameters.a = { start = 0, tolerance = 1 }"
    )
    found = centrum("yield p.toml --seed 1 --budget 40 --json").json["yield"]
    children = Path("children").read_text().split()
    assert (found["n_evals"], found["n_failed"], found["value"]) == (40, len(children), (40 - len(children)) / 40)
    wait_for(lambda: not any(map(is_running, children)))


def test_without_a_feasible_design_the_best_one_is_shown(centrum, write):
    write({"max = 1": "max = -1"})
    ending = centrum("run ellipse --seed 1 --budget 1000 --json")
    assert (ending.status, ending.json["feasible"]["missed"], "volume" in ending.json) == (1, ["size"], False)
    assert ending.json["feasible"]["x"] == pytest.approx({"a": 3, "b": 5}, abs=0.05)


def test_an_unbounded_region_fails_the_run(centrum, write):
    write({" + (x[1] - 5) ** 2 / 4": ""})
    status, _, err = centrum("run ellipse --seed 1 --quiet")
    assert (status, "appears unbounded" in err) == (1, True)


def test_a_budget_that_leaves_out_a_step_fails_the_run(centrum, write):
    status, _, err = centrum("run ellipse --budget 4")
    assert status == 1
    assert re.search("left no calls for: .*highest yield", err)


@pytest.mark.parametrize("line", ["check", "yield --atol 0.1", "yield --atol 0.1 --budget 500", "run --budget 300"])
def test_a_parameter_without_effect_is_found_by_moving_it(centrum, write, line):
    write({"(x[1] - 5)": "0", "start = 5.5": "start = 5.5, min = 5, max = 6"})
    assert len(re.findall("^warning +b has no effect", centrum(f"{line} ellipse").out, re.M)) == 1


def test_check_shows_what_was_measured_beside_what_was_not(centrum, write):
    write({"{ max = 1 }": "{ max = 1 }\nspecs.mass = { max = 1 }"})
    ending = centrum("check ellipse --json")
    assert (ending.status, "no answer for mass" in ending.err) == (1, True)
    assert [spec["value"] for spec in ending.json["specs"].values()] == [pytest.approx(0.4225), None]


def test_check_says_where_a_curve_is_tightest(centrum, write):
    write({"(x[0] - 3) ** 2 + (x[1] - 5) ** 2 / 4": "[0, x[0], x[1] / 2]"})
    spec = centrum("check ellipse --json").json["specs"]["size"]
    assert spec == {"value": 3.6, "min": None, "max": 1, "met": False, "at": 1}
    assert "MISSED at 1" in centrum("check ellipse").out


def test_the_calls_of_a_run_are_exported(centrum, write):
    write({'{"size"': '{"=sum": x.sum(), "size"'})
    count = centrum("yield ellipse --budget 50 --out out --json").json["n_evals"]
    assert centrum("calls out/calls.sqlite --csv calls.csv --json").json["n_calls"] == count
    heading, *rows = [line.split(",") for line in Path("calls.csv").read_text().splitlines()]
    assert (heading, len(rows)) == (["a", "b", "'=sum", "size"], count)
    assert all(float(a) + float(b) == float(total) for a, b, total, _ in rows)
    assert "would be overwritten" in centrum("calls out --csv out/calls.sqlite").err
    assert f"{count} calls." in centrum("calls out").out


def test_a_changed_limit_is_judged_on_the_calls_that_were_kept(centrum, write):
    line = "yield ellipse --seed 1 --budget 200 --atol 0 --no-surrogate --store calls.db --json"
    first = centrum(line).json
    write({"max = 1": "max = 0.8"})
    second = centrum(line).json
    assert (second["yield"]["n_evals"], second["yield"]["n_reused"]) == (0, 200)
    assert second["yield"]["value"] < first["yield"]["value"]
