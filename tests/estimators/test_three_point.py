import numpy as np
import pytest

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.three_point import triplet_kernel

EDGES = np.array([10.0, 20.0, 30.0])
CHI = (np.arange(200) + 0.5) / 100 - 1


def test_odd_and_even_multipoles_come_back_with_their_signs():
    rrr, zeta = np.tile(2 + CHI + CHI**4, (2, 2, 1)), np.array([1, -0.5, 0.2, 0.7])
    kernel = triplet_kernel(ThreePoint(EDGES, (0, 1, 2, 3)), rrr)
    nnn = rrr[0, 1] * np.polynomial.legendre.legval(CHI, zeta)
    np.testing.assert_allclose(kernel(CHI)[0, 1] @ nnn, zeta, atol=1e-3)
    assert kernel.residual < 1e-3


def test_a_survey_without_flat_triangles_keeps_a_finite_kernel_and_says_so():
    kernel = triplet_kernel(ThreePoint(EDGES, (0,)), np.tile(1.0 * (CHI > -0.5), (2, 2, 1)))
    assert np.all(kernel(CHI) > 0)
    assert kernel.residual > 0.1


def test_an_empty_bin_is_named():
    rrr = np.ones((2, 2, 200))
    rrr[1, 1] = 0
    with pytest.raises(InputError, match=r"three_point.edges.*20 to 30 and 20 to 30"):
        triplet_kernel(ThreePoint(EDGES, (0,)), rrr)


def test_the_compression_keeps_eleven_of_the_papers_bins():
    rows = ThreePoint(np.arange(30, 181.0, 10), (0,), compress=True).rows()
    assert rows["r_low"].tolist() == list(range(70, 180, 10))
    assert set(rows["s_low"]) == {30}
    np.testing.assert_array_equal(rows["s_high"], rows["r_low"] - 30)
