import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.results.comparison import compare_matrix, compare_mocks, compare_results
from mpicov.results.cuts import cut
from tests.synthetic_results import JOINT, TWO_TRACERS, draw, synthetic

TRIALS = 300


def assert_noise_is_as_stated(comparisons):
    for name in ("mean", "rms", "kl", "chi2"):
        scores = [getattr(comparison, name) for comparison in comparisons]
        values, expected, scatter = np.transpose([(s.value, s.expected, s.scatter) for s in scores])
        assert abs(values.mean() - expected.mean()) < 0.25 * values.std(), name
        assert scatter.mean() == pytest.approx(values.std(), rel=0.2), name


def test_the_scores_are_their_definitions():
    result = synthetic()
    vectors = draw(result.covariance(1.5), 40, np.random.default_rng(0))
    comparison, precision = compare_mocks(result, vectors), result.precision()
    sample, root = np.cov(vectors.T), np.linalg.cholesky(precision)
    discriminant, residuals = root.T @ sample @ root - np.eye(12), vectors - vectors.mean(axis=0)
    assert_allclose(comparison.discriminant, discriminant, atol=1e-12)
    assert_allclose(comparison.precision, (1 - 13 / 39) * np.linalg.inv(sample))
    assert comparison.mean.value == pytest.approx(discriminant.mean())
    assert comparison.rms.value == pytest.approx(np.linalg.norm(discriminant) / 12)
    assert comparison.chi2.value == pytest.approx(
        np.vdot(residuals @ precision, residuals) / 39 / 12
    )
    product = precision @ sample
    kl = (np.trace(product) - np.linalg.slogdet(product)[1] - 12) / 2
    assert comparison.kl.value == pytest.approx(kl)
    assert comparison.chi2.value > 1 + 5 * comparison.chi2.scatter


@pytest.mark.parametrize("n_mocks", [12, 25, 100])
def test_mocks_of_the_model_score_as_noise_alone(n_mocks):
    result, rng = synthetic(TWO_TRACERS, noise=1e-6), np.random.default_rng(n_mocks)
    mocks = (draw(result.covariance(), n_mocks, rng) for _ in range(TRIALS))
    comparisons = [compare_mocks(result, vectors) for vectors in mocks]
    assert_noise_is_as_stated(comparisons)
    assert comparisons[0].n_modes == min(24, n_mocks - 1)
    assert (comparisons[0].precision is None) == (n_mocks < 27)


def test_the_hartlap_precision_is_unbiased():
    result, rng = synthetic(), np.random.default_rng(1)
    truth = result.covariance()
    precisions = [compare_mocks(result, draw(truth, 30, rng)).precision for _ in range(TRIALS)]
    assert np.vdot(np.mean(precisions, axis=0), truth) / 12 == pytest.approx(1, abs=0.02)


def test_two_seeds_score_as_noise_alone():
    runs = [synthetic(seed=seed, noise=0.03) for seed in range(2 * TRIALS)]
    assert_noise_is_as_stated(list(map(compare_results, runs[::2], runs[1::2])))


def test_the_noise_of_the_result_and_of_mocks_add():
    truth, rng = synthetic(noise=0).covariance(), np.random.default_rng(2)
    runs = [synthetic(seed=seed, noise=0.08) for seed in range(TRIALS)]
    comparisons = [compare_mocks(run, draw(truth, 2000, rng)) for run in runs]
    for name in ("rms", "kl"):
        scores = [getattr(comparison, name) for comparison in comparisons]
        expected = np.mean([score.expected for score in scores])
        assert np.mean([score.value for score in scores]) == pytest.approx(expected, rel=0.03)


def test_a_result_is_compared_with_the_same_rows_of_a_larger_one():
    whole = synthetic(JOINT)
    part = cut(whole, ells=[0])
    assert_allclose(compare_results(part, whole).covariance, part.covariance())
    with pytest.raises(InputError, match="no row for the 2PCF at ell = 2"):
        compare_results(whole, part)
    swapped = synthetic(TWO_TRACERS, tracers=("elg", "lrg"))
    found = compare_results(synthetic(TWO_TRACERS), swapped).covariance
    assert_allclose(found[:8, :8], swapped.covariance()[16:, 16:])


def test_a_singular_matrix_without_a_mock_count_is_infinitely_far():
    assert compare_matrix(synthetic(), np.diag([0.0] + [1] * 11) - 1e-9).kl.value == np.inf


@pytest.mark.parametrize(
    ("result", "matrix", "message"),
    [
        (synthetic(), np.eye(11), "shape"),
        (synthetic(), np.tri(12), "not symmetric"),
        (synthetic(), np.diag([1, np.inf] * 6), "row 2, column 2"),
        (synthetic(noise=3), np.eye(12), "Sample for longer: .* times as long"),
    ],
)
def test_what_cannot_be_compared_is_refused(result, matrix, message):
    with pytest.raises(InputError, match=message):
        compare_matrix(result, matrix)
