from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.results.cuts import compress, cut, project, select
from mpicov.results.shot_noise import ShotNoise
from tests.synthetic_results import (
    JOINT,
    JOINT_WITH_Q,
    MULTIPOLES,
    RP_PI,
    TWO_TRACERS,
    synthetic,
    with_data,
    with_terms,
)

FULL = Statistics(1, MULTIPOLES, ThreePoint(np.arange(20.0, 101, 10), ells=(0, 1)), n_regions=5)
KNOWN = ShotNoise((1.2,), (0.1,), (5,), 0.2, 2)


def kept_rows(statistics, **cuts):
    return cut(with_data(synthetic(statistics)), **cuts).measured["vector"].tolist()


@given(st.lists(st.booleans(), min_size=24, max_size=24).filter(lambda k: k[3] and not all(k)))
def test_a_cut_equals_a_slice(kept):
    model = {"three_point_alpha": 1.4, "q": 0.8, "shot_noise": KNOWN}
    whole = with_data(synthetic(JOINT_WITH_Q, batches=(2, 1, 0, 3), **model))
    index = np.flatnonzero(kept)
    part, two = select(whole, np.array(kept)), index[index < 12]
    assert part.rows.tobytes() == whole.rows[index].tobytes()
    assert_allclose(part.sample_covariances(), whole.sample_covariances()[:, index][:, :, index])
    assert_allclose(part.jackknife_covariance(), whole.jackknife_covariance()[np.ix_(two, two)])
    assert_allclose(part.measured["jackknife_covariance"], part.jackknife_covariance(2))
    assert_allclose(part.measured["vector"], index)
    assert part.history and part.fingerprint != whole.fingerprint


def test_cuts_keep_the_right_rows():
    # 2PCF: 20-60 in four bins for ℓ = 0, 2, 4. 3PCF: 10-40 as 00 01 02 11 12 22 for ℓ = 0, 1.
    assert kept_rows(JOINT, r_min=30, r_max=55, statistic=2) == [1, 2, 5, 6, 9, 10]
    assert kept_rows(JOINT, r_min=20, statistic=3) == [15, 16, 17, 21, 22, 23]
    assert kept_rows(JOINT, r_max=30, ells=[0]) == [0, 12, 13, 15]
    assert kept_rows(JOINT, ells=[1], only=3, distinct_sides=True) == [*range(12), 19, 20, 22]
    assert kept_rows(TWO_TRACERS, tracers=["elg"], r_min=50) == [19, 23]
    assert kept_rows(TWO_TRACERS, pair=["elg", "lrg"]) == list(range(8, 16))
    assert kept_rows(TWO_TRACERS, pair=["elg", "elg"]) == list(range(16, 24))
    # r_p has the edges 1 2 4 8, and π has 0 5 10 30.
    assert kept_rows(RP_PI, r_min=2, pi_max=10) == [1, 2, 4, 5]
    assert kept_rows(RP_PI, r_max=4) == [0, 1, 3, 4, 6, 7]


def test_cuts_in_turn_equal_one_cut():
    whole = synthetic(JOINT)
    twice, once = cut(cut(whole, r_min=20), ells=[0, 2]), cut(whole, r_min=20, ells=[0, 2])
    assert_allclose(twice.covariance(), once.covariance())
    assert twice.rows.tobytes() == once.rows.tobytes()


def test_a_cut_to_the_three_point_rows_drops_the_jackknife():
    part = cut(with_data(synthetic(JOINT)), statistic=3)
    assert list(part.measured) == ["vector"]
    with pytest.raises(InputError, match="no jackknife"):
        part.jackknife_covariance()


@pytest.mark.parametrize(
    ("statistics", "cuts", "message"),
    [
        (JOINT, {"r_min": 55}, "leaves no rows"),
        (JOINT, {"r_max": np.nan}, "leaves no rows"),
        (JOINT, {"ells": [3]}, "no multipole 3, only 0, 1, 2, 4"),
        (TWO_TRACERS, {"ells": [0]}, "only angular bins"),
        (TWO_TRACERS, {"tracers": ["qso"]}, "no tracer 'qso'"),
        (TWO_TRACERS, {"distinct_sides": True}, "no 3PCF"),
        (TWO_TRACERS, {"pair": ["lrg"]}, "two tracers, not 1"),
        (TWO_TRACERS, {"pi_max": 10}, r"needs the rows of xi\(rp, pi\)"),
    ],
)
def test_a_cut_that_makes_no_sense_is_refused(statistics, cuts, message):
    with pytest.raises(InputError, match=message):
        cut(synthetic(statistics), **cuts)


