from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpicov.measure import small_triangles
from mpicov.measure.small_triangles import (
    IMPERFECTION,
    SIDES,
    count_small_triangles,
    fit_q,
    hierarchical_shape,
    tracer_q,
)
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.correlation import CorrelationTable
from tests.measure import naive

BOX, WIDTH, PER_CLUMP = np.full(3, 400.0), 4.0, 4


def count(*tracers, box=None):
    return count_small_triangles(tracers, box=box)["small_triangles"]


def table(xi):
    r, mu = np.linspace(0.05, 40, 200), np.linspace(0, 1, 11)
    return CorrelationTable(r, mu, xi(r[:, None], mu) + 0 * mu)


def random_sides(rng, size):
    """Return (size, 3) vectors that fill the bin evenly."""
    directions, lengths = rng.normal(size=(size, 3)), np.cbrt(rng.uniform(*SIDES**3, (size, 1)))
    return directions * lengths / np.linalg.norm(directions, axis=1, keepdims=True)


def clumps(seed, n_clumps=6000):
    """Return Poisson samples of Gaussian clumps, whose ξ and ζ are known."""
    rng = np.random.default_rng(seed)
    centres = np.repeat(BOX * rng.random((n_clumps, 3)), rng.poisson(PER_CLUMP, n_clumps), axis=0)
    data, randoms = centres + rng.normal(0, WIDTH, centres.shape), BOX * rng.random((50_000, 3))
    randoms, data = (Catalogue(points, np.ones(len(points))) for points in (randoms, data))
    return Tracer("g", randoms, len(data), data)


def clump_xi(r, _=0, n_clumps=6000):
    return BOX.prod() / n_clumps * np.exp(-(r**2) / (4 * WIDTH**2)) / (4 * np.pi * WIDTH**2) ** 1.5


@pytest.mark.parametrize("box", [None, naive.BOX], ids=["survey", "box"])
def test_the_counts_equal_brute_force(box, monkeypatch):
    monkeypatch.setattr(small_triangles, "_CUBE", 30.0)
    tracer = naive.tracer(0, 200, 400, box=box, shifted=True)
    data, randoms = (
        Catalogue(c.positions, c.weights / c.weights.sum()) for c in (tracer.data, tracer.shifted)
    )
    both = Catalogue(
        np.vstack([data.positions, randoms.positions]), np.append(data.weights, -randoms.weights)
    )
    for found, points in zip(count(tracer, box=box)[0], (both, randoms), strict=True):
        r, w = np.linalg.norm(naive.separations(points, points, box), axis=2), points.weights
        sides = ((r >= SIDES[0]) & (r < SIDES[1])) * w
        triples = np.einsum("ij,ik,jk->i", sides, sides, 1 - np.eye(len(w)), optimize=True)
        cubes = np.unique(points.positions // 30, axis=0, return_inverse=True)[1].ravel()
        for parts, values in zip(found, (sides.sum(axis=1), triples), strict=True):
            expected = np.bincount(cubes, w * values)
            expected = np.sort(np.append(expected, np.zeros(len(parts) - len(expected))))
            assert_allclose(np.sort(parts), expected, atol=1e-5 * abs(expected).max())


def test_the_shape_is_the_mean_over_triangles_of_an_anisotropic_xi():
    def xi(r, mu):
        return (1 + 2 * mu**2 - mu**4) * 8 / (r + 1)

    rng = np.random.default_rng(0)
    u, v = random_sides(rng, 400_000), random_sides(rng, 400_000)
    a, b, c = (xi(r := np.linalg.norm(d, axis=1), d[:, 2] / r) for d in (u, v, u - v))
    expected = np.mean(a * b + a * c + b * c) / (a.mean() * b.mean())
    assert hierarchical_shape(table(xi)) == pytest.approx(expected, rel=2e-3)


def test_q_of_gaussian_clumps_is_the_known_one_and_scatters_as_its_error_says():
    rng = np.random.default_rng(0)
    u, v = random_sides(rng, 400_000), random_sides(rng, 400_000)
    a, b, c = (np.linalg.norm(d, axis=1) for d in (u, v, u - v))
    zeta = (BOX.prod() / 6000 / (2 * np.pi * WIDTH**2) ** 1.5) ** 2 / 3**1.5
    zeta *= np.exp(-(a**2 + b**2 + c**2) / (6 * WIDTH**2))
    a, b, c = map(clump_xi, (a, b, c))
    expected = zeta.mean() / np.mean(a * b + a * c + b * c)

    counts = count(*map(clumps, range(12)), box=BOX)
    q, noise = np.transpose([tracer_q(own, table(clump_xi)) for own in counts])
    assert noise.max() < 0.08 * expected
    assert abs(q.mean() - expected) < 3 * noise.mean() / np.sqrt(len(q))
    assert 0.5 < q.std(ddof=1) / noise.mean() < 1.6


def test_a_slab_of_a_large_box_gives_its_q(monkeypatch):
    tracer = clumps(0)
    whole = count(tracer, box=BOX)[0]
    monkeypatch.setattr(small_triangles, "_GALAXIES_OF_BOX", 0.39 * len(tracer.data))
    slab = count(tracer, box=BOX)[0]
    assert [np.count_nonzero(counts[1, 0]) for counts in (whole, slab)] == [125, 50]
    (q, _), (slab_q, noise) = (tracer_q(counts, table(clump_xi)) for counts in (whole, slab))
    assert abs(slab_q - q) < 3 * noise < 0.3 * q


def test_one_rich_cluster_has_a_bounded_say():
    plain, cluster = clumps(0), np.random.default_rng(0).normal(120, WIDTH, (150, 3))
    positions = np.vstack([plain.data.positions, cluster])
    counts = count(
        plain, replace(plain, data=Catalogue(positions, np.ones(len(positions)))), box=BOX
    )
    (xi, zeta), (rich_xi, rich_zeta) = np.divide(*counts.sum(axis=3).swapaxes(0, 1))
    assert rich_zeta / rich_xi**2 > 3 * zeta / xi**2
    q, rich_q = (tracer_q(own, table(clump_xi))[0] for own in counts)
    assert rich_q - q == pytest.approx(IMPERFECTION, abs=0.02)


def test_the_error_holds_the_imperfection_and_the_tracers_disagreement():
    xi, first = table(clump_xi), clumps(0)
    counts = count(first, replace(first, data=None), box=BOX)
    q, noise = tracer_q(counts[0], xi)
    assert_allclose(fit_q(counts, [xi, xi]), [q, np.hypot(noise, IMPERFECTION)])
    assert fit_q(counts, [xi, xi], reconstructed=True)[1] > 0.3
    assert_allclose(fit_q(counts[:1], [table(lambda r, _: 7 * clump_xi(r))])[0], q)

    counts[1] = counts[0] * [[[1], [3]], [[1], [1]]]
    mean, error = fit_q(counts, [xi, xi])
    assert q < mean < 2 * q
    assert error > 0.9 * q


@pytest.mark.parametrize("case", ["one part", "small box", "no triangles", "no xi"])
def test_data_that_cannot_tell_q_give_none(case):
    tracer, box, xi = clumps(0, 1000), BOX, table(clump_xi)
    if case == "one part":
        tracer, box = naive.tracer(0, 200, 400), None
    elif case == "small box":
        box = np.full(3, 15.0)
    elif case == "no triangles":
        tracer = replace(tracer, randoms=naive.take(tracer.randoms, slice(300)))
    else:
        xi = table(lambda r, _: 0 * r)
    assert fit_q(count(tracer, box=box), [xi]) is None
