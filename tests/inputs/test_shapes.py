import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.inputs.surveys import GOOD, SKY, XYZ, cartesian, footprint, inputs_of, warnings_of

CUBE = np.random.default_rng(0).random((3000, 3))
ROW = np.arange(3000.0)
BOX = {"periodic": {"box": 500}}


def with_rows(array, rows, value):
    array = array.copy()
    array[rows] = value
    return array


@given(
    ra=st.floats(0, 359),
    width=st.floats(5, 360),
    dec=st.floats(-90, 60),
    height=st.floats(5, 180),
    near=st.floats(0, 2),
    depth=st.floats(0.05, 2),
    size=st.integers(100, 5000),
)
def test_no_footprint_is_doubted(ra, width, dec, height, near, depth, size):
    ranges = {"ra": (ra, ra + width), "dec": (dec, min(dec + height, 90))}
    sky = footprint(size, **ranges, z=(near, near + depth))
    assert inputs_of({"randoms": cartesian(sky)}).doubts == []


@pytest.mark.parametrize(
    "randoms",
    [
        1000 * (CUBE - 0.5)[np.linalg.norm(CUBE - 0.5, axis=1) < 0.5],  # the whole sky
        1000 * CUBE[np.linalg.norm(CUBE, axis=1) < 1],  # an octant
        500 * CUBE + [1000, 0, 0],  # a cube, seen from afar
        np.vstack([XYZ, -XYZ[:100]]),  # a small second cap
    ],
)
def test_even_volumes_that_are_surveys(randoms):
    assert inputs_of({"randoms": randoms}).doubts == []


@pytest.mark.parametrize(
    ("randoms", "warning"),
    [
        (SKY, 'RA, DEC and Z taken for x, y and z; set coordinates = "sky"'),
        (SKY * [1, 1, 2500], "RA, DEC and distance taken for x, y and z"),
        (np.c_[ROW, XYZ], "whole numbers for x, as if it were an ID"),
        (np.c_[XYZ, ROW + 1], "weights that count up"),
        (500 * CUBE, "fill a box of 500 x 500 x 500 Mpc/h"),
        (500 * CUBE - 250, "add [periodic]"),
        (CUBE * [500, 500, 150], "fill a box of 500 x 500 x 150 Mpc/h"),
        (with_rows(XYZ, 7, [1e12, 0, 0]), "1 point far from all the others, the first at (1e+12,"),
        (with_rows(XYZ, [7, 9], -9999), "2 points far from all the others"),
        (with_rows(XYZ, slice(300), 0), "10% of their points at (0, 0, 0)"),
        (np.c_[XYZ, with_rows(np.ones(3000), 7, 999)], "one weight of 999"),
    ],
)
def test_points_that_are_no_survey(randoms, warning):
    assert warning in warnings_of({"randoms": randoms}, two_point={"edges": [1, 5], "ells": [0]})


@pytest.mark.parametrize(
    ("scale", "units", "warning"),
    [
        ([np.pi / 180, np.pi / 180, 1], ["rad", "rad", "redshift"], "degrees, not radians"),
        ([1 / 15, 1, 1], ["hour", "deg", "redshift"], "as if it were in hours"),
    ],
)
def test_angles_in_other_units_and_the_key_that_mends_them(scale, units, warning):
    tracer = GOOD | {"randoms": SKY * scale}
    assert warning in warnings_of(tracer)
    assert f"units = {units}".replace("'", '"') in warnings_of(tracer)
    mended, right = inputs_of(tracer | {"units": units}), inputs_of(GOOD)
    assert mended.doubts == []
    np.testing.assert_allclose(*(inputs.tracers[0].randoms.positions for inputs in (mended, right)))


@pytest.mark.parametrize("randoms", [500 * CUBE, 500 * CUBE - 250])
def test_a_box_that_is_declared(randoms):
    assert warnings_of({"randoms": randoms}, **BOX) == ""


@pytest.mark.parametrize(
    ("randoms", "warning"),
    [
        (CUBE * [500, 500, 250], "they span 500 x 500 x 250 Mpc/h"),
        (560 * CUBE, "they span 560 x 560 x 560 Mpc/h"),
        (500 * CUBE[np.linalg.norm(CUBE, axis=1) < 1], "remove [periodic] if they are a survey's"),
        (CUBE, "span only 1 Mpc/h; if they are in Gpc/h or in sides of a box"),
    ],
)
def test_points_that_are_not_the_declared_box(randoms, warning):
    assert warning in warnings_of({"randoms": randoms}, **BOX)
