import numpy as np
import pytest

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.three_point import counted_poles, pole_kernel
from mpicov.estimators.tripolar import all_poles, tripolar
from mpicov.sampling.core.survey import build_survey
from mpicov.sampling.random_counts import counts
from mpicov.sampling.random_counts.counts import count_randoms
from mpicov.survey.catalogue import Catalogue, Tracer

POLES = (0, 0, 0), (1, 1, 0), (2, 2, 0), (2, 0, 2), (0, 2, 2), (1, 1, 2)
BINNING = ThreePoint(np.array([10, 22, 32.0]), poles=POLES)


def slab(size, depth=30, distance=150):
    rng = np.random.default_rng(0)
    positions = rng.random((size, 3)) * [70, 70, depth] + [-20, -30, distance]
    return Tracer("g", Catalogue(positions, rng.uniform(1, 3, size)), size / 5)


def counted(tracer, box=None):
    return count_randoms(build_survey([tracer], {}, box=box), Statistics(1, None, BINNING))["rrr"]


def triangles(tracer):
    """Return each ordered triple's bins (a, b), W W W, and angles (χ, μ₁, μ₂)."""
    x, weight = tracer.randoms.positions, tracer.randoms.weights / 5
    r = np.linalg.norm(x - x[:, None], axis=2)
    shell, unit = np.digitize(r, BINNING.edges) - 1, (x - x[:, None]) / (r[..., None] + 1e-300)
    near, mu = (
        np.isin(shell, [0, 1]),
        np.einsum("ijc,ic->ij", unit, x) / np.hypot.reduce(x, 1)[:, None],
    )
    i, j, k = np.nonzero(near[:, :, None] & near[:, None] & ~np.eye(len(x), dtype=bool))
    angles = np.sum(unit[i, j] * unit[i, k], axis=1), mu[i, j], mu[i, k]
    return (shell[i, j], shell[i, k]), weight[i] * weight[j] * weight[k], angles


def by_bins(bins, values):
    sums = np.zeros((2, 2, *values.shape[1:]))
    np.add.at(sums, bins, values)
    return sums


def test_rrr_of_a_small_catalogue_is_exact():
    bins, weights, angles = triangles(tracer := slab(60))
    exact = by_bins(bins, weights[:, None] * tripolar(counted_poles(BINNING), *angles))
    assert np.abs((counted(tracer) - exact) / exact[..., :1]).max() < 1e-5


@pytest.mark.slow
def test_thinned_draws_of_a_dense_catalogue_agree_with_whole_ones(monkeypatch):
    """Few randoms are then in both draws, and each of those has a large weight."""
    monkeypatch.setattr(counts, "_TRIPLET_PARTNERS", 1000)
    exact, draws = counted(tracer := slab(1000)), []
    monkeypatch.setattr(counts, "_TRIPLET_PARTNERS", 16)
    for seed in range(40):
        monkeypatch.setattr(counts, "SEED", seed)
        draws.append(counted(tracer))
    errors = np.std(draws, axis=0, ddof=1) / np.sqrt(len(draws))
    assert 1e-4 < (errors / exact[..., :1]).max() < 0.01
    assert np.abs((np.mean(draws, axis=0) - exact) / errors).max() < 5


def test_the_solve_gives_back_each_pole_that_the_edges_have_mixed():
    """That includes the poles one order above the listed ones, which must not leak into them."""
    bins, weights, angles = triangles(tracer := slab(100, depth=45))
    rrr = counted(tracer)
    kernel = pole_kernel(BINNING, rrr)
    assert kernel.poles == all_poles(3)
    s = tripolar(kernel.poles, *angles)
    zeta = kernel.weights @ by_bins(bins, weights[:, None, None] * s[:, :, None] * s[:, None])
    zeta = zeta[np.triu_indices(2)]
    expected = [[listed == pole for pole in kernel.poles] for listed in POLES]
    np.testing.assert_allclose(zeta, np.broadcast_to(expected, zeta.shape), atol=1e-4)
    assert 5 * rrr[1, 1, counted_poles(BINNING).index((2, 0, 2))] < -0.1 * rrr[1, 1, 0]  # edges


def test_in_a_thin_survey_the_solve_keeps_to_the_listed_poles():
    bins, weights, angles = triangles(tracer := slab(100, depth=15))
    kernel = pole_kernel(BINNING, counted(tracer))
    assert {kernel.poles[q] for q in np.flatnonzero(kernel.weights[1, 1].any(axis=0))} == {*POLES}
    s, listed = tripolar(kernel.poles, *angles), tripolar(POLES, *angles)
    counts = by_bins(bins, weights[:, None, None] * s[:, :, None] * listed[:, None])
    np.testing.assert_allclose((kernel.weights @ counts)[1, 1], np.eye(len(POLES)), atol=1e-4)


def test_a_box_has_no_edges_to_solve_for():
    kernel = pole_kernel(BINNING, counted(slab(100), box=np.full(3, 200.0)))
    assert sorted(kernel.poles) == sorted(POLES)
    assert np.count_nonzero(kernel.weights) == 3 * len(POLES)


def test_a_survey_too_thin_for_its_poles_is_refused():
    with pytest.raises(InputError, match=r"three_point\.poles: .* 10 to 22 and 10 to 22 Mpc/h"):
        pole_kernel(BINNING, counted(slab(100, depth=0.01, distance=5000)))
