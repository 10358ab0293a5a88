import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from centrum import InputError, Tolerance
from centrum._problem.goal import read_grades, read_min_yield
from centrum._problem.values import SERIES, bounds_of, read_allowed, read_values, round_integers


def every(allowed):
    return [allowed.at(index) for index in range(allowed.first, allowed.last + 1)]


def test_the_series_are_those_of_the_standard():
    assert every(read_allowed("R", "E3", 1, 10)) == [1, 2.2, 4.7, 10]
    assert every(read_allowed("C", "e6", 1e-9, 9e-9)) == [1e-9, 1.5e-9, 2.2e-9, 3.3e-9, 4.7e-9, 6.8e-9]
    assert every(read_allowed("R", "E12", 2500, 9000)) == [2700, 3300, 3900, 4700, 5600, 6800, 8200]
    assert every(read_allowed("R", "E48", 100, 130)) == [100, 105, 110, 115, 121, 127]
    assert every(read_allowed("R", "E96", 4700, 5200)) == [4750, 4870, 4990, 5110]
    assert every(read_allowed("R", "E192", 900, 935)) == [909, 920, 931]
    assert all(len(set(series)) == int(name[1:]) for name, series in SERIES.items())


def test_steps_are_exact_decimals():
    assert every(read_allowed("w", {"step": 0.1}, 0.05, 0.7)) == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert read_allowed("w", {"step": 5e-9}).nearest(1.8349e-7) == 1.85e-7


def test_a_bound_that_misses_a_value_in_the_last_bit_holds_it():
    low, high = np.array([np.nextafter(4.7, 5)]), np.array([np.nextafter(6.8, 0)])
    values = read_values("E12", ["R"], low, high)
    assert every(values[0]) == [4.7, 5.6, 6.8]
    assert np.ravel(bounds_of(values, low, high)).tolist() == [4.7, 6.8]


@pytest.mark.parametrize(
    ("allowed", "low", "high", "says"),
    [
        ("E6", 4800, 6500, "nearest are 4700 and 6800"),
        ("integer", 2.2, 2.8, "nearest are 2 and 3"),
        ([4, 5], 6, 9, "nearest is 5"),
        ("E12", 5000, 5000, "fixed at 5000.*4700 and 5600"),
        ("E25", 1, 2, "E24"),
        ([], 1, 2, "one or more"),
        ([1, math.nan], 1, 2, "finite"),
        ({"step": 0}, 1, 2, "above 0"),
        (5, 1, 2, "step"),
    ],
)
def test_refusals(allowed, low, high, says):
    with pytest.raises(InputError, match=says):
        read_allowed("R", allowed, low, high)


def test_an_unknown_name_is_refused():
    with pytest.raises(InputError, match="did you mean 'R1'"):
        read_values({"r1": "E24"}, ["R1"], np.zeros(1), np.ones(1))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.sampled_from([*SERIES, "integer", {"step": 0.25}, [3, 40, 7.5]]), st.floats(0.01, 900))
def test_the_nearest_value_is_the_nearest_of_all(kind, x):
    allowed = read_allowed("x", kind, 1, 100)
    scale = np.log if allowed.kind in SERIES else np.asarray
    distances = np.abs(scale(every(allowed)) - scale(x))
    assert abs(scale(allowed.nearest(x)) - scale(x)) <= distances.min() + 1e-9
    assert allowed.nearest(x) in allowed.around(x)
    assert allowed.holds(allowed.nearest(x))


def test_integers_stay_within_their_bounds():
    values = read_values({"n": "integer"}, ["n", "x"], np.array([0.3, 0]), np.array([3.7, 1]))
    points = np.array([[0.3, 0.5], [3.7, 0.5], [2.4, 0.5], [7.2, 0.5]])
    assert round_integers(values, points).tolist() == [[1, 0.5], [3, 0.5], [2, 0.5], [7, 0.5]]
    assert points[0, 0] == 0.3


def test_grades_come_tightest_first_in_the_form_of_the_tolerance():
    grades = read_grades("d", {0.5: 1, 0.1: 3}, Tolerance(absolute=1, distribution="normal"))
    assert grades[0] == (Tolerance(absolute=0.1, distribution="normal"), 3)
    with pytest.raises(InputError, match="differ in kind"):
        read_grades("d", {0.05: 1, Tolerance(absolute=1): 2})
    with pytest.raises(InputError, match="price"):
        read_grades("d", {0.05: -1})
    with pytest.raises(InputError, match=r"0\.999 is 99\.9%"):
        read_min_yield(99)
