"""The terms with a link inside a triangle, and 3PCF × 2PCF; `core.sums` has the notation.

P(k; i) = Σ_j c_j K(k, i, j) runs over the cloud of i, and H(k) = Σ_i W_i P(k; i) over a group.
"""

from collections.abc import Iterator

import numpy as np

from mpicov.sampling.core.groups import Group, Tuples, corner, few_members
from mpicov.sampling.core.kernels import Kernels, TriangleKernel
from mpicov.sampling.core.sums import Product

# The points of each cloud at which six-point term A evaluates H.
_FEW = 4

# The matrix is symmetrised, which spreads a cross block over itself and its transpose.
_BOTH_BLOCKS = 2


def linked_side(kernels: Kernels, tuples: Tuples, rng: np.random.Generator) -> Iterator[Product]:
    """α²: 36 [ijk | jkl | ij kl]. Across: α¹: 12 [ijk | il | ij kl]. α²: 12 [ijk | ij | ik]."""
    (i, k), once = tuples.corners, tuples.weights * tuples.corners[0].shot
    p_ki = kernels.k.stack(kernels.k.over_cloud(k.points, i.points, i))
    p_ik = kernels.k.stack(kernels.k.over_cloud(i.points, k.points, k))
    yield Product((0, 0), 36 * once * k.shot, p_ik, p_ki)
    if kernels.statistics.two_point:
        yield Product((0,), _BOTH_BLOCKS * 12 * once, kernels.f.over_cloud(i, k), p_ki)
        yield Product((0, 0), _BOTH_BLOCKS * 12 * once * k.shot, kernels.f.between(i, k), p_ki)


def linked_vertex(kernels: Kernels, tuples: Tuples, rng: np.random.Generator) -> Iterator[Product]:
    """α¹: 9 [ijk | klm | ij lm]. α⁰: 9 [ijk | lmn | ij kl mn]. Across: α¹: 6 [ijk | il | il jk]."""
    kernel, (k, one, other) = kernels.k, tuples.corners
    h, once = _h(kernel, k.points, one.group), k.group.weights * k.shot
    h_other = _h(kernel, k.points, other.group)
    work = len(h) * len(one.group) * kernel.cloud_work(one.group)
    yield Product((0,), 9 * once, kernel.stack(h), kernel.stack(h_other), work=2 * work)
    if kernels.statistics.two_point:
        yield Product((0,), _BOTH_BLOCKS * 6 * once, kernels.f.over_cloud(k, k), kernel.stack(h))
    if kernels.statistics.three_point and kernels.statistics.three_point.six_point_a:
        l, owner = few_members(k, _FEW, rng), k.which.repeat(_FEW)
        h_l = kernel.stack(_h(kernel, l, other.group))
        weights = 9 * k.group.weights[owner] * l[:, 3]
        yield Product((), weights, kernel.stack(h[owner]), h_l, work=_FEW * work)


def _h(kernel: TriangleKernel, points: np.ndarray, group: Group) -> np.ndarray:
    i = corner(group, np.tile(np.arange(len(group)), len(points)))
    p = kernel.over_cloud(points.repeat(len(group), axis=0), i.points, i)
    return group.weights @ p.reshape(len(points), len(group), p.shape[1])
