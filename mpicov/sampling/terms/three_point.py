"""The 3PCF × 3PCF terms whose links all join the two triangles; `two_point` has the notation.

Three anchors form a triangle, and V_i = Σ_l c_l K(l, m, n) replaces the anchor i by its cloud.
"""

from collections.abc import Iterator

from numpy.random import Generator

from mpicov.sampling.drawing.groups import Tuples, distinct
from mpicov.sampling.kernels.kernels import Kernels
from mpicov.sampling.kernels.sums import Product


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

    Each is averaged over the three ways to choose the shared anchors.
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


def six_point(kernels: Kernels, tuples: Tuples, rng: Generator) -> Iterator[Product]:
    """α⁰: 6 [ijk | lmn | il jm kn], as U ⊗ V_i with U = Σ_jk c_j c_k K(i, j, k).

    The sum is symmetric in i, j and k, so U needs only the vertex i, three times.
    """
    i, m, n = tuples.corners
    u, v = kernels.k.over_two_clouds(i, m, n, rng), kernels.k.over_cloud(m.points, n.points, i)
    yield Product((), 18 * tuples.weights, kernels.k.stack(u), kernels.k.stack(v))
