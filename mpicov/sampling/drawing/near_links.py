"""The near part of a link, ξ (1 − r² / reach²) up to `reach`, and drawing one far end for it."""

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.drawing.draws import MAX_DEPTH
from mpicov.sampling.drawing.prefetch import prefetch_below
from mpicov.sampling.drawing.survey import SampledSurvey, correlation
from mpicov.simd import fours
from mpicov.simd.geometry import Space, Vector, dot, row, separation
from mpicov.simd.lanes import Lanes, store
from mpicov.simd.wide import WIDTH
from mpicov.survey.tree import Forest

# A node whose radius is below this share of the reach is stood in for by one vector of its points.
_FINE_ENOUGH = 0.7
_MAX_NODES = 512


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
    found = np.empty((_MAX_NODES, WIDTH), np.int32)
    rows, rates = np.empty((found.size, 4), np.float32), np.empty(found.size, np.float32)
    for c, centre in enumerate(centres):
        point = row(points, centre)
        n_nodes = _find_nodes(survey, point, reach, nodes, stack)
        for n in range(n_nodes):  # a loop of its own, so that the cache misses overlap
            _fetch(survey.forest, nodes[n], centre, u[c, 0], found[n], rows[n * WIDTH :])
        for at in range(0, n_nodes * WIDTH, WIDTH):
            x, y, z, w = fours.load_columns(rows, 4 * at)
            link = w * correlation(survey, 0, 0, point, (x, y, z))
            store(rates, at, abs(link) * near_share(survey.space, reach, point, (x, y, z)))
        p, stride = _pick(rates[: n_nodes * WIDTH], u[c, 1])
        if stride:
            indices[c], weights[c] = found[p // WIDTH, p % WIDTH], rows[p, 3] * stride
    return indices, weights


@inline
def _fetch(
    forest: Forest, index: int, centre: int, u: float, found: np.ndarray, rows: np.ndarray
) -> None:
    """Write one vector of evenly spaced points of a node, with the weights W / probability."""
    node = forest.nodes[index]
    size = node.stop - node.start
    stride, offset = (size / WIDTH, u) if size > WIDTH else (1.0, 0.0)
    for lane in range(WIDTH):
        found[lane] = other = node.start + min(int((lane + offset) * stride), size - 1)
        store(rows, 4 * lane, fours.load(forest.points, 4 * other))
        rows[lane, 3] = forest.points[other, 3] * stride * ((lane < size) & (other != centre))


@inline
def _pick(rates: np.ndarray, u: float) -> tuple[int, float]:
    """Draw an entry by its rate: which, and 1 / probability, or 0 if all rates are."""
    total = 0.0
    for p in range(0, len(rates), 4):
        total += (rates[p] + rates[p + 1]) + (rates[p + 2] + rates[p + 3])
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
