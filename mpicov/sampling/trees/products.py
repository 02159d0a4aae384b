"""The terms that two or three anchors cut in two, from the tables of `graphs`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, product

import numpy as np

from mpicov.sampling.core.draws import Profile
from mpicov.sampling.core.groups import Corner, Tuples, distinct
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.sums import Columns, Product, Stack
from mpicov.sampling.trees.graphs import Coupling, Side, couplings
from mpicov.sampling.trees.sides import Sides, SideSizes, Vectors

# A left side, the tracers of the shared points, and the power of Q.
_Term = tuple[Side, tuple[int, ...], int]


@dataclass
class TwoAnchors:
    """The terms of pairs of anchors. Each side has pools of its own colour around both."""

    sides: Sides
    n_points: tuple[int, ...]  # of each kind of estimator
    profile: Profile
    plan: SideSizes

    def __call__(
        self, kernels: Kernels, tuples: Tuples, rng: np.random.Generator
    ) -> Iterator[Product]:
        table, corners = couplings(self.n_points, 2), tuples.corners
        lots = rng.integers(2**64, size=len(tuples.weights), dtype=np.uint64)
        lefts, rights = (
            self.sides.around(wanted, corners, self.profile, self.plan, colour, lots, rng)
            for colour, wanted in enumerate(_wanted(table))
        )
        weights = tuples.weights * distinct(*corners)
        return _products(self.sides, table, corners, weights, lefts, rights)


@dataclass
class ThreeAnchors:
    """The terms of three anchors. Each free point comes from the cloud of one of them."""

    sides: Sides
    plan: SideSizes

    def __call__(
        self, kernels: Kernels, tuples: Tuples, rng: np.random.Generator
    ) -> Iterator[Product]:
        table, (i, j, k) = couplings((3,), 3), tuples.corners
        # No product has one cloud on both of its sides, so both can use the same pools.
        wanted = sorted(set(chain(*_wanted(table))))
        vectors = self.sides.in_clouds(wanted, tuples.corners, self.plan, rng)
        weights = tuples.weights * tuples.vertex_shares
        weights *= distinct(i, j) & distinct(j, k) & distinct(k, i)
        return _products(self.sides, table, tuples.corners, weights, vectors, vectors)


def _wanted(table: list[Coupling]) -> tuple[list[Side], list[Side]]:
    """Return the left sides, and the right ones."""
    return sorted({c.left for c in table}), sorted({c.right for c in table})


def _products(
    sides: Sides,
    table: list[Coupling],
    corners: Sequence[Corner],
    weights: np.ndarray,
    lefts: Vectors,
    rights: Vectors,
) -> Iterator[Product]:
    for (side, shared, q), (used, met) in _rights(sides.kernels, table, corners, rights).items():
        for left, right in product(lefts[side], met):
            rows = left.mapped(partial(_rows, used=used))
            yield Product(shared, weights.repeat(used.sum()), rows, right, q, sides.take_work())


def _rights(
    kernels: Kernels, table: list[Coupling], corners: Sequence[Corner], vectors: Vectors
) -> dict[_Term, tuple[np.ndarray, list[Stack]]]:
    """For each term: which of the left side's weights it uses, and the vectors that they meet."""
    found = {}
    for term, matrices in _matrices(kernels, table, corners).items():
        used = np.any([matrix.any(axis=(0, 2)) for matrix in matrices.values()], axis=0)
        totals: dict[Columns, Stack] = {}
        for side, matrix in matrices.items():
            for stack in vectors[side]:
                mixed = stack.mapped(matrix[:, used].__matmul__)
                totals[stack.columns] = mixed.plus(totals.get(stack.columns))
        found[term] = used, [total.mapped(_rows) for total in totals.values()]
    return found


def _matrices(
    kernels: Kernels, table: list[Coupling], corners: Sequence[Corner]
) -> dict[_Term, dict[Side, np.ndarray]]:
    """Return (n, left weights, right weights) for each term and right side."""
    xi = cache(lambda a, b: kernels.xi(corners[a], corners[b]))
    matrices: dict[_Term, dict[Side, np.ndarray]] = defaultdict(dict)
    for coupling in table:
        shared, factor = [corners[k] for k in coupling.shared], np.ones_like(corners[0].shot)
        for values in [c.shot for c in shared] + [xi(*link) for link in coupling.links]:
            factor = factor * values
        own = matrices[coupling.left, tuple(sorted(c.group.tracer for c in shared)), coupling.q]
        own[coupling.right] = own.get(coupling.right, 0) + factor[:, None, None] * coupling.matrix
    return matrices


def _rows(vectors: np.ndarray, used: np.ndarray | slice = slice(None)) -> np.ndarray:
    return vectors[:, used].reshape(-1, vectors.shape[2])
