import dataclasses
import re

import numpy as np
import pytest
from known_regions import odd_comparison, odd_run

import centrum
from centrum._report.summary import summary
from centrum._text import parse_number


@pytest.fixture(autouse=True)
def terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def test_the_answer_fits_on_one_screen():
    text = summary(*odd_run().values(), None)
    assert len(text.splitlines()) <= 24 and max(map(len, text.splitlines())) <= 80
    before, after = map(float, re.search(r"yield +([\d.]+)% → ([\d.]+)%", text).groups())
    # Of ±5% around 1.03, the share below 1.04; and ±4% of ±5%.
    assert (before, after) == pytest.approx((59.7, 80), abs=2)
    assert re.search(r"limiting spec +<i>f</i>", text) and re.search(r"tightest parameter +<b>", text)
    assert re.search(r"\$R_1\$ +100n +[\d.]+n +±5%", text)


@pytest.mark.parametrize(("optimum", "shown"), [(0.795, "optimum"), (0.5, "centre")])
def test_the_optimum_leads_unless_the_centre_is_clearly_better(optimum, shown):
    run = odd_run()
    changes = {"x": 1.01 * run["center"].x, "value": optimum, "interval": (optimum - 0.02, optimum + 0.02)}
    tuned = dataclasses.replace(run["after"], maximized=True, **changes)
    text = summary(run["center"], run["before"], run["after"], tuned)
    assert f"start → {shown})" in text and f"{shown} (use)" in text


@pytest.mark.parametrize(
    ("start", "words", "advised"), [(0.795, "no clear change", "centre"), (0.95, "not bettered", "start")]
)
def test_no_gain_is_claimed_that_the_intervals_do_not_show(start, words, advised):
    run = odd_run()
    before = dataclasses.replace(run["before"], value=start, interval=(start - 0.02, start + 0.02))
    text = summary(run["center"], before, run["after"])
    assert words in text and f"{advised} (use)" in text


def test_failed_calls_get_one_warning_in_the_simulators_words():
    def model(x):
        if x[0] > 1:
            raise centrum.ModelFailure("no convergence", "timestep too small")
        return x[0] > 0

    problem = centrum.Problem(model, [0.5])
    results = centrum.find_center(problem, rng=0), centrum.estimate_volume(problem, rng=0)
    text = " ".join(summary(*results).split())
    assert text.count("gave no answer") == 1 and "no convergence: timestep too small" in text
    assert f"no answer in {sum(result.n_failed for result in results):,} of" in text


def test_a_long_name_gives_way_to_the_figures():
    problem = centrum.Problem(lambda x: abs(x[0]) < 1, [0.0], names=["x_stage." * 9 + "width"])
    row = summary(centrum.explore(problem, [0.0])).splitlines()[1]
    assert len(row) <= 80 and "width" in row and "-1 to +1" in row


def test_without_a_yield_the_boundary_names_the_limiting_spec():
    """The spec on three parameters makes six of the box's eight faces."""
    assert re.search(r"limiting spec +\$g\$", summary(odd_run()["exploration"]))


def test_the_printed_centre_of_a_thin_slanted_region_passes():
    def passes(x):
        return abs(x[0] - np.pi * x[1]) < 1e-4 and 1 < x[1] < 2

    center = centrum.find_center(centrum.Problem(passes, [1.5 * np.pi, 1.5]), rng=0)
    assert passes([parse_number(line.split()[1]) for line in summary(center).splitlines()[1:3]])


def test_the_printed_design_is_whole():
    problem = centrum.Problem(lambda x: (np.abs(x) <= 1).all(axis=1), np.zeros(50), vectorized=True)
    lines = summary(centrum.explore(problem, np.zeros(50))).splitlines()
    assert [line.split()[0] for line in lines[1:51]] == list(problem.names)


def test_every_warning_is_shown_and_cannot_steer_the_terminal():
    volume = dataclasses.replace(odd_run()["volume"], converged=False, message="Too short.", warnings=("\x1b[2J",))
    text = summary(volume)
    assert "warning  Volume: Too short." in text and "Volume: \\x1b[2J" in text


def test_a_search_that_found_nothing():
    problem = centrum.Problem(lambda x: {"gain": x @ x}, [1.0], specs={"gain": (None, -1)})
    text = summary(centrum.find_feasible(problem, budget=300, rng=0))
    assert "closest design" in text and re.search("limiting spec +gain", text)


def test_no_spec_is_blamed_where_the_model_never_answered():
    problem = centrum.Problem(lambda x: {}, [1.0], specs={"gain": (None, -1)})
    text = summary(centrum.find_feasible(problem, budget=50, rng=0))
    assert "limiting spec" not in text and " ".join(text.split()).count("missing measurement") == 1


def test_steps_that_were_only_cut_short_share_one_warning():
    tolerance = centrum.Tolerance(absolute=0.6)
    problem = centrum.Problem(
        lambda x: {"a": x[0], "b": x[0]}, [1.0], specs={"a": (0, 9), "b": (0, 1.5)}, tolerances=tolerance
    )
    found = centrum.explore(problem, [1.0], budget=20)
    text = summary(centrum.estimate_yield(problem, budget=10, rng=0), found)
    assert text.count("budget") == 1 and "cut short: yield (design) and exploration" in text
    assert re.search("limiting spec +b ", summary(found))


def test_a_start_without_yield_is_no_worry_once_a_better_design_is_found():
    problem = centrum.Problem(lambda x: abs(x[0]) < 1, [5.0], tolerances=centrum.Tolerance(absolute=0.1))
    before, after = (centrum.estimate_yield(problem, x, rng=0) for x in (None, [0.0]))
    assert "No part passed" in summary(before) and "No part passed" not in summary(before, after)


def test_a_comparison():
    assert "By the n-th root of the volume, $R_1$ leads." in summary(odd_comparison())


def test_a_design_on_a_bound_is_printed_as_that_bound():
    problem = centrum.Problem(lambda x: x[0], [4e-4], specs=(3e-4, None), bounds=[(1e-6, 5e-4)], log=True)
    row = summary(centrum.explore(problem, [5e-4 * (1 - 1e-15)])).splitlines()[1]
    assert row.split()[:5] == ["x1", "500µ", "-40%", "to", "+0%"]
