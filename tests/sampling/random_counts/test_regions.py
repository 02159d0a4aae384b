import numpy as np

from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.symmetric import unpack
from mpicov.sampling.core.jackknife import Jackknife
from mpicov.sampling.core.survey import build_survey
from mpicov.sampling.random_counts.counts import count_randoms
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import table_of


def test_the_noise_of_the_counts_is_not_squared_into_the_jackknifes_means():
    """All regions have one ξ, so their means differ by the noise of the counts alone."""
    positions = np.random.default_rng(0).random((30_000, 3)) * 300 + [0, 0, 1000]
    regions = np.ravel_multi_index(np.transpose(positions % 1000 // 50).astype(int), (6, 6, 6))
    tracer = Tracer("g", Catalogue(positions, np.ones(len(positions)), regions), 1000)
    survey = build_survey([tracer], {(0, 0): table_of(lambda r, mu: 5 / r + 0 * mu, 20)})
    statistics = Statistics(1, TwoPoint(np.array([2.0, 5, 8]), (0, 2, 4)), n_regions=216)
    counts = count_randoms(survey, statistics)
    mended = np.diag(unpack(Jackknife(statistics, counts).product_of_means))
    del counts["region_xi_noise"]
    squared = np.diag(unpack(Jackknife(statistics, counts).product_of_means))
    assert np.abs(mended / squared).max() < 0.4, mended / squared
