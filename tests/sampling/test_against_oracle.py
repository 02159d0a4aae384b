"""Random tiny surveys in every mode, against complete enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from mpicov.estimators.binning import ThreePoint, TwoPoint, tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import assert_converges, sample, table_of
from tests.oracle import Oracle

SIDE = 30.0
SEEDS = st.integers(0, 2**32 - 1)
EDGES = st.sampled_from([(0.0, 12.0, 24.0), (5.0, 19.0, 28.0), (0.0, 60.0)]).map(np.array)


def xi(first, second, r, mu):
    return (
        (0.9 - 0.25 * (first + second))
        * np.exp(-((r / 22) ** 2))
        * (1 - 1.6 * mu**2 * r / (r + 20))
    )


def survey(seed, sizes, *, offset=40.0, n_regions=0):
    """Tracers of unlike density and weight, whose footprints do not quite coincide."""
    rng = np.random.default_rng(seed)
    return [
        Tracer(
            f"t{t}",
            Catalogue(
                SIDE * rng.random((size, 3)) + [offset + 5 * t * bool(offset), 0, 0],
                (1 + 2 * t) * rng.uniform(0.5, 1.5, size),
                np.arange(size) % n_regions if n_regions else None,
            ),
            size * rng.uniform(0.2, 1),
        )
        for t, size in enumerate(sizes)
    ]


def check(tracers, statistics, n_batches, cap, *, box=None, function=xi, rr=None):
    oracle = Oracle(tracers, statistics, function, box)
    assume(np.all(np.count_nonzero(oracle.raw, axis=0) > bool(statistics.n_regions) * 3))
    tables = {
        pair: table_of(lambda r, mu, pair=pair: function(*pair, r, mu), 90)
        for pair in tracer_pairs(len(tracers))
    }
    terms, jackknife_terms = sample(tracers, statistics, tables, n_batches, box=box, rr=rr)
    exact = oracle.terms()
    scale = np.sqrt(np.abs(np.einsum("tii->ti", exact)).sum(axis=0))
    assert_converges(terms, exact, cap=cap, scale=scale)
    if statistics.n_regions:
        assert_converges(jackknife_terms, oracle.jackknife_terms(), cap=3 * cap, scale=scale)


@settings(max_examples=6)
@given(SEEDS, EDGES, st.sampled_from([(0,), (0, 2, 4), (10, 2), None]), st.integers(1, 3))
def test_two_point(seed, edges, ells, n_tracers):
    binning = TwoPoint(edges, ells, None if ells else 2, correction=1e-3)
    tracers = survey(seed, [7, 6, 5][:n_tracers] if n_tracers > 1 else [12])
    check(tracers, Statistics(n_tracers, binning), 20 * n_tracers**2, cap=0.03)


@pytest.mark.parametrize("n_tracers", [1, 2])
@pytest.mark.parametrize("ells", [(0, 2), None])
@settings(max_examples=1)
@given(seed=SEEDS)
def test_jackknife(seed, ells, n_tracers):
    binning = TwoPoint(np.array([0.0, 20.0, 60.0]), ells, None if ells else 2, correction=1e-3)
    tracers = survey(seed, [8, 7][:n_tracers], n_regions=3)
    check(tracers, Statistics(n_tracers, binning, n_regions=3), 100, cap=0.02)


PI_EDGES = np.array([0.0, 9.0, 40.0])
SELECTIONS = {
    "theta_cut": {"ells": (0, 2), "correction": 1e-3, "theta_cut": 12.0},
    "both cuts": {"mu_bins": 2, "theta_cut": 8.0, "rp_cut": 8.0},
    "rp_pi": {"pi_edges": PI_EDGES, "theta_cut": 5.0},
    "wp": {"pi_edges": PI_EDGES, "wp": True},
}


@pytest.mark.parametrize("n_tracers", [1, 2])
@pytest.mark.parametrize("name", SELECTIONS)
@settings(max_examples=1)
@given(seed=SEEDS)
def test_cuts_and_bins_of_pi_with_a_jackknife(seed, name, n_tracers):
    edges = np.array([[0.0, 18.0, 40.0], [0.0, 40.0]][n_tracers - 1])
    tracers = survey(seed, [[14], [8, 7]][n_tracers - 1], n_regions=3)
    statistics = Statistics(n_tracers, TwoPoint(edges, **SELECTIONS[name]), n_regions=3)
    check(tracers, statistics, 40, cap=0.03)


@pytest.mark.parametrize(
    "keys", [{"mu_bins": 2, "rp_cut": 6.0}, {"pi_edges": np.array([2.0, 7.0, 15.0]), "wp": True}]
)
@settings(max_examples=1)
@given(seed=SEEDS)
def test_a_box_takes_rp_and_pi_about_its_z_axis(seed, keys):
    """The oracle divides by the catalogue's own RR, so the sampler is given that."""
    binning, box = TwoPoint(np.array([0.0, 11.0, 15.0]), **keys), SIDE * np.array([1, 1.1, 1.2])
    tracers = survey(seed, [16], offset=0)
    cells = Oracle(tracers, Statistics(1, replace(binning, wp=False)), xi, box)
    rr = cells.raw.sum(axis=0).reshape(2, 2).T / cells.weight.sum() ** 2
    assume(rr.all())
    check(tracers, Statistics(1, binning), 30, cap=0.03, box=box, rr=[rr])


@settings(max_examples=3)
@given(SEEDS, EDGES, st.sampled_from([(0, 1, 2), tuple(range(11)), None]), st.booleans())
def test_joint(seed, edges, ells, six_point_a):
    two_point = TwoPoint(np.array([0.0, 20.0, 50.0]), (0, 2), correction=1e-3)
    three_point = ThreePoint(edges, ells, None if ells else 2, False, 1e-7, six_point_a)
    check(survey(seed, [8]), Statistics(1, two_point, three_point), 300, cap=0.03)


@settings(max_examples=1)
@given(SEEDS)
def test_a_periodic_box_wraps_every_separation(seed):
    """The bins reach half of the shortest side, and ξ reaches past the whole box."""
    edges = np.array([0.0, 11.0, SIDE / 2])
    binnings = TwoPoint(edges, (0, 2), correction=1e-3), ThreePoint(edges, (0, 1), correction=1e-7)
    box = SIDE * np.array([1, 1.1, 1.2])
    check(survey(seed, [9], offset=0), Statistics(1, *binnings), 400, cap=0.03, box=box)


@settings(max_examples=2)
@given(SEEDS)
def test_duplicated_randoms_with_a_steep_xi(seed):
    def steep(first, second, r, mu):
        return 30 / np.maximum(r, 90 / 400) ** 2 + 0 * mu

    (tracer,) = survey(seed, [10])
    tracer.randoms.positions[:2] = tracer.randoms.positions[2:4]
    binning = TwoPoint(np.array([0.0, 15.0, 30.0]), (0, 2), correction=1e-3)
    check([tracer], Statistics(1, binning), 40, cap=0.02, function=steep)


@settings(max_examples=1)
@given(SEEDS)
def test_the_corners_of_an_open_cube_stay_apart(seed):
    (tracer,) = survey(seed, [12])
    tracer.randoms.positions[:8] = SIDE * np.array(list(np.ndindex(2, 2, 2))) + [40, 0, 0]
    binning = TwoPoint(np.array([0.0, 25.0, 35.0, 55.0]), (0, 2), correction=1e-3)
    check([tracer], Statistics(1, binning), 40, cap=0.02)
