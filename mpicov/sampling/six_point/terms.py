"""The 3PCF's α⁰ term, 6 [ijk | lmn | il jm kn]; `core.sums` has the notation.

For two anchors l and j, L(k) = Σ_i c_i K(i, j, k) runs over the cloud of l, and
R(n) = Σ_m c_m K(l, m, n) over that of j. The term is 6 Σ_lj W_l W_j Σ_kn W_k W_n ξ_kn L(k) ⊗ R(n).

Both factors hold all three vertices of K. That matters because an uncompressed 3PCF has nearly
singular modes, in which the vertices cancel: one vertex alone is thousands of times noisier there.
"""

import math
from collections.abc import Iterator

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.draws import Profile, profile_index
from mpicov.sampling.core.groups import Tuples, corner
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.sums import Product
from mpicov.sampling.core.survey import SampledSurvey, correlation
from mpicov.sampling.six_point.linked_tiles import Corners
from mpicov.sampling.six_point.near_links import near_share
from mpicov.simd import wide
from mpicov.simd.geometry import Space, Vector, dot, row, separation
from mpicov.simd.lanes import Lanes, store
from mpicov.simd.wide import WIDTH

_DRAWING_WORK = 2  # modelled µs for each corner k, most of it for its near neighbour


def six_point(kernels: Kernels, tuples: Tuples, rng: np.random.Generator) -> Iterator[Product]:
    """α⁰: 6 [ijk | lmn | il jm kn]."""
    (l, j, k), kernel = tuples.corners, kernels.k
    corners = k.group
    assert isinstance(corners, Corners)
    near, far, pairs = corners.near, corners.far, np.unique(l.which)
    anchors = l.group.points[pairs], j.group.points[pairs]
    near_links, far_links = _links(
        kernels.survey,
        corners.prior,
        corners.near_reach,
        anchors,
        k.points,
        *(np.column_stack([n.points[:, :3], n.weights]) for n in (near, far)),
    )
    far_j = corner(j.group, pairs.repeat(len(far) // len(pairs)))
    far_r = kernel.over_cloud(l.group.points[far_j.which], far.points, far_j)
    right = kernel.over_cloud(l.points, near.points, j)
    right *= near_links[:, None]
    right += (far_links @ far_r.reshape(len(pairs), -1, right.shape[1])).reshape(right.shape)
    left = kernel.over_cloud(j.points, k.points, l)
    weights = 6 * l.group.weights[l.which] * j.group.weights[j.which] * corners.weights
    work = (2 * len(left) + len(far)) * kernel.cloud_work(l.group) + _DRAWING_WORK * len(left)
    work += far_links.size * (3e-3 + 3e-5 * left.shape[1])
    yield Product((), weights, kernel.stack(left), kernel.stack(right), work=work)


@jit
def _links(
    survey: SampledSurvey,
    prior: Profile,
    reach: float,
    pairs: tuple[np.ndarray, np.ndarray],
    k: np.ndarray,
    near: np.ndarray,
    far: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight of n times its part of ξ_kn: [k] if near, and [pair, k, n] if far.

    Swapping the two triangles swaps l with j, and corners are drawn around l alone. So a link
    counts up to twice where its ends are nearer to l, and as much less where they are nearer to j.
    """
    l, j = pairs
    space, n_k, n_far = survey.space, len(k) // len(l), len(far) // len(l)
    near_links = np.empty(len(k) + WIDTH, np.float32)
    far_links = np.empty(len(k) * n_far + WIDTH, np.float32)
    own = np.zeros((5, n_k + WIDTH), np.float32)
    ends = np.zeros((5, max(n_k, n_far) + WIDTH), np.float32)
    for pair in range(len(l)):
        anchors, first = (row(l, pair), row(j, pair)), pair * n_k
        _lay_out(space, prior, anchors, k[first : first + n_k], own)
        _lay_out(space, prior, anchors, near[first : first + n_k], ends)
        for p in range(0, n_k, WIDTH):
            point = wide.load(own[0], p), wide.load(own[1], p), wide.load(own[2], p)
            link, share = _link(survey, reach, point, wide.load(own[4], p), ends, p)
            store(near_links, first + p, link * share)
        _lay_out(space, prior, anchors, far[pair * n_far : (pair + 1) * n_far], ends)
        for p in range(n_k):
            point = wide.fill(own[0, p]), wide.fill(own[1, p]), wide.fill(own[2, p])
            for n in range(0, n_far, WIDTH):
                link, share = _link(survey, reach, point, wide.fill(own[4, p]), ends, n)
                store(far_links, (first + p) * n_far + n, link * (1 - share))
    return near_links[: len(k)], far_links[: len(k) * n_far].reshape(len(l), n_k, n_far)


@inline
def _lay_out(
    space: Space, prior: Profile, anchors: tuple[Vector, Vector], rows: np.ndarray, out: np.ndarray
) -> None:
    """Write the points' four columns, and then their prior about j over that about l."""
    for p in range(len(rows)):
        for column in range(4):
            out[column, p] = rows[p, column]
        point = row(rows, p)
        u, v = separation(space, anchors[0], point), separation(space, anchors[1], point)
        about_l = prior.rate[profile_index(prior, math.sqrt(dot(u, u)))]
        out[4, p] = prior.rate[profile_index(prior, math.sqrt(dot(v, v)))] / about_l


@inline
def _link(
    survey: SampledSurvey, reach: float, point: Vector, odds: Lanes, ends: np.ndarray, n: int
) -> tuple[Lanes, Lanes]:
    """Return the weighted links to sixteen ends, and the share of each that is near."""
    end = wide.load(ends[0], n), wide.load(ends[1], n), wide.load(ends[2], n)
    weight = wide.load(ends[3], n) * 2 / (1 + odds * wide.load(ends[4], n))
    link = weight * correlation(survey, 0, 0, point, end)
    return link, near_share(survey.space, reach, point, end)
