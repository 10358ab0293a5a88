"""truncated_normal: a multivariate normal distribution, cut to a convex set."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from centrum._checks import generator, whole_number
from centrum._errors import InputError
from centrum._geometry.convex import ConvexSet
from centrum._geometry.random import new_stream
from centrum._problem.convex_input import cholesky_factor, read_convex_set, read_square, read_vector
from centrum._types import Floats

#: Sweeps dropped at the start. The chain begins where the mass is, so few are needed.
_BURN_IN = 100
#: Whether the chain moves is judged on this many of its first draws.
_FEWEST_TO_JUDGE = 100
_MOST_JUDGED = 2000


def truncated_normal(
    mean: Any,
    cov: Any,
    size: int,
    *,
    bounds: Any = None,
    constraints: Any = None,
    thin: int = 1,
    factor: Any = None,
    rng: Any = None,
) -> Floats:
    """Draw from a multivariate normal distribution that is cut to a convex set.

    The draws are states of a Gibbs sampler, so neighbours can be correlated.

    Parameters
    ----------
    mean : array_like, shape (n,)
        The mean before the cut. It may lie far outside the set.
    cov : array_like, shape (n, n), or None
        The covariance before the cut. None if `factor` is given.
    size : int
        The number of draws.
    bounds : sequence of (low, high) or scipy.optimize.Bounds, optional
        None leaves an end open. Equal ends fix a parameter.
    constraints : constraint or list of constraints, optional
        As for `minimize`. With linear equalities, the draws follow the conditional distribution.
    thin : int, default 1
        Gibbs sweeps from one draw to the next. Raise it for draws that are more nearly independent.
    factor : array_like, shape (n, n), optional
        Any matrix for which the covariance is ``factor @ factor.T``.
    rng : int or numpy.random.Generator, optional
        The seed. One seed gives one answer.

    Returns
    -------
    numpy.ndarray, shape (size, n)
        The draws. Each lies strictly inside every inequality.

    Warns
    -----
    RuntimeWarning
        If the chain hardly moves, or its draws show that the set is not convex.

    Examples
    --------
    The positive half of a standard normal has the mean √(2/π), or 0.8:

    >>> import centrum
    >>> draws = centrum.truncated_normal([0], [[1]], 10_000, bounds=[(0, None)], rng=0)
    >>> print(draws.min() > 0, draws.mean().round(1))
    True 0.8
    """
    mean = read_vector("mean", mean)
    size = whole_number("size", size, 0)
    thin = whole_number("thin", thin)
    factor = _read_factor(cov, factor, len(mean))
    stream = new_stream(generator(rng))
    convex, _ = read_convex_set(bounds, constraints, mean)
    if not len(convex.polytope.free):
        return np.tile(convex.only_point(), (size, 1))
    mean, factor = convex.polytope.condition(mean, factor)
    start = convex.center(stream, mean, factor)
    points, _ = convex.draw(stream, mean, factor, start, size, thin, burn=-(-_BURN_IN // thin), reshape=True)
    _warn_if_sluggish(points, thin)
    _warn_if_bent(convex, points)
    return convex.lift(points)


def _warn_if_sluggish(points: Floats, thin: int) -> None:
    """Half the variance of the jumps, over that of the points, is 1 for independent draws and 3/N for a random walk."""
    head = points[:_MOST_JUDGED]
    if len(head) < _FEWEST_TO_JUDGE:
        return
    if (np.diff(head, axis=0).var(axis=0) / 2 < max(0.01, 15 / len(head)) * head.var(axis=0)).any():
        message = f"Neighbouring draws are nearly alike, so they cover little of the set. Raise thin from {thin}."
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _warn_if_bent(convex: ConvexSet, points: Floats) -> None:
    """In a thin, bent set a chain mixes well within one straight piece, and so looks healthy."""
    if convex.member is None or not len(points):
        return
    middles = (points[points.argmin(axis=0)] + points[points.argmax(axis=0)]) / 2
    if not all(convex.member(convex.lift(middle)) for middle in middles):
        message = "The set is not convex, so the draws may cover only some of it. Use centrum.sample for such a set."
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _read_factor(cov: Any, factor: Any, n: int) -> Floats:
    if (cov is None) == (factor is None):
        raise InputError("Give either cov, or cov=None and a factor with cov = factor @ factor.T.")
    if factor is None:
        return cholesky_factor("cov", cov, n)
    matrix = read_square("factor", factor, n)
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    if not lengths.all() or np.linalg.matrix_rank(matrix / lengths) < n:
        raise InputError("factor is singular, so its covariance is not positive definite. Give one of full rank.")
    return matrix
