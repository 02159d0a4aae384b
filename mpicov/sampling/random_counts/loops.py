"""The compiled loop behind RRR: a few anchors of each block share one draw of partners."""

from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.cells import side, vertex_cell
from mpicov.sampling.core.draws import Profile, draw, spread_over
from mpicov.sampling.core.pair_sums import CHUNK, Queue, enqueue, make_queue
from mpicov.sampling.core.tables import Grid
from mpicov.simd import wide
from mpicov.simd.clouds import Clouds, pack, vector
from mpicov.simd.geometry import Space, Vector, row
from mpicov.simd.lanes import bits
from mpicov.survey.tree import Forest


class Budget(NamedTuple):
    n_blocks: int
    n_anchors: int  # in each block
    n_partners: int


def halve(forest: Forest, tracer: int, budget: Budget) -> np.ndarray:
    """Cut a tracer's points into blocks as its tree does: (n, 2) starts and stops."""
    root = forest.nodes[forest.roots[tracer]]
    bounds = np.array([root["start"], root["stop"]], np.int64)
    while len(bounds) <= budget.n_blocks and np.diff(bounds).max() > budget.n_anchors:
        bounds = np.union1d(bounds, (bounds[1:] + bounds[:-1]) // 2)
    return np.column_stack([bounds[:-1], bounds[1:]])


@jit
def add_triplets(
    space: Space,
    forest: Forest,
    grid: Grid,
    profile: Profile,
    budget: Budget,
    blocks: np.ndarray,
    rng: np.random.Generator,
    counts: np.ndarray,
) -> None:
    """Add W_i W_j W_k to the cell of each triangle's vertex i."""
    queue = make_queue()
    for start, stop in blocks:
        indices, w_i = spread_over(forest, start, stop, budget.n_anchors, rng.random())
        anchors = forest.points[indices]
        others, w_j = draw(space, forest, 0, anchors, profile, budget.n_partners, rng.random())
        thirds, w_k = draw(space, forest, 0, anchors, profile, budget.n_partners, rng.random())
        points = forest.points[thirds]
        for k in range(len(points)):
            points[k, 3] = w_k[k]
        cloud = pack(points, np.array([0, len(points)]), True)
        for i in range(len(anchors)):
            for j in range(len(others)):
                a, b = row(anchors, i), row(forest.points, others[j])
                for first in range(0, len(cloud.lanes), CHUNK):
                    for p in range(_queue_vertices(space, grid, a, b, cloud, first, queue)):
                        counts[queue.cell[p]] += w_i[i] * w_j[j] * queue.weight[p]


@inline
def _queue_vertices(
    space: Space, grid: Grid, a: Vector, b: Vector, cloud: Clouds, first: int, queue: Queue
) -> int:
    """Queue the vertex at a, for a chunk of third points, and return the queue's size."""
    ab, size = side(space, grid, a, (wide.fill(b[0]), wide.fill(b[1]), wide.fill(b[2]))), 0
    for v in range(first, min(first + CHUNK, len(cloud.lanes)) if bits(ab.inside) else 0):
        point, c = vector(cloud, v)
        ac, bc = side(space, grid, a, point), side(space, grid, b, point)
        size = enqueue(queue, size, vertex_cell(grid, ab, ac, bc, 1), c)
    return size
