"""The tiles of the six-point term: pairs of anchors l and j, and many third corners for each.

One triangle takes the anchor j, a corner k, and a point of the cloud of l. The other takes l, a
corner n, and a point of the cloud of j. The link from k to n is split in two. Its near part goes
to one neighbour of each k, and its far part joins every k to every n of an independent draw.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpicov.sampling.core import disjoint, importance, profiles
from mpicov.sampling.core.draws import Profile, draw, spread_over
from mpicov.sampling.core.groups import Group, Tuples, corner
from mpicov.sampling.core.survey import SampledSurvey
from mpicov.sampling.core.tiles import Shape, Tiling
from mpicov.sampling.six_point import thirds
from mpicov.sampling.six_point.near_links import draw_near
from mpicov.sampling.six_point.slabs import slab_places

# In units of the largest radial edge. The near part ends at about the spacing of the corners.
NEAR_REACH, HALF_WIDTH = 0.1, 0.18
# For each corner k: a far corner needs no outer product, so it is the cheaper way to less noise.
_FAR_CORNERS = 1.5
_CANDIDATES_PER_ANCHOR = 32


@dataclass(frozen=True, kw_only=True)
class Corners(Group):
    """The corners k of some pairs, equally many of each in turn, and their corners n likewise."""

    near: Group  # one for each k
    far: Group
    near_reach: float  # in Mpc/h
    prior: Profile


class LinkedTiling(Tiling):
    """The shape's groups are the anchors l, the candidates for k or for n, and the anchors j.

    Its `n_tuples` is the number of corners k of each pair, and its `step` is in pairs.
    """

    def __init__(self, survey: SampledSurvey, edges: np.ndarray, shape: Shape) -> None:
        xi, n_randoms = profiles.envelope(survey, 0, 0), len(survey.forest.points)
        # The third side of a triangle can be twice the largest edge.
        prior = profiles.partner_profile(edges, xi, 1 + edges[-1] / xi.reach)
        super().__init__(survey, edges, shape, prior)
        if n_randoms <= shape.group_sizes[-1]:
            self.shape = replace(self.shape, step=n_randoms**2)
        self.near_reach = float(NEAR_REACH * edges[-1])
        self.half_width = float(HALF_WIDTH * edges[-1]) if n_randoms > shape.n_tuples else np.inf
        self.corner_profile = self.partner_profile
        self.anchor_factors = np.ones(len(self.importance.factors))

    def adopt(self, factors: np.ndarray, radial_factors: np.ndarray) -> None:
        """The factors are [shell of j, shell of k, angle], and each point follows its own mean."""
        prior, shells, _ = self.importance
        mass = np.bincount(shells, prior.rate * profiles.radii(prior.reach) ** 2, len(factors))
        angles = -np.diff(np.cos(np.linspace(0, np.pi, importance.N_ANGLES + 1))) / 2
        by_shells, mass = factors @ angles, mass / mass.sum()
        super().adopt(factors, mass @ by_shells)
        self.corner_profile, self.anchor_factors = self.partner_profile, by_shells @ mass
        super().adopt(factors, self.anchor_factors)

    def tuples(self, groups: list[Group], rng: np.random.Generator) -> Iterator[Tuples]:
        """Yield the triples (l, j, k), where the group of k is `Corners`."""
        l, j = groups
        if not len(l):
            return
        angles = 2 * np.pi * rng.random(len(l))
        k, chosen = self._corners(l, j, angles, rng, far=False)
        near, (far, _) = self._neighbours(k, rng), self._corners(l, j, angles, rng, far=True)
        weights = (l.weights * j.weights)[:, None] * k.weights
        self._keep_distinct(l, j, k, near, far, rng)
        for start in range(0, len(l), self.shape.step):
            some = slice(start, start + self.shape.step)
            corners = Corners(
                **vars(_flat(k, some)),
                near=_flat(near, some),
                far=_flat(far, some),
                near_reach=self.near_reach,
                prior=self.importance.prior,
            )
            pair = np.arange(len(l))[some].repeat(weights.shape[1])
            yield Tuples(
                corners=[corner(l, pair), corner(j, pair), corner(corners)],
                weights=weights[some].ravel(),
                vertex_shares=np.ones(0),
                cells=chosen.cells[some].ravel(),
                priors=chosen.priors[some].ravel(),
            )

    def _tile(
        self, site: tuple[int, int, np.void], weight: float, rng: np.random.Generator
    ) -> list[Group]:
        """Return l and j with one entry for each pair, so that each pair has clouds of its own."""
        (_, _, block), (n_l, _, n_j), forest = site, self.shape.group_sizes, self.survey.forest
        l, w_l = spread_over(forest, int(block["start"]), int(block["stop"]), n_l, rng.random())
        j, w_j = self._second_anchors(forest.points[l], n_j, rng)
        a, b = np.nonzero((l[:, None] != j) & (w_l[:, None] > 0))
        return [
            self._group(0, l[a], w_l[a] * np.float32(weight), rng),
            self._group(0, j[b], w_j[b], rng),
        ]

    def _second_anchors(
        self, centres: np.ndarray, size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the anchors j, stratified by their distance, on which the term depends most."""
        space, forest, many = self.survey.space, self.survey.forest, _CANDIDATES_PER_ANCHOR * size
        j, weights = draw(space, forest, 0, centres, self.partner_profile, many, rng.random())
        candidates = thirds.Candidates(forest.points[j], weights)
        kept, strides = thirds.choose_by_distance(
            space, self.importance, self.anchor_factors, centres, candidates, size, rng.random()
        )
        return j[kept], weights[kept] * strides

    def _corners(
        self, l: Group, j: Group, angles: np.ndarray, rng: np.random.Generator, *, far: bool
    ) -> tuple[Group, thirds.Thirds]:
        """Draw each pair's corners k, in its slab; or its far corners n, in and around it."""
        space, forest, size = self.survey.space, self.survey.forest, self.shape.group_sizes[1]
        centres = forest.points[np.unique(l.indices)]
        indices, weights = draw(space, forest, 0, centres, self.corner_profile, size, rng.random())
        points = forest.points.take(indices, axis=0)
        gaps, chances = slab_places(space, l.points, j.points, angles, self.half_width, points)
        # A link's variance is divided by the densities at both ends, whence the power ⅔.
        rates = weights * (1 / (1 + 4 * gaps**2) + 0.03 if far else gaps == 0) / chances ** (2 / 3)
        size = int(self.shape.n_tuples * (_FAR_CORNERS if far else 1))
        candidates, u = thirds.Candidates(points, rates), rng.random(len(l))
        chosen = thirds.choose_thirds(
            space, self.importance, l.points, j.points, candidates, size, u
        )
        weights = weights[chosen.which] * chosen.strides
        if not far:
            weights /= np.take_along_axis(chances, chosen.which, axis=1)
        return self._bare(indices[chosen.which], weights), chosen

    def _neighbours(self, k: Group, rng: np.random.Generator) -> Group:
        centres, where = np.unique(k.indices, return_inverse=True)
        drawn = draw_near(self.survey, centres, self.near_reach, rng.random((len(centres), 2)))
        return self._bare(*(column[where.reshape(k.indices.shape)] for column in drawn))

    def _bare(self, indices: np.ndarray, weights: np.ndarray) -> Group:
        """Return a group with no clouds, whose arrays are [pair, corner]."""
        points = self.survey.forest.points.take(indices, axis=0)
        return Group(0, indices, points, weights, np.ones_like(weights), [])

    def _keep_distinct(
        self, l: Group, j: Group, k: Group, near: Group, far: Group, rng: np.random.Generator
    ) -> None:
        """Reweight the clouds and the corners, so that a pair's two triangles share no random."""
        k.weights[k.indices == l.indices[:, None]] = 0
        for n in near, far:
            n.weights[n.indices == j.indices[:, None]] = 0
        disjoint.separate_sides((l.members[0], k), (j.members[0], near, far), rng)


def _flat(group: Group, pairs: slice) -> Group:
    indices, weights, shot = (a[pairs].ravel() for a in (group.indices, group.weights, group.shot))
    return Group(0, indices, group.points[pairs].reshape(-1, 4), weights, shot, [])
