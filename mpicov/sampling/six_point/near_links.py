"""The near part of a link, ξ (1 − r² / reach²) up to `reach`, and drawing one far end for it."""

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.draws import MAX_DEPTH
from mpicov.sampling.core.prefetch import prefetch_below
from mpicov.sampling.core.survey import SampledSurvey, correlation
from mpicov.simd import fours, wide
from mpicov.simd.geometry import Space, Vector, dot, row, separation
from mpicov.simd.lanes import Lanes, store, where
from mpicov.simd.wide import WIDTH
from mpicov.survey.tree import Forest

# A node whose radius is below this share of the reach is stood in for by one vector of its points.
_FINE_ENOUGH = 0.7
_MAX_NODES = 512
_LANES = np.arange(WIDTH, dtype=np.float32)


@inline
def near_share(space: Space, reach: float, a: Vector, b: Vector) -> Lanes:
    """Return the share of each link that is near."""
    d = separation(space, a, b)
    return max(1 - dot(d, d) * (1 / reach**2), 0)


@jit
def draw_near(
    survey: SampledSurvey, centres: np.ndarray, reach: float, u: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draw one other random for each of these, in proportion to W |ξ| × `near_share`.

    `u` is (n, 2) uniform numbers. Returns their indices, and W / probability, which is 0 for none.
    """
    points = survey.forest.points
    indices, weights = centres.copy(), np.zeros(len(centres), np.float32)
    nodes, stack = np.empty(_MAX_NODES, np.int32), np.empty(MAX_DEPTH + 1, np.int32)
    rows = np.empty((WIDTH, 4), np.float32)
    near = np.zeros((6, (_MAX_NODES + 1) * WIDTH), np.float32)  # x, y, z, weight, place, rate
    for c, centre in enumerate(centres):
        point, size = row(points, centre), 0
        for n in range(_find_nodes(survey, point, reach, nodes, stack)):
            x, y, z, w = _fetch(survey.forest, nodes[n], centre, u[c, 0], rows)
            d = separation(survey.space, point, (x, y, z))
            kept = (dot(d, d) < reach**2) & (w > 0)
            for k, column in enumerate((x, y, z, w)):
                wide.append(near[k], size, column, kept)
            size = wide.append(near[4], size, wide.load(_LANES, 0) + n * WIDTH, kept)
        for at in range(0, size, WIDTH):
            end = wide.load(near[0], at), wide.load(near[1], at), wide.load(near[2], at)
            link = wide.load(near[3], at) * correlation(survey, 0, 0, point, end)
            store(near[5], at, abs(link) * near_share(survey.space, reach, point, end))
        p, stride = _pick(near[5, :size], u[c, 1])
        if stride:
            n, lane = divmod(int(near[4, p]), WIDTH)
            indices[c], weights[c] = (
                _index(survey.forest, nodes[n], u[c, 0], lane),
                near[3, p] * stride,
            )
    return indices, weights


@inline
def _fetch(
    forest: Forest, index: int, centre: int, u: float, rows: np.ndarray
) -> tuple[Lanes, ...]:
    """Return evenly spaced points of a node, but not the centre: x, y, z and W / probability."""
    start, stop = forest.nodes[index].start, forest.nodes[index].stop
    if stop - start <= WIDTH and start + WIDTH <= len(forest.points):
        x, y, z, w = fours.load_columns(forest.points, 4 * np.int64(start))
        lane = wide.load(_LANES, 0)
        return x, y, z, where((lane < stop - start) & (abs(lane - (centre - start)) > 0), w, 0)
    for p in range(WIDTH):
        other = _index(forest, index, u, p)
        store(rows, 4 * p, fours.load(forest.points, 4 * other))
        rows[p, 3] *= max((stop - start) / WIDTH, 1) * ((p < stop - start) & (other != centre))
    x, y, z, w = fours.load_columns(rows, 0)
    return x, y, z, w


@inline
def _index(forest: Forest, index: int, u: float, lane: int) -> int:
    """Return which random of a node `_fetch` puts in a lane."""
    start, size = forest.nodes[index].start, forest.nodes[index].stop - forest.nodes[index].start
    return int(start + min(int((lane + u) * size / WIDTH) if size > WIDTH else lane, size - 1))


@inline
def _pick(rates: np.ndarray, u: float) -> tuple[int, float]:
    """Draw an entry by its rate: which, and 1 / probability, or 0 if all rates are."""
    total = 0.0
    for rate in rates:
        total += rate
    ticket = u * total
    for p in range(len(rates)):
        ticket -= rates[p]
        if ticket < 0:
            return p, total / rates[p]
    return 0, 0.0


@inline
def _find_nodes(
    survey: SampledSurvey, point: Vector, reach: float, nodes: np.ndarray, stack: np.ndarray
) -> int:
    """Cover the randoms within reach by small nodes, and return their number."""
    n, depth = 0, 1
    stack[0] = survey.forest.roots[0]
    while depth:
        depth -= 1
        node = survey.forest.nodes[stack[depth]]
        d = separation(survey.space, point, (node.x, node.y, node.z))
        if dot(d, d) > (reach + node.radius) ** 2:
            continue
        if node.child and node.radius > _FINE_ENOUGH * reach and n + MAX_DEPTH + 2 < len(nodes):
            prefetch_below(survey.forest, 0, stack[depth])
            stack[depth], stack[depth + 1] = node.child + 1, node.child
            depth += 2
        else:
            nodes[n], n = stack[depth], n + 1
    return n
