"""The 3PCF's shot-noise terms whose links all join the two triangles; `core.sums` has the notation.

Three anchors form a triangle, and V_i = Σ_l c_l K(l, m, n) replaces the anchor i by its cloud.
"""

from collections.abc import Iterator

from numpy.random import Generator

from mpicov.sampling.core.groups import Tuples, distinct
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.sums import Product


def triangles(kernels: Kernels, tuples: Tuples, rng: Generator) -> Iterator[Product]:
    """α³: 6 [ijk | ijk |] + 18 [ijk | ijk | ij]."""
    (i, j, k), weights = tuples.corners, tuples.weights * tuples.vertex_shares
    triangle, links = (
        kernels.k.between(i, j, k),
        kernels.xi(i, j) + kernels.xi(j, k) + kernels.xi(k, i),
    )
    shots = i.shot * j.shot * k.shot
    yield Product((0, 0, 0), 6 * weights * shots * (1 + links), triangle, triangle)


def five_point(kernels: Kernels, tuples: Tuples, rng: Generator) -> Iterator[Product]:
    """α¹: 18 [ijk | klm | il jm]. α²: 18 [ijk | jkl | il] + 18 [ijk | jkl | il jk].

    Each is averaged over the three ways to choose the shared anchors. The first includes l = j,
    which `five_point_overlaps` takes out again.
    """
    (i, m, n), weights = tuples.corners, 6 * tuples.weights * tuples.vertex_shares
    weights *= distinct(i, m) & distinct(m, n) & distinct(n, i)
    turns = (i, m, n), (m, n, i), (n, i, m)
    v_i, v_m, v_n = v = [kernels.k.over_cloud(b.points, c.points, a) for a, b, c in turns]
    others = n.shot[:, None] * v_m + m.shot[:, None] * v_n
    yield Product((0,), weights, kernels.k.stack(v_i), kernels.k.stack(others))
    yield Product((0,), weights * i.shot, kernels.k.stack(v_m), kernels.k.stack(v_n))
    sides = [b.shot * c.shot * (1 + kernels.xi(b, c)) for _, b, c in turns]
    total = sides[0][:, None] * v[0] + sides[1][:, None] * v[1] + sides[2][:, None] * v[2]
    yield Product((0, 0), weights, kernels.k.between(i, m, n), kernels.k.stack(total))


def five_point_overlaps(kernels: Kernels, tuples: Tuples, rng: Generator) -> Iterator[Product]:
    """α¹: minus the part of `five_point` in which both clouds hold the same random j.

    That is 18 Σ W_j² W_k w_k W_i W_m ξ_ij ξ_jm K(i, j, k) ⊗ K(j, k, m), over distinct i and m.
    """
    j, k, i = tuples.corners
    triangle, link = kernels.k.between(i, j, k), kernels.xi(i, j)
    weights = 18 * tuples.weights * j.points[:, 3] * k.shot * link
    own_cloud = kernels.k.stack(kernels.k.over_cloud(k.points, j.points, j))
    yield Product((0,), -weights, triangle, own_cloud)
    yield Product((0,), weights * i.points[:, 3] * link, triangle, triangle)
