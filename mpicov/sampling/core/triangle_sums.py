"""Sums of K over clouds: the inner loop of the 3PCF.

The geometry of sixteen points at a time gives the cells of their triangles' vertices, and those
inside the bins are queued. Each queued vertex then adds its cubic to eight angular rows at once.
"""

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.cells import Vertex, kernel_value, side, vertex
from mpicov.sampling.core.pair_sums import (
    CHUNK,
    Queue,
    aligned_zeros,
    enqueue,
    in_registers,
    make_queue,
)
from mpicov.sampling.core.pole_terms import PoleQueue, evaluate_poles, make_pole_queue
from mpicov.sampling.core.tables import Table
from mpicov.simd import wide
from mpicov.simd.clouds import Clouds, vector
from mpicov.simd.geometry import Space, Vector, row
from mpicov.simd.lanes import WIDTH, Lanes, bits, load, store


@jit
def triangle_sums(
    space: Space,
    table: Table,
    first: np.ndarray,
    second: np.ndarray,
    clouds: Clouds,
    which: np.ndarray,
) -> np.ndarray:
    """Return V[n] = Σ_l c_l K(first[n], second[n], l) over the cloud which[n], angle fastest."""
    n_vectors, n_slots, step = len(table.cubics), len(table.scale), CHUNK // 3
    queue, size = make_queue(), n_slots * table.n_angles
    poles = make_pole_queue(table.terms, n_vectors, len(queue.t))
    bins = aligned_zeros(n_vectors * n_slots * WIDTH).reshape(n_vectors, n_slots * WIDTH)
    sums = np.empty(len(which) * size + WIDTH, np.float32)
    for n, cloud in enumerate(which):
        a, b, last = row(first, n), row(second, n), clouds.starts[cloud + 1]
        for start in range(clouds.starts[cloud], last, step):
            vectors = start, min(start + step, last)
            n_queued = _queue_triangles(space, table, (a, b), clouds, vectors, (queue, poles))
            _deposit(table, queue, poles, n_queued, bins)
        _flush(table, bins, sums, n * size)
    return sums[:-WIDTH].reshape(len(which), size)


@inline
def _queue_triangles(
    space: Space,
    table: Table,
    anchors: tuple[Vector, Vector],
    clouds: Clouds,
    vectors: tuple[int, int],
    queues: tuple[Queue, PoleQueue],
) -> int:
    """Queue the triangles of two anchors with a range of wide vectors, and return their number."""
    (a, b), space, grid, terms = anchors, in_registers(space), table.grid, table.terms
    ab, size = side(space, grid, a, (wide.fill(b[0]), wide.fill(b[1]), wide.fill(b[2]))), 0
    has_ab = bits(ab.inside) != 0
    for v in range(vectors[0], vectors[1]):
        point, c = vector(clouds, v)
        ac, bc = side(space, grid, a, point), side(space, grid, b, point)
        if has_ab:
            size = _enqueue(terms, queues, size, vertex(space, grid, a, ab, ac, bc, 1), c)
            size = _enqueue(terms, queues, size, vertex(space, grid, b, ab, bc, ac, -1), c)
        size = _enqueue(terms, queues, size, vertex(space, grid, point, ac, bc, ab, 1), c)
    return size


@inline
def _enqueue(
    terms: np.ndarray | None, queues: tuple[Queue, PoleQueue], size: int, found: Vertex, c: Lanes
) -> int:
    if terms is not None:
        kept = found.cell.inside & (abs(c) > 0)
        wide.append(queues[1].cosines[0], size, found.cosines[0], kept)
        wide.append(queues[1].cosines[1], size, found.cosines[1], kept)
    return enqueue(queues[0], size, found.cell, c)


@inline
def _deposit(table: Table, queue: Queue, poles: PoleQueue, size: int, bins: np.ndarray) -> None:
    evaluate_poles(table.terms, table.cubics, queue.cell, queue.t, size, poles)
    for part in range(len(bins)):
        cubics, values, part_bins = table.cubics[part], poles.values[part], bins[part]
        for p in range(size):
            cell = np.int64(np.uint32(queue.cell[p]))
            slot = WIDTH * np.int64(table.slots[cell])
            value = kernel_value(table.terms, cubics, int(cell), queue.t[p], values, p)
            store(part_bins, slot, load(part_bins, slot) + queue.weight[p] * value)


@inline
def _flush(table: Table, bins: np.ndarray, sums: np.ndarray, start: int) -> None:
    """Move `bins` to sums[start:], and clear them."""
    for slot in range(len(table.scale)):  # each store's unused lanes are overwritten by the next
        for part in range(len(bins)):
            store(
                sums, start + slot * table.n_angles + part * WIDTH, load(bins[part], slot * WIDTH)
            )
            store(bins[part], slot * WIDTH, 0)
