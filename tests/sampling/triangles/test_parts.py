"""The Gaussian 3PCF, with every draw, thinning and lot at work."""

from dataclasses import replace
from itertools import combinations, permutations, product

import numpy as np
import pytest
from scipy.special import eval_legendre

from mpicov.estimators.binning import ThreePoint, shell_volumes
from mpicov.estimators.statistics import Statistics
from mpicov.sampling.six_point import linked_tiles
from mpicov.sampling.six_point.terms import six_point
from mpicov.sampling.triangles.parts import SHAPES
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import assert_converges, sample
from tests.oracle import Oracle
from tests.sampling.test_sampler import TABLES, xi

# Each term's factor, second triangle and links. The first triangle is ijk.
TERMS = [
    (6, "lmn", "il jm kn"),
    (18, "klm", "il jm"),
    (9, "klm", "ij lm"),
    (18, "jkl", "il"),
    (18, "jkl", "il jk"),
    (36, "jkl", "ij kl"),
    (6, "ijk", ""),
    (18, "ijk", "ij"),
]


@pytest.mark.slow
def test_small_tiles_leave_the_terms_unbiased(monkeypatch):
    """Groups far smaller than the catalogue, coarse clouds, and most triples dropped."""
    for terms, shape in SHAPES.items():
        small = {
            "group_sizes": (4, 7, 7)[: len(shape.group_sizes)],
            "n_tuples": min(shape.n_tuples, 4 if terms is six_point else 20),
            "step": shape.step and 32,
        }
        monkeypatch.setitem(
            SHAPES, terms, replace(shape, cloud_noise=3 * shape.cloud_noise, **small)
        )
    monkeypatch.setattr(linked_tiles, "NEAR_REACH", 0.4)
    rng = np.random.default_rng(3)
    tracer = Tracer("g", Catalogue(25 * rng.random((10, 3)) + 50, rng.uniform(0.5, 1.5, 10)), 10)
    statistics = Statistics(1, None, ThreePoint(np.array([0.0, 40.0]), (0, 1), correction=1e-7))
    exact = Oracle([tracer], statistics, lambda a, b, r, mu: xi(r, mu)).terms()
    assert_converges(sample([tracer], statistics, TABLES, 200)[0], exact, cap=0.01)


def dense_kernel_and_links(x, statistics):
    d, sight = x - x[:, None], x + x[:, None]
    r = np.linalg.norm(d, axis=2)
    unit = d / (r[..., None] + 1e-300)
    links = xi(r, np.abs(np.sum(unit * sight, axis=2)) / np.linalg.norm(sight, axis=2)) * (r > 0)
    chi, distinct = np.einsum("ijx,ikx->ijk", unit, unit), (r > 0)[None]
    kernels = []
    for row in statistics.rows():
        a, b = ((r > row[f"{s}_low"]) & (r < row[f"{s}_high"]) for s in "rs")
        volumes = [shell_volumes([row[f"{s}_low"], row[f"{s}_high"]])[0] for s in "rs"]
        k = a[:, :, None] * b[:, None] * distinct * eval_legendre(row["ell"], chi)
        k *= (2 * row["ell"] + 1) / (6 * statistics.three_point.correction * np.prod(volumes))
        kernels.append(sum(k.transpose(order) for order in permutations(range(3))))
    return np.array(kernels), links


def coincidences(first, second):
    """Yield each way in which points of one set can equal points of the other, one to one."""
    for size in range(len(first) + 1):
        for pairs in product(combinations(second, size), permutations(first, size)):
            yield dict(zip(*pairs, strict=True))


def dense_terms(tracer, statistics):
    """Every power of α as a dense sum, with coincident points removed by inclusion-exclusion."""
    w = tracer.randoms.weights
    weight = w * tracer.n_galaxies / len(w)
    k, links = dense_kernel_and_links(tracer.randoms.positions, statistics)
    terms = np.zeros((4, len(k), len(k)))
    for factor, second, linked in TERMS:
        first, shared, points = set("ijk"), set("ijk") & set(second), sorted(set("ijk" + second))
        names = ",".join(["aijk", "b" + second, *linked.split(), *points, *sorted(shared)])
        arrays = [k, k] + [links] * len(linked.split()) + [weight] * len(points) + [w] * len(shared)
        for same in coincidences(sorted(first - shared), sorted(set(second) - shared)):
            total = np.einsum(names.translate(str.maketrans(same)) + "->ab", *arrays, optimize=True)
            terms[len(shared)] += factor * (-1) ** len(same) * (total + total.T) / 2
    return terms


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["random", "lattice"])
def test_every_term_equals_the_dense_sums(layout, monkeypatch):
    """On a lattice, many triangles are flat, and many distances are equal."""
    shape = replace(SHAPES[six_point], group_sizes=(2, 48, 16), n_tuples=12, step=32)
    monkeypatch.setitem(SHAPES, six_point, shape)
    monkeypatch.setattr(linked_tiles, "NEAR_REACH", 0.4)
    rng = np.random.default_rng(4)
    x = rng.random((60, 3)) * [80, 36, 30]
    if layout == "lattice":
        x = 9.3 * np.indices((10, 3, 2)).reshape(3, -1).T
    tracer = Tracer("g", Catalogue(x + np.array([80, 83, 77]), rng.uniform(0.5, 1.5, 60)), 40)
    binning = ThreePoint(np.array([8.0, 20.0, 32.0]), (0, 1), correction=1e-5)
    statistics = Statistics(1, None, binning)
    terms = sample([tracer], statistics, TABLES, 80)[0]
    assert_converges(terms, dense_terms(tracer, statistics), cap=0.015)
