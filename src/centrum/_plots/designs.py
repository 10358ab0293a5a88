"""Pictures that set designs or models side by side."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from centrum import _format
from centrum._checks import choice
from centrum._errors import InputError
from centrum._plots import style
from centrum._plots.style import LITERAL
from centrum._types import Floats

#: Within these, a histogram has twice the square root of its count as bins.
_FEWEST_BINS, _MOST_BINS = 10, 40
#: A limit further from the values than this many times their span would squeeze them into one bar.
_FAR = 4


def radii(results: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the radius of the ball around a design against its hit probability, as in Asmus 2017, Figure 5.2.

    Parameters
    ----------
    results : result of robustness, or a mapping of such results by label
        Each gets a line.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import centrum
    >>> disc = centrum.Problem(lambda x: (x**2).sum(axis=1) < 1, [0, 0], vectorized=True)
    >>> found = centrum.robustness(disc, [0, 0], hit_probabilities=[0.9, 0.5], budget=1000, rng=0)
    >>> centrum.plots.radii(found).get_ylabel()
    'radius'
    """
    series = style.labelled(results, "radii", "robustness")
    ax, handles = style.prepared(ax), []
    for result, colour, marker in zip(series.values(), itertools.cycle(style.SERIES), itertools.cycle("osD^v<")):
        order = np.argsort(result.hit_probabilities)
        handles += ax.plot(result.hit_probabilities[order], result.radii[order], marker=marker, color=colour)
    in_logs = any("log" in result.coordinates for result in series.values())
    ax.set(xlabel="hit probability", ylabel="radius" + " (in ln x)" * in_logs)
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.engineering_ticks(ax.yaxis)
    if any(series):
        style.legend(ax, handles, list(series))
    return ax


def measurement(results: Any, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a histogram of one measurement between its limits. Far outliers are heaped at the ends.

    Parameters
    ----------
    results : result of estimate_yield, maximize_yield or explore, or a mapping of such results by label
        The last one stands out in blue.
    name : str, optional
        The spec. It may be left out if there is only one.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import centrum
    >>> tolerance = centrum.Tolerance(relative=0.1)
    >>> problem = centrum.Problem(lambda x: {"R": x[0]}, [100], specs={"R": (95, 105)}, tolerances=tolerance)
    >>> centrum.plots.measurement(centrum.estimate_yield(problem, atol=0.05, rng=0)).get_xlabel()
    'R'
    """
    series = style.labelled(results, "limits", "estimate_yield, maximize_yield or explore")
    for result in series.values():
        if not (known := list(result.measurements)):
            raise InputError("This result holds no measurements. They need a model with specs, and samples of it.")
        name = choice("name", known[0] if name is None and len(known) == 1 else name, known)
    assert name is not None
    ax, limits = style.prepared(ax), np.array(result.limits[name])
    columns = [result.measurements[name][np.isfinite(result.measurements[name])] for result in series.values()]
    low, high = _window(np.concatenate(columns), limits)
    bins = int(np.clip(2 * np.sqrt(min(map(len, columns))), _FEWEST_BINS, _MOST_BINS))
    handles = []
    # The last one, which is the design to build, stands out in blue.
    colours = [*itertools.islice(itertools.cycle(style.SERIES[1:]), len(columns) - 1), style.BLUE]
    for values, colour in zip(columns, colours, strict=True):
        # Outliers are heaped at the ends.
        counts, edges = np.histogram((values.clip(low, high) - low) / (high - low), bins, (0, 1))
        shares = counts / max(len(values), 1)
        face = (colour, 0.5 if colour == style.BLUE else 0.12)
        handles.append(ax.stairs(shares, low + edges * (high - low), fill=True, fc=face, ec=colour, lw=1))
    for limit, edge, side in zip(limits, (low, high), ("left", "right"), strict=True):
        if low < limit < high:
            ax.axvspan(limit, edge, color=style.RED, alpha=0.07, linewidth=0)
            ax.axvline(limit, color=style.RED, linewidth=1.3)
        elif np.isfinite(limit):
            words = f"← min {_format.engineering(limit)}" if side == "left" else f"max {_format.engineering(limit)} →"
            where = 0.02 if side == "left" else 0.98
            ax.text(where, 1, words, ha=side, va="top", color=style.RED, fontsize="small", transform=ax.transAxes)
    ax.set(xlim=(low, high), yticks=[])
    ax.set_ylim(0, 1.12 * ax.get_ylim()[1])
    ax.spines["left"].set_visible(False)
    ax.set_xlabel(style.label(name, 36), **LITERAL)
    style.engineering_ticks(ax.xaxis)
    if any(series):
        style.legend(ax, handles, list(series))
    return ax


def _window(values: Floats, limits: Floats) -> tuple[float, float]:
    """The bulk of the values, and the limits that they miss or come near."""
    if not len(values):
        return style.padded(limits[np.isfinite(limits)].tolist() or [0.0])
    low, lower, upper, high = np.quantile(values, [0, 0.02, 0.98, 1])
    low, high = max(low, lower - (upper - lower)), min(high, upper + (upper - lower))
    margins = np.array([low - limits[0], limits[1] - high])
    return style.padded([low, high, *limits[np.isfinite(limits) & (margins <= (_FAR * (high - low) or np.inf))]])


def comparison(result: Any, by: str = "normalized", *, ax: Axes | None = None) -> Axes:
    """Draw the models of a comparison as bars, with their 95% intervals.

    Parameters
    ----------
    result : result of compare
        The best model comes first.
    by : {"normalized", "probabilities"}
        The n-th root of the volume, or the posterior probability.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import centrum
    >>> narrow = centrum.Problem(lambda x: x[:, 0] < 2, bounds=[(0, 10)], vectorized=True)
    >>> ranking = centrum.compare({"narrow": narrow, "wide": narrow.replace(model=lambda x: x[:, 0] < 8)}, rng=0)
    >>> [label.get_text() for label in centrum.plots.comparison(ranking).get_yticklabels()]
    ['wide', 'narrow']
    """
    style.require(result, "rankings", "compare")
    if not (ranking := result.rankings[choice("by", by, ("normalized", "probabilities"))]):
        raise InputError("This comparison has no probabilities. Give every model finite bounds.")
    ax, rows = style.prepared(ax), np.arange(len(ranking))
    values = np.array([getattr(result, by)[name] for name in ranking])
    low, high = np.array([result.intervals[by][name] for name in ranking]).T
    right = 1.0 if by == "probabilities" else 1.08 * np.where(np.isfinite(high), high, values).max()
    ax.barh(rows, values, height=0.6, color=style.BLUE, alpha=0.45)
    reaches = np.array([values - low, np.minimum(high, right) - values]).clip(0)
    ax.errorbar(values, rows, xerr=reaches, fmt="none", color=style.INK, capsize=4, clip_on=False)
    ax.set_yticks(rows, [style.label(name) for name in ranking], **LITERAL)
    ax.set(xlim=(0, right), ylim=(len(ranking) - 0.4, -0.6))
    if by == "probabilities":
        ax.set_xlabel("posterior probability")
        ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    else:
        ax.set_xlabel("n-th root of the volume")
        style.engineering_ticks(ax.xaxis)
    return ax
