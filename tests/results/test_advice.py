import numpy as np
import pytest

from mpicov.results.advice import Shortfall, is_incurable, lengthening, shot_noise_guide
from mpicov.results.noise import whitener
from tests.results.test_noise import wishart_samples

N = 60
MODES = np.linalg.qr(np.random.default_rng(0).normal(size=(N, N)))[0]


def noisy(spectrum, n_samples, depth, seed):
    """Return estimates of a matrix, whose mean has noise with eigenvalues down to −depth."""
    errors = np.random.default_rng(seed).normal(size=(n_samples, N, N))
    return MODES * spectrum @ MODES.T + depth * np.sqrt(n_samples / 8 / N) * (errors + errors.mT)


def true_lengthening(samples, spectrum):
    truth = MODES * spectrum @ MODES.T
    error, factors = samples.mean(axis=0) - truth, np.geomspace(1, 1e5, 80)
    return next(f for f in factors if whitener(truth + error / np.sqrt(f)) is not None)


@pytest.mark.parametrize(
    "mixing", [np.diag([1, 1, 1j]), np.array([[1, 0, 0], [0, 1, 0], [1, 1, 0]])]
)
def test_no_length_helps_a_matrix_that_is_truly_indefinite_or_singular(mixing):
    samples = (mixing @ wishart_samples(20, 3, 100) @ mixing.T).real
    assert is_incurable(samples, samples.mean(axis=0))


@pytest.mark.parametrize("n_samples", [5, 20])
def test_negative_power_is_found_beneath_the_noise(n_samples):
    spectrum = np.r_[np.full(6, -2.0), np.linspace(1, 30, N - 6)]
    assert is_incurable(noisy(spectrum, n_samples, 1, seed=1), np.eye(N))


@pytest.mark.parametrize("depth", [8, 30, 100])
@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("density", [0, 1, 10])
def test_the_advised_length_is_good_to_a_factor_of_three(density, order, depth):
    clustering = density * np.geomspace(0.01, 10, N)  # nP
    spectrum = (1 + clustering) ** order
    samples, shot_noise = noisy(spectrum, 20, depth, 1), noisy(np.ones(N), 20, 0.05, 2)
    linked = noisy(order * clustering, 20, 0.3, 3)
    advised = lengthening(samples, shot_noise_guide(shot_noise, linked, np.full(N, order)))
    assert not is_incurable(samples, shot_noise.mean(axis=0))
    assert 1 / 3 < advised / true_lengthening(samples, spectrum) < 3


@pytest.mark.parametrize("depth", [1, 3, 30])
def test_while_the_shot_noise_is_lost_in_the_noise_the_advice_is_not_too_long(depth):
    spectrum = np.geomspace(0.04, 2, N)
    samples = noisy(spectrum, 20, depth, 1)
    assert shot_noise_guide(samples, samples, np.full(N, 3)) is None
    assert not is_incurable(samples, samples.mean(axis=0))
    assert 2 <= lengthening(samples) < 3 * true_lengthening(samples, spectrum)


def test_an_absurd_length_is_not_advised():
    assert "about 30 times as long (4.8 CPU-minutes more)" in Shortfall.longer(30, 10).advice
    absurd = Shortfall.longer(1e20, 10)
    assert absurd.factor == np.inf and "No run of a practical length" in absurd.advice
