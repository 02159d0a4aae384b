import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint, shell_volumes
from mpicov.estimators.two_point import (
    cell_volumes,
    correction_values,
    empty_cell_warnings,
    fit_correction,
    pair_kernel,
)

EDGES = np.array([0.0, 10.0, 30.0])
MU = (np.arange(200) + 0.5) / 200


@given(st.lists(st.floats(-0.3, 0.3), min_size=3, max_size=3))
def test_the_fit_recovers_a_correction_of_its_own_form(c):
    phi = 2 + c[0] * MU + c[1] * MU**2 + 20 * c[2] * np.maximum(MU - 0.75, 0) ** 3
    rr = shell_volumes(EDGES)[:, None] / len(MU) / phi
    binning = TwoPoint(EDGES, (0, 2))
    np.testing.assert_allclose(correction_values(fit_correction(binning, rr), MU), [phi, phi], 1e-8)
    assert pair_kernel(binning, rr).residual < 1e-8


def test_a_poor_fit_shows_in_the_residual():
    rr = np.tile(1 + 0.1 * np.sin(40 * MU), (2, 1))
    assert 0.04 < pair_kernel(TwoPoint(EDGES, (0,)), rr).residual < 0.08


def test_projection_from_five_bins_does_not_leak_the_monopole():
    rr = np.random.default_rng(0).uniform(1, 2, (2, 5))
    kernel = pair_kernel(TwoPoint(EDGES, (0, 2, 4, 10), correction="projected"), rr)
    multipoles = np.einsum("alc,ac->al", kernel((np.arange(5) + 0.5) / 5), rr)
    np.testing.assert_allclose(multipoles, [[1, 0, 0, 0]] * 2, atol=1e-12)


def test_an_empty_bin_is_named():
    rr = np.array([[1.0, 1.0], [1.0, 0.0]])
    with pytest.raises(InputError, match=r"two_point.edges.*10 to 30 .* mu bin 2 of 2"):
        pair_kernel(TwoPoint(EDGES, mu_bins=2), rr)


def estimate(binning, rr, xi):
    """The estimate from a field whose pairs have this ξ in each cell."""
    centres = (np.arange(rr.shape[1]) + 0.5) / rr.shape[1]
    return np.einsum("alc,ac->al", pair_kernel(binning, rr)(centres), rr * xi)


def test_multipoles_leave_out_a_cell_that_the_cut_empties():
    """ξ_ℓ = (2ℓ+1) Σ ξ_c ∫_c L_ℓ dμ / Σ Δμ_c over the other cells; ∫ L_2 = (μ³ − μ) / 2."""
    binning = TwoPoint(EDGES, (0, 2), correction="projected", rp_cut=7.0)
    rr = np.array([[3.0, 2.0, 1.0, 0.0], [4.0, 4.0, 4.0, 3.0]])
    expected = [[1, 5 * (0.75**3 - 0.75) / 2 / 0.75], [1, 0]]
    np.testing.assert_allclose(estimate(binning, rr, 1), expected, atol=1e-12)
    (warning,) = empty_cell_warnings(binning, rr[None])
    assert "r = 0 to 10" in warning
    assert "pycorr" in warning
    assert not empty_cell_warnings(binning, rr[None] + 1)


@given(st.floats(0.5, 9.5))
def test_the_fit_returns_a_constant_xi_whatever_the_cut(rp_cut):
    binning = TwoPoint(EDGES, (0,), rp_cut=rp_cut)
    np.testing.assert_allclose(estimate(binning, cell_volumes(binning, 200), 0.3), 0.3, rtol=1e-6)


def test_wp_is_twice_the_integral_over_pi_and_makes_up_for_an_empty_cell():
    binning = TwoPoint(EDGES, pi_edges=np.array([0.0, 1.0, 4.0, 10.0]), wp=True, theta_cut=1.0)
    rr, xi = np.array([[0.0, 2.0, 5.0], [1.0, 2.0, 5.0]]), np.array([7.0, 2.0, 1.0])
    np.testing.assert_allclose(estimate(binning, rr, xi), [[2 * 12 * 10 / 9], [2 * 19]])


def test_a_wedge_that_the_cut_empties_is_a_row_of_zeros():
    binning, rr = TwoPoint(EDGES, mu_bins=2, rp_cut=9.0), np.array([[1.0, 0.0], [2.0, 1.0]])
    np.testing.assert_array_equal(estimate(binning, rr, 1), [[1, 0], [1, 1]])
    (warning,) = empty_cell_warnings(binning, rr[None])
    assert "rows are zero" in warning
    with pytest.raises(InputError, match=r"two_point.rp_cut: .* no pairs"):
        pair_kernel(binning, 0 * rr)


@pytest.mark.parametrize("keys", [{"mu_bins": 3}, {"pi_edges": np.array([1.0, 5.0, 12.0, 30.0])}])
def test_cell_volumes_are_those_of_a_fine_lattice(keys):
    step, binning = 0.02, TwoPoint(EDGES, rp_cut=8.0, **keys)
    rp, pi = (x.ravel() for x in np.mgrid[step / 2 : 30 : step, step / 2 : 30 : step])
    r, volumes = np.hypot(rp, pi), 4 * np.pi * rp * step**2 * (rp > 8)
    if binning.mu_bins:
        expected = np.histogram2d(r, pi / r, [EDGES, np.linspace(0, 1, 4)], weights=volumes)[0]
    else:
        expected = np.histogram2d(rp, pi, [EDGES, binning.pi_edges], weights=volumes)[0]
    np.testing.assert_allclose(cell_volumes(binning, 3), expected, rtol=2e-3)


def test_rows_of_rp_and_pi_have_pi_outermost_and_lie_within_the_separations():
    binning = TwoPoint(EDGES, pi_edges=np.array([3.0, 20.0, 40.0]))
    rows = binning.rows(1)
    assert rows[["r_low", "s_low"]].tolist() == [(0, 3), (10, 3), (0, 20), (10, 20)]
    assert binning.separation_edges[[0, -1]].tolist() == [3, 50]
    assert np.all(np.diff(binning.separation_edges) > 0)
    wp = TwoPoint(EDGES, pi_edges=binning.pi_edges, wp=True).rows(1)
    assert wp[["ell", "s_low", "s_high"]].tolist() == [(-1, 3, 40)] * 2
