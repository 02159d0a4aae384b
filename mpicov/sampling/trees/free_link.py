"""D(x) = Σ_jk W_j W_k ξ_jk K(x, j, k): a triangle whose only link joins its two free points.

D is the largest side by far, and the noisiest. Two pools would find its close pairs only by chance,
so k comes from a cloud around j. Clouds are dear, and each serves all the anchors within its reach.
"""

from typing import NamedTuple

import numpy as np

from mpicov.sampling.core import importance, profiles
from mpicov.sampling.core.draws import Profile, draw, expected_sizes, spread_over
from mpicov.sampling.core.groups import Group, Members
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.tiles import clouds_around, group_of
from mpicov.sampling.trees.pools import ANY_COLOUR, free_factors

_N_PROBES, _STEP = 64, 4

# Modelled microseconds: to draw a cloud, to draw one of its points, and to add one to a sum.
_CLOUD_WORK, _POINT_WORK, _SUM_WORK = 15.0, 0.03, 0.005


class LinkSizes(NamedTuple):
    """For each anchor: the clouds that are drawn, their size, and how many it sums over."""

    n_drawn: int = 1
    cloud_size: int = 1
    n_summed: int = 1


class FreeLink:
    """Draws the points j by the profile `around` the anchors."""

    def __init__(self, kernels: Kernels, around: Profile) -> None:
        self.kernels, self.around = kernels, around
        survey, forest = kernels.survey, kernels.survey.forest
        self.xi = profiles.envelope(survey, 0, 0)
        self.importance = importance.unlearned(around, np.array([0, around.reach]), 2)
        probes = forest.points[spread_over(forest, 0, len(forest.points), _N_PROBES, 0.5)[0]]
        self.total = float(expected_sizes(survey.space, forest, 0, probes, self.xi).mean())

    def __call__(
        self,
        anchors: np.ndarray,
        avoided: int,
        sizes: LinkSizes,
        colour: int,
        lot: np.uint64,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, float]:
        """Return D at these randoms, and the work. Neither j nor k is the random `avoided`."""
        survey, kernel = self.kernels.survey, self.kernels.k
        x = group_of(survey.forest, 0, anchors, np.ones(len(anchors), np.float32))
        j = self._clouds(x, avoided, sizes, colour, lot, rng)
        sums = np.zeros((len(x), len(kernel.columns.rows)), np.float32)
        n_sums = len(x) * min(sizes.n_summed, len(j))
        for pairs in importance.choose(
            survey.space, self.importance, [x, j], n_sums, _STEP, rng.random()
        ):
            a, b = pairs.corners
            own = np.arange(a.which[0], a.which[-1] + 1)
            weights = pairs.weights * (a.which == own[:, None])
            sums[own] += weights @ kernel.over_cloud(a.points, b.points, b)
        size = len(j.members[0].indices) / max(len(j), 1)
        return sums, len(j) * (_CLOUD_WORK + _POINT_WORK * size) + n_sums * _SUM_WORK * size

    def _clouds(
        self,
        x: Group,
        avoided: int,
        sizes: LinkSizes,
        colour: int,
        lot: np.uint64,
        rng: np.random.Generator,
    ) -> Group:
        survey, n_colours = self.kernels.survey, 1 if colour == ANY_COLOUR else 2
        n_first, least = (
            n_colours * sizes.n_drawn * len(x),
            self.total / (n_colours * sizes.cloud_size),
        )
        j, weights = draw(
            survey.space, survey.forest, 0, x.points, self.around, n_first, rng.random()
        )
        weights *= free_factors(j, avoided, colour, lot)
        j, weights = j[weights > 0], weights[weights > 0]
        k = clouds_around(survey, 0, j, 0, self.xi, least, rng)
        k.points[:, 3] *= free_factors(k.indices, avoided, colour, lot)
        return group_of(survey.forest, 0, j, weights, [_without_zeros(k)])


def _without_zeros(members: Members) -> Members:
    indices, points, starts = members
    kept = np.flatnonzero(points[:, 3])
    return Members(indices[kept], points.take(kept, axis=0), np.searchsorted(kept, starts))
