import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.sparse_cells import pooled_rr, smooth_rr
from mpicov.estimators.two_point import cell_volumes, empty_cell_warnings, pair_kernel
from mpicov.measure.vectors import two_point_vector
from mpicov.survey.pair_counts import PairCounts
from tests.measure import naive

EDGES, PI_EDGES = np.array([1.0, 2, 4, 16]), np.linspace(0, 40, 41)


def estimate(two_point, rr, excess):
    kernel = pair_kernel(two_point, rr).cell_means(rr.shape[1])
    return np.einsum("alc,ac->la", kernel, excess)[0]


@given(st.integers(0, 1000), st.sampled_from([None, 0.8]), st.booleans(), st.booleans())
def test_a_constant_xi_is_found_however_many_cells_are_empty(seed, cut, projected, known):
    angles = {"pi_edges": PI_EDGES, "wp": True} if projected else {"ells": (0,)}
    two_point = TwoPoint(EDGES, correction="projected", rp_cut=cut, **angles)
    volumes = cell_volumes(two_point, 40)
    expected = 20 * volumes / volumes[0].sum()
    rr = np.random.default_rng(seed).poisson(expected).astype(float)
    pooled = pooled_rr(two_point, rr, 1.0 if known else np.nan)
    assert_allclose(pooled.sum(axis=1), rr.sum(axis=1))
    assert_array_equal(pooled[2], rr[2])
    # As with one cell, ξ is off by just the noise of the radial bin's RR.
    found = estimate(two_point, pooled, 7 * expected)[:2] / (80 if projected else 1)
    assert_allclose(found, 7 * (expected.sum(axis=1) / rr.sum(axis=1))[:2], rtol=0.01)


def test_wedges_keep_their_own_few_pairs_unless_one_has_none():
    rr = np.array([[1, 3], [0, 4], [50, 70.0]])
    assert_allclose(pooled_rr(TwoPoint(EDGES, mu_bins=2), rr, 1.0), [[1, 3], [2, 2], [50, 70]])


def test_a_smooth_rr_falls_with_pi_as_the_counts_do():
    two_point = TwoPoint(EDGES, pi_edges=PI_EDGES)
    rr = cell_volumes(two_point, 40) * np.linspace(1, 0.6, 40)
    assert_allclose(smooth_rr(two_point, rr), rr)


def test_cells_that_an_angle_has_closed_stay_empty():
    two_point = TwoPoint(EDGES, (0,), correction="projected", theta_cut=0.05)
    rr = np.array([[1, 0, 1, 0, 0], [3, 0, 2, 1, 1], [90, 80, 99, 95, 60.0]])
    assert_allclose(pooled_rr(two_point, rr, 1.0)[:2], [[2 / 3] * 3 + [0, 0], [1.4] * 5])


def test_cells_that_the_survey_cannot_fill_are_left_out_with_a_warning():
    two_point = TwoPoint(EDGES, (0,), correction="projected")
    rr = np.array([[1e3] * 4, [1e3] * 4, [1e3, 1e3, 1e3, 0]])
    assert_allclose(estimate(two_point, pooled_rr(two_point, rr, 1.0), 2 * rr), 2)
    assert (
        "survey leaves some (r, mu) cells at r = 4" in empty_cell_warnings(two_point, rr[None])[0]
    )


@pytest.mark.parametrize("cut", [{"rp_cut": 0.5}, {"theta_cut": 0.01}])
def test_a_bin_that_chance_has_emptied_is_refused_beside_a_cut(cut):
    rr = np.array([[0, 0], [5, 5], [50, 50.0]])
    counts = PairCounts(EDGES, np.linspace(0, 1, 3), {"DD": rr + 1, "RR": rr})
    with pytest.raises(InputError, match="from 1 to 2 Mpc/h has no pairs of randoms"):
        two_point_vector([counts], TwoPoint(EDGES, mu_bins=2, **cut), [naive.tracer(0)])
