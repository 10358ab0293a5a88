"""The report's plots, as images that go inside the page."""

from __future__ import annotations

import base64
import contextlib
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from centrum import plots
from centrum._geometry.cloud import is_uniform
from centrum._plots import causes, curves
from centrum._plots.progress import has_trace
from centrum._report.causes import judged, ranked_specs
from centrum._report.findings import Findings
from centrum._report.room import Room

_MOST_PAIRED, _MOST_MEASUREMENTS, _MOST_CAUSES, _MOST_COURSES = 5, 9, 4, 18
_SMALL, _MEDIUM = (3.5, 2.4), (5.2, 4.2)
#: Text stays text, so that the browser finds a font for any name. The salt makes a page repeat to the byte.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "centrum", "font.size": 9.5, "axes.edgecolor": "#5b6875"}
_TRACES = {
    "hit_probability": "The share of the ball that passed, and the share that was aimed at.",
    "radius": "The ball's radius. It should be level by the end of each stage.",
    "eigenvalues": "The ball's shape. Level lines mean that it has been learnt.",
}


class Picture(NamedTuple):
    source: str
    caption: str
    #: In CSS pixels.
    width: int
    height: int


@contextlib.contextmanager
def _plain_style() -> Iterator[None]:
    """The page looks the same whatever the caller's Matplotlib settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def draw_all(findings: Findings) -> dict[str, list[Picture]]:
    """By section of the page."""
    with _plain_style():
        sections = {"models": _models, "cost": _cost, "specs": _specs, "masks": _masks, "data": _data}
        sections |= {"causes": _causes, "region": _region, "progress": _progress}
        return {name: list(draw(findings)) for name, draw in sections.items()}


def _picture(figure: Figure, caption: str) -> Picture:
    stream = io.BytesIO()
    figure.savefig(
        stream, format="svg", dpi=150, metadata={"Date": None, "Creator": None, "Format": None, "Type": None}
    )
    width, height = (round(96 * inches) for inches in figure.get_size_inches())
    return Picture("data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode(), caption, width, height)


def _single(draw: Callable[..., Any], size: tuple[float, float], caption: str) -> Picture:
    figure = Figure(size, layout="constrained")
    draw(ax=figure.subplots())
    return _picture(figure, caption)


def _models(findings: Findings) -> Iterator[Picture]:
    if (result := findings.comparison) is None:
        return
    captions = {
        "normalized": "The side of a cube as large as each region, with its 95% interval. It depends on the units.",
        "probabilities": "The feasible shares of the bounds, scaled to a sum of 100%. They depend on the bounds.",
    }
    for by, caption in captions.items():
        if count := len(result.rankings[by]):
            yield _single(partial(plots.comparison, result, by), (5.2, 1 + 0.4 * count), caption)


def _specs(findings: Findings) -> Iterator[Picture]:
    series: Any = {label: result for label, result in findings.designs.yields.items() if result.measurements}
    if series:
        first = next(iter(series.values()))
        misses = {name: sum(1 - result.yield_by_spec[name] for result in series.values()) for name in first.limits}
    elif (series := findings.exploration) is not None:
        misses = dict.fromkeys(series.measurements, 0)
    else:
        return
    boundary = findings.exploration.boundary if findings.exploration else {}
    shown = sorted(misses, key=lambda name: (misses[name], boundary.get(name, 0)), reverse=True)[:_MOST_MEASUREMENTS]
    for name in filter(shown.__contains__, misses):
        yield _single(partial(plots.measurement, series, name), _SMALL, "")


def _cost(findings: Findings) -> Iterator[Picture]:
    if findings.cost is not None and len(findings.cost.curve) > 1:
        caption = "The least cost at each yield. These yields are predicted; only the chosen one was tested on parts."
        yield _single(partial(causes.cost_against_yield, findings.cost.curve), (4.8, 3.0), caption)


def _masks(findings: Findings) -> Iterator[Picture]:
    masks = {name: curve for name, curve in findings.curves.items() if "series" not in curve}
    worst_first = sorted(masks, key=lambda name: -np.max(masks[name].get("failing", 0)))
    for name in filter(worst_first[:_MOST_MEASUREMENTS].__contains__, masks):
        curve = masks[name]
        heights = [3, 1.4, *[0.9] * bool(np.any(curve.get("failing", 0)))]
        figure = Figure((5.4, 0.6 + 0.7 * sum(heights)), layout="constrained")
        axes = figure.subplots(len(heights), height_ratios=heights)
        curves.mask(curve, name, axes[0], "parts" if "failing" in curve else "designs that pass")
        curves.margin(curve, axes[1])
        if len(axes) > 2:
            curves.failures(curve, axes[2])
        for ax in axes[:-1]:
            ax.tick_params(labelbottom=False)
        figure.align_ylabels()
        yield _picture(figure, "")


def _data(findings: Findings) -> Iterator[Picture]:
    fits = {name: curve["series"] for name, curve in findings.curves.items() if "series" in curve}
    series = [
        (f"{label} ({name})" if len(fits) > 1 else label, fits[name][label]) for name in fits for label in fits[name]
    ]
    for label, each in series[:_MOST_COURSES]:
        yield _single(partial(curves.course, each, label), _SMALL, "")


def _causes(findings: Findings) -> Iterator[Picture]:
    if (result := judged(findings)) is None:
        return
    names = [name for name in ranked_specs(result) if len(result.quantiles.get(name, ())) > 1]
    for name in names[:_MOST_CAUSES]:
        shares = result.contributions.get(name)
        figure = Figure((5.4 if shares else 3.5, 2.4), layout="constrained")
        axes = figure.subplots(1, 2, width_ratios=[2, 1]) if shares else [figure.subplots()]
        causes.quantiles(result.quantiles[name], result.limits[name], result.worst_cases.get(name), name, axes[0])
        if shares:
            causes.shares_of_variance(shares, axes[1])
        yield _picture(figure, "")


def _region(findings: Findings) -> Iterator[Picture]:
    room = Room(findings)
    if (sampled := findings.sampled) is not None and findings.coordinates is not None:
        names, center = findings.coordinates.names, findings.center
        chosen = list(dict.fromkeys([*room.tightness, *names]))[:_MOST_PAIRED]
        side = 3.2 + 1.15 * len(chosen)
        figure = Figure((side, side * 0.85) if len(chosen) > 1 else (5.2, 2.4), layout="constrained")
        grid = figure.subplots(len(chosen), len(chosen), squeeze=False)
        plots.pairs(sampled, center, names=[name for name in names if name in chosen], axes=grid)
        yield _picture(figure, _pairs_caption(findings, len(chosen), len(names)))
        if len(names) == 2 and center is not None and len(center.history.get("factor", ())):
            caption = "The ball on its way to the centre." + " The region is grey." * (sampled is findings.volume)
            yield _single(
                partial(plots.path, center, sampled if sampled is findings.volume else None), _MEDIUM, caption
            )
        if len(names) > 2 and findings.description is not None:
            side = min(2.6 + 0.4 * len(names), 8.5)
            caption = (
                "Correlations among the designs that pass. Blue: raise both together. Red: trade one for the other."
            )
            yield _single(partial(plots.correlations, sampled), (side + 0.9, side), caption)
    if findings.designs.radii:
        caption = "The radius of the ball around each design of which a given share passes. Higher is more robust."
        yield _single(partial(plots.radii, findings.designs.radii), (5.2, 3.2), caption)


def _pairs_caption(findings: Findings, shown: int, count: int) -> str:
    room = Room(findings)
    where = "spread evenly over the region" if is_uniform(findings.sampled) else "from what the ball covered"
    passing = "that the surrogate predicts to pass" if findings.is_predicted(findings.sampled) else "that pass"
    caption = f"Designs {passing}, {where}" + ", with each parameter's density on the diagonal" * (count > 1) + "."
    if findings.center is not None:
        share = findings.center.hit_probability
        caption += " The centre is red"
        if count > 1 and share > 0 and findings.center.p == 2:
            caption += f", with {'the shadow of ' * (count > 2)}an ellipsoid around it of which {share:.0%} passes"
        caption += "." + " In this many dimensions, samples crowd the middle of every shadow." * (count > 10)
    if shown < count:
        caption += f" Shown are the {'tightest' if room.tightness else 'first'} {shown} of {count} parameters."
    return caption


def _progress(findings: Findings) -> Iterator[Picture]:
    if (volume := findings.volume) is not None and has_trace(volume, "volume"):
        yield _single(partial(plots.trace, volume, "volume"), _SMALL, "The volume as calls were added.")
    if (result := findings.center or volume) is not None and findings.coordinates is not None:
        for quantity, caption in _TRACES.items():
            if has_trace(result, quantity) and (quantity != "eigenvalues" or len(findings.coordinates.names) > 1):
                yield _single(partial(plots.trace, result, quantity), _SMALL, caption)
