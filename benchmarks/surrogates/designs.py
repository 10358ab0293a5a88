"""Design problems from the engineering literature. Each model takes rows of designs and returns measurements.

The literature minimises a cost under constraints. Here the cost is one more spec, some way above its minimum.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from centrum import Problem


def _problem(model: Callable[..., Any], x0: Any, specs: dict[str, Any], bounds: Any, log: bool = False) -> Problem:
    return Problem(model, x0, specs=specs, bounds=bounds, log=log, vectorized=True)


def _at_most(**limits: Any) -> dict[str, Any]:
    return {name: (None, limit) for name, limit in limits.items()}


def welded_beam() -> Problem:
    """Ragsdell and Phillips."""

    def model(x: np.ndarray) -> dict[str, np.ndarray]:
        weld, length, height, width = x.T
        half_span = (weld + height) / 2
        radius = np.hypot(length / 2, half_span)
        throat = np.sqrt(2) * weld * length
        direct = 6000 / throat
        torsion = 6000 * (14 + length / 2) * radius / (throat * (length**2 / 12 + half_span**2))
        return {
            "shear": np.sqrt(direct**2 + torsion**2 + direct * torsion * length / radius),
            "bending": 504_000 / (width * height**2),
            "buckling": 64746.022 * (1 - 0.0282346 * height) * height * width**3,
            "deflection": 2.1952 / (height**3 * width),
            "weld": weld / width,
            "cost": 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length),
        }

    specs = _at_most(shear=13_600, bending=30_000, deflection=0.25, weld=1, cost=3.2) | {"buckling": (6000, None)}
    return _problem(model, [0.28, 5.8, 8.3, 0.3], specs, [(0.125, 5), (0.1, 10), (0.1, 10), (0.1, 5)], True)


def ladder(order: int, stop: float, rejection: float) -> Problem:
    """An LC low-pass between 1 Ω ends with 0.5 dB of ripple allowed, from the 0.1 dB Chebyshev design."""
    frequencies = 1j * np.append(np.linspace(0.04, 1, 25), stop)

    def model(x: np.ndarray) -> dict[str, np.ndarray]:
        voltage = current = np.ones((len(x), len(frequencies)), complex)
        for i in reversed(range(order)):
            if i % 2:
                current = current + frequencies * x[:, [i]] * voltage
            else:
                voltage = voltage + frequencies * x[:, [i]] * current
        gain = 2 / np.abs(voltage + current)
        return {"passband": gain[:, :-1], "stopband": gain[:, -1]}

    gamma = np.sinh(np.log(1 / np.tanh(0.1 / 17.37)) / (2 * order))
    sines = np.sin(np.arange(1, 2 * order) * np.pi / (2 * order))
    start = [2 * sines[0] / gamma]
    for i in range(1, order):
        start.append(4 * sines[2 * i - 2] * sines[2 * i] / ((gamma**2 + sines[2 * i - 1] ** 2) * start[-1]))
    specs = {"passband": (10 ** (-0.5 / 20), None), "stopband": (None, 10 ** (-rejection / 20))}
    return _problem(model, start, specs, None, True)


def spring() -> Problem:
    """Arora's tension spring: the diameters of wire and coil, and the number of turns."""

    def model(x: np.ndarray) -> dict[str, np.ndarray]:
        wire, coil, turns = x.T
        return {
            "stiffness": 71785 * wire**4 / (coil**3 * turns),
            "shear": (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2),
            "surge": coil**2 * turns / (140.45 * wire),
            "diameter": wire + coil,
            "weight": (turns + 2) * coil * wire**2,
        }

    specs = _at_most(stiffness=1, shear=1, surge=1, diameter=1.5, weight=0.02)
    return _problem(model, [0.06, 0.5, 8], specs, [(0.05, 0.2), (0.25, 1.3), (2, 15)])


