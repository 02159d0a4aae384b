"""A header is evidence: it is followed, or else there is a warning or a refusal that says why."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from tests.formats.catalogues.samples import (
    DEC,
    DISTANCE,
    EDS,
    ID,
    ON_SKY,
    RA,
    XYZ,
    W,
    Z,
    read,
    text,
)

SPELLINGS = ["{}", "{}_pos", "pos_{}", "{}pos", "pos{}", "{}_rsd", "position_{}", "{}_Mpc_h"]


@given(
    spelling=st.sampled_from(SPELLINGS),
    case=st.sampled_from([str.lower, str.upper]),
    comment=st.sampled_from(["", "# ", "#", "% "]),
    extra=st.sets(st.sampled_from(["id", "weight", "nz", "vx", "mass"])),
    data=st.data(),
)
def test_columns_are_found_in_any_order(tmp_path_factory, spelling, case, comment, extra, data):
    columns = {spelling.format(axis): XYZ[:, n] for n, axis in enumerate("xyz")}
    columns |= {name: W if name == "weight" else ID + 0.5 for name in sorted(extra)}
    order = data.draw(st.permutations(list(columns)))
    header = comment + case(" ".join(order))
    catalogue, file = read(text(tmp_path_factory.getbasetemp(), header, *map(columns.get, order)))
    assert_array_equal(catalogue.positions, XYZ)
    assert_array_equal(catalogue.weights, W if "weight" in extra else 1)
    assert set(file.ignored) == set(map(case, extra - {"weight"}))


@pytest.mark.parametrize(
    "header",
    [
        "# id x_pos y_pos z_pos",
        "# id x_pos y_pos z_pos\n# ------------",
        "# 1 NUMBER running number\n# 2 X_WORLD\n# 3 Y_WORLD\n# 4 Z_WORLD",
        "# column 0: id\n# column 1: x\n# column 2: y\n# column 3: z",
        "# index pos0 pos1 pos2",
        "row Coordinates[0] Coordinates[1] Coordinates[2]",
    ],
)
def test_an_id_is_not_taken_for_x(tmp_path, header):
    catalogue, file = read(text(tmp_path, header, ID, XYZ))
    assert_array_equal(catalogue.positions, XYZ)
    assert_array_equal(catalogue.weights, 1)
    assert file.choice.doubts == ()


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("", {}),
        ("# made by my script", {}),
        ("# BOSS CMASS random catalogue", {}),
        ("# col1 col2 col3 col4", {}),
        ("# x_pos y_pos z_pos", {}),
        ("# x_pos y_pos z_pos wgt", {}),
        ("# x_pos y_pos z_pos COMP", {"weight": 3}),
        ("# x_pos y_pos z_pos COMP", {"weight": "col3"}),
        ("# x_pos y_pos z_pos COMP", {"weight": "comp"}),
        ("# a b c d", {"columns": (0, 1, 2)}),
        ("# a b c d", {"coordinates": "cartesian"}),
    ],
)
def test_x_y_z_w_under_any_comment_needs_no_warning(tmp_path, header, layout):
    catalogue, file = read(text(tmp_path, header, XYZ, W), **layout)
    assert_array_equal(np.c_[catalogue.positions, catalogue.weights], np.c_[XYZ, W])
    assert file.choice.doubts == ()


@pytest.mark.parametrize(
    ("header", "layout", "weights", "doubt"),
    [
        ("# x y z COMP", {}, 1, 'COMP may be a weight; set weight = "COMP", or "none"'),
        ("x y z completeness", {}, 1, "completeness may be a weight"),
        ("# x_pos y_pos z_pos COMP", {}, W, "COMP is read as the weight"),
        ("# x_pos y_pos z_pos mass", {}, 1, "mass may be a weight"),
        ("# a b c d", {}, W, "its names are not known, and a, b, c are read as x, y, z"),
        ("# id x_pos y_pos z_pos COMP", {}, W, "has 5 names for 4 columns"),
        ("# id b c d", {}, W, "one is named like a row's number"),
        ("# x y z id", {"weight": 3}, W, "`weight` = 3 is the column id; columns count from 0"),
        (
            "RA DEC Z w",
            {"columns": (0, 1, 2), "coordinates": "cartesian"},
            W,
            'coordinates = "sky"',
        ),
    ],
)
def test_a_header_that_suggests_another_reading_is_warned_of(
    tmp_path, header, layout, weights, doubt
):
    catalogue, file = read(text(tmp_path, header, XYZ, W), **layout)
    assert_array_equal(catalogue.positions, XYZ)
    assert_array_equal(catalogue.weights, weights)
    assert doubt in file.choice.doubts[0]


@pytest.mark.parametrize(
    ("name", "values"),
    [("NZ", W), ("vz", W), ("Z_COSMO", W), ("offset", W - 1), ("cell", ID), ("COMP", W * 0 + 1)],
)
def test_what_cannot_be_a_weight_is_ignored_in_silence(tmp_path, name, values):
    _, file = read(text(tmp_path, f"x y z {name}", XYZ, values))
    assert (file.ignored, file.choice.doubts) == ([name], ())


def test_a_weight_and_a_region_keep_their_places_under_unusual_names(tmp_path):
    catalogue, _ = read(text(tmp_path, "# x_pos y_pos z_pos w patch", XYZ, W, ID % 3))
    assert_array_equal([catalogue.weights, catalogue.regions], [W, ID % 3])


@pytest.mark.parametrize(("fifth", "is_region"), [("cell_id", True), ("type", False)])
def test_a_fifth_name_under_a_comment_leaves_the_weight_in_its_place(tmp_path, fifth, is_region):
    catalogue, _ = read(text(tmp_path, f"# x_pos y_pos z_pos wgt {fifth}", XYZ, W, ID % 3))
    assert_allclose(catalogue.weights, W)
    assert (catalogue.regions is not None) == is_region


def test_two_positions_take_a_choice(tmp_path):
    path = text(tmp_path, "# id x_real y_real z_real x_rsd y_rsd z_rsd", ID, XYZ, XYZ + 1)
    with pytest.raises(InputError, match="x_real, y_real, z_real or x_rsd, y_rsd, z_rsd: set"):
        read(path)
    assert_array_equal(read(path, columns=("x_rsd", "y_rsd", "z_rsd"))[0].positions, XYZ + 1)


@pytest.mark.parametrize(
    ("header", "third", "layout"),
    [
        ("RA DEC DISTANCE", DISTANCE, {}),
        ("# ra dec chi", DISTANCE, {}),
        ("# RA_deg DEC_deg r_com", DISTANCE, {}),
        ("# a[deg] b[deg] c[Mpc/h]", DISTANCE, {"columns": (0, 1, 2)}),
        ("", DISTANCE, {"coordinates": "sky-distance"}),
        ("", DISTANCE / 0.7, {"units": ("deg", "deg", 0.7)}),
        ("RAJ2000 DEJ2000 zspec", Z, {"cosmology": EDS}),
        ("# TARGET_RA TARGET_DEC Z_not4clus", Z, {"cosmology": EDS}),
        ("# alpha delta r", Z, {"cosmology": EDS, "coordinates": "sky", "units": None}),
    ],
)
def test_positions_on_the_sky(tmp_path, header, third, layout):
    catalogue, _ = read(text(tmp_path, header, RA, DEC, third), **layout)
    assert_allclose(catalogue.positions, ON_SKY, atol=1e-5)


LIMITS = tuple(np.sort(Z)[[5, 20]])
KEPT = (LIMITS[0] <= Z) & (LIMITS[1] > Z)


@pytest.mark.parametrize(
    ("header", "columns", "layout"),
    [
        ("x y z redshift", (ON_SKY, Z), {}),
        ("x y z Z_OBS", (ON_SKY, Z), {}),
        ("Z x y z", (Z, ON_SKY), {}),
        ("x y z cz", (ON_SKY, (Z + 1e-12) * 299792.458), {}),
        ("x_rec y_rec z_rec Z Z_COSMO", (ON_SKY, Z, Z + 0.1), {}),
        ("RA DEC R Z", (RA, DEC, DISTANCE, Z), {"columns": ("RA", "DEC", "R")}),
        ("x y z z_a z_b", (ON_SKY, Z + 0.1, Z), {"redshift_column": "z_b"}),
        ("", (ON_SKY, Z), {"coordinates": "cartesian", "redshift_column": 3}),
    ],
)
def test_the_redshift_is_cut_on_its_own_column(tmp_path, header, columns, layout):
    catalogue, file = read(text(tmp_path, header, *columns), redshift_range=LIMITS, **layout)
    assert_allclose(catalogue.positions, ON_SKY[KEPT])
    assert_array_equal(catalogue.weights, 1)
    assert (file.n_rows, file.n_kept) == (30, 15)


def test_one_redshift_gives_the_position_and_another_the_cut(tmp_path):
    path = text(tmp_path, "RA DEC Z Z_TRUE", RA, DEC, Z, Z[::-1])
    catalogue, _ = read(path, cosmology=EDS, redshift_range=LIMITS, redshift_column="Z_TRUE")
    assert_allclose(catalogue.positions, ON_SKY[KEPT[::-1]], atol=1e-5)


@pytest.mark.parametrize(
    ("header", "columns", "layout", "message"),
    [
        ("x y z z_a z_b", (XYZ, Z, Z), {"redshift_range": (0, 1)}, "with `redshift_column`"),
        ("x y z z_a", (XYZ, Z), {"redshift_column": "z_a"}, "set both"),
        ("x y z", (XYZ,), {"redshift_range": (0, 1), "redshift_column": "z"}, "of the position"),
        ("x y z z_a", (XYZ, Z * np.nan), {"redshift_range": (0, 1)}, "line 2: the redshift is nan"),
        ("x y z z_a", (XYZ, ID + 5), {"redshift_range": (0, 1)}, "z_a runs from 5 to 34"),
        ("RA DEC Z", (RA, DEC, Z * 3e5), {"cosmology": EDS}, '["deg", "deg", "km/s"]'),
        ("RA DEC Z", (RA, DEC, DISTANCE), {"cosmology": EDS}, 'coordinates = "sky-distance"'),
        ("RA DEC Z", (DEC, RA, Z), {"cosmology": EDS}, "if RA and DEC are swapped"),
        ("RA DEC R", (RA, DEC, -DISTANCE), {}, "line 2: the distance is -"),
        ("x y z", (np.where(XYZ[3, 1] == XYZ, 1e30, XYZ),), {}, "line 5: y is 1e+30, which is no"),
        ("x y z w", (XYZ, W * 0 + 1e200), {}, "line 2: the weight is 1e+200, too large"),
        ("x y z w", (XYZ, W * 0 + 1e-200), {}, "the largest weight is 1e-200, too small"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, header, columns, layout, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text(tmp_path, header, *columns), **layout)
