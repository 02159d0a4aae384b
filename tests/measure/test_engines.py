"""Both engines against brute force, and against each other on more pairs than it can list."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.measure import tasks
from mpicov.measure.bins import Bins
from mpicov.measure.corrfunc import Corrfunc, pair_histogram
from mpicov.measure.counter import Counter
from mpicov.measure.sides import sort_side
from mpicov.parallel.workers import ALONE
from mpicov.survey.catalogue import Catalogue
from tests.measure import naive

EDGES = np.array([0, 2.5, 7.1, 13.3, 22.4])
PLAIN, PROJECTED = Bins(EDGES, 7), Bins(EDGES, pi_edges=np.array([0, 5, 15, 40.0]))
geometries = pytest.mark.parametrize("box", [None, naive.BOX], ids=["survey", "box"])
schemes = pytest.mark.parametrize("bins", [PLAIN, PROJECTED], ids=["r_mu", "rp_pi"])


@pytest.fixture(params=[Counter, Corrfunc], scope="module")
def engine(request):
    return request.param


def count(engine, first, second, bins, box):
    one, other = (
        c and sort_side(c, n_regions=0, n_splits=1, seed=0, box=box) for c in (first, second)
    )
    work = tasks.Tasks(one, other or one, bins, box, engine(bins, box))
    return ALONE.add_up("", work, len(work), (1, *bins.shape))[0]


def check(engine, first, second, box, bins=PLAIN):
    expected = naive.layers(first, second or first, bins, box)
    assert_allclose(count(engine, first, second, bins, box), expected, rtol=1e-11)
    return expected


@geometries
@given(seed=st.integers(0, 999), sizes=st.tuples(st.integers(1, 99), st.integers(0, 99)))
def test_weighted_counts_equal_brute_force(engine, box, seed, sizes):
    rng = np.random.default_rng(seed)
    first, second = (naive.points(rng, size, box) for size in sizes)
    check(engine, first, second or None, box, Bins(EDGES, 1 + seed % 9))


def test_negative_ra_is_not_shifted(engine):
    rng = np.random.default_rng(0)
    both_sides, positive = naive.points(rng, 200), naive.points(rng, 200)
    positive.positions[:, 1] = np.abs(positive.positions[:, 1]) + 25
    assert check(engine, both_sides, positive, None).sum() > 100


@geometries
@schemes
def test_coincident_points_fall_in_no_bin(engine, box, bins):
    single = naive.points(np.random.default_rng(1), 100, box)
    doubled = Catalogue(np.tile(single.positions, (2, 1)), np.tile(single.weights, 2))
    assert_allclose(
        check(engine, doubled, None, box, bins), 4 * check(engine, single, single, box, bins)
    )


@geometries
def test_big_endian_and_mixed_types(engine, box):
    rng = np.random.default_rng(2)
    a, b = naive.points(rng, 150, box), naive.points(rng, 150, box)
    first = Catalogue(a.positions.astype(">f4"), a.weights.astype(">f8"))
    check(engine, first, Catalogue(np.asfortranarray(b.positions), np.arange(150)), box)


@geometries
@pytest.mark.parametrize("axis", range(3))
def test_catalogues_with_no_extent_along_an_axis(engine, box, axis):
    flat = naive.points(np.random.default_rng(4), 100, box)
    flat.positions[:, axis] = 0
    assert check(engine, flat, None, box).sum() > 100


@geometries
def test_inputs_are_left_untouched(engine, box):
    catalogue = naive.points(np.random.default_rng(5), 100, box)
    positions, weights = catalogue.positions.copy(), catalogue.weights.copy()
    count(engine, catalogue, catalogue, PLAIN, box)
    assert_array_equal(catalogue.positions, positions)
    assert_array_equal(catalogue.weights, weights)


@geometries
@pytest.mark.parametrize(("cross", "kind"), [(False, float), (True, float), (True, np.float32)])
def test_pairs_along_one_line_of_sight_are_kept(engine, box, cross, kind):
    rng = np.random.default_rng(6)
    lines = np.repeat(naive.points(rng, 12, box).positions, 20, axis=0)
    if box is None:
        lines *= rng.uniform(10, 10.2, (240, 1))
    else:
        lines[:, 2] = rng.uniform(0, box[2], 240)
    first, second = (Catalogue(lines[k::2].astype(kind), rng.uniform(1, 2, 120)) for k in (0, 1))
    assert check(engine, first, second if cross else None, box)[..., -1].sum() > 500
    assert check(engine, first, second if cross else None, box, PROJECTED)[0, 0].sum() > 500


def test_small_distances_are_not_taken_for_redshifts(engine):
    rng = np.random.default_rng(7)
    around_observer = Catalogue(rng.uniform(-3, 3, (100, 3)), np.ones(100))
    check(engine, around_observer, None, None, Bins(EDGES / 5, 7))


def test_a_box_wraps_any_position_up_to_half_its_side(engine):
    catalogue = naive.points(np.random.default_rng(8), 200, naive.BOX)
    catalogue.positions[:] -= naive.BOX / 2
    catalogue.positions[:2] = [naive.BOX, [-1e-30, 1, 1]]
    check(engine, catalogue, None, naive.BOX, Bins(np.array([0, 10, naive.BOX.min() / 2]), 7))


def test_more_cells_than_fit_on_the_stack(engine):
    catalogue = naive.points(np.random.default_rng(9), 60)
    check(engine, catalogue, None, None, Bins(np.linspace(0, 60, 601), 1000))


@geometries
@schemes
@pytest.mark.parametrize("cuts", [{}, {"rp_cut": 4.0}, {"theta_cut": 2.0, "rp_cut": 1.0}], ids=str)
def test_cuts_and_bins_of_pi_equal_brute_force(engine, box, bins, cuts):
    rng = np.random.default_rng(10)
    first, second = naive.points(rng, 400, box), naive.points(rng, 300, box)
    bins = replace(bins, **cuts | ({} if box is None else {"theta_cut": None}))
    for other in (None, second):
        assert np.all(check(engine, first, other, box, bins).sum(axis=(1, 2)) > 10)


@schemes
@pytest.mark.parametrize("cuts", [{"rp_cut": 1.0}, {"theta_cut": 10.0}], ids=str)
def test_a_survey_around_the_observer(engine, bins, cuts):
    catalogue = Catalogue(np.random.default_rng(11).uniform(-25, 25, (500, 3)), np.ones(500))
    check(engine, catalogue, None, None, replace(bins, **cuts))


def some_edges(rng, reach):
    """Even, logarithmic or random bins, from 0 or not."""
    n, start = rng.choice([1, 3, 20, 150]), reach * rng.choice([0, 0.3])
    uneven = np.sort(rng.uniform(start, reach, n + 1))
    return [np.linspace(start, reach, n + 1), np.geomspace(reach / 500, reach, n + 1), uneven][
        rng.integers(3)
    ]


@given(seed=st.integers(0, 10**6), periodic=st.booleans(), projected=st.booleans())
def test_any_bins_at_any_scale_and_distance(seed, periodic, projected):
    rng = np.random.default_rng(seed)
    unit, box = 10 ** rng.uniform(-2, 2), naive.BOX if periodic else None
    catalogue = naive.points(rng, 300, box)
    if not periodic:
        catalogue.positions[:] += rng.normal(size=3) * 10 ** rng.uniform(0, 4)
        catalogue.positions[0] *= 10 ** rng.uniform(0, 5)  # an outlier widens its leaf
    catalogue.positions[:] *= unit
    bins = Bins(some_edges(rng, 22 * unit), int(rng.choice([1, 10, 200])))
    if projected:
        bins = Bins(bins.r_edges, pi_edges=some_edges(rng, 39 * unit))
    check(Counter, catalogue, None, box * unit if periodic else None, bins)


@geometries
@pytest.mark.parametrize("edges", [EDGES, np.linspace(2, 22, 11)], ids=["uneven", "even"])
@pytest.mark.parametrize("projected", [False, True])
def test_pairs_within_float32_of_an_edge_fall_on_the_right_side(box, edges, projected):
    """Each partner is 10⁻⁹ to 10⁻⁵ from an edge of its anchor's bins, in one coordinate."""
    rng, n = np.random.default_rng(12), 600
    anchors = naive.points(rng, n, box)
    bins = Bins(edges, pi_edges=edges) if projected else Bins(edges, 7)
    columns = edges[1:] if projected else np.arange(1, 7) / 7
    x, y = (
        rng.choice(e, n) * (1 + rng.choice([-1, 1], n) * 10 ** rng.uniform(-9, -5, n))
        for e in (edges[1:], columns)
    )
    x[::2] *= 0.9
    y[1::2] *= 0.9
    rp, pi = (x, y) if projected else (x * np.sqrt(1 - y**2), x * y)
    sight = anchors.positions if box is None else np.tile([0, 0, 1.0], (n, 1))
    across = np.cross(sight, rng.normal(size=(n, 3)))
    d = sum(
        v * (length / np.linalg.norm(v, axis=1))[:, None]
        for v, length in [(sight, pi), (across, rp)]
    )
    first, second = (Catalogue(anchors.positions + s * d / 2, anchors.weights) for s in (-1, 1))
    check(Counter, first, second, box, bins)


