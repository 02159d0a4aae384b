"""Sums of F over the clouds of single anchors, and the steps that all sums of a kernel share.

The geometry of sixteen points at a time gives their cells, and those inside the bins are queued.
Each queued point then adds to four angular rows at once.
"""

from typing import Any, NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.cells import Cell, pair_cell
from mpicov.sampling.core.tables import Grid, Table, is_flat
from mpicov.simd import fours, wide
from mpicov.simd.clouds import Clouds, vector
from mpicov.simd.geometry import Space, Vector, row
from mpicov.simd.lanes import Lanes, aligned, store
from mpicov.simd.wide import WIDTH

# The vectors of a cloud that are queued at a time, so that the queue stays in the cache.
CHUNK = 16


class RowTable(NamedTuple):
    """A kernel's table, with only the stretch of angular rows that is not zero in each cell."""

    grid: Grid
    values: np.ndarray  # (fours of rows, cells, 4 powers or 1 if flat, 4 rows)
    targets: np.ndarray  # (cells,) the first of those rows
    width: int  # the rows that a cell adds to
    n_rows: int


class Queue(NamedTuple):
    """Pairs that fell in a cell: where along its stretch, and with what weight."""

    cell: np.ndarray
    t: np.ndarray
    weight: np.ndarray


def row_table(table: Table) -> RowTable:
    """Rearrange a table of F for the sums over clouds."""
    n_cells, n_angles = table.cubics.shape[1], table.n_angles
    cubics = table.cubics.transpose(1, 2, 0, 3).reshape(n_cells, 4, -1)[..., :n_angles]
    cubics = cubics[:, :1] if is_flat(table) else cubics
    used = np.asarray(cubics.any(axis=1))
    first, stop = used.argmax(axis=1), n_angles - used[:, ::-1].argmax(axis=1)
    width = int(np.max((stop - first)[used.any(axis=1)], initial=1))
    first = np.minimum(first, n_angles - width)
    kept = np.take_along_axis(cubics, (first[:, None] + np.arange(width))[:, None], axis=2)
    kept = np.pad(kept, [(0, 0), (0, 0), (0, -width % 4)]).reshape(*kept.shape[:2], -1, 4)
    targets = (table.slots * n_angles + first).astype(np.uint32)
    values = aligned(np.moveaxis(kept, 2, 0))
    return RowTable(table.grid, values, targets, width, n_angles * len(table.scale))


@jit
def pair_sums(
    space: Space, table: RowTable, anchors: np.ndarray, clouds: Clouds, which: np.ndarray
) -> np.ndarray:
    """Return G[n] = Σ_j c_j F(anchors[n], j) over the cloud which[n], with the angle fastest."""
    queue, values = make_queue(), aligned_zeros(4 * WIDTH * (CHUNK + 1))
    sums = np.zeros((len(which) + 4, table.n_rows), np.float32)  # a four of rows can overhang
    for n in np.argsort(which):  # a cloud serves all its anchors while it is in the cache
        anchor, last = row(anchors, n), clouds.starts[which[n] + 1]
        for first in range(clouds.starts[which[n]], last, CHUNK):
            stop = min(first + CHUNK, last)
            size = _queue_pairs(space, table.grid, anchor, clouds, first, stop, queue)
            for four in range(len(table.values)):
                evaluate(table.values[four], queue, size, values)
                _add(table.targets, queue, size, values, sums, n * table.n_rows + 4 * four)
    return sums[: len(which)]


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
    """Queue the anchor's pairs with the vectors first:last, and return their number."""
    space, size = in_registers(space), 0
    for v in range(first, last):
        point, c = vector(clouds, v)
        size = enqueue(queue, size, pair_cell(space, grid, anchor, point), c)
    return size


@inline
def in_registers(space: Space) -> Space:
    """Return the space with its origin as a tuple, which a loop need not load again and again."""
    origin: Any = space.origin[0], space.origin[1], space.origin[2]
    return Space(space.periodic, space.box, origin)


@inline
def enqueue(queue: Queue, size: int, cell: Cell, weight: Lanes) -> int:
    """Append those of sixteen pairs that count, and return the queue's new size."""
    kept = cell.inside & (abs(weight) > 0)
    wide.append(queue.cell, size, cell.index, kept)
    wide.append(queue.t, size, cell.t, kept)
    return wide.append(queue.weight, size, weight, kept)


@inline
def evaluate(table: np.ndarray, queue: Queue, size: int, values: np.ndarray) -> None:
    """Find four rows of F for each queued point."""
    if table.shape[1] == 1:
        for p in range(size):
            store(values, 4 * p, fours.load(table, 4 * np.int64(queue.cell[p])))
        return
    for p in range(size):
        at, t = 16 * np.int64(queue.cell[p]), queue.t[p]
        value = fours.load(table, at + 12) * t + fours.load(table, at + 8)
        store(values, 4 * p, (value * t + fours.load(table, at + 4)) * t + fours.load(table, at))


@inline
def _add(
    targets: np.ndarray, queue: Queue, size: int, values: np.ndarray, sums: np.ndarray, start: int
) -> None:
    for p in range(size):
        at = start + np.int64(targets[np.uint32(queue.cell[p])])
        store(sums, at, fours.load(sums, at) + queue.weight[p] * fours.load(values, 4 * p))
