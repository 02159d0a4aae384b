"""The one sampler: set-up, and batches that estimate every term of the covariance."""

from collections.abc import Sequence

import numpy as np

from mpicov.estimators.binning import Statistics, ThreePoint, TwoPoint
from mpicov.estimators.three_point import triplet_kernel
from mpicov.sampling.counts import count_randoms
from mpicov.sampling.field import Field, build_field
from mpicov.sampling.harmonics import make_mixing
from mpicov.sampling.hexes import Hexes, Triangles
from mpicov.sampling.jackknife import Jackknife
from mpicov.sampling.kernels import PairKernels, TriangleKernel
from mpicov.sampling.quads import Pairs, Quads
from mpicov.sampling.spread import Spread, serial
from mpicov.sampling.sums import Sums
from mpicov.sampling.tables import triangle_table
from mpicov.sampling.tiles import Shape, Tiling
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.correlation import CorrelationTable

__all__ = ["Sampler", "Spread", "compile_sampler", "count_randoms", "prepare", "serial"]

SHAPES = {
    "pairs": Shape(0.4, 32, 128, 2048),
    "quads": Shape(0.4, 64, 64, 3000, 1.0),
    "triangles": Shape(0.4, 4, 24, 1024),
    "hexes": Shape(0.4, 2, 24, 800, 1.0),
}


def prepare(
    field: Field,
    statistics: Statistics,
    *,
    spread: Spread = serial,
    rr: Sequence[np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    setup = count_randoms(field, statistics, spread=spread, rr=rr)
    Sampler(field, statistics, setup)
    return setup | {
        "tiles": np.array([8, 8] * (bool(statistics.two_point) + bool(statistics.three_point)))
    }


def compile_sampler(field: Field, statistics: Statistics) -> None:
    """Compile all that these statistics need, or load it from the cache, by running a toy survey."""
    edges, points = np.array([0.0, 1.0]), np.random.default_rng(0).random((8, 3))
    toy = Tracer("toy", Catalogue(points, np.ones(len(points))), len(points))
    xi = CorrelationTable(edges, edges[:1], np.ones((2, 1)))
    two_point, three_point = (
        TwoPoint(edges, (0,), correction=1),
        ThreePoint(edges, (0,), correction=1),
    )
    statistics = Statistics(
        1, statistics.two_point and two_point, statistics.three_point and three_point
    )
    field = build_field([toy], {(0, 0): xi})
    sampler = Sampler(field, statistics, count_randoms(field, statistics))
    sampler.estimate(np.random.default_rng(0), [1] * len(sampler.parts))


class Sampler:
    def __init__(self, field: Field, statistics: Statistics, setup: dict[str, np.ndarray]) -> None:
        self.statistics, self.setup = statistics, setup
        self.parts, self.jackknife, pair_kernels = [], None, None
        if two_point := statistics.two_point:
            pair_kernels = PairKernels(field, two_point, setup["rr"])
            if statistics.n_regions:
                self.jackknife = Jackknife(statistics, setup, pair_kernels)
            for kind, shape in ((Pairs, SHAPES["pairs"]), (Quads, SHAPES["quads"])):
                self.parts.append(
                    kind(Tiling(field, two_point.edges, shape, 2), pair_kernels, self.jackknife)
                )
        if three_point := statistics.three_point:
            exact = triplet_kernel(three_point, setup["rrr"])
            table = triangle_table(three_point, exact)
            kernel = TriangleKernel(field, table, pair_kernels.width if pair_kernels else 0)
            mixing = make_mixing(three_point, exact, table) if three_point.ells else None
            self.parts.append(
                Triangles(Tiling(field, three_point.edges, SHAPES["triangles"], 3), kernel)
            )
            tiling = Tiling(
                field, three_point.edges, SHAPES["hexes"], 3, links=1 + three_point.six_point_a
            )
            self.parts.append(Hexes(tiling, kernel, mixing, pair_kernels, three_point.six_point_a))

    def batch(self, seed: int, index: int) -> np.ndarray:
        flat = self.estimate(np.random.default_rng([seed, index]), self.setup["tiles"])
        if self.jackknife:
            terms = self.statistics.split(flat)[1]
            terms[0] += self.jackknife.product_of_means
            self.jackknife.normalise(terms)
        return flat

    def estimate(self, rng: np.random.Generator, n_tiles) -> np.ndarray:
        sums = [Sums(), Sums()]
        for part, n in zip(self.parts, n_tiles, strict=True):
            for groups in part.tiling.tiles(n, rng):
                part.add(sums, groups, rng)
        flat = np.zeros(sum(np.prod(shape) for shape in self.statistics.shapes()))
        for version, terms in zip(sums, self.statistics.split(flat), strict=True):
            version.write(self.statistics, terms)
        return flat
