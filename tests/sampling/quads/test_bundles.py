import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpicov.sampling.core import profiles
from mpicov.sampling.core.draws import Profile
from mpicov.sampling.core.survey import build_survey
from mpicov.sampling.quads.bundles import PairPrior, draw_anchors, draw_pairs, find_bundles
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.sampling.core.test_draws import BOX, assert_unbiased

EDGES = np.array([0.0, 8, 20, 40])


@pytest.mark.parametrize("periodic", [False, True])
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32 - 1), size=st.integers(200, 700), radius=st.floats(1, 40))
def test_pairs_of_bundles_estimate_the_pairs_in_every_shell(periodic, seed, size, radius):
    """The density varies a hundredfold, so the bundles are of very unlike sizes."""
    rng = np.random.default_rng(seed)
    catalogue = Catalogue(rng.random((size, 3)) ** 2 * BOX, rng.uniform(0.2, 2, size))
    space, forest, *_ = build_survey(
        [Tracer("g", catalogue, 50)], {}, box=BOX if periodic else None
    )
    x, weight = forest.points[:, :3].astype(float), forest.points[:, 3]
    d = x[:, None] - x
    r = np.linalg.norm(d - periodic * BOX * np.round(d / BOX), axis=2)
    bundles = find_bundles(forest, 0, radius)
    profile = Profile(1 / np.float32(10 + profiles.radii(40)), 40.0)
    prior = PairPrior(profile, profile, np.tile(np.linspace(2, 0.5, 64), (64, 1)))

    def estimate():
        *nodes, factors = draw_pairs(space, forest, (bundles, bundles), prior, 20, 20, rng)
        (i, w_i), (l, w_l) = (draw_anchors(forest, each, rng) for each in nodes)
        weights = factors[:, None, None] * w_i.reshape(-1, 16, 1) * w_l.reshape(-1, 1, 16)
        return np.histogram(r[i.reshape(-1, 16, 1), l.reshape(-1, 1, 16)], EDGES, weights=weights)[
            0
        ]

    exact = np.histogram(r, EDGES, weights=np.outer(weight, weight).astype(float))[0]
    assert_unbiased([estimate() for _ in range(150)], exact, 0.08 * exact)
