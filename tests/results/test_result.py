from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from tests.synthetic_results import JOINT, THREE_POINT, TWO_TRACERS, WITH_Q, synthetic, true_terms

alphas = st.floats(0, 3)


@given(alphas, alphas)
def test_the_covariance_is_a_polynomial_in_each_tracers_alpha(a, b):
    result, t = synthetic(TWO_TRACERS, noise=0), true_terms(TWO_TRACERS)
    expected = t[0] + a * t[1] + b * t[2] + a * a * t[3] + a * b * t[4] + b * b * t[5]
    assert_allclose(result.covariance({"elg": b, "lrg": a}), expected, atol=1e-12)
    assert_allclose(result.jackknife_covariance({"elg": b, "lrg": a}), 0.9 * expected, atol=1e-12)


@given(alphas, st.floats(0, 2))
def test_the_covariance_is_a_polynomial_in_q_too(a, q):
    result, t = synthetic(WITH_Q, noise=0), true_terms(WITH_Q)
    expected = t[0] + a * t[1] + a * a * t[2] + q * (t[3] + a * t[4]) + q * q * t[5]
    assert_allclose(result.covariance(a, q=q), expected, atol=1e-12)
    assert_allclose(result.with_alpha(a, q=q).covariance(), expected, atol=1e-12)
    assert_allclose(result.sample_covariances(a, q=q)[0], expected, atol=1e-12)
    assert_allclose(result.jackknife_covariance(a, q=q), 0.9 * expected, atol=1e-12)
    assert_allclose(result.precision(a, q=q) @ expected, np.eye(12), atol=1e-9)
    assert_allclose(result.with_alpha(a, q=q).variance_terms().sum(axis=0), np.diag(expected))


def test_q_is_the_jobs_or_else_the_usual_one():
    assert (synthetic().q, synthetic(WITH_Q).q, synthetic(WITH_Q, q=0.0).q) == (None, 0.6, 0)
    result = synthetic(WITH_Q, q=0.3)
    assert_allclose(result.covariance(2), synthetic(WITH_Q).covariance(2, q=0.3))
    assert_allclose(result.covariance(q=1), result.covariance(1.1, q=1))


def test_the_gaussian_model_has_no_q_but_zero():
    assert_allclose(synthetic().covariance(q=0), synthetic().covariance())
    with pytest.raises(InputError, match=r"\[non_gaussian\]"):
        synthetic().covariance(q=0.6)
    for q in (-0.1, np.nan, "1"):
        with pytest.raises(InputError, match="Q must be"):
            synthetic(WITH_Q).covariance(q=q)


def test_alpha_defaults_to_the_jobs_tracer_by_tracer():
    result = synthetic(TWO_TRACERS)
    assert_allclose(result.covariance(), result.covariance({"lrg": 1.1, "elg": 0.9}))
    assert_allclose(result.covariance({"elg": 2}), result.covariance({"lrg": 1.1, "elg": 2}))
    assert_allclose(result.covariance(np.float32(2)), result.covariance({"lrg": 2, "elg": 2}))


def test_the_cross_block_takes_the_geometric_mean_of_two_alphas():
    result, terms = synthetic(JOINT, noise=0, three_point_alpha=1.5), true_terms(JOINT)

    def at(alpha):
        return sum(alpha**power * term for power, term in enumerate(terms))

    covariance = result.covariance()
    assert_allclose(covariance[:12, :12], at(1.1)[:12, :12])
    assert_allclose(covariance[12:, 12:], at(1.5)[12:, 12:])
    assert_allclose(covariance[:12, 12:], at(np.sqrt(1.1 * 1.5))[:12, 12:])
    assert_allclose(result.jackknife_covariance(), 0.9 * at(1.1)[:12, :12])
    assert_allclose(result.covariance(2), at(2))
    assert_allclose(result.covariance(2, three_point_alpha=3)[12:, 12:], at(3)[12:, 12:])
    assert_allclose(result.with_alpha(2).covariance(), at(2))


@pytest.mark.parametrize("alpha", [-1, np.nan, np.inf, "1", True, [1.0], {"lrg": None}, {"x": 1}])
def test_a_bad_alpha_is_refused(alpha):
    with pytest.raises(InputError, match=r"alpha must be|no tracer 'x', only lrg"):
        synthetic().covariance(alpha)


def test_what_the_job_did_not_compute_is_refused():
    with pytest.raises(InputError, match="no 3PCF"):
        synthetic().covariance(three_point_alpha=1.2)
    with pytest.raises(InputError, match="no jackknife"):
        synthetic(THREE_POINT).jackknife_covariance()


@given(st.lists(st.integers(0, 9), min_size=1, max_size=6).filter(any))
def test_unequal_samples_average_to_the_mean_of_all_batches(batches):
    result = synthetic(batches=batches)
    samples = result.sample_covariances(1)
    assert len(samples) == np.count_nonzero(batches)
    expected = result.split(result.sums)[0].sum(axis=(0, 1)) / sum(batches)
    assert_allclose(samples.mean(axis=0), expected, atol=1e-12)
    assert_allclose(result.covariance(1), expected, atol=1e-12)


def test_delta_of_unequal_samples_is_the_true_error():
    white = np.linalg.inv(np.linalg.cholesky(synthetic(noise=0).covariance()))
    runs = [synthetic(batches=[3, 2] * 5 + [0], seed=seed) for seed in range(60)]
    errors = [np.sum((white @ run.covariance() @ white.T - np.eye(12)) ** 2) / 12 for run in runs]
    assert np.mean([run.delta**2 for run in runs]) == pytest.approx(np.mean(errors), rel=0.08)
    assert runs[0].n_eff == pytest.approx(13 / runs[0].delta ** 2)


@pytest.mark.parametrize("batches", [(0, 0), (1, 0)])
def test_a_run_without_two_samples_has_no_noise_estimate(batches):
    result = synthetic(batches=batches)
    assert (result.delta, result.n_eff, result.n_eff_determinant) == (np.inf, 0, 0)
    assert np.isfinite(result.covariance()).all()
    with pytest.raises(InputError, match="under two samples"):
        result.precision()


def test_the_precision_follows_alpha_and_is_refused_or_flagged_when_too_noisy():
    result = synthetic(noise=1e-4)
    assert_allclose(result.precision(2) @ result.covariance(2), np.eye(12), atol=1e-6)
    corrected = (np.eye(12) - result.d_matrix()) @ np.linalg.inv(result.covariance())
    assert_allclose(result.precision(), corrected, atol=1e-13)
    with pytest.raises(InputError, match="not positive definite"):
        synthetic(noise=3).precision()
    with pytest.warns(RuntimeWarning, match="sample for longer"):
        synthetic(noise=0.6).precision()


def test_changing_a_returned_matrix_leaves_the_result_alone():
    result = synthetic()
    untouched = replace(result, sums=result.sums.copy())
    for method in ("covariance", "sample_covariances", "precision", "d_matrix"):
        getattr(result, method)()[:] = 0
        assert_allclose(getattr(result, method)(), getattr(untouched, method)())
