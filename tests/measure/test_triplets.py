import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.three_point import triplet_kernel
from mpicov.measure import triplet_series, vertices
from mpicov.measure.catalogues import split_labels
from mpicov.measure.triplets import (
    three_point_measurements,
    three_point_vector,
    three_point_vectors,
)
from mpicov.parallel.workers import Workers, add_into
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.measure import naive

EDGES = np.array([0, 9, 15, 22.0])
SCHEMES = {
    "legendre": ThreePoint(EDGES, ells=(0, 1, 2, 3, 10), correction=0.2),
    "compressed": ThreePoint(np.linspace(6, 22, 9), ells=(0, 1, 4), compress=True, correction=0.2),
    "chi": ThreePoint(EDGES, chi_bins=5),
}
# The harmonics are float32, and L_ℓ magnifies the rounding of a few operations ℓ² times.
ROUNDING = 10**2 * 8 * np.finfo(np.float32).eps
FITTED = ThreePoint(EDGES, ells=(0, 1, 2, 3))


def some_rrr(three_point):
    """Falls towards χ = −1, as in a survey, and differs between the radial bins."""
    sides, chi = np.arange(1, len(three_point.edges)), np.linspace(-1, 1, 200)
    return np.exp(0.1 * (sides[:, None] + sides)[..., None] * chi)


def brute_force(tracer, three_point, box=None, randoms=None):
    randoms = randoms or tracer.shifted or tracer.randoms
    kernel = triplet_kernel(three_point, some_rrr(three_point))
    total = tracer.n_galaxies * tracer.randoms.weights.mean()
    return naive.zeta(tracer.data, randoms, total, three_point, kernel, box)


def by_vertex(data, randoms, total, three_point, kernel, box, chosen):
    """`naive.zeta`, for the chosen vertices alone. It calls the kernel once for each in turn."""
    is_chosen = iter(chosen)
    return naive.zeta(
        data, randoms, total, three_point, lambda chi: kernel(chi) * next(is_chosen), box
    )


def check(tracer, three_point, expected, tolerance=ROUNDING, **options):
    found = three_point_vector(tracer, three_point, some_rrr(three_point), **options)
    assert found.shape == three_point.rows().shape
    assert_allclose(found, expected, atol=tolerance * np.sqrt(np.mean(expected**2)))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("box", [None, naive.BOX], ids=["survey", "box"])
def test_the_estimator_equals_brute_force(scheme, box, monkeypatch):
    monkeypatch.setattr(vertices, "TASK_SECONDS", 1e-9)
    tracer = naive.tracer(0, 60, 120, box=box, shifted=box is None)
    check(tracer, SCHEMES[scheme], brute_force(tracer, SCHEMES[scheme], box), box=box)


@settings(max_examples=10)
@given(
    seed=st.integers(0, 999), size=st.integers(10, 40), scheme=st.sampled_from(["legendre", "chi"])
)
def test_any_small_catalogue(seed, size, scheme):
    tracer = naive.tracer(seed, size, 50)
    check(tracer, SCHEMES[scheme], brute_force(tracer, SCHEMES[scheme]))


def test_a_fitted_correction_mixes_in_enough_multipoles(monkeypatch):
    tracer = naive.tracer(1, 60, 120)
    expected = brute_force(tracer, FITTED)
    check(tracer, FITTED, expected, 4 * triplet_series.TOLERANCE)  # the tolerance is an rms
    monkeypatch.setattr(triplet_series, "TOLERANCE", 1e-6)
    check(tracer, FITTED, expected)


@pytest.mark.parametrize("scheme", ["legendre", "chi"])
def test_coincident_points_are_distinct_but_make_no_side(scheme):
    tracer = naive.tracer(2, 50, 100)
    tracer.randoms.positions[:20] = tracer.data.positions[:20]
    check(tracer, SCHEMES[scheme], brute_force(tracer, SCHEMES[scheme]))


@pytest.mark.parametrize("scheme", ["legendre", "chi"])
def test_splits_are_averaged(scheme):
    tracer, binning = naive.tracer(3, 40, 150), SCHEMES[scheme]
    splits = [naive.take(tracer.randoms, split_labels(150, 3, seed=0) == s) for s in range(3)]
    expected = np.mean([brute_force(tracer, binning, randoms=split) for split in splits], axis=0)
    check(tracer, binning, expected, n_splits=3)


def test_small_corrections_come_from_the_first_split_alone(monkeypatch):
    monkeypatch.setattr(triplet_series, "TOLERANCE_WITH_SPLITS", 1e-6)
    monkeypatch.setattr(triplet_series, "ONE_SPLIT", 0.2)
    tracer, total = naive.tracer(3, 40, 150), 40 * naive.tracer(3, 40, 150).randoms.weights.mean()
    series, order, main_order = triplet_series.kernel_series(FITTED, some_rrr(FITTED), 3)
    assert main_order == 4 < order
    splits = [naive.take(tracer.randoms, split_labels(150, 3, seed=0) == s) for s in range(3)]

    def main_part(chi):
        return series[..., :5] @ np.polynomial.legendre.legvander(chi, 4).T

    main = [naive.zeta(tracer.data, split, total, FITTED, main_part) for split in splits]
    correction = brute_force(tracer, FITTED, randoms=splits[0]) - main[0]
    check(tracer, FITTED, np.mean(main, axis=0) + correction, n_splits=3)


