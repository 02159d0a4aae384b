import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import factorial, lpmv

from mpicov.measure.leaves import sort_into_leaves
from mpicov.measure.neighbours import CHUNK, make_search
from mpicov.measure.shell_moments import fill_moments, make_basis
from mpicov.simd.wide import native_width

EDGES = np.array([0, 2.5, 3, 9.5])
BOX = np.array([20.0, 21, 22])


def direct_moments(sides, weights, order):
    """Return [bin, harmonic] with m = 0, 1, −1, …, and Σ w² after them."""
    r = np.linalg.norm(sides, axis=1)
    sides, weights, r = (values[(r > 0) & (r < EDGES[-1])] for values in (sides, weights, r))
    z, phi = sides[:, 2] / r, np.arctan2(sides[:, 1], sides[:, 0])
    columns = []
    for ell in range(order + 1):
        for m in sorted(range(ell, -ell - 1, -1), key=abs):
            schmidt = np.sqrt((2 if m else 1) * factorial(ell - abs(m)) / factorial(ell + abs(m)))
            turn = np.sin(-m * phi) if m < 0 else np.cos(m * phi)
            columns.append(weights * schmidt * (-1) ** m * lpmv(abs(m), ell, z) * turn)
    shells = np.digitize(r, EDGES) - 1 == np.arange(len(EDGES) - 1)[:, None]
    return shells @ np.array([*columns, weights**2]).T


def compare(size, order, box=None):
    rng = np.random.default_rng(order)
    positions, weights = BOX * rng.random((size, 3)), rng.uniform(0.5, 1.5, size)
    leaves = sort_into_leaves(positions, weights, box=box)
    basis, leaf = make_basis(order, len(EDGES) - 1), leaves.points[len(leaves.points) // 3][None]
    found = np.empty((1, *basis.sums.shape), np.float32)
    fill_moments(make_search(EDGES, box), basis, leaf, leaf[:, :3].mean(axis=2), leaves, 0, found)
    for v in (0, 7, 15):
        sides = positions - leaf[0, :3, v]
        expected = direct_moments(
            sides if box is None else sides - box * np.round(sides / box), weights, order
        )
        # Rounding is magnified about ℓ times, and adds up as the shot noise does.
        noise = np.sqrt(expected[:, -1:]) + 1
        assert_allclose(found[0, ..., v] / noise, expected / noise, atol=1e-5, rtol=1e-6)


@pytest.mark.parametrize("order", [0, 1, 2, 9, 12, 13, 34])
def test_moments_of_any_order_equal_the_sum_of_scipys_harmonics(order):
    compare(1000, order)


@pytest.mark.parametrize("box", [None, BOX], ids=["survey", "box"])
def test_more_neighbours_than_are_held_at_a_time(box):
    compare(8 * CHUNK, 3, box)


@pytest.mark.skipif(native_width() < 16, reason="the other tests use this CPU's narrow vectors")
def test_a_cpu_with_narrower_vectors_gives_the_same():
    avx2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    code = f"from {__name__} import *; assert native_width() == 8; compare(3000, 13)"
    environment = os.environ | avx2 | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
