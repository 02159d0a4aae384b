"""The terms in which one point or one link joins the two estimators.

Each side is then h(x), the kernel at the anchor x summed with the links inside its own estimator:

    α¹: m n Σ_x W_x w_x h(x) ⊗ h(x)        α⁰: m n Σ_xy W_x W_y ξ_xy h(x) ⊗ h(y)

for estimators of m and n points. The Gaussian terms of this kind are here too, since the mean
density cancels most of them, and does so best when both are sampled with the same draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from mpicov.sampling.drawing.draws import spread_over
from mpicov.sampling.drawing.groups import Corner, Group, Tuples, corner
from mpicov.sampling.drawing.survey import correlations
from mpicov.sampling.kernels.kernels import Kernels
from mpicov.sampling.kernels.sums import Product, Stack
from mpicov.sampling.trees.graphs import Side
from mpicov.sampling.trees.loops import Effort
from mpicov.sampling.trees.pools import Recipe, colours
from mpicov.sampling.trees.sides import Sides
from mpicov.sampling.trees.tail import Tail

# By the number of points. A triangle has one link away from its anchor, or else a whole tree.
_OWN_SIDES = {
    1: Side((0,), (((),),)),
    2: Side((0, 3), ((((0, 3),),),)),
    3: Side((0, 3, 4), ((((3, 4),),), (((0, 3), (0, 4)), ((0, 3), (3, 4)), ((0, 4), (3, 4))))),
}


@dataclass(frozen=True)
class Own:
    """h at many anchors, times the number of corners that the anchor can be."""

    stack: Stack
    q: int  # the power of Q when a link to the other estimator ends at the anchor
    linked: bool  # whether the anchor has a link inside its own estimator


@dataclass
class OwnSums:
    """Evaluates h for estimators of these sizes."""

    sides: Sides
    sizes: tuple[int, ...]
    recipe: Recipe
    effort: Effort

    def __call__(
        self, anchors: Corner, colour: int, lot: np.uint64, rng: np.random.Generator
    ) -> list[Own]:
        if not len(anchors.which):
            return []
        pools = self.sides.drawn(
            [anchors], self.recipe, colour, np.full(len(anchors.which), lot), rng
        )
        wanted = [_OWN_SIDES[size] for size in self.sizes]
        vectors = self.sides.evaluate(wanted, [anchors], pools, lambda _: self.effort, rng)
        return [
            _own(side, u, stack)
            for side, stacks in vectors.items()
            for stack in stacks
            for u in range(len(side.weights))
        ]

    def spread(self, tracer: int, size: int, like: Group | None, rng: np.random.Generator) -> Group:
        """Draw anchors evenly from the whole survey, with the jackknife's signs of `like`."""
        forest, root = self.sides.kernels.survey.forest, self.sides.roots[tracer]
        indices, weights = spread_over(
            forest, int(root["start"]), int(root["stop"]), size, rng.random()
        )
        points = forest.points[indices]
        shot = points[:, 3] / np.float32(forest.galaxies_per_random[tracer])
        return Group(tracer, indices, points, weights, shot, [], like.signs if like else None)


@dataclass
class OneAnchor:
    """The terms of a tile: the anchors x of one block, and their partners y, near and far."""

    own: OwnSums
    n_far: int

    @cached_property
    def tails(self) -> dict[tuple[int, ...], Tail]:
        kernels = self.own.sides.kernels
        return {pair: Tail(kernels.survey, *pair) for pair in product(kernels.tracers, repeat=2)}

    def __call__(
        self, kernels: Kernels, tuples: Tuples, rng: np.random.Generator
    ) -> Iterator[Product]:
        block, near = (c.group for c in tuples.corners)
        lot = rng.integers(2**64, dtype=np.uint64)
        x, y = _of_colour(block, 0, lot), _of_colour(near, 1, lot)
        far = _of_colour(self.own.spread(near.tracer, self.n_far, near, rng), 1, lot)
        left, weights = self.own(x, 0, lot, rng), 2 * block.weights[x.which]
        if not left:
            return
        # Every tracer of the partners meets this block, and the shared point takes no partner.
        once, products = weights * x.shot / len(kernels.tracers), []
        for a, b in product(left, self.own(x, 1, lot, rng)):
            q = a.q + b.q - (a.linked or b.linked)
            products.append(Product((block.tracer,), once, a.stack, b.stack, q))
        tail = self.tails[block.tracer, near.tracer](x.points, far.points)
        for partners, links in (y, _links(kernels, x, y)), (far, tail):
            used = links.any(axis=0)
            which = partners.which[used]
            matrix = (2 * links[:, used] * partners.group.weights[which]).astype(np.float32)
            for b in self.own(corner(partners.group, which), 1, lot, rng):
                right = b.stack.mapped(matrix.__matmul__)
                products += [Product((), weights, a.stack, right, a.q + b.q) for a in left]
        for each in products:
            yield each._replace(work=self.own.sides.take_work())


def _own(side: Side, u: int, stack: Stack) -> Own:
    size, graph = len(side.corners), side.weights[u][0]
    values = stack.mapped(lambda vectors: size * vectors[:, u])
    return Own(values, q=2 * len(graph) + 1 - size, linked=any(0 in link for link in graph))


def _of_colour(group: Group, colour: int, lot: np.uint64) -> Corner:
    return corner(group, np.flatnonzero(colours(group.indices, lot) == colour))


def _links(kernels: Kernels, x: Corner, y: Corner) -> np.ndarray:
    a, b = x.points.repeat(len(y.which), axis=0), np.tile(y.points, (len(x.which), 1))
    xi = correlations(kernels.survey, x.group.tracer, y.group.tracer, a, b)
    return xi.reshape(len(x.which), len(y.which))
