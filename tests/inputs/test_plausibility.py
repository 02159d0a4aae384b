from dataclasses import replace

import numpy as np
import pytest

from mpicov.inputs.plausibility import doubts, mean_density
from mpicov.inputs.reading import read_inputs
from mpicov.job.reading import make_job
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.jobs import XI, points

SKY = np.random.default_rng(0).uniform([150, 0, 0.4], [170, 20, 0.7], (3000, 3))
GOOD = {"randoms": SKY, "n_galaxies": 1000, "coordinates": "sky"}
COSMOLOGY = {"omega_m": 0.31}


def warnings_of(tracer, *, table=XI, **keys):
    job = make_job(
        {
            "seed": 1,
            "tracers": {"g": tracer},
            "correlations": [{"tracers": ["g", "g"], "table": table}],
            "two_point": {"edges": [10, 40], "ells": [0]},
            "cosmology": COSMOLOGY,
        }
        | keys
    )
    return "\n".join(doubts(job, read_inputs(job)))


def test_a_sound_survey_gets_no_warning():
    assert warnings_of(GOOD) == ""
    assert warnings_of(GOOD | {"n_galaxies": None, "data": SKY[:1000]}) == ""
    box = {"randoms": points(500, periodic=True), "n_galaxies": 100}
    assert warnings_of(box, periodic={"box": 100}, cosmology=None) == ""


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"randoms": SKY * [np.pi / 180, np.pi / 180, 1]}, "degrees, not radians"),
        ({"coordinates": "cartesian"}, "RA, DEC and Z taken for x, y and z"),
        ({"n_galaxies": 1e9}, "1,000,000,000 galaxies make"),
        ({"n_galaxies": 3e-4}, "check their number"),
        ({"n_galaxies": 30_000}, "fewer randoms (3,000) than galaxies"),
        ({"n_galaxies": None, "data": SKY[SKY[:, 2] < 0.55]}, "the same redshift_range"),
    ],
)
def test_catalogue_slips(changes, warning):
    assert warning in warnings_of(GOOD | changes)


def test_points_that_do_not_fill_the_box():
    tracer = {"randoms": points(500, periodic=True), "n_galaxies": 100}
    assert "do not fill" in warnings_of(tracer, periodic={"box": [100, 100, 200]}, cosmology=None)


def test_a_table_that_ends_early_or_has_empty_bins():
    short = replace(XI, r=XI.r[:15], xi=XI.xi[:15])
    assert f"ends at {XI.r[14]:g} Mpc/h" in warnings_of(GOOD, table=short)
    holed, tapered = XI.xi.copy(), XI.xi.copy()
    holed[2, 1], holed[4, 0], tapered[-3:] = 0, -1, 0
    assert f"2 entries of exactly 0 or -1, the first at r = {XI.r[2]:g}" in warnings_of(
        GOOD, table=replace(XI, xi=holed)
    )
    assert warnings_of(GOOD, table=replace(XI, xi=tapered)) == ""


def test_density_of_a_cube():
    tracer = Tracer("g", Catalogue(points(50_000)[:, :3], np.ones(50_000)), 300)
    assert mean_density(tracer, None) == pytest.approx(3e-4, rel=0.15)
