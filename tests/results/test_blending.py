from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

import mpicov
from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.formats.result_file import save
from mpicov.results.blending import blend
from mpicov.results.collapsing import collapse
from mpicov.results.combining import combine
from mpicov.results.comparison import compare_matrix, compare_mocks
from mpicov.results.cuts import cut
from mpicov.results.folds import contrast_folds, wishart_folds
from mpicov.results.pictures.panels import chosen, panels, render
from mpicov.results.summary import cautions, describe
from tests.synthetic_results import (
    JOINT_WITH_Q,
    KINDS,
    TWO_TRACERS,
    WITH_Q,
    draw,
    synthetic,
    true_terms,
    with_terms,
)


def doubtful(statistics=WITH_Q):
    """Return a model whose Q touches three modes, and a truth with more variance among them."""
    rng, terms = np.random.default_rng(0), true_terms(statistics)
    modes = rng.normal(size=(3, len(terms[0])))
    terms[statistics.q_powers() > 0] = modes.T @ modes / 4
    result = with_terms(synthetic(statistics, batches=(1, 1)), terms)
    result.triangles(result.sums)[1][:] *= 0.9
    return result, result.covariance() + 6 * np.outer(modes[0], modes[0])


def divergence(matrix, truth):
    values = linalg.eigh(truth, matrix, eigvals_only=True)
    return np.sum(values - np.log(values) - 1) / 2


def blended(result, seed=0):
    """Return the result, blended with mocks that have one mode far too strong."""
    model = result.covariance()
    mocks = draw(model + 3 * np.diag(model).mean(), 200, np.random.default_rng(seed))
    return blend(result, mocks, fit=False)


@pytest.fixture(scope="module")
def joint():
    return blended(synthetic(JOINT_WITH_Q))


def test_a_blend_beats_the_model_and_the_mocks_and_its_precision_gives_a_chi2_of_one():
    (result, truth), rng, scores = doubtful(), np.random.default_rng(1), []
    for _ in range(20):
        mocks = draw(truth, 60, rng)
        found = blend(result, mocks, fit=False)
        matrices = found.covariance(), found.plain.covariance(), np.cov(mocks.T)
        scores.append(
            [*(divergence(m, truth) for m in matrices), np.vdot(found.precision(), truth)]
        )
    own, model, sample, chi2 = np.mean(scores, axis=0)
    assert own < 0.25 * min(model, sample)
    assert chi2 / len(truth) == pytest.approx(1, abs=0.03)


def test_data_that_have_nothing_to_add_leave_the_model():
    result, rng = doubtful()[0], np.random.default_rng(2)
    model = result.covariance()
    blends = [blend(result, draw(model, 40, rng), fit=False) for _ in range(10)]
    found = [each.covariance() for each in blends]
    unmoved = cut(next(each for each in blends if each.blend.is_model), ells=[0]).with_alpha(2)
    assert "this is the model" in dict(describe(unmoved))["blend"] and not cautions(unmoved)
    assert sum(np.array_equal(matrix, model) for matrix in found) >= 8
    assert np.mean([divergence(matrix, model) for matrix in found]) < 0.02


@settings(max_examples=8)
@given(st.sampled_from([*KINDS, JOINT_WITH_Q]), st.integers(10, 30), st.floats(0, 2))
def test_a_blend_is_positive_definite_whatever_the_data(statistics, n, wildness):
    result, rng = synthetic(statistics), np.random.default_rng(n)
    scales = np.exp(wildness * (rng.normal(size=(n, 1)) + rng.normal(size=len(result.rows))))
    found = blend(result, scales * draw(result.covariance(), n, rng), fit=False)
    assert (
        np.linalg.eigvalsh([found.covariance(), found.covariance(3), found.precision()]).min() > 0
    )


@pytest.mark.parametrize("n_mocks", [1000, None])
def test_a_matrix_is_followed_about_as_far_as_its_mocks(n_mocks):
    result, truth = doubtful()
    matrix = np.cov(draw(truth, 1000, np.random.default_rng(3)).T)
    found = mpicov.blend(result, matrix=matrix, n_mocks=n_mocks)
    assert divergence(found.covariance(), truth) < 0.6 * divergence(matrix, truth)
    assert found.q != result.q


