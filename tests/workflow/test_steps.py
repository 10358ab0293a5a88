"""The whole job on each kind of problem, from the file to the report."""

import csv
import html
import math
import re
import subprocess
from pathlib import Path

import pytest

from tests.cli.conftest import centrum, drawn_reports, in_an_empty_folder  # noqa: F401

# ruff: noqa: F811

DIVIDER = """A divider
V1 in 0 10
R1 in out 10k
R2 out 0 10k
.dc V1 9 11 1
.meas dc level find v(out) at=10
.end
"""


def report(folder="out"):
    page = Path(folder, "report.html").read_text("utf-8")
    text = html.unescape(re.sub(r"<style>.*?</style>|<[^>]+>", " ", page, flags=re.S))
    assert not re.search(r"\b(nan|None|inf)\b", text)
    return " ".join(text.split())


def python_problem(function, text):
    Path("model.py").write_text(f"import numpy as np\ndef f(x):\n    return {function}\n")
    Path("p.toml").write_text(f'model = {{ kind = "python", file = "model.py", function = "f" }}\n{text}')


def test_init_writes_a_file_that_passes_and_overwrites_nothing(centrum):
    Path("d.cir").write_text(DIVIDER)
    assert "Next: centrum run problem.toml" in centrum("init d.cir").out
    assert centrum("check problem.toml --json").json["feasible"]
    Path("problem.toml").write_text("mine")
    assert (centrum("init d.cir").status, Path("problem.toml").read_text()) == (2, "mine")


def test_a_tolerance_analysis_names_the_cause_and_writes_the_worst_case(centrum, drawn_reports):
    """The level has a sigma of 2.5 V times the hypotenuse of 1% and 0.25%, so 5.05 V lies about 1.94 sigma away."""
    Path("d.cir").write_text(DIVIDER)
    Path("p.toml").write_text("""
        model = { kind = "spice", file = "d.cir" }
        parameters.R1 = { fixed = true, tolerance = "3%", distribution = "normal" }
        parameters.R2 = { fixed = true, tolerance = "0.75%", distribution = "normal" }
        specs.level = { max = 5.05 }""")
    ending = centrum("run p.toml --seed 1 --out out --atol 2%")
    distance, share = map(
        float, re.search(r"level +worst case at ([\d.]+)σ; variance from R1 (\d+)%", ending.out).groups()
    )
    assert (distance, share) == (pytest.approx(1.94, abs=0.1), pytest.approx(100 * 16 / 17, abs=3))
    assert re.search(r"Why parts fail.*R1 9\.8\d+k \(-1\.\d%\).*Surrogate: wrong in \d+ of the \d+ calls", report())
    (netlist,) = Path("out/worst-cases/level").glob("*.cir")
    printed = subprocess.run(["ngspice", "-b", netlist], capture_output=True, text=True, check=True).stdout
    assert float(re.search(r"level\s*=\s*(\S+)", printed)[1]) == pytest.approx(5.05, abs=0.002)


def test_a_rare_loss_is_shown_as_a_loss(centrum):
    python_problem("x[0]", "random.load = { mean = 0, sigma = 1 }\nspecs.stress = { max = 5 }")
    sigma = re.search(r"loss +\S+e-7 \(95%.*or ([\d.]+)σ", centrum("yield p.toml --rtol 20% --seed 1").out)[1]
    assert float(sigma) == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("command", ["run", "cost"])
def test_the_cheapest_grades_come_with_a_parts_list(centrum, drawn_reports, command):
    """The sum may stray by 20. Of the four choices, only 1% on the larger part keeps it so."""
    grades = 'fixed = true, tolerance = { "5%" = 1, "1%" = 3 }'
    parts = f"parameters.A = {{ start = 1000, {grades} }}\nparameters.B = {{ start = 100, {grades} }}"
    python_problem("x.sum()", f'{parts}\nspecs.total = {{ min = 1080, max = 1120 }}\ngoal.yield = "100%"')
    found = centrum(f"{command} p.toml --seed 1 --out out --json").json
    assert (found["cost"]["cost"], found["x"]) == (4, {"A": 1000, "B": 100})
    with open(found["files"]["parts"]) as file:
        assert [(row["name"], row["grade"]) for row in csv.DictReader(file)] == [("A", "1%"), ("B", "5%")]
    assert "Parts list Part Value Grade Price A 1k 1% 3 B 100 5% 1" in report()
    relaxed = centrum("cost p.toml --yield 30% --out out --json").json
    assert (relaxed["cost"]["cost"], relaxed["files"]["earlier_results"]) == (2, "out/earlier-1")


def test_the_design_to_build_has_allowed_values_and_is_printed_exactly(centrum):
    part = 'parameters.R = { start = 4700, min = 1000, max = 9000, values = "E96", tolerance = "2%" }'
    python_problem("x[0]", f"{part}\nspecs.R = {{ min = 4660, max = 4820 }}")
    out = centrum("run p.toml --seed 1 --budget 900 --out out").out
    assert centrum("report out --json").json["x"] == {"R": 4750}
    assert re.search(r"^R +4\.7k +4\.75k +4\.75k ", out, re.M) and re.search("^allowed values +cost", out, re.M)
    assert "includes the values between the allowed ones" in " ".join(out.split())


def test_a_mask_is_drawn_and_says_where_it_is_missed(centrum, drawn_reports):
    mask = "specs.gain = { max = [1.5, 2.1, 9] }"
    python_problem("x[0] * np.arange(1, 4)", f'parameters.a = {{ start = 1, tolerance = "10%" }}\n{mask}')
    assert re.search(r"gain +mostly missed at 1\b", centrum("yield p.toml --seed 1 --atol 5% --out out").out)
    assert "a mask, with a margin ≥ 0" in report() and "Red is what the mask forbids" in report()


def test_a_confidence_gets_its_limit_from_the_best_fit(centrum, drawn_reports):
    """Data of a decay, in which only the product of two rates shows."""
    Path("m.ant").write_text("S -> ; a * b * S\nS = 10; a = 1; b = 1\n")
    Path("d.csv").write_text(
        "time,S\n" + "".join(f"{t},{10 * math.exp(-t / 2) + 0.1 * (-1) ** t}\n" for t in range(1, 7))
    )
    Path("p.toml").write_text("""
        model = { kind = "sbml", file = "m.ant" }
        parameters = { a = { factor = 10 }, b = { factor = 10 } }
        specs.fit = { data = "d.csv", sigma = 0.1, confidence = "95%" }""")
    assert "no limit yet (95% confidence)" in centrum("check p.toml").out
    found = centrum("run p.toml --seed 1 --out out --rtol 20% --json").json
    assert found["fit"]["limit"] - found["fit"]["value"] == pytest.approx(5.991, abs=1e-3)
    assert found["explore"]["limits"]["fit"][1] == found["fit"]["limit"]
    assert found["x"]["a"] * found["x"]["b"] == pytest.approx(0.5, abs=0.03)
    assert re.search(r"What the data pin down.*a \* b \S+ to \S+ pinned down.*band holds the courses", report())
