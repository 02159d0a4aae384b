import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from tests.formats_samples import read_covariance, read_mocks

EDGES = np.array([20.0, 28, 36])
ROWS = TwoPoint(EDGES, ells=(0, 2)).rows(1)


def observable(edges=EDGES, name="correlation"):
    values = [np.array([1.0, 2]), np.array([3.0, 4])]
    return {"edges": [edges] * 2, "projs": [0, 2], "value": values, "name": name, "attrs": {}}


def saved(folder, *observables):
    variances = np.arange(1.0, 4 * len(observables) + 1)
    state = {"nobs": None, "value": np.diag(variances), "observables": list(observables)}
    np.save(folder / "matrix.npy", state)
    return folder / "matrix.npy"


@pytest.mark.parametrize("edges", [EDGES, EDGES + 0.4])  # the latter from mean separations
def test_a_covariance_has_ell_outermost(tmp_path, edges):
    path = saved(tmp_path, observable(edges))
    assert_array_equal(read_covariance(path, ROWS), np.diag([1, 2, 3, 4]))
    assert_array_equal(read_covariance(path, ROWS[[3, 1]]), np.diag([4, 2]))


def test_a_power_spectrum_is_passed_over(tmp_path):
    power = observable(EDGES / 200, "")
    matrix = read_covariance(saved(tmp_path, power, observable()), ROWS)
    assert_array_equal(matrix, np.diag([5, 6, 7, 8]))
    with pytest.raises(InputError, match="0 of its observables"):
        read_covariance(saved(tmp_path, power), ROWS)


def test_other_bins_are_refused(tmp_path):
    with pytest.raises(InputError, match="no row for the 2PCF at ell = 0, r = 20 to 28"):
        read_covariance(saved(tmp_path, observable(EDGES + 4)), ROWS)


def test_an_observable_is_a_mock(tmp_path):
    np.save(tmp_path / "mock.npy", observable())
    assert_array_equal(read_mocks([tmp_path / "mock.npy"], ROWS), [[1, 2, 3, 4]])
