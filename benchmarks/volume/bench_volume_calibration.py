"""Whether the volume's intervals hold the truth."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np

import centrum
from benchmarks.bodies import BODIES, Body, placed
from benchmarks.figures import Figure
from centrum._geometry.confidence import Z95

TITLE = "Volume: calibration"
METHOD = f"""
`estimate_volume` on {len(BODIES)} shapes ({", ".join(BODIES)}; see `benchmarks/bodies.py`) at n = 2, 3, 5, 10 and 20,
placed as for the accuracy table, half of them sheared. Each has three runs per seed: 300n² calls and 3000n² calls with
`rtol=0`, and the default stopping rule within 1500n² + 50,000 calls. Widths and errors are in ln volume. The error
bar's constants were fitted on these shapes, with other seeds.
"""


def run(shape: Callable[[int], Body], n: int, setting: int, seed: int) -> tuple[float, float, bool]:
    problem, truth = placed(shape, n, seed, sheared=seed % 2 == 1)
    budget = (300 * n * n, 3000 * n * n, 1500 * n * n + 50_000)[setting]
    result = centrum.estimate_volume(problem, budget=budget, rtol=0.05 * (setting == 2), rng=seed)
    return result.log_volume - truth, result.log_volume_error, result.converged


def measure(quick: bool) -> Iterator[Figure]:
    yield from coverage(BODIES, (2, 5) if quick else (2, 2, 2, 3, 3, 3, 5, 5, 5, 10, 10, 20))


def coverage(bodies: dict[str, Callable[[int], Body]], sizes: tuple[int, ...]) -> Iterator[Figure]:
    cases = list(itertools.product(bodies, sizes, range(3)))
    runs = [run(bodies[name], n, setting, 5000 + i) for i, (name, n, setting) in enumerate(cases)]
    misses, errors, converged = map(np.array, zip(*runs, strict=True))
    held = np.abs(misses) <= Z95 * errors

    def rows(label: str, chosen: np.ndarray, judged: bool) -> Iterator[Figure]:
        share, text = held[chosen].mean(), f"{held[chosen].mean():.1%} of {chosen.sum()}"
        yield Figure(f"Intervals that hold the truth: {label}", text, "90%" * judged, share >= 0.9 if judged else None)
        width, rms = np.median(Z95 * errors[chosen]), np.sqrt(np.mean(misses[chosen] ** 2))
        text = f"{width:.3f} / {rms:.3f} = {width / rms:.1f}"
        met = width <= 3 * rms if judged else None
        yield Figure(f"Median half-width / RMS error: {label}", text, "at most 3" * judged, met)

    yield from rows("all runs", np.ones(len(cases), dtype=bool), True)
    yield from rows("converged runs", converged, False)
    yield from rows("the default stopping rule", np.array([case[2] == 2 for case in cases]), False)
    far = np.abs(misses[converged]) > 4 * errors[converged]
    yield Figure("Converged runs off by over 4 standard errors", f"{far.sum()} of {len(far)}", "1%", far.mean() <= 0.01)
    for column, values in ((1, sorted(set(sizes))), (0, list(bodies))):
        shares = {value: held[[case[column] == value for case in cases]].mean() for value in values}
        text = ", ".join(f"{value}: {share:.0%}" for value, share in shares.items())
        yield Figure(f"Intervals that hold the truth, by {'n' if column else 'shape'}", text)
