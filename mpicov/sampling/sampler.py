"""The one sampler: its set-up, and batches that each estimate every term of the covariance."""

from collections.abc import Sequence

import numpy as np

from mpicov.estimators.binning import Statistics, ThreePoint, TwoPoint
from mpicov.sampling.counts import count_randoms
from mpicov.sampling.field import Field, build_field
from mpicov.sampling.kernels import Model
from mpicov.sampling.parts import make_parts
from mpicov.sampling.pilot import tune
from mpicov.sampling.spread import Spread, serial
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.correlation import CorrelationTable

__all__ = ["Sampler", "compile_sampler", "count_randoms", "prepare"]


def prepare(
    field: Field,
    statistics: Statistics,
    *,
    spread: Spread = serial,
    rr: Sequence[np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """Return the setup: the counts of `count_randoms`, and the pilot run's tuning.

    It depends on neither the seed nor the number of ranks.
    """
    counts = count_randoms(field, statistics, spread=spread, rr=rr)
    return counts | tune(make_parts(Model(field, statistics, counts)), spread)


class Sampler:
    def __init__(self, field: Field, statistics: Statistics, setup: dict[str, np.ndarray]) -> None:
        self.statistics, self.tiles = statistics, setup["tiles"]
        model = Model(field, statistics, setup)
        self.parts, self.jackknife = make_parts(model), model.jackknife
        for part in self.parts:
            part.adopt(setup)

    def batch(self, seed: int, index: int) -> np.ndarray:
        """Return an unbiased estimate of all terms, flat as `Statistics.split` reads it."""
        # A spawn key, unlike a list of seeds, cannot meet another seed's stream or the setup's.
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
        flat = np.zeros(self.statistics.flat_size())
        for part, n_tiles in zip(self.parts, self.tiles, strict=True):
            part.sample(n_tiles, rng).write(self.statistics, flat)
        if self.jackknife:
            self.jackknife.finish(self.statistics.split(flat)[1])
        return flat


def compile_sampler(statistics: Statistics) -> None:
    """Compile all that these statistics need, or load it from the cache, on a toy survey."""
    edges, points = np.array([0.0, 1.0]), np.random.default_rng(0).random((8, 3))
    toy = Tracer("toy", Catalogue(points, np.ones(len(points))), len(points))
    field = build_field([toy], {(0, 0): CorrelationTable(edges, edges[:1], np.ones((2, 1)))})
    two_point = statistics.two_point and TwoPoint(edges, (0,), correction=1)
    three_point = statistics.three_point and ThreePoint(edges, (0,), correction=1)
    prepare(field, Statistics(1, two_point, three_point))
