"""Patterns, ranges, statistics, stock values, goals and limits by corner."""

import fnmatch
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import centrum
from centrum import InputError, Tolerance
from centrum._file.names import matches
from centrum._problem.variation import Variation

LADDER = """Ladder
.subckt half a b
R1 a b 500
.ends
V1 in 0 10
R1 in mid 10k
R2 mid out 4k7
Rload out 0 1k
C1 out 0 100n
C2 mid 0 0
X1 out 0 half
.control
op
let level = v(out)
.endc
.end
""".replace("4k7", "4.7k")
PYTHON = 'model = { kind = "python", file = "model.py", function = "f" }\n'
SUM = "def f(x, supply=1, temp=0):\n    return {'y': supply * sum(x), 'power': supply * x[0] ** 2}\n"
SPEC = "[specs]\ny = { max = 100 }\n"


@pytest.fixture
def ladder(load):
    head = 'model = { kind = "spice", file = "ladder.cir" }\nspecs = { level = { min = 0 } }\n[parameters]\n'
    return lambda lines: load(head + lines, {"ladder.cir": LADDER})


@pytest.fixture
def summed(load):
    return lambda lines: load(PYTHON + lines, {"model.py": SUM})


def test_the_most_specific_line_describes_a_part(ladder):
    problem = ladder(
        '"Rl*" = { factor = 4 }\n"r*" = { tolerance = "1%", fixed = true }\nr2 = { factor = 2, tolerance = "5%" }'
    )
    assert problem.names == ("Rload", "R1", "r2")
    assert problem.bounds == ((250, 4000), (1e4, 1e4), (2350, 9400))
    assert problem._space.coordinates == ("log", "fixed", "log")
    assert problem.tolerances == (None, Tolerance(relative=0.01), Tolerance(relative=0.05))


def test_a_pattern_enters_subcircuits_only_if_told(ladder):
    assert ladder('"X*.R*" = { factor = 2 }').names == ("X1.R1",)
    assert set(ladder('"**R1" = { factor = 2 }').names) == {"R1", "X1.R1"}
    assert ladder('"R[1-2]" = { factor = 2 }').names == ("R1", "R2")


def test_a_part_that_a_pattern_cannot_scale_is_reported(ladder):
    problem = ladder('"C*" = { factor = 2 }')
    assert problem.names == ("C1",)
    assert "C* leaves out C2" in problem._warnings[0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('"Rlaod*" = { factor = 2 }', "matches nothing; the nearest names are Rload"),
        ("R1 = { factor = 0.5 }", "R1.factor: is 0.5; give a number above 1"),
        ("R9 = { factor = 2 }", "no plain value for R9"),
        ("C2 = { factor = 2 }", "no range around 0"),
        ("X1.R1 = { factor = 2 }", 'needs quotes, as in "X1.R1"'),
        ('R1 = { min = 101, max = 109, values = "E24" }', "R1.values: .*100 and 110"),
        ('R1 = { values = "E24", step = 1 }', "keep one of the two"),
        ('R1 = { tolerance = { "1%" = -1 } }', "R1.tolerance: A price"),
    ],
)
def test_mistakes_in_parameters(ladder, lines, message):
    with pytest.raises(InputError, match=message):
        ladder(lines)


@given(st.text("ab*?", max_size=6), st.text("ab", max_size=6))
@settings(derandomize=True, deadline=None)
def test_patterns_match_as_in_a_shell(pattern, name):
    assert bool(matches(pattern, [name], False)) == fnmatch.fnmatchcase(name, pattern)


def test_a_function_may_have_a_parameter_that_looks_like_a_pattern(summed):
    assert summed('parameters = { "x[1]" = 1, "T*" = { min = 0, max = 1 } }\n' + SPEC).names == ("x[1]", "T*")


def test_a_factor_on_a_negative_start_is_linear(summed):
    problem = summed("parameters = { a = { start = -2, factor = 4, max = -1 } }\n" + SPEC)
    assert (problem.bounds, problem._space.coordinates) == (((-8, -1),), ("linear",))


