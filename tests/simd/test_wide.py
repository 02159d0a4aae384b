import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.simd import lanes, wide


@numba.njit
def apply_all(values, table, offsets, roots, found, kept):
    size = 0
    for at in range(0, len(values), wide.WIDTH):
        x = wide.single(wide.load(values, at))
        lanes.store(roots, at, wide.inverse_root(x))
        lanes.store(found, at, wide.look_up(table, wide.load(offsets, at)))
        size = wide.append(kept, size, x, x > 1)
    return size


@pytest.mark.parametrize("table_size", [wide.SMALL_TABLE, 300])
def test_wide_lanes_do_as_numpy(table_size):
    rng, n = np.random.default_rng(0), 2**14
    values = np.exp(rng.uniform(-20, 20, n))
    table = rng.random(table_size, np.float32)
    offsets = rng.uniform(0, table_size - 0.01, n).astype(np.float32)
    roots, found, kept = np.zeros((3, n + wide.WIDTH), np.float32)
    size = apply_all(values, table, offsets, roots, found, kept)
    rounded = values.astype(np.float32)
    assert_allclose(roots[:n], rounded.astype(float) ** -0.5, rtol=4 * 2.0**-24)
    assert_array_equal(found[:n], table[offsets.astype(int)])
    assert_array_equal(kept[:size], rounded[rounded > 1])
