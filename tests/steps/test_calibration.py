from dataclasses import replace

import numpy as np
import pytest

from mpicov.formats.vector_file import Vectors
from mpicov.results.description import Description
from mpicov.steps.calibration import calibrated, model_warnings, with_model
from mpicov.steps.display import Logged
from tests.steps.test_shot_noise import read, weighted
from tests.synthetic_results import WITH_Q, draw, synthetic

COUNTED = {"n_galaxies": 500, "randoms": weighted(2000, 1)}
MEASURED = {"data": weighted(500, [1, 2], 1), "randoms": weighted(2000, 1)}
NON_GAUSSIAN = {"non_gaussian": {}}


def pairs(start, **more):
    return {"two_point": {"edges": [start, 40], "ells": [0], **more}}


def triangles(start, **more):
    return {"three_point": {"edges": list(range(start, start + 31, 5)), "ells": [0], **more}}


@pytest.mark.parametrize(
    ("sections", "reached"),
    [
        (pairs(20) | triangles(40), []),
        (pairs(20) | triangles(30, compress=True), []),
        (pairs(0) | triangles(10) | NON_GAUSSIAN, []),
        (pairs(0, rp_cut=20), []),
        (pairs(10), ["for the 2PCF below 20 Mpc/h."]),
        (pairs(20) | triangles(30), ["for 3PCF sides below 40 Mpc/h."]),
        (pairs(0) | triangles(10), ["for the 2PCF below 20 Mpc/h and 3PCF sides"]),
    ],
)
def test_the_gaussian_model_on_small_scales_is_one_warning(sections, reached):
    found = list(model_warnings(*read(COUNTED, **sections)))
    assert len(found) == len(reached)
    assert all(part in text for part, text in zip(reached, found, strict=True))


def test_a_jackknife_with_nothing_to_fit_to_is_a_warning():
    jackknife = {"jackknife": {"regions": 4}}
    (text,) = model_warnings(*read(COUNTED, **jackknife))
    assert "alpha cannot be fitted: it takes `data`" in text
    assert not list(model_warnings(*read(MEASURED, **jackknife)))
    assert not list(model_warnings(*read(COUNTED | {"alpha": 1.1}, **jackknife)))


def test_a_checkpoint_without_factors_gains_none():
    job, inputs = read(MEASURED)
    assert with_model(synthetic(), job, inputs, resumed=True).shot_noise is None
    new = with_model(synthetic(), job, inputs, resumed=False)
    assert new.shot_noise.galaxies == pytest.approx((10 / 9,))
    assert with_model(new, job, inputs, resumed=True).shot_noise == new.shot_noise


def finished(tracer=(), section=(), *, jackknife=True, mocks=None):
    """Return the α and Q of a job whose jackknife, if it has one, says 1.3 and 0.9."""
    job, inputs = read(COUNTED | dict(tracer), non_gaussian=dict(section))
    result = synthetic(replace(WITH_Q, n_regions=10**4), noise=0, tracers=("g",), q=2.0)
    result = with_model(result, job, inputs, resumed=False)
    if jackknife:
        measured = {"jackknife_covariance": result.jackknife_covariance(1.3, q=0.9)}
        result = replace(result, measured=measured)
    mocks = None if mocks is None else Vectors(mocks, Description())
    result = calibrated(result, job, mocks, Logged())
    return result.alpha["g"], result.q


@pytest.mark.filterwarnings("error")
def test_alpha_and_q_are_the_jobs_or_else_fitted_or_else_the_usual_ones():
    assert finished(jackknife=False) == (1, 0.6)
    assert finished() == pytest.approx((1.3, 0.9))
    assert finished({"alpha": 1.3}) == pytest.approx((1.3, 0.9))
    assert finished((), {"q": 0.9}) == pytest.approx((1.3, 0.9))
    assert finished({"alpha": 1.2}, {"q": 0}) == (1.2, 0)
    alpha, q = finished({"alpha": 1.2})
    assert alpha == 1.2 and q > 0.95
    mocks = draw(synthetic(WITH_Q, noise=0).covariance(2, q=1.5), 5000, np.random.default_rng(0))
    assert finished(mocks=mocks) == pytest.approx((2, 1.5), rel=0.1)


def test_a_fit_that_fails_is_a_warning_and_leaves_the_result():
    with pytest.warns(RuntimeWarning, match="alpha and Q were not fitted to the 12 mocks"):
        assert finished(mocks=1e-3 * np.eye(12)) == (1, 0.6)


@pytest.mark.parametrize(
    ("triangles", "q"),
    [((0.9, 0.1), 0.9), ((0.25, 0.47), 0.6), ((2.5, 0.4), 2.5), ((-0.1, 0.1), 0)],
)
def test_the_q_of_the_datas_triangles_is_adopted_if_it_is_known_better(triangles, q):
    measured = {"triangle_q": np.array(triangles)}
    for section, expected in [({}, q), ({"q": 0.3}, 0.3)]:
        job, inputs = read(COUNTED, non_gaussian=section)
        result = synthetic(WITH_Q, tracers=("g",), measured=measured)
        result = with_model(result, job, inputs, resumed=False)
        assert calibrated(result, job, None, Logged()).q == pytest.approx(expected)


def test_reconstruction_lowers_the_default_q():
    for section, expected in [({}, 0.35), ({"q": 0.5}, 0.5)]:
        job, inputs = read(COUNTED | {"shifted": weighted(2000, 1, 2)}, non_gaussian=section)
        assert with_model(synthetic(WITH_Q), job, inputs, resumed=False).q == expected


@pytest.mark.filterwarnings("ignore:The model fits poorly")
def test_a_job_blends_if_it_says_so_and_a_resumed_one_starts_from_the_model():
    job, inputs = read(MEASURED, jackknife={"regions": 10}, blend=True)
    result = with_model(synthetic(tracers=("g",)), job, inputs, resumed=False)
    mocks = draw(result.covariance() + 5, 200, np.random.default_rng(0))
    found = calibrated(result, job, Vectors(mocks, Description()), Logged())
    assert found.covariance().mean() > found.plain.covariance().mean() + 2
    assert with_model(found, job, inputs, resumed=True).blend is None
    with pytest.warns(RuntimeWarning, match="without a blend"):
        assert calibrated(result, job, None, Logged()).blend is None
