"""The one sampler: its set-up, and batches that each estimate every term of the covariance."""

from collections.abc import Sequence

import numpy as np

from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.parallel.spread import Spread, serial
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.parts import Part
from mpicov.sampling.core.setup import Arrays, is_tuned
from mpicov.sampling.core.survey import SampledSurvey, build_survey
from mpicov.sampling.random_counts.counts import count_randoms
from mpicov.sampling.trees.parts import make_tree_parts
from mpicov.sampling.triangles.parts import three_point_parts
from mpicov.sampling.tuning.pilot import tune
from mpicov.sampling.two_point_parts import two_point_parts
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.correlation import CorrelationTable

__all__ = ["Sampler", "compile_sampler", "count_randoms", "prepare"]


def prepare(
    survey: SampledSurvey,
    statistics: Statistics,
    *,
    spread: Spread = serial,
    rr: Sequence[np.ndarray] | None = None,
    counts: Arrays | None = None,
) -> dict[str, np.ndarray]:
    """Return the set-up as a result stores it: the counts of `count_randoms`, and the tuning.

    It depends on neither the seed nor the number of ranks. Any `counts` replace a new count.
    """
    counts = dict(counts or count_randoms(survey, statistics, spread=spread, rr=rr))
    return counts | tune(_all_parts(Kernels(survey, statistics, counts)), spread)


def _all_parts(kernels: Kernels) -> list[Part]:
    trees = make_tree_parts(kernels) if kernels.statistics.non_gaussian else []
    return [*two_point_parts(kernels), *three_point_parts(kernels), *trees]


class Sampler:
    """Draws batches, given what `prepare` returned."""

    def __init__(self, survey: SampledSurvey, statistics: Statistics, stored: Arrays) -> None:
        kernels = Kernels(survey, statistics, stored)
        self.parts, self.jackknife = _all_parts(kernels), kernels.jackknife
        # An earlier release's checkpoint is tuned anew. Its counts fix the kernels, and must stay.
        tuning = stored if is_tuned(stored) else tune(self.parts, serial)
        self.statistics, self.tiles = statistics, tuning["tiles"]
        for part in self.parts:
            part.adopt(tuning)

    def batch(self, seed: int, index: int) -> np.ndarray:
        """Return an unbiased estimate of all terms, flat as `Statistics.split` reads it."""
        # A spawn key, unlike a list of seeds, cannot meet another seed's stream or the setup's.
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
        flat = np.zeros(self.statistics.flat_size())
        for part, n_tiles in zip(self.parts, self.tiles, strict=True):
            part.sample(n_tiles, rng).write(self.statistics, flat)
        if self.jackknife:
            self.jackknife.finish(self.statistics.triangles(flat)[1])
        return flat


def compile_sampler(statistics: Statistics, spread: Spread = serial) -> None:
    """Compile all that these statistics need, or load it from the cache, on a toy survey."""
    edges, points = np.array([0.0, 1.0]), np.random.default_rng(0).random((8, 3))
    toy = Tracer("toy", Catalogue(points, np.ones(len(points))), len(points))
    survey = build_survey([toy], {(0, 0): CorrelationTable(edges, edges[:1], np.ones((2, 1)))})
    two_point = statistics.two_point and TwoPoint(edges, (0,), correction=1)
    three_point = statistics.three_point and ThreePoint(edges, (0,), correction=1)
    statistics = Statistics(1, two_point, three_point, non_gaussian=statistics.non_gaussian)
    prepare(survey, statistics, spread=spread, rr=[np.ones((1, 1))])
