from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from mpicov.errors import InputError
from mpicov.results.calibration import fit_jackknife, fit_mocks
from mpicov.results.cuts import cut
from tests.synthetic_results import JOINT, THREE_POINT, TWO_TRACERS, draw, synthetic

TRIALS = 200


def assert_calibrated(values, errors, truth):
    """The mean is within 3.5 standard errors of the truth, and the bars match the scatter."""
    assert abs(np.mean(values) - truth) < 3.5 * np.std(values) / np.sqrt(TRIALS)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.std(values), rel=0.15)


@given(st.floats(0.05, 20), st.floats(0.05, 20))
def test_a_target_equal_to_the_model_returns_its_alphas(a, b):
    result = synthetic(TWO_TRACERS, noise=0, batches=(1, 1))
    fit = fit_jackknife(result, result.jackknife_covariance({"lrg": a, "elg": b}))
    assert fit.alpha == pytest.approx({"lrg": a, "elg": b}, rel=1e-5)


def test_the_fit_minimises_the_kl_divergence_of_a_wrong_model():
    result = synthetic(noise=0)
    vectors = draw(np.diag(np.arange(1.0, 13)), 50, np.random.default_rng(0))

    def divergence(alpha):
        ratio = np.linalg.solve(result.covariance(alpha), np.cov(vectors.T))
        return np.trace(ratio) - np.linalg.slogdet(ratio)[1]

    best = minimize_scalar(divergence, bounds=(0.1, 10), options={"xatol": 1e-8}).x
    assert fit_mocks(result, vectors).alpha["lrg"] == pytest.approx(best, rel=1e-5)


def test_fits_to_singular_jackknives_are_unbiased_with_the_right_error():
    result, rng = synthetic(TWO_TRACERS, noise=0, batches=(1, 1)), np.random.default_rng(1)
    truth = {"lrg": 1.3, "elg": 0.8}
    model = result.jackknife_covariance(truth)
    assert result.statistics.n_regions < len(model)
    fits = [fit_jackknife(result, np.cov(draw(model, 15, rng).T)) for _ in range(TRIALS)]
    for name, value in truth.items():
        assert_calibrated([f.alpha[name] for f in fits], [f.errors[name] for f in fits], value)


def test_fits_to_mocks_give_each_statistic_its_own_alpha():
    result, rng = synthetic(JOINT, noise=0, batches=(1, 1)), np.random.default_rng(2)
    truth = result.covariance(1.03, three_point_alpha=1.2)
    fits = [fit_mocks(result, 5 + draw(truth, 100, rng)) for _ in range(TRIALS)]
    assert_calibrated([f.alpha["lrg"] for f in fits], [f.errors["lrg"] for f in fits], 1.03)
    assert_calibrated([f.three_point_alpha for f in fits], [f.three_point_error for f in fits], 1.2)
    applied = fits[0].applied(result)
    assert (applied.alpha, applied.three_point_alpha) == (fits[0].alpha, fits[0].three_point_alpha)
    assert [line.split(" = ")[0] for line in str(fits[0]).splitlines()] == [
        "alpha (lrg)",
        "alpha (3PCF)",
        "chi^2 per degree of freedom",
    ]


def noisy_model_fits(noise):
    """Fit noisy models to their own truth, at α = 1.2, as if that had no noise."""
    target = synthetic(noise=0).jackknife_covariance(1.2)
    statistics = replace(synthetic().statistics, n_regions=10**9)
    runs = [synthetic(statistics, noise=noise, seed=seed) for seed in range(TRIALS)]
    fits = [fit_jackknife(run, target) for run in runs]
    return [fit.alpha["lrg"] for fit in fits], [fit.errors["lrg"] for fit in fits]


def test_the_models_own_noise_enters_the_error():
    assert_calibrated(*noisy_model_fits(0.03), 1.2)


def test_a_very_noisy_model_gives_no_bias_and_a_cautious_error():
    values, errors = noisy_model_fits(0.25)
    assert np.mean(values) == pytest.approx(1.2, abs=0.01)
    assert np.std(values) < np.mean(errors) < 2 * np.std(values)


def test_a_three_point_result_alone_is_fitted():
    result = synthetic(THREE_POINT)
    fit = fit_mocks(result, draw(result.covariance(1.4), 5000, np.random.default_rng(3)))
    assert fit.alpha == {}
    assert fit.applied(result).covariance() == pytest.approx(result.covariance(1.4), abs=0.1)


def test_a_tracer_that_was_cut_away_is_not_fitted():
    result = synthetic(TWO_TRACERS, noise=0)
    result = replace(result, measured={"jackknife_covariance": result.jackknife_covariance(1.5)})
    assert fit_jackknife(cut(result, tracers=["elg"])).alpha == pytest.approx({"elg": 1.5})


def test_a_fit_to_a_barely_definite_model_says_so():
    result = synthetic(noise=0, batches=(1, 1))
    result.sums[:] *= [[3], [-1]]
    fit = fit_jackknife(result, result.jackknife_covariance(1.2))
    assert fit.alpha["lrg"] == pytest.approx(1.2)
    assert "too noisy" in str(fit)


@pytest.mark.parametrize(
    ("result", "vectors", "message"),
    [
        (synthetic(), np.ones((5, 11)), r"shape \(5, 11\), not \(n_mocks, 12\)"),
        (synthetic(), np.ones((1, 12)), "at least two mocks"),
        (synthetic(), np.full((3, 12), np.nan), "mock 1 is not finite in row 1"),
        (synthetic(), 1e-3 * np.eye(12), "less than the model without shot noise"),
        (synthetic(), 1e6 * np.eye(12), "far too much"),
        (synthetic(noise=3), np.eye(12), "not positive definite"),
        (synthetic(batches=(0, 0)), np.eye(12), "no samples"),
    ],
)
def test_what_cannot_be_fitted_is_refused(result, vectors, message):
    with pytest.raises(InputError, match=message):
        fit_mocks(result, vectors)


def test_a_jackknife_fit_needs_the_data():
    with pytest.raises(InputError, match="no jackknife covariance of the data"):
        fit_jackknife(synthetic())
