from dataclasses import replace

import numpy as np
import pytest

from mpicov.inputs.plausibility import correction_warnings, mean_density
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.inputs.surveys import GOOD, SKY, XYZ, inputs_of, warnings_of
from tests.jobs import XI, points


def test_a_sound_survey_gets_no_warning():
    assert warnings_of(GOOD) == ""
    assert warnings_of(GOOD | {"n_galaxies": None, "data": SKY[:1000]}) == ""


@pytest.mark.parametrize(
    ("tracer", "warning"),
    [
        (GOOD | {"n_galaxies": 1e9}, "1,000,000,000 galaxies make"),
        (GOOD | {"n_galaxies": 3e-4}, "0.0003 galaxies make"),
        (GOOD | {"n_galaxies": 30_000}, "fewer randoms (3,000) than galaxies; check their number"),
        ({"randoms": XYZ[:300], "data": XYZ}, "fewer randoms (300) than galaxies; are they swap"),
        ({"randoms": 1000 * XYZ}, "that lengths are in Mpc/h"),
    ],
)
def test_numbers_that_no_survey_has(tracer, warning):
    assert warning in warnings_of(tracer)


@pytest.mark.parametrize(("last_edge", "warned"), [(900, False), (1100, True)])
def test_a_last_bin_that_reaches_past_the_survey(last_edge, warned):
    found = warnings_of({"randoms": XYZ}, two_point={"edges": [20, last_edge], "ells": [0]})
    assert (f"the bins reach {last_edge} Mpc/h, but the survey is only" in found) == warned


def test_a_table_that_ends_early_or_has_empty_bins():
    short = replace(XI, r=XI.r[:15], xi=XI.xi[:15])
    assert f"ends at {XI.r[14]:g} Mpc/h" in warnings_of(GOOD, table=short)
    holed, tapered = XI.xi.copy(), XI.xi.copy()
    holed[2, 1], holed[4, 0], tapered[-3:] = 0, -1, 0
    assert f"2 entries of exactly 0 or -1, the first at r = {XI.r[2]:g}" in warnings_of(
        GOOD, table=replace(XI, xi=holed)
    )
    assert warnings_of(GOOD, table=replace(XI, xi=tapered)) == ""


@pytest.mark.parametrize(
    ("pairs", "ripple", "warned"), [(1e6, 0.05, False), (1e6, 0.5, True), (30, 0.5, False)]
)
def test_a_misfit_of_phi_is_judged_against_the_noise_of_rr(pairs, ripple, warned):
    mu = (np.arange(100) + 0.5) / 100
    rr = pairs / 100 * (1 - 0.2 * mu + ripple * np.cos(8 * np.pi * mu))
    found = "".join(correction_warnings(inputs_of(GOOD), {"rr": rr[None, None]}))
    assert ("Phi misfits the random pairs of g x g" in found) == warned


def test_density_of_a_cube():
    tracer = Tracer("g", Catalogue(points(50_000)[:, :3], np.ones(50_000)), 300)
    assert mean_density(tracer, None) == pytest.approx(3e-4, rel=0.15)
