import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from centrum._storage.codec import Decoder, Encoder
from centrum._surrogates.fitting import fit_surrogate
from centrum._surrogates.kernel import Kernel, _Likelihood
from centrum._surrogates.process import Process
from centrum._surrogates.transforms import CANDIDATES, Transforms


def points(count, n, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, n))


def wave(x):
    return np.sin(2 * x[:, 0]) + x[:, 1] * np.cos(x[:, 0] + x[:, 2])


def rms(errors):
    return np.sqrt(np.mean(errors**2, axis=0))


def test_means_and_deviations_are_those_of_scikit_learn():
    x, new, lengths = points(40, 3), points(20, 3, 1), np.array([1.0, 2.0, 3.0])
    process = Process(Kernel(np.diag(1 / lengths), 0.7, 0.2, 1e-3), x, wave(x)[:, None])
    product = kernels.DotProduct(0)
    trend = 0.7 + 0.7 / 3 * product + 0.2 / 9 * product**2
    peer = GaussianProcessRegressor(
        kernels.Matern(lengths, nu=3.5) + trend + kernels.WhiteKernel(1e-3), alpha=0, optimizer=None
    )
    with np.errstate(divide="ignore"):
        mean, deviation = peer.fit(x, wave(x)).predict(new, return_std=True)
    ours = process.predict(new, True)
    np.testing.assert_allclose(ours[0][:, 0], mean, atol=1e-6)
    np.testing.assert_allclose(ours[1][:, 0] / process.scales, deviation, rtol=1e-5)


def test_leave_one_out_errors_are_those_of_fits_without_the_point():
    x, kernel = points(25, 3), Kernel.usual(3)
    y = wave(x)[:, None]
    without = Process(kernel, x[1:], y[1:]).predict(x[:1], False)[0]
    np.testing.assert_allclose(Process(kernel, x, y).errors[0], y[0] - without[0], rtol=1e-5)


@pytest.mark.parametrize("rotate", [False, True])
def test_the_gradient_of_the_likelihood(rotate):
    x = points(30, 3)
    likelihood = _Likelihood(Kernel.usual(3), x, np.c_[wave(x), abs(x[:, 1])], np.array([1.0, 2.0]), rotate)
    at = np.random.default_rng(0).normal(0, 0.2, 7 + 9 * rotate) - np.eye(7 + 9 * rotate)[2]
    np.testing.assert_allclose(likelihood(at)[1], approx_fprime(at, lambda p: likelihood(p)[0], 1e-6), atol=1e-4)


@pytest.mark.parametrize("rotate", [False, True])
def test_errors_are_small_and_as_predicted_on_any_scale_among_idle_inputs(rotate):
    scales = np.array([1e-11, 1, 1e6, 1, 1, 1])
    x, new = points(150, 6), points(500, 6, 1)
    mean, deviation = fit_surrogate(x * scales, wave(x)[:, None], rotate=rotate).predict(new * scales)
    errors = mean[:, 0] - wave(new)
    assert rms(errors) < 0.01 * wave(new).std()
    assert 0.5 < rms(errors / deviation[:, 0]) < 2


def test_each_column_gets_the_transform_that_makes_it_simple():
    def measure(x):
        bowl = 0.01 + (x[:, 0] - x[:, 1]) ** 2
        return np.c_[np.exp(8 * x[:, 0] + x[:, 1]), -1 / bowl, 10 * np.log10(bowl)]

    x, new = points(60, 2), 0.9 * points(200, 2, 1)
    np.testing.assert_allclose(fit_surrogate(x, measure(x)).mean(new), measure(new), rtol=0.01, atol=0.01)


def test_noise_in_one_column_is_measured_and_leaves_the_others_exact():
    x, new = points(200, 3), points(300, 3, 1)
    noise = np.random.default_rng(2).normal(0, 0.1, 200)
    mean, deviation = fit_surrogate(x, np.c_[wave(x), wave(-x), wave(x) + noise]).predict(new)
    assert rms(mean[:, 0] - wave(new)) < 0.005
    assert rms(mean[:, 2] - wave(new)) < 0.07
    assert np.median(deviation[:, 2]) == pytest.approx(0.1, rel=0.3)


def test_constant_equal_missing_and_outlying_values_are_harmless():
    x, new = points(120, 3), 0.8 * points(100, 3, 1)
    x[1] = x[0]
    y = np.c_[wave(x), wave(x), np.full(120, 7.0), np.full(120, np.nan), wave(x), wave(x)]
    y[::7, 4], y[3, 4], y[5, 5] = np.nan, np.inf, 1e30
    mean, deviation = fit_surrogate(x, y).predict(new)
    assert (rms(mean[:, [0, 1, 4, 5]] - wave(new)[:, None]) < 0.01).all()
    assert (mean[:, 2] == 7).all() and (deviation[:, 2] == 0).all()
    assert np.isnan(mean[:, 3]).all()


@pytest.mark.parametrize("count", [1, 2, 5])
def test_very_few_points_are_reproduced(count):
    x = points(count, 3)
    np.testing.assert_allclose(fit_surrogate(x, wave(x)[:, None]).mean(x)[:, 0], wave(x), atol=1e-3)


def test_only_the_first_rows_are_taken():
    x = points(100, 3)
    assert fit_surrogate(x, wave(x)[:, None], most_rows=30).rows.tolist() == list(range(30))


def test_a_stored_surrogate_predicts_the_same():
    x, new = points(50, 3), points(9, 3, 1)
    fit = fit_surrogate(x, np.c_[wave(x), np.sign(x[:, 0])])
    encoder = Encoder()
    again = Decoder(encoder.arrays).decode(encoder.encode(fit))
    np.testing.assert_array_equal(again.predict(new), fit.predict(new))


def test_a_batch_does_not_repeat_a_point():
    x = points(20, 3)
    candidates = np.repeat(2 * points(4, 3, 1), 5, axis=0)
    chosen = fit_surrogate(x, wave(x)[:, None]).most_informative(candidates, np.ones(20), 4)
    assert sorted(chosen // 5) == [0, 1, 2, 3]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, len(CANDIDATES) - 1), st.floats(-50, 50), st.floats(0.01, 30))
def test_a_transform_rises_and_has_an_inverse_beyond_the_values_seen(choice, middle, width):
    transforms = Transforms.of(np.array([choice]), middle + width * np.linspace(-1, 1, 9)[:, None])
    values = middle + width * np.linspace(-5, 5, 41)[:, None]
    latent = transforms.forward(values)
    assert (np.diff(latent[:, 0]) > 0).all()
    np.testing.assert_allclose(transforms.backward(latent), values, atol=1e-5 * width)
