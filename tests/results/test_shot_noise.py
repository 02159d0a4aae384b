from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpicov.results.cuts import select
from mpicov.results.shot_noise import ShotNoise
from tests.synthetic_results import JOINT_WITH_Q, TWO_TRACERS_WITH_Q, WITH_Q, synthetic


def split_variance(randoms_per_galaxy, n_splits):
    """Simulate the mean over splits of Π (D − R), with one cell of 4 galaxies for each factor."""
    rng, shape = np.random.default_rng(0), (200_000, 1, len(randoms_per_galaxy))
    per_galaxy = np.divide(randoms_per_galaxy, n_splits)
    randoms = rng.poisson(4 * per_galaxy, (shape[0], n_splits, shape[2])) / per_galaxy
    return np.prod(rng.poisson(4, shape) - randoms, axis=2).mean(axis=1).var() / 4 ** shape[2]


def test_the_factors_of_split_randoms_are_those_of_a_simulation():
    two = ShotNoise((1.0, 1.0), (1 / 3, 1 / 6), (3, 2, 6))
    assert two.randoms_factor((0, 0), 0) == pytest.approx(split_variance([3, 3], 3), rel=0.02)
    assert two.randoms_factor((0, 1), 0) == pytest.approx(split_variance([3, 6], 2), rel=0.02)
    three = ShotNoise((1.0,), (0.0,), (1,), 1 / 4, 2)
    assert three.randoms_factor((0,) * 3, 2) == pytest.approx(split_variance([4] * 3, 2), rel=0.03)


@given(st.floats(0.5, 2), st.floats(0.5, 2))
def test_the_galaxies_weights_act_as_alpha_does(a, b):
    plain = synthetic(TWO_TRACERS_WITH_Q)
    result = synthetic(TWO_TRACERS_WITH_Q, shot_noise=ShotNoise((a, b), (0.0, 0.0), (1, 1, 1)))
    alphas = {"lrg": 1.1 * a, "elg": 0.9 * b}
    assert_allclose(result.covariance(), plain.covariance(alphas), atol=1e-12)
    assert_allclose(result.sample_covariances(), plain.sample_covariances(alphas), atol=1e-12)
    assert_allclose(result.jackknife_covariance(), plain.jackknife_covariance(alphas), atol=1e-12)


def test_randoms_stand_only_at_the_shared_points_that_xi_does_not_link():
    # The terms are 1, α, α², Q, α Q and Q². In α Q, the shared point is in a triangle of ζ.
    factors = ShotNoise((1.0,), (0.1,), (5,)).factors(WITH_Q.terms())
    assert_allclose(factors[:, 0], [1, 1.1, 1.25, 1, 1, 1])


def test_each_block_has_the_randoms_of_its_own_estimator():
    known = ShotNoise((1.0,), (0.0,), (1,), 0.1, 5)
    plain, result = synthetic(JOINT_WITH_Q), synthetic(JOINT_WITH_Q, shot_noise=known)
    ratios = result.terms[:4] / np.where(plain.terms[:4] == 0, 1, plain.terms[:4])
    assert_allclose(ratios[:3, 0, [0, -1]], 1)
    assert_allclose(ratios[:, -1, -1], [1, 1.1, 1 + 0.2 + 0.05, 1 + 0.3 + 0.15 + 0.025])


def test_the_rrr_of_mocks_with_the_same_randoms_does_not_scatter():
    known = ShotNoise((1.0,), (0.1,), (5,), 0.1, 5, same_randoms=True)
    factors = [known.randoms_factor((0,) * p, 2) for p in (1, 2, 3)]
    assert_allclose(factors, [1.1, 1 + 0.2 + 0.05, 1 + 0.3 + 0.15])


def test_the_pair_noise_scales_with_the_term_and_goes_through_a_cut():
    plain = synthetic(TWO_TRACERS_WITH_Q, shot_noise=ShotNoise((1.0, 1.0), (0.1, 0.2), (2, 1, 1)))
    rows, names = plain.rows, plain.statistics.terms()
    own = [names.index((pair, 0)) for pair in rows[["first", "second"]].tolist()]
    variances = plain.terms[own, range(len(rows)), range(len(rows))]
    extra = np.equal.outer(own, own) * np.outer(*[np.linspace(1, 2, len(rows))] * 2)
    assumed = np.diag(variances)
    result = replace(
        plain, measured={"pair_noise": 7 * np.array([assumed, assumed + extra, assumed, assumed])}
    )

    alphas = np.array([2.0, 3.0])
    expected = extra * alphas[rows["first"]] * alphas[rows["second"]]
    named = dict(zip(plain.tracers, alphas, strict=True))
    assert_allclose(result.covariance(named) - plain.covariance(named), expected, atol=1e-9)
    assert_allclose(result.sample_covariances().mean(axis=0), result.covariance(), atol=1e-9)
    kept = np.arange(len(rows)) % 3 > 0
    assert_allclose(select(result, kept).covariance(), result.covariance()[np.ix_(kept, kept)])
