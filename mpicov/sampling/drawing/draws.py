"""Drawing randoms around given centres, with known probabilities.

The tree is opened until the wanted rate is about even within each node. The nodes are then laid
end to end and sampled systematically, so a draw is stratified and holds no random twice.
"""

import math
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.drawing.survey import SampledSurvey, correlation
from mpicov.simd.geometry import Space, Vector, dot, row, separation
from mpicov.simd.lanes import WIDTH, load, store
from mpicov.survey.tree import LEAF_SIZE, Forest

PROFILE_SIZE = 2048
MAX_CLOUD = 8192

# A node is opened if its radius exceeds this share of its distance, unless its rate is even.
# Clouds are many and get a second cut, so theirs is coarser.
_OPENING, _CLOUD_OPENING = 0.4, 0.6
_MAX_RUNS = 2**15
_MAX_DEPTH = 32


class Profile(NamedTuple):
    """The relative chance to draw a random, per unit of its weight, against distance."""

    rate: np.ndarray  # (PROFILE_SIZE,) float32, positive and never rising, even in r up to `reach`
    reach: float


class Runs(NamedTuple):
    """Stretches of the sorted catalogue, each with one rate for all its points."""

    start: np.ndarray
    size: np.ndarray
    rate: np.ndarray
    stack: np.ndarray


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
    n_runs = find_runs(space, forest, tracer, centres, profile, _OPENING, np.inf, runs)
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
        n_runs = find_runs(
            space, forest, tracer, centres[c : c + 1], profile, _CLOUD_OPENING, np.inf, runs
        )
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
    """Draw the cloud of each anchor l: randoms j ≠ l with weights c_j = W_j ξ_jl / probability.

    Candidates come from the profile, which bounds |ξ| / min_weight. A second cut then keeps the
    weak ones only by chance, at |c| = min_weight. Returns the fields of `Members`.
    """
    forest, runs = survey.forest, make_runs()
    drawn, lanes = np.empty(MAX_CLOUD + 1, np.int32), np.zeros((4, MAX_CLOUD + WIDTH), np.float32)
    capacity = 512 * len(anchors) + len(drawn)
    indices, points = np.empty(capacity, np.int32), np.empty((capacity, 4), np.float32)
    starts = np.zeros(len(anchors) + 1, np.int64)
    for a, anchor in enumerate(anchors):
        if starts[a] + len(drawn) > len(indices):
            indices, points = np.concatenate((indices, indices)), np.concatenate((points, points))
        centre = forest.points[anchor : anchor + 1]
        n_runs = find_runs(survey.space, forest, other, centre, profile, _CLOUD_OPENING, 1.0, runs)
        crowded = _expected(runs, n_runs, 1.0, 1.0) > MAX_CLOUD
        scale = scale_for(runs, n_runs, MAX_CLOUD) if crowded else 1.0
        candidates = drawn[: pick(runs, n_runs, scale, u[a, 0], drawn, lanes[3])]
        _link(survey, tracer, other, anchor, candidates, lanes)
        starts[a + 1] = _cut(candidates, lanes, min_weight, u[a, 1], indices, points, starts[a])
    return indices[: starts[-1]], points[: starts[-1]], starts


@inline
def _link(
    survey: SampledSurvey,
    tracer: int,
    other: int,
    anchor: int,
    candidates: np.ndarray,
    lanes: np.ndarray,
) -> None:
    """Fill in the candidates' x, y and z, and multiply their 1 / probability by W ξ."""
    points, (x, y, z, c) = survey.forest.points, (lanes[0], lanes[1], lanes[2], lanes[3])
    for p in range(len(candidates)):  # a loop of its own, so that the cache misses overlap
        j = np.uint32(candidates[p])
        x[p], y[p], z[p] = points[j, 0], points[j, 1], points[j, 2]
        c[p] *= points[j, 3] if j != anchor else np.float32(0)
    for p in range(0, len(candidates), WIDTH):
        point = load(x, p), load(y, p), load(z, p)
        store(c, p, load(c, p) * correlation(survey, tracer, other, row(points, anchor), point))


@inline
def _cut(
    candidates: np.ndarray,
    lanes: np.ndarray,
    min_weight: float,
    u: float,
    indices: np.ndarray,
    points: np.ndarray,
    start: int,
) -> int:
    """Append each candidate with the probability min(|c| / min_weight, 1); return the end."""
    for p in range(len(candidates)):
        n, c = np.uint64(start + int(u)), lanes[3, p]  # overwritten, unless u passes an integer
        indices[n], points[n, 3] = candidates[p], math.copysign(max(abs(c), min_weight), c)
        points[n, 0], points[n, 1], points[n, 2] = lanes[0, p], lanes[1, p], lanes[2, p]
        u += min(abs(c) * (1 / min_weight), 1.0)
    return start + int(u)


@jit
def make_runs() -> Runs:
    start, size = np.empty(_MAX_RUNS, np.int32), np.empty(_MAX_RUNS, np.int32)
    return Runs(start, size, np.empty(_MAX_RUNS), np.empty(_MAX_DEPTH + 1, np.int32))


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
    opening: float,
    certain: float,
    runs: Runs,
) -> int:
    """Cover all randoms within reach by runs. Rates above `certain` need not be told apart."""
    n, depth = 0, 1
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
        if distant or even or n + LEAF_SIZE + _MAX_DEPTH >= _MAX_RUNS:
            runs.start[n], runs.size[n] = node.start, node.stop - node.start
            runs.rate[n] = node.weight * (near + 2 * _rate(profile, r) + far) / 4
            n += 1
        elif node.child:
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
        while u < expected:
            indices[n], strides[n] = runs.start[k] + min(int(u * stride), runs.size[k] - 1), stride
            n, u = n + 1, u + 1
        u -= expected
    return n
