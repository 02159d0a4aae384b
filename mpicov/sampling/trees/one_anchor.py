"""The terms in which one point or one link joins the two estimators.

Each side is then h(x), the kernel at the anchor x summed with the links inside its own estimator:

    α¹: m n Σ_x W_x w_x h(x) ⊗ h(x)        α⁰: m n Σ_xy W_x W_y ξ_xy h(x) ⊗ h(y)

for estimators of m and n points. The Gaussian terms of this kind are here too, since the mean
density cancels most of them, and does so best when both are sampled with the same draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from mpicov.sampling.core.draws import Profile, draw
from mpicov.sampling.core.groups import Corner, Group, Tuples, corner
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.sums import Product, Stack
from mpicov.sampling.core.survey import correlations
from mpicov.sampling.core.tiles import group_of
from mpicov.sampling.trees.graphs import FREE_LINK, Side
from mpicov.sampling.trees.pools import colours
from mpicov.sampling.trees.sides import Sides, SideSizes
from mpicov.sampling.trees.tail import Tail

# A triangle has one link away from its anchor, or else a whole tree.
OWN_SIDES = (
    Side((0,), (((),),)),
    Side((0, 3), ((((0, 3),),),)),
    Side((0, 3, 4), ((FREE_LINK,),)),
    Side((0, 3, 4), ((((0, 3), (0, 4)), ((0, 3), (3, 4)), ((0, 4), (3, 4))),)),
)


@dataclass(frozen=True)
class Own:
    """h at many anchors, times the number of corners that the anchor can be."""

    stack: Stack
    q: int  # the power of Q when a link to the other estimator ends at the anchor
    linked: bool  # whether the anchor has a link inside its own estimator


@dataclass
class OwnSums:
    """Evaluates h for estimators of these numbers of points."""

    sides: Sides
    n_points: tuple[int, ...]
    profile: Profile
    plan: SideSizes

    def __call__(
        self, anchors: Corner, colour: int, lot: np.uint64, rng: np.random.Generator
    ) -> list[Own]:
        if not len(anchors.which):
            return []
        wanted = [side for side in OWN_SIDES if len(side.corners) in self.n_points]
        lots = np.full(len(anchors.which), lot)
        vectors = self.sides.around(wanted, [anchors], self.profile, self.plan, colour, lots, rng)
        return [_own(side, stack) for side, stacks in vectors.items() for stack in stacks]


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
        survey, (block, near) = kernels.survey, (c.group for c in tuples.corners)
        lot = rng.integers(2**64, dtype=np.uint64)
        x, y = _of_colour(block, 0, lot), _of_colour(near, 1, lot)
        tail = self.tails[block.tracer, near.tracer]
        drawn = draw(
            survey.space,
            survey.forest,
            near.tracer,
            block.points[:1],
            tail.profile,
            self.n_far,
            rng.random(),
        )
        far = _of_colour(
            replace(group_of(survey.forest, near.tracer, *drawn), signs=near.signs), 1, lot
        )
        left, weights = self.own(x, 0, lot, rng), 2 * block.weights[x.which]
        if not left:
            return
        # Every tracer of the partners meets this block, and the shared point takes no partner.
        once, products = weights * x.shot / len(kernels.tracers), []
        for a, b in product(left, self.own(x, 1, lot, rng)):
            q = a.q + b.q - (a.linked or b.linked)
            products.append(Product((block.tracer,), once, a.stack, b.stack, q))
        for partners, links in (y, _links(kernels, x, y)), (far, tail(x.points, far.points)):
            used = links.any(axis=0)
            which = partners.which[used]
            matrix = (2 * links[:, used] * partners.group.weights[which]).astype(np.float32)
            for b in self.own(corner(partners.group, which), 1, lot, rng):
                right = b.stack.mapped(matrix.__matmul__)
                products += [Product((), weights, a.stack, right, a.q + b.q) for a in left]
        for each in products:
            yield each._replace(work=self.own.sides.take_work())


def _own(side: Side, stack: Stack) -> Own:
    size, graph = len(side.corners), side.weights[0][0]
    values = stack.mapped(lambda vectors: size * vectors[:, 0])
    return Own(values, q=2 * len(graph) + 1 - size, linked=any(0 in link for link in graph))


def _of_colour(group: Group, colour: int, lot: np.uint64) -> Corner:
    return corner(group, np.flatnonzero(colours(group.indices, lot) == colour))


def _links(kernels: Kernels, x: Corner, y: Corner) -> np.ndarray:
    a, b = x.points.repeat(len(y.which), axis=0), np.tile(y.points, (len(x.which), 1))
    xi = correlations(kernels.survey, x.group.tracer, y.group.tracer, a, b)
    return xi.reshape(len(x.which), len(y.which))
