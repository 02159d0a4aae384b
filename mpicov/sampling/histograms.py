"""Sums of a kernel over a cloud: the inner loops of the sampler.

Each has two steps. The geometry of eight points at a time gives their table cells, and those
inside the bins are queued. Each queued point then adds its cubic to all angular rows at once.
"""

import math
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.clouds import Clouds, vector
from mpicov.sampling.geometry import (
    TINY,
    Space,
    Vector,
    distance_and_mu,
    dot,
    row,
    separation,
    shell_of,
)
from mpicov.sampling.lanes import WIDTH, Lanes, append, bits, fill, load, round_down, store
from mpicov.sampling.tables import Grid, Table


class Queue(NamedTuple):
    """Points that fell in a cell: where along its stretch of the cosine, and with what weight."""

    cell: np.ndarray
    t: np.ndarray
    weight: np.ndarray


@jit
def pair_sums(
    space: Space, table: Table, anchors: np.ndarray, clouds: Clouds, which: np.ndarray
) -> np.ndarray:
    """Return G[n] = Σ_j c_j F(anchors[n], j) over the cloud which[n], with the angle fastest."""
    queue, bins, sums = make_queue(clouds), _make_bins(table), _make_sums(table, len(which))
    for n, cloud in enumerate(which):
        size = queue_pairs(space, table.grid, row(anchors, n), clouds, cloud, queue)
        _deposit(table, queue, size, bins, sums, n)
    return sums[:-WIDTH]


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
    """Return V[n] = Σ_l c_l K(first[n], second[n], l), or only the part with its vertex at first."""
    queue, bins, sums = make_queue(clouds), _make_bins(table), _make_sums(table, len(which))
    for n, cloud in enumerate(which):
        a, b = row(first, n), row(second, n)
        size = queue_triangles(space, table.grid, a, b, clouds, cloud, all_vertices, queue)
        _deposit(table, queue, size, bins, sums, n)
    return sums[:-WIDTH]


@jit
def make_queue(clouds: Clouds) -> Queue:
    longest = 0
    for cloud in range(len(clouds.starts) - 1):
        longest = max(longest, clouds.starts[cloud + 1] - clouds.starts[cloud])
    size = (3 * longest + 1) * WIDTH
    return Queue(np.empty(size, np.int32), np.empty(size, np.float32), np.empty(size, np.float32))


@inline
def queue_pairs(
    space: Space, grid: Grid, anchor: Vector, clouds: Clouds, cloud: int, queue: Queue
) -> int:
    size = 0
    for v in range(clouds.starts[cloud], clouds.starts[cloud + 1]):
        point, c = vector(clouds, v)
        r, mu = distance_and_mu(space, anchor, point)
        shell, inside = shell_of(grid.shells, r)
        size = _enqueue(grid, queue, size, shell, mu, c, inside)
    return size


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
    ab = separation(space, a, b)
    r_ab = math.sqrt(dot(ab, ab))
    shell_ab, has_ab = shell_of(grid.shells, fill(r_ab))
    size = 0
    if not (all_vertices or bits(has_ab)):
        return size
    for v in range(clouds.starts[cloud], clouds.starts[cloud + 1]):
        point, c = vector(clouds, v)
        ac, bc = separation(space, a, point), separation(space, b, point)
        r_ac, r_bc = math.sqrt(dot(ac, ac)), math.sqrt(dot(bc, bc))
        shell_ac, has_ac = shell_of(grid.shells, r_ac)
        shell_bc, has_bc = shell_of(grid.shells, r_bc)
        if bits(has_ab):
            chi = dot(ab, ac) / (r_ab * r_ac + TINY)
            size = _enqueue_vertex(grid, queue, size, shell_ab, shell_ac, chi, c, has_ac)
        if bits(has_ab) and all_vertices:
            chi = dot(ab, bc) / (-r_ab * r_bc - TINY)
            size = _enqueue_vertex(grid, queue, size, shell_ab, shell_bc, chi, c, has_bc)
        if all_vertices:
            chi = dot(ac, bc) / (r_ac * r_bc + TINY)
            size = _enqueue_vertex(grid, queue, size, shell_ac, shell_bc, chi, c, has_ac & has_bc)
    return size


@inline
def _enqueue_vertex(
    grid: Grid,
    queue: Queue,
    size: int,
    one: Lanes,
    other: Lanes,
    chi: Lanes,
    c: Lanes,
    inside: Lanes,
) -> int:
    a, b = max(one, other), min(one, other)
    position = max(0.5 * chi + 0.5, 0)
    return _enqueue(
        grid, queue, size, 0.5 * a * (a + 1) + b, position, c, inside & (a - b >= grid.gap)
    )


@inline
def _enqueue(
    grid: Grid, queue: Queue, size: int, radial: Lanes, position: Lanes, c: Lanes, inside: Lanes
) -> int:
    """Queue the lanes that are inside; `position` runs from 0 to 1 over the cosine's range."""
    x = position * grid.n_stretches
    stretch = min(round_down(x), grid.n_stretches - 1)
    kept = bits(inside & (abs(c) > 0))
    append(queue.cell, size, radial * grid.n_stretches + stretch, kept)
    append(queue.t, size, x - stretch, kept)
    return append(queue.weight, size, c, kept)


@jit
def _make_bins(table: Table) -> np.ndarray:
    return np.zeros((len(table.cubics), len(table.scale), WIDTH), np.float32)


@jit
def _make_sums(table: Table, n: int) -> np.ndarray:
    return np.empty(n * len(table.scale) * table.n_angles + WIDTH, np.float32)


@inline
def _deposit(
    table: Table, queue: Queue, size: int, bins: np.ndarray, sums: np.ndarray, n: int
) -> None:
    """Add up the queue's kernel values in `bins`, and move them to the n-th vector of `sums`."""
    n_vectors, n_slots = bins.shape[:2]
    for part in range(n_vectors):
        cubics, part_bins = table.cubics[part], bins[part]
        for p in range(size):
            cell, t = np.uint32(queue.cell[p]), queue.t[p]
            at, slot = 4 * WIDTH * np.int64(cell), WIDTH * np.int64(table.slots[cell])
            value = load(cubics, at + 3 * WIDTH) * t + load(cubics, at + 2 * WIDTH)
            value = (value * t + load(cubics, at + WIDTH)) * t + load(cubics, at)
            store(part_bins, slot, load(part_bins, slot) + queue.weight[p] * value)
    for slot in range(n_slots):  # each store's unused lanes are overwritten by the next
        for part in range(n_vectors):
            at = (part * n_slots + slot) * WIDTH
            store(sums, (n * n_slots + slot) * table.n_angles + part * WIDTH, load(bins, at))
            store(bins, at, 0)
