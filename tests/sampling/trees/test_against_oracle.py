"""Random tiny surveys in every mode of the hierarchical model, against complete enumeration."""

from functools import cache

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from mpicov.estimators.binning import ThreePoint, TwoPoint, tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import assert_converges, sample, table_of
from tests.sampling.test_against_oracle import SEEDS, SELECTIONS, SIDE, survey, xi
from tests.sampling.trees.oracle import TreeOracle

EDGES = np.array([0.0, 20.0, 60.0])
FAR = 90.0  # past every pair of these surveys


def check(tracers, statistics, n_batches, cap, *, function=xi, reach=FAR, box=None, tail=None):
    oracle = TreeOracle(tracers, statistics, function, box, tail)
    assume(np.all(np.count_nonzero(oracle.raw, axis=0) > bool(statistics.n_regions) * 3))
    tables = {
        pair: table_of(lambda r, mu, pair=pair: function(*pair, r, mu), reach)
        for pair in tracer_pairs(len(tracers))
    }
    terms, jackknife_terms = sample(tracers, statistics, tables, n_batches, box=box)
    exact = oracle.terms()
    scale = np.sqrt(np.abs(np.einsum("tii->ti", exact)).sum(axis=0))
    assert_converges(terms, exact, cap=cap, scale=scale)
    if statistics.n_regions:
        assert_converges(jackknife_terms, oracle.jackknife_terms(), cap=3 * cap, scale=scale)


def model(n_tracers, *binnings, **keys):
    return Statistics(n_tracers, *binnings, non_gaussian=True, **keys)


@settings(max_examples=3)
@given(SEEDS, st.sampled_from([(0,), (0, 2, 4), None]), st.integers(1, 2))
def test_two_point(seed, ells, n_tracers):
    binning = TwoPoint(EDGES, ells, None if ells else 2, correction=1e-3)
    check(survey(seed, [[12], [7, 6]][n_tracers - 1]), model(n_tracers, binning), 25, cap=0.04)


@pytest.mark.parametrize("name", SELECTIONS)
@settings(max_examples=1)
@given(seed=SEEDS)
def test_cuts_and_bins_of_pi_with_a_jackknife(seed, name):
    binning = TwoPoint(np.array([0.0, 18.0, 40.0]), **SELECTIONS[name])
    check(survey(seed, [14], n_regions=3), model(1, binning, n_regions=3), 25, cap=0.04)


@settings(max_examples=1)
@given(SEEDS)
def test_two_tracers_with_a_jackknife(seed):
    binning = TwoPoint(EDGES, (0, 2), correction=1e-3)
    check(survey(seed, [8, 7], n_regions=3), model(2, binning, n_regions=3), 30, cap=0.04)


@pytest.mark.parametrize("keys", [{"ells": (0, 1, 2)}, {"ells": None, "chi_bins": 2}])
@settings(max_examples=1)
@given(seed=SEEDS)
def test_joint(seed, keys):
    binnings = TwoPoint(EDGES, (0, 2), correction=1e-3), ThreePoint(EDGES, correction=1e-7, **keys)
    check(survey(seed, [8]), model(1, *binnings), 45, cap=0.04)


@settings(max_examples=1)
@given(SEEDS)
def test_after_reconstruction_the_shifted_randoms_are_sampled(seed):
    (tracer,), (other,) = survey(seed, [11]), survey(seed + 1, [11])
    plain = Catalogue(other.randoms.positions, tracer.randoms.weights)
    statistics = model(1, TwoPoint(EDGES, (0, 2), correction=1e-3))
    tables = {(0, 0): table_of(lambda r, mu: xi(0, 0, r, mu), FAR)}
    moved = Tracer("t", plain, tracer.n_galaxies, shifted=tracer.randoms)
    terms, _ = sample([moved], statistics, tables, 30)
    exact = TreeOracle([tracer], statistics, xi).terms()
    scale = np.sqrt(np.abs(np.einsum("tii->ti", exact)).sum(axis=0))
    assert_converges(terms, exact, cap=0.04, scale=scale)


SHORT = 22.0


def short_xi(first, second, r, mu):
    return (3 - first - second) * np.maximum(1 - r / SHORT, 0) * (1 - 0.6 * mu**2 * r / SHORT)


@cache
def integral(first, second, sides):
    """∫ ξ d³r over a box about the origin, by the midpoint rule."""
    x, y, z = np.meshgrid(*((np.arange(80) + 0.5) * side / 160 for side in sides), sparse=True)
    r = np.sqrt(x**2 + y**2 + z**2)
    return np.prod(sides) * short_xi(first, second, r, z / r).mean()


@settings(max_examples=1)
@given(SEEDS)
def test_past_the_table_xi_falls_as_the_fourth_power(seed):
    def tail(first, second, r):
        return -integral(first, second, (2 * SHORT,) * 3) * SHORT / (4 * np.pi * r**4) * (r > SHORT)

    statistics = model(2, TwoPoint(EDGES, (0,), correction=1e-3))
    check(survey(seed, [7, 6]), statistics, 70, 0.03, function=short_xi, reach=SHORT, tail=tail)


@settings(max_examples=1)
@given(SEEDS)
def test_in_a_box_xi_sums_to_zero(seed):
    """The table reaches past half of each side, so the box cuts its sphere."""
    box, edges = SIDE * np.array([1, 1.1, 1.2]), np.array([0.0, 11.0, SIDE / 2])

    def tail(first, second, r):
        return -integral(first, second, tuple(box)) / box.prod()

    binnings = TwoPoint(edges, (0, 2), correction=1e-3), ThreePoint(edges, (0,), correction=1e-7)
    keys = {"function": short_xi, "reach": SHORT, "box": box, "tail": tail}
    check(survey(seed, [9], offset=0), model(1, *binnings), 130, cap=0.04, **keys)
