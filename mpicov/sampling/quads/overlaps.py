"""The correction for coincident points in the quads; `core.sums` has the notation.

Two opposite corners i and l of the quad are anchors, and G(i; l) = Σ_j c_j F(i, j) runs over the
cloud of l. Two such sums of M points give M² quads.
"""

from collections.abc import Iterator

from numpy.random import Generator

from mpicov.sampling.core.groups import Tuples
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.sums import Product


def overlaps(kernels: Kernels, tuples: Tuples, rng: Generator) -> Iterator[Product]:
    """α⁰: minus the part of `quads` in which both clouds hold the same random j.

    That is 2 Σ_j W_j² G(j; j) ⊗ G(j; j), less the terms in which both factors have the same point.
    """
    (j, i), weights = tuples.corners, tuples.weights
    f, xi_ij, w_j, w_i = kernels.f.between(j, i), kernels.xi(j, i), j.points[:, 3], i.points[:, 3]
    for tracer in kernels.tracers:
        yield Product((), -2 * weights * w_j * xi_ij, f, kernels.f.over_cloud(j, j, tracer))
    yield Product((), 2 * weights * w_j * w_i * xi_ij**2, f, f)
