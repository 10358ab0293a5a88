"""The two-component examples against SciPy on the equations as printed, and against exact values."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import centrum
from benchmarks.applications.bench_tcs_verdicts import near_boundary, reference
from benchmarks.applications.common import CASES, Case

FAST, NOISE = Case("orthodox", "fast response"), Case("orthodox", "noise rejection")


@pytest.mark.parametrize("case", CASES, ids=str)
def test_verdicts_agree_with_scipy(case):
    rng = np.random.default_rng(1)
    rates = np.vstack([case.uniform(rng, 4), near_boundary(case, 16, rng)])
    expected = case.meets(reference(case, rates))
    assert 0 < expected.sum() < len(rates)
    assert case.passes(rates).tolist() == expected.tolist()


@pytest.mark.parametrize("case", CASES[2:], ids=str)
def test_measurements_far_from_their_limits_are_still_good(case):
    rates = case.uniform(np.random.default_rng(2), 4)
    ours = case.problem.model(rates)
    for name, expected in reference(case, rates).items():
        # The reference rounds times up to a sample; 5% is the margin within which a design is simulated again.
        assert ours[name] == pytest.approx(expected, rel=0.05, abs=1.5e-3), name


def test_a_response_between_one_and_two_plateaus_high_is_judged_on_the_samples():
    rates = np.column_stack([np.linspace(3, 7, 21), np.full((21, 4), 1000.0)])
    expected = reference(FAST, rates)
    weak = (expected["peak"] > 1e-3) & (expected["peak"] < 2e-3)
    assert 0 < FAST.meets(expected)[weak].sum() < weak.sum()
    assert FAST.passes(rates).tolist() == FAST.meets(expected).tolist()


@pytest.mark.parametrize("plateau", [1e-2, 1e-4, 1e-8])
def test_a_fast_kinase_leaves_one_exponential(plateau):
    # HK is all phosphorylated during the pulse and not at all after it.
    to_regulator, decay = 30.0, 10.0
    peak, rates = to_regulator / (to_regulator + decay), [1e12, to_regulator, 1e6, 0, decay]
    answer = FAST.problem.model(np.array([rates]), plateau=plateau)
    assert answer["peak"] == pytest.approx(peak, abs=plateau + 1e-6)
    assert answer["rise_time"] == pytest.approx(math.log(peak / plateau) / (to_regulator + decay), rel=0.02)
    assert answer["fall_time"] == pytest.approx(math.log(peak / plateau) / decay, rel=0.02)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_without_any_reaction_the_output_stays_at_zero(case):
    answer = case.problem.model(np.zeros((1, case.n)))
    expected = {"steady output": {"error": 160}, "noise rejection": {"error": 40}}.get(case.specification, {"peak": 0})
    assert {name: answer[name][0] for name in expected} == pytest.approx(expected)
    assert not case.meets(answer)[0]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(CASES), st.lists(st.sampled_from([0.0, 1000.0]) | st.floats(0, 1000), min_size=9, max_size=9))
def test_every_design_in_the_box_has_measurements_that_do_not_depend_on_its_batch(case, rates):
    design = np.array([rates[: case.n]])
    alone, second = case.problem.model(design), case.problem.model(np.vstack([np.full(case.n, 7.0), design]))
    for name, values in alone.items():
        assert np.isfinite(values[0])
        assert values[0] == second[name][1]


@pytest.mark.parametrize("case", [FAST, NOISE], ids=str)
@pytest.mark.parametrize("rate", [-1.0, math.nan, math.inf])
def test_a_rate_without_meaning_gives_no_measurement(case, rate):
    for values in case.problem.model(np.array([[rate, 1, 1, 1, 1], [1, 1, 1, 1, 1]])).values():
        assert np.isnan(values).tolist() == [True, False]


def test_bad_settings_are_named():
    with pytest.raises(centrum.InputError, match="5 rates"):
        NOISE.problem.model(np.ones((2, 4)))
    with pytest.raises(centrum.InputError, match="plateau"):
        FAST.problem.model(np.ones((2, 5)), plateau=0)