@pytest.mark.parametrize("scheme", ["legendre", "chi"])
@pytest.mark.parametrize("box", [None, naive.BOX], ids=["survey", "box"])
def test_a_region_holds_the_triangles_of_its_vertices(scheme, box):
    """The last of four regions is empty."""
    tracer, binning = naive.tracer(12, 40, 100, box=box, n_regions=3), SCHEMES[scheme]
    total, rrr = tracer.n_galaxies * tracer.randoms.weights.mean(), some_rrr(binning)
    kernel, parts, counts = triplet_kernel(binning, rrr), np.zeros((4, 1)), np.zeros((4, 1))
    slots = binning.radial_weights()
    for randoms in (naive.take(tracer.randoms, split_labels(100, 2, seed=0) == s) for s in (0, 1)):
        inside = np.append(tracer.data.regions, randoms.regions) == np.arange(4)[:, None]
        parts = parts + [
            by_vertex(tracer.data, randoms, total, binning, kernel, box, v) for v in inside
        ]
        r = np.linalg.norm(naive.separations(randoms, randoms, box), axis=2)
        shells = (np.digitize(r, EDGES)[..., None] == [1, 2, 3]) & (r > 0)[..., None]
        w, distinct = randoms.weights / randoms.weights.sum(), 1 - np.eye(len(r))
        sides, own = shells * w[:, None], inside[:, 40:] * w
        counts = counts + np.einsum(
            "Ai,ija,ikb,jk,sab->As", own, sides, sides, distinct, slots, optimize=True
        )
    parts, shares = parts / 2, np.tile(counts / counts.sum(axis=0), binning.n_angles)
    expected = (parts - shares * parts.sum(axis=0)) / np.sqrt(1 - np.sum(shares**2, axis=0))

    found = three_point_measurements([tracer], binning, rrr, box=box, n_splits=2, n_regions=4)
    scale = ROUNDING * np.sqrt(np.mean(expected**2))
    assert_allclose(found["vector"], parts.sum(axis=0), atol=scale)
    assert_allclose(found["three_point_residuals"], expected, atol=scale)
    assert_allclose(found["region_shares"], shares.mean(axis=1), rtol=1e-5)


def test_the_scale_of_the_galaxy_weights_does_not_matter():
    tracer, binning = naive.tracer(4, 40, 80), SCHEMES["legendre"]
    light = replace(tracer, data=replace(tracer.data, weights=1e-30 * tracer.data.weights))
    check(light, binning, brute_force(tracer, binning))


def test_one_triangle_gives_its_legendre_polynomials():
    """Sides of 5 and 12 with χ = −0.6, and randoms that are too far apart to count."""
    data = Catalogue(np.array([[100.0, 0, 0], [105, 0, 0], [92.8, 9.6, 0]]), np.ones(3))
    tracer = Tracer("a", Catalogue(1000 * np.eye(3), np.ones(3)), 3, data)
    binning = ThreePoint(np.array([4.0, 6, 13]), ells=(0, 1, 2), correction=1.0)
    volumes = 4 * np.pi / 3 * np.diff(binning.edges**3)
    zeta = three_point_vector(tracer, binning, None).reshape(3, 3) * volumes.prod()
    assert_allclose(zeta, np.outer([1, 3 * -0.6, 5 * 0.04], [0, 1, 0]), atol=1e-4)


@pytest.mark.parametrize("scheme", ["legendre", "chi"])
def test_mocks_that_share_randoms_get_the_vectors_that_they_have_alone(scheme):
    first, binning = naive.tracer(5, 50, 150), SCHEMES[scheme]
    mocks = [replace(first, data=naive.tracer(seed, 30 + seed).data) for seed in (6, 7, 8)]
    together = three_point_vectors(mocks, binning, some_rrr(binning), n_splits=2)
    for mock, vector in zip(mocks, together, strict=True):
        check(mock, binning, vector, 1e-12, n_splits=2)


@pytest.mark.parametrize("scheme", ["legendre", "chi"])
def test_outliers_and_weightless_points_change_nothing_else(scheme):
    tracer = naive.tracer(9, 50, 100)
    tracer.data.positions[:2] = [[1e9, 0, 0], [0, -1e15, 1e15]]
    tracer.randoms.positions[0] = [0, 1e6, 0]
    tracer.data.weights[5:15] = tracer.randoms.weights[5:30] = 0
    check(tracer, SCHEMES[scheme], brute_force(tracer, SCHEMES[scheme]))


@pytest.mark.parametrize("scheme", ["legendre", "chi"])
def test_bins_may_reach_half_of_a_box_whose_points_lie_outside_it(scheme):
    tracer = naive.tracer(10, 40, 80, box=naive.BOX)
    tracer.data.positions[:] += naive.BOX * np.random.default_rng(0).integers(-2, 3, (40, 3))
    binning = replace(SCHEMES[scheme], edges=np.array([0, 9, 15, naive.BOX.min() / 2]))
    check(tracer, binning, brute_force(tracer, binning, naive.BOX), box=naive.BOX)


class OneRankOfMany(Workers):
    """Runs a few tasks, and notes the memory that they take beside what is shared."""

    def share(self, name, build, *, randoms_only=False):
        tracemalloc.stop()
        shared = build()
        tracemalloc.start()
        return shared

    def add_up(self, name, task, n, shape, *, randoms_only=False):
        total = np.zeros(shape)
        for index in (0, n - 1):
            add_into(total, task(index))
        self.peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return total


def test_private_memory_does_not_grow_with_the_catalogue(monkeypatch):
    monkeypatch.setattr(vertices, "TASK_SECONDS", 1e-9)
    workers, peaks = OneRankOfMany(), []
    for size in (100, 100, 50_000):  # the first may compile
        three_point_vector(
            naive.tracer(11, size, 2 * size), SCHEMES["legendre"], None, workers=workers
        )
        peaks.append(workers.peak)
    assert peaks[2] - peaks[1] < 50_000  # a byte a galaxy
