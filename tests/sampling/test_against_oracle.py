"""Random tiny surveys in every mode, against complete enumeration."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from mpicov.estimators.binning import ThreePoint, TwoPoint, tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import assert_converges, sample, table_of
from tests.oracle import Oracle

SIDE = 30.0
BOX = SIDE * np.array([1, 1.1, 1.2])
EDGES = np.array([0.0, 20.0, 60.0])
FAR = 90.0  # past every pair of these surveys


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


def check(oracle, n_batches, cap, *, reach=FAR, tracers=None, **keys):
    """Sample the oracle's survey, or these `tracers` in its place."""
    statistics, first_bin = oracle.statistics, keys.get("first_bin", 0)
    assert np.all(np.count_nonzero(oracle.raw, axis=0) > bool(statistics.n_regions) * 3)
    tables = {
        pair: table_of(partial(oracle.xi, *pair), reach)
        for pair in tracer_pairs(statistics.n_tracers)
    }
    terms, jackknife_terms = sample(
        tracers or oracle.tracers, statistics, tables, n_batches, box=oracle.box, **keys
    )
    exact = oracle.terms()
    # The terms have both signs, so their sum is no measure of their size.
    scale = np.sqrt(np.abs(np.einsum("tii->ti", exact)).sum(axis=0))
    if first_bin:
        sampled = oracle.rows["r_low"] >= statistics.two_point.edges[first_bin]
        exact *= np.outer(sampled, sampled)
    assert_converges(terms, exact, cap=cap, scale=scale)
    if statistics.n_regions:
        assert_converges(jackknife_terms, oracle.jackknife_terms(), cap=3 * cap, scale=scale)


@pytest.mark.parametrize(
    ("edges", "ells", "sizes"),
    [
        ((0, 12, 24), (0,), [12]),
        ((5, 19, 28), (10, 2), [12]),
        ((5, 45), None, [7, 6]),
        ((0, 60), (0, 2, 4), [7, 6, 5]),
    ],
)
def test_two_point(edges, ells, sizes):
    binning = TwoPoint(np.array(edges, float), ells, None if ells else 2, correction=1e-3)
    oracle = Oracle(survey(len(sizes), sizes), Statistics(len(sizes), binning), xi)
    check(oracle, 20, cap=0.03)


@pytest.mark.parametrize(("ells", "sizes"), [((0, 2), [8, 7]), (None, [8])])
def test_jackknife(ells, sizes):
    binning = TwoPoint(EDGES, ells, None if ells else 2, correction=1e-3)
    statistics = Statistics(len(sizes), binning, n_regions=3)
    check(Oracle(survey(0, sizes, n_regions=3), statistics, xi), 24, cap=0.02)


PI_EDGES = np.array([0.0, 9.0, 40.0])
SELECTIONS = {
    "theta_cut": {"ells": (0, 2), "correction": 1e-3, "theta_cut": 12.0},
    "both cuts": {"mu_bins": 2, "theta_cut": 8.0, "rp_cut": 8.0},
    "rp_pi": {"pi_edges": PI_EDGES, "theta_cut": 5.0},
    "wp": {"pi_edges": PI_EDGES, "wp": True},
}


@pytest.mark.parametrize(
    ("name", "sizes"), [("theta_cut", [8, 7]), ("both cuts", [14]), ("rp_pi", [8, 7]), ("wp", [14])]
)
def test_cuts_and_bins_of_pi_with_a_jackknife(name, sizes):
    edges = np.array([[0.0, 18.0, 40.0], [0.0, 40.0]][len(sizes) - 1])
    statistics = Statistics(len(sizes), TwoPoint(edges, **SELECTIONS[name]), n_regions=3)
    check(Oracle(survey(0, sizes, n_regions=3), statistics, xi), 20, cap=0.03)


@pytest.mark.parametrize(
    "keys", [{"mu_bins": 2, "rp_cut": 6.0}, {"pi_edges": np.array([2.0, 7.0, 15.0]), "wp": True}]
)
def test_a_box_takes_rp_and_pi_about_its_z_axis(keys):
    """The oracle divides by the catalogue's own RR, so the sampler is given that."""
    binning, tracers = TwoPoint(np.array([0.0, 11.0, 15.0]), **keys), survey(0, [16], offset=0)
    cells = Oracle(tracers, Statistics(1, replace(binning, wp=False)), xi, BOX)
    rr = cells.raw.sum(axis=0).reshape(2, 2).T / cells.weight.sum() ** 2
    check(Oracle(tracers, Statistics(1, binning), xi, BOX), 30, cap=0.03, rr=[rr])


@pytest.mark.slow
@pytest.mark.parametrize(
    "three_point",
    [
        ThreePoint(np.array([0.0, 60.0]), tuple(range(11)), correction=1e-7),
        ThreePoint(np.array([5.0, 19.0, 28.0]), chi_bins=2, six_point_a=True),
    ],
    ids=["two vectors of angular rows", "angular bins and term A"],
)
def test_joint(three_point):
    statistics = Statistics(1, TwoPoint(EDGES, (0, 2), correction=1e-3), three_point)
    check(Oracle(survey(2, [8]), statistics, xi), 60, cap=0.03)


@pytest.mark.slow
def test_a_periodic_box_wraps_every_separation():
    """The bins reach half of the shortest side, and ξ reaches past the whole box."""
    edges = np.array([0.0, 11.0, SIDE / 2])
    binnings = TwoPoint(edges, (0, 2), correction=1e-3), ThreePoint(edges, (0, 1), correction=1e-7)
    check(Oracle(survey(0, [9], offset=0), Statistics(1, *binnings), xi, BOX), 100, cap=0.03)


def steep_xi(first, second, r, mu):
    return 30 / np.maximum(r, FAR / 400) ** 2 + 0 * mu


def survey_with_copies():
    """Some randoms repeat a position or a place on the sky, within a tracer and across two."""
    one, other = survey(4, [7, 6])
    x, y = one.randoms.positions, other.randoms.positions
    x[0], y[0], x[1], y[1] = x[2], x[3], 1.03 * x[4], 0.97 * x[5]
    return [one, other]


def test_copies_of_a_random_have_no_link():
    statistics = Statistics(2, TwoPoint(np.array([0.0, 18.0, 40.0]), (0, 2), correction=1e-3))
    check(Oracle(survey_with_copies(), statistics, steep_xi), 20, cap=0.02)


def test_the_corners_of_an_open_cube_stay_apart():
    (tracer,) = survey(0, [12])
    tracer.randoms.positions[:8] = SIDE * np.array(list(np.ndindex(2, 2, 2))) + [40, 0, 0]
    binning = TwoPoint(np.array([0.0, 25.0, 35.0, 55.0]), (0, 2), correction=1e-3)
    check(Oracle([tracer], Statistics(1, binning), xi), 20, cap=0.02)
