"""Values that are varied by their names, in netlists without a .param."""

import re
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from centrum import InputError
from centrum._models.spice.contents import NetlistContents

LADDER = """Chains of resistors ; each fed with 1 A
.subckt two p n k=2
R1 p m 1 ; the first
R2 m n {3*k}
.ends
.subckt four p n params: k=1
X1 p m two
* between
X2 m n two k={k}
.ends
I1 0 a 1
X1 a 0 four
I2 0 b dc 1 ac 1
X2 b 0 four k=5
I3 0 c 1
X3 c 0 two
.control
op
let a = v(a)
let b = v(b)
let c = v(c)
print a b c
.endc
.end
"""
PARTS = """Every kind of value
V1 in 0 dc 2 ac 1 sin(0.5 3 1k)
R1 in out 4.7k tc1=1m
Rb out 0 r = 1k
C1 out 0 cmod 10n ic=0
L1 in l 1mH
L2 l 0 {2*1m}
K1 L1 L2 0.9
E1 e 0 out 0 10
F1 0 f V1 -2
Rf f 0 10mil
B1 g 0 V=v(out)*2
D1 g 0 DFAST
M1 d e 0 0 N1 W=10u L=1u
.model cmod c
.model DFAST D(Is=2n
+ N=1.8)
.model N1 nmos level=1 kp=100u
.model spare D(Is=1n)
.end
"""


def chains(values):
    def two(path, k):
        return values.get(f"{path}.R1", 1) + values.get(f"{path}.R2", 3 * values.get(f"{path}.k", k))

    def four(path, k):
        return two(f"{path}.X1", 2) + two(f"{path}.X2", values.get(f"{path}.k", k))

    return {"a": four("X1", 1), "b": four("X2", 5) * values.get("I2", 1), "c": two("X3", 2)}


INNER = [f"{path}.{name}" for path in ("X1.X1", "X1.X2", "X2.X1", "X2.X2", "X3") for name in ("R1", "R2", "k")]


def test_any_set_of_values_reaches_its_own_instances_alone(spice, tmp_path):
    @settings(max_examples=25, deadline=None, derandomize=True, database=None)
    @given(st.dictionaries(st.sampled_from([*INNER, "X1.k", "X2.k", "I2"]), st.integers(7, 99), min_size=1))
    def check(values):
        problem = spice(LADDER, "\n".join(f'"{name}" = {value}' for name, value in values.items()), "abc"[:1].split())
        assert problem.model(problem.x0) == pytest.approx(chains(values))
        path = problem.model.write_design(problem.x0, tmp_path / "out")
        problem.model.close()
        output = subprocess.run(["ngspice", "-b", path], capture_output=True, text=True, timeout=60).stdout
        assert {name: float(value) for name, value in re.findall(r"^(.) = (\S+)", output, re.M)} == pytest.approx(
            chains(values)
        )
        written = path.read_text().splitlines()
        assert [line.split()[0] for line in written] == [line.split()[0] for line in LADDER.splitlines()]
        assert written[2].endswith("; the first")

    check()


def test_the_start_is_what_each_instance_has(spice):
    problem = spice(LADDER, '"x2.x2.r2" = {}\n"X1.X2.R2" = {}\n"X1.X1.k" = {}\n"X2.k" = {}', ["a"])
    assert problem.x0.tolist() == [15, 3, 2, 5]


def test_a_corner_that_does_not_set_a_value_leaves_it_as_written(spice):
    corners = '[corners]\nusual = {}\nodd = { "X1.X2.R2" = 30, "X3.k" = 10, I1 = 2 }'
    answer = spice(LADDER, "I2 = {}", ["a"], more=corners).model([1])
    assert [answer[f"{name}@{corner}"] for corner in ("usual", "odd") for name in "ac"] == pytest.approx(
        [11, 7, 76, 31]
    )


def test_every_kind_of_value_is_listed(tmp_path):
    (tmp_path / "a.cir").write_text(PARTS)
    contents = NetlistContents(tmp_path / "a.cir")
    assert contents.values == pytest.approx(
        {"V1": 2, "V1.ac": 1, "V1.vo": 0.5, "V1.va": 3, "V1.freq": 1e3, "R1": 4700, "R1.tc1": 1e-3, "Rb": 1e3}
        | {"C1": 1e-8, "C1.ic": 0, "L1": 1e-3, "L2": 2e-3, "K1": 0.9, "E1": 10, "F1": -2, "Rf": 254e-6}
        | {"M1.W": 1e-5, "M1.L": 1e-6, "DFAST.Is": 2e-9, "DFAST.N": 1.8, "N1.kp": 1e-4}
    )
    assert [contents.value_of(name) for name in ("r1.resistance", "v1.dc", "R7", "B1")] == [4700, 2, None, None]