def test_a_singular_matrix_shows_its_number_of_mocks():
    result = synthetic(JOINT_WITH_Q)
    matrix = np.cov(draw(result.covariance(), 15, np.random.default_rng(8)).T)
    assert blend(result, matrix=matrix, fit=False).blend.source == "a matrix as noisy as 15 mocks"


def test_near_copies_of_a_mock_do_not_vouch_for_its_noise():
    result = synthetic(Statistics(1, TwoPoint(np.arange(20.0, 51), ells=(0, 2, 4))), batches=(1, 1))
    mocks = draw(result.covariance(), 20, np.random.default_rng(9))
    mocks[-3:] = 0.95 * mocks[0] + 0.3 * mocks[-3:]
    found = blend(result, mocks, fit=False)
    assert found.blend.source.startswith("17 mocks (and not 3 more")
    assert divergence(found.covariance(), result.covariance()) < 0.1


@pytest.mark.parametrize("n", [10, 13, 500])
def test_the_folds_of_a_matrix_add_up_to_it(n):
    matrix = np.cov(np.random.default_rng(n).normal(size=(12, n)))
    folds = wishart_folds(matrix, n - 1)
    assert sum(fold.freedom for fold in folds) == n - 1
    assert_allclose(sum(y.T @ y for y, _ in folds), (n - 1) * matrix, atol=1e-9)


def test_unequal_regions_give_independent_folds_of_the_right_variance():
    shares = np.random.default_rng(4).dirichlet(np.ones(8))
    # Column A is the residuals' response to a unit fluctuation in region A.
    responses = (np.eye(8) - shares[:, None]) * np.sqrt(shares)
    vectors, freedoms = zip(*contrast_folds(responses, shares), strict=True)
    assert_allclose(np.vstack(vectors) @ np.vstack(vectors).T, np.diag(freedoms), atol=1e-12)


def with_regions(result, jackknife, n=4000):
    residuals = draw(jackknife, n, np.random.default_rng(5)) / np.sqrt(n)
    two_point, three_point = np.split(residuals - residuals.mean(axis=0), [12], axis=1)
    measured = {"region_residuals": two_point, "region_shares": np.full(n, 1 / n)}
    measured |= {"three_point_residuals": three_point} if three_point.size else {}
    return replace(result, measured=measured)


def test_regions_are_mapped_from_the_jackknifes_model_to_the_true_one():
    result, truth = doubtful()
    found = blend(with_regions(result, 0.9 * truth), fit=False)  # its jackknife terms are 0.9
    assert linalg.eigh(found.covariance(), truth)[0].mean() == pytest.approx(1, abs=0.02)
    assert divergence(found.covariance(), truth) < 0.02


def test_regions_correct_only_the_triangles_that_are_far_smaller():
    result, truth = doubtful(JOINT_WITH_Q)
    scales = np.where(result.rows["statistic"] == 2, np.sqrt(0.9), 1)
    result = with_regions(result, truth * np.outer(scales, scales))
    assert divergence(blend(result, fit=False).covariance(), truth) < 0.05
    narrow = replace(result, survey={"region_width": np.array([130.0])})
    small = (result.rows["statistic"] == 2) | (result.rows["s_high"] <= 30)
    narrow.measured["three_point_residuals"][:, ~small[12:]] *= 100
    found = blend(narrow, fit=False)
    assert found.blend.source == "4000 regions in 18 of the rows"
    assert divergence(found.covariance(), truth) < 0.3 * divergence(result.covariance(), truth)
    with pytest.raises(InputError, match=r"sides up to 2\.5 Mpc/h"):
        blend(cut(replace(narrow, survey={"region_width": np.array([10.0])}), statistic=3))


def test_a_later_alpha_moves_the_model_and_keeps_each_modes_factor(joint):
    moved = joint.with_alpha(1.5, q=0.2)
    ratio, new = (np.linalg.solve(r.plain.covariance(), r.covariance()) for r in (joint, moved))
    assert np.linalg.det(ratio) == pytest.approx(np.linalg.det(new))
    assert_allclose(moved.covariance(), joint.covariance(1.5, q=0.2))
    assert_allclose(moved.plain.covariance(), synthetic(JOINT_WITH_Q).covariance(1.5, q=0.2))
    assert "another alpha or Q" in cautions(moved)[0]
    assert not cautions(joint.with_alpha(1.1))


