"""A tile: two or three groups of anchors in one part of the survey, each anchor with its cloud.

The first group lies in one block of the tree, and the others are drawn around it. Every cloud
then serves many anchors of the other groups.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product, repeat
from typing import Literal

import numpy as np

from mpicov.sampling import importance, laws, lottery
from mpicov.sampling.blocks import block_chances, find_blocks, natural_grain
from mpicov.sampling.draws import Law, draw, draw_clouds, spread_over
from mpicov.sampling.field import Field
from mpicov.sampling.groups import Group, Members, Tuples, corner
from mpicov.sampling.jackknife import Jackknife

# Candidates for a cloud, for each point that an exactly known |ξ| would ask for.
_OVERSAMPLING = 1.2


@dataclass(frozen=True)
class Shape:
    """The size of a tile. It sets the speed alone."""

    block_radius: float  # in units of the largest radial edge
    group_sizes: tuple[int, ...]
    n_tuples: int  # the pairs or triples of anchors that are evaluated
    step: int  # first anchors at a time, so that their vectors stay in the cache
    cloud_noise: float = 0  # a cloud's sampling variance relative to its own; 0 for no clouds
    links: int = 0  # how many ranges of ξ the partners reach past the bins
    disjoint: Literal["clouds", "all"] | None = None  # what the lottery keeps apart


class Tiling:
    """Draws tiles of one shape, for kernels with these radial edges.

    `claims` is the lottery's scratch space.
    """

    def __init__(self, field: Field, edges: np.ndarray, shape: Shape, claims: np.ndarray) -> None:
        forest, self.tracers = field.forest, range(len(field.forest.unit))
        if len(forest.points) <= shape.group_sizes[-1]:  # a tiny catalogue is taken whole
            sizes = (len(forest.points),) * len(shape.group_sizes)
            shape = replace(
                shape, block_radius=np.inf, group_sizes=sizes, n_tuples=2 * shape.n_tuples
            )
        self.field, self.shape, self.claims = field, shape, claims
        self.envelopes = [[laws.envelope(field, a, b) for b in self.tracers] for a in self.tracers]
        widest = max((law for row in self.envelopes for law in row), key=lambda law: law.reach)
        prior = laws.partner_law(edges, widest, shape.links) if shape.links else laws.bin_law(edges)
        self.importance = importance.unlearned(prior, edges, len(shape.group_sizes))
        self.partner_law = laws.falling(prior)

        radius = shape.block_radius * edges[-1]
        self.blocks = [find_blocks(forest, t, radius, shape.group_sizes[0]) for t in self.tracers]
        self.sites = [
            (a, b, block) for a in self.tracers for b in self.tracers for block in self.blocks[a]
        ]
        with_clouds = self.tracers if shape.cloud_noise else ()
        self.grains = [
            shape.cloud_noise * natural_grain(field, t, self.envelopes[t][t]) for t in with_clouds
        ]

    @cached_property
    def chances(self) -> np.ndarray:
        """The probability of each site: the block's tracer, its partners' tracer, and the block."""
        n_points, chances = len(self.shape.group_sizes), []
        for a, b in product(self.tracers, repeat=2):
            xi = self.envelopes[a][a] if self.grains else None
            chances.append(
                block_chances(self.field, self.blocks[a], (a, b), n_points, self.partner_law, xi)
            )
        return np.concatenate(chances) / len(chances)

    @cached_property
    def _order(self) -> np.ndarray:
        """The sites by tracers and then by chance, so that a batch has dense and sparse ones."""
        return np.lexsort((self.chances, *np.array([site[:2] for site in self.sites]).T))

    def adopt(self, factors: np.ndarray, radial_factors: np.ndarray) -> None:
        """Adopt the pilot's factors for the shapes of tuples, and for the distance of partners."""
        prior, shells, _ = self.importance
        self.importance = importance.Importance(prior, shells, factors)
        self.partner_law = laws.falling(Law(prior.rate * radial_factors[shells], prior.reach))

    def tiles(
        self, n_tiles: int, rng: np.random.Generator, jackknife: Jackknife | None = None
    ) -> Iterator[list[Group]]:
        """Yield tiles, stratified over the survey, whose weighted sums estimate the full ones."""
        tickets = (np.arange(n_tiles) + rng.random()) / n_tiles
        picks = self._order[np.searchsorted(np.cumsum(self.chances[self._order[:-1]]), tickets)]
        all_signs = jackknife.signs(self.field.forest.regions, rng) if jackknife else repeat(None)
        for k, signs in zip(picks, all_signs, strict=False):
            groups = self._tile(self.sites[k], 1 / (n_tiles * self.chances[k]), rng)
            yield [replace(group, signs=signs) for group in groups]

    def tuples(self, groups: list[Group], rng: np.random.Generator) -> Iterator[Tuples]:
        """Yield the chosen tuples; or, if the shape asks for none, the groups whole."""
        size, step = self.shape.n_tuples, self.shape.step
        if not size:
            return iter([Tuples([corner(group) for group in groups], *np.empty((4, 0), int))])
        return importance.choose(
            self.field.space, self.importance, groups, size, step, rng.random()
        )

    def _tile(
        self, site: tuple[int, int, np.void], weight: float, rng: np.random.Generator
    ) -> list[Group]:
        first, second, block = site
        space, forest, sizes = self.field.space, self.field.forest, self.shape.group_sizes
        start, stop = int(block["start"]), int(block["stop"])
        indices, weights = spread_over(forest, start, stop, sizes[0], rng.random())
        groups = [self._group(first, indices, weights * np.float32(weight), rng)]
        for size in sizes[1:]:
            drawn = draw(
                space, forest, second, groups[0].points, self.partner_law, size, rng.random()
            )
            groups.append(self._group(second, *drawn, rng))
        if self.shape.disjoint:
            lottery.separate(groups, self.claims, rng, anchors=self.shape.disjoint == "all")
        return groups

    def _group(
        self, tracer: int, indices: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> Group:
        forest, members = self.field.forest, []
        for other, grain in enumerate(self.grains):
            xi, u = self.envelopes[tracer][other], rng.random((len(indices), 2))
            law = Law(xi.rate * np.float32(_OVERSAMPLING / grain), xi.reach)
            members.append(Members(*draw_clouds(self.field, tracer, indices, other, law, grain, u)))
        points = forest.points[indices]
        shot = points[:, 3] / np.float32(forest.galaxies_per_random[tracer])
        return Group(tracer, indices, points, weights, shot, members)
