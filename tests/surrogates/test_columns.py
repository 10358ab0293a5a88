import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from centrum._problem.curves import SumOfSquares
from centrum._problem.specs import read_specs
from centrum._surrogates.columns import Columns


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.sampled_from([2, 30, 257, 2000]), st.integers(0, 1000))
def test_columns_keep_every_value_and_verdict(length, seed):
    rng = np.random.default_rng(seed)
    mask = np.where(np.arange(length) % 2, rng.uniform(2, 5, length), np.inf)
    specs = read_specs(
        {"number": (0, None), "window": (-3, 3.5), "mask": (-mask[::-1], mask), "fit": SumOfSquares(length)}
    )
    measurements = {name: rng.standard_normal((20, length)) for name in specs.names} | {"number": rng.normal(size=20)}
    measurements["window"][3, -1] = np.nan
    columns = Columns(specs, measurements)
    table = columns.of(measurements)
    np.testing.assert_allclose(columns.values(table), specs.values(measurements))
    within = ((table >= columns.low) & (table <= columns.high)).all(axis=1)
    np.testing.assert_array_equal(within, specs.met(specs.values(measurements))[:, :3].all(axis=1))
    assert table.shape[1] <= 1 + 2 * 256 + length
