"""The parts of the covariance that are sampled apart, each with its own tiles and budget."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Protocol

import numpy as np

from mpicov.sampling.core.groups import Tuples
from mpicov.sampling.core.jackknife import Signs
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.setup import Tuning
from mpicov.sampling.core.sums import Product, Sums
from mpicov.sampling.core.tiles import Tiling

Terms = Callable[[Kernels, Tuples, np.random.Generator], Iterator[Product]]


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
