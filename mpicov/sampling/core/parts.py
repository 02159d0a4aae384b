"""The parts of the covariance that are sampled apart, each with its own tiles and budget."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Protocol

import numpy as np

from mpicov.estimators.binning import TwoPoint
from mpicov.sampling.core import importance
from mpicov.sampling.core.groups import Tuples
from mpicov.sampling.core.jackknife import Signs
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.setup import Arrays
from mpicov.sampling.core.sums import Product, Sums
from mpicov.sampling.core.tiles import Tiling
from mpicov.sampling.core.trial import Trial

Terms = Callable[[Kernels, Tuples, np.random.Generator], Iterator[Product]]

_TRIAL_TUPLES = 8000
_FEW_TRACERS = 3


def sampled_bins(kernels: Kernels) -> TwoPoint | None:
    """Return the 2PCF without the radial bins in which F is zero, if any others are left."""
    two_point = kernels.statistics.two_point
    if not two_point or kernels.first_bin >= len(two_point.edges) - 1:
        return None
    return replace(two_point, edges=two_point.edges[kernels.first_bin :])


@dataclass(kw_only=True)
class Part(ABC):
    """Some terms of the covariance. A batch has a whole number of their tiles.

    Its tuning is a few named arrays, which set the noise and never the mean.
    """

    name: str
    kernels: Kernels
    leading: bool = False  # whether it is needed for the two highest powers of α

    @abstractmethod
    def sample(self, n_tiles: int, rng: np.random.Generator, trial: Trial | None = None) -> Sums:
        """Return an unbiased estimate of this part."""

    def whole_tiles(self, n_tiles: float) -> int:
        return max(math.ceil(n_tiles - 1e-6), 1)

    def trial_tiles(self) -> int:
        """Return the tiles in one task of the pilot."""
        return 1

    def empty_tally(self) -> np.ndarray:
        """Return what a trial adds to. It has no cells if the part learns nothing."""
        return np.zeros((3, 0))

    def tuning(self, tally: np.ndarray) -> Arrays:
        """Return the tuning that follows from the trials so far."""
        return {}

    def adopt(self, setup: Arrays) -> None:  # noqa: B027 (not every part has a tuning)
        """Take up this part's own arrays, from the tuning of all parts."""


class ScatteredTerms(Protocol):
    """Terms that make their own draws."""

    tile_work: float  # in modelled µs

    def products(
        self, n_tiles: int, signs: Iterator[Signs | None], rng: np.random.Generator
    ) -> Iterator[Product]: ...


@dataclass(kw_only=True)
class ScatteredPart(Part):
    """A part of the 2PCF whose every tile is scattered over the whole survey."""

    terms: ScatteredTerms

    def sample(self, n_tiles: int, rng: np.random.Generator, trial: Trial | None = None) -> Sums:
        sums, jackknife, forest = Sums(), self.kernels.jackknife, self.kernels.survey.forest
        signs = jackknife.signs(forest.regions, rng) if jackknife else repeat(None)
        for product in self.terms.products(n_tiles, signs, rng):
            sums.add(product)
        if trial:
            trial.work += n_tiles * self.terms.tile_work
        return sums


@dataclass(kw_only=True)
class TiledPart(Part):
    """A part whose tiles each lie in one place. It learns the importance of each shape of tuple."""

    terms: Terms
    tiling: Tiling
    signed: bool = False  # whether it has 2PCF terms, and so those of any jackknife
    dear: bool = False  # if so, a trial has one tile, and learns the tuples' lengths alone

    def sample(self, n_tiles: int, rng: np.random.Generator, trial: Trial | None = None) -> Sums:
        sums, jackknife = Sums(), self.kernels.jackknife if self.signed else None
        for groups in self.tiling.tiles(n_tiles, rng, jackknife):
            if trial:
                trial.note_tile(groups)
            for tuples in self.tiling.tuples(groups, rng):
                products = self.terms(self.kernels, tuples, rng)
                for product in trial.noting(groups, tuples, products) if trial else products:
                    sums.add(product)
        return sums

    def whole_tiles(self, n_tiles: float) -> int:
        """Round up so far as to give each pair of a few tracers equally many."""
        n_tracers = len(self.kernels.tracers)
        step = n_tracers**2 if n_tracers <= _FEW_TRACERS else 1
        return step * super().whole_tiles(n_tiles / step)

    def trial_tiles(self) -> int:
        """Fewer for small catalogues, which hold little to learn, and for large matrices."""
        n_rows, n_points = (
            self.kernels.statistics.shapes()[0][1],
            len(self.kernels.survey.forest.points),
        )
        wanted = _TRIAL_TUPLES * min(1, 400 / n_rows) / max(self.tiling.shape.n_tuples, 2048)
        return self.whole_tiles(min(1 if self.dear else wanted, n_points / 10_000))

    def empty_tally(self) -> np.ndarray:
        learns = self.tiling.shape.n_tuples > 0  # or else it takes its groups whole
        return importance.empty_tally(self.tiling.importance) if learns else super().empty_tally()

    def tuning(self, tally: np.ndarray) -> Arrays:
        cells = importance.empty_tally(self.tiling.importance)
        if tally.size:
            cells += tally.sum(axis=-1, keepdims=True) if self.dear else tally
        arrays = *importance.learn(cells), self.tiling.chances
        return dict(zip(self._array_names(), arrays, strict=True))

    def adopt(self, setup: Arrays) -> None:
        factors, radial_factors, self.tiling.chances = (setup[n] for n in self._array_names())
        self.tiling.adopt(factors, radial_factors)

    def _array_names(self) -> list[str]:
        return [f"{self.name}_{array}" for array in ("factors", "radial_factors", "chances")]
