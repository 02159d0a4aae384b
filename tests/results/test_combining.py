from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.results.collapsing import collapse
from mpicov.results.combining import combine
from mpicov.results.cuts import compress, cut
from mpicov.results.shot_noise import ShotNoise
from tests.synthetic_results import (
    JOINT,
    JOINT_WITH_Q,
    KINDS,
    MULTIPOLES,
    RP_PI,
    TWO_TRACERS,
    TWO_TRACERS_WITH_Q,
    WITH_Q,
    synthetic,
)


def region(statistics, seed, size=1, **changes):
    result = synthetic(statistics, seed=seed, fingerprint=f"region {seed}", **changes)
    return replace(result, setup={name: size * counts for name, counts in result.setup.items()})


def with_vector(result, vector):
    return replace(result, measured={"vector": np.ravel(vector)})


@pytest.mark.parametrize("statistics", [*KINDS, JOINT_WITH_Q, RP_PI])
def test_regions_of_one_shape_add_with_their_squared_shares_and_their_own_alphas(statistics):
    north = region(statistics, 1, size=3, batches=(2, 1, 1, 0, 2))
    south = region(statistics, 2).with_alpha(
        1.7, three_point_alpha=2.5 if statistics.three_point else None
    )
    both = combine([north, south])
    assert_allclose(
        both.covariance(), (9 * north.covariance() + south.covariance()) / 16, atol=1e-12
    )
    assert both.n_samples == 4
    assert both.alpha["lrg"] == pytest.approx(1.4)


def test_a_new_alpha_scales_each_regions_in_proportion():
    north, south = region(JOINT, 1).with_alpha(1), region(JOINT, 2).with_alpha(2)
    both = combine([north, south])
    assert_allclose(both.covariance(3), (north.covariance(2) + south.covariance(4)) / 4, atol=1e-12)
    expected = (north.jackknife_covariance() + south.jackknife_covariance()) / 4
    assert_allclose(both.jackknife_covariance(), expected, atol=1e-12)
    assert both.statistics.n_regions == 20


def test_each_region_keeps_its_own_q_and_shot_noise():
    north = region(WITH_Q, 1, q=0.4, shot_noise=ShotNoise((1.2,), (0.1,), (3,)))
    south = region(WITH_Q, 2, q=0.8)
    both = combine([north, south])
    assert both.q == pytest.approx(0.6)
    assert_allclose(both.covariance(), (north.covariance() + south.covariance()) / 4, atol=1e-12)
    expected = (north.covariance(q=0.2) + south.covariance(q=0.4)) / 4
    assert_allclose(both.covariance(q=0.3), expected, atol=1e-12)


def test_regions_at_q_of_zero_keep_their_alpha_and_shot_noise_for_a_later_q():
    north = region(WITH_Q, 1, q=0.0, shot_noise=ShotNoise((1.2,), (0.1,), (3,)))
    south = region(WITH_Q, 2, q=0.0).with_alpha(1.7)
    both = combine([north, south])
    for q in (None, 0.6):
        expected = (north.covariance(q=q) + south.covariance(q=q)) / 4
        assert_allclose(both.covariance(q=q), expected, atol=1e-12)


def test_shares_follow_the_galaxies_weights_where_they_are_known():
    # The north's randoms have half the weight of its galaxies: RR is 4 times too low, RRR 8 times.
    north, south = region(JOINT, 1, weight_ratios={"lrg": 2.0}), region(JOINT, 2)
    both = combine([with_vector(north, np.ones(24)), with_vector(south, np.zeros(24))])
    assert_allclose(both.measured["vector"], np.repeat([4 / 5, 8 / 9], 12))
    with pytest.warns(RuntimeWarning, match="result 2 does not record its galaxies' total weight"):
        combine([north, replace(south, job={"tracers": {"lrg": {"data": "south.fits"}}})])


def test_bins_of_pi_take_their_own_shares():
    counts = np.random.default_rng(0).random((2, 1, 3, 3))
    regions = [with_vector(region(RP_PI, k, setup={"rr": counts[k]}), [k] * 9) for k in (0, 1)]
    assert_allclose(combine(regions).measured["vector"], (counts[1] / sum(counts))[0].T.ravel())


