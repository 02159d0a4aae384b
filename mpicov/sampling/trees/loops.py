"""The inner loop of the non-Gaussian terms: a kernel times products of ξ, summed over pools.

With several free points, point p of the first pool meets point p + s of the next, for a few
random shifts s. So each pool is read in order, eight points at a time.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.cells import Cell, Vertex, kernel_value, pair_cell, vertices
from mpicov.sampling.core.pole_terms import PoleQueue, evaluate_poles, make_pole_queue
from mpicov.sampling.core.survey import SampledSurvey, correlation
from mpicov.sampling.core.tables import Table
from mpicov.sampling.trees.graphs import FIRST_FREE, Side
from mpicov.sampling.trees.pools import SIGN, WEIGHT, XI, Anchors, Pools
from mpicov.simd.geometry import Vector
from mpicov.simd.lanes import WIDTH, Lanes, append, bits, fill, load, store, where

# The factors of a weight: ξ from the k-th free point to anchor a is number 3 k + a. Then come the
# links between free points, the jackknife's sign of the first, and 1.
_BETWEEN, _SIGN, _ONE, _N_FACTORS = 9, 12, 13, 14
_MOST_LINKS = 5
_LANES = np.arange(WIDTH, dtype=np.float32)


class Formula(NamedTuple):
    """A `Side` as arrays. Its weights are sums of products, each of `_MOST_LINKS` factors."""

    corners: np.ndarray  # the free points first
    n_free: int
    factors: np.ndarray  # (n_products, _MOST_LINKS)
    starts: np.ndarray  # (n_weights + 1,) the first product of each weight


class Effort(NamedTuple):
    """How many sets of free points a sum takes, if it has more than one free point."""

    n_sets: int = 0
    # Pools of one profile are in the same order, so small shifts pair close points.
    close_share: float = 0.0


class _Queue(NamedTuple):
    """Vertices that fell in a cell of the kernel's table, and where their weights are."""

    cell: np.ndarray
    t: np.ndarray
    place: np.ndarray
    poles: PoleQueue


@cache
def formula(of: Side, *, signed: bool = False) -> Formula:
    """Tabulate a side. `signed` adds a copy of each weight, times the free point's sign."""

    def factor(a: int, b: int) -> int:
        k = of.free.index(b)
        return 3 * k + a if a < FIRST_FREE else _BETWEEN + of.free.index(a) + k - 1

    extras = [[], [_SIGN]] if signed else [[]]
    weights = [
        [[factor(*link) for link in graph] + extra for graph in graphs]
        for extra in extras
        for graphs in of.weights
    ]
    padded = [found + [_ONE] * (_MOST_LINKS - len(found)) for w in weights for found in w]
    factors = np.array(padded).reshape(len(padded), _MOST_LINKS)  # a sixth link raises
    corners = sorted(of.corners, key=lambda point: point < FIRST_FREE)
    starts = np.cumsum([0, *map(len, weights)])
    return Formula(np.array(corners), len(of.free), WIDTH * factors, starts)


