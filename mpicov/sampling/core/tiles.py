"""A tile: two or three groups of anchors in one part of the survey, each anchor with its cloud.

The first group lies in one block of the tree, and the others are drawn around it. Every cloud
then serves many anchors of the other groups.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product, repeat
from typing import Literal

import numpy as np

from mpicov.sampling.core import disjoint, importance, profiles
from mpicov.sampling.core.blocks import block_chances, find_blocks, natural_min_weight
from mpicov.sampling.core.draws import Profile, draw, draw_clouds, spread_over
from mpicov.sampling.core.groups import Group, Members, Tuples, corner
from mpicov.sampling.core.jackknife import Jackknife
from mpicov.sampling.core.survey import SampledSurvey
from mpicov.survey.tree import Forest

# Candidates for a cloud, for each point that an exactly known |ξ| would ask for.
_OVERSAMPLING = 1.2


@dataclass(frozen=True, kw_only=True)
class Shape:
    """The size of a tile. It sets the speed alone."""

    block_radius: float  # in units of the largest radial edge
    group_sizes: tuple[int, ...]
    n_tuples: int  # the pairs or triples of anchors that are evaluated
    step: int  # first anchors at a time, so that their vectors stay in the cache
    cloud_noise: float = 0  # a cloud's sampling variance relative to its own; 0 for no clouds
    links: int = 0  # how many ranges of ξ the partners reach past the bins
    disjoint: Literal["clouds", "all"] | None = None  # what may share no random


class Tiling:
    """Draws tiles of one shape, for kernels with these radial edges.

    `prior` is the chance of a partner at each distance; by default it follows from the bins and ξ.
    """

    def __init__(
        self, survey: SampledSurvey, edges: np.ndarray, shape: Shape, prior: Profile | None = None
    ) -> None:
        forest, self.tracers = survey.forest, range(len(survey.forest.unit))
        if len(forest.points) <= shape.group_sizes[-1]:  # a tiny catalogue is taken whole
            sizes = (len(forest.points),) * len(shape.group_sizes)
            shape = replace(
                shape, block_radius=np.inf, group_sizes=sizes, n_tuples=2 * shape.n_tuples
            )
        self.survey, self.shape = survey, shape
        self.envelopes = [
            [profiles.envelope(survey, a, b) for b in self.tracers] for a in self.tracers
        ]
        widest = max(
            (profile for row in self.envelopes for profile in row),
            key=lambda profile: profile.reach,
        )
        prior = prior or (
            profiles.partner_profile(edges, widest, shape.links)
            if shape.links
            else profiles.bin_profile(edges)
        )
        self.importance = importance.unlearned(prior, edges, len(shape.group_sizes))
        self.partner_profile = profiles.falling(prior)

        radius = shape.block_radius * edges[-1]
        self.blocks = [find_blocks(forest, t, radius, shape.group_sizes[0]) for t in self.tracers]
        self.sites = [
            (a, b, block) for a in self.tracers for b in self.tracers for block in self.blocks[a]
        ]
        with_clouds = self.tracers if shape.cloud_noise else ()
        self.min_weights = [
            shape.cloud_noise * natural_min_weight(survey, t, self.envelopes[t][t])
            for t in with_clouds
        ]

    @cached_property
    def chances(self) -> np.ndarray:
        """The probability of each site: the block's tracer, its partners' tracer, and the block."""
        n_points, chances = len(self.shape.group_sizes), []
        for a, b in product(self.tracers, repeat=2):
            xi = self.envelopes[a][a] if self.min_weights else None
            chances.append(
                block_chances(
                    self.survey, self.blocks[a], (a, b), n_points, self.partner_profile, xi
                )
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
        self.partner_profile = profiles.falling(
            Profile(prior.rate * radial_factors[shells], prior.reach)
        )

    def tiles(
        self, n_tiles: int, rng: np.random.Generator, jackknife: Jackknife | None = None
    ) -> Iterator[list[Group]]:
        """Yield tiles, stratified over the survey, whose weighted sums estimate the full ones."""
        tickets = (np.arange(n_tiles) + rng.random()) / n_tiles
        picks = self._order[np.searchsorted(np.cumsum(self.chances[self._order[:-1]]), tickets)]
        all_signs = jackknife.signs(self.survey.forest.regions, rng) if jackknife else repeat(None)
        for k, signs in zip(picks, all_signs, strict=False):
            groups = self._tile(self.sites[k], 1 / (n_tiles * self.chances[k]), rng)
            yield [replace(group, signs=signs) for group in groups]

    def tuples(self, groups: list[Group], rng: np.random.Generator) -> Iterator[Tuples]:
        """Yield the chosen tuples; or, if the shape asks for none, the groups whole."""
        size, step = self.shape.n_tuples, self.shape.step
        if not size:
            return iter([Tuples([corner(group) for group in groups], *np.empty((4, 0), int))])
        return importance.choose(
            self.survey.space, self.importance, groups, size, step, rng.random()
        )

    def _tile(
        self, site: tuple[int, int, np.void], weight: float, rng: np.random.Generator
    ) -> list[Group]:
        first, second, block = site
        space, forest, sizes = self.survey.space, self.survey.forest, self.shape.group_sizes
        start, stop = int(block["start"]), int(block["stop"])
        indices, weights = spread_over(forest, start, stop, sizes[0], rng.random())
        groups = [self._group(first, indices, weights * np.float32(weight), rng)]
        for size in sizes[1:]:
            drawn = draw(
                space, forest, second, groups[0].points, self.partner_profile, size, rng.random()
            )
            groups.append(self._group(second, *drawn, rng))
        if self.shape.disjoint:
            disjoint.separate(groups, rng, anchors=self.shape.disjoint == "all")
        return groups

    def _group(
        self, tracer: int, indices: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> Group:
        forest, envelopes = self.survey.forest, self.envelopes[tracer]
        members = [
            clouds_around(self.survey, tracer, indices, other, envelopes[other], min_weight, rng)
            for other, min_weight in enumerate(self.min_weights)
        ]
        return group_of(forest, tracer, indices, weights, members)


def group_of(
    forest: Forest,
    tracer: int,
    indices: np.ndarray,
    weights: np.ndarray,
    members: Sequence[Members] = (),
) -> Group:
    """Return these randoms as anchors, with weights W / probability and any clouds."""
    points = forest.points[indices]
    shot = points[:, 3] / np.float32(forest.galaxies_per_random[tracer])
    return Group(tracer, indices, points, weights, shot, list(members))


def clouds_around(
    survey: SampledSurvey,
    tracer: int,
    anchors: np.ndarray,
    other: int,
    xi: Profile,
    min_weight: float,
    rng: np.random.Generator,
) -> Members:
    """Draw a cloud of the `other` tracer around each anchor, given the envelope of their ξ."""
    profile = Profile(xi.rate * np.float32(_OVERSAMPLING / min_weight), xi.reach)
    u = rng.random((len(anchors), 2))
    return Members(*draw_clouds(survey, tracer, anchors, other, profile, min_weight, u))
