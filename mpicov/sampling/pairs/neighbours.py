"""Drawing, evenly, the randoms that lie within reach of a compact block of anchors."""

import math
from typing import Any, NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.draws import MAX_DEPTH, Runs, pick, scale_for, spread_over
from mpicov.sampling.core.prefetch import prefetch_below
from mpicov.sampling.core.survey import SampledSurvey
from mpicov.simd import fours
from mpicov.simd.geometry import Space, Vector, dot, row, separation
from mpicov.simd.lanes import store
from mpicov.survey.tree import Forest

# A node within reach is taken whole once its radius is below this share of the reach.
_FINE_ENOUGH = 0.25

# Where a block's partners lie: anywhere, in the block itself, or in the other blocks.
ANYWHERE, INSIDE, ACROSS = range(3)


class Reach(NamedTuple):
    """The largest separation of a wanted pair, and its largest r_p, in Mpc/h."""

    r: float
    rp: float


class Blocks(NamedTuple):
    """Runs of one tracer's sorted randoms, and how many pairs to draw around each."""

    bounds: np.ndarray  # (n, 2) starts and stops
    weights: np.ndarray  # 1 / the probability of each
    n_anchors: int
    n_partners: int
    reach: Reach
    partners: int = ANYWHERE


class _Tube(NamedTuple):
    """The anchors' bounding box, and a tube about their line of sight that holds all partners."""

    centre: Vector
    half: Vector
    axis: Vector
    width: float


@jit
def neighbours(
    survey: SampledSurvey,
    tracer: int,
    anchors: np.ndarray,
    blocks: Blocks,
    b: int,
    u: float,
    runs: Runs,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the partners of block b in proportion to their weights; all, if there are few.

    Returns their indices, and their weights W / probability. `runs` is scratch space.
    """
    space, forest, reach, size = survey.space, survey.forest, blocks.reach, blocks.n_partners
    start, stop = blocks.bounds[b, 0], blocks.bounds[b, 1]
    if blocks.partners == INSIDE:
        return spread_over(forest, start, stop, size, u)
    left_out = start, stop if blocks.partners == ACROSS else start
    tube = _tube(space, anchors, reach, np.empty(8, np.float32))
    n_runs = _cover(space, forest, tracer, tube, reach.r, runs)
    indices, weights = np.empty(size + 1, np.int32), np.empty(size + 1, np.float32)
    n_drawn, n_kept = pick(runs, n_runs, scale_for(runs, n_runs, size), u, indices, weights), 0
    for p in range(n_drawn):  # a loop of its own, so that the cache misses overlap
        weights[p] *= forest.points[np.uint32(indices[p]), 3]
    for p in range(n_drawn):
        j: Any = np.uint32(indices[p])
        indices[np.uint32(n_kept)], weights[np.uint32(n_kept)] = j, weights[p]
        near = _is_near(space, tube, reach.r, row(forest.points, j), 0.0)
        n_kept += near & ((j < left_out[0]) | (j >= left_out[1]))
    return indices[:n_kept], weights[:n_kept]


@inline
def _tube(space: Space, anchors: np.ndarray, reach: Reach, box: np.ndarray) -> _Tube:
    low = high = fours.load(anchors, 0)
    for i in range(len(anchors)):
        low, high = min(low, fours.load(anchors, 4 * i)), max(high, fours.load(anchors, 4 * i))
    store(box, 0, 0.5 * (low + high))
    store(box, 4, 0.5 * (high - low) + 1e-6 * (abs(low) + abs(high)) + 1e-3 * reach.r)  # rounding
    centre, half = (box[0], box[1], box[2]), (box[4], box[5], box[6])
    radius, zero, one = math.sqrt(dot(half, half)), np.float32(0), np.float32(1)
    if space.periodic:
        return _Tube(centre, half, (zero, zero, one), radius + reach.rp)
    sight = centre[0] + space.origin[0], centre[1] + space.origin[1], centre[2] + space.origin[2]
    distance = math.sqrt(dot(sight, sight))
    if distance <= 2 * radius:
        return _Tube(centre, half, (zero, zero, one), np.inf)
    # Lines of sight diverge: r further out, everything across them is wider by this factor.
    width = (radius + reach.rp) * (1 + reach.r / (distance - radius))
    axis = sight[0] / distance, sight[1] / distance, sight[2] / distance
    return _Tube(centre, half, axis, width)


@inline
def _is_near(space: Space, tube: _Tube, reach: float, point: Vector, radius: float) -> bool:
    """Tell whether a sphere may hold a partner."""
    d, half, zero = separation(space, tube.centre, point), tube.half, np.float32(0)
    gap = (
        max(abs(d[0]) - half[0], zero),
        max(abs(d[1]) - half[1], zero),
        max(abs(d[2]) - half[2], zero),
    )
    across = 0.9999 * dot(d, d) - dot(d, tube.axis) ** 2
    return (dot(gap, gap) <= (reach + radius) ** 2) & (across <= (tube.width + radius) ** 2)


@inline
def _cover(space: Space, forest: Forest, tracer: int, tube: _Tube, reach: float, runs: Runs) -> int:
    n, depth = 0, 1
    runs.stack[0] = forest.roots[tracer]
    while depth:
        depth -= 1
        node = forest.nodes[runs.stack[depth]]
        centre = node.x, node.y, node.z
        if node.weight == 0 or not _is_near(space, tube, reach, centre, node.radius):
            continue
        large = node.radius > _FINE_ENOUGH * min(reach, tube.width)
        if node.child and large and n + MAX_DEPTH + 2 < len(runs.start):
            prefetch_below(forest, tracer, runs.stack[depth])
            runs.stack[depth], runs.stack[depth + 1] = node.child + 1, node.child
            depth += 2
        else:
            runs.start[n], runs.size[n] = node.start, node.stop - node.start
            runs.rate[n] = node.weight
            n += 1
    return n
