"""When "auto" means a surrogate."""

import pytest

import centrum
from centrum._run.runner import Run


@pytest.mark.parametrize(
    ("vectorized", "budget", "expected"),
    [(False, None, False), (False, 20_000, True), (False, 90_000, False), (True, 1500, True), (True, 20_000, False)],
)
def test_a_small_budget_turns_it_on_unless_a_cheap_model_has_plenty(vectorized, budget, expected):
    problem = centrum.Problem(lambda x: x.sum(axis=-1), [1, 1], specs=(0, 3), vectorized=vectorized)
    with Run(problem, "task", {}, {"budget": budget}, 100) as run:
        assert run.wants_surrogate(85_000) is expected
