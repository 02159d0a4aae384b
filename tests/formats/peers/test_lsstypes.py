import h5py
import numpy as np
import pytest
from numpy.polynomial import Legendre
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from mpicov.formats.correlations import read_source
from mpicov.formats.export import export
from tests.formats_samples import (
    read_correlation,
    read_covariance,
    read_mocks,
    write_lsstypes_counts,
    write_text_folder,
)
from tests.synthetic_results import MULTIPOLES, WEDGES, Statistics, synthetic


@pytest.fixture
def folder(reference_data):
    return reference_data / "data/formats/lsstypes"


# The values are those that lsstypes itself gives for these files.
@pytest.mark.parametrize(
    ("name", "xi"),
    [
        ("count2_correlation", 0.40729715906576586),
        ("count2_jackknife_correlation", -0.1559354026766),
    ],
)
def test_counts_give_lsstypes_xi(folder, name, xi):
    counts = read_correlation(folder / f"{name}.h5")
    assert_allclose(counts.r_edges, [0, 5, 10, 15, 20])
    assert counts.xi[1, 2] == pytest.approx(xi, rel=1e-11)


def test_a_regions_counts_are_over_the_total_norm(folder):
    path = folder / "count2_jackknife_correlation.h5"
    with h5py.File(path) as file:
        leaves = {name: leaf for name, leaf in file["DR"].items() if "-" in name}
        norm = {name: leaf["norm"][...] for name, leaf in leaves.items()}
        raw = {name: leaf["normalized_counts"] * norm[name] for name, leaf in leaves.items()}
    total = norm["ii-0"] + norm["ii-1"] + norm["ij-0"] + norm["ij-1"]
    expected = (raw["ii-1"] + (raw["ij-1"] + raw["ji-1"]) / 2) / total
    assert_allclose(read_correlation(path).regions["DR"][1], expected)


def test_a_covariance_is_matched_by_its_bins(folder):
    path, rows = folder / "covariance_poles.h5", TwoPoint(np.array([5.0, 10, 15]), (2, 0)).rows(1)
    with h5py.File(path) as file:
        expected = file["value"][...][np.ix_([5, 6, 1, 2], [5, 6, 1, 2])]
    assert_array_equal(read_covariance(path, rows), expected)
    with pytest.raises(InputError, match="no row for the 2PCF at ell = 0, r = 20 to 30"):
        read_covariance(path, MULTIPOLES.rows(1))
    with pytest.raises(InputError, match="covariance_matrix, not a two-point"):
        read_correlation(path)


def test_the_export_has_the_layout_of_lsstypes_own_file(folder, tmp_path):
    def layout(path):
        found = {}
        with h5py.File(path) as file:
            file.visititems(lambda name, node: found.update({name: describe(node)}))
        return found

    def describe(node):
        if isinstance(node, h5py.Dataset):
            return np.array(node[()]).tolist() if node.dtype == object else (node.shape, node.dtype)

    statistics = Statistics(1, TwoPoint(np.linspace(0, 20, 5), ells=(0, 2)))
    export(synthetic(statistics), tmp_path / "ours.h5", format="lsstypes")
    assert layout(tmp_path / "ours.h5") == layout(folder / "covariance_poles.h5")


@pytest.mark.parametrize("binning", [MULTIPOLES, WEDGES])
def test_multipoles_and_wedges_serve_as_mocks(tmp_path, binning):
    rows = binning.rows(1)
    vector = np.arange(1.0, len(rows) + 1)
    result = synthetic(Statistics(1, binning), measured={"vector": vector})
    export(result, tmp_path / "covariance.h5", format="lsstypes")
    with h5py.File(tmp_path / "covariance.h5") as file, h5py.File(tmp_path / "xi.h5", "w") as own:
        for name in file["observable"]:
            file.copy(f"observable/{name}", own, name)
    assert_allclose(read_mocks([tmp_path / "xi.h5"], rows), [vector])


def multipole_counts(path):
    """Counts whose RR is far from isotropic, and whose ξ has the multipoles 0.1, -0.05 and 0.02."""
    rr = Legendre([1, 0, 0.4, 0, 0.1])
    dd, edges = rr * (1 + Legendre([0.1, 0, -0.05, 0, 0.02])), np.array([20.0, 30, 40])
    dd, rr = ({ell: c.coef[ell] * np.diff(edges**3) for ell in (0, 2, 4)} for c in (dd, rr))
    return write_lsstypes_counts(path, {"s": edges}, {"DD": dd, "RR": rr, "DR": rr, "RD": rr})


def test_counts_in_multipoles_are_corrected_for_the_edges(tmp_path):
    rows = TwoPoint(np.array([20.0, 30, 40]), ells=(0, 2, 4)).rows(1)
    vector = read_mocks([multipole_counts(tmp_path / "a.h5")], rows)[0]
    assert_allclose(vector, np.repeat([0.1, -0.05, 0.02], 2), atol=2e-5)


@pytest.mark.parametrize("name", ["xi", "xi.txt"])
def test_a_text_folder_reads_as_its_hdf5_file(tmp_path, name):
    with h5py.File(multipole_counts(tmp_path / "a.h5")) as file:
        write_text_folder(file, tmp_path / "xi")
    ours, theirs = (read_correlation(tmp_path / own) for own in (name, "a.h5"))
    assert_array_equal(ours.xi, theirs.xi)
    assert ours.sizes["DD"] == (1000, 1000)
    (tmp_path / "xi/DD/2/norm.txt").write_text("# dtype = float64\n# shape = (2,)\n1.0\n")
    with pytest.raises(InputError, match=r"norm\.txt: it has 1 values, but the shape \(2,\)"):
        read_correlation(tmp_path / name)


def test_a_covariance_in_a_text_folder(tmp_path):
    export(result := synthetic(Statistics(2, WEDGES)), tmp_path / "a.h5", format="lsstypes")
    with h5py.File(tmp_path / "a.h5") as file:
        write_text_folder(file, tmp_path / "a")
    assert_array_equal(read_covariance(tmp_path / "a", result.rows), result.covariance())


def test_a_list_of_files_is_weighted_by_its_norms(tmp_path):
    edges, rr = {"s": np.array([20.0, 30])}, np.ones(1)
    paths = [
        write_lsstypes_counts(tmp_path / f"{norm}.h5", edges, {"DD": dd * rr, "RR": rr}, norm=norm)
        for dd, norm in [(2, 1.0), (6, 3.0)]
    ]
    assert_allclose(read_source(paths).normalised().xi, [[(2 + 18) / 4 - 1]])


def test_files_that_are_sums_already_keep_their_galaxies_weight(tmp_path):
    edges, paths = {"s": np.array([20.0, 30])}, [tmp_path / f"{n}.h5" for n in (2, 3)]
    for dd, path in enumerate(paths, 2):
        write_lsstypes_counts(path, edges, {"DD": np.full(1, dd), "RR": np.ones(1)}, norm=4 * 999e3)
        with h5py.File(path, "r+") as file:
            file["DD"].attrs["wsum1"] = 1000.0
    assert read_source(paths).normalised().pair_weight == pytest.approx(999e3)
