from functools import partial

import numpy as np
import pytest

from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.measure import vertices
from mpicov.measure.survey import count_survey, plan_measurement
from mpicov.measure.triplets import three_point_vectors
from mpicov.steps import counting_cost
from mpicov.steps.counting_cost import try_counter
from mpicov.survey.catalogue import Catalogue, Tracer

EDGES = np.array([5.0, 10, 20])


def test_a_few_tasks_stand_for_all(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(counting_cost.time, "process_time", lambda: clock[0])

    def task(_):
        clock[0] += 0.5
        return np.ones(10**5)[:4]

    def count(_, workers):
        buffer = np.ones(2 * 10**5)
        workers.share("sorted", lambda: [np.zeros(10**6), np.zeros(10**6, np.float32)])
        buffer[:4] = workers.add_up("sum", task, 1000, (4,))
        assert buffer[0] == 1000

    monkeypatch.setattr(counting_cost, "count_toys", lambda *_: None)
    cost = try_counter(count, [])
    assert cost.seconds == 500 and clock[0] < 6
    assert cost.shared_bytes == pytest.approx(12e6, rel=1e-3)
    assert cost.sorting_bytes == pytest.approx(12e6, rel=1e-3)
    assert cost.private_bytes == pytest.approx(16e5 + 8e5, rel=0.03)


def slab(n_galaxies):
    """A tracer whose density does not depend on its size."""

    def catalogue(size, seed):
        sides = [200, 200, n_galaxies / 40]
        return Catalogue(np.random.default_rng(seed).random((size, 3)) * sides + 900, np.ones(size))

    return [Tracer("g", catalogue(2 * n_galaxies, 0), n_galaxies, catalogue(n_galaxies, 1))]


@pytest.mark.parametrize("statistic", [2, 3])
def test_a_ranks_memory_does_not_grow_with_the_catalogue(statistic, monkeypatch):
    monkeypatch.setattr(counting_cost, "TIMED_SECONDS", 0)
    monkeypatch.setattr(counting_cost, "TIMED_TASKS", 1)
    monkeypatch.setattr(vertices, "TASK_SECONDS", 0.002)  # or one task takes the whole small slab
    count = partial(
        three_point_vectors, three_point=ThreePoint(EDGES, (0,), correction=1), rrr=None
    )
    if statistic == 2:
        count = partial(count_survey, plan=plan_measurement(Statistics(1, TwoPoint(EDGES, (0,)))))
    small, large = (try_counter(count, slab(size)) for size in (20_000, 160_000))
    assert large.shared_bytes > 7 * small.shared_bytes
    assert 0 < large.private_bytes < 1.3 * small.private_bytes
