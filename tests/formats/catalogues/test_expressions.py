import h5py
import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.formats.catalogues.reading import CatalogueLayout, read_catalogue
from tests.formats.catalogues.samples import XYZ, W, read

MASK, CAP = np.arange(30) % 8, np.array(["N", "SD"] * 15)
TABLE = Table([*XYZ.T, W, MASK, CAP], names=["x", "y", "z", "w", "MASK", "CAP"])


@pytest.fixture(scope="module", params=["fits", "hdf5", "csv", "ascii"])
def path(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("select") / "points"
    TABLE.write(path, format=request.param, **{"path": "LSS"} if request.param == "hdf5" else {})
    return path


@pytest.mark.parametrize(
    ("select", "kept"),
    [
        ("1 <= w < 1.5", (W >= 1) & (W < 1.5)),
        ("(mask & 4) == 0 and not x > 0", (MASK < 4) & (XYZ[:, 0] <= 0)),
        ("(MASK % 2 == 1) | (w > 1)", (MASK % 2 == 1) | (W > 1)),
        ("CAP == 'SD' or MASK == 2", (CAP == "SD") | (MASK == 2)),
    ],
)
def test_rows_are_selected_by_any_column(path, select, kept):
    catalogue, log = read(path, select=select)
    assert_allclose(catalogue.positions, XYZ[kept])
    assert_allclose(catalogue.weights, W[kept])
    assert (log.n_rows, log.n_kept) == (30, kept.sum())


@pytest.mark.parametrize(
    ("select", "message"),
    [
        ("MASK", "true or false in each row"),
        ("CAP == 1", "true or false in each row"),
        ("w > 1 & x > 0", "true or false in each row"),
        ("MASK = 1", "is not a condition"),
        ("abs(x) > 1", "is not a condition"),
        ("MAG < 20", "needs the column 'MAG'"),
        ("w > 9", "no row passes `select` = 'w > 9'"),
    ],
)
def test_what_is_no_condition_is_refused(path, select, message):
    with pytest.raises(InputError, match=message):
        read(path, select=select)


def test_a_bad_row_is_named_only_if_it_is_selected(tmp_path):
    weights = np.where(np.arange(30) == 13, -1, W)
    np.save(tmp_path / "a.npy", np.c_[XYZ, weights, MASK])
    assert len(read(tmp_path / "a.npy", select="col4 < 5")[0]) < 30
    with pytest.raises(InputError, match="row 13"):
        read(tmp_path / "a.npy", select="col4 >= 5")


@pytest.mark.parametrize("size", [512, 4096])
def test_hdf5_may_begin_with_a_user_block(tmp_path, size):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=size) as file:
        file["points"] = XYZ
    with (tmp_path / "a.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    assert_allclose(read(tmp_path / "a.mat")[0].positions, XYZ)


@pytest.mark.parametrize("width", [1, 2, 3])
def test_every_bit_of_the_selected_rows_is_kept(tmp_path, width):
    bits = np.random.default_rng(0).integers(-(2**63), 2**63, (30, width)).squeeze()
    Table({**TABLE.columns, "BITS": bits}).write(path := tmp_path / "a.fits")
    layout = CatalogueLayout(select="MASK > 2", bitweights="BITS")
    found = read_catalogue([path], layout, role="data").bitweights
    assert found.tobytes() == bits[MASK > 2].tobytes()
    assert read_catalogue([path], layout, role="randoms").bitweights is None
    with pytest.raises(InputError, match="64-bit integers"):
        read_catalogue([path], CatalogueLayout(bitweights="w", weight="none"), role="data")
