import math
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from centrum import InputError, Problem, Tolerance
from centrum._file.constraints import read_constraints
from centrum._models.table import Table
from centrum._text import parse_number

HEAD = '[model]\nkind = "python"\nfile = "model.py"\nfunction = "f"\n'
ONE = HEAD + "[parameters]\na = 1\n"
FULL = (
    HEAD
    + """# Maße in µF
[parameters]
R1 = { start = "1.7k", min = "1k", max = "10k", log = true, tolerance = "±5%" }
C1 = { start = "0.1µ", min = "10n", tolerance = "2n", distribution = "normal" }
b = { min = 1, max = 100, log = true }
a = -2
[specs]
corner = { min = 900, max = "1.1k" }
gain = { min = -inf, max = 3 }
"""
)


@pytest.fixture
def load(tmp_path):
    (tmp_path / "model.py").write_text("def f(x, **corner):\n    return True\n")

    def write_and_load(content):
        (tmp_path / "problem.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return Problem.load(tmp_path / "problem.toml")

    return write_and_load


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_reads_the_same_however_it_is_saved(load, encoding, line_end):
    problem = load(FULL.replace("\n", line_end).encode(encoding))
    assert problem.names == ("R1", "C1", "b", "a")
    assert problem.x0.tolist() == [1700, 1e-7, 10, -2]
    assert problem._space.log.tolist() == [True, False, True, False]
    assert problem._space.upper.tolist() == [1e4, math.inf, 100, math.inf]
    assert problem.tolerances == (Tolerance(relative=0.05), Tolerance(absolute=2e-9, distribution="normal"), None, None)
    assert problem._specs.names == ("corner", "gain")
    assert (problem._specs.low.tolist(), problem._specs.high.tolist()) == ([900, -math.inf], [1100, 3])


def test_a_byte_from_another_code_page_spoils_nothing_else(load):
    assert load(FULL.encode() + "# 25 °C".encode("cp1252")).x0[1] == 1e-7


def test_paths_are_relative_to_the_file(load, tmp_path, monkeypatch):
    load(ONE)
    monkeypatch.chdir(tmp_path.parent)
    problem = Problem.load(tmp_path.name)
    monkeypatch.chdir("/")
    assert problem.model(problem.x0) is True


def test_starts_may_be_missing_and_a_spec_unnamed(load):
    problem = load(HEAD + "[parameters]\na = { min = 0, max = 1 }\n[specs]\nmax = 2")
    assert problem.x0 is None
    assert (problem._specs.named, problem._specs.high.tolist()) == (False, [2])


NUMBERS = {"4k7": 4700, "4K7": 4700, "2MEG": 2e6, "1meg5": 1.5e6, "100n": 1e-7, "4.7 µF": 4.7e-6, "4.7μ": 4.7e-6}
NUMBERS |= {"1m": 1e-3, "3F": 3e-15, "1T": 1e12, "2g": 2e9, "10kΩ": 1e4, "4R7": 4.7, "−.5e3k": -5e5, " 5 V ": 5}


@pytest.mark.parametrize("text", NUMBERS)
def test_numbers_with_suffixes(text):
    assert parse_number(text) == NUMBERS[text]


@given(st.floats(allow_nan=False))
@settings(derandomize=True, deadline=None)
def test_a_quoted_number_is_that_number(number):
    assert parse_number(repr(number)) == number


@pytest.mark.parametrize("text", ["1M", "4M7", "2.2 MHz"])
def test_a_bare_capital_m_is_refused(text):
    with pytest.raises(InputError, match=r"ambiguous.*'m'.*'meg'"):
        parse_number(text)


@pytest.mark.parametrize(
    ("formula", "rows"),
    [
        ("a + 2*b <= 20k", [([1, 2], -math.inf, 2e4)]),
        ("-a/4 >= b*1e-3 - 2", [([-0.25, -1e-3], -2, math.inf)]),
        ("1 < a - -b ≤ 3*a", [([-1, -1], -math.inf, -1), ([-2, 1], -math.inf, 0)]),
        ("a == b + 4k7", [([1, -1], 4700, 4700)]),
    ],
)
def test_constraints(formula, rows):
    constraints = read_constraints(Table({"c": formula}), ["a", "b"])
    assert [(c.A[0].tolist(), c.lb[0], c.ub[0]) for c in constraints] == rows


def test_constraints_limit_the_problem(load):
    problem = load(ONE + 'b = 1\n[constraints]\ntotal = "a + b <= 3"')
    assert problem._space.allows(np.array([[1.0, 1.9], [1.0, 2.1]])).tolist() == [True, False]


def with_a(entry):
    return HEAD + f"[parameters]\na = {entry}\n"


MISTAKES = [
    ("", "model: missing; add"),
    (ONE.replace("[model]", "[modle]"), "modle: unknown key; did you mean 'model'"),
    (ONE.replace("kind", "type"), "model.type: unknown key; did you mean 'kind'"),
    (ONE.replace('"python"', '"pyton"'), "model.kind: 'pyton' is not known; did you mean 'python'"),
    (ONE.replace('function = "f"', ""), "model.function: missing"),
    (ONE.replace("model.py", "modl.py"), "model.file: .*no such file; did you mean 'model.py'"),
    (ONE.replace('"model.py"', "3"), "model.file: is 3; write text"),
    (ONE.replace("model.py", "x" * 5000), "model.file: .*cannot be read"),
    (HEAD + "run = []\n", "model.run: does not apply to kind = 'python'"),
    (ONE.replace("[par", "timeout = 0\n[par"), "model.timeout: is 0; give a number above 0"),
    (ONE.replace("[par", 'vectorized = "yes"\n[par'), "model.vectorized: .*true or false"),
    (HEAD, "parameters: missing or empty"),
    (HEAD + "[[parameters]]\nname = 1", "parameters: is .*write a table"),
    (with_a("{ strat = 1 }"), "parameters.a.strat: unknown key; did you mean 'start'"),
    (with_a("{ upper = 1 }"), "did you mean 'max'"),
    (with_a("[0, 1]"), "parameters.a: is a list"),
    (with_a("true"), "parameters.a: True is not a number"),
    (with_a("nan"), "parameters.a: nan is not a number"),
    (with_a("1" + "0" * 400), "parameters.a: is infinite"),
    (with_a('"1,5k"'), "decimal point"),
    (with_a('"3x"'), "the suffixes are"),
    (with_a("{ min = 2, max = 1 }"), "parameters.a.min: 2 is above max = 1"),
    (with_a('{ start = 1.7, min = "1k" }'), "parameters.a.start: 1.7 is below min = 1000"),
    (with_a("{ start = 0, log = true }"), "parameters.a.start: is 0, but log"),
    (with_a('{ start = 1, tolerance = "-5%" }'), "parameters.a.tolerance: is '-5%'"),
    (with_a('{ start = 1, distribution = "normal" }'), "add a tolerance"),
    (with_a('{ start = 1, tolerance = 1, distribution = "gauss" }'), "parameters.a.distribution: .*uniform, normal"),
    (ONE + "b = {}", "parameters.b: has no start"),
    (ONE + '"b\\u001b[2J" = 1', "not a usable name"),
    (ONE + "".join(f"p{i} = 1\n" for i in range(1000)), "limit of 1000"),
    (ONE + "[specs]\ny = [0, 1]", "specs.y: .*min = "),
    (ONE + "[specs]\ny = {}", "specs.y: sets no limit"),
    (ONE + "[specs]\ny = { mx = 1 }", "specs.y.mx: unknown key; did you mean 'max'"),
    (ONE + '[constraints]\nc = "a * a == 1"', "constraints.c: .*leaves no volume"),
    (ONE + '[constraints]\nc = "aa <= 1"', "constraints.c: 'aa' is not a parameter; did you mean 'a'"),
    (ONE + '[constraints]\nc = "a + 1"', "has no <= or >="),
    (ONE + '[constraints]\nc = "a + <= 1"', "a term is missing"),
    (ONE + '[constraints]\nc = "2 <= a <= 1"', "(?i)contradict"),
    (ONE + "[corners]\nhot = { a = 2 }", "corners.hot.a: is also in"),
    (ONE + "[corners]\nhot = { t = 2 }\nt = [1]", "corners.t: .*write a table"),
    (ONE + "[corners]\n" + "".join(f"t{i} = [1, 2]\n" for i in range(40)), "corners: .*limit of 1000"),
    (with_a("{ start = 4.7k }"), "line 6.*in quotes"),
    (with_a("{ start = 1, tolerance = 5% }"), "line 6.*in quotes"),
    (with_a("{ start = 1, log = True }"), "lower case"),
    (with_a("“1k”"), "straight quotes"),
    (with_a("1,5"), "decimal point"),
    (f"```toml\n{ONE}```", "remove the code fence"),
    (ONE + "a = 2\n", "only once"),
    (ONE.replace("model.py", "C:\\Users\\model.py"), "write paths with /"),
    (with_a("[" * 5000), "nested too deeply"),
    (ONE + "#" * 2**20, "limit of 1 MB"),
    (b"PK\x03\x04\0\0\0\x01", "not a text file"),
]


@pytest.mark.parametrize(("content", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_gets_one_line_that_names_the_file(load, tmp_path, content, message):
    with pytest.raises(InputError, match=message) as error:
        load(content)
    assert str(error.value).startswith(f"{tmp_path / 'problem.toml'}: ")
    assert str(error.value).isprintable()


def test_what_is_no_file_is_refused_at_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, message in ((tmp_path, r"problem\.toml: no such file"), (tmp_path / "pipe", "not a regular file")):
        with pytest.raises(InputError, match=message):
            Problem.load(path)


def test_a_damaged_file_loads_or_is_refused_but_never_crashes(load):
    rng = np.random.default_rng(0)
    text = FULL + '[constraints]\nc = "a + 2*b <= 1k"\n[corners]\nt = [1, 2]\n'
    scraps = ["", "0", "-", "[]", "{}", '"', "=", "inf", "true", ".", "\n", "1979-05-27", "%", "*", "/0"]
    refused = 0
    for _ in range(300):
        start = rng.integers(len(text))
        try:
            load(text[:start] + rng.choice(scraps) + text[start + rng.integers(6) :])
        except InputError:
            refused += 1
    assert 0 < refused < 300
