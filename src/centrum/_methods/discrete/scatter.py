"""How parts scatter around a nominal design: by its tolerances, or evenly in a ball."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from centrum._geometry.ball import sample_ball
from centrum._problem.problem import Problem
from centrum._problem.variation import Variation
from centrum._types import Floats


@dataclass(frozen=True)
class Scatter:
    #: What the share of passing parts is called.
    measure: str
    #: Deviations that serve any design.
    draw: Callable[[np.random.Generator, int], Floats]
    #: From designs in natural units and deviations, whose leading axes broadcast, to the model's arrays.
    parts: Callable[[Floats, Floats], Floats]
    #: The deviation of the nominal part.
    none: Floats
    #: Whether a part outside the bounds and constraints has failed, and the nominal part must pass.
    is_confined: bool


def by_tolerances(problem: Problem) -> Scatter:
    variation = Variation(problem)
    return Scatter("yield", variation.draw, variation.parts, variation.deviations(np.zeros(variation.dimension)), False)


def in_ball(problem: Problem, factor: Floats, p: float) -> Scatter:
    """`factor` maps the unit Lp ball into search coordinates."""
    space = problem._space
    medians = np.array([each.median for each in problem._random.values()])

    def draw(rng: np.random.Generator, count: int) -> Floats:
        return sample_ball(rng, count, space.dimension, p) @ factor.T

    def parts(x: Floats, deviations: Floats) -> Floats:
        moves = np.zeros((*deviations.shape[:-1], len(space.names)))
        moves[..., space.free] = deviations
        moved = np.where(space.log, x * np.exp(moves * space.log), x + moves)
        return np.concatenate([moved, np.broadcast_to(medians, (*moved.shape[:-1], len(medians)))], axis=-1)

    return Scatter("hit probability", draw, parts, np.zeros(space.dimension), True)
