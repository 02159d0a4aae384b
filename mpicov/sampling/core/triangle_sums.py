"""Sums of K over clouds: the inner loop of the 3PCF.

The geometry of sixteen points at a time gives the cells of their triangles' vertices, and those
inside the bins are queued. Each queued vertex then adds its cubic to eight angular rows at once.
"""

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.cells import kernel_value, side, vertex_cell
from mpicov.sampling.core.pair_sums import CHUNK, Queue, aligned_zeros, enqueue, make_queue
from mpicov.sampling.core.tables import Grid, Table
from mpicov.simd import wide
from mpicov.simd.clouds import Clouds, vector
from mpicov.simd.geometry import Space, Vector, row
from mpicov.simd.lanes import WIDTH, bits, load, store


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
    bins = aligned_zeros(n_vectors * n_slots * WIDTH).reshape(n_vectors, n_slots * WIDTH)
    sums = np.empty(len(which) * size + WIDTH, np.float32)
    for n, cloud in enumerate(which):
        a, b, last = row(first, n), row(second, n), clouds.starts[cloud + 1]
        for start in range(clouds.starts[cloud], last, step):
            vectors = start, min(start + step, last)
            n_queued = queue_triangles(space, table.grid, a, b, clouds, vectors, True, queue)
            _deposit(table, queue, n_queued, bins)
        _flush(table, bins, sums, n * size)
    return sums[:-WIDTH].reshape(len(which), size)


@inline
def queue_triangles(
    space: Space,
    grid: Grid,
    a: Vector,
    b: Vector,
    clouds: Clouds,
    vectors: tuple[int, int],
    all_vertices: bool,
    queue: Queue,
) -> int:
    """Queue the triangles of a and b with a range of wide vectors, and return the queue's size.

    Without `all_vertices`, only the vertex at a is queued.
    """
    ab, size = side(space, grid, a, (wide.fill(b[0]), wide.fill(b[1]), wide.fill(b[2]))), 0
    has_ab = bits(ab.inside) != 0
    for v in range(vectors[0], vectors[1] if has_ab or all_vertices else 0):
        point, c = vector(clouds, v)
        ac, bc = side(space, grid, a, point), side(space, grid, b, point)
        if has_ab:
            size = enqueue(queue, size, vertex_cell(grid, ab, ac, bc, 1), c)
        if has_ab and all_vertices:
            size = enqueue(queue, size, vertex_cell(grid, ab, bc, ac, -1), c)
        if all_vertices:
            size = enqueue(queue, size, vertex_cell(grid, ac, bc, ab, 1), c)
    return size


@inline
def _deposit(table: Table, queue: Queue, size: int, bins: np.ndarray) -> None:
    for part in range(len(bins)):
        cubics, part_bins = table.cubics[part], bins[part]
        for p in range(size):
            cell = np.int64(np.uint32(queue.cell[p]))
            slot = WIDTH * np.int64(table.slots[cell])
            value = kernel_value(cubics, int(cell), queue.t[p])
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
