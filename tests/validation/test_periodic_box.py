import numpy as np

from tests.validation.periodic_box import analytic_terms, differences, sample


def test_a_periodic_box_has_the_analytic_gaussian_covariance():
    edges, ells = np.array([8.0, 16, 28, 40]), (0, 2)
    result = sample(edges, ells, batches=150)
    largest, eigenvalues = differences(result.terms, analytic_terms(edges, ells))
    assert largest.max() < 0.01
    assert np.abs(eigenvalues - 1).max() < 0.01
