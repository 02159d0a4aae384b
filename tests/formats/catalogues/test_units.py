import h5py
import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.formats.catalogues.reading import CatalogueLayout, catalogue_from_array
from mpicov.formats.catalogues.units import known_unit
from tests.formats.catalogues.samples import DEC, EDS, ON_SKY, RA, XYZ, Z, read, text


@pytest.mark.parametrize(
    "spelling",
    [
        "Mpc/h",
        "h^-1 Mpc",
        "Mpc h^{-1}",
        "$h^{-1}$ Mpc",
        "cMpc/h",
        "Mpc / littleh",
        "h⁻¹ Mpc",
        "MPC/H",
    ],
)
def test_spellings_of_the_usual_length(spelling):
    assert known_unit(spelling).name == "Mpc/h"


HEADERS = [
    "# x[{0}] y[{0}] z[{0}]",
    "x ({0}) y ({0}) z ({0})",
    "# x y z [{0}]",
    "# x y z\n# {0} {0} {0}",
    "x y z\n[{0}] [{0}] [{0}]",
    "# units: {0} {0} {0}",
    "# 1 x  first axis [{0}]\n# 2 y  second [{0}]\n# 3 z  third [{0}]",
]


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize(("unit", "size"), [("Mpc/h", 1), ("kpc/h", 1e-3), ("Gpc/h", 1e3)])
def test_a_length_with_h_is_converted(tmp_path, header, unit, size):
    catalogue, file = read(text(tmp_path, header.format(unit), XYZ / size))
    assert_allclose(catalogue.positions, XYZ)
    assert file.choice.doubts == ()
    assert file.position[0].endswith(f"[{unit}]")


@pytest.mark.parametrize(
    "header",
    [*(header.format("Mpc") for header in HEADERS), "x_Mpc y_Mpc z_Mpc", "# positions in Mpc"],
)
def test_mpc_is_warned_of_until_the_job_settles_it(tmp_path, header):
    path = text(tmp_path, header, XYZ)
    catalogue, file = read(path)
    assert_array_equal(catalogue.positions, XYZ)
    assert "Mpc, but it is read as Mpc/h; set `units`" in file.choice.doubts[0]
    for unit, size in [(0.68, 0.68), ("Mpc/h", 1)]:
        catalogue, file = read(path, units=(unit,) * 3)
        assert_allclose(catalogue.positions, size * XYZ)
        assert file.choice.doubts == ()


@pytest.mark.parametrize(
    ("header", "unit"), [("x[km] y[km] z[km]", "km"), ("# all in kpc/h", "kpc/h")]
)
def test_other_units_are_warned_of(tmp_path, header, unit):
    assert f" {unit}, but it is read as" in read(text(tmp_path, header, XYZ))[1].choice.doubts[0]


@pytest.mark.parametrize(
    "header",
    ["# in Mpc/h", "# in Mpc h^-1", "# in h^-1 Mpc", "# a box of 1 Gpc/h", "# H0 in km/s/Mpc"],
)
def test_remarks_that_do_not_contradict_the_reading(tmp_path, header):
    catalogue, file = read(text(tmp_path, header + "\nx y z", XYZ))
    assert_array_equal(catalogue.positions, XYZ)
    assert file.choice.doubts == ()


@pytest.mark.parametrize(
    ("header", "columns", "units"),
    [
        ("RA[rad] DEC[rad] Z", (*np.radians([RA, DEC]), Z), None),
        ("RA[rad] DEC Z", (*np.radians([RA, DEC]), Z), None),
        ("# ra_rad dec_rad z_obs", (*np.radians([RA, DEC]), Z), None),
        ("RA (hours) DEC (degrees) Z", (RA / 15, DEC, Z), None),
        ("RA DEC cz", (RA, DEC, Z * 299792.458), None),
        ("RA DEC Z[km/s]", (RA, DEC, Z * 299792.458), None),
        ("RA DEC Z", (RA / 15, DEC, Z * 299792.458), ("hour", "deg", "km/s")),
        ("", (*np.radians([RA, DEC]), Z), ("rad", "rad", "redshift")),
        ("RA[rad] DEC[rad] Z", (RA, DEC, Z), ("deg", "deg", "redshift")),
    ],
)
def test_angles_and_velocities_are_converted(tmp_path, header, columns, units):
    catalogue, file = read(text(tmp_path, header, *columns), cosmology=EDS, units=units)
    assert_allclose(catalogue.positions, ON_SKY, atol=1e-5)
    assert file.choice.doubts == ()


def with_attributes(table, path):
    with h5py.File(path, "w") as file:
        for name in table.colnames:
            file.create_dataset(name, data=table[name]).attrs["unit"] = str(table[name].unit or "")


WRITERS = {
    "a.fits": lambda table, path: table.write(path),
    "a.ecsv": lambda table, path: table.write(path),
    "described.h5": lambda table, path: table.write(path, path="t", serialize_meta=True),
    "attributes.h5": with_attributes,
}


@pytest.mark.parametrize("name", [*WRITERS, "in memory"])
def test_every_container_gives_its_units(tmp_path, name):
    table = Table({"RA": RA / 15, "DEC": np.radians(DEC), "Z": Z}, units={"RA": "h", "DEC": "rad"})
    if name in WRITERS:
        WRITERS[name](table, tmp_path / name)
        catalogue, _ = read(tmp_path / name, cosmology=EDS)
    else:
        layout = CatalogueLayout(cosmology=EDS)
        catalogue = catalogue_from_array(table, layout, role="data", name=name)
    assert_allclose(catalogue.positions, ON_SKY, atol=1e-5)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"units": ("deg", "Mpc/h", "deg")}, "three lengths, or two angles"),
        ({"units": (1, 1, 1), "coordinates": "sky"}, 'for "cartesian" coordinates, not "sky"'),
    ],
)
def test_units_must_fit_the_coordinates(tmp_path, layout, message):
    with pytest.raises(InputError, match=message):
        read(text(tmp_path, "", XYZ), **layout)
