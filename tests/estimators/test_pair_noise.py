import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.pair_noise import Cells, cell_means
from mpicov.estimators.two_point import cell_volumes, pair_kernel
from mpicov.survey.correlation import CorrelationTable

EDGES, N_MU = np.array([1.0, 2, 4]), 100


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(
    "angles",
    [
        {"mu_bins": N_MU},
        {"ells": (0, 2, 4)},
        {"ells": (0, 2), "correction": "projected"},
        {"pi_edges": np.linspace(0, 10, N_MU + 1), "wp": True},
    ],
    ids=["wedges", "fit", "projected", "wp"],
)
def test_the_response_to_rr_is_the_estimators_derivative(angles, pooled):
    two_point = TwoPoint(EDGES, **angles)
    rr, xi = cell_volumes(two_point, N_MU), np.outer([30, 5], 1 + np.linspace(0, 1, N_MU) ** 8)

    def estimate(counted):
        spread = rr * (counted.sum(axis=1) / rr.sum(axis=1))[:, None]
        kernel = pair_kernel(two_point, spread if pooled else counted)
        return np.einsum("alc,ac->al", kernel.cell_means(N_MU), xi * rr)

    steps = 1e-6 * np.eye(N_MU)[:, None] * rr
    slopes = np.stack([estimate(rr) - estimate(rr + step) for step in steps], axis=2)
    found = Cells(two_point, rr, xi).denominator(np.full(2, pooled)) * 1e-6 * rr[:, None]
    assert_allclose(found, slopes, atol=5e-3 * np.abs(slopes).max())  # Φ varies within a cell


def test_cell_means_of_a_known_xi():
    r, mu = np.geomspace(0.05, 30, 60), np.linspace(0, 1, 9)
    table = CorrelationTable(r, mu, np.outer(r**-2, 1 + 3 * mu**2))
    radial = 3 * np.diff(EDGES) / np.diff(EDGES**3)
    assert_allclose(cell_means(table, TwoPoint(EDGES), 2), np.outer(radial, [1.25, 2.75]), 1e-3)
    table = CorrelationTable(r, mu, np.outer(r**2, 1 - mu**2))  # r_p²
    projected = TwoPoint(EDGES, pi_edges=np.array([0, 1, 20.0]))
    assert_allclose(cell_means(table, projected, 2), [[2.5, 2.5], [10, 10]], 2e-3)
