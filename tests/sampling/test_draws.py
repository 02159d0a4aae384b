import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpicov.sampling import laws
from mpicov.sampling.draws import Law, draw, draw_clouds
from mpicov.sampling.field import build_field, correlations
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import table_of

BOX = np.array([150.0, 100.0, 120.0])


def xi(r, mu):
    return (1 - 2 * mu**2) * 30 / (r + 1) ** 2


def make_field(periodic):
    rng = np.random.default_rng(0)
    catalogue = Catalogue(rng.random((30000, 3)) ** 2 * BOX, rng.exponential(size=30000))
    tables = {(0, 0): table_of(xi, 70)}
    return build_field([Tracer("g", catalogue, 2000)], tables, box=BOX if periodic else None)


@pytest.fixture(scope="module", params=[False, True], ids=["open", "periodic"])
def field(request):
    return make_field(request.param)


def distances(field, centre):
    d = field.forest.points[:, :3].astype(float) - centre[:3]
    return np.linalg.norm(d - field.space.periodic * BOX * np.round(d / BOX), axis=1)


def assert_unbiased(estimates, exact, cap):
    errors = np.std(estimates, axis=0, ddof=1) / np.sqrt(len(estimates))
    assert np.all(errors < cap)
    assert np.all(np.abs(np.mean(estimates, axis=0) - exact) < 5 * errors + 1e-3 * cap)


@settings(max_examples=5)
@given(anchor=st.integers(0, 29999))
def test_partners_estimate_the_weight_in_every_shell(field, anchor):
    edges, centres = np.array([0.0, 10, 30, 48]), field.forest.points[anchor : anchor + 1].copy()
    law, r = laws.falling(laws.bin_law(edges)), distances(field, centres[0])
    estimates = []
    for u in np.random.default_rng(1).random(300):
        indices, weights = draw(field.space, field.forest, 0, centres, law, 200, u)
        assert len(np.unique(indices)) == len(indices) <= 201
        estimates.append(np.histogram(r[indices], edges, weights=weights)[0])
    exact = np.histogram(r, edges, weights=field.forest.points[:, 3].astype(float))[0]
    assert_unbiased(estimates, exact, 0.03 * exact + 1e-9)


@settings(max_examples=5)
@given(anchor=st.integers(0, 29999))
def test_clouds_estimate_the_weighted_xi_in_every_shell(field, anchor):
    points, edges, grain = field.forest.points.copy(), np.array([0.0, 5, 20, 45, 70]), 0.05
    envelope, anchors = laws.envelope(field, 0, 0), np.full(400, anchor, np.int32)
    law, u = (
        Law(envelope.rate / np.float32(grain), envelope.reach),
        np.random.default_rng(1).random((400, 2)),
    )
    indices, members, starts = draw_clouds(field, 0, anchors, 0, law, grain, u)
    assert anchor not in indices
    assert np.abs(members[:, 3]).min() >= np.float32(grain)

    r = distances(field, points[anchor])
    c = points[:, 3] * correlations(field, 0, 0, points[[anchor] * len(points)], points).astype(
        float
    )
    c[anchor] = 0
    clouds = map(slice, starts[:-1], starts[1:])
    estimates = [np.histogram(r[indices[k]], edges, weights=members[k, 3])[0] for k in clouds]
    cap = 0.03 * np.histogram(r, edges, weights=np.abs(c))[0] + 0.1 * grain
    assert_unbiased(estimates, np.histogram(r, edges, weights=c)[0], cap)
