"""Why parts fail, and what a higher yield costs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from centrum._plots import style
from centrum._plots.style import LITERAL
from centrum._types import Floats

_MOST_BARS = 6
#: More points than this only make the page larger. The tails are kept whole.
_MOST_POINTS, _TAIL = 300, 40
#: A limit is drawn if the values would reach it within this many standard deviations.
_FARTHEST = 12


def quantiles(points: Floats, limits: Sequence[float], worst: Mapping[str, Any] | None, name: str, ax: Axes) -> None:
    """Values against their normal quantiles, on which a normal distribution is straight. `worst` is the worst case."""
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) > _MOST_POINTS:
        middle = np.linspace(_TAIL, len(points) - _TAIL - 1, _MOST_POINTS - 2 * _TAIL).astype(int)
        points = np.vstack([points[:_TAIL], points[middle], points[-_TAIL:]])
    sigmas, values = points.T
    style.prepared(ax)
    handles, labels = ax.plot(values, sigmas, ".", color=style.BLUE, markersize=3), ["parts"]
    median = np.interp(0, sigmas, values)
    slope = np.ptp(values) / (np.ptp(sigmas) or 1)
    ends = [values.min(), values.max()]
    ends += [limit for limit in limits if abs(limit - median) <= _FARTHEST * slope]
    if worst is not None and np.isfinite([worst["value"], worst["distance"]]).all():
        height = np.copysign(worst["distance"], worst["value"] - median)
        handles += ax.plot(worst["value"], height, "D", color=style.INK, markersize=4.5)
        labels.append("worst case")
        ends.append(worst["value"])
    left, right = style.padded(ends)
    for limit, edge in zip(limits, (left, right), strict=True):
        if left < limit < right:
            ax.axvspan(limit, edge, color=style.RED, alpha=0.07, linewidth=0)
            ax.axvline(limit, color=style.RED, linewidth=1.3)
    ax.set(xlim=(left, right), ylabel="normal quantile (σ)")
    ax.set_xlabel(style.label(name, 36), **LITERAL)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.grid(axis="y", color="#e7ecf0")
    ax.set_axisbelow(True)
    style.engineering_ticks(ax.xaxis, 4)
    style.legend(ax, handles, labels)


def shares_of_variance(shares: Mapping[str, float], ax: Axes) -> None:
    ranked = sorted(shares.items(), key=lambda item: -item[1])
    if len(ranked) > _MOST_BARS:
        rest = ranked[_MOST_BARS - 1 :]
        ranked[_MOST_BARS - 1 :] = [(f"{len(rest)} others", sum(share for _, share in rest))]
    style.prepared(ax)
    bars = ax.barh(range(len(ranked)), [share for _, share in ranked], height=0.6, color=style.BLUE, alpha=0.6)
    ax.bar_label(bars, [f"{share:.0%}" for _, share in ranked], padding=3, fontsize="small")
    ax.set_yticks(range(len(ranked)), [style.label(name, 16) for name, _ in ranked], **LITERAL)
    ax.set(xlim=(0, 1.2), ylim=(max(len(ranked), 3) - 0.4, -0.6), xticks=[0, 0.5, 1], xlabel="share of the variance")
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))


def cost_against_yield(curve: Sequence[Mapping[str, Any]], ax: Axes) -> None:
    """Each further nine of the yield takes the same room. A yield of 100% stands one step beyond the others."""
    losses = 1 - np.array([point["yield"] for point in curve])
    costs = np.array([point["cost"] for point in curve])
    nines = -np.log10(losses, out=np.zeros(len(losses)), where=losses > 0)
    last = int(np.ceil(nines.max() - 1e-9))
    nines[losses <= 0] = last + 1
    style.prepared(ax)
    ax.plot(nines, costs, "o-", color=style.BLUE, markersize=4, linewidth=1)
    chosen = np.array([bool(point["chosen"]) for point in curve])
    marks = ax.plot(nines[chosen], costs[chosen], "o", color=style.RED, markersize=8)
    ticks = {float(k): f"{100 - 10.0 ** (2 - k):.{max(k - 2, 0)}f}%" for k in range(int(nines.min()), last + 1)}
    ticks |= {last + 1.0: "100%"} if (losses <= 0).any() else {}
    ax.set_xticks(list(ticks), list(ticks.values()), rotation=30 if len(ticks) > 5 else 0)
    ax.set(xlabel="yield", ylabel="cost", ylim=style.padded(costs))
    style.engineering_ticks(ax.yaxis)
    style.legend(ax, marks, ["chosen"])
