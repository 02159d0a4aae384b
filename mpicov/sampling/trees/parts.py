"""The parts that sample the non-Gaussian model. Their sizes set the speed alone."""

from dataclasses import dataclass, replace

import numpy as np

from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.parts import Part, TiledPart, sampled_bins
from mpicov.sampling.core.profiles import radii
from mpicov.sampling.core.sums import Sums
from mpicov.sampling.core.tiles import Shape, Tiling
from mpicov.sampling.core.trial import Trial
from mpicov.sampling.trees.free_link import FreeLink, LinkSizes
from mpicov.sampling.trees.loops import Effort
from mpicov.sampling.trees.mean_density import MeanDensity
from mpicov.sampling.trees.one_anchor import OneAnchor, OwnSums
from mpicov.sampling.trees.products import ThreeAnchors, TwoAnchors
from mpicov.sampling.trees.profiles import TreeProfiles
from mpicov.sampling.trees.sides import Sides, SideSizes


@dataclass(frozen=True, kw_only=True)
class Sizes:
    """How much the parts with one anchor and with two draw for each tile."""

    one_anchor: Shape
    n_far: int  # partners past the table of ξ
    own: SideSizes
    n_for_slope: int  # anchors in each block that estimates the slope c
    two_anchors: Shape
    linked: SideSizes


PAIRS = Sizes(
    one_anchor=Shape(block_radius=0.2, group_sizes=(24, 48), n_tuples=0, step=0),
    n_far=24,
    own=SideSizes(pool_size=512),
    n_for_slope=8,
    two_anchors=Shape(block_radius=0.5, group_sizes=(8, 128), n_tuples=64, step=8),
    linked=SideSizes(pool_size=512),
)

# Both factors of a product are noisy sums in the next two cases. The product of the two noises
# falls as the square of the effort, so the tiles are large. Close pairs call for many anchors.
CLOSE_PAIRS = Sizes(
    one_anchor=Shape(block_radius=0.2, group_sizes=(512, 1024), n_tuples=0, step=0),
    n_far=256,
    own=SideSizes(pool_size=48),
    n_for_slope=128,
    two_anchors=Shape(block_radius=0.1, group_sizes=(192, 640), n_tuples=384, step=192),
    linked=SideSizes(pool_size=128),
)
TRIANGLES = Sizes(
    one_anchor=Shape(block_radius=0.2, group_sizes=(256, 512), n_tuples=0, step=0),
    n_far=256,
    own=SideSizes(
        pool_size=256,
        effort=Effort(n_sets=2048, close_share=0.5),
        link=LinkSizes(n_drawn=4, cloud_size=256, n_summed=192),
    ),
    n_for_slope=64,
    two_anchors=Shape(block_radius=0.5, group_sizes=(8, 128), n_tuples=12, step=8),
    linked=SideSizes(
        pool_size=1536,
        effort=Effort(n_sets=36000, close_share=0.3),
        link=LinkSizes(n_drawn=32, cloud_size=384, n_summed=32),
    ),
)
THREE_ANCHORS = Shape(
    block_radius=0.4,
    group_sizes=(8, 24, 24),
    n_tuples=192,
    step=8,
    cloud_noise=1.5,
    links=1,
    disjoint="clouds",
)
IN_CLOUDS = SideSizes(pool_size=384, effort=Effort(n_sets=768))

# The sizes above suit a 3PCF of up to this many rows. The product of two noises and the work of an
# outer product both go as rows², so with more rows each side is worth more effort.
_USUAL_ROWS, _MOST_FINENESS = 300, 5

_SLOPE_BLOCK_RADIUS = 0.6  # in units of the largest radial edge
_CLOSE_XI = 0.1  # pairs are close where ξ is above this
_TINY = 64  # randoms: a pool of so few costs nothing, and more anchors are the only gain


@dataclass(kw_only=True)
class PartWithMean(TiledPart):
    """A part whose terms include the mean density δ̄."""

    mean: MeanDensity

    def sample(self, n_tiles: int, rng: np.random.Generator, trial: Trial | None = None) -> Sums:
        sums = super().sample(n_tiles, rng, trial)
        work = self.mean.subtract(sums, n_tiles, rng)
        if trial:
            trial.work += work
        return sums


