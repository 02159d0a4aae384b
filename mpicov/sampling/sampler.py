"""The one sampler: its set-up, and batches that each estimate every term of the covariance."""

from collections.abc import Sequence

import numpy as np

from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.parallel.spread import Spread, serial
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.parts import AnyPart, Part
from mpicov.sampling.core.setup import Arrays, Setup, is_tuned, stored_counts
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
) -> dict[str, np.ndarray]:
    """Return the `Setup` as a result stores it: the counts of `count_randoms`, and the tuning.

    It depends on neither the seed nor the number of ranks.
    """
    counts = count_randoms(survey, statistics, spread=spread, rr=rr)
    return tune(_all_parts(Kernels(survey, statistics, counts)), counts, spread).to_arrays()


def _all_parts(kernels: Kernels) -> list[AnyPart]:
    trees = make_tree_parts(kernels) if kernels.statistics.non_gaussian else []
    return [*two_point_parts(kernels), *three_point_parts(kernels), *trees]


class Sampler:
    """Draws batches, given what `prepare` returned."""

    def __init__(self, survey: SampledSurvey, statistics: Statistics, stored: Arrays) -> None:
        kernels = Kernels(survey, statistics, stored_counts(stored))
        self.parts, self.jackknife = _all_parts(kernels), kernels.jackknife
        tuned = [part for part in self.parts if isinstance(part, Part)]
        if is_tuned(stored):
            setup = Setup.from_arrays(stored, [part.name for part in tuned])
        else:  # an earlier release's checkpoint; its counts fix the kernels, and must stay
            setup = tune(self.parts, stored_counts(stored), serial)
        self.statistics, self.tiles = statistics, setup.tiles
        for part in tuned:
            part.adopt(setup.tunings[part.name])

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


def compile_sampler(statistics: Statistics) -> None:
    """Compile all that these statistics need, or load it from the cache, on a toy survey."""
    edges, points = np.array([0.0, 1.0]), np.random.default_rng(0).random((8, 3))
    toy = Tracer("toy", Catalogue(points, np.ones(len(points))), len(points))
    survey = build_survey([toy], {(0, 0): CorrelationTable(edges, edges[:1], np.ones((2, 1)))})
    two_point = statistics.two_point and TwoPoint(edges, (0,), correction=1)
    three_point = statistics.three_point and ThreePoint(edges, (0,), correction=1)
    prepare(survey, Statistics(1, two_point, three_point, non_gaussian=statistics.non_gaussian))
