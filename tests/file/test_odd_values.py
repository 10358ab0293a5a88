"""Whatever stands under a key, the file is read or refused in words."""

import copy
import datetime
import math
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from centrum import InputError
from centrum._file.reader import build_problem
from centrum._models.table import Table

MODEL = "F = [1, 10, 100]\ndef f(x, t=0):\n    return {'y': x.sum() + t, 'gain': [1, 2, 3], '@m1[id]': 1}\n"
FILE = tomllib.loads("""
[benches]
one = { kind = "python", file = "model.py", function = "f" }
two = { kind = "python", file = "model.py", function = "f", arguments = { t = 1 } }
[parameters]
a = { start = "4.7k", factor = 2.5, values = "E24", tolerance = { "5%" = 0.01, "0.1%" = 0.6 } }
b = { start = 1, fixed = true, tolerance = "5%", distribution = "lognormal" }
c = { min = 1, max = 3, step = 0.5, log = true }
[random]
u = { distribution = "weibull", mean = 3, sigma = "10%" }
v = { distribution = "triangular", min = 0, mode = 1, max = 3 }
w = { mean = 1, sigma = 2, min = 0 }
[correlations]
pair = { of = ["a", "u"], r = 0.5 }
[constraints]
product = "a * b <= 10k"
[corners]
cold = { t = 0 }
hot = { t = 85 }
[specs]
y = { bench = "one", min = 0, corners = { hot = { min = 1 } } }
gain = { bench = "two", abscissa = { from = 1, to = 100, points = 3, log = true }, from = 1, max = [[1, 4], [100, 3]] }
band = { bench = "one", of = "gain", abscissa = "F", to = 10 }
merit = { formula = "y@hot / (t + max(band)) + {one.@m1[id]} + two.y", max = [1] }
[goal]
yield = "99.9%"
minimize = "y@cold"
""")
ODD = [0, -1, 1e308, 1e-320, math.inf, True, datetime.date(2000, 1, 1), [], {}, [[]], [1, [2]], [[0, 1]], {"min": {}}]
ODD += [
    "",
    "*",
    "0%",
    "a",
    "y",
    "t",
    "gain",
    "merit",
    "y@hot",
    "y@hot@hot",
    "one.",
    "two",
    "max(gain)",
    ["a", "a"],
    None,
]


def places(table, above=()):
    for key, value in table.items():
        yield (*above, key)
        if isinstance(value, dict):
            yield from places(value, (*above, key))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    (folder / "model.py").write_text(MODEL)
    return folder


def load_and_call(content, folder):
    problem = build_problem(Table(content), folder)
    medians = [drawn.median for drawn in problem._random.values()]
    return problem.x0 is None or problem.model(np.concatenate([problem.x0, medians]))


def test_the_file_as_it_is(folder):
    measured = load_and_call(FILE, folder)
    total = measured["y@cold"]
    assert measured["merit@cold"] == pytest.approx((total + 85) / 2 + 1 + total)


@given(st.sampled_from(list(places(FILE))), st.sampled_from(ODD))
@settings(derandomize=True, deadline=None, max_examples=200)
def test_any_value_is_read_or_refused(folder, place, value):
    content = table = copy.deepcopy(FILE)
    for key in place[:-1]:
        table = table[key]
    if value is None:
        del table[place[-1]]
    else:
        table[place[-1]] = value
    try:
        assert load_and_call(content, folder) is not None
    except InputError as error:
        assert "\n" not in str(error)
