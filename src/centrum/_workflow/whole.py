"""The whole job: the steps, their order and their shares of the budget."""

from __future__ import annotations

import math
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import centrum
from centrum._checks import is_number
from centrum._errors import InputError, RegionError
from centrum._models.protocol import is_simulator
from centrum._problem.goal import resized
from centrum._problem.problem import Problem, is_cheap
from centrum._report.designs import CENTRE, CHEAPEST, Designs
from centrum._run.status import Status
from centrum._tasks.estimate_yield import read_precision
from centrum._types import Floats
from centrum._workflow.job import Job
from centrum._workflow.names import LABELS
from centrum._workflow.preparation import check_effects, fit_data

#: Shares of a budget, in the order of the steps. What a step leaves unspent goes to those after it.
_WEIGHTS = {"center": 25, "volume": 30, "yield_before": 4, "yield_at_center": 3, "yield": 60, "cost": 60, "explore": 3}
#: On a surrogate the searches take little, and most calls go into the intervals. These are about the calls, in tens,
#: that the steps take on the example sallen-key.
_WEIGHTS_ON_A_FIT = _WEIGHTS | {"center": 18, "volume": 25, "yield_before": 22, "yield_at_center": 19, "explore": 7}
#: Without a start that passes there is nothing else to spend the budget on.
_SEARCH_SHARE = 0.8
_FEWEST_FOR_A_YIELD = 10
#: With fewer calls for each parameter, exploration cannot say how far they may move. It gets them up to this share.
_EXPLORING_CALLS, _MOST_FOR_EXPLORING = 40, 0.1
#: The half-width of a yield that only serves for comparison: of a simulator, and of other models.
_COARSE, _FINE = 0.02, 0.01
#: A quick model's volume may take this many times its usual budget. The sheet of the example sc-filter takes 2 to 5.
_PATIENCE = 10
#: A start comes back from ln and exp this close to itself.
_SAME_DESIGN = 1e-12
#: A design of which at least half the parts pass is taken to pass itself.
_LIKELY = 0.5


def whole_job(job: Job, problem: Problem, rtol: float, atol: float | None = None) -> str:
    """Returns why the job could not be completed, if so."""
    read_precision(atol)
    if not (is_number(rtol) and 0 <= rtol < math.inf):
        raise InputError(f"rtol must be a number from 0, such as 0.05 for 5%, not {rtol!r}.")
    if problem._goal is not None and not _has_cost(problem):
        warnings.warn("The goal is left out, since it has neither `minimize` nor prices for tolerances.", stacklevel=2)
    try:
        problem = fit_data(job, check_effects(job, problem))
        whole = _WholeJob(job, problem, atol)
        if problem._space.dimension:
            whole.design(rtol)
        else:
            whole.analyze_tolerances()
    except RegionError as error:
        return str(error)
    if skipped := [LABELS[name] for name in whole.weights if name not in job.results]:
        return f"The budget of {job.budget} left no calls for: {', '.join(skipped)}. Raise it."
    return ""


