"""The moments a_ℓm(bin) = Σ_j w_j Y_ℓm(r̂_ij) of the neighbours j of each vertex i.

The harmonics are real and in Schmidt's normalisation: L_ℓ(û · v̂) = Σ_m Y_ℓm(û) Y_ℓm(v̂). Each
is (x + iy)^m times a polynomial in z. So the inner loop sums w (x + iy)^m P_k(z), with one family
of polynomials P_k for many m, at one multiply-add for each sum. The sums become harmonics after.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.measure.leaves import Leaves
from mpicov.measure.neighbours import Search, find, pick_sides, place_vertices, sort_by_ring
from mpicov.simd.lanes import Lanes, aligned, store
from mpicov.simd.registers import Pass, add_complex, add_real, totals
from mpicov.simd.wide import WIDTH, fill, load

# A family of polynomials magnifies the rounding of an m far from its own, the more so the higher
# the order. One serves all m up to this order, and past it each serves a few.
_ONE_FAMILY, _FEW = 12, 4
# The vectors of sides that are summed at a time: they should stay in the first cache.
_BLOCK = 24
# A record is one vector of sides: x, y, two places for w (x + iy)^m by turns, and the P_k.
_EVEN, _ODD, _ROWS = 2, 4, 6


class Basis(NamedTuple):
    """The polynomials, P_k+1 = 2z P_k − β_k P_k−1, and the memory for the sums over them."""

    per_family: int  # how many m a family serves
    betas: np.ndarray  # [m, k]
    series: np.ndarray  # [m, ℓ, k]: Y_ℓ,±m = {Re, Im} (x + iy)^m Σ_k series P_k(z)
    records: np.ndarray  # [record, vector, lane]
    running: np.ndarray  # [vertex, sum, lane], for one bin. The last sum is Σ w²
    sums: np.ndarray  # [bin, sum, vertex]


def make_basis(order: int, n_bins: int) -> Basis:
    """Return the basis for the harmonics up to ℓ = order."""
    per_family = order + 1 if order <= _ONE_FAMILY else _FEW
    m, k = np.ogrid[: order + 1, : order + 1]
    own = m - m % per_family + 1  # a family is the polynomials in the harmonics of this m
    betas = (4 * k * (k + 2 * own) / ((2 * k + 2 * own) ** 2 - 1)).astype(np.float32)
    series = np.array([_series(m, row) for m, row in enumerate(betas)], np.float32)
    n_sums = (order + 1) ** 2 + 1
    shapes = (_BLOCK, _ROWS + order + 2), (WIDTH, n_sums), (n_bins, n_sums)
    return Basis(per_family, betas, series, *(aligned(np.ones((*s, WIDTH))) for s in shapes))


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
    """Set moments[leaf, bin, ℓ² + ℓ + m, vertex] from one group of `leaves`, and Σ w² after them.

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
                _add_bin(search, basis, reach, a)
            if cursor == 0:
                break
        for a in range(len(basis.sums)):
            _to_harmonics(basis.series, basis.sums[a], moments[leaf, a])


@inline
def _add_bin(search: Search, basis: Basis, reach: float, a: int) -> None:
    for v in range(WIDTH):
        sum_sides(basis, search.sides, pick_sides(search, reach, v, a), basis.running[v])
    sums = basis.sums[a]
    for n in range(len(sums)):
        store(sums, n * WIDTH, load(sums, n * WIDTH) + totals(basis.running, n, len(sums)))


@inline
def sum_sides(basis: Basis, sides: np.ndarray, size: int, running: np.ndarray) -> None:
    """Set the (n_sums, WIDTH) sums over `size` sides, lane by lane: the estimator's inner loop."""
    n_vectors = (size + WIDTH - 1) // WIDTH
    n_blocks, squares, start = max(-(-n_vectors // len(basis.records)), 1), fill(0), 0
    for block in range(n_blocks):
        stop = n_vectors * (block + 1) // n_blocks
        for p in range(start, stop):
            w = _start_record(sides, p * WIDTH, basis.records[p - start])
            squares = squares + w * w
        _add_records(basis, stop - start, running, int(block == 0))
        start = stop
    store(running, running.size - WIDTH, squares)


@inline
def _start_record(sides: np.ndarray, p: int, record: np.ndarray) -> Lanes:
    x, y, z, w = load(sides[0], p), load(sides[1], p), load(sides[2], p), load(sides[3], p)
    r = math.sqrt(x * x + y * y + z * z)
    inverse = 1 / r
    x, y = x * inverse, y * inverse
    store(record, 0, x)
    store(record, WIDTH, y)
    store(record, (_ROWS + 1) * WIDTH, (z + z) / r)  # the poles magnify its rounding ℓ² times
    store(record, _EVEN * WIDTH, w)
    store(record, _ODD * WIDTH, w * x)
    store(record, (_ODD + 1) * WIDTH, w * y)
    return w


@inline
def _add_records(basis: Basis, size: int, running: np.ndarray, fresh: int) -> None:
    records, n_ells, first, renewal = basis.records, len(basis.betas), 0, 0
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
                store(moments, (ell * ell + ell + (-m if part else m)) * WIDTH, total)
        first += n_parts * (n_ells - m)
    store(moments, first * WIDTH, load(sums, first * WIDTH))
