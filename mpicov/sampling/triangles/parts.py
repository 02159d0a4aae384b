"""The tiles of the Gaussian 3PCF's parts. Their sizes set the speed alone."""

from dataclasses import replace

from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.parts import Part, Terms, TiledPart
from mpicov.sampling.core.tiles import Shape, Tiling
from mpicov.sampling.six_point.linked_tiles import LinkedTiling
from mpicov.sampling.six_point.terms import six_point
from mpicov.sampling.triangles.inner_links import linked_side, linked_vertex
from mpicov.sampling.triangles.terms import five_point, five_point_overlaps, triangles

SHAPES: dict[Terms, Shape] = {
    triangles: Shape(block_radius=0.4, group_sizes=(4, 32, 32), n_tuples=2048, step=16),
    five_point: Shape(
        block_radius=0.15,
        group_sizes=(16, 40, 40),
        n_tuples=1024,
        step=16,
        cloud_noise=1.7,
        links=1,
    ),
    five_point_overlaps: Shape(
        block_radius=0.4, group_sizes=(8, 16, 16), n_tuples=256, step=16, cloud_noise=3, links=1
    ),
    six_point: Shape(
        block_radius=0.15, group_sizes=(1, 1280, 24), n_tuples=96, step=8, cloud_noise=1.6
    ),
    linked_side: Shape(
        block_radius=0.4,
        group_sizes=(16, 24),
        n_tuples=256,
        step=16,
        cloud_noise=2,
        links=1,
        disjoint="clouds",
    ),
    linked_vertex: Shape(
        block_radius=0.3,
        group_sizes=(24, 128, 128),
        n_tuples=0,
        step=0,
        cloud_noise=3,
        links=1,
        disjoint="all",
    ),
}


def three_point_parts(kernels: Kernels) -> list[Part]:
    """Return the parts of the Gaussian 3PCF, and of its cross block with the 2PCF."""
    survey, statistics = kernels.survey, kernels.statistics
    if not (three_point := statistics.three_point):
        return []
    parts: list[Part] = []
    for terms, shape in SHAPES.items():
        if terms is linked_vertex and statistics.non_gaussian:
            continue  # `trees.one_anchor` has these terms
        if terms is linked_vertex and three_point.six_point_a:
            shape = replace(shape, links=2)
        kind = LinkedTiling if terms is six_point else Tiling
        parts.append(
            TiledPart(
                name=terms.__name__,
                kernels=kernels,
                leading=terms in (triangles, five_point),
                terms=terms,
                tiling=kind(survey, three_point.edges, shape),
            )
        )
    return parts
