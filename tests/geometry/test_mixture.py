"""The volume is only as right as the density that it divides by."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from centrum._geometry.clusters import fit_normals
from centrum._geometry.frames import Frame, fit_frame
from centrum._geometry.mixture import Mixture
from centrum._geometry.random import new_stream
from centrum._geometry.warp import unwarp, warp
from centrum._geometry.warp_fit import fit_warp
from centrum._methods.bridge import kernel as bridge_kernel

BOX = np.array([[0, -np.inf, -1.0], [np.inf, np.inf, 1.0]])


@pytest.fixture(scope="module")
def cloud():
    """Skewed against one bound, bent, and pressed between two bounds."""
    z = np.random.default_rng(0).standard_normal((1500, 3))
    return np.column_stack([np.exp(z[:, 0]), z[:, 0] ** 2 + 0.2 * z[:, 1], np.tanh(2 * z[:, 2])])


@pytest.fixture(scope="module")
def bend(cloud):
    return fit_warp(cloud, BOX, len(cloud))


def test_the_warp_straightens_a_cloud(cloud, bend):
    assert np.isfinite(bend.ends).tolist() == np.isfinite(BOX).tolist()
    warped = bend.apply(cloud)
    assert abs(stats.skew(cloud[:, 1])) > 2
    assert np.abs(stats.skew(Frame.around(warped).standardize(warped))).max() < 0.3


@settings(derandomize=True, deadline=None)
@given(st.tuples(st.floats(0.01, 30), st.floats(-10, 10), st.floats(-0.99, 0.99)))
def test_the_warp_has_its_inverse_and_its_jacobian(bend, point):
    point, warped = np.array(point), np.empty(3)
    log_stretch = warp(*bend, point, warped)
    jacobian = (bend.apply(point + 1e-6 * np.eye(3)) - bend.apply(point - 1e-6 * np.eye(3))) / 2e-6
    assert log_stretch == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-4)
    assert unwarp(*bend, warped)
    assert warped == pytest.approx(point, abs=1e-8)


def test_draws_weighted_by_their_density_give_the_volume_of_a_box(cloud, bend):
    rng, half, warped = np.random.default_rng(1), np.arange(len(cloud)) % 2 == 0, bend.apply(cloud)
    plain, base = (fit_frame(points, half, Frame.around(points)) for points in (cloud, warped))
    frames = [plain, base, *fit_normals(warped, 3, len(cloud), base, rng)[0]]
    mixture = Mixture.of(frames, np.ones(len(frames)), bend, 1)
    valid = np.ones(200_001, dtype=bool)
    one_chain = (cloud[:1], np.zeros((1, bridge_kernel.TERMS + len(frames))), np.ones((len(frames), 3)))
    points = bridge_kernel.propose(new_stream(rng), *mixture, *one_chain, valid)[1:]
    low, high = np.array([0.5, 0, -0.9]), np.array([1.5, 0.5, 0.6])
    inside = ((points > low) & (points < high)).all(axis=1) & valid[1:]
    weights = np.zeros(len(points))
    weights[inside] = np.exp(-np.logaddexp.reduce(mixture.log_terms(points[inside])[0], axis=1))
    assert stats.sem(weights) < 0.01
    assert weights.mean() == pytest.approx(np.prod(high - low), abs=4 * stats.sem(weights))
