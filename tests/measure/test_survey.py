from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.measure import triplets
from mpicov.measure.survey import count_survey, measure, plan_measurement
from mpicov.measure.vectors import two_point_vector
from mpicov.parallel.spread import serial
from mpicov.parallel.team import Team
from mpicov.survey.catalogue import Tracer
from tests.measure import naive

EDGES = np.array([5.0, 11, 20])
TWO_POINT = {
    "wedges": TwoPoint(EDGES, mu_bins=3),
    "projected": TwoPoint(EDGES, (0, 2), correction="projected"),
    "direct": TwoPoint(EDGES, (0, 2)),
}
THREE_POINT = ThreePoint(EDGES, (0, 1), correction=0.1)


def measure_all(tracers, statistics, box=None, spread=serial):
    plan, options = plan_measurement(statistics, box=box), {"box": box, "spread": spread}
    counts = count_survey(tracers, plan, n_regions=statistics.n_regions, **options)
    binned = [plan.binned(pair) for pair in counts.values()]
    return measure(tracers, statistics, binned, {}, **options)


@pytest.mark.parametrize("scheme", TWO_POINT)
@pytest.mark.parametrize("box", [None, naive.BOX], ids=["survey", "box"])
def test_one_fine_count_equals_a_count_in_the_jobs_own_bins(scheme, box):
    two_point, n_mu = TWO_POINT[scheme], {"wedges": 3, "projected": 100, "direct": 200}[scheme]
    tracers = [naive.tracer(seed, box=box, n_regions=2, shifted=seed) for seed in (0, 1)]
    measured = measure_all(tracers, Statistics(2, two_point, n_regions=2), box)
    coarse = [
        naive.count_pairs(tracers[i], tracers[j], EDGES, n_mu, box=box)
        for i, j in product(range(2), repeat=2)
        if i <= j
    ]
    assert_allclose(measured["vector"], two_point_vector(coarse, two_point, tracers))
    assert measured["jackknife_covariance"].shape == 2 * measured["vector"].shape


def test_the_two_point_rows_come_first():
    tracer, statistics = naive.tracer(2), Statistics(1, TWO_POINT["wedges"], THREE_POINT)
    measured = measure_all([tracer], statistics)
    assert set(measured) == {"vector"}
    is_three = statistics.rows()["statistic"] == 3
    zeta = triplets.three_point_vector(tracer, THREE_POINT, None)
    assert_array_equal(measured["vector"][is_three], zeta)


def test_tracers_without_data_are_not_counted():
    tracers = [Tracer("model", naive.tracer(3).randoms, 10), naive.tracer(4)]
    plan = plan_measurement(Statistics(2, TWO_POINT["wedges"]))
    assert list(count_survey(tracers, plan)) == [(1, 1)]


@pytest.mark.mpi
def test_the_ranks_do_not_change_a_bit(monkeypatch):
    monkeypatch.setattr(triplets, "BLOCK_SIZE", 50)
    team, statistics = Team.world(), Statistics(1, TWO_POINT["wedges"], THREE_POINT, n_regions=3)
    assert team.size > 1
    tracers = team.share([naive.tracer(5, n_regions=3)])
    alone, together = (measure_all(tracers, statistics, spread=s) for s in (serial, team.spread))
    team.release()
    for name, values in alone.items():
        assert_array_equal(together[name], values)
