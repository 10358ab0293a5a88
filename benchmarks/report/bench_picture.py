"""The pictures in the README."""

from __future__ import annotations

import io
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import matplotlib.figure
import numpy as np
from matplotlib.patches import Rectangle
from PIL import Image

import centrum
from benchmarks.figures import Figure
from centrum import plots
from centrum._format import percent_interval
from centrum._plots import style

TITLE = "The pictures in the README"
METHOD = """
A series LC band-pass into 100 Ω must have its peak from 9.3 to 10.7 kHz and a quality factor from 4 to 7. Both parts
have a uniform tolerance of 8%. This benchmark draws docs/images/region.png; the shading there comes from a grid.
It also takes docs/images/report.png in Chromium: the top of the report of `centrum run sallen-key --seed 1`.
"""

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "region.png"
SPECS = {"peak (Hz)": (9300, 10_700), "Q": (4, 7)}
TOLERANCE = 0.08
#: In pixels: the report down to its masks. So few colours keep the file small, and its text smooth.
WINDOW, COLOURS = (1160, 1514), 128


def band_pass(x: np.ndarray) -> dict[str, np.ndarray]:
    inductance, capacitance = x.T
    peak = 1 / (2 * np.pi * np.sqrt(inductance * capacitance))
    return {"peak (Hz)": peak, "Q": np.sqrt(inductance / capacitance) / 100}


def measure(quick: bool) -> Iterator[Figure]:
    problem = centrum.Problem(
        band_pass,
        [6.8e-3, 42e-9],
        specs=SPECS,
        bounds=[(1e-3, 0.1), (1e-9, 1e-6)],
        names=["L (H)", "C (F)"],
        log=True,
        tolerances=centrum.Tolerance(relative=TOLERANCE),
        vectorized=True,
    )
    center = centrum.find_center(problem, rng=0)
    yields = {
        "start": centrum.estimate_yield(problem, rng=0),
        "centre": centrum.estimate_yield(problem, center.x, rng=0),
    }
    figure = matplotlib.figure.Figure((9.6, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[1.15, 1], gridspec_kw={"wspace": 0.08})
    _draw_region(left, yields)
    plots.measurement(yields, "peak (Hz)", ax=right)
    left.set_title("An LC filter built from ±8% parts", loc="left", pad=20)
    right.set_title("What the manufactured parts do", loc="left", pad=20)
    figure.savefig(io.BytesIO() if quick else PICTURE, format="png", dpi=140, metadata={"Software": None})
    for label, result in yields.items():
        yield Figure(f"Yield at the {label}", percent_interval(result.value, result.interval))
    if not quick:
        yield Figure("Size of report.png", f"{_photograph_report(PICTURE.with_name('report.png')) / 1000:.0f} kB")


def _photograph_report(path: Path) -> int:
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))))
    with tempfile.TemporaryDirectory() as folder:
        for line in ("example sallen-key", "run sallen-key --seed 1 --out out"):
            subprocess.run(
                [sys.executable, "-m", "centrum", *line.split()], cwd=folder, capture_output=True, check=True
            )
        flags = [
            "--headless",
            "--disable-gpu",
            "--no-first-run",
            "--disable-background-networking",
            "--hide-scrollbars",
        ]
        flags += ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={folder}/profile"]
        flags += [f"--window-size={WINDOW[0]},{WINDOW[1] + 200}", f"--screenshot={folder}/page.png"]
        subprocess.run([browser, *flags, Path(folder, "out", "report.html").as_uri()], capture_output=True, check=True)
        page = Image.open(f"{folder}/page.png").convert("RGB").crop((0, 0, *WINDOW))
    page.quantize(COLOURS, Image.Quantize.MEDIANCUT).save(path, optimize=True)
    return path.stat().st_size


def _draw_region(ax: matplotlib.axes.Axes, yields: dict) -> None:
    grid = np.meshgrid(np.linspace(5.5e-3, 12.5e-3, 300), np.linspace(19e-9, 47e-9, 300))
    values = band_pass(np.stack(grid, axis=-1).swapaxes(0, 1))
    margins = [(values[name] - low) * (high - values[name]) / (high - low) ** 2 for name, (low, high) in SPECS.items()]
    ax.contourf(*grid, np.min(margins, axis=0), [0, 1], colors=["#dde4ea"])
    for (label, result), colour in zip(yields.items(), (style.ORANGE, style.BLUE), strict=True):
        corner, size = result.x * (1 - TOLERANCE), 2 * TOLERANCE * result.x
        ax.add_patch(Rectangle(corner, *size, facecolor=(colour, 0.2), edgecolor=colour, linewidth=1.6))
        ax.plot(*result.x, "o", color=colour)
        words = f"{label}: yield {result.value:.0%}"
        ax.annotate(words, corner + size, (6, -2), textcoords="offset points", va="top", fontsize="large")
    ax.text(10.4e-3, 24.3e-9, "meets the specs", ha="center", color="#4a5866")
    start, end = (result.x for result in yields.values())
    ax.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": style.INK, "shrinkA": 6, "shrinkB": 6})
    style.prepared(ax).set(xlabel="L (H)", ylabel="C (F)")
    for axis in (ax.xaxis, ax.yaxis):
        style.engineering_ticks(axis)
