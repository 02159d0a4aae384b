from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from mpicov.errors import InputError
from mpicov.results.calibration import fit_data, fit_jackknife, fit_matrix, fit_mocks
from mpicov.results.cuts import cut
from tests.synthetic_results import (
    JOINT,
    JOINT_WITH_Q,
    THREE_POINT,
    TWO_TRACERS,
    TWO_TRACERS_WITH_Q,
    WITH_Q,
    draw,
    synthetic,
    true_terms,
    with_terms,
)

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


@given(st.floats(0.3, 5), st.floats(0.3, 5), st.floats(0, 2))
def test_a_matrix_equal_to_the_model_returns_its_alphas_and_q(two, three, q):
    result = synthetic(JOINT_WITH_Q, noise=0, batches=(1, 1))
    fit = fit_matrix(result, result.covariance(two, q=q, three_point_alpha=three))
    found = fit.alpha["lrg"], fit.three_point_alpha, fit.q
    assert found == pytest.approx((two, three, q), abs=1e-4)


def test_several_tracers_share_one_q_and_given_values_are_held():
    statistics = replace(TWO_TRACERS_WITH_Q, n_regions=10**6)
    result, truth = synthetic(statistics, noise=0, batches=(1, 1)), {"lrg": 1.1, "elg": 1.4}
    target = result.jackknife_covariance(truth, q=0.9)
    fit = fit_jackknife(result, target)
    assert (fit.alpha, fit.q) == (pytest.approx(truth), pytest.approx(0.9))
    fit = fit_jackknife(result, target, hold=["lrg"])
    assert (fit.alpha, fit.q) == (pytest.approx({"elg": 1.4}), pytest.approx(0.9))
    fit = fit_jackknife(result, target, q=0.2)
    assert (fit.q, fit.q_error) == (0.2, None) and fit.alpha["elg"] > 1.5
    assert "Q = 0.2, as given" in str(fit)


@pytest.mark.slow
def test_alpha_and_q_from_mocks_are_unbiased_with_the_right_errors():
    result, rng = synthetic(WITH_Q, noise=0, batches=(1,)), np.random.default_rng(4)
    truth = result.covariance(1.2, q=0.8)
    fits = [fit_mocks(result, draw(truth, 1000, rng)) for _ in range(TRIALS)]
    assert_calibrated([f.alpha["lrg"] for f in fits], [f.errors["lrg"] for f in fits], 1.2)
    assert_calibrated([f.q for f in fits], [f.q_error for f in fits], 0.8)
    misfits = np.array([(f.quality.misfit, f.quality.expected) for f in fits]).mean(axis=0)
    assert misfits == pytest.approx(np.sqrt(13 / 999), rel=0.03)
    assert not any(fit.quality.poor for fit in fits)


def test_a_matrix_from_an_unknown_number_of_mocks_takes_its_errors_from_the_misfit():
    result = synthetic(TWO_TRACERS, noise=0)
    matrix = np.cov(draw(result.covariance(), 300, np.random.default_rng(5)).T)
    known, unknown = fit_matrix(result, matrix, n_mocks=300), fit_matrix(result, matrix)
    assert unknown.errors == pytest.approx(known.errors, rel=0.1)


def test_the_error_of_regions_with_heavy_tails_matches_their_scatter():
    result, rng = synthetic(noise=0, batches=(1,)), np.random.default_rng(6)
    model, n = result.jackknife_covariance(1.2), result.statistics.n_regions
    fits = []
    for _ in range(TRIALS):
        vectors = draw(model, n, rng) * np.sqrt(rng.gamma(2, 1 / 2, (n, 1)))
        residuals = (vectors - vectors.mean(axis=0)) / np.sqrt(n - 1)
        measured = {
            "jackknife_covariance": residuals.T @ residuals,
            "region_residuals": residuals,
            "region_shares": np.full(n, 1 / n),
        }
        fits.append(fit_jackknife(replace(result, measured=measured)))
    alphas = [fit.alpha["lrg"] for fit in fits]
    assert_calibrated(alphas, [fit.errors["lrg"] for fit in fits], 1.2)
    wishart = fit_jackknife(result, model).errors["lrg"]
    assert wishart < 0.6 * np.std(alphas)


def with_q_terms_times(factor):
    terms = true_terms(WITH_Q) * np.where(WITH_Q.q_powers() > 0, factor, 1)[:, None, None]
    return with_terms(synthetic(WITH_Q, batches=(1, 1)), terms)


@pytest.mark.parametrize("hold", [(), ["lrg"]])
def test_a_q_that_the_scales_do_not_constrain_is_kept_and_said_to_be(hold):
    result = with_q_terms_times(1e-3)
    fit = fit_mocks(result, draw(result.covariance(), 200, np.random.default_rng(7)), hold=hold)
    assert (fit.q, fit.q_error) == (0.6, None)
    assert fit.applied(result).alpha["lrg"] == pytest.approx(1.1, abs=0.08)
    assert "do not constrain Q" in str(fit)


def test_the_error_covers_the_whole_pull_of_one_wild_mock():
    result = synthetic(WITH_Q, noise=0, batches=(1,))
    vectors = draw(result.covariance(1, q=1), 300, np.random.default_rng(9))
    vectors[0] += 90 * np.linalg.eigh(true_terms(WITH_Q)[-1])[1][:, -1]
    assert fit_mocks(result, vectors).q == 0.6  # which is known better than this fit's
    fit = fit_mocks(result.with_alpha(q=9), vectors)
    assert fit.q_error > 0.3
    assert fit.q_error == pytest.approx(fit.q - fit_mocks(result, vectors[1:]).q, rel=0.1)


