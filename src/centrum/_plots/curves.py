"""Curves against their masks, and courses against their data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from centrum._plots import style
from centrum._plots.style import LITERAL
from centrum._problem.curves import margins
from centrum._types import Floats

#: The margin's axis reaches this many times the parts' widest spread near the limits, so that a miss can be seen.
_ZOOM = 4


def mask(curve: Mapping[str, Any], name: str, ax: Axes, others: str = "parts") -> None:
    """The nominal curve and the spread of the `others`, with what the mask forbids in red."""
    shown = _limited_stretch(curve)
    x, low, high = (curve[key][shown] for key in ("abscissa", "low", "high"))
    handles, labels = _band(ax, x, curve["nominal"][shown], curve["spread"][:, shown], others)
    values = np.concatenate([curve["nominal"][shown], curve["spread"][:, shown].ravel(), low, high])
    bottom, top = style.padded(values[np.isfinite(values)] if np.isfinite(values).any() else [0.0])
    for limit, edge in ((low, bottom), (high, top)):
        line = np.where(np.isfinite(limit), limit, np.nan)
        ax.fill_between(x, line, edge, color=style.RED, alpha=0.1, linewidth=0)
        ax.plot(x, line, color=style.RED, linewidth=1.2, marker="_" if np.isfinite(limit).sum() == 1 else "")
    ax.set_ylim(bottom, top)
    ax.set_ylabel(style.label(name), **LITERAL)
    _finish(ax, x, curve.get("log_abscissa", False))
    style.legend(ax, handles, labels)


def margin(curve: Mapping[str, Any], ax: Axes) -> None:
    """The distance to the nearer limit, close up. A mask on a wide range hides a miss by a hair."""
    shown = _limited_stretch(curve)
    x, low, high = (curve[key][shown] for key in ("abscissa", "low", "high"))
    rows = margins(np.vstack([curve["nominal"], curve["spread"]])[:, shown], low, high)
    rows[~np.isfinite(rows)] = np.nan
    least = rows[1:].min(axis=0)
    ax.fill_between(x, least, rows.max(axis=0), color=style.BLUE, alpha=0.2, linewidth=0)
    ax.plot(x, rows[0], color=style.BLUE, linewidth=1.2)
    ax.axhline(0, color=style.RED, linewidth=1.2)
    if np.isfinite(least).any():
        tightest = np.nanargmin(least)
        reach = _ZOOM * max(abs(least[tightest]), np.ptp(rows[:, tightest]))
        ax.set_ylim(*style.padded([min(least[tightest], 0), min(reach, np.nanmax(rows)), 0]))
    ax.set_ylabel("margin")
    _finish(ax, x, curve.get("log_abscissa", False), ticks=3)


def failures(curve: Mapping[str, Any], ax: Axes) -> None:
    """The share of all parts that miss the mask at each point."""
    shown = _limited_stretch(curve)
    x, failing = curve["abscissa"][shown], curve["failing"][shown]
    ax.fill_between(x, failing, step="mid", color=style.RED, alpha=0.7, linewidth=1)
    ax.set(ylim=(0, 1.1 * failing.max() or 1), ylabel="fail here")
    _finish(ax, x, curve.get("log_abscissa", False))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(2))
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")


def course(series: Mapping[str, Any], name: str, ax: Axes) -> None:
    """Data with bars of one sigma, over the band of the courses that pass."""
    order = np.argsort(series["abscissa"], kind="stable")
    # A steady state lies at an infinite time.
    x = series["abscissa"][order]
    last = x[np.isfinite(x)].max(initial=0)
    x = np.where(np.isfinite(x), x, 1.2 * last or 1)
    handles, labels = _band(ax, x, series["nominal"][order], series["spread"][:, order], "courses that pass")
    sigma = np.broadcast_to(series["sigma"], order.shape)[order]
    data = ax.errorbar(x, series["data"][order], np.abs(sigma), fmt="o", color=style.INK, markersize=3, linewidth=0.8)
    ax.set_ylabel(style.label(name), **LITERAL)
    _finish(ax, np.array(style.padded(x)), log=False)
    style.legend(ax, [data, *handles[1:]], ["data", *labels[1:]])


def _limited_stretch(curve: Mapping[str, Any]) -> slice:
    """From the first point that has a limit to the last, or the whole curve if those are the same."""
    limited = np.flatnonzero(np.isfinite(curve["low"]) | np.isfinite(curve["high"]))
    return slice(limited[0], limited[-1] + 1) if len(limited) > 1 else slice(None)


def _band(ax: Axes, x: Floats, nominal: Floats, spread: Floats, others: str) -> tuple[list[Any], list[str]]:
    style.prepared(ax)
    (line,) = ax.plot(x, nominal, color=style.BLUE, linewidth=1.2, marker="_" if len(x) == 1 else "")
    if np.array_equal(spread[0], spread[-1], equal_nan=True):
        return [line], ["nominal"]
    outer = ax.fill_between(x, spread[0], spread[-1], color=style.BLUE, alpha=0.2, linewidth=0)
    ax.fill_between(x, spread[1], spread[-2], color=style.BLUE, alpha=0.2, linewidth=0)
    return [line, outer], ["nominal", others]


def _finish(ax: Axes, x: Floats, log: bool, ticks: int = 5) -> None:
    style.prepared(ax)
    if log and x.min() > 0:
        ax.set_xscale("log")
    if np.ptp(x):
        ax.set_xlim(x.min(), x.max())
    style.engineering_ticks(ax.xaxis)
    style.engineering_ticks(ax.yaxis, ticks)
