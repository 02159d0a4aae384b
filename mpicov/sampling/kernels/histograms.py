"""Sums of K over a cloud: the inner loop of the 3PCF.

It has two steps. The geometry of eight points at a time gives their table cells, and those
inside the bins are queued. Each queued point then adds its cubic to all angular rows at once.
"""

from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.kernels.cells import Cell, kernel_value, side, vertex_cell
from mpicov.sampling.kernels.tables import Grid, Table
from mpicov.simd.clouds import Clouds, vector
from mpicov.simd.geometry import Space, Vector, row
from mpicov.simd.lanes import WIDTH, Lanes, append, bits, fill, load, store


class Queue(NamedTuple):
    """Points that fell in a cell: where along its stretch of the cosine, and with what weight."""

    cell: np.ndarray
    t: np.ndarray
    weight: np.ndarray


@jit
def triangle_sums(
    space: Space,
    table: Table,
    first: np.ndarray,
    second: np.ndarray,
    clouds: Clouds,
    which: np.ndarray,
    all_vertices: bool,
) -> np.ndarray:
    """Return V[n] = Σ_l c_l K(first[n], second[n], l), or only its part at the first vertex."""
    queue, bins, sums = make_queue(clouds), make_bins(table), make_sums(table, len(which))
    for n, cloud in enumerate(which):
        a, b = row(first, n), row(second, n)
        size = queue_triangles(space, table.grid, a, b, clouds, cloud, all_vertices, queue)
        _deposit(table, queue, size, bins, sums, n)
    return as_rows(table, sums)


@jit
def make_queue(clouds: Clouds) -> Queue:
    longest = 0
    for cloud in range(len(clouds.starts) - 1):
        longest = max(longest, clouds.starts[cloud + 1] - clouds.starts[cloud])
    size = (3 * longest + 1) * WIDTH
    return Queue(np.empty(size, np.int32), np.empty(size, np.float32), np.empty(size, np.float32))


@inline
def queue_triangles(
    space: Space,
    grid: Grid,
    a: Vector,
    b: Vector,
    clouds: Clouds,
    cloud: int,
    all_vertices: bool,
    queue: Queue,
) -> int:
    ab, size = side(space, grid, a, (fill(b[0]), fill(b[1]), fill(b[2]))), 0
    has_ab = bits(ab.inside) != 0
    for v in range(clouds.starts[cloud], clouds.starts[cloud + 1] if has_ab or all_vertices else 0):
        point, c = vector(clouds, v)
        ac, bc = side(space, grid, a, point), side(space, grid, b, point)
        if has_ab:
            size = _enqueue(queue, size, vertex_cell(grid, ab, ac, bc, 1), c)
        if has_ab and all_vertices:
            size = _enqueue(queue, size, vertex_cell(grid, ab, bc, ac, -1), c)
        if all_vertices:
            size = _enqueue(queue, size, vertex_cell(grid, ac, bc, ab, 1), c)
    return size


@inline
def _enqueue(queue: Queue, size: int, cell: Cell, c: Lanes) -> int:
    kept = bits(cell.inside & (abs(c) > 0))
    append(queue.cell, size, cell.index, kept)
    append(queue.t, size, cell.t, kept)
    return append(queue.weight, size, c, kept)


@jit
def make_bins(table: Table) -> np.ndarray:
    return np.zeros((len(table.cubics), len(table.scale), WIDTH), np.float32)


@jit
def make_sums(table: Table, n: int) -> np.ndarray:
    return np.empty(n * len(table.scale) * table.n_angles + WIDTH, np.float32)


@jit
def as_rows(table: Table, sums: np.ndarray) -> np.ndarray:
    return sums[:-WIDTH].reshape(-1, len(table.scale) * table.n_angles)


@inline
def _deposit(
    table: Table, queue: Queue, size: int, bins: np.ndarray, sums: np.ndarray, n: int
) -> None:
    """Add up the queue's kernel values as the n-th vector of `sums`."""
    for part in range(len(bins)):
        cubics, part_bins = table.cubics[part], bins[part]
        for p in range(size):
            cell = np.int64(np.uint32(queue.cell[p]))
            slot = WIDTH * np.int64(table.slots[cell])
            value = kernel_value(cubics, int(cell), queue.t[p])
            store(part_bins, slot, load(part_bins, slot) + queue.weight[p] * value)
    flush(table, bins, sums, n)


@inline
def flush(table: Table, bins: np.ndarray, sums: np.ndarray, n: int) -> None:
    """Move `bins` to the n-th vector of `sums`, and clear them."""
    n_vectors, n_slots = bins.shape[:2]
    for slot in range(n_slots):  # each store's unused lanes are overwritten by the next
        for part in range(n_vectors):
            at = (part * n_slots + slot) * WIDTH
            store(sums, (n * n_slots + slot) * table.n_angles + part * WIDTH, load(bins, at))
            store(bins, at, 0)
