"""Drawing randoms around given centres, with known probabilities.

The tree is opened until the wanted rate is about even within each node. The nodes are then laid
end to end and sampled systematically, so a draw is stratified and holds no random twice.
"""

import math
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.prefetch import prefetch_below
from mpicov.sampling.core.survey import SampledSurvey, correlation
from mpicov.simd import fours, wide
from mpicov.simd.geometry import Space, Vector, dot, row, separation
from mpicov.simd.lanes import store, where
from mpicov.survey.tree import LEAF_SIZE, Forest

PROFILE_SIZE = 2048
MAX_CLOUD = 2**16

_MAX_RUNS = 2**15
MAX_DEPTH = 32
_CHANCE_BITS = 24  # a cloud's second cut counts its chances in whole numbers


class Profile(NamedTuple):
    """The relative chance to draw a random, per unit of its weight, against distance.

    One that a walk of the tree follows must be positive and never rise; see `profiles.falling`.
    """

    rate: np.ndarray  # (PROFILE_SIZE,) float32, even in r up to `reach`
    reach: float


class Detail(NamedTuple):
    """How far a walk of the tree opens it."""

    opening: float  # a node whose radius exceeds this share of its distance, if its rate is uneven
    certain: float = np.inf  # rates above this need not be told apart


class Runs(NamedTuple):
    """Stretches of the sorted catalogue, each with one rate for all its points."""

    start: np.ndarray
    size: np.ndarray
    rate: np.ndarray
    stack: np.ndarray


# Clouds are many and get a second cut, so their walk is coarser.
FINE, COARSE, _CLOUD = Detail(0.4), Detail(0.6), Detail(0.6, certain=1.0)


