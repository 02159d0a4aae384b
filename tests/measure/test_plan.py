import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint, TwoPoint, shell_volumes
from mpicov.estimators.statistics import Statistics
from mpicov.measure.plan import plan_measurement
from mpicov.measure.table import FEWEST_PAIRS
from mpicov.survey.pair_counts import PairCounts
from tests.measure import naive

TRACER = naive.tracer(0, n_data=1000)
N_PAIRS = 1000**2 / 2


def wedges(edges, mu_bins=2):
    return Statistics(1, TwoPoint(np.array(edges, dtype=float), mu_bins=mu_bins))


def ideal_counts(plan, volume, xi, random="R"):
    rr = np.outer(shell_volumes(plan.bins.r_edges), np.ones(plan.bins.n_mu)) / (
        volume * plan.bins.n_mu
    )
    totals = {"RR": 3 * rr, "DD": rr * (1 + xi), f"D{random}": rr, f"{random}D": rr, 2 * random: rr}
    return PairCounts(plan.bins.r_edges, np.linspace(0, 1, plan.bins.n_mu + 1), totals)


@given(
    first=st.floats(0, 50),
    widths=st.lists(st.floats(0.01, 30), min_size=1, max_size=30),
    mu_bins=st.integers(1, 13),
)
def test_the_counted_bins_join_into_the_job_and_the_table(first, widths, mu_bins):
    edges = np.cumsum([first, *widths])
    plan = plan_measurement(wedges(edges, mu_bins))
    counts = ideal_counts(plan, 1e-9, 0.3)
    assert_allclose(plan.binned(counts).totals["RR"][:, 0] * mu_bins, 1e9 * shell_volumes(edges))
    table = plan.correlation(counts, TRACER, TRACER)
    assert table.r_edges[0] == 0
    assert table.reach >= edges[-1]
    assert_allclose(table.xi, 0.3)


@pytest.mark.parametrize(
    ("longest", "box", "reach"), [(40, None, 80), (180, None, 200), (300, None, 300), (40, 100, 50)]
)
def test_how_far_the_table_reaches(longest, box, reach):
    statistics = Statistics(1, three_point=ThreePoint(np.array([10.0, longest]), ells=(0,)))
    plan = plan_measurement(statistics, box=box and np.array([500, box, 500.0]))
    assert plan.table_edges[-1] == reach


def test_chosen_table_bins_are_kept():
    plan = plan_measurement(wedges([0.3, 15, 40], 3), edges=0.1 * np.arange(11), mu_bins=4)
    assert_allclose(plan.table_edges, np.linspace(0, 1, 11))
    assert (len(plan.bins.r_edges), plan.bins.n_mu) == (13, 12)


def test_small_scales_have_close_pairs_counted_whatever_the_tables_bins():
    assert plan_measurement(wedges([0.2, 0.5, 30]), edges=np.arange(0.0, 100, 2)).close_bins
    assert not plan_measurement(wedges([0, 4, 30])).close_bins


def test_sparse_bins_are_joined_and_lose_their_anisotropy():
    plan = plan_measurement(wedges([10, 50]))
    xi = np.linspace(0, 1, 10) * np.ones((len(plan.bins.r_edges) - 1, 1))
    table = plan.correlation(ideal_counts(plan, 1e7, xi), TRACER, TRACER)
    expected = N_PAIRS * shell_volumes(table.r_edges) / 1e7
    assert expected.min() >= FEWEST_PAIRS
    assert len(table.r) < len(plan.table_edges) - 1
    assert_allclose(table.xi[0], 0.5)
    assert_allclose(table.xi[-1], xi[0], atol=1e-12)


def test_bins_beyond_the_survey_are_dropped():
    plan = plan_measurement(wedges([10, 50]))
    counts = ideal_counts(plan, 1e5, 0.1)
    for values in counts.totals.values():
        values[plan.bins.r_edges[:-1] >= 50] = 0
        values[:, -1] = 0
    table = plan.correlation(counts, TRACER, TRACER)
    assert table.reach == 50
    assert_allclose(table.xi, 0.1)


def test_a_reconstructed_table_is_normalised_by_ss_and_its_vector_by_rr():
    plan = plan_measurement(wedges([10, 50]))
    counts = ideal_counts(plan, 1e5, 0.6, "S")
    assert_allclose(plan.correlation(counts, TRACER, TRACER).xi, 0.6)
    assert_allclose(plan.binned(counts).xi, 0.2)
    assert_array_equal(plan.binned(counts).r_edges, [10, 50])


def test_too_few_pairs_are_refused():
    plan = plan_measurement(wedges([10, 50]))
    with pytest.raises(InputError, match=r"tracers\.t0\.data: too few pairs"):
        plan.correlation(ideal_counts(plan, 1e15, 0), TRACER, TRACER)


@pytest.mark.parametrize(("last", "key"), [(23, "two_point"), (20, "measurement")])
def test_bins_past_half_the_box_name_their_key(last, key):
    with pytest.raises(InputError, match=rf"{key}\.edges"):
        plan_measurement(wedges([0, last]), box=naive.BOX, edges=np.array([0, 9, 30.0]))
