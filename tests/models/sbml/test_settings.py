"""Setting a value is like editing the file, and leaves no trace in the next call."""

import io
import math
import zipfile

import antimony
import pytest

from centrum import InputError, ModelFailure
from centrum._file.init import write_problem_file

FINAL = 'measure = "final"'
DECAY = "species S = 1; k = 0.1; loss: S -> ; k * S"


def sbml_of(text):
    antimony.loadAntimonyString(text)
    return antimony.getSBMLString()


def on_file(load, name, content, parameters="k = {}"):
    toml = f'[model]\nkind = "sbml"\nfile = "{name}"\nduration = 10\n[parameters]\n{parameters}\n'
    return load(toml + f"[specs]\nS = {{ {FINAL}, min = 0 }}", {name: content})


@pytest.mark.parametrize("sizing", ["cell = size", "cell := size"])
def test_a_concentration_holds_when_its_compartment_follows_a_parameter(network, sizing):
    text = f"compartment cell; {sizing}; size = 1; species S in cell = 9; substanceOnly species N in cell = 9"
    model = network(text, "size = {}", {"S": FINAL, "N": f'of = "[N]", {FINAL}'}).model
    assert [model([size]) for size in (1, 4, 1)] == [{"S": 9, "N": 9}, {"S": 9, "N": 2.25}, {"S": 9, "N": 9}]


def test_a_stoichiometry_follows_its_assignment(network):
    model = network("species S = 1, P = 0; S -> n P; S; n = copies; copies = 2", "copies = {}", {"P": FINAL}).model
    assert model([3])["P"] == pytest.approx(3 * (1 - math.exp(-10)), rel=1e-6)


def test_a_corner_may_override_an_assignment_that_holds_at_the_others(network):
    corners = "[corners]\nset = { k = 0.3 }\nfollowing = {}"
    model = network(
        "species S = 1; k = 2 * half; half = 1; S -> ; k * S", "half = {}", {"S": FINAL}, more=corners
    ).model
    assert model([0.05]) == pytest.approx({"S@set": math.exp(-3), "S@following": math.exp(-1)}, rel=1e-6)


def test_an_event_at_time_0_fires_once_after_the_settings(network):
    problem = network(
        f"{DECAY}; at time >= 0, t0=false: S = S + 4", "S = {}", {"S": FINAL, "first": 'of = "S", at = 0'}
    )
    assert problem.x0.tolist() == [1]
    assert problem.model([2]) == pytest.approx({"S": 6 / math.e, "first": 6}, rel=1e-6)


def test_a_delayed_event_that_is_still_waiting_does_not_reach_the_next_call(network):
    text = "n = 0; lag = 1; at lag after lag > 0, t0=false: n = n + 1"
    model = network(text, "lag = {}", {"n": FINAL}).model
    assert [model([lag])["n"] for lag in (2, 11, 12, 3, 3)] == [1, 0, 0, 1, 1]


def test_events_at_one_time_always_fire_in_one_order(network):
    when = "at time > 1, fromTrigger=false"
    model = network(f"x = 1; a = 2; {when}: x = a * x; {when}: x = x + 1", "a = {}", {"x": FINAL}).model
    assert {model([2])["x"] for _ in range(20)} == {3}


@pytest.mark.parametrize("name", ["time", "reset", "model"])
def test_an_id_may_be_a_word_of_the_simulator(load, name):
    problem = on_file(
        load, "m.xml", sbml_of(DECAY).replace('"k"', f'"{name}"').replace("> k <", f"> {name} <"), f"{name} = {{}}"
    )
    assert problem.x0.tolist() == [0.1]
    assert problem.model([0.2])["S"] == pytest.approx(math.exp(-2), rel=1e-6)


LOCAL = '<listOfLocalParameters><localParameter id="k" value="0.2"/></listOfLocalParameters></kineticLaw>'


def test_a_global_parameter_that_a_local_one_hides_is_reported(load):
    problem = on_file(load, "m.xml", sbml_of(DECAY).replace("</kineticLaw>", LOCAL))
    assert problem.model([0.5])["S"] == pytest.approx(math.exp(-2), rel=1e-6)
    assert "hides it" in problem._warnings[0] and "vary loss_k" in problem._warnings[0]


