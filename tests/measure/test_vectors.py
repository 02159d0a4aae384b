import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import eval_legendre

from mpicov.estimators.binning import TwoPoint, shell_volumes, tracer_pairs
from mpicov.estimators.two_point import pair_kernel
from mpicov.measure.vectors import jackknife_measurements, two_point_vector
from mpicov.survey.pair_counts import PairCounts
from tests.measure import naive

EDGES = np.array([8.0, 14, 20])
WEDGES = TwoPoint(EDGES, mu_bins=3)
PROJECTED = TwoPoint(EDGES, ells=(0, 2, 4), correction="projected")
DIRECT = TwoPoint(EDGES, ells=(0, 2, 4))


def count_all(tracers, n_mu, **options):
    pairs = tracer_pairs(len(tracers))
    return [naive.count_pairs(tracers[i], tracers[j], EDGES, n_mu, **options) for i, j in pairs]


def jackknife_covariance(*arguments):
    return jackknife_measurements(*arguments)["jackknife_covariance"]


def estimate(tracer, kernel, region=None):
    """Σ F(μ) over the pairs of DD − 2 DR + RR, each at its own μ: (n_angles, n_r)."""
    data, randoms, total = tracer.data, tracer.shifted or tracer.randoms, 0
    for sign, one, other in [(1, data, data), (-2, data, randoms), (1, randoms, randoms)]:
        r, mu = naive.r_mu(one, other)
        weights = sign * np.outer(one.weights, other.weights) / naive.pair_weight(one, other)
        weights *= 1 if region is None else naive.share_in(region, one, other)
        shells = np.digitize(r.ravel(), EDGES) - 1 == np.arange(2)[:, None]
        total += np.einsum("alp,ap,p->la", kernel(mu.ravel()), shells, weights.ravel())
    return total


def test_wedges_are_landy_szalay_in_row_order():
    tracers = [naive.tracer(0), naive.tracer(1, shifted=True)]
    counts = count_all(tracers, 3)
    rows = WEDGES.rows(2)
    expected = [
        counts[row["first"] + row["second"]].xi[int(row["r_low"] > 10), round(3 * row["cos_low"])]
        for row in rows
    ]
    assert_allclose(two_point_vector(count_all(tracers, 12), WEDGES, tracers), expected)


@pytest.mark.parametrize(
    ("two_point", "n_mu", "leak"), [(PROJECTED, 5, 1e-12), (DIRECT, 200, 1 / 200**2)]
)
def test_an_isotropic_xi_has_only_a_monopole(two_point, n_mu, leak):
    """Projection is exact. The direct kernel varies within a cell, an error of order Δμ²."""
    mu = np.linspace(0, 1, n_mu + 1)
    rr, xi = np.outer([1e-3, 2e-3], 1 / (1 + 0.4 * mu[1:] ** 2)), np.array([[0.5], [0.2]])
    counts = PairCounts(EDGES, mu, {"DD": rr * (1 + xi), "DR": rr, "RD": rr, "RR": rr})
    vector = two_point_vector([counts], two_point, [naive.tracer(0)])
    assert_allclose(vector, [0.5, 0.2, 0, 0, 0, 0], atol=leak)


@pytest.mark.parametrize("correction", ["fit", 0.03])
def test_the_direct_estimator_is_the_sum_over_pairs(correction):
    """200 cells of μ stand for each pair's own μ, to a small part of the shot noise."""
    tracer, two_point = naive.tracer(2, 150, 600), TwoPoint(EDGES, (0, 2, 4), None, correction)
    counts = count_all([tracer], 200)
    ells, total = np.array([0, 2, 4]), 150 * tracer.randoms.weights.mean()

    def fixed(mu):
        angular = (2 * ells[:, None] + 1) * eval_legendre(ells[:, None], mu)
        return angular * total**2 / (0.03 * shell_volumes(EDGES)[:, None, None])

    kernel = pair_kernel(two_point, counts[0].totals["RR"]) if correction == "fit" else fixed
    noise = np.sqrt(np.outer(2 * ells + 1, 2 / (150**2 * counts[0].totals["RR"].sum(axis=1))))
    difference = two_point_vector(counts, two_point, [tracer]) - estimate(tracer, kernel).ravel()
    assert np.all(np.abs(difference) < 0.05 * noise.ravel())


@pytest.mark.parametrize("two_point", [WEDGES, PROJECTED])
@pytest.mark.parametrize("shifted", [False, True])
def test_the_jackknife_follows_its_definition(two_point, shifted):
    tracer = naive.tracer(3, n_regions=4, shifted=shifted)
    counts = count_all([tracer], 6, n_regions=5)  # the last region is empty
    kernel, sampled = (
        pair_kernel(two_point, counts[0].totals["RR"]),
        tracer.shifted or tracer.randoms,
    )
    shares = [naive.share_in(region, sampled, sampled) for region in range(4)]
    rr = [
        naive.histogram(sampled, sampled, EDGES, two_point.mu_bins or 1, None, q).T for q in shares
    ]
    w = (rr / np.sum(rr, axis=0) * np.ones((4, 3, 2))).reshape(4, -1)
    x = np.array([estimate(tracer, kernel, region).ravel() for region in range(4)])
    x -= w * estimate(tracer, kernel).ravel()
    assert_allclose(jackknife_covariance(counts, two_point, [tracer]), x.T @ x / (1 - w.T @ w))


def test_the_jackknife_of_two_tracers_holds_that_of_each():
    tracers = [naive.tracer(seed, n_regions=3) for seed in (4, 5)]
    counts = count_all(tracers, 3, n_regions=3)
    joint = jackknife_covariance(counts, WEDGES, tracers)
    assert joint.shape == (18, 18)
    assert_allclose(joint[12:, 12:], jackknife_covariance(counts[2:], WEDGES, tracers[1:]))
