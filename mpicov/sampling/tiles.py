"""A tile: two or three groups of anchors in one part of the survey, each anchor with its cloud.

The first group lies in one block of the tree, and the others are drawn around it. Every cloud
then serves many anchors of the other groups.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mpicov.sampling import importance, laws, lottery
from mpicov.sampling.draws import LAW_SIZE, Law, draw, draw_clouds, expected_sizes, spread_over
from mpicov.sampling.field import Field
from mpicov.sampling.groups import Group, Members, Tuples, corner
from mpicov.sampling.jackknife import Jackknife
from mpicov.survey.tree import Forest, level

_MAX_BLOCK_DEPTH = 12
_N_PROBES = 16384

# Candidates for a cloud, for each point that an exactly known |ξ| would ask for.
_OVERSAMPLING = 1.2

# Of Σ W |ξ| around a point, about this share acts like more shot noise.
_CLUSTERING_SHARE = 0.1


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
        self.importance, self.partner_law = importance.unlearned(prior, edges), laws.falling(prior)

        radius = shape.block_radius * edges[-1]
        self.blocks = [_blocks(forest, t, radius, shape.group_sizes[0]) for t in self.tracers]
        self.sites = [
            (a, b, block) for a in self.tracers for b in self.tracers for block in self.blocks[a]
        ]
        self.grains = [self._grain(tracer) for tracer in self.tracers] if shape.cloud_noise else []

    @cached_property
    def chances(self) -> np.ndarray:
        """The probability of each site: a tracer for the block, one for its partners, and a block."""
        chances = [self._block_chances(a, b) for a in self.tracers for b in self.tracers]
        return np.concatenate(chances) / len(chances)

    def learn(self, factors: np.ndarray, radial_factors: np.ndarray) -> None:
        """Adopt the pilot's factors for the shapes of tuples, and for the distance of partners."""
        prior, shells, _ = self.importance
        self.importance = importance.Importance(prior, shells, factors)
        self.partner_law = laws.falling(Law(prior.rate * radial_factors[shells], prior.reach))

    def tiles(
        self, n_tiles: int, rng: np.random.Generator, jackknife: Jackknife | None = None
    ) -> Iterator[list[Group]]:
        """Yield tiles, stratified over the survey, whose weighted sums estimate the full ones."""
        tickets = (np.arange(n_tiles) + rng.random()) / n_tiles
        for k in np.searchsorted(np.cumsum(self.chances[:-1]), tickets):
            groups = self._tile(*self.sites[k], 1 / (n_tiles * self.chances[k]), rng)
            signs = jackknife.signs(self.field.forest.regions, rng) if jackknife else None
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
        self, first: int, second: int, block: np.void, weight: float, rng: np.random.Generator
    ) -> list[Group]:
        space, forest, sizes = self.field.space, self.field.forest, self.shape.group_sizes
        indices, weights = spread_over(
            forest, block["start"], block["stop"], sizes[0], rng.random()
        )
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

    def _around(self, probes: np.ndarray, tracer: int, law: Law) -> np.ndarray:
        return expected_sizes(self.field.space, self.field.forest, tracer, probes, law)

    def _block_chances(self, first: int, second: int) -> np.ndarray:
        """Choose blocks by their expected share of the terms, so that all tiles weigh alike."""
        forest, blocks, n_groups = (
            self.field.forest,
            self.blocks[first],
            len(self.shape.group_sizes),
        )
        probes = _probes(forest, blocks, int(np.clip(_N_PROBES // len(blocks), 2, 32)))
        power = probes[:, 3] / forest.galaxies_per_random[first]
        if self.shape.cloud_noise:
            xi = self.envelopes[first][first]
            cored = Law(np.minimum(xi.rate, xi.rate[LAW_SIZE // 20]), xi.reach)
            power = power + _CLUSTERING_SHARE * self._around(probes, first, cored)
        partners = self._around(probes, second, self.partner_law)
        shares = probes[:, 3] * partners ** (n_groups - 1) * power**n_groups
        shares = (blocks["stop"] - blocks["start"]) * shares.reshape(len(blocks), -1).mean(axis=1)
        shares += 0.03 * shares.mean() + 1e-300  # the probes may miss what a block has
        return shares / shares.sum()

    def _grain(self, tracer: int) -> float:
        """Return the weight c of a cloud's far points. With A = Σ W |ξ|, their variance is A c."""
        forest, xi = self.field.forest, self.envelopes[tracer][tracer]
        probes = _probes(forest, level(forest, tracer, 0), 128)
        # The shot noise has unit variance, and the randoms' own discreteness adds Σ W² ξ².
        squares = self._around(probes, tracer, Law(np.minimum(xi.rate, 5) ** 2, xi.reach)).mean()
        own = 1 + forest.galaxies_per_random[tracer] * squares
        return float(
            self.shape.cloud_noise * own / max(self._around(probes, tracer, xi).mean(), 10 * own)
        )


def _blocks(forest: Forest, tracer: int, radius: float, size: int) -> np.ndarray:
    """Return the largest nodes of about that radius, but with no fewer points than `size`."""
    for depth in range(_MAX_BLOCK_DEPTH + 1):
        nodes = level(forest, tracer, depth)
        if np.median(nodes["radius"]) < radius or nodes["stop"][0] - nodes["start"][0] < 2 * size:
            break
    return nodes[nodes["weight"] > 0]


def _probes(forest: Forest, nodes: np.ndarray, size: int) -> np.ndarray:
    """Return `size` evenly spaced points of each node."""
    offsets = (nodes["stop"] - nodes["start"])[:, None] * (np.arange(size) + 0.5) / size
    return forest.points[(nodes["start"][:, None] + offsets.astype(int)).ravel()]
