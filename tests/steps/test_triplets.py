import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpicov
from mpicov.estimators.binning import ThreePoint
from mpicov.inputs.reading import read_inputs
from mpicov.job.reading import make_job
from mpicov.measure.triplets import three_point_vector
from mpicov.parallel.team import OnRoot, Team
from mpicov.steps.counting import count_pairs
from mpicov.steps.counts_cache import CountsCache
from mpicov.steps.display import Display
from mpicov.steps.triplets import measure_triplets, missing_counts
from tests.measure.test_small_triangles import clumps
from tests.measure.test_triplets import some_rrr

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:mpicov")

TWO_POINT = {"two_point": {"edges": [5, 10, 15], "ells": [0]}}
THREE_POINT = {"three_point": {"edges": [5, 10, 15], "ells": [0, 1]}}
RRR = some_rrr(ThreePoint(np.array([5.0, 10, 15])))


def tracers():
    tracer = clumps(0, 2000)
    sets = {"data": tracer.data, "randoms": tracer.randoms}
    return {"g": {role: own.positions + np.array([900, 0, 0]) for role, own in sets.items()}}


def opened(team, folder, **keys):
    def build(_):
        job = make_job({"seed": 0, "tracers": tracers(), "measurement": {"folder": folder}} | keys)
        return CountsCache(job, read_inputs(job), Display())

    cache = OnRoot(team, None).do(build)
    count_pairs(cache)
    return cache


def measured(team, folder, rrr=RRR, **keys):
    cache = opened(team, folder, **keys)
    measure_triplets(cache, {"rrr": rrr})
    return cache.ask(CountsCache.measured)


@pytest.mark.parametrize(
    ("keys", "has_q"),
    [({"non_gaussian": {}}, True), ({"non_gaussian": {"q": 0.5}}, False), ({}, False)],
)
def test_q_is_measured_for_a_job_that_has_none(keys, has_q, tmp_path):
    assert ("triangle_q" in measured(Team(), tmp_path, **TWO_POINT, **keys)) == has_q
    assert len(list(tmp_path.glob("triangles-*"))) == has_q


def test_any_number_of_ranks_measures_the_same(team):
    keys = TWO_POINT | THREE_POINT | {"non_gaussian": {}, "jackknife": {"regions": 5}}
    alone, found = (measured(each, None, **keys) for each in (Team(), team))
    assert found["region_residuals"].shape == (5, 2)
    assert found["three_point_residuals"].shape == (5, 6)
    for name in ("vector", "three_point_residuals", "triangle_q"):
        assert_allclose(found[name], alone[name], rtol=1e-9)


def test_stored_counts_serve_only_their_own_kernel_and_regions(tmp_path):
    keys = THREE_POINT | {"non_gaussian": {}}
    first, cache = measured(Team(), tmp_path, **keys), opened(Team(), tmp_path, **keys).value
    assert not list(missing_counts(cache, {"rrr": RRR}))
    assert_allclose(cache.measured()["triangle_q"], first["triangle_q"])
    assert_allclose(measured(Team(), tmp_path, 2 * RRR, **keys)["vector"], first["vector"] / 2)

    by_region = measured(Team(), tmp_path, **keys, jackknife={"regions": 5})
    assert by_region["region_shares"].sum() == pytest.approx(1)
    assert_allclose(by_region["vector"], first["vector"], rtol=1e-4)


def test_a_job_measures_its_poles():
    section = {"edges": [5, 10, 15], "poles": [[0, 0, 0], [2, 0, 2], [0, 2, 2]], "correction": 1e-3}
    keys = {"seed": 0, "tracers": tracers(), "three_point": section}
    inputs = read_inputs(make_job(keys))
    expected = three_point_vector(inputs.tracers[0], inputs.statistics.three_point, None)
    assert len(expected) == 7
    assert_allclose(mpicov.data_vector(**keys), expected)
