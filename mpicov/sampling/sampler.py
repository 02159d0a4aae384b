"""The one sampler: its set-up, and batches that each estimate every term of the covariance."""

from collections.abc import Sequence

import numpy as np

from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.parallel.workers import ALONE, Workers
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.parts import Part
from mpicov.sampling.core.setup import Arrays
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
    workers: Workers = ALONE,
    rr: Sequence[np.ndarray] | None = None,
    counts: Arrays | None = None,
    first_bin: int = 0,
) -> dict[str, np.ndarray]:
    """Return the set-up as a result stores it: the counts of `count_randoms`, and the tuning.

    It depends on neither the seed nor the number of ranks. Any `counts` replace a new count. The
    2PCF's own block is not sampled in the radial bins below `first_bin`.
    """
    setup = dict(counts or count_randoms(survey, statistics, workers=workers, rr=rr))
    setup["first_bin"] = np.array([first_bin])
    return setup | tune(_all_parts(survey, statistics, setup), workers)


def _all_parts(survey: SampledSurvey, statistics: Statistics, setup: Arrays) -> list[Part]:
    whole = kernels = Kernels(survey, statistics, setup)
    if "first_bin" in setup and (first_bin := int(setup["first_bin"][0])):
        kernels = Kernels(survey, statistics, setup, first_bin)
    parts = [*two_point_parts(kernels), *three_point_parts(whole)]
    if parts and statistics.non_gaussian:
        parts += make_tree_parts(whole if statistics.three_point else kernels)
    return parts


class Sampler:
    """Draws batches, given what `prepare` returned."""

    def __init__(self, survey: SampledSurvey, statistics: Statistics, stored: Arrays) -> None:
        self.parts = _all_parts(survey, statistics, stored)
        self.jackknife = self.parts[0].kernels.jackknife if self.parts else None
        self.statistics, self.tiles = statistics, stored["tiles"]
        for part in self.parts:
            part.adopt(stored)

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


def compile_sampler(statistics: Statistics, workers: Workers = ALONE) -> None:
    """Compile all that these statistics need, or load it from the cache, on a toy survey."""
    edges, points = np.array([0.0, 1.0]), np.random.default_rng(0).random((8, 3))
    toy = Tracer("toy", Catalogue(points, np.ones(len(points))), len(points))
    survey = build_survey([toy], {(0, 0): CorrelationTable(edges, edges[:1], np.ones((2, 1)))})
    two_point = statistics.two_point and TwoPoint(edges, (0,), correction=1)
    three_point = statistics.three_point and ThreePoint(edges, (0,), correction=1)
    if statistics.three_point and statistics.three_point.poles:
        three_point = ThreePoint(edges, correction=1, poles=((0, 0, 0),))
    statistics = Statistics(1, two_point, three_point, non_gaussian=statistics.non_gaussian)
    prepare(survey, statistics, workers=workers, rr=[np.ones((1, 1))])
