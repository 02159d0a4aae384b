"""Surveys large enough that every draw, thinning and lot is at work."""

from dataclasses import replace

import numpy as np
import pytest

from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.parallel.workers import Workers
from mpicov.results.noise import relative_noise
from mpicov.sampling.core.survey import build_survey
from mpicov.sampling.sampler import Sampler, prepare
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import assert_converges, sample, table_of
from tests.sampling.dense import dense_terms, pair_matrices

EDGES = np.array([0.0, 10.0, 25.0, 45.0])
TWO_POINT = Statistics(1, TwoPoint(EDGES, (0, 2), correction=1e-2))


def xi(r, mu):
    return 3 * np.exp(-r / 9) * (1 - 1.5 * mu**2 * r / (r + 10)) * (r < 60) * (1 - r / 60)


TABLES = {(0, 0): table_of(xi, 60)}


def lumpy_survey(size, n_galaxies, seed=0):
    """A slab whose density and weights vary several times over."""
    rng = np.random.default_rng(seed)
    unit = rng.random((size, 3))
    unit[:, 0] **= 1.7
    weights = 0.4 + unit[:, 0] + 0.3 * rng.random(size)
    return Tracer("g", Catalogue(unit * [200, 150, 80] + [100, -50, 0], weights), n_galaxies)


def two_point_terms(tracer):
    x, w = tracer.randoms.positions, tracer.randoms.weights
    weight = w * tracer.n_galaxies / len(w)
    f, _, links = pair_matrices(TWO_POINT.two_point, x, weight, xi)
    return dense_terms(f, links, weight, w)


@pytest.mark.slow
def test_two_point_terms_equal_the_dense_sums():
    tracer = lumpy_survey(2000, 500)
    assert_converges(sample([tracer], TWO_POINT, TABLES, 60)[0], two_point_terms(tracer), cap=0.01)


@pytest.fixture(scope="module")
def fitted():
    return Statistics(1, TwoPoint(EDGES[1:], (0, 2)))


def first_batch(tracer, statistics):
    survey = build_survey([tracer], TABLES)
    return Sampler(survey, statistics, prepare(survey, statistics)).batch(1, 0)


def test_the_scale_of_the_weights_cancels(fitted):
    tracer = lumpy_survey(3000, 500)
    heavier = replace(tracer.randoms, weights=8e6 * tracer.randoms.weights)
    expected = first_batch(tracer, fitted)
    for changed in replace(tracer, randoms=heavier), replace(tracer, shifted=heavier):
        assert np.abs(first_batch(changed, fitted) - expected).max() < 1e-5 * expected.max()


@pytest.mark.slow
def test_the_number_of_randoms_cancels(fitted):
    few, many = (
        sample([lumpy_survey(size, 500)], fitted, TABLES, 12)[0].mean(axis=0).sum(axis=0)
        for size in (6000, 60000)
    )
    # 6000 randoms leave about 1/√6000 of scatter in each of the four points' densities.
    np.testing.assert_allclose(np.diag(few), np.diag(many), rtol=0.06)


@pytest.mark.slow
def test_a_tracer_split_in_two_gives_the_same_terms():
    """The estimators of the halves add up to that of the whole, in either order."""
    whole = lumpy_survey(400, 100)
    x, w = whole.randoms.positions, whole.randoms.weights
    halves = [Tracer(name, Catalogue(x[k::2], w[k::2]), 50) for k, name in enumerate("ab")]
    tables = dict.fromkeys([(0, 0), (0, 1), (1, 1)], TABLES[0, 0])
    to_whole = np.kron([1, 2, 1], np.eye(6))
    degrees = Statistics(2).powers().sum(axis=1) == np.arange(3)[:, None]
    for tracers in halves, halves[::-1]:
        terms = sample(tracers, replace(TWO_POINT, n_tracers=2), tables, 30)[0]
        joined = np.einsum("dt,stab->sdab", degrees, to_whole @ terms @ to_whole.T)
        assert_converges(joined, two_point_terms(whole), cap=0.015)


def test_with_every_bin_below_the_first_nothing_is_sampled():
    statistics = replace(TWO_POINT, non_gaussian=True)
    assert not sample([lumpy_survey(50, 10)], statistics, TABLES, 1, first_bin=3)[0].any()


def test_a_batch_depends_on_its_seed_and_index_alone():
    survey = build_survey([lumpy_survey(300, 100)], TABLES)
    statistics = replace(TWO_POINT, three_point=ThreePoint(EDGES[1:], (0,), correction=1e-5))
    setup = prepare(survey, statistics)
    used, fresh = Sampler(survey, statistics, setup), Sampler(survey, statistics, setup)
    others = [used.batch(1, 0), used.batch(2, 5)]
    np.testing.assert_array_equal(used.batch(1, 5), fresh.batch(1, 5))
    assert not any(np.allclose(other, fresh.batch(1, 5), atol=0) for other in others)


def test_a_rank_without_tasks_gets_the_same_setup():
    survey, outcomes = build_survey([lumpy_survey(300, 100)], TABLES), []

    class Busy(Workers):
        def spread(self, task, n, combine):
            outcomes.append(super().spread(task, n, combine))
            return outcomes[-1]

    class Idle(Workers):
        def spread(self, task, n, combine):
            return outcomes.pop(0)

    expected, idle = (prepare(survey, TWO_POINT, workers=each) for each in (Busy(), Idle()))
    np.testing.assert_equal(idle, expected)


def test_a_far_outlier_and_zero_weights_change_nothing():
    tracer = lumpy_survey(500, 100)
    positions = np.vstack(
        [tracer.randoms.positions, [1e9, 0, 0], tracer.randoms.positions[:99] + 1]
    )
    weights = np.concatenate([tracer.randoms.weights, [1], np.zeros(99)])
    padded = Tracer("g", Catalogue(positions, weights), 120)
    assert_converges(sample([padded], TWO_POINT, TABLES, 60)[0], two_point_terms(tracer), cap=0.015)


def test_the_quoted_delta_is_the_difference_between_seeds():
    survey = build_survey([lumpy_survey(200, 50)], TABLES)
    sampler = Sampler(survey, TWO_POINT, prepare(survey, TWO_POINT))
    runs = [[sampler.batch(seed, index) for index in range(5)] for seed in range(40)]
    samples = TWO_POINT.split(np.array(runs))[0].sum(axis=2)
    quoted = np.mean([relative_noise(run) ** 2 for run in samples])
    white = np.linalg.inv(np.linalg.cholesky(samples.mean(axis=(0, 1))))
    differences = white @ (samples[::2] - samples[1::2]).mean(axis=1) @ white.T
    seen = np.sum(differences**2, axis=(1, 2)) / (2 * len(white))
    assert seen.std() / np.sqrt(len(seen)) < 0.2 * quoted
    assert abs(seen.mean() - quoted) < 4 * seen.std() / np.sqrt(len(seen))
