"""Bundles: sixteen anchors from one small node of the tree, one in each lane of a vector.

Neighbours have much the same cloud. So a bundle shares one, whose every point has sixteen weights,
and the kernel is found once for them all. This module draws the pairs of bundles.
"""

import math
from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import TwoPoint
from mpicov.jit import inline, jit
from mpicov.sampling.core import profiles
from mpicov.sampling.core.draws import (
    MAX_DEPTH,
    PROFILE_SIZE,
    Profile,
    Runs,
    make_runs,
    pick,
    profile_index,
    scale_for,
)
from mpicov.sampling.core.prefetch import prefetch_below
from mpicov.simd.geometry import Space, distance_and_mu, dot, separation
from mpicov.simd.wide import WIDTH
from mpicov.survey.tree import Forest, level

# Candidates for each pair of bundles that is kept.
_CANDIDATES = 12
_SHELL = 0.6  # the width of a stratum in r, in units of a bundle's radius
# A node is opened if its radius exceeds this share of its distance.
_OPENING = 0.35
_STEPS = (np.arange(64) + 0.5) / 64


class Bundles(NamedTuple):
    """One level of a tracer's tree."""

    tracer: int
    depth: int
    nodes: np.ndarray
    radius: float  # a typical node's, in Mpc/h


class PairPrior(NamedTuple):
    """The relative chance of a pair of typical bundles, by the r and μ of their centres."""

    radial: Profile
    envelope: Profile  # never rises
    angular: np.ndarray  # in even steps of r and of arccos μ, with a mean over μ of 1


