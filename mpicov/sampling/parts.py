"""The parts of the covariance that are sampled apart, each with its own tiles and budget."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Protocol

import numpy as np

from mpicov.estimators.binning import tracer_pairs
from mpicov.sampling.drawing.groups import Tuples
from mpicov.sampling.drawing.jackknife import Signs
from mpicov.sampling.drawing.tiles import Shape, Tiling
from mpicov.sampling.kernels.kernels import Kernels
from mpicov.sampling.kernels.sums import Product, Sums
from mpicov.sampling.setup import Tuning
from mpicov.sampling.terms.pairs import Pairs
from mpicov.sampling.terms.quads import Quads
from mpicov.sampling.terms.two_point import overlaps

Terms = Callable[[Kernels, Tuples, np.random.Generator], Iterator[Product]]

_OVERLAPS = Shape(block_radius=0.8, group_sizes=(16, 32), n_tuples=256, step=16, cloud_noise=2)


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
    # Where tuples are dear, the pilot takes few tiles a task, and learns their lengths alone.
    pilot_tiles: int | None = None
    by_angle: bool = True

    def adopt(self, tuning: Tuning) -> None:
        """Take up what the pilot has learned about this part."""
        self.tiling.adopt(tuning.factors, tuning.radial_factors)
        self.tiling.chances = tuning.chances

    def sample(self, n_tiles: int, rng: np.random.Generator) -> Sums:
        sums, jackknife = Sums(), self.kernels.jackknife if self.signed else None
        for groups in self.tiling.tiles(n_tiles, rng, jackknife):
            for tuples in self.tiling.tuples(groups, rng):
                for product in self.terms(self.kernels, tuples, rng):
                    sums.add(product)
        return sums


def two_point_parts(kernels: Kernels) -> list[AnyPart]:
    """Return the parts of the Gaussian 2PCF."""
    if not (two_point := kernels.statistics.two_point):
        return []
    kinds: dict[str, Callable[..., ScatteredTerms]] = {"pairs": Pairs, "quads": Quads}
    scattered = [
        ScatteredPart(name=f"{name}_{a}_{b}", kernels=kernels, terms=terms(kernels, (a, b)))
        for name, terms in kinds.items()
        for a, b in tracer_pairs(len(kernels.tracers))
    ]
    tiling = Tiling(kernels.survey, two_point.separation_edges, _OVERLAPS, np.empty(0, np.uint8))
    return [
        *scattered,
        Part(name="overlaps", terms=overlaps, kernels=kernels, tiling=tiling, signed=True),
    ]
