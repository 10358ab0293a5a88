import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from centrum import InputError, Problem, RegionError, find_center, find_feasible
from centrum._methods.start.starts import feasible_starts
from centrum._run.runner import Run


def distance(x):
    return np.linalg.norm(x - 3)


def test_a_start_that_passes_costs_one_call():
    result = find_feasible(Problem(distance, [3, 3.5], specs=(None, 1)))
    assert (result.feasible, result.x.tolist(), result.n_evals) == (True, [3, 3.5], 1)
    assert result.measurements == {"value": 0.5}


@pytest.mark.parametrize(
    "keywords",
    [
        {"x0": [0, 0, 0]},
        {"x0": [-1e6, 1e-9, 40]},
        {"x0": [50, 50, 50], "bounds": [(0, 10)] * 3},
        {"bounds": [(0, 10)] * 3},
        {"bounds": [(0, None), (None, None), (3, 3)]},
        {"bounds": [(1e-9, 1e9)] * 3, "log": True},
        {"names": ["a", "b", "c"]},
    ],
)
def test_specs_lead_to_a_tiny_region(keywords):
    result = find_feasible(Problem(distance, specs=(None, 1e-5), **keywords), budget=5000, rng=0)
    assert result.feasible and distance(result.x) <= 1e-5


def test_specs_and_parameters_in_far_apart_units():
    def filter_(x):
        return {"corner": 1 / (2 * math.pi * x[0] * x[1]), "charge": 5 * x[1], "offset": x[0] - 2e6}

    specs = {"corner": (9990, 10010), "charge": (None, 2e-11), "offset": (0, None)}
    result = find_feasible(Problem(filter_, [1e3, 1e-9], specs=specs, bounds=[(1, None), (1e-15, None)]), rng=0)
    assert result.feasible and 9990 <= filter_(result.x)["corner"] <= 10010 and result.x[1] <= 4e-12


@pytest.mark.parametrize("keywords", [{"bounds": [(0, 10)] * 2}, {"x0": [2.5, 2.5]}])
def test_pass_or_fail_alone(keywords):
    result = find_feasible(Problem(lambda x: distance(x) < 0.3, **keywords), rng=0)
    assert result.feasible and distance(result.x) < 0.3


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("graded", [False, True])
def test_the_model_never_sees_a_point_outside_thin_constraints(log, graded):
    def model(x):
        assert 6 <= x.sum() <= 6.001 and x.min() >= 0.1
        return distance(x) if graded else distance(x) <= 0.05

    limits = {"bounds": [(0.1, 10)] * 2, "constraints": LinearConstraint([1, 1], 6, 6.001)}
    assert find_feasible(Problem(model, specs=(None, 0.05) if graded else None, log=log, **limits), rng=0).feasible


@pytest.mark.parametrize("width", [3, 1e-4])
@pytest.mark.parametrize("keywords", [{"bounds": [(0, 10)] * 2}, {"x0": [1, 1]}, {"x0": [1, 1], "log": True}])
def test_the_model_never_sees_a_point_outside_a_nonlinear_constraint(keywords, width):
    def model(x):
        assert 9 <= x[0] * x[1] <= 9 + width
        return distance(x)

    window = NonlinearConstraint(lambda x: x[0] * x[1], 9, 9 + width)
    assert find_feasible(Problem(model, specs=(None, 0.3), constraints=window, **keywords), rng=0).feasible


def test_nonlinear_constraints_that_allow_nothing_are_refused():
    nowhere = NonlinearConstraint(lambda x: x @ x, -2, -1)
    with pytest.raises(InputError, match="contradictory"):
        find_feasible(Problem(distance, specs=(None, 1), bounds=[(0, 10)] * 2, constraints=nowhere), rng=0)


def test_a_mask_guides_the_search_where_its_worst_point_does_not():
    def model(x):
        # The first point stays the worst, and level, until the second is met.
        return {"curve": np.array([100.0 * (distance(x) > 0.01), distance(x)])}

    problem = Problem(model, specs={"curve": (None, [1, 0.01])}, bounds=[(0, 10)] * 4)
    result = find_feasible(problem, budget=3000, rng=0, surrogate=False)
    assert result.feasible and distance(result.x) <= 0.01


def test_a_model_that_fails_on_most_of_the_box():
    problem = Problem(lambda x: distance(x) if distance(x) < 2 else None, specs=(None, 0.01), bounds=[(-10, 10)] * 2)
    result = find_feasible(problem, rng=0)
    assert result.feasible and result.n_failed > 0


def test_nothing_found_gives_the_best_point_and_its_misses():
    specs = {"near": (None, -1), "easy": (-99, None)}
    problem = Problem(lambda x: {"near": distance(x), "easy": x[0]}, [0, 0], specs=specs)
    result = find_feasible(problem, budget=1000, rng=0)
    assert (result.feasible, result.converged, result.missed, result.n_evals) == (False, False, ("near",), 1000)
    assert distance(result.x) < 0.1 and "must be at most -1" in result.message and "(missed)" in repr(result)
    with pytest.raises(RegionError, match="It misses: near"):
        find_center(problem, budget=500, rng=0)


def test_searches_that_cannot_succeed_end_early():
    misspelt = find_feasible(Problem(lambda x: {"gain": 1}, [0], specs={"gian": (0, 2)}), rng=0)
    assert not misspelt.feasible and misspelt.n_evals < 100 and "gian" in misspelt.message
    for keywords in ({"x0": [0]}, {"names": ["a"]}):
        with pytest.raises(InputError, match="finite bounds"):
            find_feasible(Problem(lambda x: False, **keywords), rng=0)


def test_all_starts_that_pass_are_kept():
    problem = Problem(lambda x: abs(abs(x[0]) - 3), [[3], [0], [-3]], specs=(None, 1e-3), bounds=[(-5, 5)])
    with Run(problem, "test", {}, {"rng": 0}, 10_000) as run:
        assert feasible_starts(run).tolist() == [[3], [-3]]
