"""Whole jobs, from catalogues to the data vector."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpicov
from mpicov.estimators.binning import TwoPoint, tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.inputs.fingerprint import digest
from mpicov.measure import tasks
from mpicov.measure.bins import Bins
from mpicov.measure.plan import plan_measurement
from mpicov.measure.survey import count_survey, counts_key
from mpicov.measure.vectors import jackknife_measurements, two_point_vector
from mpicov.steps.counting import team_workers
from mpicov.steps.display import Display
from mpicov.steps.partial_counts import PartialCounts
from mpicov.survey.catalogue import Tracer
from tests.measure import naive

EDGES, PI_EDGES = np.array([5.0, 11, 20]), np.array([0, 5, 15.0])
WEDGES = TwoPoint(EDGES, mu_bins=3)
SCHEMES = {
    "wedges": (WEDGES, 3),
    "projected": (TwoPoint(EDGES, (0, 2), correction="projected"), 100),
    "direct": (TwoPoint(EDGES, (0, 2)), 200),
}
SMALL_SCALES = {
    "theta_cut": replace(WEDGES, theta_cut=1.5),
    "rp_cut": replace(WEDGES, rp_cut=4.0),
    "rp_pi": TwoPoint(EDGES, pi_edges=PI_EDGES),
    "wp": TwoPoint(EDGES, pi_edges=PI_EDGES, wp=True, theta_cut=2.0),
}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("box", [None, naive.BOX], ids=["survey", "box"])
def test_one_fine_count_equals_a_count_in_the_jobs_own_bins(scheme, box):
    two_point, n_mu = SCHEMES[scheme]
    tracers = [naive.tracer(seed, box=box, shifted=seed) for seed in (0, 1)]
    plan = plan_measurement(Statistics(2, two_point), box=box)
    fine = [plan.binned(pair) for pair in count_survey(tracers, plan, box=box).values()]
    coarse = [
        naive.count_pairs(tracers[i], tracers[j], EDGES, n_mu, box=box) for i, j in tracer_pairs(2)
    ]
    assert_allclose(*(two_point_vector(counts, two_point, tracers) for counts in (fine, coarse)))


def landy_szalay_by_region(tracer, two_point, n_regions):
    """Return each region's NN and RR, as (n_regions, bins of μ or π, n_r), by brute force."""
    bins = Bins(EDGES, 3, two_point.pi_edges, two_point.theta_cut, two_point.rp_cut)

    def kept(a, b):
        parts = [naive.layers(a, b, bins, None, naive.share_in(k, a, b)) for k in range(n_regions)]
        return np.array([part[0].T for part in parts]) / naive.pair_weight(a, b)

    dd, dr, rd, rr = (kept(*ends) for ends in product([tracer.data, tracer.randoms], repeat=2))
    return dd - dr - rd + rr, rr


@pytest.mark.parametrize("engine", ["mpicov", "corrfunc"])
@pytest.mark.parametrize("name", SMALL_SCALES)
def test_cuts_and_bins_of_pi_give_the_vector_and_jackknife_of_brute_force(name, engine):
    two_point, tracer = SMALL_SCALES[name], naive.tracer(2, n_regions=3)
    nn, rr = landy_szalay_by_region(tracer, two_point, 3)
    parts = nn / rr.sum(axis=0)
    if two_point.wp:
        parts, rr = 2 * np.diff(PI_EDGES) @ parts, rr.sum(axis=1)
    parts, w = parts.reshape(3, -1), (rr / rr.sum(axis=0)).reshape(3, -1)
    x = parts - w * parts.sum(axis=0)

    plan = plan_measurement(Statistics(1, two_point))
    counts = count_survey([tracer], plan, n_regions=3, engine=engine)[0, 0]
    arguments = [plan.binned(counts)], two_point, [tracer]
    assert_allclose(two_point_vector(*arguments), parts.sum(axis=0))
    found = jackknife_measurements(*arguments)["jackknife_covariance"]
    assert_allclose(found, x.T @ x / (1 - w.T @ w))


@pytest.mark.parametrize("name", SMALL_SCALES)
def test_the_input_xi_has_no_cut(name):
    tracer, edges = naive.tracer(3, 200, 400), np.array([0, 10, 20, 30.0])

    def table(two_point):
        plan = plan_measurement(Statistics(1, two_point), edges=edges, mu_bins=2)
        return plan.correlation(count_survey([tracer], plan)[0, 0], tracer, tracer)

    assert_allclose(table(SMALL_SCALES[name]).xi, table(WEDGES).xi)


def test_counts_with_other_cuts_or_bins_of_pi_are_stored_apart():
    others = [replace(WEDGES, theta_cut=4.0), TwoPoint(EDGES, pi_edges=np.array([0, 7, 15.0]))]
    jobs = [WEDGES, *SMALL_SCALES.values(), *others]
    keys = [counts_key(plan_measurement(Statistics(1, job)), [naive.tracer(4)]) for job in jobs]
    assert len(set(map(digest, keys))) == len(jobs)


def test_tracers_without_data_are_not_counted():
    tracers = [Tracer("model", naive.tracer(3).randoms, 10), naive.tracer(4)]
    assert list(count_survey(tracers, plan_measurement(Statistics(2, WEDGES)))) == [(1, 1)]


def test_a_box_with_few_shifted_randoms_has_pycorrs_hexadecapole(reference_data):
    folder = reference_data / "faults/box_shifted"
    vector = mpicov.data_vector(
        tracers={"g": {role: np.load(folder / f"{role}.npy") for role in ("data", "shifted")}},
        periodic={"box": [300, 400, 250]},
        two_point={"edges": [20, 28], "ells": [4], "correction": "projected"},
    )
    assert vector == pytest.approx([0.0921], abs=5e-5)


@pytest.mark.mpi
def test_the_ranks_change_only_the_rounding(world, monkeypatch):
    monkeypatch.setattr(tasks, "PAIRS_PER_TASK", 1e4)
    tracers, plan = [naive.tracer(5, n_regions=3)], plan_measurement(Statistics(1, WEDGES))
    checkpoint = PartialCounts(None, "", Display()) if world.is_root else None
    with team_workers(world, checkpoint) as workers:
        together = count_survey(tracers, plan, n_regions=3, workers=workers)[0, 0]
    for name, alone in count_survey(tracers, plan, n_regions=3)[0, 0].regions.items():
        assert_allclose(together.regions[name], alone, rtol=1e-13)
