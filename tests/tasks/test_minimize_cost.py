import csv
import itertools
import json

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import NonlinearConstraint
from scipy.special import ndtr, ndtri

import centrum
from benchmarks.cost import cases
from centrum import InputError, Problem, RegionError, Tolerance, minimize_cost
from centrum._cli.example import EXAMPLES

PRICES = {0.05: 0.01, 0.01: 0.04, 0.001: 0.6}


def chain(room=160, model=np.sum):
    values = [10_000, 1000, 100]
    bounds = list(zip(values, values, strict=True))
    return Problem(
        model,
        values,
        names=["R1", "R2", "R3"],
        bounds=bounds,
        specs=(11_100 - room, 11_100 + room),
        tolerances=Tolerance(relative=0.01),
    )


def graded(problem):
    return dict.fromkeys(problem.names, PRICES)


@pytest.mark.parametrize(
    "build",
    [
        cases.bandler_transformer,
        lambda: cases.bandler_transformer(as_curve=False),
        cases.youn_choi,
        lambda: cases.stack(3, ndtr(6)),
        lambda: cases.worst_case_stack(12),
        lambda: cases.uniform_pair(0.9),
        cases.unequal_specs,
        cases.worst_part_inside,
        lambda: cases.loaded_rod(0.999),
        cases.pass_or_fail,
    ],
)
def test_known_optima(build):
    case = build()
    result = minimize_cost(case.problem, **case.arguments, rng=0)
    assert result.reached
    assert result.cost == pytest.approx(case.optimum, rel=0.01)
    # Sampling on the fit gives a loss to a few percent.
    assert case.true_loss(result.x, result.tolerances) <= 1.05 * (1 - result.min_yield)
    assert result.n_evals < (2**12 if case.problem.specs else 10_000)


def test_a_mask_under_uniform_tolerances_gets_the_loss_that_is_allowed():
    def gain(x):
        return 1 / np.hypot(1, np.linspace(0.05, 2, 40) * x[..., [0]] * x[..., [1]]) * x[..., [2]]

    mask = gain(np.ones(3)) * [[0.9], [1.1]]
    problem = Problem(gain, [1, 1, 1], bounds=[(1, 1)] * 3, specs=tuple(mask), tolerances=Tolerance(relative=0.02))
    result = minimize_cost(problem, cases.inverse_tolerances, min_yield=0.99, free_tolerances=True, rng=0)
    curves = gain(1 + result.tolerances * np.random.default_rng(0).uniform(-1, 1, (200_000, 3)))
    # The search aims 3% below, its sampling is good to 3%, and this count to 2%.
    assert ((curves < mask[0]) | (curves > mask[1])).any(axis=1).mean() == pytest.approx(0.0097, rel=0.11)


def test_noise_counts_towards_the_loss():
    rng = np.random.default_rng(0)
    tolerance = Tolerance(absolute=0.9, distribution="normal")
    problem = Problem(lambda x: x[0] + 0.4 * rng.normal(), [5], specs=(0, None), tolerances=tolerance)
    result = minimize_cost(problem, "x1", min_yield=0.95, rng=0)
    # The noise's deviation comes from about 50 calls, so to 10%. Without it the answer would be 0.49.
    assert result.x[0] == pytest.approx(0.5 * ndtri(0.95), rel=0.25)


def test_the_cheapest_grades_and_their_parts_list(tmp_path):
    result = minimize_cost(chain(), min_yield=1, grades=graded(chain()), rng=0)
    assert (result.cost, result.tolerances.tolist()) == (0.06, [0.01, 0.05, 0.05])
    assert result.value == 1 and result.interval[0] < 1
    result.to_csv(tmp_path / "parts.csv")
    rows = list(csv.DictReader((tmp_path / "parts.csv").read_text().splitlines()))
    assert [(row["name"], row["grade"], float(row["price"])) for row in rows][:2] == [
        ("R1", "1%", 0.04),
        ("R2", "5%", 0.01),
    ]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["tolerances"]["R1"] == 0.01
    result.save(tmp_path / "result")
    assert centrum.load_result(tmp_path / "result").to_dict() == result.to_dict()


