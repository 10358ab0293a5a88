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
    """`size` draws, shape (size, n), from N(mean, cov) given `bounds` and `constraints`.

    They are states of a Gibbs sampler, `thin` sweeps apart, so neighbours may be correlated. With `cov=None`, the
    covariance is factor @ factor.T. docs/guides/sampling.md lists the kinds of constraints.
    """
    mean = read_vector("mean", mean)
    size, thin = whole_number("size", size, 0), whole_number("thin", thin)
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
    head = points[:2000]
    if (
        len(head) >= 100
        and (np.diff(head, axis=0).var(axis=0) / 2 < max(0.01, 15 / len(head)) * head.var(axis=0)).any()
    ):
        message = f"Neighbouring draws are nearly alike, so they cover little of the set. Raise thin from {thin}."
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _warn_if_bent(convex: ConvexSet, points: Floats) -> None:
    """In a thin, bent set a chain mixes well within one straight piece, and so looks healthy."""
    if convex.member is None or not len(points):
        return
    middles = (points[points.argmin(axis=0)] + points[points.argmax(axis=0)]) / 2
    if not all(convex.member(convex.lift(middle)) for middle in middles):
        message = "The set is not convex, so the draws may cover only a part of it. Use centrum.sample for such a set."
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