def test_the_design_has_the_same_cards_with_new_values(spice, tmp_path):
    names = ["V1", "V1.va", "Rb", "C1", "K1", "F1", "M1.w", "dfast.n", "DFAST.rs", "M1.m"]
    netlist = PARTS.replace(".end", ".control\nop\nlet a = 1\n.endc\n.end")
    problem = spice(netlist, "\n".join(f'"{name}" = 0.25' for name in names), ["a"])
    for old, new in {
        "dc 2": "dc 0.25", "0.5 3": "0.5 0.25", "r = 1k": "r = 0.25", "cmod 10n": "cmod 0.25", "L2 0.9": "L2 0.25",
        "V1 -2": "V1 0.25", "W=10u L=1u": "W=0.25 L=1u m=0.25", "N=1.8)": "N=0.25 rs=0.25)",
    }.items():  # fmt: skip
        netlist = netlist.replace(old, new)
    assert problem.model.write_design(problem.x0, tmp_path).read_text() == netlist


SINK = """Two sinks
.model N1 nmos level=1 vto=1 kp=100u
.param Rtop=1k width=10u
Vg g 0 2
Va a 0 5
M1 a g 0 0 N1 w={width} l=1u
M2 a g 0 0 N1 w={width} l=1u
R1 g 0 {Rtop}
R2 g 0 1k
.subckt s p
.param hidden=1
R1 p 0 {hidden}
.ends
X1 g s
%s
.control
%s
op
let current = -i(Va)
.endc
.end
"""


def test_a_pattern_takes_a_part_and_its_parameter_once(spice):
    assert spice(SINK % ("", ""), '"R*" = { factor = 2 }', ["current"]).names == ("Rtop", "R2")


@pytest.mark.parametrize(
    ("parameters", "cards", "commands", "warning"),
    [
        ('width = { tolerance = "1%" }', "", "", "M1, M2 share the tolerance of width, so they track"),
        ('"N1.kp" = { tolerance = "1%" }', "", "", "M1, M2 share the tolerance of N1.kp"),
        ("hidden = {}", ".param hidden=2", "", "never uses hidden, .* line 11 gives it another value"),
        ("Rtop = {}\nR1 = {}", "", "", "never uses Rtop, .* R1 is set in its place"),
        ("k = {}", ".param k=1 off=0\nR3 g 0 {1 + off*k}", "", "never uses k"),
        ("Rtop = {}", "", "alter R1 = 5", "line 17: alter sets r1 anew, so Rtop has no effect"),
        ("R2 = {}", "", "alter @r2[resistance] = 5", "alter sets r2 anew"),
        ("width = {}", "", "alter M1 w = 5u", "alter sets m1 anew, so width"),
        ('"X1.R1" = {}', "", "alter r.x1.r1 5", "so X1.R1 has no effect"),
        ('"N1.kp" = {}', "", "altermod @N1[kp] = 1u", "altermod sets n1 anew"),
        (
            'width = {}\nRtop = { tolerance = "1%" }\n"N1.kp" = {}',
            "",
            "alter R2 = 5\nalter M1 l=2u\naltermod N1 vto=1",
            "",
        ),
    ],
)
def test_what_reading_tells_of_a_parameters_effect(spice, parameters, cards, commands, warning):
    warnings = spice(SINK % (cards, commands), parameters, ["current"])._warnings
    assert len(warnings) == bool(warning) and re.search(warning, "".join(warnings))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("M1 = 1", "M1 has no single value; .* M1.w, M1.l"),
        ("hidden = 1", "give the whole name, such as 'X1.hidden'"),
        ('"X1.R7" = 1', "did you mean 'X1.R1'"),
        ('R2 = 1\n"R2.resistance" = 1', "are the same value"),
        ('"M1.ww" = 1', r"line 6: .*unknown parameter \(ww\)"),
        ('"N1.kpp" = 1', "no model parameter n1.kpp"),
    ],
)
def test_a_wrong_name_is_refused(spice, parameters, message):
    with pytest.raises(InputError, match=message):
        spice(SINK % ("", ""), parameters, ["current"]).model([1])


def test_a_subcircuit_with_a_hyphen_in_its_name_can_be_entered(spice):
    cards = ".subckt to-ground p\nR1 p 0 1k\n.ends to-ground\nX2 a to-ground\nX3 a to-ground"
    model = spice(SINK % (cards, ""), '"X3.R1" = {}', ["current"]).model
    assert model([500])["current"] - model([1000])["current"] == pytest.approx(5e-3)
