"""Mocks and matrices with the rows from before a cut."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.formats.counts_file import save_counts
from mpicov.formats.export import export
from mpicov.results.cuts import compress, cut, project
from tests.formats_samples import read_covariance, read_mocks
from tests.synthetic_results import JOINT, LEGENDRE, RP_PI, synthetic

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "options", [{"r_min": 30}, {"ells": [0]}, {"statistic": 3}, {"distinct_sides": True}]
)
def test_whole_vectors_and_matrices_follow_a_cut(tmp_path, options):
    vector = np.arange(1.0, len(JOINT.rows()) + 1) ** 0.5
    whole = synthetic(JOINT, measured={"vector": vector})
    kept = cut(whole, **options)
    np.save(tmp_path / "mocks.npy", [vector, 2 * vector])
    mocks = read_mocks([tmp_path / "mocks.npy"], kept.rows, statistics=kept.statistics)
    assert_allclose(mocks, np.outer([1, 2], kept.measured["vector"]))
    np.save(tmp_path / "matrix.npy", whole.covariance())
    matrix = read_covariance(tmp_path / "matrix.npy", kept.rows, statistics=kept.statistics)
    assert_allclose(matrix, kept.covariance())


@pytest.mark.parametrize("distinct", [False, True])
def test_full_vectors_follow_the_compression(tmp_path, distinct):
    statistics = Statistics(1, LEGENDRE.two_point, ThreePoint(np.linspace(30, 100, 8), (0,)))
    rows = statistics.rows()
    vector = np.random.default_rng(0).normal(size=len(rows))
    kept = compress(synthetic(statistics, measured={"vector": vector}))
    np.save(tmp_path / "a.npy", vector[rows["r_low"] != rows["s_low"]] if distinct else vector)
    mocks = read_mocks([tmp_path / "a.npy"], kept.rows, statistics=kept.statistics)
    assert_allclose(mocks, [kept.measured["vector"]])


@pytest.mark.parametrize("format", ["text", "rascalc", "rascalc-text"])
def test_an_export_of_the_whole_serves_a_cut(tmp_path, format):
    export(whole := synthetic(), tmp_path / "a", format=format)
    kept = cut(whole, r_min=30, ells=[0, 4])
    matrix = read_covariance(tmp_path / "a", kept.rows, statistics=kept.statistics)
    assert_allclose(matrix, kept.covariance())


@pytest.mark.parametrize("pi_max", [None, 10])
@pytest.mark.parametrize("theta_cut", [None, 0.05])
def test_xi_in_rp_and_pi_follows_the_sum_to_wp(tmp_path, pi_max, theta_cut):
    statistics = replace(RP_PI, two_point=replace(RP_PI.two_point, theta_cut=theta_cut))
    vector, rr = np.arange(1.0, 10), np.ones((1, 3, 3))
    if theta_cut:
        vector[0] = rr[0, 0, 0] = 0
    whole = synthetic(statistics, measured={"vector": vector}, setup={"rr": rr})
    kept = project(cut(whole, r_max=4, pi_max=pi_max))
    options = {"rows": kept.rows, "statistics": kept.statistics}
    arrays = {"rows": whole.rows, "vector": vector} | (
        {"theta_cut": theta_cut} if theta_cut else {}
    )
    save_counts(tmp_path / "a.h5", {}, arrays)
    assert_allclose(read_mocks([tmp_path / "a.h5"], **options), [kept.measured["vector"]])
    if not (pi_max or theta_cut):
        np.save(tmp_path / "a.npy", vector)
        assert_allclose(read_mocks([tmp_path / "a.npy"], **options), [[330, 390]])
        export(whole, tmp_path / "matrix", format="text")
        assert_allclose(read_covariance(tmp_path / "matrix", **options), kept.covariance())
