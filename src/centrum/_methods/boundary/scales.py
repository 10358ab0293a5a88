"""From a feasible point to an interior one, and to the scale of each parameter there."""

from __future__ import annotations

import math

import numpy as np

from centrum._errors import RegionError
from centrum._methods.boundary.chords import Chords, resolution
from centrum._methods.probe import Probe
from centrum._problem.space import Space
from centrum._run.runner import Run
from centrum._types import Floats

#: A region counts as unbounded beyond these multiples of the start's size, along an axis, and of its own width there,
#: in any other direction. For a log parameter the limit is a distance in ln x.
_AXIS_HORIZON = 1e20
_OBLIQUE_HORIZON = 1e10
_LOG_HORIZON = 200.0
#: A point is on the boundary if a chord through it ends within this share of its length. It is moved a few times.
_ON_BOUNDARY = 1e-4
_MOST_MOVES = 4
#: Chords are bracketed within a factor of 2, so the boundary lies about this much further out than the last pass.
_BEYOND_LAST_PASS = 1.5
#: The search from a vertex tries up to this many batches of this size, at distances that span this many decades.
_VERTEX_BATCHES = 128
_VERTEX_POINTS = 100
_VERTEX_DECADES = 7


def find_scales(run: Run, key: str, start: Floats) -> tuple[Floats, Floats]:
    """A feasible point near `start` that has room along every axis, and a rough half-width of the region along each."""
    point = start
    guess = first_guess(run.space, start)
    for attempt in range(_MOST_MOVES):
        chords = run.drive(f"finding scales/{key}/{attempt}", Chords(point, guess, axis_horizon(run.space, point)))
        if chords.endless.any():
            raise unbounded(run.space, chords.endless * (np.cumsum(chords.endless != 0) == 1), guess)
        down, up = chords.reach
        width = down + up
        guess = np.where(width > 0, width / 2, guess)
        if not chords.done or (np.minimum(down, up) > _ON_BOUNDARY * width).all():
            break
        inner = _towards_middle(run, f"{key}/{attempt}", point, (up - down) / 2) if width.any() else None
        if not width.all() and (inner is None or attempt):
            inner = _off_the_vertex(run, f"{key}/{attempt}", point, guess)
        if inner is None:
            break
        point = inner
    # Chords from one point are noisy, so only differences beyond a factor of 2 count.
    deviation = np.log(guess) - np.log(guess).mean()
    return point, _BEYOND_LAST_PASS * guess * np.exp(-np.clip(deviation, -math.log(2), math.log(2)))


def magnitudes(space: Space, points: Floats) -> Floats:
    """Per coordinate, the change that doubles a design's value or so. 1 for a value of 0, which says nothing."""
    return np.where(space.log[space.free] | (points == 0), 1.0, np.abs(points))


def linear_limits(space: Space) -> tuple[Floats, ...]:
    """The bounds and linear constraints in natural units, as `_geometry.polytope` takes them."""
    lower = np.where(space.log, np.maximum(space.lower, 0), space.lower)
    return lower, space.upper, space.rows, space.row_lower, space.row_upper


def first_guess(space: Space, point: Floats) -> Floats:
    """Of the half-widths: an eighth of the bounds, unless they are far wider than the design."""
    width = space.box[1] - space.box[0]
    size = magnitudes(space, point)
    return np.where(np.isfinite(width), np.minimum(width, 1e3 * size + 1e-3 * width) / 8, size / 2)


def axis_horizon(space: Space, point: Floats) -> Floats:
    width = space.box[1] - space.box[0]
    open_ended = np.where(space.log[space.free], _LOG_HORIZON, _AXIS_HORIZON * np.maximum(np.abs(point), 1))
    return np.where(np.isfinite(width), 4 * width, open_ended)


def ball_horizon(space: Space, point: Floats, scales: Floats) -> Floats:
    """Per coordinate, the extent beyond which a ball is taken to grow for ever."""
    linear = np.maximum(_OBLIQUE_HORIZON * scales, 1e4 * np.abs(point))
    open_ended = np.where(space.log[space.free], _LOG_HORIZON, linear)
    return np.where(np.isfinite(space.box).all(axis=0), np.inf, open_ended)


def longest_axis(factor: Floats, scales: Floats) -> Floats:
    axis = np.linalg.svd(factor / scales[:, None])[0][:, 0]
    return axis * scales * np.sign(axis[np.abs(axis).argmax()])


def describe_direction(space: Space, direction: Floats, scales: Floats) -> str:
    """Names up to five parameters that move by at least a tenth of the leading one."""
    share = np.abs(direction / scales)
    leading = [i for i in np.argsort(-share, kind="stable")[:5] if share[i] > 0.1 * share.max()]
    return " with ".join(f"{space.free_names[i]} {'up' if direction[i] > 0 else 'down'}" for i in sorted(leading))


def unbounded(space: Space, direction: Floats, scales: Floats) -> RegionError:
    words = describe_direction(space, direction, scales)
    return RegionError(
        f"The region appears unbounded: designs keep passing in the direction {words}. "
        "Give bounds (min and max in a problem file), or add the spec that limits it."
    )


def _towards_middle(run: Run, key: str, point: Floats, shift: Floats) -> Floats | None:
    """The full shift suits a box, and 1/n of it stays within any convex region."""
    shares = 0.5 ** np.arange(math.ceil(math.log2(len(point))) + 2)
    probe = run.drive(f"finding scales/{key}/middle", Probe(point + shares[:, None] * shift))
    return probe.points[probe.passed][0] if probe.passed.any() else None


def _off_the_vertex(run: Run, key: str, point: Floats, guess: Floats) -> Floats | None:
    """Look in all directions and at many distances, where no axis leads inside. None if the budget ends first."""
    space = run.space
    n = len(point)
    rng = run.rng(f"vertex/{key}")
    for attempt in range(min(2**n, _VERTEX_BATCHES)):
        steps = guess * rng.standard_normal((_VERTEX_POINTS, n))
        steps *= 10 ** rng.uniform(-_VERTEX_DECADES, 0, (_VERTEX_POINTS, 1))
        if attempt == 0 and len(space.rows):
            from centrum._geometry.polytope import interior_point

            # If constraints make the vertex, the way to their middle leads inside.
            middle = interior_point(*linear_limits(space))
            steps[:20] = 0.3 ** np.arange(1, 21)[:, None] * (space.to_search(middle) - point)
        steps = steps[(np.abs(steps) > 64 * resolution(point)).any(axis=1)]
        probe = run.drive(f"finding scales/{key}/vertex/{attempt}", Probe(point + steps))
        if probe.passed.any():
            return point + max(steps[probe.passed], key=lambda step: np.abs(step / guess).min())
        if not probe.done:
            return None
    raise RegionError(
        f"The region seems to have no volume: {space.describe(space.to_natural(point))} passes, but no design around "
        "it does. Replace any exact equality by a window, or fix the parameter with equal bounds. If this point is a "
        "sharp corner of the region, start further inside."
    )
