import json
import math

import numpy as np
import pytest

from centrum import InputError, Problem, estimate_volume, find_center, sweep_thresholds

WEIGHTS = np.array([1, 30, 1000])


def level(x):
    return (x - 1) ** 2 @ WEIGHTS


def log_volume(threshold):
    return math.log(4 / 3 * math.pi / math.sqrt(WEIGHTS.prod())) + 1.5 * np.log(threshold)


@pytest.mark.parametrize("sign", [1, -1])
def test_volumes_and_centres_of_nested_ellipsoids(sign):
    sizes = np.array([1, 1e-8, 100, 0.5])
    problem = Problem(
        lambda x: sign * level(x), [0, 0, 0], specs=(None, 1) if sign > 0 else (-1, None), vectorized=True
    )
    result = sweep_thresholds(problem, sign * sizes, rng=0)
    assert result.converged and (result.log_volume_errors < 0.06).all()
    assert (np.abs(result.log_volumes - log_volume(sizes)) < 4 * result.log_volume_errors).all()
    assert (level(result.centers) < 0.05 * sizes).all()
    assert result.hit_probabilities == pytest.approx(1 / math.e, abs=0.08)


def test_the_centre_moves_to_the_deeper_well_and_an_empty_level_is_named():
    def wells(x):
        return {"cost": np.minimum((x[:, 0] + 3) ** 2 / 4 + 1, 900 * (x[:, 0] - 4) ** 2), "x": x[:, 0]}

    problem = Problem(wells, [-3], specs={"cost": (None, 9), "x": (-4, None)}, bounds=[(-9, 9)], vectorized=True)
    result = sweep_thresholds(problem, [2, 0.09, -1], spec="cost", budget=12_000, rng=0)
    assert result.centers[:2, 0] == pytest.approx([-2.5, 4], abs=0.3)
    assert result.volumes[:2] == pytest.approx([3, 0.02], rel=0.2)
    assert np.isnan(result.volumes[2]) and not result.converged and "threshold -1" in result.message
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["volumes"][2] is None
    assert "nothing found" in repr(result)


def test_the_centre_of_a_ring_passes():
    problem = Problem(lambda x: np.abs(np.hypot(*x.T) - 1), [1, 0], specs=(None, 1), vectorized=True)
    result = sweep_thresholds(problem, [0.7], rng=0)
    assert problem.model(result.centers) <= 0.7
    assert "hollow" in result.warnings[-1]


@pytest.mark.parametrize("budget", [1, 2, 30, 200, 1000])
def test_a_small_budget_holds_and_is_named(budget):
    result = sweep_thresholds(Problem(level, [1, 1, 1], specs=(None, 1)), [1, 0.5], budget=budget, rng=0)
    assert result.n_evals <= budget and not result.converged and "budget" in result.message


def test_a_resumed_sweep_is_the_same(tmp_path):
    fuse, resumed = iter(range(1, 10**9)), None

    def fragile(x):
        if next(fuse) % 900 == 0:
            raise KeyboardInterrupt
        return abs(x[0])

    while resumed is None:
        try:
            resumed = sweep_thresholds(
                Problem(fragile, [3], specs=(None, 1)), [1, 1e-4], checkpoint=tmp_path / "run", rng=0
            )
        except KeyboardInterrupt:
            continue
    assert (
        resumed.to_dict()
        == sweep_thresholds(Problem(lambda x: abs(x[0]), [3], specs=(None, 1)), [1, 1e-4], rng=0).to_dict()
    )


def test_the_same_gaussian_serves_centre_and_volume():
    problem = Problem(level, [0, 0, 0], specs=(None, 1), vectorized=True)
    assert level(find_center(problem, method="gaa", rng=0).x) < 0.05
    result = estimate_volume(problem, method="gaa", rng=0)
    assert result.log_volume == pytest.approx(log_volume(1), abs=4 * result.log_volume_error)


@pytest.mark.parametrize(
    ("specs", "keywords", "words"),
    [
        (None, {}, "returns numbers"),
        ({"a": (0, 1), "b": (0, 1)}, {}, "spec must be one of 'a', 'b'"),
        ((2, 3), {}, "lower limit"),
        ((0, 3), {"thresholds": []}, "thresholds"),
        ((0, 3), {"thresholds": [np.nan]}, "thresholds"),
        ((0, 3), {"hit_probability": 1}, "hit_probability"),
    ],
)
def test_bad_input(specs, keywords, words):
    with pytest.raises(InputError, match=words):
        sweep_thresholds(Problem(level, [1, 1, 1], specs=specs), **{"thresholds": [1], **keywords})


def test_a_curve_is_swept_only_against_a_single_limit():
    problem = Problem(lambda x: np.hstack([x, -x]), [0, 0], specs=(None, 1), vectorized=True)
    result = sweep_thresholds(problem, [1, 0.5], rtol=0.2, rng=0)
    assert result.volumes[0] / result.volumes[1] == pytest.approx(4, rel=0.4)
    with pytest.raises(InputError, match="curve with two limits"):
        sweep_thresholds(problem.replace(specs=(-2, 1)), [1, 0.5], rtol=0.2, rng=0)
