"""Drawing the cloud that one bundle's anchors l share, for sums of F(i, j) from another's i.

A random j is drawn in proportion to W_j, the rms of ξ_jl and the rms of F(i, j). So none is drawn
that lies outside the bins of every i.
"""

import math
from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import TwoPoint
from mpicov.jit import inline
from mpicov.sampling.core import profiles
from mpicov.sampling.core.draws import MAX_DEPTH, PROFILE_SIZE, Runs
from mpicov.sampling.core.prefetch import prefetch_below
from mpicov.sampling.core.survey import SampledSurvey
from mpicov.simd.geometry import Space, Vector, distance_and_mu, dot, row, separation
from mpicov.simd.lanes import Lanes, bits, round_down, store, where
from mpicov.simd.wide import WIDTH
from mpicov.survey.tree import LEAF_SIZE, Forest

# A node is opened if its radius exceeds this share of its distance to an anchor.
_OPENING = 0.7
_NODE_POINTS = 30  # nor may it be much larger than the space of so many drawn points
_N_R, _N_MU = 512, 16
# Of each mean square, this share ignores μ, because a node's points are not all at its centre.
_EVEN_SHARE = 0.25


class Squares(NamedTuple):
    """A mean square in even steps of r and μ, flat, and a zero after the end."""

    values: np.ndarray
    reach: float


class CloudPrior(NamedTuple):
    tracers: tuple[int, int]  # of l and j
    xi: Squares
    kernel: Squares
    size: int  # the points that are drawn
    largest: float  # the radius of the largest node that has one rate, in Mpc/h
    even: float  # within this distance of i, the kernel's mean square has no peak


def cloud_prior(
    survey: SampledSurvey, tracers: tuple[int, int], two_point: TwoPoint, size: int
) -> CloudPrior:
    """Return the prior of clouds of this size, for the tracers of l and j."""
    xi, bins = profiles.envelope(survey, *tracers), profiles.bin_profile(two_point.separation_edges)
    table, (steps, mu) = survey.xi[tracers], ((np.arange(n) + 0.5) / n for n in (_N_R, _N_MU))
    rows, columns = np.sqrt(steps) * (table.shape[0] - 1), mu * (table.shape[1] - 1)
    actual = table[np.ix_(rows.round().astype(int), columns.round().astype(int))].astype(float)
    envelope, radial = (
        profiles.falling(each).rate[:: PROFILE_SIZE // _N_R, None].astype(float)
        for each in (xi, bins)
    )
    return CloudPrior(
        tracers,
        _squares(actual**2, envelope**2, xi.reach),
        _squares(radial * profiles.angular_squares(two_point, mu), radial, bins.reach),
        size,
        bins.reach * min((_NODE_POINTS / size) ** (1 / 3), 0.3),
        float(two_point.separation_edges[1]),
    )


def _squares(actual: np.ndarray, even: np.ndarray, reach: float) -> Squares:
    values = (1 - _EVEN_SHARE) * actual + _EVEN_SHARE * even
    return Squares(np.append(np.maximum(values / values.max(), 1e-30), 0).astype(np.float32), reach)


@inline
def cover(
    space: Space,
    forest: Forest,
    i: Vector,
    l: Vector,
    prior: CloudPrior,
    runs: Runs,
    places: np.ndarray,
) -> int:
    """Cover the randoms within reach of both bundles by runs. `places` is scratch for 16 int32."""
    tracer, n, depth = prior.tracers[1], 0, 1
    runs.stack[0] = forest.roots[tracer]
    while depth:
        depth -= 1
        node = forest.nodes[runs.stack[depth]]
        centre, radius = (node.x, node.y, node.z), node.radius
        to_i, in_bins = _within(space, i, centre, prior.kernel.reach + radius)
        to_l, linked = _within(space, l, centre, prior.xi.reach + radius)
        if not bits(in_bins) or not bits(linked) or node.weight == 0:
            continue
        nearest = min(max(to_i, prior.even**2), to_l)
        large = bits(nearest < (radius / _OPENING) ** 2) != 0 or radius > prior.largest
        has_room = n + MAX_DEPTH + LEAF_SIZE < len(runs.start)
        if large and node.child and has_room:
            prefetch_below(forest, tracer, runs.stack[depth])
            runs.stack[depth], runs.stack[depth + 1] = node.child + 1, node.child
            depth += 2
            continue
        # The centre of a leaf that an outlier has stretched says nothing about its points.
        singly = radius > prior.kernel.reach and has_room
        for p in range(node.start, node.stop if singly else node.start + 1):
            if singly:
                centre, radius = row(forest.points, p), np.float32(0)
            xi = _total(space, prior.xi, l, centre, linked, radius, places)
            kernel = _total(space, prior.kernel, i, centre, in_bins, radius, places)
            runs.start[n], runs.size[n] = p, 1 if singly else node.stop - node.start
            runs.rate[n] = node.weight * math.sqrt(np.float64(xi) * kernel)
            n += 1
    return n


@inline
def _within(space: Space, anchors: Vector, point: Vector, reach: float) -> tuple[Lanes, Lanes]:
    """Return the anchors' squared distances, and the mask of those within reach."""
    d = separation(space, anchors, point)
    return dot(d, d), dot(d, d) < 1.0001 * reach**2


@inline
def _total(
    space: Space,
    squares: Squares,
    anchors: Vector,
    centre: Vector,
    within: Lanes,
    radius: float,
    places: np.ndarray,
) -> np.float32:
    """Sum the table over the anchors, at the distance of a node's nearer points."""
    r, mu = distance_and_mu(space, centre, anchors)
    step = round_down(max(r - 0.3 * radius, 0.4 * radius) * (_N_R / squares.reach))
    place = min(step, _N_R - 1) * _N_MU + min(mu * _N_MU, _N_MU - 0.5)
    store(places, 0, where(within, place, _N_R * _N_MU))
    even = odd = np.float32(0)
    for lane in range(0, WIDTH, 2):
        even += squares.values[np.uint32(places[lane])]
        odd += squares.values[np.uint32(places[lane + 1])]
    return even + odd
