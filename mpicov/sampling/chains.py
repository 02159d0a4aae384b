"""The terms with a link inside a triangle, in the notation of `quads`. They include 3PCF × 2PCF.

P(k; i) = Σ_j c_j K(k, i, j) runs over the cloud of i, and H(k) = Σ_i W_i P(k; i) over a group.
"""

from collections.abc import Iterator

import numpy as np

from mpicov.sampling.groups import Group, Tuples, corner, few_members
from mpicov.sampling.kernels import Model, TriangleKernel
from mpicov.sampling.sums import Product

# The points of each cloud at which six-point term A evaluates H.
_FEW = 4

# The matrix is symmetrised, which spreads a cross block over itself and its transpose.
_BOTH_BLOCKS = 2


def hinges(model: Model, tuples: Tuples, rng: np.random.Generator) -> Iterator[Product]:
    """α²: 36 [ijk | jkl | ij kl]. Across: α¹: 12 [ijk | il | ij kl]. α²: 12 [ijk | ij | ik]."""
    (i, k), once = tuples.corners, tuples.weights * tuples.corners[0].shot
    p_ki = model.k.stack(model.k.over_cloud(k.points, i.points, i))
    p_ik = model.k.stack(model.k.over_cloud(i.points, k.points, k))
    yield Product((0, 0), 36 * once * k.shot, p_ik, p_ki)
    if model.statistics.two_point:
        yield Product((0,), _BOTH_BLOCKS * 12 * once, model.f.over_cloud(i, k), p_ki)
        yield Product((0, 0), _BOTH_BLOCKS * 12 * once * k.shot, model.f.between(i, k), p_ki)


def chains(model: Model, tuples: Tuples, rng: np.random.Generator) -> Iterator[Product]:
    """α¹: 9 [ijk | klm | ij lm]. α⁰: 9 [ijk | lmn | ij kl mn]. Across: α¹: 6 [ijk | il | il jk]."""
    kernel, (k, one, other) = model.k, tuples.corners
    h, once = _h(kernel, k.points, one.group), k.group.weights * k.shot
    yield Product((0,), 9 * once, kernel.stack(h), kernel.stack(_h(kernel, k.points, other.group)))
    if model.statistics.two_point:
        yield Product((0,), _BOTH_BLOCKS * 6 * once, model.f.over_cloud(k, k), kernel.stack(h))
    if model.statistics.three_point and model.statistics.three_point.six_point_a:
        l, owner = few_members(k, _FEW, rng), k.which.repeat(_FEW)
        h_l = kernel.stack(_h(kernel, l, other.group))
        yield Product((), 9 * k.group.weights[owner] * l[:, 3], kernel.stack(h[owner]), h_l)


def _h(kernel: TriangleKernel, points: np.ndarray, group: Group) -> np.ndarray:
    i = corner(group, np.tile(np.arange(len(group)), len(points)))
    p = kernel.over_cloud(points.repeat(len(group), axis=0), i.points, i)
    return group.weights @ p.reshape(len(points), len(group), p.shape[1])
