"""The ring of phase-locked loops against its equations, written out plainly."""

import math
from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import centrum
from benchmarks.applications.common import EXAMPLES

model = centrum.Problem.load(EXAMPLES / "pll-ring").model.load()
quickly = settings(max_examples=40, derandomize=True, deadline=None, database=None)


def h(x):
    return -1 + 2 * np.abs((x + np.pi) % (2 * np.pi) - np.pi) / np.pi


def euler(ring, frequency, kicks, duration, step=2e-4):
    """The order parameter and the mean frequency after Euler steps on the phases themselves."""
    state = 2 * np.pi * ring.twist * np.arange(ring.size) / ring.size + np.zeros((len(kicks), 1))
    past = deque(state + 2 * np.pi * frequency * step * i for i in range(-round(ring.delay / step), 0))
    theta, y = state + model.phases_of(kicks), np.full(state.shape, (frequency - ring.frequency) / ring.coupling)
    neighbours = (np.arange(ring.size) + np.array([[1], [-1]])) % ring.size
    for _ in range(round(duration / step)):
        past.append(theta)
        detected = h(past.popleft()[:, neighbours] - theta[:, None]).mean(axis=1)
        y = y + step * ring.cutoff * (detected - y)
        theta = theta + step * 2 * np.pi * (ring.frequency + ring.coupling * y)
    return np.abs(np.exp(1j * (theta - state)).mean(axis=1)), ring.frequency + ring.coupling * y.mean(axis=1)


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (3, {}),
        (2, {"twist": 1, "delay": 0.2}),
        (5, {"twist": 2, "delay": 0.3, "cutoff": 3.0}),
        (8, {"coupling": -0.2, "delay": 0.0, "frequency": 2.0}),
        (4, {"twist": -1, "delay": 0.007, "cutoff": 10.0}),
    ],
)
def test_large_kicks_follow_the_equations(size, options):
    ring = model.Ring(size, **options)
    kicks = np.random.default_rng(0).uniform(-2, 2, (6, size - 1))
    order, frequency = euler(ring, ring.states[0].frequency, kicks, 2.0)
    answer = model.recovery(kicks, **options, branch=0, duration=2.0, resolution=8)
    # The duration is rounded to a step of 2.5 ms, and phases part by at most 4πK ≈ 3 rad/s.
    assert answer["order"] == pytest.approx(order, abs=4e-3)
    assert answer["frequency"] == pytest.approx(frequency, abs=4e-3)


def test_the_thesis_state_has_its_frequency():
    assert [state.frequency for state in model.Ring(3).states] == pytest.approx([1.75 / 1.44])


@quickly
@given(st.integers(2, 9), st.floats(0, 6), st.floats(0.05, 0.5), st.integers(-3, 3))
def test_every_synchronised_frequency_is_found(size, delay, coupling, twist):
    def excess(f):
        lag, shift = -2 * np.pi * f * delay, 2 * np.pi * twist / size
        return 1 + coupling * (h(lag + shift) + h(lag - shift)) / 2 - f

    found = np.array([state.frequency for state in model.Ring(size, delay, coupling, 0.5, twist).states])
    assert excess(found) == pytest.approx(0, abs=1e-9)
    scan = np.linspace(0.4, 1.6, 20_001) + 1e-6
    for crossing in scan[np.flatnonzero(np.diff(excess(scan) > 0))]:
        assert np.abs(found - crossing).min() < 1e-4


@pytest.mark.parametrize(
    ("size", "options"),
    [(3, {}), (8, {}), (3, {"delay": 0.0, "coupling": -0.25}), (3, {"delay": 0.1})],
)
def test_the_growth_rate_is_that_of_the_characteristic_equation(size, options):
    ring = model.Ring(size, **options)
    state = ring.states[0]
    gain = 4 * ring.coupling * np.sign(np.round(np.sin(-2 * np.pi * state.frequency * ring.delay), 9))
    zeta = np.cos(2 * np.pi * np.arange(size) / size)[:, None]
    roots = (np.linspace(-1, 1, 7)[:, None] + 1j * np.linspace(0.01, 4, 15)).ravel() + 0 * zeta
    for _ in range(80):
        echo = gain * zeta * np.exp(-roots * ring.delay)
        residual = roots * (1 + roots / ring.cutoff) + gain - echo
        roots = roots - residual / (1 + 2 * roots / ring.cutoff + ring.delay * echo)
    counted = (np.abs(residual) < 1e-9) & ((zeta < 1) | (np.abs(roots) > 1e-6))
    assert state.growth_rate == pytest.approx(roots[counted].real.max(), abs=1e-7)


@pytest.mark.parametrize(("size", "options"), [(3, {}), (8, {}), (8, {"twist": 1, "delay": 0.6, "cutoff": 2.0})])
def test_small_kicks_die_at_the_growth_rate(size, options):
    rate = min(state.growth_rate for state in model.Ring(size, **options).states)
    kicks = 0.02 * np.random.default_rng(0).standard_normal((8, size - 1))

    def spread(decay_times):
        # The mean over a stretch of time evens out the ringing.
        durations = (decay_times + np.linspace(0, 2, 41)) / -rate
        return np.mean([1 - model.recovery(kicks, **options, duration=t, resolution=2)["order"] for t in durations])

    assert math.log(spread(3) / spread(8)) / 2 == pytest.approx(5, rel=0.1)


@quickly
@given(st.lists(st.floats(-4, 4), min_size=1, max_size=12))
def test_the_reduced_space_keeps_lengths_and_shifts_nothing(kick):
    phases = model.phases_of(np.array(kick))
    assert np.linalg.norm(phases) == pytest.approx(np.linalg.norm(kick))
    assert phases.sum() == pytest.approx(0, abs=1e-12)


def test_the_order_parameter_tells_twists_apart():
    states = 0.7 + 2 * np.pi * np.outer(np.arange(5), np.arange(5)) / 5
    assert np.array([model.order_parameter(states, twist) for twist in range(5)]) == pytest.approx(np.eye(5))


def test_an_answer_does_not_depend_on_its_batch():
    kicks = np.random.default_rng(0).uniform(-np.pi, np.pi, (150, 2))
    assert model.recovery(kicks)["order"].tolist() == [model.recovery(kick)["order"][0] for kick in kicks]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"delay": 0.1}, "not stable"),
        ({"delay": -1}, "delay ≥ 0"),
        ({"twist": 0.5}, "whole twist"),
        ({"cutoff": math.nan}, "finite number"),
        ({"cutoff": "fast"}, "finite number"),
        ({"branch": 3}, "no branch 3"),
        ({"duration": 0}, "above 0"),
        ({"duration": 1e12}, "shorter duration"),
    ],
)
def test_bad_settings_are_named(options, words):
    with pytest.raises(centrum.InputError, match=words):
        model.recovery(np.zeros((1, 2)), **options)