def test_a_constraint_that_is_not_linear_costs_no_call(load):
    model = "def f(x):\n    assert x[0] * x[1] <= 1\n    return True\n"
    problem = load(
        PYTHON + "[parameters]\na = { start = 0.5, min = 0, max = 2 }\nb = { start = 0.5, min = 0, max = 2 }\n"
        '[constraints]\narea = "a * b <= 1"',
        {"model.py": model},
    )
    result = centrum.estimate_volume(problem, rtol=0.05, rng=0)
    assert result.volume == pytest.approx(1 + math.log(4), rel=0.1)


@pytest.mark.parametrize("family", ["normal", "lognormal", "uniform", "triangular", "gumbel", "weibull"])
def test_mean_and_sigma_are_those_of_the_input_itself(summed, family):
    problem = summed(f'random = {{ load = {{ distribution = "{family}", mean = "11.2k", sigma = "20%" }} }}\n' + SPEC)
    distribution = problem._random["load"].distribution
    assert problem.names == ()
    assert (distribution.mean(), distribution.std()) == pytest.approx((11200, 2240))


@pytest.mark.parametrize(
    ("entry", "share_below_1"),
    [
        ('distribution = "uniform", min = 0, max = 4', 0.25),
        ('distribution = "triangular", min = 0, mode = 1, max = 5', 0.2),
        ('distribution = "weibull", shape = 2, scale = 1', 1 - 1 / math.e),
        ("mean = 0, sigma = 1, min = 0", math.erf(0.5**0.5)),
    ],
)
def test_other_ways_to_give_a_distribution(summed, entry, share_below_1):
    problem = summed(f"random = {{ load = {{ {entry} }} }}\n" + SPEC)
    assert problem._random["load"].distribution.cdf(1) == pytest.approx(share_below_1)


def test_correlations_join_parameters_and_random_inputs(summed):
    problem = summed(
        '[parameters]\na = { start = 0, tolerance = 3, distribution = "normal" }\n'
        "[random]\nb1 = { mean = 0, sigma = 1 }\nb2 = { mean = 0, sigma = 1 }\n"
        '[correlations]\nall = { of = ["a", "b*"], r = 0.5 }\n' + SPEC
    )
    parts = Variation(problem).at(problem.x0, np.eye(3))
    assert parts.T @ parts == pytest.approx(0.5 + 0.5 * np.eye(3))


def test_stock_values_grades_and_a_goal(summed):
    problem = summed(
        '[parameters]\na = { start = 2, factor = 3, values = "E12", tolerance = { "5%" = 0.01, "0.1%" = 0.6 } }\n'
        'b = { values = [1, "2k", 3] }\nc = { start = 1, step = "5m" }\n'
        '[goal]\nyield = "99.9%"\nminimize = "power"\n' + SPEC
    )
    assert problem.x0.tolist() == [2, 3, 1]
    assert [allowed.given for allowed in problem._space.values] == ["E12", [1, 3, 2000], {"step": 0.005}]
    assert problem.tolerances[0] == Tolerance(relative=0.001)
    assert [grade.price for grade in problem._goal.grades["a"]] == [0.6, 0.01]
    assert (problem._goal.min_yield, problem._goal.minimize) == (0.999, "power")
    assert summed('parameters = { a = 1 }\ngoal = { yield = "3 sigma" }')._goal.min_yield == pytest.approx(
        0.99865, 1e-5
    )


def test_the_quantity_to_minimise_is_its_worst_over_the_corners(summed):
    problem = summed(
        'parameters = { a = 3 }\ncorners = { supply = [1, 2] }\ngoal = { minimize = "power + a" }\n' + SPEC
    )
    assert problem.model(problem.x0)["power + a"] == 21


