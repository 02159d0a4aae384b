"""Drawing randoms around given centres, with known probabilities.

The tree is opened until the wanted rate is about even within each node. The nodes are then laid
end to end and sampled systematically, so a draw is stratified and holds no random twice.
"""

import math
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.field import Field, correlation
from mpicov.sampling.geometry import Space, Vector, dot, row, separation
from mpicov.survey.tree import LEAF_SIZE, Forest

LAW_SIZE = 2048
MAX_CLOUD = 8192

# A node is opened while the rate changes by more than this factor across it.
_UNEVENNESS = 5.0
_MAX_RUNS = 2**15
_MAX_DEPTH = 32


class Law(NamedTuple):
    """The relative chance to draw a random, per unit of its weight, against distance."""

    rate: np.ndarray  # (LAW_SIZE,) float32, positive and never rising, even in r up to `reach`
    reach: float


class _Runs(NamedTuple):
    """Stretches of the sorted catalogue, each with one rate for all its points."""

    start: np.ndarray
    size: np.ndarray
    rate: np.ndarray
    stack: np.ndarray


@jit
def draw(
    space: Space, forest: Forest, tracer: int, centres: np.ndarray, law: Law, size: int, u: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draw about `size` randoms by their distance to the nearest centre; all, if there are fewer.

    `u` is uniform in [0, 1). Returns their indices, in order, and their weights W / probability.
    """
    runs = _make_runs()
    n_runs = _find_runs(space, forest, tracer, centres, law, np.inf, runs)
    indices, weights = np.empty(size + 1, np.int32), np.empty(size + 1, np.float32)
    n = _pick(forest, runs, n_runs, _scale_for(runs, n_runs, size), u, indices, weights)
    return indices[:n], weights[:n]


@jit
def expected_sizes(
    space: Space, forest: Forest, tracer: int, centres: np.ndarray, law: Law
) -> np.ndarray:
    """Return Σ_j W_j rate(r_j) around each centre."""
    runs, sizes = _make_runs(), np.empty(len(centres))
    for c in range(len(centres)):
        n_runs = _find_runs(space, forest, tracer, centres[c : c + 1], law, np.inf, runs)
        sizes[c] = _expected(runs, n_runs, 1.0, np.inf)
    return sizes


@jit
def draw_clouds(
    field: Field,
    tracer: int,
    anchors: np.ndarray,
    other: int,
    law: Law,
    grain: float,
    u: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw the cloud of each anchor l: randoms j ≠ l with weights c_j = W_j ξ_jl / probability.

    Candidates come from the law, which bounds |ξ| / grain. A second cut then keeps the weak ones
    only by chance, at |c| = grain. Returns the indices, the weights, and where each cloud starts.
    """
    forest, runs = field.forest, _make_runs()
    drawn, drawn_weights = np.empty(MAX_CLOUD + 1, np.int32), np.empty(MAX_CLOUD + 1, np.float32)
    indices = np.empty(len(anchors) * (MAX_CLOUD + 1), np.int32)
    weights, starts = np.empty(len(indices), np.float32), np.zeros(len(anchors) + 1, np.int64)
    n = 0
    for a, anchor in enumerate(anchors):
        centre = forest.points[anchor : anchor + 1]
        n_runs = _find_runs(field.space, forest, other, centre, law, 1.0, runs)
        scale = 1.0
        if _expected(runs, n_runs, scale, 1.0) > MAX_CLOUD:
            scale = _scale_for(runs, n_runs, MAX_CLOUD)
        n_drawn = _pick(forest, runs, n_runs, scale, u[a, 0], drawn, drawn_weights)
        credit = u[a, 1]
        for p in range(n_drawn):
            xi = correlation(field, tracer, other, row(centre, 0), row(forest.points, drawn[p]))
            c = drawn_weights[p] * xi * (drawn[p] != anchor)
            indices[n], weights[n] = drawn[p], math.copysign(max(abs(c), grain), c)
            credit += min(abs(c) / grain, 1.0)
            kept = credit >= 1
            n, credit = n + kept, credit - kept
        starts[a + 1] = n
    return indices[:n], weights[:n], starts


@jit
def _make_runs() -> _Runs:
    start, size = np.empty(_MAX_RUNS, np.int32), np.empty(_MAX_RUNS, np.int32)
    return _Runs(start, size, np.empty(_MAX_RUNS), np.empty(_MAX_DEPTH + 1, np.int32))


@inline
def _nearest(space: Space, centres: np.ndarray, point: Vector) -> float:
    nearest = np.float32(np.inf)
    for c in range(len(centres)):
        d = separation(space, row(centres, c), point)
        nearest = min(nearest, dot(d, d))
    return math.sqrt(nearest)


@inline
def _rate(law: Law, r: float) -> float:
    return law.rate[int(min(max(r * (LAW_SIZE / law.reach), 0.0), LAW_SIZE - 1.0))]


@inline
def _find_runs(
    space: Space,
    forest: Forest,
    tracer: int,
    centres: np.ndarray,
    law: Law,
    certain: float,
    runs: _Runs,
) -> int:
    """Cover all randoms within reach by runs. Rates above `certain` need not be told apart."""
    n, depth = 0, 1
    runs.stack[0] = forest.roots[tracer]
    while depth:
        depth -= 1
        node = forest.nodes[runs.stack[depth]]
        r = _nearest(space, centres, (node.x, node.y, node.z))
        if r - node.radius > law.reach or node.weight == 0:
            continue
        highest, lowest = _rate(law, r - node.radius), _rate(law, r + node.radius)
        even = highest <= _UNEVENNESS * lowest or node.weight * lowest >= certain
        small = r + node.radius < law.reach or _UNEVENNESS * node.radius < 2 * law.reach
        if (even and small) or n + LEAF_SIZE + _MAX_DEPTH >= _MAX_RUNS:
            runs.start[n], runs.size[n] = node.start, node.stop - node.start
            runs.rate[n] = node.weight * _rate(law, r)
            n += 1
        elif node.child:
            runs.stack[depth], runs.stack[depth + 1] = node.child + 1, node.child
            depth += 2
        else:
            for p in range(node.start, node.stop):
                r = _nearest(space, centres, row(forest.points, p))
                runs.start[n], runs.size[n] = p, 1
                runs.rate[n] = forest.points[p, 3] * _rate(law, r)
                n += (r <= law.reach) & (runs.rate[n] > 0)
    return n


@inline
def _expected(runs: _Runs, n_runs: int, scale: float, limit: float) -> float:
    total = 0.0
    for k in range(n_runs):
        total += runs.size[k] * min(runs.rate[k] * scale, limit)
    return total


@inline
def _scale_for(runs: _Runs, n_runs: int, size: int) -> float:
    """Return the factor on the rates that draws nearly `size` points, and never more."""
    if _expected(runs, n_runs, np.inf, 1.0) <= size:
        return np.inf
    scale = size / _expected(runs, n_runs, 1.0, np.inf)
    for _ in range(3):  # probabilities stop at 1, and this approaches the size from below
        scale *= size / _expected(runs, n_runs, scale, 1.0)
    return scale


@inline
def _pick(
    forest: Forest,
    runs: _Runs,
    n_runs: int,
    scale: float,
    u: float,
    indices: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Take the points at u, u + 1, … along the cumulative probability."""
    n = 0
    for k in range(n_runs):
        probability = min(runs.rate[k] * scale, 1.0)
        expected, stride = probability * runs.size[k], 1 / probability
        while u < expected:
            indices[n] = runs.start[k] + min(int(u * stride), runs.size[k] - 1)
            weights[n] = stride
            n, u = n + 1, u + 1
        u -= expected
    for p in range(n):  # apart from the branches above, so that the cache misses overlap
        weights[p] *= forest.points[indices[p], 3]
    return n