def test_a_global_id_wins_over_a_local_parameter_of_the_same_spelling(load):
    text = sbml_of(DECAY + "; loss_k = 7; species T = 1; other = loss_k").replace("</kineticLaw>", LOCAL)
    problem = on_file(load, "m.xml", text, "loss_k = {}\nloss_k_local = {}")
    assert problem.x0.tolist() == [7, 0.2]
    assert problem.model([1, 0.3])["S"] == pytest.approx(math.exp(-3), rel=1e-6)
    assert "vary loss_k_local" in problem._warnings[0]


def test_a_pattern_takes_its_starts_and_bounds_from_the_file(network):
    problem = network("species S = 1; k1 = 2; k2 = 3; S -> ; k1 * k2 * S", '"k*" = { factor = 2 }', {"S": "at = 1"})
    assert dict(zip(problem.names, problem.bounds, strict=True)) == {"k1": (1, 4), "k2": (1.5, 6)}


RESPONDING = """
species P = 0, L = dose; make = 2; dose = 0; -> P; make + L; P -> ; 0.5 * P; L -> ; 1e-9 * L
at time > 5: P = P + 100
"""


def test_equilibrate_rests_under_the_design_and_then_applies_the_corner(network):
    specs = {"first": 'of = "P", at = 0', "P": "at = 2"}
    corners = "[corners]\nplain = {}\ndosed = { dose = 1 }\nemptied = { P = 0 }"
    answer = network(RESPONDING, "make = {}", specs, "duration = 4\nequilibrate = true", corners).model([3])
    exact = {"plain": (6, 6), "dosed": (6, 8 - 2 / math.e), "emptied": (0, 6 - 6 / math.e)}
    for corner, values in exact.items():
        assert (answer[f"first@{corner}"], answer[f"P@{corner}"]) == pytest.approx(values, rel=1e-6)


def test_a_model_that_never_rests_cannot_equilibrate(network):
    model = network("species P = 0; -> P; k; k = 1", "k = {}", {"P": FINAL}, "duration = 1\nequilibrate = true").model
    with pytest.raises(ModelFailure, match="no steady state: P is still changing"):
        model([1])


def archive(**masters):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as file:
        kind = "http://identifiers.org/combine.specifications/sbml.level-3.version-2"
        entries = (
            f'<content location="./m/{name}.xml" format="{kind}" master="{is_master}"/>'
            for name, is_master in masters.items()
        )
        file.writestr("manifest.xml", f"<omexManifest>{''.join(entries)}</omexManifest>")
        for start, name in enumerate(masters, start=1):
            file.writestr(f"m/{name}.xml", sbml_of(DECAY.replace("S = 1", f"S = {start}")))
    return content.getvalue()


def test_an_archive_gives_its_only_model_or_its_master(load):
    assert on_file(load, "m.omex", archive(a="false")).model([0.1])["S"] == pytest.approx(1 / math.e, rel=1e-6)
    assert on_file(load, "m.omex", archive(a="false", b="true")).model([0.1])["S"] == pytest.approx(
        2 / math.e, rel=1e-6
    )


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.omex", archive(a="false", b="false"), "several SBML models"),
        ("m.omex", archive(a="true")[:200], "not a readable COMBINE archive"),
        ("m.ant", "S -> -> ;", "not valid Antimony.*line 1"),
        ("m.ant", "species S = 1; S -> ; k * other * S; k = 1", "gives other no value"),
        ("m.ant", "species S = 1; S -> ; k * delay(S, 1); k = 1", r"delay\(\)"),
        ("m.ant", "species S = 1; k = 1; var x; 0 = x - k", "algebraic rule"),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_its_cause(load, name, content, message):
    with pytest.raises(InputError, match=message):
        on_file(load, name, content)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("species A = 1, B = 0; A -> B; k * A; k = 1e-3", "B_final"),
        ("x = 1; y = 0; x' = -w * y; y' = w * x; w = 50", "x_period"),
    ],
)
def test_init_finds_the_time_scale_and_writes_a_problem_that_passes(tmp_path, load, text, expected):
    (tmp_path / "m.ant").write_text(text)
    write_problem_file(tmp_path / "m.ant", tmp_path / "problem.toml")
    problem = load((tmp_path / "problem.toml").read_text(), {"m.ant": text})
    value = problem.model(problem.x0)[expected]
    assert value == pytest.approx({"B_final": 1, "x_period": 2 * math.pi / 50}[expected], rel=1e-3)
    assert problem.specs[expected][0] < value < problem.specs[expected][1]
