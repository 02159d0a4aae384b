"""The moments a_ℓm(bin) = Σ_j w_j Y_ℓm(r̂_ij) of the neighbours j of each vertex i.

The harmonics are real and in Schmidt's normalisation: L_ℓ(û · v̂) = Σ_m Y_ℓm(û) Y_ℓm(v̂). Each
is (x + iy)^m times a polynomial in z. So the inner loop sums w (x + iy)^m P_k(z), with one family
of polynomials P_k for many m, at one multiply-add for each sum. The sums become harmonics after.

A triangle's sides are distinct, so the terms j = k must be taken off a product of two moments.
Those are the "squares" Σ w² U_k(2z² − 1), with Chebyshev's U. Isotropic terms need only k = 0.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.measure.leaves import Leaves
from mpicov.measure.neighbours import Search, find, pick_sides, place_vertices, sort_by_ring
from mpicov.simd.lanes import Lanes, aligned, store
from mpicov.simd.registers import Pass, add_complex, add_real, totals
from mpicov.simd.wide import WIDTH, fill, load, rough_inverse_root

# A family of polynomials magnifies the rounding of an m far from its own, the more so the higher
# the order. One serves all m up to this order, and past it each serves a few.
_ONE_FAMILY, _FEW = 12, 4
# The vectors of sides that are summed at a time: they should stay in the first cache.
_BLOCK = 24
# A record is one vector of sides: x, y, two places for w (x + iy)^m by turns, w², and the P_k.
_EVEN, _ODD, _SQUARE, _ROWS = 2, 4, 6, 7


class Basis(NamedTuple):
    """The polynomials, P_k+1 = 2z P_k − β_k P_k−1, and the memory for the sums over them."""

    per_family: int  # how many m a family serves
    n_squares: int
    turns: bool  # whether each vertex has its own axes, with z along its line of sight
    axes: np.ndarray  # (3, 3): those of the present vertex
    betas: np.ndarray  # [m, k], and last the ones of U_k
    series: np.ndarray  # [m, ℓ, k]: Y_ℓ,±m = {Re, Im} (x + iy)^m Σ_k series P_k(z)
    records: np.ndarray  # [record, vector, lane]
    running: np.ndarray  # [vertex, sum, lane], for one bin. The squares come last
    sums: np.ndarray  # [bin, sum, vertex]


def make_basis(order: int, n_bins: int, *, anisotropic: bool = False, turns: bool = False) -> Basis:
    """Return the basis for the harmonics up to ℓ = order."""
    per_family = order + 1 if order <= _ONE_FAMILY else _FEW
    m, k = np.ogrid[: order + 1, : order + 1]
    own = m - m % per_family + 1  # a family is the polynomials in the harmonics of this m
    betas = (4 * k * (k + 2 * own) / ((2 * k + 2 * own) ** 2 - 1)).astype(np.float32)
    series = np.array([_series(m, row) for m, row in enumerate(betas)], np.float32)
    betas = np.vstack([betas, np.ones_like(betas[0])])
    n_squares = order + 1 if anisotropic else 1
    n_sums = (order + 1) ** 2 + n_squares
    shapes = (_BLOCK, _ROWS + order + 2), (WIDTH, n_sums), (n_bins, n_sums)
    memory = (aligned(np.ones((*shape, WIDTH))) for shape in shapes)
    return Basis(per_family, n_squares, turns, np.eye(3, dtype=np.float32), betas, series, *memory)


def _series(m: int, betas: np.ndarray) -> np.ndarray:
    """Return [ℓ, k], by the recurrence of the associated Legendre functions in ℓ."""
    size = len(betas)
    times_z = (np.eye(size, k=-1) + np.diag(betas[1:], k=1)) / 2
    series, steps = np.zeros((size + 1, size)), np.arange(2, m + 1)
    series[m, 0] = np.sqrt(np.prod((2 * steps - 1) / (2 * steps)))
    for ell in range(m + 1, size):
        series[ell] = (2 * ell - 1) * times_z @ series[ell - 1]
        series[ell] -= np.sqrt((ell - 1) ** 2 - m**2) * series[ell - 2]
        series[ell] /= np.sqrt(ell**2 - m**2)
    return series[:size]


@jit
def fill_moments(
    search: Search,
    basis: Basis,
    vertices: np.ndarray,
    centres: np.ndarray,
    leaves: Leaves,
    group: int,
    moments: np.ndarray,
) -> None:
    """Set moments[leaf, bin, ℓ² + n, vertex] from one group of `leaves`, and the squares after.

    n = 0, 1, 2, 3, … stands for m = 0, 1, −1, 2, …, where a negative m has the sine.
    `vertices` is (n_leaves, 4, WIDTH), as in `Leaves.points`, and `centres` is (n_leaves, 3).
    """
    for leaf in range(len(vertices)):
        reach = place_vertices(search, vertices[leaf], centres[leaf])
        cursor: Any = np.int64(0)  # numba would compile `find` again for a literal 0
        for at in range(0, basis.sums.size, WIDTH):
            store(basis.sums, at, fill(0))
        while True:
            size, cursor = find(search, leaves, group, centres[leaf], reach, cursor)
            sort_by_ring(search, size)
            for a in range(len(basis.sums) if size else 0):
                _add_bin(search, basis, vertices[leaf], reach, a)
            if cursor == 0:
                break
        for a in range(len(basis.sums)):
            _to_harmonics(basis.series, basis.sums[a], moments[leaf, a])


@inline
def _add_bin(search: Search, basis: Basis, leaf: np.ndarray, reach: float, a: int) -> None:
    for v in range(WIDTH):
        if basis.turns:
            _set_axes(basis.axes, leaf[0, v], leaf[1, v], leaf[2, v])
        sum_sides(basis, search.sides, pick_sides(search, reach, v, a), basis.running[v])
    sums = basis.sums[a]
    for n in range(len(sums)):
        store(sums, n * WIDTH, load(sums, n * WIDTH) + totals(basis.running, n, len(sums)))


@inline
def _set_axes(axes: np.ndarray, x: float, y: float, z: float) -> None:
    """Write three unit vectors at right angles, the last along ± (x, y, z)."""
    # A mirror swaps that direction with the farther end of the z axis. No term sees z's sign.
    z += math.copysign(max(math.sqrt(x * x + y * y + z * z), 1e-100), z)
    normal, scale = (x, y, z), 2 / (x * x + y * y + z * z)
    for row in range(3):
        for k in range(3):
            axes[row, k] = (row == k) - scale * normal[row] * normal[k]


@inline
def sum_sides(basis: Basis, sides: np.ndarray, size: int, running: np.ndarray) -> None:
    """Set the (n_sums, WIDTH) sums over `size` sides, lane by lane: the estimator's inner loop."""
    n_vectors = (size + WIDTH - 1) // WIDTH
    n_blocks, squares, start = max(-(-n_vectors // len(basis.records)), 1), fill(0), 0
    for block in range(n_blocks):
        stop = n_vectors * (block + 1) // n_blocks
        for p in range(start, stop):
            squares = squares + _start_record(basis, sides, p * WIDTH, basis.records[p - start])
        _add_records(basis, stop - start, running, int(block == 0))
        if basis.n_squares > 1:
            _add_squares(basis, stop - start, running, int(block == 0))
        start = stop
    store(running, running.size - basis.n_squares * WIDTH, squares)


@inline
def _start_record(basis: Basis, sides: np.ndarray, p: int, record: np.ndarray) -> Lanes:
    x, y, z, w = load(sides[0], p), load(sides[1], p), load(sides[2], p), load(sides[3], p)
    if basis.turns:
        x, y, z = (
            _along(basis.axes[0], x, y, z),
            _along(basis.axes[1], x, y, z),
            _along(basis.axes[2], x, y, z),
        )
    inverse = rough_inverse_root(x * x + y * y + z * z)
    x, y, z = x * inverse, y * inverse, z * inverse
    # Newton's step is taken on the vector itself: the poles magnify its length's error ℓ² times.
    step = 0.5 * (1 - z * z - y * y - x * x)
    x, y, z = x + step * x, y + step * y, z + step * z
    store(record, 0, x)
    store(record, WIDTH, y)
    store(record, (_ROWS + 1) * WIDTH, z + z)
    store(record, _EVEN * WIDTH, w)
    store(record, _ODD * WIDTH, w * x)
    store(record, (_ODD + 1) * WIDTH, w * y)
    store(record, _SQUARE * WIDTH, w * w)
    return w * w


@inline
def _along(axis: np.ndarray, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    return axis[0] * x + axis[1] * y + axis[2] * z


@inline
def _add_records(basis: Basis, size: int, running: np.ndarray, fresh: int) -> None:
    records, n_ells, first, renewal = basis.records, len(basis.series), 0, 0
    for m in range(n_ells):
        if m == renewal:
            _fill_polynomials(records, size, basis.betas[m], n_ells - m)
            renewal += basis.per_family
        factor, turned = (_ODD, _EVEN) if m & 1 else (_EVEN, _ODD)
        at = Pass(size, records.shape[1], factor, turned, _ROWS, first, fresh)
        if m == 0:
            add_real(records, running, at, n_ells)
        else:
            add_complex(records, running, at, n_ells - m)
        first += (2 if m else 1) * (n_ells - m)


@inline
def _add_squares(basis: Basis, size: int, running: np.ndarray, fresh: int) -> None:
    records, n, first = basis.records, basis.n_squares, len(basis.series) ** 2
    for p in range(size):
        twice_z = load(records[p], (_ROWS + 1) * WIDTH)
        store(records[p], (_ROWS + 1) * WIDTH, twice_z * twice_z - 2)
    _fill_polynomials(records, size, basis.betas[n], n)
    add_real(records, running, Pass(size, records.shape[1], _SQUARE, 0, _ROWS, first, fresh), n)


@inline
def _fill_polynomials(records: np.ndarray, size: int, betas: np.ndarray, n_rows: int) -> None:
    """Write P_2 and on. P_0 = 1 and P_1 = 2z are the same in every family."""
    for p in range(size):
        previous, current = fill(1), load(records[p], (_ROWS + 1) * WIDTH)
        twice_z = current
        for k in range(1, n_rows - 1):
            previous, current = current, twice_z * current - betas[np.uint64(k)] * previous
            store(records[p], (_ROWS + 1 + k) * WIDTH, current)


@inline
def _to_harmonics(series: np.ndarray, sums: np.ndarray, moments: np.ndarray) -> None:
    n_ells, first = len(series), 0
    for m in range(n_ells):
        n_parts = 2 if m else 1
        for ell in range(m, n_ells):
            for part in range(n_parts):
                total = fill(0)
                for k in range((ell - m) % 2, ell - m + 1, 2):  # the others are zero by parity
                    at = (first + n_parts * k + part) * WIDTH
                    total = total + series[m, ell, k] * load(sums, at)
                store(moments, (ell * ell + max(2 * m - 1, 0) + part) * WIDTH, total)
        first += n_parts * (n_ells - m)
    for at in range(first * WIDTH, sums.size, WIDTH):
        store(moments, at, load(sums, at))
