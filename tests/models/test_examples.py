"""The shipped examples' models against independent values."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import centrum

EXAMPLES = Path(centrum.__file__).parent / "examples"


def measured_at_start(name):
    problem = centrum.Problem.load(EXAMPLES / name)
    answer = problem.model(problem.x0)
    problem.model.close()
    assert problem._specs.met(problem._specs.values({name: np.array([answer[name]]) for name in answer})).all()
    return answer


@pytest.mark.parametrize(
    ("name", "low", "high", "area"),
    [
        ("storn", (-1, -11), (11, 11), 101),
        ("handle", (-2, -2), (2, 2), 4.339369),
        ("folium", (-1, -1), (1, 1), math.pi / 2),
    ],
)
def test_the_plane_regions_have_their_known_areas(name, low, high, area):
    problem = centrum.Problem.load(EXAMPLES / name)
    box, size = np.prod(np.subtract(high, low)), 40_000
    share = np.mean([problem.model(x) for x in np.random.default_rng(0).uniform(low, high, (size, 2))])
    assert problem.model(problem.x0)
    assert share == pytest.approx(area / box, abs=4 * math.sqrt(0.25 / size))


def filter_gain(design, f):
    """The published transfer function, in complex arithmetic."""

    def biquad(clock, v1, v3, v13, v53):
        w, alpha, beta, half_gamma = 1j * np.tan(np.pi * f / clock), 1.025, 1.005, 0.025
        top, bottom = (
            w**2 * ((v - half_gamma) * (v1 * beta + half_gamma) + v13 * half_gamma)
            + w * (alpha * (v - v13) + v1 * beta * alpha)
            + alpha**2
            for v in (v3, v3 + v53)
        )
        return top / bottom

    return np.abs(biquad(128e3, *design[1:5]) * biquad(32e3, *design[5:]) / (1 + 1j * f * design[0]))


def test_the_filter_passes_exactly_the_designs_inside_the_mask():
    problem = centrum.Problem.load(EXAMPLES / "sc-filter")
    assert filter_gain(problem.x0, np.array([1000, 3400, 4600])) == pytest.approx(
        [0.993565, 0.929168, 0.00666], abs=1e-6
    )
    f = np.r_[0:5000:50, 5000:16001:200]
    upper = np.select([f <= 200, f < 3600, f < 4600], [1, 1.0292, 1], 0.031623)
    lower = np.select([f < 300, f <= 2400, f <= 3000, f <= 3400], [0, 0.97162, 0.94951, 0.90157], 0)
    designs = problem.x0 * np.random.default_rng(0).uniform(0.99, 1.01, (2000, 9))
    gains = np.array([filter_gain(design, f) for design in designs])
    answer = problem.model(designs)
    passed = problem._specs.met(problem._specs.values(answer)).all(axis=1)
    assert passed.tolist() == ((gains <= upper + 1e-12) & (gains >= lower)).all(axis=1).tolist()
    assert passed.mean() == pytest.approx(0.552, abs=4 * math.sqrt(0.25 / len(designs)))


def test_sallen_key_follows_the_ideal_transfer_function():
    def gain(f):
        s = 2j * np.pi * f
        return -20 * np.log10(abs(1 + s * 10e-9 * 22e3 + s**2 * 11e3**2 * 22e-9 * 10e-9))

    answer = measured_at_start("sallen-key")
    assert gain(answer["cutoff"]) == pytest.approx(-3, abs=0.05)
    assert answer["passband"][[0, -1]] == pytest.approx([gain(100), gain(500)], abs=0.02)


def test_the_amplifier_draws_more_current_at_each_hotter_corner():
    answer = measured_at_start("amplifier")
    assert answer["supply_current@cold"] < answer["supply_current@typical"] < answer["supply_current@hot"]
    collector_current = answer["headroom@typical"] / 3.9e3
    by_hand = 1 / (1 / 3.9e3 + 1 / 47e3) / (180 + 0.026 / collector_current)
    assert answer["gain@typical"] == pytest.approx(20 * math.log10(by_hand), abs=0.2)


def test_the_repressilator_agrees_with_scipy():
    def rates(_, y):
        return np.r_[0.216 + 216 / (1 + np.roll(y[3:], 1) ** 2) - y[:3], 0.2 * (y[:3] - y[3:])]

    peaks = solve_ivp(rates, (0, 300), [0, 0, 0, 20, 0, 0], rtol=1e-8, events=lambda _, y: y[1] - y[4])
    answer, extremes = measured_at_start("repressilator"), peaks.y_events[0][peaks.t_events[0] > 200, 4]
    assert answer["period"] == pytest.approx(peaks.t_events[0][-1] - peaks.t_events[0][-3], rel=3e-3)
    assert [answer["trough"], answer["peak"]] == pytest.approx([extremes.min(), extremes.max()], rel=3e-3)


def test_the_spring_has_the_textbook_rate():
    assert measured_at_start("spring")["rate"] == pytest.approx(79300 * 2.5**4 / (8 * 20**3 * 9.2), rel=1e-5)
