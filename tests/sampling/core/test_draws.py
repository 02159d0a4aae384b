import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpicov.sampling.core import profiles
from mpicov.sampling.core.draws import Profile, draw, draw_clouds
from mpicov.sampling.core.survey import build_survey, correlations
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import table_of

BOX = np.array([150.0, 100.0, 120.0])


def xi(r, mu):
    return (1 - 2 * mu**2) * 30 / (r + 1) ** 2


def make_field(periodic):
    rng = np.random.default_rng(0)
    catalogue = Catalogue(rng.random((30000, 3)) ** 2 * BOX, rng.exponential(size=30000))
    tables = {(0, 0): table_of(xi, 70)}
    return build_survey([Tracer("g", catalogue, 2000)], tables, box=BOX if periodic else None)


@pytest.fixture(scope="module", params=[False, True], ids=["open", "periodic"])
def survey(request):
    return make_field(request.param)


def distances(survey, centre):
    d = survey.forest.points[:, :3].astype(float) - centre[:3]
    return np.linalg.norm(d - survey.space.periodic * BOX * np.round(d / BOX), axis=1)


def assert_unbiased(estimates, exact, cap):
    errors = np.std(estimates, axis=0, ddof=1) / np.sqrt(len(estimates))
    assert np.all(errors < cap)
    assert np.all(np.abs(np.mean(estimates, axis=0) - exact) < 5 * errors + 1e-3 * cap)


@settings(max_examples=5)
@given(anchor=st.integers(0, 29999))
def test_partners_estimate_the_weight_in_every_shell(survey, anchor):
    edges, centres = np.array([0.0, 10, 30, 48]), survey.forest.points[anchor : anchor + 1].copy()
    profile, r = profiles.falling(profiles.bin_profile(edges)), distances(survey, centres[0])
    estimates = []
    for u in np.random.default_rng(1).random(300):
        indices, weights = draw(survey.space, survey.forest, 0, centres, profile, 200, u)
        assert len(np.unique(indices)) == len(indices) <= 201
        estimates.append(np.histogram(r[indices], edges, weights=weights)[0])
    exact = np.histogram(r, edges, weights=survey.forest.points[:, 3].astype(float))[0]
    assert_unbiased(estimates, exact, 0.03 * exact + 1e-9)


@settings(max_examples=5)
@given(anchor=st.integers(0, 29999))
def test_clouds_estimate_the_weighted_xi_in_every_shell(survey, anchor):
    points, edges, min_weight = survey.forest.points.copy(), np.array([0.0, 5, 20, 45, 70]), 0.05
    envelope, anchors = profiles.envelope(survey, 0, 0), np.full(400, anchor, np.int32)
    profile, u = (
        Profile(envelope.rate / np.float32(min_weight), envelope.reach),
        np.random.default_rng(1).random((400, 2)),
    )
    indices, members, starts = draw_clouds(survey, 0, anchors, 0, profile, min_weight, u)
    assert anchor not in indices
    assert np.abs(members[:, 3]).min() >= np.float32(min_weight)

    r = distances(survey, points[anchor])
    c = points[:, 3] * correlations(survey, 0, 0, points[[anchor] * len(points)], points).astype(
        float
    )
    c[anchor] = 0
    clouds = map(slice, starts[:-1], starts[1:])
    estimates = [np.histogram(r[indices[k]], edges, weights=members[k, 3])[0] for k in clouds]
    cap = 0.03 * np.histogram(r, edges, weights=np.abs(c))[0] + 0.1 * min_weight
    assert_unbiased(estimates, np.histogram(r, edges, weights=c)[0], cap)
