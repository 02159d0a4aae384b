"""The kernel of poles, which depends on the line of sight: its value at many vertices.

Its table holds, for each pair of bins, the coefficients of some terms C_m T_i(μ₁) T_j(μ₂), as in
`tripolar.series`. The terms of sixteen vertices are found at once, and each vertex then adds them
up for eight poles at once. For any other kernel `terms` is None, and none of this is compiled.
"""

from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.simd import wide
from mpicov.simd.lanes import WIDTH, Lanes, fill, load, store


class PoleQueue(NamedTuple):
    """What poles add to a queue of vertices."""

    cosines: np.ndarray  # [side, vertex]: to the line of sight, of the side a and the side b
    values: np.ndarray  # [vector of poles, vertex, lane]: the kernel
    factors: np.ndarray  # [order, (C, T of μ₁, T of μ₂), lane]
    products: np.ndarray  # [term, lane]


@jit
def make_pole_queue(terms: np.ndarray | None, n_vectors: int, size: int) -> PoleQueue:
    """Return room for `size` vertices, or none if the kernel has no `terms`."""
    room, n_orders, n_terms = 0, 0, 0
    if terms is not None:
        room, n_orders, n_terms = size + wide.WIDTH, terms.max() + 2, len(terms)
    return PoleQueue(
        np.zeros((2, room), np.float32),
        np.empty((n_vectors, room, WIDTH), np.float32),
        np.ones((n_orders, 3, wide.WIDTH), np.float32),
        np.empty((n_terms, wide.WIDTH), np.float32),
    )


@inline
def evaluate_poles(
    terms: np.ndarray | None,
    table: np.ndarray,
    cells: np.ndarray,
    t: np.ndarray,
    size: int,
    poles: PoleQueue,
) -> None:
    """Set `poles.values` for the first `size` vertices, whose χ is 2t − 1."""
    if terms is None:
        return
    for start in range(0, size, wide.WIDTH):
        _find_terms(terms, 2 * wide.load(t, start) - 1, start, poles)
        for part in range(len(table)):
            coefficients, values = table[part], poles.values[part]
            for lane in range(min(wide.WIDTH, size - start)):
                at = max(cells[np.uint64(start + lane)], 0) * len(terms) * WIDTH
                value = _add_terms(coefficients, at, poles.products, lane)
                store(values, (start + lane) * WIDTH, value)


@inline
def _find_terms(terms: np.ndarray, chi: Lanes, start: int, poles: PoleQueue) -> None:
    one, two = wide.load(poles.cosines[0], start), wide.load(poles.cosines[1], start)
    factors, step = poles.factors, 3 * wide.WIDTH
    _recur(factors, 0, chi - one * two, (1 - one * one) * (1 - two * two))
    _recur(factors, wide.WIDTH, one, wide.fill(1))
    _recur(factors, 2 * wide.WIDTH, two, wide.fill(1))
    for k in range(np.uint64(len(terms))):
        product = wide.load(factors, terms[k, 0] * step)
        product = product * wide.load(factors, terms[k, 1] * step + wide.WIDTH)
        product = product * wide.load(factors, terms[k, 2] * step + 2 * wide.WIDTH)
        store(poles.products, np.int64(k) * wide.WIDTH, product)


@inline
def _recur(factors: np.ndarray, at: int, x: Lanes, square: Lanes) -> None:
    """Write ρ^n cos nφ for n ≥ 1, given x = ρ cos φ and ρ²."""
    previous, current = wide.fill(1), x
    for n in range(1, len(factors)):
        store(factors, at + 3 * wide.WIDTH * n, current)
        previous, current = current, (x + x) * current - square * previous


@inline
def _add_terms(coefficients: np.ndarray, at: int, products: np.ndarray, lane: int) -> Lanes:
    """The terms come in fours."""
    even, odd, own = fill(0), fill(0), np.uint64(lane)
    for k in range(0, len(products), 4):
        four, first = products[np.uint64(k) :], at + k * WIDTH
        even = even + load(coefficients, first) * four[0, own]
        odd = odd + load(coefficients, first + WIDTH) * four[1, own]
        even = even + load(coefficients, first + 2 * WIDTH) * four[2, own]
        odd = odd + load(coefficients, first + 3 * WIDTH) * four[3, own]
    return even + odd
