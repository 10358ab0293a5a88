"""The adapting ball of Lp-Adaptation, at one hitting probability at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from centrum._evaluate.oracle import Oracle
from centrum._geometry.ball import log_unit_volume
from centrum._geometry.matrices import orthogonalize_rows
from centrum._geometry.random import new_stream
from centrum._methods.lp import kernel as k
from centrum._methods.probe import whole_batches
from centrum._stored import State, stored
from centrum._types import Bools, Floats

#: Feasible points kept. When they are this many, every other one is dropped.
_KEPT_POINTS = 2048


@stored("lp.constants")
@dataclass
class Constants(State):
    """The constants of thesis Algorithm 8. None stands for the default, which depends on n and P."""

    p: float = 2.0
    population: int | None = None
    #: The default population is at least this many times n. Learning takes about n² points, so generations of 4n lose
    #: nothing, and cost far fewer returns to Python than the thesis's.
    points_per_parameter: int = 4
    #: The default population is rounded up to a multiple of this.
    batch_size: int = 1
    beta: float | None = None
    c_m: float | None = None
    c_p: float | None = None
    alpha_c: float = 3.0
    alpha_mu: float = 0.2
    adapt_mean: bool = True
    adapt_shape: bool = True
    diagonal: bool = False
    decompose_every: int = 1
    #: Learn from the misses too. Only with a full shape that is decomposed in every generation.
    contrast: bool = False


@stored("lp.block")
@dataclass
class Block(State):
    """Averages over consecutive generations."""

    points: float
    hits: float
    log_radius: float
    #: ln of the average of hit × ball volume: equation 3.3 for a ball that changes.
    log_volume: float
    mean: Floats
    #: r·Q at the block's end.
    factor: Floats

    @staticmethod
    def merged(blocks: list[Block]) -> Block:
        points = np.array([block.points for block in blocks])
        weights = points / points.sum()
        return Block(
            float(points.sum()),
            sum(block.hits for block in blocks),
            float(weights @ [block.log_radius for block in blocks]),
            float(np.logaddexp.reduce(np.log(weights) + [block.log_volume for block in blocks])),
            weights @ np.array([block.mean for block in blocks]),
            blocks[-1].factor,
        )


@stored("lp.ball")
class Ball(State):
    """The ball mean + factor @ y, for y in the unit Lp ball."""

    def __init__(self, mean: Floats, factor: Floats, constants: Constants, rng: np.random.Generator) -> None:
        n = len(mean)
        self.constants = constants
        self.stream = new_stream(rng)
        self.scalars = np.zeros(k.SCALARS)
        self.vectors = np.zeros((k.VECTORS, n))
        self.vectors[[k.MEAN, k.LAST_HIT, k.LOWEST, k.HIGHEST]] = mean
        self.scalars[k.LOG_RADIUS] = self.scalars[k.REFERENCE_LOG_RADIUS] = np.linalg.slogdet(factor)[1] / n
        self.axes = np.ascontiguousarray(factor.T / math.exp(self.log_radius))
        if constants.p != 2:
            orthogonalize_rows(self.axes, np.zeros(n))
        self.update = np.eye(n)
        self.kept = np.zeros((_KEPT_POINTS, n))
        self.unit = np.zeros((0, n))
        self.population = 0
        self.full_beta = 0.0

    def aim(self, hit_probability: float) -> None:
        """Set the target, and the constants that depend on it."""
        given = self.constants
        n = len(self.axes)
        s = self.scalars
        standard = max(4 + int(3 * math.log(n)), int(2 / hit_probability))  # λ, as in the toolbox of the thesis
        least = max(standard, given.points_per_parameter * n)
        self.population = given.population or whole_batches(least, given.batch_size)
        default_beta = 0.6 / ((n + 1.3) ** 2 + hit_probability * self.population)  # equation 3.12
        self.full_beta = s[k.BETA] = default_beta if given.beta is None else given.beta
        default_c_m = min(0.5, max(1.0, self.population / standard) / (math.e * n))
        s[k.MEAN_RATE] = given.adapt_mean * (default_c_m if given.c_m is None else given.c_m)
        s[k.PATH_RATE] = 1 / math.sqrt(n) if given.c_p is None else given.c_p
        s[k.ALPHA_C] = given.adapt_shape * given.alpha_c
        s[k.ALPHA_MU] = given.alpha_mu
        s[k.NORM] = given.p
        s[k.DIAGONAL] = given.diagonal
        s[k.DECOMPOSE_EVERY] = given.decompose_every
        s[k.CONTRAST] = given.contrast
        if s[k.TARGET] > hit_probability:
            # A ball that covers the region must grow by this much, and one that does not, by more.
            s[k.LOG_RADIUS] += math.log(s[k.TARGET] / hit_probability) / n
        s[k.TARGET], s[k.KEEP_EVERY] = hit_probability, max(1.0, s[k.KEEP_EVERY])
        self.vectors[k.PATH] = 0

    def calm(self, gain: float) -> None:
        """Adapt the radius at `gain` times its full rate."""
        self.scalars[k.BETA] = gain * self.full_beta

    def return_to_last_hit(self) -> None:
        self.vectors[k.MEAN] = self.vectors[k.LAST_HIT]

    def propose(self, size: int) -> Floats:
        if len(self.unit) != size:
            self.unit = np.empty((size, len(self.axes)))
        return k.propose(self.stream, self.scalars, self.vectors, self.axes, self.unit)

    def adapt(self, points: Floats, passed: Bools) -> None:
        k.adapt(self.scalars, self.vectors, self.axes, self.update, self.kept, self.unit, points, passed)

    def generations(self, oracle: Oracle, block: int, limit: int) -> tuple[int, Floats]:
        """`propose` and `adapt` in one compiled loop."""
        if len(self.unit) != self.population:
            self.unit = np.empty((self.population, len(self.axes)))
        arrays = (self.stream, self.scalars, self.vectors, self.axes, self.update, self.kept, self.unit)
        return k.generations()(*oracle, *arrays, block, limit)

    def open_block(self) -> Block:
        """What has been summed since `clear_block`. There must be at least one point."""
        s = self.scalars
        n = len(self.axes)
        points = float(s[k.POINTS])
        share = math.log(s[k.VOLUME_SUM] / points) if s[k.VOLUME_SUM] > 0 else -math.inf
        log_volume = share + n * float(s[k.REFERENCE_LOG_RADIUS]) + log_unit_volume(n, self.constants.p)
        mean = self.vectors[k.MEAN_SUM] / points
        return Block(points, float(s[k.HITS]), float(s[k.LOG_RADIUS_SUM]) / points, log_volume, mean, self.factor)

    def clear_block(self) -> None:
        self.scalars[k.POINTS :] = 0
        self.scalars[k.REFERENCE_LOG_RADIUS] = self.log_radius
        self.vectors[k.MEAN_SUM] = 0

    @property
    def block_points(self) -> float:
        return self.scalars[k.POINTS]

    @property
    def mean(self) -> Floats:
        return self.vectors[k.MEAN].copy()

    @property
    def log_radius(self) -> float:
        return float(self.scalars[k.LOG_RADIUS])

    @property
    def factor(self) -> Floats:
        return np.ascontiguousarray(math.exp(self.log_radius) * self.axes.T)

    @property
    def hits(self) -> Floats:
        """The feasible points so far in their order, evenly thinned to a bounded number."""
        return self.kept[: int(self.scalars[k.KEPT])].copy()

    @property
    def log_bounding_box(self) -> float:
        """ln volume of the box around all feasible points so far."""
        with np.errstate(divide="ignore"):
            return float(np.log(self.vectors[k.HIGHEST] - self.vectors[k.LOWEST]).sum())
