from dataclasses import replace

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lpmv, perm

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.tripolar import all_poles, tripolar
from mpicov.formats.export import export
from mpicov.formats.peers.lsstypes_triplets import read_triplets
from mpicov.results.cuts import cut
from tests.formats_samples import (
    TRIPLETS,
    read_covariance,
    read_mocks,
    slepian_labels,
    write_lsstypes_triplets,
)
from tests.oracle import tripolar_kernel
from tests.synthetic_results import MULTIPOLES, synthetic

EDGES = np.array([20.0, 30, 40])
POLES = ((0, 0, 0), (1, 1, 0), (2, 0, 2), (0, 2, 2), (1, 1, 2), (2, 2, 4))
ROWS = ThreePoint(EDGES, poles=POLES).rows()
LABELS = {
    "slepian": slepian_labels(2),
    "sugiyama": [(one, two, abs(one - two) + 2 * m) for one, two, m in slepian_labels(2)],
}
COUNTS = np.sin(np.arange(8 * 4 * 14).reshape(8, 2, 2, 14) ** 2) / 3 + (np.arange(14) == 0)


def written(folder, counts=COUNTS, basis="slepian", edges=EDGES):
    named = dict(zip(TRIPLETS, counts, strict=True))
    return write_lsstypes_triplets(folder / "a.h5", edges, LABELS[basis], named, basis)


# The values are those that lsstypes itself gives for these counts.
@pytest.mark.parametrize(
    ("basis", "zeta"),
    [
        (
            "slepian",
            [1.041458956, -1.26119874, -0.06085961, -0.593689491, -0.634741541, -2.15699836],
        ),
        (
            "sugiyama",
            [1.037090826, -0.607256255, -0.000953014, -0.273223706, -0.643600816, -0.317030792],
        ),
    ],
)
def test_counts_give_lsstypes_multipoles(tmp_path, basis, zeta):
    rows = ROWS[ROWS["r_low"] < ROWS["s_low"]]
    assert_allclose(read_mocks([written(tmp_path, basis=basis)], rows), [zeta], atol=1e-9)


def test_finer_bins_are_added_before_the_edges_are_corrected(tmp_path):
    rows = ThreePoint(EDGES[::2], poles=POLES).rows()
    fine = read_mocks([written(tmp_path)], rows)
    added = COUNTS.sum(axis=(1, 2), keepdims=True)
    assert_allclose(fine, read_mocks([written(tmp_path, added, edges=EDGES[::2])], rows))


def test_slepians_harmonics_of_a_triangle_become_its_tripolar_ones(tmp_path):
    u, v = (x / np.linalg.norm(x) for x in np.random.default_rng(0).normal(size=(2, 3)))
    turn = np.arctan2(u[1], u[0]) - np.arctan2(v[1], v[0])

    def y(ell, m, side):
        return np.sqrt((2 * ell + 1) / perm(ell + m, 2 * m)) * lpmv(m, ell, side[2])

    counts = np.zeros_like(COUNTS)
    counts[1:, ..., 0] = 1
    counts[0] = counts[-1] + [
        (2 - (m == 0)) * y(one, m, u) * y(two, m, v) * np.cos(m * turn)
        for one, two, m in LABELS["slepian"]
    ]
    expected = [tripolar_kernel(pole, u, v, np.array([0, 0, 1.0])) for pole in POLES]
    path = written(tmp_path, counts)
    assert_allclose(read_mocks([path], ROWS[ROWS["r_low"] < ROWS["s_low"]]), [expected], atol=1e-12)

    # Where RRR is not even, the covariance's kernel still gives the file's multipoles.
    shape = COUNTS[-1] * [(one + two) % 2 == 0 for one, two, _ in LABELS["slepian"]]
    with h5py.File(written(tmp_path, counts - counts[-1] + shape)) as file:
        triplets = read_triplets(file)
    weights, left_out = triplets.kernel(POLES)
    harmonics = tripolar(all_poles(3), *np.array([[u @ v], [u[2]], [v[2]]]))[0]
    assert_allclose(
        weights @ harmonics, triplets.zeta()[..., list(map(triplets.poles.index, POLES))]
    )
    assert left_out < 1e-20


@pytest.mark.parametrize("two_point", [None, MULTIPOLES])
@pytest.mark.parametrize("format", ["lsstypes", "text", "npz"])
def test_poles_are_exported_and_follow_a_cut(tmp_path, two_point, format):
    statistics = Statistics(1, two_point, ThreePoint(EDGES, poles=POLES))
    whole = synthetic(statistics, measured={"vector": np.arange(len(statistics.rows())) + 1.0})
    export(whole, path := tmp_path / "a", format=format)
    kept = cut(whole, poles=[(0, 2, 2), (1, 1, 0)], side_1=(20, 30))
    assert_allclose(read_covariance(path, kept.rows), kept.covariance())
    if format == "lsstypes":
        with h5py.File(path) as file, h5py.File(tmp_path / "mock.h5", "w") as own:
            for name in file["observable"]:
                file.copy(f"observable/{name}", own, name)
        assert_allclose(read_mocks([tmp_path / "mock.h5"], kept.rows), [kept.measured["vector"]])


def test_a_covariance_in_slepians_basis(tmp_path):
    """With ℓ₂ = 0 the bases differ by a factor alone: ζ_202 = √5 ζ_20^0."""
    result = synthetic(Statistics(1, three_point=ThreePoint(EDGES, poles=((2, 0, 2),))))
    export(result, tmp_path / "a.h5", format="lsstypes")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["observable/2_0_2/meta"]
        file["observable/2_0_2"].update({"meta/ell": (2, 0, 0), "meta/basis": "slepian"})
    assert_allclose(read_covariance(tmp_path / "a.h5", result.rows), 5 * result.covariance())


def test_mocks_of_another_edge_correction_bring_a_warning(tmp_path):
    statistics = Statistics(1, three_point=ThreePoint(EDGES, poles=POLES))
    followed = replace(
        statistics, three_point=ThreePoint(EDGES, poles=POLES, correction=np.ones(1))
    )
    for own, expected in [(statistics, 1), (followed, 0)]:
        read_mocks([written(tmp_path)], ROWS, statistics=own, warn=(said := []).append)
        assert sum("three_point.counts" in text for text in said) == expected
        assert "--distinct-sides" in said[0]
    read_mocks([written(tmp_path)], ROWS[ROWS["r_low"] < ROWS["s_low"]], warn=pytest.fail)


@pytest.mark.parametrize(
    ("binning", "message"),
    [
        (ThreePoint(EDGES, poles=((3, 1, 2),)), r"no row for the 3PCF at pole \(3, 1, 2\)"),
        (ThreePoint(EDGES + 5, poles=POLES), "have no edge at 25"),
        (ThreePoint(EDGES, chi_bins=2), "no row for the 3PCF at chi = -1 to 0"),
    ],
)
def test_other_rows_are_refused(tmp_path, binning, message):
    with pytest.raises(InputError, match=rf"a\.h5: .*{message}"):
        read_mocks([written(tmp_path)], binning.rows())