def test_the_compression_averages_the_shorter_side_by_volume():
    whole = with_data(synthetic(replace(FULL, non_gaussian=True), shot_noise=KNOWN))
    rows, matrix = whole.rows, list(np.eye(len(whole.rows))[:12])
    for ell in (0, 1):
        for low in (70, 80, 90):
            chosen = (rows["ell"] == ell) & (rows["s_low"] == low)
            chosen &= (rows["r_low"] >= 30) & (rows["r_low"] < low - 30)
            volumes = chosen * (rows["r_high"] ** 3 - rows["r_low"] ** 3)
            matrix.append(volumes / volumes.sum())
    matrix = np.array(matrix)
    for source in (whole, cut(whole, distinct_sides=True)):
        compressed = compress(source)
        expected = matrix @ whole.covariance(2, q=1.5) @ matrix.T
        assert_allclose(compressed.covariance(2, q=1.5), expected, atol=1e-12)
        assert_allclose(compressed.measured["vector"], matrix @ whole.measured["vector"])
        assert_allclose(compressed.jackknife_covariance(), whole.jackknife_covariance())


def test_compression_and_cuts_commute():
    whole, cuts = synthetic(FULL), {"r_max": 90, "ells": [0]}
    before, after = compress(cut(whole, **cuts)), cut(compress(whole), **cuts)
    assert before.rows["r_low"][4:].tolist() == after.rows["r_low"][4:].tolist() == [70, 80]
    assert_allclose(before.covariance(), after.covariance())


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (synthetic(), "no uncompressed 3PCF"),
        (compress(synthetic(FULL)), "no uncompressed 3PCF"),
        (synthetic(JOINT), "leaves no rows"),
        (cut(synthetic(FULL), r_min=40), "leaves no rows"),
        (synthetic(Statistics(1, None, ThreePoint(np.array([1.0, 2, 4]), (0,)))), "evenly spaced"),
    ],
)
def test_what_cannot_be_compressed_is_refused(result, message):
    with pytest.raises(InputError, match=message):
        compress(result)


@pytest.mark.parametrize(("pi_max", "widths"), [(None, [5, 5, 20]), (10, [5, 5, 0])])
def test_wp_is_twice_the_sum_over_pi(pi_max, widths):
    whole = with_data(synthetic(RP_PI))
    wp, matrix = project(cut(whole, r_min=2, pi_max=pi_max)), 2 * np.kron(widths, np.eye(3)[1:])
    assert wp.rows[["r_low", "s_high"]].tolist() == [(2, sum(widths)), (4, sum(widths))]
    assert_allclose(wp.measured["vector"], matrix @ np.arange(9))
    assert_allclose(wp.covariance(), matrix @ whole.covariance() @ matrix.T)
    assert_allclose(wp.measured["jackknife_covariance"], wp.jackknife_covariance(2))
    assert_allclose(cut(wp, r_max=4).covariance(), wp.covariance()[:1, :1])


def test_the_exact_matrix_of_rp_and_pi_sums_to_that_of_wp():
    folder = Path(__file__).parents[1] / "data" / "exact"
    cells, wp = (
        np.load(folder / f"two_point_{name}/expected.npz")["terms"][:3, 0]
        for name in ("rp_pi", "wp")
    )
    bins = TwoPoint(np.array([0.0, 14, 24, 40]), pi_edges=np.array([0.0, 10, 30]))
    result = with_terms(synthetic(Statistics(1, bins), batches=(1,)), cells)
    assert_allclose(project(result).terms, wp, rtol=1e-9)


def test_wp_needs_every_bin_of_pi_in_its_range():
    whole = synthetic(RP_PI)
    with pytest.raises(InputError, match="unbroken range"):
        project(select(whole, whole.rows["s_low"] != 5))
    with pytest.raises(InputError, match="has none"):
        project(project(whole))