def find_bundles(forest: Forest, tracer: int, radius: float) -> Bundles:
    """Return the largest nodes within that radius, or else the smallest that fill the lanes."""
    for depth in range(MAX_DEPTH):
        nodes = level(forest, tracer, depth)
        typical = float(np.median(nodes["radius"][:: 1 + len(nodes) // 255]))
        if typical < radius or nodes["stop"][0] - nodes["start"][0] < 2 * (WIDTH - 1):
            break
    return Bundles(tracer, depth, nodes, typical)


def pair_prior(two_point: TwoPoint, xi: Profile, one: Bundles, other: Bundles) -> PairPrior:
    """Return about the mean square of F, blurred by ξ and by the size of the bundles."""
    blur = 0.35 * math.hypot(one.radius, other.radius) + 1e-6  # rms along an axis
    radial = profiles.blurred(profiles.partner_profile(two_point.separation_edges, xi, 1), blur)
    r, angle = _STEPS[:, None] * radial.reach, _STEPS * np.pi / 2
    if two_point.pi_edges is None:
        angular = profiles.angular_squares(two_point, np.cos(angle))
        sharpness = r**2 / (r**2 + (0.3 * blur * max(two_point.ells or (0,))) ** 2)
    else:  # each bin of r_p as a Gaussian about the line of sight
        widths = 2 * blur**2 + two_point.edges[1:, None, None] ** 2
        angular = np.sum(np.exp(-((r * np.sin(angle)) ** 2) / widths) / widths, axis=0) + 1e-300
        angular /= np.average(angular, 1, np.sin(angle))[:, None]
        sharpness = np.full_like(r, 0.7)
    return PairPrior(radial, profiles.falling(radial), 1 + sharpness * (angular - 1))


def draw_pairs(
    space: Space,
    forest: Forest,
    bundles: tuple[Bundles, Bundles],
    prior: PairPrior,
    n_first: int,
    size: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw about `size` pairs, around `n_first` bundles from all over the survey.

    Returns the nodes of each side, and 1 / probability. The pairs are stratified in r and μ.
    """
    one, other = bundles
    stride = len(one.nodes) / n_first
    places = ((np.arange(n_first) + rng.random()) * stride).astype(int)
    centres = one.nodes[np.minimum(places, len(one.nodes) - 1)]
    n_partners, u = math.ceil(_CANDIDATES * size / n_first), rng.random(n_first)
    which, (weights, r, mu) = _partners(
        space, forest, one._replace(nodes=centres), other, prior.envelope, n_partners, u
    )
    first, second, weights = centres[which[0]], other.nodes[which[1]], stride * weights
    scores = weights * first["weight"] * second["weight"] * _chances(prior, r, mu)

    shell = r // max(_SHELL * one.radius, prior.radial.reach / 32)
    order = np.lexsort((np.where(shell % 2, mu, -mu), shell))
    chances = np.minimum(scores[order] * (size / (scores.sum() or 1)), 1)
    if len(order) <= size:
        chances[:] = 1
    kept = np.diff(np.floor(np.cumsum(np.append(rng.random(), chances)))) > 0
    picks = order[kept]
    return first[picks], second[picks], weights[picks] / chances[kept]


def draw_anchors(
    forest: Forest, nodes: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of sixteen evenly spaced points of each node, and W / probability.

    A smaller node repeats its last point, with the weight zero.
    """
    start, size = nodes["start"][:, None], (nodes["stop"] - nodes["start"])[:, None]
    stride, lanes = np.maximum(size / WIDTH, 1), np.arange(WIDTH)
    offsets = ((lanes + rng.random(size.shape)) * stride).astype(np.int32)
    indices = start + np.minimum(offsets, size - 1)
    return indices.ravel(), (forest.points[indices, 3] * stride * (lanes < size)).ravel()


def _chances(prior: PairPrior, r: np.ndarray, mu: np.ndarray) -> np.ndarray:
    def step(x: np.ndarray, size: int) -> np.ndarray:
        return np.minimum(x * size, size - 1).astype(int)

    x, angle = r / prior.radial.reach, np.arccos(np.minimum(mu, 1)) * (2 / np.pi)
    angular = prior.angular[step(x, len(_STEPS)), step(angle, len(_STEPS))]
    return np.array(prior.radial.rate[step(x, PROFILE_SIZE)] * angular)


@jit
def _partners(
    space: Space,
    forest: Forest,
    chosen: Bundles,
    others: Bundles,
    profile: Profile,
    size: int,
    u: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw `size` bundles around each chosen: both places; and 1 / probability, r and μ."""
    centres, typical = chosen.nodes, chosen.radius
    runs, room, n = make_runs(), len(centres) * (size + 1), 0
    which, values = np.empty((2, room), np.int32), np.empty((3, room))
    indices, strides = np.empty(size + 1, np.int32), np.empty(size + 1, np.float32)
    for c in range(len(centres)):
        a = centres[c]
        n_runs = _cover(space, forest, a, typical, others, profile, runs)
        for p in range(pick(runs, n_runs, scale_for(runs, n_runs, size), u[c], indices, strides)):
            b = others.nodes[indices[p]]
            r, mu = distance_and_mu(space, (a.x, a.y, a.z), (b.x, b.y, b.z))
            r -= _nearer(a.radius, typical) + _nearer(b.radius, others.radius)
            which[0, n], which[1, n] = c, indices[p]
            values[0, n], values[1, n], values[2, n] = strides[p], max(r, 0), mu
            n += 1
    return which[:, :n], values[:, :n]


@inline
def _nearer(radius: float, typical: float) -> float:
    """Return how much nearer than its centre a node counts, if it is wider than a typical bundle.

    One that an outlier has stretched may have all its other points on its rim.
    """
    return max(0.6 * (radius - typical), radius - 3 * typical, 0)


@inline
def _cover(
    space: Space,
    forest: Forest,
    centre: np.recarray,
    typical: float,
    others: Bundles,
    profile: Profile,
    runs: Runs,
) -> int:
    """Cover the bundles that have any pair within reach by runs of their places in the level."""
    root, n_bundles, n, depth = forest.roots[others.tracer], len(others.nodes), 0, 1
    excess, runs.stack[0] = _nearer(centre.radius, typical), root
    while depth:
        depth -= 1
        node, place = forest.nodes[runs.stack[depth]], runs.stack[depth] - root + 1
        d = separation(space, (centre.x, centre.y, centre.z), (node.x, node.y, node.z))
        r = math.sqrt(dot(d, d))
        if r - node.radius - centre.radius > profile.reach or node.weight == 0:
            continue
        if place < n_bundles and node.radius > _OPENING * r and n + MAX_DEPTH + 2 < len(runs.start):
            prefetch_below(forest, others.tracer, runs.stack[depth])
            runs.stack[depth], runs.stack[depth + 1] = node.child + 1, node.child
            depth += 2
            continue
        size = 1
        while place * size < n_bundles:  # the level starts at the place n_bundles, counted from 1
            size *= 2
        nearer = excess + _nearer(node.radius, others.radius)
        runs.start[n], runs.size[n] = place * size - n_bundles, size
        runs.rate[n] = node.weight * profile.rate[profile_index(profile, r - nearer)]
        n += 1
    return n
