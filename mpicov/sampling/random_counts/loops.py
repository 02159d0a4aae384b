"""RRR in bins of χ: a few anchors of each block share one draw of partners."""

from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import ThreePoint
from mpicov.jit import inline, jit
from mpicov.sampling.core.cells import side, vertex_cell
from mpicov.sampling.core.draws import Profile, draw, spread_over
from mpicov.sampling.core.pair_sums import CHUNK, Queue, enqueue, make_queue
from mpicov.sampling.core.survey import SampledSurvey
from mpicov.sampling.core.tables import Grid
from mpicov.simd import wide
from mpicov.simd.clouds import Clouds, pack, vector
from mpicov.simd.geometry import Space, Vector, make_shells, row
from mpicov.simd.lanes import bits
from mpicov.survey.tree import Forest

FITTED_CHI_BINS = 200


class Draws(NamedTuple):
    """What is drawn for each block: its anchors, and two sets of partners by the profile."""

    profile: Profile
    n_anchors: int
    n_partners: int


def chi_counts(
    survey: SampledSurvey,
    binning: ThreePoint,
    draws: Draws,
    blocks: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return [a, b, χ] for the vertices in these (n, 2) runs of sorted randoms."""
    n_r, n_chi = len(binning.edges) - 1, binning.chi_bins or FITTED_CHI_BINS
    counts, either_order = np.zeros(n_r * (n_r + 1) // 2 * n_chi), np.zeros((n_r, n_r, n_chi))
    grid = Grid(make_shells(binning.edges), n_chi)
    _add_triplets(survey.space, survey.reference, grid, draws, blocks, rng, counts)
    either_order[np.tril_indices(n_r)] = counts.reshape(-1, n_chi)
    return (either_order + either_order.transpose(1, 0, 2)) / 2


@jit
def _add_triplets(
    space: Space,
    forest: Forest,
    grid: Grid,
    draws: Draws,
    blocks: np.ndarray,
    rng: np.random.Generator,
    counts: np.ndarray,
) -> None:
    """Add W_i W_j W_k to the cell of each triangle's vertex i."""
    queue, (profile, n_anchors, n_partners) = make_queue(), draws
    for start, stop in blocks:
        indices, w_i = spread_over(forest, start, stop, n_anchors, rng.random())
        anchors = forest.points[indices]
        others, w_j = draw(space, forest, 0, anchors, profile, n_partners, rng.random())
        thirds, w_k = draw(space, forest, 0, anchors, profile, n_partners, rng.random())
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