def pool_sums(
    survey: SampledSurvey,
    table: Table,
    of: Formula,
    anchors: Anchors,
    pools: Pools,
    effort: Effort,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return Σ kernel × weight over the free points, as (n, n_weights, kernel's columns)."""
    n, n_weights = len(anchors.indices), len(of.starts) - 1
    sums = _sums(survey, table, of, survey.forest.points[anchors.indices], pools, effort, rng)
    by_weight = sums.transpose(0, 3, 1, 2, 4).reshape(n, n_weights, len(table.scale), -1)
    return by_weight[..., : table.n_angles].reshape(n, n_weights, -1)


@jit
def _sums(
    survey: SampledSurvey,
    table: Table,
    of: Formula,
    anchors: np.ndarray,
    pools: Pools,
    effort: Effort,
    rng: np.random.Generator,
) -> np.ndarray:
    capacity, n_weights, n_vectors = pools.values.shape[3], len(of.starts) - 1, len(table.cubics)
    sums = np.zeros((len(anchors), len(table.scale), n_vectors, n_weights, WIDTH), np.float32)
    cells, places = np.empty(3 * capacity, np.int32), np.empty(3 * capacity, np.int32)
    poles = make_pole_queue(table.terms, n_vectors, len(cells))
    queue = _Queue(cells, np.zeros(len(cells) + 2 * WIDTH, np.float32), places, poles)
    factors = np.ones(_N_FACTORS * WIDTH, np.float32)
    weights = np.empty(capacity * n_weights, np.float32)
    sizes = np.ones(3, np.int64)
    for n in range(len(anchors)):
        for k in range(of.n_free):
            sizes[k] = pools.sizes[n, of.corners[k] - FIRST_FREE]
        credit, half_window = rng.random(), min(int(1.5 * np.sqrt(sizes[1])), sizes[1] // 2)
        for s in range(sizes[1] if sizes.min() else 0):
            close = effort.close_share * ((s < 2 * half_window) / max(2 * half_window, 1))
            share = close + (1 - effort.close_share) / sizes[1]
            chance = min(effort.n_sets / sizes[0] * share, 1.0) if of.n_free > 1 else 1.0
            credit += chance
            if credit >= 1:
                credit -= 1
                shifts = (s - half_window) % sizes[1], int(rng.random() * sizes[2])
                arrays = anchors[n], pools.values[n], sizes, factors, weights
                size = _queue_sets(survey, table, of, arrays, shifts, sizes[2] / chance, queue)
                _deposit(table, queue, size, weights, sums[n])
    return sums


@inline
def _queue_sets(
    survey: SampledSurvey,
    table: Table,
    of: Formula,
    arrays: tuple[np.ndarray, ...],
    shifts: tuple[int, int],
    scale: float,
    queue: _Queue,
) -> int:
    """Queue one set of free points for each point of the first pool, and store its weights."""
    anchors, pools, sizes, factors, weights = arrays
    space, grid, n_weights = survey.space, table.grid, len(of.starts) - 1
    (second, third), size = shifts, 0
    for first in range(0, sizes[0], WIDTH):
        a, w_a = _corner(of, 0, anchors, pools, first, factors)
        b, w_b = _corner(of, 1, anchors, pools, second, factors)
        weight = where(load(_LANES, 0) < sizes[0] - first, scale * w_a * w_b, 0)
        place = load(_LANES, 0) + first * n_weights
        if len(of.corners) == 2:
            size = _enqueue(queue, size, pair_cell(space, grid, b, a), weight, place)
        else:
            c, w_c = _corner(of, 2, anchors, pools, third, factors)
            weight = weight * w_c
            at_a, at_b, at_c = vertices(space, grid, a, b, c)
            size = _enqueue_vertex(table.terms, queue, size, at_a, weight, place)
            size = _enqueue_vertex(table.terms, queue, size, at_b, weight, place)
            size = _enqueue_vertex(table.terms, queue, size, at_c, weight, place)
            for link in range(of.n_free * (of.n_free - 1) // 2):
                ends = (a, b) if link == 0 else (a, c) if link == 1 else (b, c)
                store(factors, (_BETWEEN + link) * WIDTH, correlation(survey, 0, 0, *ends))
        for u in range(n_weights):
            store(weights, first * n_weights + u * WIDTH, weight * _polynomial(of, u, factors))
        second, third = _advance(second, sizes[1]), _advance(third, sizes[2])
    return size


@inline
def _advance(place: int, size: int) -> int:
    return place + WIDTH if place + WIDTH < size else (place + WIDTH) % size


@inline
def _corner(
    of: Formula, k: int, anchors: np.ndarray, pools: np.ndarray, at: int, factors: np.ndarray
) -> tuple[Vector, Lanes]:
    """Return corner k and its weight: an anchor, or eight points of a pool with their factors."""
    point = of.corners[k]
    if point < FIRST_FREE:
        return (fill(anchors[point, 0]), fill(anchors[point, 1]), fill(anchors[point, 2])), fill(1)
    pool = pools[point - FIRST_FREE]
    for anchor in range(len(anchors)):
        store(factors, (3 * k + anchor) * WIDTH, load(pool[XI + anchor], at))
    if k == 0:
        store(factors, _SIGN * WIDTH, load(pool[SIGN], at))
    return (load(pool[0], at), load(pool[1], at), load(pool[2], at)), load(pool[WEIGHT], at)


@inline
def _polynomial(of: Formula, u: int, factors: np.ndarray) -> Lanes:
    total = fill(0)
    for p in range(np.uint32(of.starts[u]), np.uint32(of.starts[u + 1])):
        f = of.factors[p]
        pair = load(factors, f[0]) * load(factors, f[1])
        total = total + pair * (load(factors, f[2]) * load(factors, f[3]) * load(factors, f[4]))
    return total


@inline
def _enqueue(queue: _Queue, size: int, cell: Cell, weight: Lanes, place: Lanes) -> int:
    kept = bits(cell.inside & (abs(weight) > 0))
    append(queue.cell, size, cell.index, kept)
    append(queue.t, size, cell.t, kept)
    return append(queue.place, size, place, kept)


@inline
def _enqueue_vertex(
    terms: np.ndarray | None, queue: _Queue, size: int, found: Vertex, weight: Lanes, place: Lanes
) -> int:
    if terms is not None:
        kept = bits(found.cell.inside & (abs(weight) > 0))
        append(queue.poles.cosines[0], size, found.cosines[0], kept)
        append(queue.poles.cosines[1], size, found.cosines[1], kept)
    return _enqueue(queue, size, found.cell, weight, place)


@inline
def _deposit(table: Table, queue: _Queue, size: int, weights: np.ndarray, sums: np.ndarray) -> None:
    _, n_parts, n_weights, _ = sums.shape
    evaluate_poles(table.terms, table.cubics, queue.cell, queue.t, size, queue.poles)
    for part in range(n_parts):
        cubics, values = table.cubics[part], queue.poles.values[part]
        for p in range(size):
            cell, place = np.int64(np.uint32(queue.cell[p])), np.int64(np.uint32(queue.place[p]))
            value = kernel_value(table.terms, cubics, int(cell), queue.t[p], values, p)
            at = (np.int64(table.slots[cell]) * n_parts + part) * n_weights * WIDTH
            for u in range(0, n_weights * WIDTH, WIDTH):
                store(sums, at + u, load(sums, at + u) + weights[np.uint64(place + u)] * value)
