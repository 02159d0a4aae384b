"""Random tiny surveys in every mode of the hierarchical model, against complete enumeration."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.sampling.core.tiles import Shape
from mpicov.sampling.trees import parts
from mpicov.sampling.trees.free_link import LinkSizes
from mpicov.sampling.trees.loops import Effort
from mpicov.sampling.trees.sides import SideSizes
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.sampling.test_against_oracle import (
    BOX,
    EDGES,
    SELECTIONS,
    SIDE,
    check,
    steep_xi,
    survey,
    survey_with_copies,
    xi,
)
from tests.sampling.trees.oracle import TreeOracle

MULTIPOLES = TwoPoint(EDGES, (0, 2), correction=1e-3)


def model(n_tracers, *binnings, **keys):
    return Statistics(n_tracers, *binnings, non_gaussian=True, **keys)


def test_rows_below_the_first_sampled_bin_are_zero():
    binning = TwoPoint(np.array([0.0, 14.0, 22.0, 60.0]), (0, 2, 4), correction=1e-3)
    check(TreeOracle(survey(1, [12]), model(1, binning), xi), 25, cap=0.04, first_bin=1)


@pytest.mark.parametrize("name", SELECTIONS)
def test_cuts_and_bins_of_pi_with_a_jackknife(name):
    statistics = model(1, TwoPoint(np.array([0.0, 18.0, 40.0]), **SELECTIONS[name]), n_regions=3)
    check(TreeOracle(survey(0, [14], n_regions=3), statistics, xi), 25, cap=0.04)


def test_two_tracers_with_a_jackknife():
    tracers = survey(0, [8, 7], n_regions=3)
    check(TreeOracle(tracers, model(2, MULTIPOLES, n_regions=3), xi), 30, cap=0.04)


def test_copies_of_a_random_have_no_link():
    statistics = model(2, TwoPoint(EDGES, (0,), correction=1e-3))
    check(TreeOracle(survey_with_copies(), statistics, steep_xi), 25, cap=0.04)


@pytest.mark.slow
def test_joint_with_two_vectors_of_angular_rows():
    three_point = ThreePoint(np.array([0.0, 60.0]), tuple(range(10)), correction=1e-7)
    check(TreeOracle(survey(2, [8]), model(1, MULTIPOLES, three_point), xi), 45, cap=0.04)


def test_after_reconstruction_the_shifted_randoms_are_sampled():
    (tracer,), (other,) = survey(0, [11]), survey(1, [11])
    plain = Catalogue(other.randoms.positions, tracer.randoms.weights)
    moved = Tracer("t", plain, tracer.n_galaxies, shifted=tracer.randoms)
    check(TreeOracle([tracer], model(1, MULTIPOLES), xi), 30, cap=0.04, tracers=[moved])


SHORT = 22.0


def short_xi(first, second, r, mu):
    return (3 - first - second) * np.maximum(1 - r / SHORT, 0) * (1 - 0.6 * mu**2 * r / SHORT)


@cache
def integral(first, second, sides):
    """∫ ξ d³r over a box about the origin, by the midpoint rule."""
    x, y, z = np.meshgrid(*((np.arange(80) + 0.5) * side / 160 for side in sides), sparse=True)
    r = np.sqrt(x**2 + y**2 + z**2)
    return np.prod(sides) * short_xi(first, second, r, z / r).mean()


def fourth_power(first, second, r):
    return -integral(first, second, (2 * SHORT,) * 3) * SHORT / (4 * np.pi * r**4) * (r > SHORT)


def thin(monkeypatch, size):
    """No group, pool or cloud holds all `size` randoms, and most tuples and sets are dropped."""
    some, most = size // 2, 4 * size // 5
    sides = SideSizes(pool_size=most // 2, effort=Effort(40, 0.4), link=LinkSizes(3, 4, 4))
    sizes = parts.Sizes(
        one_anchor=Shape(block_radius=0.3, group_sizes=(some, most), n_tuples=0, step=0),
        n_far=most,
        own=sides,
        n_for_slope=most,
        two_anchors=Shape(block_radius=0.3, group_sizes=(some, most), n_tuples=some**2, step=16),
        linked=sides,
    )
    for name in "PAIRS", "CLOSE_PAIRS", "TRIANGLES":
        monkeypatch.setattr(parts, name, sizes)
    shape = replace(parts.THREE_ANCHORS, group_sizes=(4, 7, 7), n_tuples=60, cloud_noise=4)
    monkeypatch.setattr(parts, "THREE_ANCHORS", shape)
    monkeypatch.setattr(parts, "IN_CLOUDS", replace(sides, effort=Effort(12)))
    monkeypatch.setattr(parts, "_TINY", 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "three_point", "n_batches"),
    [(12, None, 120), (10, ThreePoint(np.array([0.0, 24.0]), (0, 1), correction=1e-7), 100)],
    ids=["pairs", "joint"],
)
def test_thinned_tiles_with_partners_past_the_table(size, three_point, n_batches, monkeypatch):
    thin(monkeypatch, size)
    statistics = model(1, replace(MULTIPOLES, edges=np.array([0.0, 16.0, 30.0])), three_point)
    oracle = TreeOracle(survey(5, [size]), statistics, short_xi, tail=fourth_power)
    check(oracle, n_batches, cap=0.03, reach=SHORT)


@pytest.mark.slow
def test_past_the_table_each_pair_of_tracers_has_its_own_tail():
    statistics = model(2, TwoPoint(EDGES, (0,), correction=1e-3))
    oracle = TreeOracle(survey(0, [7, 6]), statistics, short_xi, tail=fourth_power)
    check(oracle, 70, cap=0.03, reach=SHORT)


@pytest.mark.slow
def test_in_a_box_xi_sums_to_zero():
    """The table reaches past half of each side, so the box cuts its sphere."""
    edges = np.array([0.0, 11.0, SIDE / 2])

    def tail(first, second, r):
        return -integral(first, second, tuple(BOX)) / BOX.prod()

    binnings = TwoPoint(edges, (0, 2), correction=1e-3), ThreePoint(edges, (0,), correction=1e-7)
    oracle = TreeOracle(survey(0, [9], offset=0), model(1, *binnings), short_xi, BOX, tail)
    check(oracle, 160, cap=0.04, reach=SHORT)