@geometries
@pytest.mark.parametrize(
    "bins",
    [
        Bins(np.linspace(0, 22, 51), 100),
        Bins(22 * np.linspace(0, 1, 71) ** 2, 200),
        Bins(np.geomspace(0.1, 20, 25), pi_edges=np.linspace(0, 30, 41)),
    ],
    ids=["even", "uneven", "rp_pi"],
)
def test_millions_of_pairs_fall_in_the_same_cells_as_in_corrfunc(box, bins, monkeypatch):
    monkeypatch.setattr(tasks, "PAIRS_PER_TASK", 1e6)
    points = naive.points(np.random.default_rng(13), 7000, box).positions
    catalogue = Catalogue(points if box is not None else points + 800, np.ones(7000))
    expected = np.rint(pair_histogram(catalogue, None, bins, box))
    assert expected.sum() > 5e6
    assert_array_equal(count(Counter, catalogue, None, bins, box), expected)


@geometries
def test_both_engines_have_the_same_edges_of_mu(engine, box):
    """Each pair is 10⁻¹¹ below an edge."""
    mu = np.arange(1, 7) / 7 - 1e-11
    half = 4 * np.column_stack([np.sqrt(1 - mu**2), 0 * mu, mu])
    centres = np.outer(30 + 3 * np.arange(6), [0, 0, 1]) + (0 if box is None else 10)
    check(engine, *(Catalogue(centres + s * half, np.ones(6)) for s in (-1, 1)), box)


def test_a_cpu_without_vector_extensions_counts_the_same(tmp_path):
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    script = (
        "from tests.measure.test_engines import *; "
        "check(Counter, naive.points(np.random.default_rng(0), 500), None, None)"
    )
    subprocess.run([sys.executable, "-c", script], env=os.environ | settings, check=True)
