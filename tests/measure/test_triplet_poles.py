from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpicov.estimators.binning import ThreePoint, shell_volumes
from mpicov.estimators.three_point import counted_poles, pole_kernel
from mpicov.estimators.tripolar import all_poles, tripolar
from mpicov.measure import triplet_series
from mpicov.measure.triplets import three_point_vector, three_point_vectors
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.measure import naive

EDGES = np.array([0, 12, 17, 22.0])
SIX = ((0, 0, 0), (1, 1, 0), (2, 2, 0), (2, 0, 2), (0, 2, 2), (1, 1, 2))


def counts(points, edges, poles, box=None):
    """Return [a, b, pole] = Σ w w w S over ordered, distinct triples."""
    sums, w = np.zeros((len(edges) - 1, len(edges) - 1, len(poles))), points.weights
    d = naive.separations(points, points, box)
    r = np.linalg.norm(d, axis=2)
    inside = (r > 0) & (r >= edges[0]) & (r < edges[-1])
    i, j, k = np.nonzero(inside[:, :, None] & inside[:, None] & ~np.eye(len(w), dtype=bool))
    sight = points.positions[i] if box is None else np.array([[0, 0, 1]])
    n, u, v = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (sight, d[i, j], d[i, k]))
    values = tripolar(poles, *(np.sum(x * y, axis=1) for x, y in ((u, v), (u, n), (v, n))))
    bins = np.digitize(r, edges) - 1
    np.add.at(sums, (bins[i, j], bins[i, k]), (w[i] * w[j] * w[k])[:, None] * values)
    return sums


def brute_force(tracer, binning, rrr=None, box=None):
    total, sets = tracer.n_galaxies * tracer.randoms.weights.mean(), (tracer.data, tracer.randoms)
    data, randoms = (total * c.weights / c.weights.sum() for c in sets)
    both = Catalogue(np.concatenate([c.positions for c in sets]), np.append(data, -randoms))
    poles, weights = pole_kernel(binning, rrr)
    zeta = np.einsum("abpq,abq->pab", weights, counts(both, binning.edges, poles, box))
    return np.einsum("sab,pab->ps", binning.radial_weights(), zeta)[binning.has_row()]


def assert_close(found, expected):
    assert_allclose(found, expected, atol=1e-4 * np.sqrt(np.mean(expected**2)))


@pytest.mark.parametrize("box", [None, naive.BOX], ids=["survey", "box"])
@pytest.mark.parametrize("poles", [SIX, ((3, 1, 2), (4, 6, 8), (10, 10, 2))], ids=["low", "high"])
def test_the_estimator_equals_brute_force(poles, box):
    tracer, binning = (
        naive.tracer(0, 50, 100, box=box),
        ThreePoint(EDGES, correction=1, poles=poles),
    )
    found = three_point_vector(tracer, binning, None, box=box)
    assert found.shape == binning.rows().shape
    assert_close(found, brute_force(tracer, binning, box=box))


@settings(max_examples=10)
@given(seed=st.integers(0, 999), pole=st.sampled_from(all_poles(4)), compress=st.booleans())
def test_any_pole_of_a_survey_around_the_observer(seed, pole, compress):
    tracer = naive.tracer(seed, 30, 50, box=naive.BOX)
    for catalogue in (tracer.data, tracer.randoms):
        catalogue.positions[:] -= naive.BOX / 2
    tracer.data.positions[:2] = [[0, 0, 9], [0, 0, -9]]
    binning = ThreePoint(np.linspace(9, 33, 9), compress=compress, correction=1, poles=[pole])
    assert_close(three_point_vector(tracer, binning, None), brute_force(tracer, binning))


def test_the_edge_correction_mixes_the_poles_as_its_kernel_says(monkeypatch):
    monkeypatch.setattr(triplet_series, "TOLERANCE", 1e-6)
    tracer, binning = naive.tracer(1, 40, 120), ThreePoint(EDGES, poles=SIX)
    rrr = counts(tracer.randoms, EDGES, counted_poles(binning))
    assert len(pole_kernel(binning, rrr).poles) > 2 * len(SIX)
    assert_close(three_point_vector(tracer, binning, rrr), brute_force(tracer, binning, rrr))


def test_a_given_correction_may_be_zero_in_some_bins():
    weights = np.random.default_rng(0).normal(size=(3, 3, len(SIX), len(all_poles(3))))
    weights[0, 1] = 0
    tracer, binning = naive.tracer(3, 30, 60), ThreePoint(EDGES, correction=weights, poles=SIX)
    assert_close(three_point_vector(tracer, binning, None), brute_force(tracer, binning))


def test_the_randoms_own_triangles_give_one_for_the_monopole_alone(monkeypatch):
    monkeypatch.setattr(triplet_series, "TOLERANCE", 1e-6)
    randoms, binning = naive.tracer(1, 50, 120).randoms, ThreePoint(EDGES, poles=SIX)
    far = Catalogue(1000 * np.eye(3), np.full(3, randoms.weights.mean()))
    rrr = counts(randoms, EDGES, counted_poles(binning))
    zeta = three_point_vector(Tracer("a", far, len(randoms), randoms), binning, rrr)
    assert_allclose(zeta, np.arange(len(zeta)) < 6, atol=1e-4)


def test_poles_with_no_line_of_sight_are_the_multipoles():
    tracer, isotropic = naive.tracer(2), ThreePoint(EDGES, (0, 1, 2, 5), correction=1)
    binning = replace(isotropic, ells=None, poles=[(ell, ell, 0) for ell in isotropic.ells])
    assert_close(*(three_point_vector(tracer, each, None) for each in (binning, isotropic)))


def test_one_triangle_gives_its_harmonics():
    """Seen along x, a side of 5 has μ = 1, and one of 12 has μ = χ = −0.6."""
    data = Catalogue(np.array([[100.0, 0, 0], [105, 0, 0], [92.8, 9.6, 0]]), np.ones(3))
    tracer = Tracer("a", Catalogue(1000 * np.eye(3), np.ones(3)), 3, data)
    poles = (2, 0, 2), (0, 2, 2), (1, 1, 2)
    binning = ThreePoint(np.array([4.0, 6, 13]), correction=1.0, poles=poles)
    zeta = three_point_vector(tracer, binning, None) * shell_volumes(binning.edges).prod()
    assert_allclose(zeta, [0, 5, 0, 5 * 0.04, 0, 6 * -0.6, 0], atol=1e-4)


def test_mocks_that_share_randoms_get_the_vectors_that_they_have_alone():
    first, binning = naive.tracer(5, 50, 150), ThreePoint(EDGES, correction=1, poles=SIX)
    mocks = [replace(first, data=naive.tracer(seed, 30 + seed).data) for seed in (6, 7)]
    for mock, vector in zip(mocks, three_point_vectors(mocks, binning, None), strict=True):
        assert_close(vector, brute_force(mock, binning))