def test_a_second_minimum_in_q_is_named():
    # Half of the variances go as α + 3 (1 − Q)², so Q = 0.3 and Q = 1.7 give one matrix.
    terms = np.zeros((6, 12, 12))
    terms[1], terms[[0, 3, 5]] = np.eye(12), np.multiply.outer([3, -6, 3], np.diag([0, 1] * 6))
    result = with_terms(synthetic(WITH_Q, batches=(1, 1)), terms)
    (caution,) = fit_matrix(result, result.covariance(q=0.3), n_mocks=1000).cautions
    assert "fits nearly as well" in caution and "Q = 0.3" in caution and "Q = 1.7" in caution


def test_q_stops_at_zero():
    result = synthetic(WITH_Q, noise=0)
    fit = fit_matrix(result, result.covariance(q=0) - 0.1 * true_terms(WITH_Q)[3], n_mocks=1000)
    assert fit.q == 0


def test_a_fit_stays_where_the_whole_matrix_is_positive_definite():
    # Only the cross block, which the fit does not see, limits Q: the matrix needs 3 Q < 2.
    terms, rows = np.zeros((14, 24, 24)), np.arange(24)
    of = JOINT_WITH_Q.terms().index
    terms[of(((0,), 0))] = 2 * np.eye(24)
    terms[of(((), 1))] = 3 * (abs(rows[:, None] - rows) == 12)
    terms[of(((), 2))] = np.diag(rows % 2)
    result = with_terms(synthetic(JOINT_WITH_Q, batches=(1, 1), q=0.1), terms)
    fit = fit_matrix(result, result.covariance(1, q=1), n_mocks=10_000)
    assert 0.4 < fit.q < 0.8
    assert np.linalg.eigvalsh(fit.applied(result).covariance()).min() > 0
    assert "not positive definite at the best Q, 1," in fit.cautions[-1]


def test_a_wrong_model_is_a_poor_fit():
    result, rng = synthetic(), np.random.default_rng(8)
    fit = fit_mocks(result, draw(result.covariance(), 300, rng) * np.geomspace(0.5, 3, 12))
    assert fit.quality.poor and fit.quality.misfit > 3 * fit.quality.expected
    assert "fits poorly" in fit.cautions[-1]


def test_a_jackknife_model_that_no_sampling_can_mend_is_not_told_to_sample():
    result = synthetic()
    result.triangles(result.sums)[1][..., 0] = -1
    with pytest.raises(InputError, match="unlikely to help"):
        fit_jackknife(result, np.eye(12))


def noisy_model_fits(noise):
    """Fit noisy models to their own truth, at α = 1.2, as if that had no noise."""
    target = synthetic(noise=0).jackknife_covariance(1.2)
    statistics = replace(synthetic().statistics, n_regions=10**9)
    runs = [synthetic(statistics, noise=noise, seed=seed) for seed in range(TRIALS)]
    fits = [fit_jackknife(run, target) for run in runs]
    return [fit.alpha["lrg"] for fit in fits], [fit.errors["lrg"] for fit in fits]


@pytest.mark.slow
def test_the_models_own_noise_enters_the_error():
    assert_calibrated(*noisy_model_fits(0.03), 1.2)


@pytest.mark.slow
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


def test_a_fit_weighs_its_q_with_that_of_the_datas_triangles():
    result = synthetic(WITH_Q, noise=0, batches=(1,))
    target = result.covariance(1.2, q=0.8)
    alone = fit_matrix(result, target, n_mocks=1000)
    near, far = (
        fit_matrix(
            replace(result, measured={"triangle_q": [q, alone.q_error]}), target, n_mocks=1000
        )
        for q in (0.8 + alone.q_error, 0.8 + 4 * alone.q_error)
    )
    assert (near.q, near.q_error) == pytest.approx(
        (0.8 + alone.q_error / 2, alone.q_error / 2**0.5)
    )
    assert near.alpha == pytest.approx(fit_matrix(result, target, q=near.q).alpha)
    assert far.q_error == pytest.approx(2 * alone.q_error, rel=1e-3)
    assert "of the data's triangles" in str(near)


def test_a_q_from_triangles_that_is_too_low_for_the_model_is_raised():
    terms = np.zeros((6, 12, 12))  # the matrix is (Q − 0.4) I
    terms[0], terms[3] = -0.4 * np.eye(12), np.eye(12)
    result = synthetic(WITH_Q, batches=(1, 1), measured={"triangle_q": np.array([0.1, 0.1])})
    fit = fit_data(with_terms(result, terms))
    assert fit.q == pytest.approx(0.5, abs=0.01) and "held above" in str(fit)


def test_however_many_regions_there_are_the_triangles_keep_their_say():
    measured = {"triangle_q": np.array([1.0, 0.25])}
    result = synthetic(replace(WITH_Q, n_regions=10**7), noise=0, batches=(1,), measured=measured)
    assert fit_jackknife(result, result.jackknife_covariance(q=0.8)).q == pytest.approx(0.9, 1e-3)
