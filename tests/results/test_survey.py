import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpicov.results import summarise_survey
from mpicov.survey.catalogue import FAR, Catalogue, Tracer
from mpicov.survey.correlation import CorrelationTable


def summary(positions, correlations=None, box=None):
    tracer = Tracer("g", Catalogue(positions, np.ones(len(positions))), n_galaxies=5000)
    return summarise_survey([tracer], correlations or {}, box)


def test_an_octant_has_its_density_whatever_the_outliers():
    points = np.random.default_rng(0).random((200_000, 3)) * 1000
    points = points[abs(np.linalg.norm(points, axis=1) - 800) < 200]
    points[0] = 1e12
    survey = summary(points)
    r, density = survey["density_0"]
    expected = 5000 / (np.pi / 6 * (1000**3 - 600**3))
    assert density[abs(r - 800) < 180].mean() == pytest.approx(expected, rel=0.03)
    assert 0 <= survey["footprint_0"].min() < 1 < 89 < survey["footprint_0"].max() <= 90


def test_a_box_has_its_density():
    box = np.array([100.0, 200, 250])
    survey = summary(np.random.default_rng(0).random((1000, 3)) * box, box=box)
    assert survey["density_0"][1].mean() == pytest.approx(1e-3)


def test_a_survey_seen_from_far_away_is_drawn_as_a_box():
    survey = summary(np.random.default_rng(0).random((5000, 3)) * [100, 200, 250] + [0, FAR, 0])
    assert survey["density_0"][1].mean() == pytest.approx(1e-3, rel=0.01)
    assert "box" not in survey


def test_the_regions_width_is_the_harmonic_mean_of_their_sides():
    points = 500 + np.random.default_rng(0).random((20_000, 3)) * [200, 100, 100]
    randoms = Catalogue(points, np.ones(len(points)), ((points[:, 0] - 500) // 25).astype(int))
    survey = summarise_survey([Tracer("g", randoms, 100)], {})
    assert survey["region_width"] == pytest.approx([50], rel=0.02)


def test_the_multipoles_are_the_tables():
    r, mu = np.linspace(1, 100, 100), np.linspace(0, 1, 11)
    table = CorrelationTable(r, mu, np.outer(r**-2, 2 + 3 * (3 * mu**2 - 1) / 2))
    curves = summary(np.zeros((1, 3)), {(0, 0): table})["xi_0_0"]
    r, *multipoles = curves[:, curves[0] >= 1]
    assert_allclose(multipoles * r**2, np.outer([2, 3, 0], np.ones_like(r)), atol=1e-9)
