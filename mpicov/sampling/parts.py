"""The parts of the covariance that are sampled apart, each with its own tiles and budget."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpicov.sampling.chains import chains, hinges
from mpicov.sampling.groups import Tuples
from mpicov.sampling.hexes import hexes, quints, triangles
from mpicov.sampling.jackknife import Jackknife
from mpicov.sampling.kernels import Model
from mpicov.sampling.quads import overlaps, pairs, quads
from mpicov.sampling.sums import Product, Sums
from mpicov.sampling.tiles import Shape, Tiling

Terms = Callable[[Model, Tuples, np.random.Generator], Iterator[Product]]

TWO_POINT: dict[Terms, Shape] = {
    pairs: Shape(0.5, (8, 1024), 2560, 8),
    quads: Shape(0.7, (160, 224), 12288, 16, cloud_noise=1.5, links=1),
    overlaps: Shape(0.8, (16, 32), 256, 16, cloud_noise=2),
}
THREE_POINT: dict[Terms, Shape] = {
    triangles: Shape(0.4, (4, 32, 32), 2048, 16),
    quints: Shape(0.4, (32, 32, 32), 1536, 16, cloud_noise=1.7, links=1, disjoint="clouds"),
    hexes: Shape(0.4, (4, 48, 48), 2048, 1, cloud_noise=1, links=1, disjoint="all"),
    hinges: Shape(0.4, (16, 24), 256, 16, cloud_noise=2, links=1, disjoint="clouds"),
    chains: Shape(0.4, (4, 32, 32), 0, 0, cloud_noise=2, links=1, disjoint="all"),
}


@dataclass(frozen=True)
class Part:
    terms: Terms
    model: Model
    tiling: Tiling

    @property
    def name(self) -> str:
        return self.terms.__name__

    def sample(
        self, n_tiles: int, rng: np.random.Generator, jackknife: Jackknife | None = None
    ) -> Sums:
        """Return an unbiased estimate of this part."""
        sums = Sums()
        for groups in self.tiling.tiles(n_tiles, rng, jackknife):
            for tuples in self.tiling.tuples(groups, rng):
                for product in self.terms(self.model, tuples, rng):
                    sums.add(product)
        return sums


def make_parts(model: Model) -> list[Part]:
    two_point, three_point = model.statistics.two_point, model.statistics.three_point
    claims, parts = np.zeros(len(model.field.forest.points) if three_point else 0, np.uint8), []
    for binning, shapes in (two_point, TWO_POINT), (three_point, THREE_POINT):
        if binning is None:
            continue
        for terms, shape in shapes.items():
            if terms is chains and three_point and three_point.six_point_a:
                shape = replace(shape, links=2)
            parts.append(Part(terms, model, Tiling(model.field, binning.edges, shape, claims)))
    return parts
