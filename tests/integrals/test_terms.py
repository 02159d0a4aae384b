"""The integrals against independent transforms, the sampler, and their own identities."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpicov
from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.integrals.joining import box_counts
from mpicov.integrals.plan import make_plan
from mpicov.integrals.terms import integrate, typical, whitener
from mpicov.sampling.core.survey import build_survey
from mpicov.sampling.sampler import Sampler, prepare
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.regions import assign_regions
from tests.integrals.surveys import BOX, SIDE, cube, in_box, tables, worst_mode, xi

DATA = Path(__file__).parents[1] / "data" / "small_scales_box"
EDGES, PI_EDGES = np.array([4.0, 9.0, 16.0]), np.array([0.0, 6.0, 15.0])


@pytest.mark.parametrize("name", ["multipoles", "wp"])
def test_a_box_from_a_fifth_of_a_megaparsec(name, tmp_path):
    """The stored terms, good to 0.3%, come from Hankel transforms."""
    result = mpicov.run(DATA / f"{name}.toml", output=tmp_path / "cov.h5")
    exact = np.load(DATA / f"{name}.npz")["terms"][result.q_powers, result.powers[:, 0]]
    white = whitener(np.tensordot(0.7**result.q_powers, exact, 1))
    for found, term in zip(result.terms, exact, strict=True):
        assert np.linalg.norm(white @ (found - term) @ white.T, 2) < 0.005
        assert np.abs(found - term).max() < 0.005 * np.abs(term).max()
    assert worst_mode(result.covariance(), np.tensordot(0.7**result.q_powers, exact, 1)) < 0.005
    assert 0 < result.delta < 0.005


def assert_sampled_alike(statistics, tracers, box, n_batches, *, cap):
    """Each term's trace and the whole matrix agree, within the sampler's and the quoted errors."""
    correlations = tables(len(tracers))
    survey = build_survey(tracers, correlations, box=box)
    setup = prepare(survey, statistics)
    sampler = Sampler(survey, statistics, setup)
    batches = statistics.split(np.array([sampler.batch(1, b) for b in range(n_batches)]))
    plan = make_plan(statistics, tracers, correlations, box, n_bins=len(EDGES) - 1)
    _, versions, _, error = integrate(plan, setup["rr"])
    # The jackknife's regions are taken for boxes, and its weight on one diagonal for the other's.
    for samples, terms, allowed in zip(batches, versions, (error, error + 0.02), strict=False):
        white = whitener(typical(statistics, terms))
        misses = white @ (samples - terms) @ white.T
        traces = np.trace(misses, axis1=2, axis2=3) / len(white)
        noise = traces.std(axis=0, ddof=1) / np.sqrt(n_batches)
        assert noise.max() < cap and error < cap
        assert np.all(np.abs(traces.mean(axis=0)) < 4 * noise + allowed)
        whole = typical(statistics, misses.swapaxes(0, 1))
        scatter = np.sqrt(whole.var(axis=0, ddof=1).sum() / n_batches)
        assert np.linalg.norm(whole.mean(axis=0)) < 2.5 * scatter + allowed * np.sqrt(len(white))


@pytest.mark.slow
def test_two_tracers_with_a_cut_equal_the_sampler():
    tracers = [cube(120_000, 17_000 * (1 + t), seed=t, weight=1.0 + t) for t in range(2)]
    statistics = Statistics(2, TwoPoint(EDGES, (0, 2), rp_cut=2.5), non_gaussian=True)
    assert_sampled_alike(statistics, tracers, BOX, 8, cap=0.025)


@pytest.mark.slow
def test_the_jackknife_of_a_box_equals_the_sampler():
    tracers, n_regions = assign_regions([cube(120_000, 17_000)], 27, box=BOX)
    statistics = Statistics(1, TwoPoint(EDGES, pi_edges=PI_EDGES), None, n_regions, True)
    assert_sampled_alike(statistics, tracers, BOX, 10, cap=0.025)


@pytest.mark.slow
def test_a_weighted_survey_with_a_cut_on_the_sky_equals_the_sampler():
    rng = np.random.default_rng(3)
    positions = 2 * SIDE * rng.random((600_000, 3))
    density = 1 - 0.8 * positions[:, 2] / (2 * SIDE)
    kept = rng.random(len(positions)) < density
    randoms = Catalogue(positions[kept] + [-SIDE, -SIDE, 900], 1 / (1 + 3 * density[kept]))
    statistics = Statistics(1, TwoPoint(EDGES, (0, 2), theta_cut=0.1), non_gaussian=True)
    assert_sampled_alike(statistics, [Tracer("g", randoms, 90_000)], None, 10, cap=0.06)


@settings(max_examples=4)
@given(st.floats(0.1, 3), st.floats(0.2, 0.8), st.floats(0.1, 10))
def test_a_tracer_split_in_two_keeps_its_covariance(lowest, share, weight):
    binning = TwoPoint(np.array([lowest, 5.0, 12.0]), (0, 2))
    one, two = (Statistics(n, binning, non_gaussian=True) for n in (1, 2))
    halves = [cube(10_000, 30_000 * f, weight=w) for f, w in [(share, 1.0), (1 - share, weight)]]
    split = in_box(two, halves, lambda a, b, r, mu: xi(0, 0, r, mu)).terms[0]
    mix = np.kron([share**2, 2 * share * (1 - share), (1 - share) ** 2], np.eye(4))
    whole = typical(one, in_box(one, [cube(10_000, 30_000)]).terms[0])
    assert worst_mode(mix @ typical(two, split) @ mix.T, whole) < 1e-9


@pytest.mark.parametrize(
    ("parts", "whole", "weights"),
    [
        ({"mu_bins": 4}, {"ells": (0,)}, [0.25] * 4),
        ({"mu_bins": 4}, {"ells": (0,), "correction": "projected"}, [0.25] * 4),
        ({"pi_edges": PI_EDGES}, {"pi_edges": PI_EDGES, "wp": True}, 2 * np.diff(PI_EDGES)),
    ],
)
def test_cells_add_up_to_their_sum(parts, whole, weights):
    edges, tracers = np.array([0.0, 0.5, 2.0, 8.0]), [cube(10_000, 30_000)]
    cells, summed = (
        Statistics(1, TwoPoint(edges, **keys), non_gaussian=True) for keys in (parts, whole)
    )
    mix = np.kron(weights, np.eye(3))
    matrix = mix @ typical(cells, in_box(cells, tracers).terms[0]) @ mix.T
    assert worst_mode(matrix, typical(summed, in_box(summed, tracers).terms[0])) < 0.003


def test_without_clustering_the_variance_is_that_of_the_pairs():
    statistics = Statistics(1, TwoPoint(np.array([0.1, 0.2]), (0, 2)))
    terms = in_box(statistics, [cube(10_000, 1e6)], lambda a, b, r, mu: 0 * r * mu).terms[0]
    pairs = 1e12 / 2 * 4 * np.pi / 3 * (0.2**3 - 0.1**3) / SIDE**3
    np.testing.assert_allclose(terms.sum(axis=0) * pairs, np.diag([1, 5]), atol=1e-6)


def test_pairs_of_randoms_on_one_line_of_sight_are_not_taken_for_density():
    binning, tracers = TwoPoint(np.array([0.5, 2.0, 8.0]), (0, 2)), [cube(10_000, 30_000)]
    plan = make_plan(Statistics(1, binning), tracers, tables(1), BOX)
    rr = box_counts(plan)["rr"]
    spiked = rr + 400 * rr * (np.arange(rr.shape[2]) == rr.shape[2] - 1)
    np.testing.assert_allclose(integrate(plan, spiked).terms, integrate(plan, rr).terms)
