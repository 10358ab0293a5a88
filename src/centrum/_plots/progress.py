"""How a run went, against the model calls spent."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from centrum import _format
from centrum._checks import choice
from centrum._errors import InputError
from centrum._geometry.confidence import Z95
from centrum._plots import style

_NEEDS = {"hit_probability": "hit_probability", "radius": "radius", "eigenvalues": "axes", "volume": "log_volume"}
#: Beyond this ln volume, the logarithm is drawn.
_LARGEST_LOG = 200


def has_trace(result: Any, quantity: str) -> bool:
    keys = [_NEEDS[quantity], *["estimate_log_volume"] * (quantity == "volume")]
    return any(len(result.history.get(key, ())) > 1 for key in keys)


def trace(result: Any, quantity: str, *, ax: Axes | None = None) -> Axes:
    """Draw one quantity of a run against the model calls spent.

    Parameters
    ----------
    result : result of find_center or estimate_volume
        A run that recorded the quantity.
    quantity : {"hit_probability", "radius", "eigenvalues", "volume"}
        The first three are the ball's. The volume comes with its 95% band.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import centrum
    >>> disc = centrum.Problem(lambda x: (x**2).sum(axis=1) < 1, [0, 0], vectorized=True)
    >>> center = centrum.find_center(disc, budget=500, rng=0)
    >>> centrum.plots.trace(center, "radius").get_xlabel()
    'model calls'
    """
    style.require(result, "history", "find_center or estimate_volume")
    if not has_trace(result, choice("quantity", quantity, list(_NEEDS))):
        raise InputError(f"This run recorded no {quantity}: it adapted no ball, or was too short.")
    ax, history = style.prepared(ax), result.history
    if quantity == "volume":
        _draw_volume(ax, result)
    elif quantity == "hit_probability":
        (seen,) = ax.plot(history["calls"], history["hit_probability"], color=style.BLUE, linewidth=0.8)
        (target,) = ax.plot(history["calls"], history["target"], "--", color=style.INK, drawstyle="steps-pre")
        ax.set(ylim=(0, 1.02), ylabel="hit probability")
        style.legend(ax, [seen, target], ["measured", "target"])
    else:
        radius = history["radius"][:, None]
        values = radius if quantity == "radius" else (history["axes"] / radius) ** 2
        ax.plot(history["calls"], values, color=style.BLUE, linewidth=1 if values.shape[1] < 10 else 0.4)
        ax.set(yscale="log", ylim=style.padded(values, log=True))
        ax.set_ylabel("radius" if quantity == "radius" else "eigenvalues of the shape")
        style.engineering_ticks(ax.yaxis)
    ax.set_xlabel("model calls")
    ax.set_xlim(left=0)
    style.engineering_ticks(ax.xaxis)
    return ax


def _draw_volume(ax: Axes, result: Any) -> None:
    history = result.history
    if len(history.get("estimate_log_volume", ())) > 1:
        calls, logs = history["estimate_calls"], history["estimate_log_volume"]
        band = logs + Z95 * np.array([[-1], [1]]) * np.minimum(history["estimate_error"], 2)
        names = ["estimate", "95% interval"]
    else:
        calls, logs = history["calls"], history["log_volume"]
        band = np.clip(getattr(result, "log_interval", (np.nan, np.nan)), -1e300, 1e300)[:, None] * np.ones(len(calls))
        names = ["inside the ball", "final 95% interval"]
    shown = np.concatenate([logs, band.ravel()])
    shown = shown[np.abs(shown) < 1e300]
    logs = np.where(np.isfinite(logs), logs, np.nan)
    as_log = not len(shown) or np.abs(shown).max() > _LARGEST_LOG
    drawn = (lambda values: values) if as_log else np.exp
    handles: list[Any] = ax.plot(calls, drawn(logs), color=style.BLUE, linewidth=1.2)
    if (np.abs(band) < 1e300).all():
        handles.append(ax.fill_between(calls, *drawn(band), color=style.BLUE, alpha=0.2, linewidth=0))
    ax.set_ylabel("ln volume" if as_log else "volume")
    if not as_log:
        ax.set(yscale="log", ylim=style.padded(np.exp(shown), log=True))
        style.engineering_ticks(ax.yaxis)
        ax.yaxis.set_major_formatter(lambda value, _: _format.with_power(value))
    style.legend(ax, handles, names[: len(handles)])
