from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.results.calibration import fit_jackknife
from mpicov.results.collapsing import collapse
from mpicov.results.combining import combine
from mpicov.results.cuts import cut
from mpicov.results.shot_noise import ShotNoise
from tests.synthetic_results import TWO_TRACERS_WITH_Q, surveyed, synthetic, with_data

RR = np.random.default_rng(0).random((3, 4, 20))
KNOWN = ShotNoise((1.2, 1.0), (0.1, 0.2), (2, 1, 1))
TWO = with_data(surveyed(synthetic(TWO_TRACERS_WITH_Q, setup={"rr": RR}, shot_noise=KNOWN)))


def joint_catalogue(lrg=1, elg=1):
    """Return the map to the ξ of aa + 2 ab + bb, with each tracer's weights multiplied."""
    wedges = RR.reshape(3, 4, 2, -1).sum(axis=3).mT.reshape(3, 8)
    counts = np.array([[lrg * lrg], [2 * lrg * elg], [elg * elg]]) * wedges
    return np.hstack(list(map(np.diag, counts / counts.sum(axis=0))))


def test_the_collapsed_tracer_is_that_of_the_added_counts():
    one, matrix = collapse(TWO), joint_catalogue()
    assert (one.tracers, one.alpha, one.q) == (("lrg+elg",), {"lrg+elg": 1.0}, 0.6)
    assert_allclose(one.measured["vector"], matrix @ TWO.measured["vector"])
    assert_allclose(one.sample_covariances(), matrix @ TWO.sample_covariances() @ matrix.T)
    assert_allclose(one.jackknife_covariance(), matrix @ TWO.jackknife_covariance() @ matrix.T)
    doubled = TWO.covariance({"lrg": 2.2, "elg": 1.8}, q=1)
    assert_allclose(one.covariance(2, q=1), matrix @ doubled @ matrix.T)


def test_weights_and_the_galaxies_own_weights_scale_the_counts():
    one = collapse(replace(TWO, weight_ratios={"lrg": 1.0, "elg": 3.0}), weights={"lrg": 2})
    matrix = joint_catalogue(lrg=2, elg=3)
    assert_allclose(one.covariance(), matrix @ TWO.covariance() @ matrix.T)


def test_the_collapsed_tracer_is_fitted_to_its_own_jackknife():
    assert fit_jackknife(collapse(TWO.with_alpha(1)), q=0.6).alpha["lrg+elg"] == pytest.approx(
        2, rel=1e-3
    )


def test_collapsing_commutes_with_cuts_and_with_combining():
    before, after = collapse(cut(TWO, r_min=30)), cut(collapse(TWO), r_min=30)
    assert_allclose(before.covariance(), after.covariance())
    south = synthetic(TWO_TRACERS_WITH_Q, seed=2, fingerprint="south", weight_ratios={"elg": 0.5})
    before, after = combine([collapse(TWO), collapse(south)]), collapse(combine([TWO, south]))
    assert_allclose(before.covariance(), after.covariance())


@pytest.mark.parametrize(
    ("result", "weights", "message"),
    [
        (synthetic(), {}, "nothing to collapse"),
        (cut(TWO, tracers=["lrg"]), {}, "collapse first"),
        (TWO, {"qso": 2}, "no tracer 'qso'"),
        (TWO, {"lrg": 0}, "positive number"),
    ],
)
def test_what_cannot_be_collapsed_is_refused(result, weights, message):
    with pytest.raises(InputError, match=message):
        collapse(result, weights=weights)
