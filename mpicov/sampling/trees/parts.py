"""The parts that sample the non-Gaussian model. Their sizes set the speed alone."""

from dataclasses import dataclass, replace

import numpy as np

from mpicov.sampling.drawing.draws import Profile
from mpicov.sampling.drawing.tiles import Shape, Tiling
from mpicov.sampling.kernels.kernels import Kernels
from mpicov.sampling.kernels.sums import Sums
from mpicov.sampling.parts import Part
from mpicov.sampling.trees.loops import Effort
from mpicov.sampling.trees.mean_density import MeanDensity
from mpicov.sampling.trees.one_anchor import OneAnchor, OwnSums
from mpicov.sampling.trees.pools import Recipe
from mpicov.sampling.trees.products import ThreeAnchors, TwoAnchors
from mpicov.sampling.trees.reach import Reach
from mpicov.sampling.trees.sides import Sides

ONE_ANCHOR = Shape(block_radius=0.2, group_sizes=(24, 48), n_tuples=0, step=0)
TWO_ANCHORS = Shape(block_radius=0.5, group_sizes=(8, 128), n_tuples=64, step=8)
THREE_ANCHORS = Shape(
    block_radius=0.4, group_sizes=(8, 16, 16), n_tuples=192, step=8, cloud_noise=1.5
)

# By the number of points of the largest estimator.
OWN_POINTS, LINKED_POINTS = {2: 512, 3: 2048}, {2: 512, 3: 768}
OWN_SETS, LINKED_SETS = Effort(32768, close_share=0.5), Effort(4096, close_share=0.3)
SLOPE_SETS, SLOPE_ANCHORS = Effort(16384, close_share=0.5), 16
FAR_ANCHORS = 24
CLOUD_POINTS, CLOUD_SETS = 384, {2: 384, 3: 1536}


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
    survey, statistics, reach, sides = (
        kernels.survey,
        kernels.statistics,
        Reach(kernels),
        Sides(kernels),
    )
    binnings = {2: statistics.two_point, 3: statistics.three_point}
    edges = {size: binning.separation_edges for size, binning in binnings.items() if binning}
    sizes, largest = (1, *edges), max(edges)

    def tiling(shape: Shape, prior: Profile | None = None) -> Tiling:
        return Tiling(survey, edges[largest], shape, np.empty(0, np.uint8), prior)

    own = OwnSums(
        sides, sizes, Recipe(reach.own_points(), largest - 1, OWN_POINTS[largest]), OWN_SETS
    )
    mean = MeanDensity(replace(own, sizes=sizes[1:], effort=SLOPE_SETS), SLOPE_ANCHORS)
    linked = Recipe(reach.linked_points(), largest, LINKED_POINTS[largest])
    common = {"kernels": kernels, "signed": True, "mean": mean}
    parts: list[Part] = [
        PartWithMean(
            name="one_anchor",
            terms=OneAnchor(own, FAR_ANCHORS),
            tiling=tiling(ONE_ANCHOR, reach.xi),
            pilot_tiles=1,
            **common,
        ),
        PartWithMean(
            name="two_anchors",
            terms=TwoAnchors(sides, sizes, linked, LINKED_SETS),
            tiling=tiling(TWO_ANCHORS, reach.second_anchor()),
            pilot_tiles=2,
            by_angle=False,
            **common,
        ),
    ]
    if statistics.three_point:
        terms = ThreeAnchors(sides, CLOUD_POINTS, CLOUD_SETS)
        parts.append(
            Part(
                name="three_anchors",
                terms=terms,
                kernels=kernels,
                tiling=tiling(THREE_ANCHORS),
                pilot_tiles=2,
                by_angle=False,
            )
        )
    return parts