def test_limits_by_corner(summed):
    text = "parameters = { a = 1 }\ncorners = { supply = [1, 2], temp = [0, 85] }\n[specs]\n"
    text += 'y = { min = 1, max = 9, corners = { "temp=85" = { min = 0 }, "supply=2,temp=85" = { max = 8 } } }\n'
    text += 'power = { corners = { "supply=1, temp=0" = { max = 3 } } }'
    problem = summed(text)
    assert dict(problem.specs) == {
        "y@supply=1,temp=0": (1, 9),
        "power@supply=1,temp=0": (None, 3),
        "y@supply=1,temp=85": (0, 9),
        "y@supply=2,temp=0": (1, 9),
        "y@supply=2,temp=85": (0, 8),
    }
    assert len(problem.model(problem.x0)) == 8
    assert summed(text.replace("max = 8", "max = 7")).model.fingerprint() == problem.model.fingerprint()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("random = { b = { mean = 1 } }", "random.b.sigma: missing"),
        ("random = { a = { mean = 1, sigma = 1 } }", r"also in \[parameters\]"),
        ('random = { b = { distribution = "gumbel", mean = 1, sigma = 1, min = 0 } }', "does not apply to a gumbel"),
        ('random = { b = { distribution = "lognormal", mean = -1, sigma = 1 } }', "b.mean: is -1"),
        ('correlations = { c = { of = ["a", "aa"], r = 1 } }', "c.of: 'aa' is no parameter"),
        ("goal = { yield = 99 }", 'goal.yield: is 99; write a share such as "99.9%"'),
        ('goal = { minimize = "power" }', "goal.minimize: uses a measurement"),
        ("specs = { y = { max = 1, corners = { hot = { max = 2 } } } }", "y.corners.hot: is not a corner"),
    ],
)
def test_mistakes_in_other_tables(summed, lines, message):
    with pytest.raises(InputError, match=message):
        summed("parameters = { a = 1 }\n" + lines)


CURVE = """
import numpy as np
F = np.array([1.0, 10, 100, 1000])
def f(x):
    return {"gain": x[0] * np.array([4.0, 3, 2, 1])}
"""
INF = math.inf


@pytest.mark.parametrize(
    ("entry", "high"),
    [
        ('max = [5, "4k", inf, 2]', [5, 4000, INF, 2]),
        ('abscissa = "F", max = [[1, 5], [100, 3]]', [5, 4, 3, INF]),
        ("abscissa = [0, 1, 2, 4], max = [[1, 4], [4, 1]]", [INF, 4, 3, 1]),
        ("abscissa = { from = 0, to = 3, points = 4 }, max = [[0, 9], [1, 9], [1, 5], [3, 5]]", [9, 5, 5, 5]),
        ('abscissa = "F", from = 10, to = "0.1k", max = 7', [INF, 7, 7, INF]),
    ],
)
def test_masks_on_a_curve_from_python(load, entry, high):
    problem = load(PYTHON + f"parameters = {{ a = 1 }}\nspecs = {{ gain = {{ {entry} }} }}", {"model.py": CURVE})
    assert problem.specs["gain"].high == pytest.approx(high)
    assert np.isneginf(problem.specs["gain"].low).all()


def test_several_specs_on_one_curve(load):
    problem = load(
        PYTHON + 'parameters = { a = 1 }\n[specs]\nband = { of = "gain", abscissa = "F", from = 10, to = 100 }\n'
        'ripple = { formula = "max(band) - min(band)", max = 2 }\n'
        'level = { formula = "db(band)", max = [[10, 10], [100, 7]] }',
        {"model.py": CURVE},
    )
    measured = problem.model(problem.x0)
    assert list(problem.specs) == ["ripple", "level"]
    assert measured["ripple"] == 1
    assert measured["level"] == pytest.approx(20 * np.log10([3, 2]))
    assert problem.specs["level"].abscissa.tolist() == [10, 100]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("max = [[1, 5], [100, 3]]", "abscissa is not known"),
        ("from = 1, max = 5", "from: needs the curve's abscissa"),
        ('abscissa = "G", max = 5', "has no array 'G'"),
        ('abscissa = "F", max = [1, 2]', "2 limits for 4 points"),
        ('abscissa = "F", max = [[100, 5], [1, 3]]', "rising order"),
        ('abscissa = "F", max = [[2, 5], [3, 3]]', "limits no point"),
        ('abscissa = "F", min = 4, max = [[1, 5], [100, 3]]', "4 is not below max = 3 at 100"),
    ],
)
def test_mistakes_in_masks(load, entry, message):
    with pytest.raises(InputError, match=message):
        load(PYTHON + f"parameters = {{ a = 1 }}\nspecs = {{ gain = {{ {entry} }} }}", {"model.py": CURVE})
