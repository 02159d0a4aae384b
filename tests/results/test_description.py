from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.tripolar import all_poles, coupling
from mpicov.results.combining import combine
from mpicov.results.cuts import compress
from mpicov.results.description import Description
from tests.synthetic_results import JOINT, RP_PI, TWO_TRACERS, synthetic

POLES = Statistics(
    1, three_point=ThreePoint(np.arange(30.0, 101, 10), poles=((2, 0, 2), (0, 2, 2)))
)


@settings(max_examples=25)
@given(st.sampled_from([JOINT, RP_PI, TWO_TRACERS, POLES]), st.integers(0, 99))
def test_rows_are_found_in_any_order_and_none_stands_for_another(statistics, seed):
    rows, rng = statistics.rows(), np.random.default_rng(seed)
    held, wanted = rng.permutation(len(rows)), rng.permutation(len(rows))[:5]
    description = Description.of_job(statistics, "ab"[: statistics.n_tracers], {})
    ours = replace(description, rows=rows[wanted])
    assert_allclose(
        ours.vectors(held[None] + 1.0, replace(description, rows=rows[held])), [wanted + 1]
    )
    with pytest.raises(InputError, match="has no row for"):
        ours.conversion(replace(description, rows=rows[held[held != wanted[0]]]))


def test_only_a_tables_bins_are_joined():
    fine, coarse = (TwoPoint(np.linspace(0, 2, n), mu_bins=1).rows(1) for n in (3, 2))
    assert_array_equal(
        Description(coarse).conversion(Description(fine, tabulated=True)).toarray(),
        [[1 / 8, 7 / 8]],
    )
    with pytest.raises(InputError, match=r"r = 0 to 2: it holds .* r = 0 to 2 in 2 bins"):
        Description(coarse).conversion(Description(fine))


def test_the_compression_of_a_pole_takes_its_mirror_image():
    rows = POLES.rows()
    # ζ is the side that has ℓ = 2, and a compressed row has ℓ₁ on its longer side.
    side = np.where(rows["ell"] == 2, rows["r_low"], rows["s_low"])
    kept = compress(synthetic(POLES, measured={"vector": side}))
    first = kept.rows["ell"] == 2
    assert_allclose(kept.measured["vector"][first], kept.rows["r_low"][first])
    assert kept.measured["vector"][~first][0] == 30
    with pytest.raises(InputError, match=r"\(2, 0, 2\) needs \(0, 2, 2\)"):
        compress(
            synthetic(replace(POLES, three_point=replace(POLES.three_point, poles=((2, 0, 2),))))
        )


def test_the_poles_of_two_regions_are_those_of_their_added_counts():
    rng, poles = np.random.default_rng(0), all_poles(2)
    statistics = Statistics(1, three_point=ThreePoint(np.array([20.0, 30, 40]), poles=poles))
    rrr = rng.normal(size=(2, 2, 2, len(poles))) / 50 + (np.arange(len(poles)) == 0)
    rows, zeta = statistics.rows(), rng.normal(size=(2, len(statistics.rows())))
    regions = [
        synthetic(
            statistics, fingerprint=str(k), setup={"rrr": rrr[k]}, measured={"vector": zeta[k]}
        )
        for k in (0, 1)
    ]
    own, g = rows["r_low"] < rows["s_low"], coupling(rrr[:, 0, 1], 2)
    expected = np.linalg.solve(g.sum(axis=0), np.einsum("kpq,kq->p", g, zeta[:, own]))
    assert_allclose(combine(regions).measured["vector"][own], expected)
