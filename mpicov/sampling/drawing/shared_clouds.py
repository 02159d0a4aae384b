"""Drawing the cloud that one bundle's anchors l share, for sums of F(i, j) from another's i.

A random j is drawn in proportion to W_j, the rms of ξ_jl and the rms of F(i, j). So none is drawn
that lies outside the bins of every i.
"""

import math
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline
from mpicov.sampling.drawing.draws import MAX_DEPTH, PROFILE_SIZE, Profile, Runs
from mpicov.sampling.drawing.prefetch import prefetch_below
from mpicov.simd.geometry import Space, Vector, dot, separation
from mpicov.simd.lanes import Lanes, bits, store, where
from mpicov.simd.wide import WIDTH
from mpicov.survey.tree import Forest

# A node is opened if its radius exceeds this share of its distance to an anchor, or of the bins.
_OPENING, _EDGE_OPENING = 0.7, 0.3


class CloudPrior(NamedTuple):
    """The mean squares of ξ and F against distance, as `squares` gives them, and a cloud's size."""

    xi: Profile
    kernel: Profile
    size: int


def squares(profile: Profile, power: int) -> Profile:
    """Return this power of a profile, with a zero after its end."""
    rate = (profile.rate.astype(float) / profile.rate.max()) ** power
    return Profile(np.append(np.maximum(rate, 1e-30), 0).astype(np.float32), profile.reach)


@inline
def cover(
    space: Space,
    forest: Forest,
    tracer: int,
    i: Vector,
    l: Vector,
    prior: CloudPrior,
    runs: Runs,
    places: np.ndarray,
) -> int:
    """Cover the randoms within reach of both bundles by runs. `places` is scratch for 16 int32."""
    n, depth = 0, 1
    runs.stack[0] = forest.roots[tracer]
    while depth:
        depth -= 1
        node = forest.nodes[runs.stack[depth]]
        centre, radius = (node.x, node.y, node.z), node.radius
        to_i, to_l = separation(space, i, centre), separation(space, l, centre)
        square_i, square_l = dot(to_i, to_i), dot(to_l, to_l)
        in_bins = square_i < 1.0001 * (prior.kernel.reach + radius) ** 2
        linked = square_l < 1.0001 * (prior.xi.reach + radius) ** 2
        if not bits(in_bins) or not bits(linked) or node.weight == 0:
            continue
        close = bits(min(square_i, square_l) < (radius / _OPENING) ** 2) != 0
        large = close or radius > _EDGE_OPENING * prior.kernel.reach
        if large and node.child and n + MAX_DEPTH + 2 < len(runs.start):
            prefetch_below(forest, tracer, runs.stack[depth])
            runs.stack[depth], runs.stack[depth + 1] = node.child + 1, node.child
            depth += 2
            continue
        xi = _total(prior.xi, square_l, linked, radius, places)
        kernel = _total(prior.kernel, square_i, in_bins, radius, places)
        runs.start[n], runs.size[n] = node.start, node.stop - node.start
        runs.rate[n] = node.weight * math.sqrt(np.float64(xi) * kernel)
        n += 1
    return n


@inline
def _total(
    profile: Profile, square: Lanes, within: Lanes, radius: float, places: np.ndarray
) -> float:
    """Sum the profile over the anchors, at the distance of a node's nearer points."""
    r = max(math.sqrt(square) - 0.3 * radius, 0.4 * radius)
    place = min(r * (PROFILE_SIZE / profile.reach), PROFILE_SIZE - 1)
    store(places, 0, where(within, place, PROFILE_SIZE))
    even = odd = np.float32(0)
    for lane in range(0, WIDTH, 2):
        even += profile.rate[np.uint32(places[lane])]
        odd += profile.rate[np.uint32(places[lane + 1])]
    return even + odd
