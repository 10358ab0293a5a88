"""A model that never answers stops a task early, and one that answers only here and there does not."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import centrum

TASKS = {
    "center": centrum.find_center,
    "volume": centrum.estimate_volume,
    "volume-lp": lambda problem, **options: centrum.estimate_volume(problem, method="lp", **options),
    "sweep": lambda problem, **options: centrum.sweep_thresholds(problem, [1, 2], spec="gain", **options),
}
PROBLEMS = {
    "start": {"x0": [1, 2]},
    "bounds": {"bounds": [(0, 10)] * 2},
    "many": {"x0": [1] * 50, "bounds": [(0, 10)] * 50},
    "constrained": {"bounds": [(0, 10)] * 3, "constraints": LinearConstraint([1, 1, 1], ub=12)},
}


class Dead:
    def __init__(self):
        self.calls = 0

    def __call__(self, x):
        self.calls += 1
        return {"power": 1.0, "gain": math.nan}


def dead_problem(name):
    return centrum.Problem(Dead(), specs={"power": (None, 2), "gain": (1, None)}, **PROBLEMS[name])


@pytest.mark.parametrize("batch_size", [1, 48])
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("task", TASKS)
def test_a_task_stops_and_names_the_measurement(task, name, batch_size):
    problem = dead_problem(name)
    with pytest.raises(centrum.RegionError, match=r"no complete answer.*'gain'"):
        TASKS[task](problem, rng=0, batch_size=batch_size)
    assert 100 < problem.model.calls <= 200


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_search_for_a_start_says_so(name):
    result = centrum.find_feasible(dead_problem(name), rng=0)
    assert not result.feasible and result.n_failed == result.n_evals <= 200 and "'gain'" in result.message


@pytest.mark.parametrize("surrogate", [False, True])
def test_calls_before_the_search_for_a_start_count_too(surrogate):
    problem = dead_problem("start").replace(bounds=[(0, 10)] * 2, tolerances=centrum.Tolerance(relative=0.05))
    with pytest.raises(centrum.RegionError, match="'gain'"):
        centrum.maximize_yield(problem, rng=0, surrogate=surrogate)
    assert problem.model.calls <= 200


@pytest.mark.parametrize("n", [1, 30])
@pytest.mark.parametrize("method", ["gaa", "cma"])
def test_minimize_stops(method, n):
    result = centrum.minimize(lambda x: None, np.ones(n), method=method, rng=0)
    assert result.status == 4 and result.nfev <= 200


@pytest.mark.parametrize("specs", [None, (None, 1)])
def test_a_model_that_answers_only_near_its_start_is_measured(specs):
    def model(x):
        distance = np.linalg.norm(x, axis=1)
        return np.where(distance < 1.2, distance if specs else distance <= 1, np.nan)

    problem = centrum.Problem(model, [0.1, 0], specs=specs, bounds=[(-500, 500)] * 2, vectorized=True)
    result = centrum.estimate_volume(problem, rng=0)
    assert abs(result.log_volume - math.log(math.pi)) < 4 * result.log_volume_error < 0.2