def test_values_and_grades_together_match_trying_all():
    def level(x):
        return x[..., 1] / (x[..., 0] + x[..., 1])

    stock = [1000, 1200, 1500, 1800, 2200, 2700, 3300, 3900, 4700, 5600, 6800, 8200, 10_000]
    problem = Problem(level, [3000, 4000], bounds=[(1e3, 1e4)] * 2, log=True, specs=(0.5835, 0.5945), values="E12")
    corners = np.array([[1, -1], [-1, 1]])
    least = min(
        PRICES[first] + PRICES[second]
        for x in itertools.product(stock, repeat=2)
        for first, second in itertools.product(PRICES, repeat=2)
        if (np.abs(level(np.array(x) * (1 + corners * [first, second])) - 0.589) <= 0.0055).all()
    )
    result = minimize_cost(problem, min_yield=1, grades=graded(problem), rng=0)
    assert result.cost == pytest.approx(least)
    assert set(result.x) <= set(stock)
    assert result.continuous_cost <= result.cost


def test_a_whole_number_beside_a_continuous_parameter():
    seen = []

    def strength(x):
        seen.append(x[0])
        return x[0] * x[1] ** 2

    tolerances = [None, Tolerance(relative=0.05)]
    problem = Problem(
        strength, [9, 4], bounds=[(1, 12), (1, 6)], specs=(50, None), tolerances=tolerances, values={"x1": "integer"}
    )
    result = minimize_cost(problem, "x1 + 2 * x2", min_yield=1, rng=0)
    costs = {n: n + 2 * (50 / n) ** 0.5 / 0.95 for n in range(2, 13)}
    assert result.x[0] == min(costs, key=costs.get)
    assert result.cost == pytest.approx(min(costs.values()), rel=1e-3)
    assert all(n == round(n) for n in seen)


def test_the_curve_follows_the_true_cost():
    case = cases.stack(3, 0.999)
    curve = minimize_cost(case.problem, **case.arguments, rng=0).curve
    assert len(curve) >= 4 and sum(point["chosen"] for point in curve) == 1
    assert [point["yield"] for point in curve] == sorted(point["yield"] for point in curve)
    for point in curve:
        assert point["cost"] == pytest.approx(cases.stack(3, point["yield"]).optimum, rel=0.02)


def test_a_yield_out_of_reach_gives_the_best_and_the_spec_that_stops_it():
    tolerance = Tolerance(absolute=1.5, distribution="normal")
    specs = {"easy": (None, 50), "gap": (-1, 1)}
    problem = Problem(lambda x: {"easy": x[0], "gap": x[0] - 3}, [2.2], specs=specs, tolerances=tolerance)
    result = minimize_cost(problem, "x1", min_yield=0.999, rng=0)
    assert not result.reached and not result.converged
    assert result.limiting_spec == "gap" and "'gap'" in result.warnings[0]
    assert result.x[0] == pytest.approx(3, abs=0.03)
    assert result.value == pytest.approx(1 - 2 * ndtr(-2), abs=0.02)


def test_grades_that_cannot_reach_the_worst_case():
    result = minimize_cost(chain(room=9), min_yield=1, grades=graded(chain()), rng=0)
    assert not result.reached
    assert result.tolerances[:2].tolist() == [0.001, 0.001]


def test_constraints_hold_and_correlations_count():
    problem = Problem(
        lambda x: x[0] + x[1] - x[2] - x[3],
        [9, 9],
        specs=(0, None),
        random={"a": stats.norm(3, 1), "b": stats.norm(2, 1)},
        correlations={("a", "b"): 0.8},
        constraints=NonlinearConstraint(lambda x: x[0] * x[1], 16, np.inf),
    )
    result = minimize_cost(problem, "2 * x1 + x2", min_yield=0.99, rng=0)
    total = 5 + ndtri(0.99) * 3.6**0.5
    assert result.x.prod() >= 16
    assert result.cost == pytest.approx(total + (total - (total**2 - 64) ** 0.5) / 2, rel=0.005)


