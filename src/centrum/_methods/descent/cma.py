"""CMA-ES on candidates from a truncated normal. The update is that of the `cma` package."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from centrum._evaluate.outcome import Outcome
from centrum._methods.descent.base import LEVEL, STALLED, Descent, Goal
from centrum._methods.probe import whole_batches
from centrum._stored import stored
from centrum._types import Floats

#: After so many generations, or at this ratio of its axes, what `cma` has learnt moves into the frame.
_LONGEST_HISTORY = 300
_LONGEST_AXIS = 1e5
#: A mean at d < 1 standard deviations from a face narrows the distribution across it by d to this power.
_FLATTENING = 0.3
#: The least d that counts for one face, and the largest sum of -ln d in one direction, so that nothing collapses.
_CLOSEST = 0.05
_MOST_PRESSURE = 3.0


@stored("descent.cma")
class CmaDescent(Descent):
    """`cma` sees only ranked steps u from the mean, where a point is mean + frame @ u.

    Its object is not in the state: it is rebuilt by telling a new one the steps in `history`.
    """

    transient = ("goal", "strategy")

    def __init__(
        self, goal: Goal, mean: Floats, factor: Floats, rng: np.random.Generator, batch_size: int = 1, care: int = 1
    ) -> None:
        """`care` multiplies the population, which then looks past more local minima."""
        population = max(6, 4 + int(3 * math.log(len(mean)))) * care
        super().__init__(goal, mean, factor, whole_batches(population, batch_size), rng)
        self.mean = mean.copy()
        self.frame = factor.copy()
        #: The factor of the distribution of u.
        self.root = np.eye(len(mean))
        self.history: list[Floats] = []
        #: Per generation, the least and the median score.
        self.progress = np.zeros((0, 2))
        self.strategy: Any = None

    def tell(self, points: Floats, outcome: Outcome) -> None:
        super().tell(points, outcome)
        if self.done:
            self.history = []
            self.strategy = None

    def _distribution(self) -> tuple[Floats, Floats]:
        return self.mean, self.frame @ self.root

    def _learn(self) -> str:
        order = np.argsort(self.scores, kind="stable")
        steps = self.normals[order] @ self.root.T
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if self.strategy is None:
                self.strategy = _Strategy(len(self.mean), self.population)
                for earlier in self.history:
                    self.strategy.update(earlier)
            shift, self.root, stretch = self.strategy.update(steps)
        self.history.append(steps)
        self.mean = self.mean + self.frame @ shift
        self._flatten()
        if len(self.history) >= _LONGEST_HISTORY or stretch > _LONGEST_AXIS:
            self.frame = self.frame @ self.root
            self.root = np.eye(len(self.mean))
            self.history = []
            self.strategy = None
        return self._progress_reason(self.scores[order])

    def _flatten(self) -> None:
        """Narrow the distribution across the faces against which selection presses the mean.

        Near an optimum on a face the objective is linear across it and quadratic along it, so the distribution must
        keep flattening. The face's normal is known, and need not be learnt from the objective's values.
        """
        faces = self.goal.convex.reduced
        factor = self.frame @ self.root
        normals = np.vstack([faces.rows, faces.curved_normals(self.mean)]) @ factor
        lengths = np.sqrt((normals * normals).sum(axis=1))
        slack = faces.slack(self.mean)
        if not (close := slack < lengths).any():
            return
        units = normals[close] / lengths[close, None]
        pressure = -np.log(np.maximum(slack[close] / lengths[close], _CLOSEST))
        values, vectors = np.linalg.eigh((units.T * pressure) @ units)
        narrowed = factor @ (vectors * np.exp(-_FLATTENING * np.minimum(values, _MOST_PRESSURE))) @ vectors.T
        self.frame = np.linalg.solve(self.root.T, narrowed.T).T.copy()

    def _progress_reason(self, ranked: Floats) -> str:
        # The window of `cma`'s own test for level values. Ten windows without progress are a stall.
        span = 10 + math.ceil(30 * len(self.mean) / self.population)
        self.progress = np.vstack([self.progress[-10 * span :], [ranked[0], ranked[len(ranked) // 2]]])
        recent = self.progress[-span:]
        low, high = float(recent.min()), float(recent.max())
        if len(recent) == span and self._is_level(low, high):
            # Steps that began far too short change the score little while they grow.
            growing = (np.abs(self.frame @ self.root).max(axis=1) > 3 * self.first_spread).all()
            if low == high or not growing:
                return LEVEL
        if len(self.progress) > 10 * span and self.generations % 10 == 0:
            then = np.sort(self.progress[: 2 * span], axis=0)[span]
            now = np.sort(self.progress[-2 * span :], axis=0)[span]
            return STALLED if (now >= then).all() else ""
        return ""


class _Strategy:
    """A `cma.CMAEvolutionStrategy` that draws no random number, prints nothing and touches no file."""

    def __init__(self, n: int, population: int) -> None:
        import cma

        self.n = n
        options = {
            "popsize": population,
            "seed": math.nan,
            "randn": lambda *shape: np.ones(shape),
            "verbose": -9,
            "verb_log": 0,
            "signals_filename": "",
            "CMA_mirrors": 0,
            "AdaptSigma": cma.sigma_adaptation.CMAAdaptSigmaCSA,
            "conditioncov_alleviate": False,
        }
        self.es = cma.CMAEvolutionStrategy(np.zeros(n), 1.0, options)
        self.es.ask(1)

    def update(self, ranked_steps: Floats) -> tuple[Floats, Floats, float]:
        """The mean's shift, the new factor, and the ratio of its longest axis to its shortest."""
        es = self.es
        es.tell(list(ranked_steps), list(range(len(ranked_steps))), check_points=False)
        shift = np.array(es.mean)
        es.mean = np.zeros(self.n)
        # Asking is what makes `cma` decompose its covariance anew.
        es.ask(1)
        root = es.sigma * np.reshape(es.sigma_vec.scaling, (-1, 1)) * es.sm.B * es.sm.D
        return shift, root, float(es.sm.D.max() / es.sm.D.min())
