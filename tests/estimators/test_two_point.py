import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint, shell_volumes
from mpicov.estimators.two_point import correction_values, fit_correction, pair_kernel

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
