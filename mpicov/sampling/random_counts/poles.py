"""RRR for poles: Σ S W W W, from the moments of two independent draws around each vertex.

With Z = sin θ e^iφ about the line of sight, C_m = Re Z₁^m Z₂*^m. So each term of `tripolar.series`
is a product of two sums of Z^m T_i(μ), and the cost is linear in the size of the draws.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.three_point import counted_poles
from mpicov.estimators.tripolar import series
from mpicov.jit import inline, jit
from mpicov.sampling.core.draws import draw, spread_over
from mpicov.sampling.core.survey import SampledSurvey
from mpicov.sampling.random_counts.loops import Draws
from mpicov.simd.geometry import Space, Vector, dot, line_of_sight, row, separation
from mpicov.survey.tree import Forest

_BLOCKS_AT_A_TIME = 16
_series = cache(series)


class _Moments(NamedTuple):
    edges: np.ndarray
    sides: np.ndarray  # [draw, vertex, bin, i, m, real or imaginary]: Σ W Z^m T_i(μ)
    same: np.ndarray  # [bin, L]: Σ W W W L_L(μ) over the randoms that are in both draws


def pole_counts(
    survey: SampledSurvey,
    binning: ThreePoint,
    draws: Draws,
    blocks: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return [a, b, `counted_poles`] for the vertices in these (n, 2) runs of sorted randoms."""
    poles, edges = counted_poles(binning), np.asarray(binning.edges, float)
    n_r, size = len(edges) - 1, poles[-1][0] + 1
    products, same = np.zeros((size, n_r * size, n_r * size)), np.zeros((n_r, 2 * size))
    for start in range(0, len(blocks), _BLOCKS_AT_A_TIME):
        some = blocks[start : start + _BLOCKS_AT_A_TIME]
        found = _Moments(
            edges, np.zeros((2, draws.n_anchors * len(some), n_r, size, size, 2)), same
        )
        _add_moments(survey.space, survey.reference, draws, some, rng, found)
        first, second = found.sides.transpose(0, 4, 1, 5, 2, 3).reshape(2, size, -1, n_r * size)
        products += first.mT @ second
    by_bin = (products + products.mT).reshape(size, n_r, size, n_r, size) / 2
    counts = np.tensordot(by_bin, _series(tuple(poles)), ([0, 2, 4], [1, 2, 3]))
    # One random on both sides is no triangle. There, S = L_L(μ).
    counts[np.diag_indices(n_r)] -= same[:, [pole[2] for pole in poles]]
    return counts


@jit
def _add_moments(
    space: Space,
    forest: Forest,
    draws: Draws,
    blocks: np.ndarray,
    rng: np.random.Generator,
    found: _Moments,
) -> None:
    """The vertex's own weight goes with the first draw."""
    edges, (profile, _, size) = found.edges, draws
    for n, (start, stop) in enumerate(blocks):
        indices, w_i = spread_over(forest, start, stop, draws.n_anchors, rng.random())
        anchors = forest.points[indices]
        sides = [draw(space, forest, 0, anchors, profile, size, rng.random()) for _ in range(2)]
        (js, _), (ks, w_k) = sides
        twins = np.minimum(np.searchsorted(ks, js), len(ks) - 1)
        for i in range(len(anchors) if len(ks) else 0):
            vertex = row(anchors, i)
            axes = _axes(line_of_sight(space, vertex))
            for side, (others, weights) in enumerate(sides):
                for p, other in enumerate(others):
                    d = separation(space, vertex, row(forest.points, other))
                    r = math.sqrt(dot(d, d))
                    if r == 0 or not edges[0] <= r < edges[-1]:
                        continue
                    a, mu = np.searchsorted(edges, r, "right") - 1, dot(d, axes[2]) / r
                    z = complex(dot(d, axes[0]) / r, dot(d, axes[1]) / r)
                    weight = np.float64(weights[p]) * (1 if side else w_i[i])
                    _add_side(found.sides[side, draws.n_anchors * n + i, a], weight, mu, z)
                    if side == 0 and ks[twins[p]] == other:
                        _add_legendre(found.same[a], weight * w_k[twins[p]], mu)


@inline
def _axes(sight: Vector) -> tuple[Vector, Vector, Vector]:
    """Return three unit vectors at right angles, of which the last is the line of sight."""
    x, y, z = np.float64(sight[0]), np.float64(sight[1]), np.float64(sight[2])
    polar, azimuth = math.atan2(math.hypot(x, y), z), math.atan2(y, x)
    cosine, sine = math.cos(azimuth), math.sin(azimuth)
    south = math.cos(polar) * cosine, math.cos(polar) * sine, -math.sin(polar)
    return south, (-sine, cosine, 0.0), (x, y, z)


@inline
def _add_side(moments: np.ndarray, weight: float, mu: float, z: complex) -> None:
    power = complex(weight)
    for m in range(len(moments)):
        previous, current = mu, 1.0
        for i in range(len(moments) - m):
            moments[i, m, 0] += current * power.real
            moments[i, m, 1] += current * power.imag
            previous, current = current, 2 * mu * current - previous
        power *= z


@inline
def _add_legendre(sums: np.ndarray, weight: float, mu: float) -> None:
    previous, current = 0.0, 1.0
    for ell in range(len(sums)):
        sums[ell] += weight * current
        previous, current = current, ((2 * ell + 1) * mu * current - ell * previous) / (ell + 1)
