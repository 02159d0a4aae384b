"""The terms that two or three anchors cut in two, from the tables of `graphs`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from mpicov.sampling.drawing.groups import Corner, Tuples, distinct
from mpicov.sampling.kernels.kernels import Kernels
from mpicov.sampling.kernels.sums import Columns, Product, Stack
from mpicov.sampling.trees.graphs import Coupling, Side, couplings
from mpicov.sampling.trees.loops import Effort
from mpicov.sampling.trees.pools import Anchors, Pools, Recipe, cloud_pools
from mpicov.sampling.trees.sides import Sides, Vectors

# A left side, the tracers of the shared points, and the power of Q.
_Term = tuple[Side, tuple[int, ...], int]


@dataclass
class TwoAnchors:
    """The terms of pairs of anchors. Each side has pools of its own colour around both."""

    sides: Sides
    sizes: tuple[int, ...]
    recipe: Recipe
    effort: Effort

    def __call__(
        self, kernels: Kernels, tuples: Tuples, rng: np.random.Generator
    ) -> Iterator[Product]:
        table, corners = couplings(self.sizes, 2), tuples.corners
        lots, halves = rng.integers(2**64, size=len(tuples.weights), dtype=np.uint64), []
        for colour in range(2):
            wanted = list(dict.fromkeys(coupling[colour] for coupling in table))
            recipe = self.recipe._replace(n_pools=max(len(side.free) for side in wanted))
            pools = self.sides.drawn(corners, recipe, colour, lots, rng)
            halves.append(self.sides.evaluate(wanted, corners, pools, self._effort, rng))
        weights = tuples.weights * distinct(*corners)
        for (side, shared, q), (used, rights) in _rights(
            kernels, table, corners, halves[1]
        ).items():
            for left in halves[0][side]:
                rows, each = (
                    left.mapped(lambda v, used=used: _rows(v, used)),
                    weights.repeat(used.sum()),
                )
                for right in rights:
                    yield Product(shared, each, rows, right, q, self.sides.take_work())

    def _effort(self, side: Side) -> Effort:
        # Three free points occur in one small term only.
        return self.effort if len(side.free) < 3 else Effort(self.recipe.size)


@dataclass
class ThreeAnchors:
    """The terms of triangles of anchors. Each corner of the other is shared, or from a cloud."""

    sides: Sides
    most: int  # points of each cloud
    n_sets: dict[int, int]  # by the number of free points

    def __call__(
        self, kernels: Kernels, tuples: Tuples, rng: np.random.Generator
    ) -> Iterator[Product]:
        table, corners = couplings((3,), 3), tuples.corners
        clouds = tuple(c.group.members[0] for c in corners)
        which = np.column_stack([c.which for c in corners])

        def pools(tracer: int, anchors: Anchors, part: slice) -> Pools:
            return cloud_pools(kernels.survey, anchors, clouds, which[part], self.most, rng)

        wanted = dict.fromkeys(coupling.right for coupling in table)
        vectors = self.sides.evaluate(wanted, corners, pools, self._effort, rng)
        triangle, weights = kernels.k.between(*corners), tuples.weights * tuples.vertex_shares
        for (_, shared, q), (_, (right,)) in _rights(kernels, table, corners, vectors).items():
            yield Product(shared, weights, triangle, right, q, self.sides.take_work())

    def _effort(self, side: Side) -> Effort:
        return Effort(self.n_sets.get(len(side.free), 0))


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
