import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import inv
from numpy.testing import assert_allclose

from mpicov.results.noise import corrected_inverse, padded, relative_noise


def wishart_samples(n_samples, size, draws, seed=0):
    vectors = np.random.default_rng(seed).normal(size=(n_samples, size, draws))
    return vectors @ vectors.mT / draws


def test_the_precision_and_d_are_the_papers():
    mixing = np.random.default_rng(1).normal(size=(6, 6))
    samples = mixing @ wishart_samples(9, 6, 20) @ mixing.T
    ratios = [inv(np.delete(samples, i, axis=0).mean(axis=0)) @ samples[i] for i in range(9)]
    d_matrix = 8 / 9 * (np.mean(ratios, axis=0) - np.eye(6))
    inverse = corrected_inverse(samples)
    assert_allclose(inverse.d_matrix, d_matrix, rtol=1e-7)
    assert_allclose(
        inverse.precision, (np.eye(6) - d_matrix) @ inv(samples.mean(axis=0)), rtol=1e-7
    )
    assert inverse.n_eff == pytest.approx(7 / abs(np.linalg.det(d_matrix)) ** (1 / 6) + 1)


def test_the_correction_removes_the_bias_of_the_inverse():
    runs = [wishart_samples(20, 10, 5, seed) for seed in range(200)]
    assert np.mean([np.trace(inv(run.mean(axis=0))) for run in runs]) > 11
    corrected = np.mean([np.trace(corrected_inverse(run).precision) for run in runs])
    # The inverse from ν draws is ν / (ν − 11) too high, so only a second-order bias remains.
    assert corrected == pytest.approx(10 * (20 * 100 / 89 - 19 * 95 / 84), abs=0.1)


def test_both_n_eff_count_the_mocks_behind_wishart_samples():
    samples = wishart_samples(400, 20, 50)
    assert 21 / relative_noise(samples) ** 2 == pytest.approx(20_000, rel=0.05)
    assert corrected_inverse(samples).n_eff == pytest.approx(20_000, rel=0.05)


@given(st.lists(st.integers(-40, 40), min_size=5, max_size=5))
def test_the_scales_of_the_rows_play_no_part(exponents):
    samples, scale = wishart_samples(8, 5, 30), 10.0 ** np.add.outer(exponents, exponents)
    plain, scaled = corrected_inverse(samples), corrected_inverse(samples * scale)
    assert relative_noise(samples * scale) == pytest.approx(relative_noise(samples))
    assert_allclose(scaled.precision * scale, plain.precision, atol=1e-12)
    assert scaled.n_eff == pytest.approx(plain.n_eff)


def test_rows_of_zeros_are_left_out():
    samples, used = wishart_samples(8, 3, 30), np.array([True, False, True, True, False])
    wider = np.array([padded(sample, used) for sample in samples])
    assert relative_noise(wider) == pytest.approx(relative_noise(samples))
    expected = padded(corrected_inverse(samples).precision, used)
    assert_allclose(corrected_inverse(wider).precision, expected)


@pytest.mark.parametrize(
    "matrix",
    [[[1, 2], [2, 1]], [[1, 1], [1, 1 + 1e-15]], [[-1, 0], [0, 1]], [[np.nan, 0], [0, 1]], [[0]]],
)
def test_a_mean_that_is_not_positive_definite_has_infinite_noise(matrix):
    samples = np.multiply.outer([0.5, 1.5], matrix)
    assert relative_noise(samples) == np.inf
    assert corrected_inverse(samples) is None
