import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpicov.errors import InputError
from mpicov.survey.correlation import CorrelationTable, edges_around


def centres(edges):
    return (edges[1:] + edges[:-1]) / 2


@given(st.integers(0, 1000), st.integers(2, 30), st.integers(1, 12), st.sampled_from([0.0, 3.0]))
def test_the_interpolant_reproduces_any_bin_averages(seed, n_r, n_mu, start):
    r_edges, mu_edges = start + 2.0 * np.arange(n_r + 1), np.linspace(0, 1, n_mu + 1)
    xi = np.random.default_rng(seed).normal(scale=1e-3, size=(n_r, n_mu))
    table = CorrelationTable(centres(r_edges), centres(mu_edges), xi, r_edges, mu_edges)
    r, mu = (centres(np.linspace(e[0], e[-1], 100 * (len(e) - 1) + 1)) for e in (r_edges, mu_edges))
    fine = (r[:, None] ** 2 * table.interpolate(r, mu)).reshape(n_r, 100, n_mu, 100)
    averages = fine.mean(axis=(1, 3)) / (r**2).reshape(n_r, 100).mean(axis=1)[:, None]
    np.testing.assert_allclose(averages, xi, atol=2e-5)


def test_a_noisy_core_stays_physical_and_keeps_its_averages():
    edges, xi = np.array([0, 0.65, 1, 1.5, 2, 2.6]), np.array([[0], [0.9], [0], [0.3], [0.3]])
    table = CorrelationTable(centres(edges), np.array([0.5]), xi, edges)
    r = centres(np.linspace(0, 0.65, 500))
    core = table.interpolate(r, np.array([0.5]))[:, 0]
    np.testing.assert_allclose(core, 0, atol=1e-9)
    below = CorrelationTable(centres(edges), np.array([0.5]), xi - 1.5, edges)
    assert below.tabulate().min() == -1


def test_a_steep_xi_is_followed_held_finite_and_cut_off():
    r, mu = np.geomspace(0.1, 100, 60), np.linspace(0, 1, 5)
    table = CorrelationTable(r, mu, np.outer(r**-2.5, 1 + mu**2))
    values = table.interpolate(np.array([0, 0.05, 3.3, 100, 100.1]), np.array([0.6]))[:, 0]
    np.testing.assert_allclose(values / 1.36, [0.1**-2.5, 0.1**-2.5, 3.3**-2.5, 1e-5, 0], 1e-4)


def test_edges_are_recovered_from_even_and_logarithmic_centres():
    even, logarithmic = np.arange(0, 21.0, 4), np.geomspace(0.1, 100, 16)
    np.testing.assert_allclose(edges_around(centres(even)), even)
    np.testing.assert_allclose(edges_around(np.exp(centres(np.log(logarithmic)))), logarithmic)


@pytest.mark.parametrize(
    ("r", "mu", "xi", "cause"),
    [
        ([2, 1], [0.5], [[1], [1]], "r values must increase"),
        ([1, 2], [1.5], [[1], [1]], "mu values must lie between 0 and 1"),
        ([1, 2], [0.5], [[1], [np.nan]], "not finite at r = 2, mu = 0.5"),
        ([1, 2], [0.5], [[1, 1]], "shape"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(r, mu, xi, cause):
    with pytest.raises(InputError, match=cause):
        CorrelationTable(np.array(r), np.array(mu), np.array(xi))
