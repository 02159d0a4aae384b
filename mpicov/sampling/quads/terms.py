"""The 2PCF's α⁰ and α¹ terms, from pairs of bundles. `core.sums` has the notation.

α⁰ is 2 [ij | kl | ik jl], here with j = k allowed, and α¹ is 4 [ij | jk | ik].
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from mpicov.estimators.binning import TwoPoint
from mpicov.sampling.core import profiles
from mpicov.sampling.core.blocks import cloud_noises
from mpicov.sampling.core.draws import Profile
from mpicov.sampling.core.groups import Corner, Group, corner, distinct
from mpicov.sampling.core.jackknife import Signs
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.sums import Product, Stack
from mpicov.sampling.core.survey import SampledSurvey
from mpicov.sampling.core.tiles import group_of
from mpicov.sampling.quads.bundle_sums import Pairing, Signing, bundle_sums
from mpicov.sampling.quads.bundles import draw_anchors, draw_pairs, find_bundles, pair_prior
from mpicov.sampling.quads.shared_clouds import cloud_prior
from mpicov.simd.wide import WIDTH
from mpicov.survey.tree import level

# Small bundles share more of a cloud, but their pairs are too alike. The best radius is about the
# geometric mean of the largest separation and this length, in Mpc/h; less where clouds are large.
_CLUSTERING_LENGTH, _USUAL_CLOUD = 9.0, 1000
_SMALLEST_CLOUD, _LARGEST_CLOUD = 200, 2**15
_TILE_WORK, _FEWEST_PAIRS = 12_000, 16
_POINT_WORK = 0.2  # µs for one point of a cloud, on both sides
_VALUES_AT_A_TIME = 2**19


class Quads:
    """Draws the terms for anchors i of one tracer and l of another."""

    def __init__(self, kernels: Kernels, two_point: TwoPoint, tracers: tuple[int, int]) -> None:
        self.kernels, survey, edges = kernels, kernels.survey, two_point.separation_edges
        # The work of a pair of bundles, apart from its clouds' points: mostly the outer product.
        n_rows, n_sums = kernels.f.row_tables[tracers].n_rows, 2 if kernels.jackknife else 1
        fixed = 70 + n_sums * (0.4 * n_rows + 0.006 * len(kernels.tracers) * n_rows**2)
        xi = {link: profiles.envelope(survey, *link) for link in product(tracers, kernels.tracers)}
        sizes = {k: _cloud_size(survey, k[1], xi[k], edges, fixed / _POINT_WORK) for k in xi}
        self.clouds = {link: cloud_prior(survey, link, two_point, sizes[link]) for link in xi}

        radius = math.sqrt(_CLUSTERING_LENGTH * edges[-1])
        radius *= (_USUAL_CLOUD / max(sizes.values())) ** 0.2
        one, other = (find_bundles(survey.forest, tracer, radius) for tracer in tracers)
        self.bundles = one, other
        self.prior = pair_prior(two_point, max(xi.values(), key=lambda p: p.reach), one, other)

        work = sum(fixed + _POINT_WORK * sizes[tracers[0], t] for t in kernels.tracers)
        wanted = max(round(_TILE_WORK / work), _FEWEST_PAIRS)
        # A small catalogue gains little from a large tile.
        self.n_pairs = min(wanted, len(one.nodes) * min(len(other.nodes), 4))
        self.step = max(_VALUES_AT_A_TIME // (WIDTH**2 * n_rows), 1)
        self.tile_work = self.n_pairs * work + 800 * math.ceil(self.n_pairs / self.step)
        self._arrays: dict[tuple[tuple[int, int], int], np.ndarray] = {}

    def products(
        self, n_tiles: int, signs: Iterator[Signs | None], rng: np.random.Generator
    ) -> Iterator[Product]:
        """Yield the terms. A product's vectors are valid only until the next one is asked for."""
        survey, (one, other) = self.kernels.survey, self.bundles
        n_first, size = n_tiles * min(self.n_pairs, len(one.nodes)), n_tiles * self.n_pairs
        first, second, weights = draw_pairs(
            survey.space, survey.forest, self.bundles, self.prior, n_first, size, rng
        )
        weights *= len({one.tracer, other.tracer})  # the other order gives the transpose
        n_steps = min(max(n_tiles, math.ceil(size / self.step)), len(weights))
        for k, drawn in zip(range(n_steps), signs, strict=False):
            own = slice(k, None, n_steps)
            groups = (
                self._group(one.tracer, first[own], drawn, rng),
                self._group(other.tracer, second[own], drawn, rng),
            )
            yield from self._terms(*groups, weights[own].astype(np.float32), rng)

    def _terms(
        self, one: Group, other: Group, weights: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Product]:
        places = np.arange(len(one)).reshape(-1, WIDTH)
        i, l = corner(one, places.repeat(WIDTH)), corner(other, places.repeat(WIDTH, 0).ravel())
        weights = weights.repeat(WIDTH**2) * one.weights[i.which] * other.weights[l.which]
        weights *= distinct(i, l)
        f, tracers = self.kernels.f.between(i, l), self.kernels.tracers
        g_il = [self._over_cloud(i, l, tracer, (WIDTH, 1), rng) for tracer in tracers]
        g_li = [self._over_cloud(l, i, tracer, (1, WIDTH), rng) for tracer in tracers]
        for left, right in product(g_il, g_li):
            yield Product((), 2 * weights, left, right)
        for shared, stacks in (i, g_il), (l, g_li):  # either anchor can be the shared point
            for g in stacks:
                yield Product((shared.group.tracer,), 2 * weights * shared.shot, f, g)

    def _over_cloud(
        self, i: Corner, l: Corner, tracer: int, steps: tuple[int, int], rng: np.random.Generator
    ) -> Stack:
        """G(i; l) = Σ_j c_j F(i, j), over the points of one tracer in the cloud of l."""
        rows, link = (i.group.tracer, tracer), (l.group.tracer, tracer)
        columns, table = self.kernels.f.columns[rows], self.kernels.f.row_tables[rows]
        signing = Signing(*np.empty((3, 0), np.float32))
        if signs := i.group.signs:
            signing = Signing(signs.z, signs.of(i.group.indices), signs.offsets[columns.rows])
        pairs = Pairing(i.group.points, l.group.points, steps, rng.random(len(i.group) // WIDTH))
        sums = self._memory(steps, tracer, (2 if signs else 1, len(i.which), table.n_rows))
        bundle_sums(self.kernels.survey, table, self.clouds[link], pairs, signing, sums)
        return Stack(columns, *sums)

    def _memory(self, steps: tuple[int, int], tracer: int, shape: tuple[int, ...]) -> np.ndarray:
        """Return the array of the last step again: the system is slow to hand out fresh ones."""
        size = math.prod(shape)
        if len(self._arrays.get((steps, tracer), ())) < size:
            self._arrays[steps, tracer] = np.empty(size, np.float32)
        return self._arrays[steps, tracer][:size].reshape(shape)

    def _group(
        self, tracer: int, nodes: np.ndarray, signs: Signs | None, rng: np.random.Generator
    ) -> Group:
        forest = self.kernels.survey.forest
        indices, weights = draw_anchors(forest, nodes, rng)
        return replace(group_of(forest, tracer, indices, weights.astype(np.float32)), signs=signs)


def _cloud_size(
    survey: SampledSurvey, tracer: int, xi: Profile, edges: np.ndarray, overhead: float
) -> int:
    """Return a cloud's points M, given a pair of bundles' other work in units of one point's.

    With A = Σ W |ξ|, the cost goes about as (overhead + M) (1 + 3 A² / (M × own variance)).
    The close points come on top.
    """
    own, total = cloud_noises(survey, tracer, xi, edges)
    best = 1.7 * total * math.sqrt(overhead / own) + 0.1 * overhead + _SMALLEST_CLOUD
    root = level(survey.forest, tracer, 0)[0]
    return int(min(best, _LARGEST_CLOUD, root["stop"] - root["start"]))
