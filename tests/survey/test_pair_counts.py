import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.survey.pair_counts import PairCounts

R_EDGES = np.linspace(0, 60, 7)
PLAIN, SHIFTED = ("DD", "DR", "RD", "RR"), ("DD", "DS", "SD", "SS", "RR")


def counts(names=PLAIN, *, n_mu=8, lowest=-1):
    rng = np.random.default_rng(0)
    regions = {name: rng.uniform(1, 2, (3, 6, n_mu)) for name in names}
    totals = {name: parts.sum(axis=0) for name, parts in regions.items()}
    return PairCounts(R_EDGES, np.linspace(lowest, 1, n_mu + 1), totals, regions)


def test_xi_is_landy_szalay_and_the_regions_add_up():
    pairs = counts()
    dd, dr, rd, rr = pairs.totals.values()
    assert_allclose(pairs.xi, (dd - dr - rd + rr) / rr)
    assert_allclose(pairs.region_excess.sum(axis=0), dd - dr - rd + rr)


def test_without_mixed_counts_xi_is_the_natural_estimator():
    pairs = counts(("DD", "RR"))
    assert_allclose(pairs.xi, pairs.totals["DD"] / pairs.totals["RR"] - 1)


def test_after_reconstruction_the_measurement_has_rr_and_the_table_ss():
    pairs = counts(SHIFTED, lowest=0)
    dd, ds, sd, ss, rr = pairs.totals.values()
    assert_allclose(pairs.xi, (dd - ds - sd + ss) / rr)
    assert_allclose(pairs.table().xi, (dd - ds - sd + ss) / ss)


@given(st.sets(st.integers(0, 6), min_size=2), st.sampled_from([1, 2, 4]))
def test_rebinning_is_a_histogram_in_r_and_absolute_mu(kept, mu_bins):
    pairs, edges = counts(), R_EDGES[sorted(kept)]
    r, mu = np.meshgrid(np.arange(5, 60, 10), np.abs(np.linspace(-7, 7, 8) / 8), indexing="ij")
    bins, joined = [edges, np.linspace(0, 1, mu_bins + 1)], pairs.rebinned(edges, mu_bins)
    expected = np.histogram2d(r.ravel(), mu.ravel(), bins, weights=pairs.totals["DR"].ravel())[0]
    assert_allclose(joined.totals["DR"], expected)
    assert_allclose(joined.regions["DR"].sum(axis=0), expected)


@pytest.mark.parametrize(
    ("edges", "mu_bins", "message"),
    [([0, 15], 2, "no edge at 15"), ([50, 70], 2, "no edge at 70"), ([0, 10], 3, "edge at 0.333")],
)
def test_bins_are_never_split(edges, mu_bins, message):
    with pytest.raises(InputError, match=message):
        counts().rebinned(np.array(edges), mu_bins)


def test_an_odd_number_of_mu_bins_is_not_wrapped():
    with pytest.raises(InputError, match="odd number"):
        counts(n_mu=5).wrapped()


def test_empty_bins_take_their_shells_mean_and_empty_ends_are_dropped():
    rr = np.ones((6, 3))
    rr[0] = rr[1, 0] = 0
    pairs = PairCounts(R_EDGES, np.linspace(0, 1, 4), {"DD": rr * [9, 2, 4], "RR": rr})
    assert np.isnan(pairs.xi[1, 0])
    assert_allclose(pairs.table().r_edges, R_EDGES[1:])
    assert_allclose(pairs.table().xi[:2], [[2, 1, 3], [8, 1, 3]])
    rr[3] = 0
    with pytest.raises(InputError, match="r = 30 to 40"):
        pairs.table()