def test_wedges_are_those_of_the_added_counts():
    rng = np.random.default_rng(0)
    counts, xi = [rng.random((3, 4, 20)), rng.random((3, 4, 6))], rng.random((2, 3, 2, 4))
    regions = [
        with_vector(replace(region(TWO_TRACERS, k), setup={"rr": counts[k]}), xi[k]) for k in (0, 1)
    ]
    wedges = np.array([rr.reshape(3, 4, 2, -1).sum(axis=3).mT for rr in counts])
    both, shares = combine(regions), (wedges / wedges.sum(axis=0)).reshape(2, -1)
    assert_allclose(both.measured["vector"], np.average(xi, axis=0, weights=wedges).ravel())
    parts = [np.outer(s, s) * r.covariance() for s, r in zip(shares, regions, strict=True)]
    assert_allclose(both.covariance(), sum(parts), atol=1e-12)


def test_multipoles_are_those_of_the_added_counts():
    rng, fine = np.random.default_rng(1), (np.arange(4000) + 0.5) / 4000
    setups = [{"rr": rng.random((1, 4, 20)), "rrr": rng.random((3, 3, 20))} for _ in range(2)]
    vectors = rng.normal(size=(2, 24))
    regions = [with_vector(replace(region(JOINT, k), setup=setups[k]), vectors[k]) for k in (0, 1)]
    expected = []
    for name, cells, ells, cosines, rows in [
        ("rr", 0, np.array([0, 2, 4]), fine, slice(12)),
        ("rrr", np.triu_indices(3), np.array([0, 1]), 2 * fine - 1, slice(12, 24)),
    ]:
        basis = legvander(cosines, 4)[:, ells]
        counts = np.repeat([setup[name][cells] for setup in setups], 200, axis=2)
        functions = vectors[:, rows].reshape(2, len(ells), -1).mT @ basis.T
        added = np.average(functions, axis=0, weights=counts)
        expected += list(((2 * ells + 1) * (added @ basis) / len(fine)).T.ravel())
    assert_allclose(combine(regions).measured["vector"], expected, atol=1e-5)


def test_a_given_normalisation_stands_for_the_counts():
    def given(seed, norm):
        three_point = replace(JOINT.three_point, correction=norm)
        statistics = Statistics(1, replace(MULTIPOLES, correction=norm), three_point)
        return region(statistics, seed, setup={})

    north, south = given(1, 3e-4), given(2, 1e-4)
    expected = (9 * north.covariance() + south.covariance()) / 16
    assert_allclose(combine([north, south]).covariance(), expected, atol=1e-12)


def test_compressed_rows_take_their_long_sides_share():
    statistics = Statistics(1, None, ThreePoint(np.arange(30.0, 101, 10), ells=(0, 1)))
    north, south = region(statistics, 1), region(statistics, 2)
    north.setup["rrr"] *= np.maximum.outer(np.arange(7), np.arange(7))[..., None] + 1
    before, after = combine([compress(north), compress(south)]), compress(combine([north, south]))
    assert_allclose(before.covariance(), after.covariance(), atol=1e-12)


def test_regions_may_be_combined_in_steps_and_after_equal_cuts():
    regions = [cut(region(JOINT, k, size=k).with_alpha(k), r_min=30) for k in (1, 2, 3)]
    expected = sum((k / 6) ** 2 * r.covariance() for k, r in enumerate(regions, start=1))
    stepwise = combine([combine(regions[:2]), regions[2]])
    assert_allclose(stepwise.covariance(), expected, atol=1e-12)
    assert_allclose(combine(regions).covariance(), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ([], "at least two"),
        ([region(TWO_TRACERS, 1)], "same region"),
        ([combine([region(TWO_TRACERS, 2), region(TWO_TRACERS, 1)])], "same region"),
        ([region(JOINT, 2)], "holds lrg x lrg, but"),
        ([region(TWO_TRACERS_WITH_Q, 2)], r"only one of .* has \[non_gaussian\]"),
        ([region(TWO_TRACERS, 2, tracers=("elg", "lrg"))], "another order"),
        ([region(TWO_TRACERS, 2, batches=(0, 0))], "result 2 has no samples"),
    ],
)
def test_results_that_are_not_like_regions_are_refused(others, message):
    with pytest.raises(InputError, match=message):
        combine([region(TWO_TRACERS, 1), *others])


def test_the_error_of_integrated_rows_survives_combining_and_collapsing():
    north, south = region(TWO_TRACERS, 1), region(TWO_TRACERS, 2)
    plain = collapse(combine([north, south]))
    south.setup["integrated"] = np.array([4, 60, 0.2])
    assert collapse(combine([north, south])).delta == pytest.approx(np.hypot(plain.delta, 0.2))
