"""The parts of the covariance that are sampled apart, each with its own tiles and budget."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpicov.sampling.chains import chains, hinges
from mpicov.sampling.groups import Tuples
from mpicov.sampling.hexes import hexes, quints, triangles
from mpicov.sampling.kernels import Model
from mpicov.sampling.quads import overlaps, pairs, quads
from mpicov.sampling.sums import Product, Sums
from mpicov.sampling.tiles import Shape, Tiling
from mpicov.sampling.transposition import Blend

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


@dataclass
class Part:
    terms: Terms
    model: Model
    tiling: Tiling
    blend: Blend | None = None

    @property
    def name(self) -> str:
        return self.terms.__name__

    def adopt(self, plan: dict[str, np.ndarray]) -> None:
        """Take up what the pilot has learned about this part."""
        self.tiling.adopt(plan[f"{self.name}_factors"], plan[f"{self.name}_radial_factors"])
        self.tiling.chances = plan[f"{self.name}_chances"]
        if self.terms is hexes:
            self.blend = Blend(plan["hexes_noise"], plan["hexes_basis"])

    def sample(self, n_tiles: int, rng: np.random.Generator) -> Sums:
        """Return an unbiased estimate of this part."""
        sums, jackknife = Sums(), self.model.jackknife if self.terms in TWO_POINT else None
        for groups in self.tiling.tiles(n_tiles, rng, jackknife):
            for tuples in self.tiling.tuples(groups, rng):
                for product in self.terms(self.model, tuples, rng):
                    sums.add(product)
        if self.blend:
            sums.blocks = {key: self.blend(block) for key, block in sums.blocks.items()}
        return sums

    def estimate(self, n_tiles: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return a sample of this part alone, as its terms and its jackknife terms."""
        statistics = self.model.statistics
        flat = np.zeros(statistics.flat_size())
        self.sample(n_tiles, rng).write(statistics, flat)
        return statistics.split(flat)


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