def make_tree_parts(kernels: Kernels) -> list[Part]:
    """Return the parts that the hierarchical model adds to the Gaussian one."""
    survey, two, three = kernels.survey, sampled_bins(kernels), kernels.statistics.three_point
    profiles = TreeProfiles(survey, two, three)
    sides = Sides(kernels, FreeLink(kernels, profiles.free_link()) if three else None)
    parts = [_one_anchor(sides, profiles)]
    if two:
        parts.append(_two_anchors("two_anchors_of_pairs", sides, TreeProfiles(survey, two, None)))
    if three:
        parts += [_two_anchors("two_anchors", sides, profiles), _three_anchors(sides, profiles)]
    return parts


def _sizes(sides: Sides, profiles: TreeProfiles) -> Sizes:
    close = np.interp(profiles.edges[0], radii(profiles.xi.reach), profiles.xi.rate) > _CLOSE_XI
    sizes = TRIANGLES if 3 in profiles.n_points else CLOSE_PAIRS if close else PAIRS
    if len(sides.kernels.survey.forest.points) >= _TINY:
        return sizes
    return replace(sizes, two_anchors=replace(sizes.two_anchors, n_tuples=128), n_for_slope=_TINY)


def _fineness(kernels: Kernels) -> float:
    return float(np.clip(len(kernels.k.columns.rows) / _USUAL_ROWS, 1, _MOST_FINENESS))


def _finer(sizes: SideSizes, *, pools: float, sets: float) -> SideSizes:
    effort = sizes.effort._replace(n_sets=round(sets * sizes.effort.n_sets))
    return replace(sizes, pool_size=round(pools * sizes.pool_size), effort=effort)


def _mean_density(
    sides: Sides, profiles: TreeProfiles, blocks_per_tile: int, n_anchors: int
) -> MeanDensity:
    own = OwnSums(sides, profiles.n_points[1:], profiles.own_points(), _sizes(sides, profiles).own)
    return MeanDensity(own, _SLOPE_BLOCK_RADIUS * profiles.edges[-1], blocks_per_tile, n_anchors)


def _one_anchor(sides: Sides, profiles: TreeProfiles) -> Part:
    kernels, sizes = sides.kernels, _sizes(sides, profiles)
    return PartWithMean(
        name="one_anchor",
        kernels=kernels,
        terms=OneAnchor(
            OwnSums(sides, profiles.n_points, profiles.own_points(), sizes.own), sizes.n_far
        ),
        tiling=Tiling(kernels.survey, profiles.edges, sizes.one_anchor, profiles.xi),
        mean=_mean_density(sides, profiles, 2, sizes.n_for_slope),
        signed=True,
        dear=True,
    )


def _two_anchors(name: str, sides: Sides, profiles: TreeProfiles) -> Part:
    """The 2PCF's own block has a part to itself, since its anchors cost far less."""
    kernels, sizes, triangles = sides.kernels, _sizes(sides, profiles), 3 in profiles.n_points
    mean = _mean_density(sides, profiles, 1, max(sizes.n_for_slope // 4, 8))
    linked = _finer(sizes.linked, pools=1, sets=_fineness(kernels) ** 0.5 if triangles else 1)
    return PartWithMean(
        name=name,
        kernels=kernels,
        terms=TwoAnchors(sides, profiles.n_points, profiles.linked_points(), linked),
        tiling=Tiling(kernels.survey, profiles.edges, sizes.two_anchors, profiles.second_anchor()),
        mean=replace(mean, needed=kernels.k.columns) if triangles else mean,
        signed=not triangles,
        dear=True,
    )


def _three_anchors(sides: Sides, profiles: TreeProfiles) -> Part:
    survey, fineness = sides.kernels.survey, _fineness(sides.kernels)
    shape = replace(THREE_ANCHORS, cloud_noise=THREE_ANCHORS.cloud_noise / fineness**0.5)
    return TiledPart(
        name="three_anchors",
        kernels=sides.kernels,
        terms=ThreeAnchors(sides, _finer(IN_CLOUDS, pools=fineness, sets=fineness**2)),
        tiling=Tiling(survey, profiles.edges, shape),
        dear=True,
    )
