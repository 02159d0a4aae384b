import numpy as np
from scipy.spatial import cKDTree

from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.three_point import triplet_kernel
from mpicov.sampling.core.survey import build_survey
from mpicov.sampling.random_counts import counts
from mpicov.sampling.random_counts.counts import count_randoms
from mpicov.survey.catalogue import Catalogue, Tracer


def slab(size, seed=0):
    rng = np.random.default_rng(seed)
    catalogue = Catalogue(rng.random((size, 3)) * [120, 120, 50] + 200, rng.uniform(1, 3, size))
    return Tracer("g", catalogue, size / 5)


def brute_rr(tracer, edges, n_mu):
    x, weight = tracer.randoms.positions, tracer.randoms.weights / 5
    i, j = cKDTree(x).query_pairs(edges[-1], output_type="ndarray").T
    d, sight = x[i] - x[j], x[i] + x[j]
    r = np.linalg.norm(d, axis=1)
    mu = np.abs(np.sum(d * sight, axis=1)) / (r * np.linalg.norm(sight, axis=1))
    return np.histogram2d(
        r, mu, [edges, np.linspace(0, 1, n_mu + 1)], weights=2 * weight[i] * weight[j]
    )[0]


def brute_triplets(tracer, edges, function):
    """Return Σ W W W Θ^a Θ^b function(a, b, χ), which may add axes in front."""
    x, weight = tracer.randoms.positions, tracer.randoms.weights / 5
    totals = {}
    for i, near in enumerate(cKDTree(x).query_ball_point(x, edges[-1])):
        d = x[near] - x[i]
        r = np.linalg.norm(d, axis=1)
        shell, unit = np.digitize(r, edges) - 1, d / (r[:, None] + 1e-300)
        for a, b in np.ndindex(len(edges) - 1, len(edges) - 1):
            j, k = np.nonzero(np.outer(shell == a, shell == b) & ~np.eye(len(r), dtype=bool))
            values = function(a, b, np.clip(np.sum(unit[j] * unit[k], axis=1), -1, 1))
            totals[a, b] = totals.get((a, b), 0) + weight[i] * values @ (
                weight[near][j] * weight[near][k]
            )
    return np.reshape(list(totals.values()), (len(edges) - 1, len(edges) - 1, -1))


def test_rr_of_a_small_catalogue_is_exact():
    tracer, edges = slab(3000), np.array([0, 3, 20, 50.0])
    rr = count_randoms(build_survey([tracer], {}), Statistics(1, TwoPoint(edges, mu_bins=4)))["rr"]
    np.testing.assert_allclose(rr[0], brute_rr(tracer, edges, 4), rtol=2e-4)


def test_sampled_rr_is_close_and_the_innermost_bin_gets_every_anchor(monkeypatch):
    small = {"_PAIR_BLOCKS": 512, "_PAIR_ANCHORS": 8, "_PAIR_PARTNERS": 2048, "_ENOUGH_PAIRS": 2000}
    for name, value in small.items():
        monkeypatch.setattr(counts, name, value)
    tracer, edges = slab(20000), np.array([0, 1, 10, 20.0])
    rr = count_randoms(build_survey([tracer], {}), Statistics(1, TwoPoint(edges, mu_bins=2)))["rr"]
    exact = brute_rr(tracer, edges, 2)
    np.testing.assert_allclose(rr[0, 0], exact[0], rtol=2e-3)
    np.testing.assert_allclose(rr[0, 1:], exact[1:], rtol=0.03)


def test_rrr_of_a_small_catalogue_is_exact():
    tracer, edges = slab(250), np.array([10, 22, 32.0])
    rrr = count_randoms(
        build_survey([tracer], {}), Statistics(1, None, ThreePoint(edges, chi_bins=3))
    )
    exact = brute_triplets(
        tracer, edges, lambda a, b, chi: np.digitize(chi, [-1 / 3, 1 / 3]) == np.arange(3)[:, None]
    )
    np.testing.assert_allclose(rrr["rrr"], exact, rtol=1e-4)


def test_the_fitted_correction_makes_the_randoms_a_pure_monopole():
    """With δ = 1 everywhere, ζ = 1. The slab's edges alone would give it other multipoles."""
    tracer, edges = slab(900), np.array([10, 22, 32.0])
    binning = ThreePoint(edges, (0, 1, 2, 3))
    rrr = count_randoms(build_survey([tracer], {}), Statistics(1, None, binning))["rrr"]
    kernel = triplet_kernel(binning, rrr)
    zeta = brute_triplets(tracer, edges, lambda a, b, chi: kernel(chi)[a, b])
    np.testing.assert_allclose(zeta, np.broadcast_to([1, 0, 0, 0], zeta.shape), atol=2e-3)
    assert np.all(3 * rrr @ np.linspace(-1, 1, rrr.shape[2]) / rrr.sum(axis=2) > 0.05)
    assert kernel.residual < 0.02
