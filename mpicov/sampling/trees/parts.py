"""The parts that sample the non-Gaussian model. Their sizes set the speed alone."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mpicov.sampling.drawing.tiles import Shape, Tiling
from mpicov.sampling.kernels.kernels import Kernels
from mpicov.sampling.kernels.sums import Sums
from mpicov.sampling.parts import Part
from mpicov.sampling.trees.free_link import FreeLink, LinkSizes
from mpicov.sampling.trees.loops import Effort
from mpicov.sampling.trees.mean_density import MeanDensity
from mpicov.sampling.trees.one_anchor import OneAnchor, OwnSums
from mpicov.sampling.trees.products import ThreeAnchors, TwoAnchors
from mpicov.sampling.trees.reach import Reach
from mpicov.sampling.trees.sides import Plan, Sides


@dataclass(frozen=True, kw_only=True)
class Sizes:
    """How much the parts with one anchor and with two draw for each tile."""

    one_anchor: Shape
    n_far: int  # partners past the table of ξ
    own: Plan
    n_for_slope: int  # anchors in each block that estimates the slope c
    two_anchors: Shape
    linked: Plan


PAIRS = Sizes(
    one_anchor=Shape(block_radius=0.2, group_sizes=(24, 48), n_tuples=0, step=0),
    n_far=24,
    own=Plan(pool_size=512),
    n_for_slope=8,
    two_anchors=Shape(block_radius=0.5, group_sizes=(8, 128), n_tuples=64, step=8),
    linked=Plan(pool_size=512),
)

# Both factors of a product are noisy sums here. The product of the two noises falls as the square
# of the effort, so these tiles are few and large.
TRIANGLES = Sizes(
    one_anchor=Shape(block_radius=0.2, group_sizes=(256, 512), n_tuples=0, step=0),
    n_far=256,
    own=Plan(
        pool_size=256,
        effort=Effort(n_sets=2048, close_share=0.5),
        link=LinkSizes(n_drawn=4, cloud_size=256, n_summed=192),
    ),
    n_for_slope=64,
    two_anchors=Shape(block_radius=0.5, group_sizes=(8, 128), n_tuples=16, step=8),
    linked=Plan(
        pool_size=1024,
        effort=Effort(n_sets=16384, close_share=0.3),
        link=LinkSizes(n_drawn=32, cloud_size=256, n_summed=32),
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
IN_CLOUDS = Plan(pool_size=384, effort=Effort(n_sets=768))

_SLOPE_BLOCK_RADIUS = 0.6  # in units of the largest radial edge
_TINY = 64  # randoms: a pool of so few costs nothing, and more anchors are the only gain


@dataclass(kw_only=True)
class PartWithMean(Part):
    """A part whose terms include the mean density δ̄."""

    mean: MeanDensity

    def sample(self, n_tiles: int, rng: np.random.Generator) -> Sums:
        sums = super().sample(n_tiles, rng)
        self.mean.subtract(sums, n_tiles, rng)
        return sums


def make_tree_parts(kernels: Kernels) -> list[Part]:
    """Return the parts that the hierarchical model adds to the Gaussian one."""
    survey, three_point, reach = kernels.survey, kernels.statistics.three_point, Reach(kernels)
    binnings = {2: kernels.statistics.two_point, 3: three_point}
    edges = {n: binning.separation_edges for n, binning in binnings.items() if binning}
    n_points, sizes = (1, *edges), TRIANGLES if three_point else PAIRS
    sides = Sides(kernels, FreeLink(kernels, reach.free_link()) if three_point else None)
    drawn_by = np.zeros(len(survey.forest.points) if three_point else 0, np.uint8)
    tiling = partial(Tiling, survey, edges[max(edges)], drawn_by=drawn_by)

    if len(survey.forest.points) < _TINY:
        sizes = replace(
            sizes, two_anchors=replace(sizes.two_anchors, n_tuples=128), n_for_slope=_TINY
        )
    own = OwnSums(sides, n_points, reach.own_points(), sizes.own)
    radius = _SLOPE_BLOCK_RADIUS * edges[max(edges)][-1]
    mean = MeanDensity(replace(own, n_points=n_points[1:]), radius, 2, sizes.n_for_slope)
    parts: list[Part] = [
        PartWithMean(
            name="one_anchor",
            kernels=kernels,
            terms=OneAnchor(own, sizes.n_far),
            tiling=tiling(sizes.one_anchor, prior=reach.xi),
            mean=mean,
            signed=True,
            pilot_tiles=1,
        ),
        PartWithMean(
            name="two_anchors",
            kernels=kernels,
            terms=TwoAnchors(sides, n_points, reach.linked_points(), sizes.linked),
            tiling=tiling(sizes.two_anchors, prior=reach.second_anchor()),
            mean=replace(mean, blocks_per_tile=1, n_anchors=min(sizes.n_for_slope, 16)),
            signed=True,
            pilot_tiles=2,
            by_angle=False,
        ),
    ]
    if three_point:
        three_anchors = Part(
            name="three_anchors",
            kernels=kernels,
            terms=ThreeAnchors(sides, IN_CLOUDS),
            tiling=tiling(THREE_ANCHORS),
            pilot_tiles=1,
            by_angle=False,
        )
        parts.append(three_anchors)
    return parts
