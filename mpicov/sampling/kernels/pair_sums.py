"""Sums of F over clouds: the inner loop of the 2PCF.

The geometry of sixteen points at a time gives their cells, and those inside the bins are queued.
Each queued point then adds to four angular rows at once, by one multiplication of its cell's
sixteen coefficients with c (1, t, t², t³).
"""

from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.kernels.cells import Cell, pair_cell
from mpicov.sampling.kernels.tables import Grid, Table, is_flat
from mpicov.simd import fours, wide
from mpicov.simd.clouds import Clouds, wide_vector
from mpicov.simd.geometry import Space, Vector, row
from mpicov.simd.lanes import Lanes, aligned, store
from mpicov.simd.wide import WIDTH

# The vectors of a cloud that are queued at a time, so that the queue stays in the cache.
CHUNK = 16


class SumTable(NamedTuple):
    """A kernel's table in fours of angular rows, without the fours that are zero in a cell."""

    grid: Grid
    values: np.ndarray  # (passes, cells, 4, 4) rows and powers; or (passes, cells, 4, 1), if flat
    targets: np.ndarray  # (passes, cells) where in the bins each four is added
    n_slots: int
    n_angles: int


class Queue(NamedTuple):
    """Pairs that fell in a cell: where along its stretch, and with what weight."""

    cell: np.ndarray
    t: np.ndarray
    weight: np.ndarray


def sum_table(table: Table) -> SumTable:
    """Rearrange a table of F for `pair_sums`."""
    n_cells, n_fours = table.cubics.shape[1], -(-table.n_angles // 4)
    values = table.cubics.transpose(1, 0, 3, 2).reshape(n_cells, -1, 4, 4)[:, :n_fours]
    if is_flat(table):
        values = values[..., :1]
    used = values.any(axis=(2, 3))
    order = np.argsort(~used, axis=1, kind="stable")[:, : max(used.sum(axis=1).max(), 1)].T
    targets = (table.slots * n_fours + order) * values[0, 0].size
    values = aligned(values[np.arange(n_cells), order])
    return SumTable(
        table.grid, values, targets.astype(np.uint32, "C"), len(table.scale), table.n_angles
    )


@jit
def pair_sums(
    space: Space, table: SumTable, anchors: np.ndarray, clouds: Clouds, which: np.ndarray
) -> np.ndarray:
    """Return G[n] = Σ_j c_j F(anchors[n], j) over the wide cloud which[n], the angle fastest."""
    n_rows, n_fours = table.n_slots * table.n_angles, table.n_slots * ((table.n_angles + 3) // 4)
    queue, powers = make_queue(), aligned_zeros(4 * WIDTH * (CHUNK + 1))
    bins, sums = aligned_zeros(WIDTH * (n_fours + 3)), np.empty((len(which), n_rows), np.float32)
    for n in np.argsort(which):  # a cloud serves all its anchors while it is in the cache
        anchor, last = row(anchors, n), clouds.starts[which[n] + 1]
        for first in range(clouds.starts[which[n]], last, CHUNK):
            size = _queue_pairs(
                space, table.grid, anchor, clouds, first, min(first + CHUNK, last), queue
            )
            if table.values.shape[3] == 1:
                _add_constants(table, queue, size, bins)
            else:
                _add_cubics(table, queue, size, powers, bins)
        _flush(table, n_fours, bins, sums[n])
    return sums


@jit
def make_queue() -> Queue:
    size = WIDTH * (CHUNK + 1)
    return Queue(np.empty(size, np.int32), aligned_zeros(size), aligned_zeros(size))


@jit
def aligned_zeros(size: int) -> np.ndarray:
    """Return float32 zeros that start on a cache line."""
    memory = np.zeros(size + WIDTH, np.float32)
    start = -np.int64(memory.ctypes.data) % 64 // 4
    return memory[start : start + size]


@inline
def _queue_pairs(
    space: Space, grid: Grid, anchor: Vector, clouds: Clouds, first: int, last: int, queue: Queue
) -> int:
    """Queue the anchor's pairs with the wide vectors first:last, and return their number."""
    # As a tuple, the origin stays in registers.
    space = Space(space.periodic, space.box, (space.origin[0], space.origin[1], space.origin[2]))
    size = 0
    for v in range(first, last):
        point, c = wide_vector(clouds, v)
        size = enqueue(queue, size, pair_cell(space, grid, anchor, point), c)
    return size


@inline
def enqueue(queue: Queue, size: int, cell: Cell, weight: Lanes) -> int:
    """Append those of sixteen pairs that count, and return the queue's new size."""
    kept = cell.inside & (abs(weight) > 0)
    wide.append(queue.cell, size, cell.index, kept)
    wide.append(queue.t, size, cell.t, kept)
    return wide.append(queue.weight, size, weight, kept)


@inline
def _add_cubics(
    table: SumTable, queue: Queue, size: int, powers: np.ndarray, bins: np.ndarray
) -> None:
    for p in range(0, size, WIDTH):
        c, t = wide.load(queue.weight, p), wide.load(queue.t, p)
        fours.store_columns(powers, 4 * p, (c, c * t, c * t * t, c * t * t * t))
    for k in range(len(table.values)):
        values, targets = table.values[k], table.targets[k]
        for p in range(size):
            cell = np.int64(np.uint32(queue.cell[p]))
            at, term = targets[cell], wide.load(values, WIDTH * cell)
            store(bins, at, wide.load(bins, at) + term * fours.load_repeated(powers, 4 * p))


@inline
def _add_constants(table: SumTable, queue: Queue, size: int, bins: np.ndarray) -> None:
    for k in range(len(table.values)):
        values, targets = table.values[k], table.targets[k]
        for p in range(size):
            cell = np.int64(np.uint32(queue.cell[p]))
            at = targets[cell]
            store(bins, at, fours.load(bins, at) + queue.weight[p] * fours.load(values, 4 * cell))


@inline
def _flush(table: SumTable, n_fours: int, bins: np.ndarray, sums: np.ndarray) -> None:
    """Add up the powers of each row, move the rows to `sums`, and clear the bins."""
    n_powers, stride = table.values.shape[3], 4 * n_fours // table.n_slots
    if n_powers > 1:
        for at in range(0, 4 * n_fours, WIDTH):
            a, b, c, d = fours.load_columns(bins, 4 * at)
            store(bins, at, (a + b) + (c + d))
    if stride == table.n_angles:
        for k in range(0, len(sums), 4):
            store(sums, k, fours.load(bins, k))
    else:
        for slot in range(table.n_slots):
            for angle in range(table.n_angles):
                sums[np.uint32(slot * table.n_angles + angle)] = bins[
                    np.uint32(slot * stride + angle)
                ]
    for at in range(0, 4 * n_fours * n_powers, WIDTH):
        store(bins, at, wide.fill(0))
