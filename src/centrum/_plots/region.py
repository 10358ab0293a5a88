"""Pictures of the region itself."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from centrum._analysis.density import smooth_density
from centrum._analysis.shape import log_norms
from centrum._errors import InputError
from centrum._geometry.cloud import Coordinates, read_samples, require_same_parameters
from centrum._plots import style
from centrum._plots.style import LITERAL
from centrum._types import Floats

_MOST_PAIRED, _MOST_DOTS, _MOST_NUMBERED = 6, 3000, 10
_BALLS_SHOWN = 5


def pairs(result: Any, center: Any = None, *, names: Sequence[str] | None = None, axes: Any = None) -> np.ndarray:
    """Draw the samples for each pair of parameters, under each one's marginal density.

    Parameters
    ----------
    result : result of estimate_volume or find_center
        Its samples are drawn.
    center : result of find_center, optional
        Adds the centre and the shadow of its ellipsoid.
    names : sequence of str, optional
        The parameters to show. By default all, or of more than six those that are tied most closely to the others.
    axes : square array of matplotlib.axes.Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    numpy.ndarray
        The square array of axes.

    Examples
    --------
    >>> import centrum
    >>> disc = centrum.Problem(lambda x: (x**2).sum(axis=1) < 1, [0, 0], vectorized=True)
    >>> center = centrum.find_center(disc, budget=500, rng=0)
    >>> centrum.plots.pairs(center).shape
    (2, 2)
    """
    coordinates, points = read_samples(result)
    if center is None and hasattr(result, "shape"):
        center = result
    if center is not None:
        style.require(center, "hit_probability", "find_center as its centre")
        require_same_parameters([result, center])
    if names is None:
        chosen = most_tied(points, _MOST_PAIRED)
    elif not (chosen := [coordinates.index(name) for name in ([names] if isinstance(names, str) else names)]):
        raise InputError("names is empty. Name at least one parameter.")
    grid = _grid(axes, len(chosen))
    reach = points
    if center is not None:
        middle, shape = coordinates.to_search(center.x), center.shape[np.ix_(coordinates.free, coordinates.free)]
        reach = np.vstack([points, middle - np.sqrt(shape.diagonal()), middle + np.sqrt(shape.diagonal())])
    reach, dots = coordinates.to_natural(reach), coordinates.to_natural(points[:: math.ceil(len(points) / _MOST_DOTS)])
    ticks = 6 if len(chosen) < 3 else 3
    for (row, column), ax in np.ndenumerate(grid):
        if column > row:
            ax.set_visible(False)
            continue
        i, j = chosen[column], chosen[row]
        _scale(style.prepared(ax), "x", coordinates, i, reach, ticks, named=row == len(chosen) - 1)
        if row == column:
            _draw_density(ax, points[:, i], coordinates.log[i])
            if center is not None:
                ax.axvline(coordinates.to_natural(middle)[i], color=style.RED, linewidth=1.2)
            continue
        _scale(ax, "y", coordinates, j, reach, ticks, named=column == 0)
        _draw_dots(ax, dots[:, [i, j]], style.BLUE, 3.5 if len(chosen) < 3 else 2)
        if center is not None:
            plane = Coordinates(("", ""), coordinates.log[[i, j]], np.ones(2, dtype=bool))
            _draw_ball(ax, plane, middle[[i, j]], _root(shape[np.ix_([i, j], [i, j])]), 2, style.RED)
    return grid


def most_tied(points: Floats, count: int) -> list[int]:
    """The parameters that the others predict best, in their own order."""
    if points.shape[1] <= count:
        return list(range(points.shape[1]))
    inflation = np.linalg.pinv(_correlations(points), hermitian=True).diagonal()
    return sorted(np.argsort(-inflation)[:count].tolist())


def path(result: Any, region: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw how the ball moved and changed shape in a run with two free parameters, as in Asmus 2017, Figure 4.1.

    Parameters
    ----------
    result : result of find_center or estimate_volume
        A run that adapted a ball.
    region : result of estimate_volume, optional
        Adds its samples in grey.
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
    >>> centrum.plots.path(center).get_xlabel()
    'x1'
    """
    style.require(result, "history", "find_center or estimate_volume")
    coordinates, history = Coordinates.of(result), result.history
    if len(coordinates.names) != 2:
        raise InputError(f"A path needs 2 free parameters, and there are {len(coordinates.names)}. Use plots.pairs.")
    if not len(history.get("factor", ())):
        raise InputError("This run adapted no ball, so it has no path. Use a result of find_center.")
    ax = style.prepared(ax)
    shown = [coordinates.to_natural(history["mean"])]
    if region is not None:
        shown.append(coordinates.to_natural(read_samples(region)[1]))
        require_same_parameters([result, region])
        _draw_dots(ax, shown[-1], style.GREY, 3.5)
    ax.plot(*shown[0].T, color=style.INK, linewidth=0.6, alpha=0.6)
    steps = _milestones(history["mean"], history["factor"])
    handles = []
    for step, colour in zip(steps, colormaps["viridis"](np.linspace(0.85, 0, len(steps))), strict=True):
        mean, factor = history["mean"][step], history["factor"][step]
        handles.append(_draw_ball(ax, coordinates, mean, factor, getattr(result, "p", 2), colour))
        shown.append(np.asarray(handles[-1].get_xydata()))
    for i, side in enumerate("xy"):
        _scale(ax, side, coordinates, i, np.vstack(shown), 6, named=True)
    style.legend(ax, handles, [f"{history['calls'][step]:,.0f} calls" for step in steps])
    return ax