def pressure_vessel() -> Problem:
    """Sandgren's, with plates of any thickness. No start is given."""

    def model(x: np.ndarray) -> dict[str, np.ndarray]:
        shell, head, radius, length = x.T
        material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        return {
            "shell": 0.0193 * radius - shell,
            "head": 0.00954 * radius - head,
            "volume": np.pi * radius**2 * (length + 4 / 3 * radius),
            "cost": material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius,
        }

    specs = _at_most(shell=0, head=0, cost=8000) | {"volume": (1_296_000, None)}
    return _problem(model, None, specs, [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2)


def speed_reducer() -> Problem:
    """Golinski's gearbox, with any number of teeth. The start does not pass."""

    def model(x: np.ndarray) -> dict[str, np.ndarray]:
        face, module, teeth, length1, length2, shaft1, shaft2 = x.T
        gears = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        shafts = 7.4777 * (shaft1**3 + shaft2**3) + 0.7854 * (length1 * shaft1**2 + length2 * shaft2**2)
        return {
            "bending": 27 / (face * module**2 * teeth),
            "contact": 397.5 / (face * module**2 * teeth**2),
            "sag1": 1.93 * length1**3 / (module * teeth * shaft1**4),
            "sag2": 1.93 * length2**3 / (module * teeth * shaft2**4),
            "stress1": np.sqrt((745 * length1 / (module * teeth)) ** 2 + 16.9e6) / (110 * shaft1**3),
            "stress2": np.sqrt((745 * length2 / (module * teeth)) ** 2 + 157.5e6) / (85 * shaft2**3),
            "width": 5 * module / face,
            "room1": (1.5 * shaft1 + 1.9) / length1,
            "room2": (1.1 * shaft2 + 1.9) / length2,
            "weight": (gears - 1.508 * face * (shaft1**2 + shaft2**2) + shafts) / 3400,
        }

    bounds = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
    start = np.mean(bounds, axis=1)
    return _problem(model, start, dict.fromkeys(model(start[None]), (None, 1)), bounds)


def three_bar_truss() -> Problem:
    """Nowacki's."""

    def model(x: np.ndarray) -> dict[str, np.ndarray]:
        outer, middle = x.T
        stiffness = np.sqrt(2) * outer**2 + 2 * outer * middle
        return {
            "stress1": 2 * (np.sqrt(2) * outer + middle) / stiffness,
            "stress2": 2 * middle / stiffness,
            "stress3": 2 / (outer + np.sqrt(2) * middle),
            "volume": 100 * (2 * np.sqrt(2) * outer + middle),
        }

    return _problem(model, [0.85, 0.4], _at_most(stress1=2, stress2=2, stress3=2, volume=290), [(0.01, 1)] * 2)


def i_beam() -> Problem:
    """Gold and Krishnamurty's: height, width, and the thicknesses of web and flange."""

    def model(x: np.ndarray) -> dict[str, np.ndarray]:
        height, width, web, flange = x.T
        clear = height - 2 * flange
        strong = web * clear**3 + 2 * width * flange * (4 * flange**2 + 3 * height * clear)
        weak = clear * web**3 + 2 * flange * width**3
        return {
            "area": 2 * width * flange + web * clear,
            "stress": 180_000 * height / strong + 15_000 * width / weak,
            "deflection": 60_000 / strong,
        }

    specs = _at_most(area=300, stress=6, deflection=0.025)
    return _problem(model, [72, 42, 1.1, 2.5], specs, [(10, 80), (10, 50), (0.9, 5), (0.9, 5)])


def himmelblau() -> Problem:
    """Himmelblau's process design, with three windows. No start is given."""

    def model(x: np.ndarray) -> dict[str, np.ndarray]:
        a, b, c, d, e = x.T
        return {
            "first": 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e,
            "second": 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2,
            "third": 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d,
            "cost": 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141,
        }

    specs = {"first": (0, 92), "second": (90, 110), "third": (20, 25), "cost": (None, -29_000)}
    return _problem(model, None, specs, [(78, 102), (33, 45), (27, 45), (27, 45), (27, 45)])


def transformer() -> Problem:
    """Bandler's 10:1 transformer with three lines, whose impedances and lengths are free."""
    frequencies = np.linspace(0.5, 1.5, 21)

    def model(x: np.ndarray) -> dict[str, np.ndarray]:
        voltage, current = np.full((len(x), len(frequencies)), 10 + 0j), np.ones((len(x), len(frequencies)))
        for line in (2, 1, 0):
            angle, impedance = np.pi / 2 * x[:, [3 + line]] * frequencies, x[:, [line]]
            voltage, current = (
                np.cos(angle) * voltage + 1j * impedance * np.sin(angle) * current,
                1j * np.sin(angle) / impedance * voltage + np.cos(angle) * current,
            )
        return {"reflection": np.abs((voltage - current) / (voltage + current))}

    return _problem(model, [1.635, 3.162, 6.117, 1, 1, 1], _at_most(reflection=0.3), None, True)


def heat_exchanger() -> Problem:
    """Avriel and Williams's network of three exchangers (Hock and Schittkowski's problem 106)."""

    def model(x: np.ndarray) -> dict[str, np.ndarray]:
        area1, area2, area3, t1, t2, out1, out2, out3 = x.T
        return {
            "balance1": 0.0025 * (t1 + out1),
            "balance2": 0.0025 * (t2 + out2 - t1),
            "balance3": 0.01 * (out3 - t2),
            "transfer1": 833.33252 * t1 + 100 * area1 - area1 * out1 - 83333.333,
            "transfer2": 1250 * (t2 - t1) + area2 * (t1 - out2),
            "transfer3": 1_250_000 - 2500 * t2 + area3 * (t2 - out3),
            "area": area1 + area2 + area3,
        }

    specs = _at_most(balance1=1, balance2=1, balance3=1, transfer1=0, transfer2=0, transfer3=0, area=12_000)
    bounds = [(100, 10_000), (1000, 10_000), (1000, 10_000)] + [(10, 1000)] * 5
    return _problem(model, [1200, 2500, 7000, 170, 290, 210, 265, 380], specs, bounds)


def ten_bar_truss() -> Problem:
    """Venkayya's cantilever truss: ten areas, with limits on each stress and displacement."""
    nodes = 360.0 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])
    bars = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
    lengths = np.array([np.linalg.norm(nodes[b] - nodes[a]) for a, b in bars])
    stretch = np.zeros((10, 6, 2))
    for bar, (a, b) in enumerate(bars):
        stretch[bar, b] = (nodes[b] - nodes[a]) / lengths[bar]
        stretch[bar, a] = -stretch[bar, b]
    stretch = stretch[:, :4].reshape(10, 8)
    loads = np.array([0, 0, 0, -100, 0, 0, 0, -100.0])

    def model(x: np.ndarray) -> dict[str, np.ndarray]:
        stiffness = stretch.T * (1e4 * x / lengths)[:, None, :] @ stretch
        moves = np.linalg.solve(stiffness, loads[:, None])[..., 0]
        return {"stress": 1e4 * moves @ stretch.T / lengths, "move": moves, "weight": 0.1 * x @ lengths}

    specs = {"stress": (-25, 25), "move": (-2, 2), "weight": (None, 7000)}
    return _problem(model, [31, 4, 26, 17, 4, 4, 14, 21, 22, 4], specs, [(1, 40)] * 10)


