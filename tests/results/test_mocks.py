import numpy as np
import pytest

from mpicov.errors import InputError
from mpicov.results.calibration import fit_matrix, fit_mocks
from mpicov.results.mocks import screened
from tests.synthetic_results import JOINT, TWO_TRACERS, draw, synthetic, with_terms


def realistic(statistics):
    """A result whose variances differ by multipole, radius, tracer and statistic."""
    result = synthetic(statistics)
    rows = result.rows
    sizes = (rows["ell"] + 2) * 2.0 ** (rows["second"] + rows["first"]) / rows["r_low"]
    sizes *= 0.1 ** rows["statistic"]
    return with_terms(result, result.split(result.sums)[0] * np.outer(sizes, sizes))


RESULT = realistic(JOINT)


def mocks(n, seed=0, result=RESULT):
    return 1 + draw(result.covariance(1.3), n, np.random.default_rng(seed))


@pytest.mark.parametrize("n", [2, 5, 30, 1000])
def test_good_mocks_draw_no_warning(n):
    assert [screened(RESULT, mocks(n, seed))[1] for seed in range(20)] == [[]] * 20


def test_duplicates_are_named_and_count_once():
    vectors = mocks(30)
    once, twice = fit_mocks(RESULT, vectors), fit_mocks(RESULT, vectors[[*range(30), 4, 7]])
    assert (twice.alpha, twice.errors) == (once.alpha, once.errors)
    assert "mock 31 = 5, 32 = 8" in twice.cautions[0]
    with pytest.raises(InputError, match="all 3 mocks are the same"):
        fit_mocks(RESULT, vectors[[0, 0, 0]])


def test_outliers_are_named_by_their_place_in_the_input():
    vectors = mocks(50)[[0, *range(50)]]
    vectors[20] = 1 + 4 * (vectors[20] - 1)
    vectors[33, 5] += 30 * vectors[:, 5].std()
    assert "Outliers among the mocks, counted from 1: 21, 34." in screened(RESULT, vectors)[1][-1]


def test_the_cause_is_named_when_an_outlier_defeats_the_fit():
    vectors = mocks(50)
    vectors[9] = 1e6
    with pytest.raises(InputError, match=r"no alpha fits .* Outliers .*: 10\."):
        fit_mocks(RESULT, vectors)


@pytest.mark.parametrize(
    ("statistics", "order", "name"),
    [
        (JOINT, [*np.arange(12).reshape(3, 4).T.flat, *range(12, 24)], "r outermost"),
        (JOINT, np.roll(np.arange(24), 12), "the 3PCF first"),
        (TWO_TRACERS, np.r_[:8, 16:24, 8:16], "the auto-correlations first"),
        (TWO_TRACERS, np.r_[16:24, 8:16, :8], "the tracers in reverse"),
    ],
)
def test_another_order_of_the_rows_is_named(statistics, order, name):
    result = realistic(statistics)
    vectors = mocks(100, result=result)[:, order]
    assert name in screened(result, vectors)[1][0]


def test_a_matrix_in_another_order_is_named_too():
    result = realistic(TWO_TRACERS)
    order = np.r_[:8, 16:24, 8:16]
    fit = fit_matrix(result, result.covariance()[np.ix_(order, order)])
    assert "the auto-correlations first" in fit.cautions[0]
