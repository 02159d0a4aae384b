import signal
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.measure.corrfunc import pair_histogram, require_corrfunc
from mpicov.survey.catalogue import Catalogue
from tests.measure import naive

EDGES = np.array([0, 2.5, 7.1, 13.3, 22.4])
geometries = pytest.mark.parametrize("box", [None, naive.BOX], ids=["survey", "box"])


def check(first, second, box, edges=EDGES, n_mu=7):
    expected = naive.histogram(first, second or first, edges, n_mu, box)
    assert_allclose(pair_histogram(first, second, edges, n_mu, box=box), expected, rtol=1e-11)
    return expected


@geometries
@given(seed=st.integers(0, 999), sizes=st.tuples(st.integers(1, 99), st.integers(0, 99)))
def test_weighted_counts_equal_brute_force(box, seed, sizes):
    rng = np.random.default_rng(seed)
    first, second = (naive.points(rng, size, box) for size in sizes)
    check(first, second or None, box, n_mu=1 + seed % 9)


def test_negative_ra_is_not_shifted():
    rng = np.random.default_rng(0)
    both_sides, positive = naive.points(rng, 200), naive.points(rng, 200)
    positive.positions[:, 1] = np.abs(positive.positions[:, 1]) + 25
    assert check(both_sides, positive, None).sum() > 100


@geometries
def test_coincident_points_fall_in_no_bin(box):
    single = naive.points(np.random.default_rng(1), 100, box)
    doubled = Catalogue(np.tile(single.positions, (2, 1)), np.tile(single.weights, 2))
    assert_allclose(check(doubled, None, box), 4 * check(single, single, box))


@geometries
def test_big_endian_and_mixed_types(box):
    rng = np.random.default_rng(2)
    a, b = naive.points(rng, 150, box), naive.points(rng, 150, box)
    first = Catalogue(a.positions.astype(">f4"), a.weights.astype(">f8"))
    check(first, Catalogue(np.asfortranarray(b.positions), np.arange(150)), box)


@geometries
def test_empty_catalogues_have_no_pairs(box):
    rng = np.random.default_rng(3)
    some, none = naive.points(rng, 20, box), naive.points(rng, 0, box)
    for first, second in [(some, none), (none, some), (none, None)]:
        assert_array_equal(pair_histogram(first, second, EDGES, 3, box=box), np.zeros((4, 3)))


@geometries
@pytest.mark.parametrize("axis", range(3))
def test_catalogues_with_no_extent_along_an_axis(box, axis):
    flat = naive.points(np.random.default_rng(4), 100, box)
    flat.positions[:, axis] = 0
    assert check(flat, None, box).sum() > 100


@geometries
def test_inputs_are_left_untouched(box):
    catalogue = naive.points(np.random.default_rng(5), 100, box)
    positions, weights = catalogue.positions.copy(), catalogue.weights.copy()
    pair_histogram(catalogue, catalogue, EDGES, 3, box=box)
    assert_array_equal(catalogue.positions, positions)
    assert_array_equal(catalogue.weights, weights)


@geometries
@pytest.mark.parametrize("cross", [False, True])
def test_pairs_along_one_line_of_sight_are_kept(box, cross):
    rng = np.random.default_rng(6)
    lines = np.repeat(naive.points(rng, 12, box).positions, 20, axis=0)
    if box is None:
        lines *= rng.uniform(10, 10.2, (240, 1))
    else:
        lines[:, 2] = rng.uniform(0, box[2], 240)
    first, second = (Catalogue(lines[k::2], rng.uniform(1, 2, 120)) for k in (0, 1))
    assert check(first, second if cross else None, box)[:, -1].sum() > 500


def test_small_distances_are_not_taken_for_redshifts():
    rng = np.random.default_rng(7)
    around_observer = Catalogue(rng.uniform(-3, 3, (100, 3)), np.ones(100))
    check(around_observer, None, None, EDGES / 5)


def test_a_box_wraps_any_position_up_to_half_its_side():
    catalogue = naive.points(np.random.default_rng(8), 200, naive.BOX)
    catalogue.positions[:] -= naive.BOX / 2
    catalogue.positions[:2] = [naive.BOX, [-1e-30, 1, 1]]
    check(catalogue, None, naive.BOX, np.array([0, 10, naive.BOX.min() / 2]))


def test_more_cells_than_fit_on_the_stack():
    catalogue = naive.points(np.random.default_rng(9), 60)
    check(catalogue, None, None, np.linspace(0, 60, 601), 1000)


def test_a_missing_corrfunc_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "Corrfunc._countpairs", None)
    with pytest.raises(InputError, match=r"GSL.*pip install Corrfunc"):
        require_corrfunc()


def test_a_signal_reaches_python_and_does_not_spoil_the_count():
    catalogue, received = naive.points(np.random.default_rng(10), 12_000), []
    expected = pair_histogram(catalogue, None, EDGES, 3)
    finished, main = threading.Event(), threading.get_ident()

    def pester():
        while not finished.wait(0.01):
            signal.pthread_kill(main, signal.SIGTERM)

    previous = signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    (thread := threading.Thread(target=pester)).start()
    try:
        assert_array_equal(pair_histogram(catalogue, None, EDGES, 3), expected)
    finally:
        finished.set()
        thread.join()
        signal.signal(signal.SIGTERM, previous)
    assert received