def test_values_that_the_constraints_forbid_do_not_count_as_reached():
    between = NonlinearConstraint(lambda x: x[0], 2.2, 2.8)
    arguments = {"specs": (0, None), "tolerances": Tolerance(absolute=0.1), "values": {"x1": [1, 2, 3, 4]}}
    result = minimize_cost(Problem(np.sum, [2.5], constraints=between, **arguments), "x1", min_yield=1, rng=0)
    assert not result.reached and result.x[0] in (2, 3)
    assert any("breaks a constraint" in warning for warning in result.warnings)


def test_parts_without_an_answer_count_as_failing():
    problem = Problem(lambda x: x[0] if x[0] > 2 else np.nan, [5], specs=(0, None), tolerances=Tolerance(absolute=0.5))
    result = minimize_cost(problem, "x1", min_yield=1, rng=0)
    assert result.reached and 2.5 <= result.x[0] < 2.7


def test_a_model_that_never_answers():
    with pytest.raises(RegionError, match="no value"):
        minimize_cost(chain(model=lambda x: np.nan), min_yield=1, grades=graded(chain()), rng=0)


def test_a_killed_run_resumes_to_the_same_answer(tmp_path):
    case = cases.uniform_pair(0.99)
    whole = minimize_cost(case.problem, **case.arguments, rng=3)
    counter = itertools.count(1)

    def model(x):
        if next(counter) % 100 == 0:
            raise KeyboardInterrupt
        return x.sum()

    problem = case.problem.replace(model=model)
    for _ in range(40):
        try:
            resumed = minimize_cost(problem, **case.arguments, rng=3, checkpoint=tmp_path / "run")
            break
        except KeyboardInterrupt:
            continue
    assert next(counter) > 100
    assert resumed.to_dict() == whole.to_dict()


def test_a_small_budget_holds():
    case = cases.bandler_filter()
    result = minimize_cost(case.problem, **case.arguments, budget=80, rng=0)
    assert result.n_evals <= 80 and not result.converged


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ({"cost": "x1"}, "No yield"),
        ({"cost": "x1", "min_yield": 99}, "at most 1"),
        ({"min_yield": 0.9}, "nothing to minimise"),
        ({"cost": "x1", "min_yield": 1}, "x1 can take any value"),
        ({"cost": "x1", "min_yield": 0.9, "free_tolerances": True}, "must depend on them"),
        ({"cost": "power", "min_yield": 0.9}, "no named measurements"),
        ({"cost": "__import__('os')", "min_yield": 0.9}, "__import__"),
        ({"cost": 3, "min_yield": 0.9}, "must be a function"),
        ({"cost": lambda x, t: x, "min_yield": 0.9}, "one number"),
        ({"cost": cases.inverse_tolerances, "min_yield": 0.9}, "inf at the start"),
        ({"min_yield": 0.9, "grades": {"X1": PRICES}}, "did you mean 'x1'"),
        ({"cost": "x1", "min_yield": 0.9, "budget": 10}, "too small"),
    ],
)
def test_refusals_come_before_any_call(arguments, says):
    tolerances = [Tolerance(relative=0.1, distribution="normal"), None]
    with pytest.raises(InputError, match=says):
        minimize_cost(Problem(pytest.fail, [1, 2], specs=(0, 1), tolerances=tolerances), **arguments)


def test_the_example_reaches_its_goal():
    problem = Problem.load(EXAMPLES / "regulator")
    result = minimize_cost(problem, rng=0)
    rng, count = np.random.default_rng(0), 400_000
    parts = result.x * (1 + result.tolerances * rng.uniform(-1, 1, (count, 6)))
    namespace = {}
    exec((EXAMPLES / "regulator" / "model.py").read_text(), namespace)
    found = namespace["measure"]([*parts.T, rng.normal(0, 1e-7, count)])
    failed = [(found[name] < (low or -np.inf)) | (found[name] > high) for name, (low, high) in problem.specs.items()]
    # Four standard errors of the count.
    assert np.any(failed, axis=0).mean() <= 1e-3 + 4 * (1e-3 / count) ** 0.5
    assert result.reached and result.cost < 5 * 0.25 + 0.35
