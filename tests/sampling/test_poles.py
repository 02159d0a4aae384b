"""The covariance of the anisotropic 3PCF, on random tiny surveys against complete enumeration."""

from dataclasses import replace

import numpy as np
import pytest

from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.three_point import pole_kernel
from mpicov.estimators.tripolar import all_poles, norms
from mpicov.sampling.core.kernels import TriangleKernel
from mpicov.sampling.core.sparse import dense, triangle_values
from mpicov.sampling.core.survey import build_survey
from mpicov.sampling.core.triangle_sums import triangle_sums
from mpicov.sampling.random_counts.counts import count_randoms
from mpicov.simd.clouds import pack
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import assert_converges, sample, table_of
from tests.oracle import Oracle
from tests.sampling.trees.oracle import TreeOracle

BOX = np.array([30.0, 33.0, 36.0])
# More than one vector of poles, with mirror images both listed and not.
POLES = (
    (0, 0, 0),
    (0, 2, 2),
    (1, 1, 0),
    (2, 0, 2),
    (1, 1, 2),
    (1, 3, 2),
    (2, 2, 4),
    (4, 2, 4),
    (3, 3, 2),
)


def xi(first, second, r, mu):
    return 0.9 * np.exp(-((r / 22) ** 2)) * (1 - 1.6 * mu**2 * r / (r + 20))


def tracer(seed, size, box=None):
    """The observer of a survey is close, so that its lines of sight differ."""
    rng = np.random.default_rng(seed)
    positions = BOX * rng.random((size, 3)) + (0 if box is not None else np.array([8, -10, 0]))
    return Tracer("g", Catalogue(positions, rng.uniform(0.5, 1.5, size)), 0.6 * size)


def kernels(randoms, three_point, box=None, rrr=None):
    """Return the sampler's K W W W for each of the oracle's triangles, from both of its loops."""
    survey, oracle = (
        build_survey([randoms], {}, box=box),
        Oracle([randoms], Statistics(1, None, replace(three_point, correction=1e-7)), xi, box),
    )
    kernel, points = TriangleKernel(survey, three_point, rrr, 0), np.ones((len(oracle.x), 4), "f4")
    points[:, :3] = oracle.x - survey.space.origin
    a, b, c = points[np.transpose(oracle.sets)]
    clouds, which = pack(c, np.arange(len(c) + 1), False), np.arange(len(c))
    values = [
        dense(triangle_values(survey.space, kernel.table, a, b, c)),
        triangle_sums(survey.space, kernel.table, a, b, clouds, which),
    ]
    rows = np.eye(len(oracle.rows))[kernel.columns.rows] * kernel.columns.scale[:, None]
    weights = 6 * oracle.weight[oracle.sets].prod(axis=1) / survey.forest.unit[0] ** 3
    return weights[:, None] * (values @ rows), oracle


def assert_close(found, exact, tolerance):
    assert (np.abs(found - exact) / np.abs(exact).max(axis=0)).max() < tolerance


@pytest.mark.parametrize("box", [None, BOX], ids=["survey", "box"])
@pytest.mark.parametrize("poles", [POLES, ((10, 10, 0), (10, 8, 14), (0, 10, 10))])
def test_the_kernel_of_each_triangle_is_the_oracles(poles, box):
    edges = np.array([3.0, 20, 40] if box is None else [0.0, 12, 15])
    three_point = ThreePoint(edges, correction=1e-7, poles=poles)
    found, oracle = kernels(tracer(1, 9 if box is None else 12, box), three_point, box)
    assert_close(found, oracle.kernels, 2e-4)


def test_a_pole_with_no_third_index_is_the_multipole():
    edges, ells = np.array([0.0, 15, 25, 50]), tuple(range(11))
    poles = ThreePoint(edges, correction=1e-7, poles=tuple((ell, ell, 0) for ell in ells))
    found, _ = kernels(tracer(2, 7), poles)
    multipoles, _ = kernels(tracer(2, 7), ThreePoint(edges, ells, correction=1e-7))
    assert_close(found, multipoles[0], 3e-4)


def test_the_compression_keeps_the_first_index_on_the_longer_side():
    edges = np.arange(0.0, 36.1, 4)
    three_point = ThreePoint(edges, compress=True, correction=1e-7, poles=POLES[:4])
    found, oracle = kernels(tracer(3, 12), three_point)
    assert_close(found, oracle.kernels, 1e-4)


def test_the_solve_for_edges_mixes_the_oracles_poles():
    """It is found from many randoms, and then applied to the triangles of a few."""
    edges, few = np.array([3.0, 20, 40]), tracer(4, 7)
    fitted = ThreePoint(edges, poles=((2, 0, 2), (1, 1, 0)))
    rrr = count_randoms(build_survey([tracer(5, 150)], {}), Statistics(1, None, fitted))["rrr"]
    found, _ = kernels(few, fitted, rrr=rrr)
    (poles, weights), volumes = pole_kernel(fitted, rrr), 4 * np.pi / 3 * np.diff(edges**3)
    assert poles == all_poles(3)
    bare = np.zeros((found.shape[1], len(poles), 3))
    for q, pole in enumerate(poles):
        alone = Statistics(1, None, ThreePoint(edges, correction=1.0, poles=(pole,)))
        bare[:, q] = Oracle([few], alone, xi).kernels / norms([pole])
    a, b = np.triu_indices(2)
    exact = np.einsum("spq,tqs->tps", weights[a, b], bare * volumes[a] * volumes[b])
    assert_close(found, exact.reshape(len(exact), -1), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("box", "non_gaussian", "n_batches"),
    [(None, True, 30), (BOX, False, 200)],
    ids=["survey", "box"],
)
def test_every_term_converges_to_the_oracles(box, non_gaussian, n_batches):
    edges = np.array([0.0, 20, 60] if box is None else [0.0, 12, 15])
    two_point = TwoPoint(edges, (0, 2), correction=1e-3)
    three_point = ThreePoint(edges, correction=1e-7, poles=POLES)
    statistics = Statistics(1, two_point, three_point, non_gaussian=non_gaussian)
    tracers = [tracer(6, 8, box) if box is None else tracer(1, 10, box)]
    exact = (TreeOracle if non_gaussian else Oracle)(tracers, statistics, xi, box).terms()
    tables = {(0, 0): table_of(lambda r, mu: xi(0, 0, r, mu), 90)}
    terms, _ = sample(tracers, statistics, tables, n_batches, box=box)
    scale = np.sqrt(np.abs(np.einsum("tii->ti", exact)).sum(axis=0))
    assert scale.all()
    assert_converges(terms, exact, cap=0.04, scale=scale)