def stepped_cantilever(segments: int) -> Problem:
    """Thanedar and Vanderplaats's: the width and height of each segment of a 5 m beam with 50 kN at its tip."""
    arms = np.linspace(500, 0, segments + 1)

    def model(x: np.ndarray) -> dict[str, np.ndarray]:
        width, height = x[:, :segments], x[:, segments:]
        return {
            "stress": 300_000 * arms[:-1] / (width * height**2),
            "aspect": height / width,
            "deflection": (0.01 / (width * height**3)) @ -np.diff(arms**3),
            "volume": 500 * np.mean(width * height, axis=1),
        }

    height = 64 * (arms[:-1] / 500) ** (1 / 3)
    specs = _at_most(stress=14_000, aspect=20, deflection=2.7, volume=85_000)
    return _problem(model, np.append(height / 18, height), specs, None, True)


#: The method's constants were chosen on these.
TUNING: dict[str, Callable[[], Problem]] = {
    "spring3": spring,
    "beam4": welded_beam,
    "vessel4": pressure_vessel,
    "ladder5": lambda: ladder(5, 2, 33),
    "reducer7": speed_reducer,
    "ladder9": lambda: ladder(9, 1.3, 35),
}
#: These were first run once the constants were fixed. The fit in ln x was added for `truss10`.
HELD_OUT: dict[str, Callable[[], Problem]] = {
    "truss2": three_bar_truss,
    "ibeam4": i_beam,
    "process5": himmelblau,
    "transformer6": transformer,
    "exchanger8": heat_exchanger,
    "truss10": ten_bar_truss,
    "cantilever10": lambda: stepped_cantilever(5),
}
#: By the plain method, with up to 1.6 million calls. Each has a standard error of about 0.003.
LOG_VOLUMES = {
    "spring3": -5.5969,
    "beam4": -4.5345,
    "vessel4": 2.9155,
    "ladder5": -4.6775,
    "reducer7": -9.8568,
    "ladder9": -11.3836,
    "truss2": -2.7237,
    "ibeam4": 4.2129,
    "process5": 10.0877,
    "transformer6": -8.4074,
    "exchanger8": 45.0949,
    "truss10": 28.1687,
    "cantilever10": -8.8836,
}
LARGE: dict[str, Callable[[], Problem]] = {
    "cantilever20": lambda: stepped_cantilever(10),
    "cantilever30": lambda: stepped_cantilever(15),
}