def test_the_quoted_widening_is_what_the_noise_costs_a_fit():
    (result, truth), rng = doubtful(), np.random.default_rng(6)
    mocks = [draw(truth, 40, rng) for _ in range(15)]
    blends = [blend(result, each, fit=False) for each in mocks]
    matrices = np.array([each.blend.applied(result.covariance(), narrow=True) for each in blends])
    # Against their own mean, noisy weights raise the mean variance by tr⟨B⁻¹⟩ ⟨B⟩ / N.
    found = np.vdot(np.linalg.inv(matrices).mean(axis=0), matrices.mean(axis=0)) / len(truth)
    quoted = np.mean([each.blend.widening(result.covariance()) ** 2 for each in blends])
    assert quoted - 1 == pytest.approx(found - 1, rel=0.4)


def test_mocks_that_share_randoms_are_not_taken_to_lack_noise():
    added = np.multiply.outer([1.0, 3, 1, 2], np.eye(12))
    result = synthetic(noise=0, measured={"pair_noise": added})
    model = synthetic(noise=0).covariance()
    assert_allclose(result.covariance() - model, 2 * 1.1**2 * np.diag(np.diag(result.terms[2])) / 3)
    assert_allclose(result.sample_covariances()[0], result.covariance())
    assert_allclose(result.jackknife_covariance(), 0.9 * (model + result.covariance()) / 2)
    mocks = draw(model, 3000, np.random.default_rng(7))
    found = blend(result, mocks, shared_randoms=True)
    assert divergence(found.covariance(), result.covariance()) < 0.01
    assert compare_mocks(found, mocks, shared_randoms=True).chi2.value == pytest.approx(1, abs=0.02)


def test_a_file_keeps_the_blend_beside_the_model(joint, tmp_path):
    save(joint, tmp_path / "cov.h5")
    loaded = mpicov.load(tmp_path / "cov.h5")
    assert_allclose(loaded.covariance(), joint.covariance())
    assert_allclose(loaded.precision(), joint.precision())
    assert_allclose(loaded.plain.covariance(), synthetic(JOINT_WITH_Q).covariance())
    assert loaded.blend.source == "200 mocks"


def test_the_summary_the_comparison_and_the_pictures_show_what_moved(joint):
    labels = [label for label, _ in describe(joint)]
    assert {"blend", "moved mode", "blend's noise"} <= set(labels)
    factors, correlations = joint.blend.moved_modes(joint.plain.covariance())
    assert factors[0] > 10 and correlations[0].min() > -0.2
    comparison = compare_matrix(joint, joint.covariance())
    assert comparison.kl.value < 0.1 < comparison.plain.kl.value
    assert comparison.table()[0][-1] == "without the blend"
    assert render(joint, chosen(panels(joint), ["blend", "modes"])).startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({}, "no jackknife regions"),
        ({"mocks": np.eye(12)[:9]}, "at least 10 mocks, not 9"),
        ({"mocks": np.eye(12), "matrix": np.eye(12)}, "not both"),
        ({"matrix": np.eye(11)}, r"shape \(11, 11\)"),
        ({"matrix": 2 - np.eye(12), "n_mocks": 50}, "negative eigenvalues"),
    ],
)
def test_what_cannot_be_blended_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        blend(synthetic(), **data, fit=False)


def test_cuts_and_sums_carry_the_blend(joint):
    kept = joint.rows["ell"] == 0
    assert_allclose(cut(joint, ells=[0]).covariance(), joint.covariance()[np.ix_(kept, kept)])
    south = synthetic(JOINT_WITH_Q, fingerprint="south", seed=2)
    total = (joint.covariance() + south.covariance()) / 4
    assert_allclose(combine([south, joint]).covariance(), total, atol=1e-9)
    tracers = blended(synthetic(TWO_TRACERS))
    matrix = np.kron([0.25, 0.5, 0.25], np.eye(8))
    assert_allclose(collapse(tracers).covariance(), matrix @ tracers.covariance() @ matrix.T)
