import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpicov
from mpicov.errors import InputError
from tests.jobs import points

TWO_POINT = {"edges": [10, 25, 40], "mu_bins": 1}


def vector(tmp_path, table, **keys):
    (path := tmp_path / "angular.txt").write_text(table)
    tracer = {"data": points(300, 1), "randoms": points(900, 2), "angular_weights": path}
    return mpicov.data_vector(tracers={"g": tracer}, two_point=TWO_POINT, **keys)


def test_the_columns_weigh_dd_and_dr(tmp_path):
    plain, dd, both = (
        vector(tmp_path, f"# theta weights\n0 {w}\n180 {w}\n") for w in ("1", "2", "2 2")
    )
    assert_allclose(both, 2 * plain - 1)  # 2 DD − 4 DR + RR
    assert_allclose(dd - plain, 1, atol=0.1)


@pytest.mark.parametrize(
    ("table", "keys", "cause"),
    [
        ("0 1 1 1\n1 1 1 1\n", {}, "angular.txt: angular weights need two rows"),
        ("1 2\n0.5 1\n", {}, "must rise"),
        ("0 2 1\n0.5 1 nan\n", {}, "angular.txt: .*(nan|NaN)"),
        ("0 2\n0.5 0\n", {}, "weight at theta = 0.5 is 0"),
        ("0 2\n1 1\n", {"line_of_sight": "z"}, "has no sky"),
    ],
)
def test_bad_angular_weights_are_refused(tmp_path, table, keys, cause):
    with pytest.raises(InputError, match=cause):
        vector(tmp_path, table, **keys)


def test_weights_that_lack_the_completeness_are_doubted():
    fields = [(name, "f8") for name in ("x", "y", "z", "w")] + [("bits", "i8")]
    data = np.array([(*row, 2 ** (8 + n % 50) - 1) for n, row in enumerate(points(300))], fields)
    tracer = {"data": {"array": data, "bitweights": "bits"}, "randoms": points(900, 2)}
    with pytest.warns(RuntimeWarning, match="own completeness weight"):
        mpicov.data_vector(tracers={"g": tracer}, two_point=TWO_POINT)
