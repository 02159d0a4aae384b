from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.regions import assign_regions


def catalogue(positions, regions=None):
    return Catalogue(positions, np.ones(len(positions)), regions)


def cap(seed, size, centre=(1, 0, 0)):
    rng = np.random.default_rng(seed)
    return (centre + rng.uniform(-0.3, 0.3, (size, 3))) * rng.uniform(500, 900, (size, 1))


def labelled(labels):
    return catalogue(cap(0, len(labels)), np.array(labels))


def test_sky_patches_are_compact_even_and_repeatable():
    positions = cap(0, 20_000)
    tracers = [Tracer("a", catalogue(positions), 100)]
    (tracer,), n = assign_regions(tracers, 12)
    regions, directions = (
        tracer.randoms.regions,
        positions / np.linalg.norm(positions, axis=1)[:, None],
    )
    assert n == 12
    assert_allclose(np.bincount(regions), 20_000 / 12, rtol=0.5)
    spreads = [directions[regions == k].std(axis=0).max() for k in range(12)]
    assert max(spreads) < 0.4 * directions.std(axis=0).max()
    assert_array_equal(assign_regions(tracers, 12)[0][0].randoms.regions, regions)
    assert tracers[0].randoms.regions is None


def test_a_direction_has_one_region_in_every_catalogue():
    positions = cap(1, 3000)
    first = Tracer("a", catalogue(positions), 9, catalogue(2 * positions), catalogue(positions / 2))
    (a, b), _ = assign_regions([first, Tracer("b", catalogue(4 * positions), 9)], 7)
    for other in (a.data, a.shifted, b.randoms):
        assert_array_equal(other.regions, a.randoms.regions)


def test_separate_footprints_get_their_own_patches():
    tracers = [Tracer(str(z), catalogue(cap(2, 2000, (0, 0, z))), 9) for z in (1, -1)]
    (north, south), _ = assign_regions(tracers, 10)
    assert set(north.randoms.regions) ^ set(south.randoms.regions) == set(range(10))


def test_more_patches_than_directions_are_refused():
    beams = np.repeat(np.eye(3), 5, axis=0) * np.arange(1, 16)[:, None]
    with pytest.raises(InputError, match=r"4 regions.*have 3"):
        assign_regions([Tracer("a", catalogue(beams), 9)], 4)


@given(n=st.integers(2, 70), box=st.tuples(*[st.floats(100, 1000)] * 3))
def test_sub_boxes_have_equal_volumes(n, box):
    positions = np.random.default_rng(3).random((50_000, 3)) * box
    (tracer,), _ = assign_regions([Tracer("a", catalogue(positions), 9)], n, box=box)
    assert_allclose(
        np.bincount(tracer.randoms.regions), [50_000 / n] * n, atol=5 * (50_000 / n) ** 0.5
    )


@pytest.mark.parametrize("shape", [(3, 3, 3), (2, 2, 4), (5, 1, 2)])
def test_sub_boxes_are_cubes_where_they_can_be_and_wrap_around(shape):
    box = 100.0 * np.array(shape)
    positions = np.random.default_rng(4).uniform(-1, 2, (3000, 3)) * box
    (tracer,), _ = assign_regions([Tracer("a", catalogue(positions), 9)], np.prod(shape), box=box)
    cells = (positions % box // 100).astype(int)
    assert_array_equal(tracer.randoms.regions, np.ravel_multi_index(cells.T, shape))


def test_column_labels_are_renumbered_together():
    first = Tracer("a", labelled([7, -3, 10**12]), 9, labelled([7, 8]))
    (a, b), n = assign_regions([first, Tracer("b", labelled([99, 7]), 9)], "column")
    assert n == 5
    assert [list(c.regions) for c in (a.randoms, a.data, b.randoms)] == [[1, 0, 4], [1, 2], [3, 1]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": catalogue(cap(0, 4))}, r"tracers\.a\.data has no region column"),
        ({"randoms": labelled([4, 4])}, "but has 1"),
        ({"randoms": labelled(range(2000))}, "but has 2,000"),
        ({"data": labelled([1, 2] * 20)}, "20 galaxies in region 2"),
    ],
)
def test_bad_columns_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        assign_regions([replace(Tracer("a", labelled([0, 1]), 9), **changes)], "column")


def test_shells_cut_the_line_of_sight_by_weight():
    positions = cap(2, 20_000)
    distances = np.linalg.norm(positions, axis=1)
    randoms = Catalogue(positions, distances**2)
    (tracer,), n = assign_regions([Tracer("a", randoms, 100, randoms)], 11, shells=3)
    shells = np.searchsorted([3, 7], tracer.randoms.regions, side="right")
    assert n == 11 == len(np.unique(tracer.randoms.regions))
    assert np.all(np.diff(shells[np.argsort(distances)]) >= 0)
    shares = np.bincount(shells, randoms.weights) / randoms.weights.sum()
    assert_allclose(shares, np.array([3, 4, 4]) / 11, rtol=1e-3)
    assert_array_equal(tracer.data.regions, tracer.randoms.regions)
