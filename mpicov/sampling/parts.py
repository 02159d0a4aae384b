"""The parts of the covariance that are sampled apart, each with its own tiles and budget."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Protocol

import numpy as np

from mpicov.estimators.binning import tracer_pairs
from mpicov.sampling.drawing.groups import Tuples
from mpicov.sampling.drawing.jackknife import Signs
from mpicov.sampling.drawing.tiles import Shape, Tiling
from mpicov.sampling.kernels.kernels import Kernels
from mpicov.sampling.kernels.sums import Product, Sums
from mpicov.sampling.kernels.transposition import Blend
from mpicov.sampling.setup import Tuning
from mpicov.sampling.terms.inner_links import linked_side, linked_vertex
from mpicov.sampling.terms.pairs import Pairs
from mpicov.sampling.terms.quads import Quads
from mpicov.sampling.terms.three_point import five_point, six_point, triangles
from mpicov.sampling.terms.two_point import overlaps

Terms = Callable[[Kernels, Tuples, np.random.Generator], Iterator[Product]]

TWO_POINT: dict[Terms, Shape] = {
    overlaps: Shape(block_radius=0.8, group_sizes=(16, 32), n_tuples=256, step=16, cloud_noise=2),
}
THREE_POINT: dict[Terms, Shape] = {
    triangles: Shape(block_radius=0.4, group_sizes=(4, 32, 32), n_tuples=2048, step=16),
    five_point: Shape(
        block_radius=0.4,
        group_sizes=(32, 32, 32),
        n_tuples=1536,
        step=16,
        cloud_noise=1.7,
        links=1,
        disjoint="clouds",
    ),
    six_point: Shape(
        block_radius=0.4,
        group_sizes=(4, 48, 48),
        n_tuples=2048,
        step=1,
        cloud_noise=1,
        links=1,
        disjoint="all",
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
        block_radius=0.4,
        group_sizes=(4, 32, 32),
        n_tuples=0,
        step=0,
        cloud_noise=2,
        links=1,
        disjoint="all",
    ),
}


@dataclass(kw_only=True)
class AnyPart(ABC):
    """Some terms of the covariance. A batch has a whole number of their tiles."""

    name: str
    kernels: Kernels

    @abstractmethod
    def sample(self, n_tiles: int, rng: np.random.Generator) -> Sums:
        """Return an unbiased estimate of this part."""

    def estimate(self, n_tiles: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return a sample of this part alone, as its terms and its jackknife terms."""
        statistics = self.kernels.statistics
        flat = np.zeros(statistics.flat_size())
        self.sample(n_tiles, rng).write(statistics, flat)
        return statistics.split(flat)


class ScatteredTerms(Protocol):
    """Terms that make their own draws."""

    tile_work: float  # in modelled µs

    def products(
        self, n_tiles: int, signs: Iterator[Signs | None], rng: np.random.Generator
    ) -> Iterator[Product]: ...


@dataclass(kw_only=True)
class ScatteredPart(AnyPart):
    """A part of the 2PCF whose every tile is scattered over the whole survey."""

    terms: ScatteredTerms

    def sample(self, n_tiles: int, rng: np.random.Generator) -> Sums:
        sums, jackknife, forest = Sums(), self.kernels.jackknife, self.kernels.survey.forest
        signs = jackknife.signs(forest.regions, rng) if jackknife else repeat(None)
        for product in self.terms.products(n_tiles, signs, rng):
            sums.add(product)
        return sums


@dataclass(kw_only=True)
class Part(AnyPart):
    """A part whose tiles each lie in one place, and are tuned by the pilot."""

    terms: Terms
    tiling: Tiling
    signed: bool = False  # whether it has 2PCF terms, and so those of any jackknife
    blend: Blend | None = None
    # Where tuples are dear, the pilot takes few tiles a task, and learns their lengths alone.
    pilot_tiles: int | None = None
    by_angle: bool = True

    def adopt(self, tuning: Tuning) -> None:
        """Take up what the pilot has learned about this part."""
        self.tiling.adopt(tuning.factors, tuning.radial_factors)
        self.tiling.chances = tuning.chances
        if tuning.noise is not None and tuning.basis is not None:
            self.blend = Blend(tuning.noise, tuning.basis)

    def sample(self, n_tiles: int, rng: np.random.Generator) -> Sums:
        sums, jackknife = Sums(), self.kernels.jackknife if self.signed else None
        for groups in self.tiling.tiles(n_tiles, rng, jackknife):
            for tuples in self.tiling.tuples(groups, rng):
                for product in self.terms(self.kernels, tuples, rng):
                    sums.add(product)
        if self.blend:
            sums.blocks = {key: self.blend(block) for key, block in sums.blocks.items()}
        return sums


def make_parts(kernels: Kernels) -> list[AnyPart]:
    """Return the parts of the Gaussian model."""
    survey, statistics = kernels.survey, kernels.statistics
    two_point, three_point = statistics.two_point, statistics.three_point
    drawn_by = np.zeros(len(survey.forest.points) if three_point else 0, np.uint8)
    parts = _scattered_parts(kernels) if two_point else []
    for binning, shapes in (two_point, TWO_POINT), (three_point, THREE_POINT):
        if binning is None:
            continue
        for terms, shape in shapes.items():
            if terms is linked_vertex and statistics.non_gaussian:
                continue  # `trees.one_anchor` has these terms
            if terms is linked_vertex and three_point and three_point.six_point_a:
                shape = replace(shape, links=2)
            tiling = Tiling(survey, binning.separation_edges, shape, drawn_by)
            signed = shapes is TWO_POINT
            parts.append(
                Part(
                    name=terms.__name__, terms=terms, kernels=kernels, tiling=tiling, signed=signed
                )
            )
    return parts


def _scattered_parts(kernels: Kernels) -> list[AnyPart]:
    return [
        ScatteredPart(name=f"{name}_{a}_{b}", kernels=kernels, terms=terms(kernels, (a, b)))
        for name, terms in {"pairs": Pairs, "quads": Quads}.items()
        for a, b in tracer_pairs(len(kernels.tracers))
    ]