@jit
def spread_over(
    forest: Forest, start: int, stop: int, size: int, u: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draw `size` evenly spaced points of a run, or all: their indices, and W / probability."""
    size = min(size, stop - start)
    stride = (stop - start) / size
    indices, weights = np.empty(size, np.int32), np.empty(size, np.float32)
    for n in range(size):
        indices[n] = min(start + int((n + u) * stride), stop - 1)
        weights[n] = stride * forest.points[indices[n], 3]
    return indices, weights


@jit
def draw(
    space: Space,
    forest: Forest,
    tracer: int,
    centres: np.ndarray,
    profile: Profile,
    size: int,
    u: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw about `size` randoms by their distance to the nearest centre; all, if there are fewer.

    `u` is uniform in [0, 1). Returns their indices, in order, and their weights W / probability.
    """
    runs = make_runs()
    n_runs = find_runs(space, forest, tracer, centres, profile, FINE, runs)
    indices, weights = np.empty(size + 1, np.int32), np.empty(size + 1, np.float32)
    n = pick(runs, n_runs, scale_for(runs, n_runs, size), u, indices, weights)
    for p in range(n):
        weights[p] *= forest.points[indices[p], 3]
    return indices[:n], weights[:n]


@jit
def expected_sizes(
    space: Space, forest: Forest, tracer: int, centres: np.ndarray, profile: Profile
) -> np.ndarray:
    """Return Σ_j W_j rate(r_j) around each centre."""
    runs, sizes = make_runs(), np.empty(len(centres))
    for c in range(len(centres)):
        n_runs = find_runs(space, forest, tracer, centres[c : c + 1], profile, COARSE, runs)
        sizes[c] = _expected(runs, n_runs, 1.0, np.inf)
    return sizes


@jit
def draw_clouds(
    survey: SampledSurvey,
    tracer: int,
    anchors: np.ndarray,
    other: int,
    profile: Profile,
    min_weight: float,
    u: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw the cloud of each anchor l: randoms j with weights c_j = W_j ξ_jl / probability.

    Candidates come from the profile, which bounds |ξ| / min_weight. A second cut then keeps the
    weak ones only by chance, at |c| = min_weight. Returns the fields of `Members`.
    """
    forest, runs, room = survey.forest, make_runs(), MAX_CLOUD + 2 * wide.WIDTH
    drawn, strides = np.empty(room, np.int32), np.empty(room, np.float32)
    rows, chances = np.empty((room, 4), np.float32), np.empty(room, np.int32)
    indices, points = np.empty(0, np.int32), np.empty((0, 4), np.float32)
    starts = np.zeros(len(anchors) + 1, np.int64)
    for a, anchor in enumerate(anchors):
        centre = forest.points[anchor : anchor + 1]
        n_runs = find_runs(survey.space, forest, other, centre, profile, _CLOUD, runs)
        crowded = _expected(runs, n_runs, 1.0, 1.0) > MAX_CLOUD
        scale = scale_for(runs, n_runs, MAX_CLOUD) if crowded else 1.0
        candidates = drawn[: pick(runs, n_runs, scale, u[a, 0], drawn, strides)]
        if starts[a] + len(candidates) >= len(indices):
            size = starts[a] + (len(anchors) - a) * (3 * len(candidates) // 2 + 1)
            indices, points = _longer(indices, points, starts[a], size)
        _fetch(forest.points, anchor, candidates, strides, rows)
        _link(survey, (tracer, other), anchor, len(candidates), min_weight, rows, chances)
        starts[a + 1] = _cut(candidates, rows, chances, u[a, 1], indices, points, starts[a])
    return indices[: starts[-1]], points[: starts[-1]], starts


@jit
def _longer(
    indices: np.ndarray, points: np.ndarray, used: int, size: int
) -> tuple[np.ndarray, np.ndarray]:
    new_indices, new_points = np.empty(size, np.int32), np.empty((size, 4), np.float32)
    for p in range(used):
        new_indices[p] = indices[p]
        store(new_points, 4 * p, fours.load(points, 4 * p))
    return new_indices, new_points


@inline
def _fetch(
    points: np.ndarray, anchor: int, candidates: np.ndarray, strides: np.ndarray, rows: np.ndarray
) -> None:
    """Copy x, y, z and W / probability, in a loop of its own so that the cache misses overlap."""
    for p in range(len(candidates)):
        store(rows, 4 * p, fours.load(points, 4 * np.int64(candidates[p])))
        rows[np.uint64(p), 3] = strides[p] * points[np.uint32(candidates[p]), 3]
    for p in range(len(candidates), len(candidates) + wide.WIDTH):  # to fill the last vector
        store(rows, 4 * p, fours.load(points, 4 * np.int64(anchor)))


@inline
def _link(
    survey: SampledSurvey,
    tracers: tuple[int, int],
    anchor: int,
    size: int,
    min_weight: float,
    rows: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Give each candidate the chance min(|c| / min_weight, 1), and the weight c / chance."""
    centre = row(survey.forest.points, anchor)
    for p in range(0, size, wide.WIDTH):
        x, y, z, weight = fours.load_columns(rows, 4 * p)
        c = weight * correlation(survey, tracers[0], tracers[1], centre, (x, y, z))
        store(chances, p, min(abs(c) * (1 / min_weight), 1) * 2**_CHANCE_BITS)
        kept = where(c < 0, min(c, -min_weight), max(c, min_weight))
        fours.store_columns(rows, 4 * p, (x, y, z, kept))


@inline
def _cut(
    candidates: np.ndarray,
    rows: np.ndarray,
    chances: np.ndarray,
    u: float,
    indices: np.ndarray,
    points: np.ndarray,
    start: int,
) -> int:
    """Append each candidate by its chance, systematically, and return the end."""
    total = (start << _CHANCE_BITS) + int(u * 2**_CHANCE_BITS)
    for p in range(len(candidates)):
        n = total >> _CHANCE_BITS  # overwritten, unless the total passes a whole point
        indices[np.uint64(n)] = candidates[p]
        store(points, 4 * n, fours.load(rows, 4 * p))
        total += chances[p]
    return total >> _CHANCE_BITS


@jit
def make_runs() -> Runs:
    start, size = np.empty(_MAX_RUNS, np.int32), np.empty(_MAX_RUNS, np.int32)
    return Runs(start, size, np.empty(_MAX_RUNS), np.empty(MAX_DEPTH + 1, np.int32))


@inline
def _nearest(space: Space, centres: np.ndarray, point: Vector) -> float:
    nearest = np.float32(np.inf)
    for c in range(len(centres)):
        d = separation(space, row(centres, c), point)
        nearest = min(nearest, dot(d, d))
    return math.sqrt(nearest)


@inline
def profile_index(profile: Profile, r: float) -> int:
    return int(min(max(r * (PROFILE_SIZE / profile.reach), 0.0), PROFILE_SIZE - 1.0))


@inline
def _rate(profile: Profile, r: float) -> float:
    return profile.rate[profile_index(profile, r)]


@inline
def find_runs(
    space: Space,
    forest: Forest,
    tracer: int,
    centres: np.ndarray,
    profile: Profile,
    detail: Detail,
    runs: Runs,
) -> int:
    """Cover all randoms within reach by runs, and return their number."""
    (opening, certain), n, depth = detail, 0, 1
    runs.stack[0] = forest.roots[tracer]
    while depth:
        depth -= 1
        node = forest.nodes[runs.stack[depth]]
        r = _nearest(space, centres, (node.x, node.y, node.z))
        if r - node.radius > profile.reach or node.weight == 0:
            continue
        near, far = _rate(profile, r - 0.6 * node.radius), _rate(profile, r + 0.6 * node.radius)
        distant = node.radius < opening * r
        even = (
            near <= 1.5 * far or node.weight * far >= certain
        ) and r + node.radius < profile.reach
        if distant or even or n + LEAF_SIZE + MAX_DEPTH >= _MAX_RUNS:
            runs.start[n], runs.size[n] = node.start, node.stop - node.start
            runs.rate[n] = node.weight * (near + 2 * _rate(profile, r) + far) / 4
            n += 1
        elif node.child:
            prefetch_below(forest, tracer, runs.stack[depth])
            runs.stack[depth], runs.stack[depth + 1] = node.child + 1, node.child
            depth += 2
        else:
            for p in range(node.start, node.stop):
                r = _nearest(space, centres, row(forest.points, p))
                runs.start[n], runs.size[n] = p, 1
                runs.rate[n] = forest.points[p, 3] * _rate(profile, r)
                n += (r <= profile.reach) & (runs.rate[n] > 0)
    return n


@inline
def _expected(runs: Runs, n_runs: int, scale: float, limit: float) -> float:
    total = 0.0
    for k in range(n_runs):
        total += runs.size[k] * min(runs.rate[k] * scale, limit)
    return total


@inline
def scale_for(runs: Runs, n_runs: int, size: int) -> float:
    """Return the factor on the rates that draws nearly `size` points, and never more."""
    if _expected(runs, n_runs, np.inf, 1.0) <= size:
        return np.inf
    scale = size / _expected(runs, n_runs, 1.0, np.inf)
    for _ in range(50):  # probabilities stop at 1, and this approaches the size from below
        shortfall = size / _expected(runs, n_runs, scale, 1.0)
        scale *= shortfall
        if shortfall < 1.05:
            break
    return scale


@inline
def pick(
    runs: Runs, n_runs: int, scale: float, u: float, indices: np.ndarray, strides: np.ndarray
) -> int:
    """Take the points at u, u + 1, … along the cumulative probability, with 1 / probability."""
    n = 0
    for k in range(n_runs):
        probability = min(runs.rate[k] * scale, 1.0)
        expected, stride = probability * runs.size[k], 1 / probability
        count, start, last = math.ceil(expected - u), runs.start[k], runs.size[k] - 1
        for p in range(count):
            indices[np.uint64(n + p)] = start + min(np.int32((u + p) * stride), last)
            strides[np.uint64(n + p)] = stride
        n, u = n + max(count, 0), u + max(count, 0) - expected
    return n