class _WholeJob:
    def __init__(self, job: Job, problem: Problem, atol: float | None) -> None:
        self.job = job
        self.problem = problem
        self.atol = atol
        #: A run that began in format 1 goes on as it began.
        self.has_fit = is_simulator(problem.model) and problem._specs is not None and job.record.first_format > 1
        weights = _WEIGHTS_ON_A_FIT if self.has_fit else _WEIGHTS
        self.weights = {name: float(weight) for name, weight in weights.items() if self._applies(name)}
        if "explore" in self.weights:
            needed = min(_EXPLORING_CALLS * problem._space.dimension / (job.budget or math.inf), _MOST_FOR_EXPLORING)
            self.weights["explore"] = max(self.weights["explore"], needed * sum(self.weights.values()))

    def _applies(self, step: str) -> bool:
        problem = self.problem
        if step == "cost":
            return problem._goal is not None and problem._goal.min_yield is not None and _has_cost(problem)
        if step == "yield_before":
            return bool(problem._varying) and problem.x0 is not None
        if step == "yield_at_center" and self.has_fit and self.job.record.is_repeat:
            # It only serves for comparison, and a new centre needs new parts: over a quarter of such a job's calls.
            return False
        return bool(problem._space.dimension) and (bool(problem._varying) or not step.startswith("yield"))

    def _take(self, name: str, task: Callable[..., Any], inputs: Any = None, least: int = 1) -> Any:
        if name not in self.weights:
            return None
        later = list(self.weights)[list(self.weights).index(name) :]
        return self.job.step(name, task, inputs, self.weights[name] / sum(map(self.weights.__getitem__, later)), least)

    def analyze_tolerances(self) -> None:
        """With no parameter to choose, what is left is the yield, the causes of the failures, and the grades."""

        def estimate(**options: Any) -> Any:
            # Worst cases are found on a surrogate.
            if options.get("surrogate", "auto") == "auto" and self.problem._specs and not is_cheap(self.problem):
                options["surrogate"] = True
            return centrum.estimate_yield(self.problem, atol=self.atol, **options)

        self._take("yield_before", estimate)
        self._take("cost", partial(centrum.minimize_cost, self.problem))

    def design(self, rtol: float) -> None:
        problem = self.problem
        found = self.job.step("feasible", partial(centrum.find_feasible, problem), share=_SEARCH_SHARE)
        if not found.feasible:
            raise RegionError(found.message)
        start = None if _is_a_start(problem, found.x) else found.x
        started = problem if start is None else problem.replace(x0=start)
        if "effects" in self.job.results and not self.job.results["effects"].converged:
            # The model gave no whole answer at the start.
            check_effects(self.job, started, name="effects_later")
        center = self._take("center", partial(centrum.find_center, started), start)
        volume = self._take("volume", partial(self._measure_volume, started, rtol), start)
        self._yield_at_start()
        if center is None:
            return
        if "yield" in self.weights:
            self._raise_yield(center.x, found.x)
        best = self._design_so_far()
        self._take("cost", partial(centrum.minimize_cost, problem.replace(x0=best)), best)
        self._explore(volume)

    def _measure_volume(self, problem: Problem, rtol: float, **options: Any) -> Any:
        """Without a budget, a quick model's volume goes on beyond its usual one if it has not converged by then."""
        record = self.job.record
        if options["budget"] is not None or not is_cheap(problem):
            return centrum.estimate_volume(problem, rtol=rtol, **options)
        with tempfile.TemporaryDirectory(prefix="centrum-") as scratch:
            options["checkpoint"] = options["checkpoint"] or Path(scratch, "volume.checkpoint")
            options["budget"] = record.volume_budget
            result = centrum.estimate_volume(problem, rtol=rtol, **options)
            if result.stop_reason != Status.OUT_OF_CALLS or record.volume_budget is not None:
                return result
            options["budget"] = record.volume_budget = _PATIENCE * result.n_evals
            self.job.save_record()
            return centrum.estimate_volume(problem, rtol=rtol, **options)

    def _yield_at_start(self) -> None:
        """A simulator's is only there for comparison, unless `centrum yield` has begun it in this folder."""
        is_coarse = self.has_fit and self.atol is None and not self.job.has_begun("yield_before", inputs=None)
        estimate = partial(centrum.estimate_yield, self.problem, atol=_COARSE if is_coarse else self.atol)
        self._take("yield_before", estimate, _COARSE if is_coarse else None)

    def _raise_yield(self, center: Floats, start: Floats) -> None:
        problem, record = self.problem, self.job.record
        atol = self.atol or (_COARSE if is_simulator(problem.model) else _FINE)
        self._take("yield_at_center", partial(centrum.estimate_yield, problem, center, atol=atol), center)
        record.yield_starts = record.yield_starts or [center.tolist(), start.tolist()]
        maximize = partial(centrum.maximize_yield, problem.replace(x0=record.yield_starts), atol=self.atol)
        self._take("yield", maximize, record.yield_starts, _FEWEST_FOR_A_YIELD)

    def _explore(self, volume: Any) -> None:
        problem, design = self.problem, self._design_so_far()
        inputs: tuple[Any, ...] = (design, volume and volume.samples)
        if self._designs().advised == CHEAPEST and problem.tolerances:
            sizes = self.job.results["cost"].tolerances  # type: ignore[attr-defined]
            bought = [old and resized(old, size) for old, size in zip(problem.tolerances, sizes.tolist(), strict=True)]
            problem = problem.replace(tolerances=bought)
            inputs += (sizes,)

        def explore(**options: Any) -> Any:
            # This step's share is always small. A cheap model that needed no fit for its volume needs none here.
            if options.get("surrogate", "auto") == "auto" and is_cheap(problem) and volume and not volume.surrogate:
                options["surrogate"] = False
            return centrum.explore(problem, design, volume, **options)

        self._take("explore", explore, inputs)

    def _designs(self) -> Designs:
        return Designs(list(self.job.results.values()))

    def _design_so_far(self) -> Floats:
        """The centre is known to pass, which a design with a poor yield may not."""
        designs = self._designs()
        judged = designs.yields.get(designs.advised or CENTRE)
        return judged.x if judged is not None and judged.value >= _LIKELY else designs.points[CENTRE]


def _has_cost(problem: Problem) -> bool:
    return problem._goal is not None and bool(problem._goal.minimize or problem._goal.grades)


def _is_a_start(problem: Problem, x: Floats) -> bool:
    return problem.x0 is not None and bool(
        np.isclose(np.atleast_2d(problem.x0), x, rtol=_SAME_DESIGN, atol=0).all(axis=1).any()
    )