def _milestones(means: Floats, factors: Floats) -> list[int]:
    """The first and the last ball, and those that are least like any chosen before."""
    extents = np.linalg.norm(factors, axis=2)
    features = np.hstack([means, extents]) / (np.ptp(means, axis=0) + extents.max(axis=0))[[0, 1, 0, 1]]
    chosen = {0, len(means) - 1}
    for _ in range(_BALLS_SHOWN - 2):
        gaps = np.linalg.norm(features[:, None] - features[sorted(chosen)], axis=2).min(axis=1)
        chosen.add(int(gaps.argmax()))
    return sorted(chosen)


def correlations(result: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the correlations between the parameters over the region, as a map of colours.

    Parameters
    ----------
    result : result of estimate_volume or find_center
        Its samples give the correlations.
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
    >>> centrum.plots.correlations(center).images[0].get_array().shape
    (2, 2)
    """
    coordinates, points = read_samples(result)
    ax, matrix, n = style.prepared(ax), _correlations(points), points.shape[1]
    image = ax.imshow(matrix, cmap="RdBu", vmin=-1, vmax=1, interpolation="none")
    ticks = range(0, n, math.ceil(n / 60))
    names = [style.label(coordinates.names[i], 20) for i in ticks]
    size = "medium" if n <= 20 else "x-small"
    ax.set_xticks(ticks, names, rotation=90 if n > 6 or max(map(len, names)) > 5 else 0, fontsize=size, **LITERAL)
    ax.set_yticks(ticks, names, fontsize=size, **LITERAL)
    ax.spines[:].set_visible(False)
    for (row, column), value in np.ndenumerate(matrix) if n <= _MOST_NUMBERED else ():
        colour = "white" if abs(value) > 0.6 else style.INK
        ax.text(column, row, f"{round(value, 2) + 0:.2f}", ha="center", va="center", color=colour, fontsize="small")
    ax.figure.colorbar(image, ax=ax, label="correlation", shrink=0.7)
    return ax


def _correlations(points: Floats) -> Floats:
    return np.atleast_2d(np.corrcoef((points - points.mean(axis=0)).T / np.ptp(points, axis=0)[:, None].clip(1e-300)))


def _grid(axes: Any, size: int) -> np.ndarray:
    if axes is None:
        from matplotlib import pyplot

        side = 3.5 + 1.1 * size
        return pyplot.subplots(size, size, figsize=(side, side), squeeze=False, layout="constrained")[1]
    grid = np.atleast_2d(np.asarray(axes, dtype=object))
    if grid.shape != (size, size):
        raise InputError(f"axes has shape {grid.shape}. Give {size} by {size}, or choose parameters with names.")
    return grid


def _scale(ax: Axes, side: str, coordinates: Coordinates, i: int, natural: Floats, ticks: int, named: bool) -> None:
    log = bool(coordinates.log[i])
    ax.set(**{f"{side}scale": "log" if log else "linear"})
    ax.set(**{f"{side}lim": style.padded(natural[:, i], log)})
    axis = ax.xaxis if side == "x" else ax.yaxis
    style.engineering_ticks(axis, ticks)
    if named:
        axis.set_label_text(style.label(coordinates.names[i], 40 if ticks > 3 else 18), **LITERAL)
    else:
        axis.set_tick_params(label1On=False)


def _draw_density(ax: Axes, values: Floats, log: bool) -> None:
    if np.ptp(values):
        grid, density = smooth_density(values)
        ax.fill_between(np.exp(grid) if log else grid, density / density.max(), color=style.BLUE, alpha=0.35, lw=0)
    ax.set(ylim=(0, 1.1), yticks=[])
    ax.spines["left"].set_visible(False)


def _draw_dots(ax: Axes, dots: Floats, colour: str, size: float) -> None:
    alpha = float(np.clip(15 / math.sqrt(len(dots)), 0.25, 0.8))
    ax.plot(*dots.T, "o", color=colour, markersize=size, markeredgewidth=0, alpha=alpha, rasterized=True)


def _root(shape: Floats) -> Floats:
    """The Cholesky factor of a 2 by 2 matrix, also where it is singular to working precision."""
    first, second = np.sqrt(shape.diagonal())
    correlation = np.clip(shape[0, 1] / first / second, -1, 1)
    return np.array([[first, 0], [second * correlation, second * math.sqrt(1 - correlation**2)]])


def _draw_ball(ax: Axes, plane: Coordinates, mean: Floats, factor: Floats, p: float, colour: Any) -> Line2D:
    angles = np.linspace(0, 2 * math.pi, 97)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    outline = mean + circle / np.exp(log_norms(circle, p))[:, None] @ factor.T
    ax.plot(*plane.to_natural(mean), "+", color=colour, markersize=9, markeredgewidth=1.8, zorder=4)
    return ax.plot(*plane.to_natural(outline).T, color=colour, linewidth=1.5, zorder=3)[0]
