from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpicov.results.comparison import compare_matrix, compare_mocks
from mpicov.results.survey import expected_vector
from tests.synthetic_results import JOINT_WITH_Q, RP_PI, WITH_Q, draw, surveyed, synthetic

MEAN = np.linspace(50, 10, 24)


def test_the_scores_are_their_definitions():
    result = synthetic(JOINT_WITH_Q)
    vectors = MEAN + draw(result.covariance(1.5), 40, np.random.default_rng(0))
    comparison, model, sample = (
        compare_mocks(result, vectors),
        result.covariance(),
        np.cov(vectors.T),
    )

    ratios = np.diag(sample) / np.diag(model)
    assert_allclose(comparison.variance_ratios, ratios)
    assert comparison.bands["2PCF ell 2, 20-30 Mpc/h"].value == pytest.approx(ratios[4])
    assert comparison.bands["2PCF ell 2, 30-60 Mpc/h"].value == pytest.approx(ratios[5:8].mean())
    assert comparison.bands["3PCF ell 0, 10-30 Mpc/h"].value == pytest.approx(ratios[12:17].mean())

    u = np.zeros((2, 24))
    for index, rows in enumerate([slice(12), slice(12, 24)]):
        gaussian = result.covariance(q=0)[rows, rows]
        u[index, rows] = np.linalg.solve(gaussian, vectors.mean(axis=0)[rows])
    found, expected, scores = u @ sample @ u.T, u @ model @ u.T, comparison.amplitudes
    errors = scores["2PCF"].value, scores["3PCF"].value
    assert_allclose(errors, np.sqrt(np.diag(found) / np.diag(expected)))
    for value, matrix in zip(astuple(scores["correlation"]), (found, expected), strict=False):
        assert value == pytest.approx(matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1]))


@pytest.mark.parametrize(("noise", "n_mocks"), [(1e-6, 60), (0.1, 2000)])
def test_mocks_of_the_model_score_as_noise_alone(noise, n_mocks):
    truth, rng = synthetic(JOINT_WITH_Q, noise=0).covariance(), np.random.default_rng(1)
    results = (synthetic(JOINT_WITH_Q, noise=noise, seed=seed) for seed in range(100))
    comparisons = [compare_mocks(r, MEAN + draw(truth, n_mocks, rng)) for r in results]
    scores = np.array([list(map(astuple, (c.amplitudes | c.bands).values())) for c in comparisons])
    pulls = (scores[..., 0] - scores[..., 1]) / scores[..., 2]
    assert np.abs(pulls.mean(axis=0)).max() < 0.35
    assert_allclose(pulls.std(axis=0), 1, atol=0.25)


def test_the_amplitude_shows_what_chi_squared_hides():
    result = surveyed(synthetic(WITH_Q))
    signal, precision = expected_vector(result.survey, result.rows), result.precision()
    doubled = result.covariance() + 3 * np.outer(signal, signal) / (signal @ precision @ signal)
    comparison = compare_matrix(result, doubled)
    assert comparison.amplitudes["2PCF"].value == pytest.approx(2, rel=1e-3)
    assert comparison.chi2.value == pytest.approx(1 + 3 / 12, rel=1e-3)


def test_without_mocks_the_signal_is_the_input_xi_in_each_bin():
    result = surveyed(synthetic())  # ξ = 30 / r²
    low, high = result.rows["r_low"], result.rows["r_high"]
    expected = (result.rows["ell"] == 0) * 90 * (high - low) / (high**3 - low**3)
    assert_allclose(expected_vector(result.survey, result.rows), expected, rtol=1e-6, atol=1e-12)
    # In 4 < r_p < 8 and 10 < π < 30, the integral of 30 r_p / r² over r_p is 15 ln(r²).
    pi = np.linspace(10, 30, 2001)
    mean = np.mean(15 * np.log((64 + pi**2) / (16 + pi**2))) / 24
    assert expected_vector(result.survey, RP_PI.rows())[-1] == pytest.approx(mean, rel=1e-3)
