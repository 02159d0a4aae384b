import numpy as np
import pytest

from mpicov.sampling.core.survey import build_survey
from mpicov.sampling.six_point.near_links import draw_near
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import table_of

SIDE, N_DRAWS = 30.0, 4000


@pytest.mark.parametrize("box", [None, np.full(3, SIDE)], ids=["survey", "box"])
@pytest.mark.parametrize("reach", [2.5, 14.0], ids=["leaves", "larger nodes"])
def test_one_neighbour_stands_for_all_within_reach(reach, box):
    rng = np.random.default_rng(0)
    randoms = Catalogue(SIDE * rng.random((8000, 3)), rng.uniform(0.2, 2, 8000))
    table = table_of(lambda r, mu: (mu - 0.3) / (1 + r), 50)
    survey = build_survey([Tracer("g", randoms, 100)], {(0, 0): table}, box=box)
    points, centre = survey.forest.points.astype(float), 0  # in a corner
    d = points[:, :3] - points[centre, :3]
    r = np.linalg.norm(d if box is None else d - SIDE * np.round(d / SIDE), axis=1)
    # Any function will do that falls to zero at the reach, and where the link does.
    sight = (
        points[:, :3] + points[centre, :3] + 2 * survey.space.origin if box is None else [0, 0, 1]
    )
    along = np.sum((d if box is None else d - SIDE * np.round(d / SIDE)) * sight, axis=1)
    mu = np.abs(along) / (r * np.linalg.norm(sight, axis=-1) + 1e-30)
    values = np.abs(mu - 0.3) * np.maximum(1 - r / reach, 0) * (r > 0)

    centres = np.full(N_DRAWS, centre, np.int32)
    indices, weights = draw_near(survey, centres, reach, rng.random((N_DRAWS, 2)))
    estimates, exact = weights * values[indices], points[:, 3] @ values
    error = estimates.std() / np.sqrt(N_DRAWS)
    assert centre not in indices
    assert error < 0.02 * exact
    assert abs(estimates.mean() - exact) < 4 * error
