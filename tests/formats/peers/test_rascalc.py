import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from mpicov.formats.peers import rascalc
from tests.formats_samples import read_covariance


def test_a_correction_is_read_as_it_stands(tmp_path):
    phi = np.array([[2, 0.1, 0.2, 2, 0.3, 0.4, -0.5], [3, 0, 0, 3, 0, 0, 0]]) * 1e-9
    np.savetxt(tmp_path / "phi.txt", phi)
    assert_array_equal(rascalc.read_correction(tmp_path / "phi.txt"), phi)


@pytest.mark.parametrize("text", ["0 10\n10 25\n", "low,high\n0,10\n10,25\n", "0\n10\n25\n"])
def test_bins(tmp_path, text):
    (tmp_path / "bins.csv").write_text(text)
    assert_array_equal(rascalc.read_edges(tmp_path / "bins.csv"), [0, 10, 25])


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (rascalc.read_edges, "0 10\n12 20\n", "ends at 10, but the next starts at 12"),
        (rascalc.read_edges, "10 20\n0 10\n", "must rise"),
        (rascalc.read_edges, "n/a 10\n10 20\n", "line 1: 'n/a' is not a number"),
        (rascalc.read_edges, "1 2 3\n", "two columns"),
        (rascalc.read_correction, "1 2 3\n", "7 columns"),
        (rascalc.read_correction, "1 0 0 1 0 0 0\n1 0 0 1 0 0 -2\n", "row 2 is not positive"),
    ],
)
def test_bad_files_are_refused(tmp_path, read, text, message):
    (tmp_path / "bad.txt").write_text(text)
    with pytest.raises(InputError, match=rf"bad\.txt: .*{message}"):
        read(tmp_path / "bad.txt")


def test_a_users_files(reference_data):
    folder = reference_data / "data/formats/rascalc"
    edges = rascalc.read_edges(folder / "radial_binning_cov_25_150.csv")
    assert_allclose(edges, np.arange(25, 151, 5))
    assert_allclose(rascalc.read_edges(folder / "radial_binning_corr.csv"), [1e-4, *range(1, 201)])
    path = folder / "Rescaled_Covariance_Matrices_Legendre_n25_l0_5x.npz"
    stored = np.load(path)
    rows = TwoPoint(edges, ells=(0,)).rows(1)
    assert_array_equal(read_covariance(path, rows), stored["full_theory_covariance"])
