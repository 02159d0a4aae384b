import gzip
import re
import tracemalloc

import h5py
import numpy as np
import pytest
from astropy.cosmology import w0waCDM
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.formats.catalogues import columns
from mpicov.formats.catalogues.reading import (
    CatalogueLayout,
    Cosmology,
    catalogue_from_array,
    read_catalogue,
)

RNG = np.random.default_rng(0)
POINTS = np.column_stack([RNG.uniform(-99, 99, (30, 3)), RNG.uniform(0.5, 2, 30)])
XYZW = Table(POINTS, names=["X", "Y", "Z", "WEIGHT"])
WEIGHTS = ["WEIGHT", "WEIGHT_SYSTOT", "WEIGHT_CP", "WEIGHT_NOZ", "WEIGHT_FKP"]
SKY = Table({"RA": [0.0, 90, -180], "DEC": [0.0, 0, 30], "Z": [0.4, 0.5, 0.7]})
SURVEY = Table({**SKY.columns} | {name: [n + 2.0] * 3 for n, name in enumerate(WEIGHTS)})
FLAT = Cosmology(0.31)


def read(*paths, role="randoms", **layout):
    return read_catalogue(paths, CatalogueLayout(**layout), role=role)


def taken(table, role="randoms", **layout):
    return catalogue_from_array(np.array(table), CatalogueLayout(**layout), role=role, name="cat")


def hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)


WRITERS = {
    "a.npy": lambda path: np.save(path, POINTS),
    "big_endian.npy": lambda path: np.save(path, np.asfortranarray(POINTS, ">f8")),
    "transposed.npy": lambda path: np.save(path, POINTS.T),
    "structured.npy": lambda path: np.save(path, np.array(XYZW)),
    "columns.npz": lambda path: np.savez(path, **XYZW.columns),
    "a.fits": XYZW.write,
    "vectors.fits": Table({"Position": POINTS[:, :3], "Weight": POINTS[:, 3]}).write,
    "compound.h5": lambda path: XYZW.write(path, path="LSS"),
    "columns.h5": lambda path: hdf5(path, **{f"LSS/{n}": XYZW[n] for n in XYZW.colnames}),
    "vectors.h5": lambda path: hdf5(path, pos=POINTS[:, :3], w=POINTS[:, 3], box=1.0),
    "matrix.h5": lambda path: hdf5(path, randoms=POINTS),
    "a.csv": XYZW.write,
    "a.ecsv": XYZW.write,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_container_gives_the_same_points_plain_or_gzipped(tmp_path, monkeypatch, name):
    monkeypatch.setattr(columns, "CHUNK_ROWS", 7)
    WRITERS[name](tmp_path / name)
    (tmp_path / "packed").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    catalogue = read(tmp_path / name, tmp_path / "packed")
    assert_array_equal(np.column_stack([catalogue.positions, catalogue.weights]), [*POINTS] * 2)
    assert catalogue.regions is None


def test_bare_columns_are_x_y_z_weight_region():
    rows = np.array([[1, 2, 3, 0.5, 7], [4, 5, 6, 2, 0]])
    assert_array_equal(taken(rows[:, :3]).weights, [1, 1])
    assert_array_equal(taken(rows).weights, [0.5, 2])
    assert_array_equal(taken(rows).regions, [7, 0])
    assert_array_equal(taken(Table(rows, names=[*"xyzw", "Region"])).regions, [7, 0])
    moved = taken(rows[:, ::-1], columns=(4, 3, 2), weight="2 * col1", region=0)
    assert_array_equal(moved.positions, rows[:, :3])
    assert_array_equal([moved.weights, moved.regions], [[1, 4], [7, 0]])


@pytest.mark.parametrize(
    ("weight", "data", "randoms"),
    [
        ("boss", 3 * (4 + 5 - 1) * 6, 6),
        ("eBOSS", 3 * 4 * 5 * 6, 3 * 4 * 5 * 6),
        ("desi", 2 * 6, 2 * 6),
        ("none", 1, 1),
        ("weight_cp", 4, 4),
        (7, 6, 6),
        ("1 / (1 + weight ** 2) - -WEIGHT_CP", 4.2, 4.2),
    ],
)
def test_weight_recipes(weight, data, randoms):
    assert_allclose(taken(SURVEY, "data", weight=weight, cosmology=FLAT).weights, data)
    assert_allclose(taken(SURVEY, "randoms", weight=weight, cosmology=FLAT).weights, randoms)


@pytest.mark.parametrize(
    "weight", ["__import__('os').getcwd()", "X.real", "X > 0", "X if Y else Z", "'a'", "X *", "\0"]
)
def test_a_weight_is_arithmetic_and_nothing_else(weight):
    with pytest.raises(InputError, match="is not a preset"):
        taken(XYZW, weight=weight)


@pytest.mark.parametrize("cosmology", [FLAT, Cosmology(0.25, 0.05, -0.8, -0.4)])
def test_sky_coordinates_lie_at_astropys_distances(cosmology):
    dark_energy = 1 - cosmology.omega_m - cosmology.omega_k
    model = w0waCDM(100, cosmology.omega_m, dark_energy, w0=cosmology.w0, wa=cosmology.wa)
    directions = np.array([[1, 0, 0], [0, 1, 0], [-(0.75**0.5), 0, 0.5]])
    expected = directions * model.comoving_distance(np.array(SKY["Z"])).value[:, None]
    assert_allclose(taken(SKY, cosmology=cosmology).positions, expected, atol=1e-6)


def test_a_table_of_distances_and_a_redshift_cut(tmp_path):
    (tmp_path / "d.csv").write_text("chi,z\n0,0\n1000,0.4\n1500,0.6\n")
    cut = taken(SKY, cosmology=tmp_path / "d.csv", redshift_range=(0.4, 0.7))
    assert_allclose(cut.positions, [[1000, 0, 0], [0, 1250, 0]], atol=1e-9)
    with pytest.raises(InputError, match=r"row 2 .* Z is 0\.7, but distances are known from 0 to"):
        taken(SKY, cosmology=tmp_path / "d.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [("0 0\n1 2.3\n", "in Mpc/h"), ("0 0\n1 900\n2 800\n", "at z = 2"), ("0 0 0\n", "two columns")],
)
def test_a_bad_table_of_distances_is_named(tmp_path, text, message):
    (tmp_path / "d.txt").write_text(text)
    with pytest.raises(InputError, match=rf"^\S*d\.txt: .*{message}"):
        taken(SKY, cosmology=tmp_path / "d.txt")


def changed(table, name, row, value):
    table = table.copy()
    table[name][row] = value
    return table


@pytest.mark.parametrize(
    ("table", "layout", "message"),
    [
        (changed(XYZW, "Y", 17, np.nan), {}, "row 17 (counted from 0): y is nan"),
        (changed(XYZW, "WEIGHT", 9, -1), {}, "row 9 (counted from 0): the weight is -1"),
        (XYZW, {"weight": "1 / (X - X)"}, "the weight is inf"),
        (XYZW, {"weight": "0"}, "every weight is 0"),
        (XYZW, {"weight": 1}, "is a coordinate's column"),
        (XYZW, {"weight": "boss"}, "needs the column 'WEIGHT_FKP', but the columns are X, Y"),
        (XYZW, {"region": "weight"}, "not a whole number"),
        (XYZW, {"redshift_range": (0, 1)}, "needs RA, DEC and Z"),
        (POINTS[:0], {}, "no rows"),
        (POINTS[0], {}, "shape (4,)"),
        (POINTS[:, :2], {}, "needs three coordinates"),
        (POINTS.astype(complex), {}, "one real number"),
        (POINTS, {"cosmology": FLAT}, "set `coordinates`"),
        (POINTS, {"columns": (1, 2, 3)}, "set `weight`"),
        (POINTS, {"columns": (0, 1, 1)}, "three different"),
        (POINTS[:, [0, 1, 2, 3, 3]], {}, "Bare columns are x y z w region"),
        (SKY, {}, "need a [cosmology]"),
        (SKY, {"cosmology": FLAT, "columns": ("dec", "ra", "z")}, "in the order RA, DEC, Z"),
        (SKY, {"cosmology": FLAT, "redshift_range": (1, 2)}, "no row is in `redshift_range`"),
        (changed(SKY, "DEC", 1, 91), {"cosmology": FLAT}, "DEC is 91"),
        (changed(SKY, "Z", 2, np.nan), {"cosmology": FLAT, "redshift_range": (0.5, 1)}, "row 2"),
        (Table({**SKY.columns, "x": [1] * 3, "y": [1] * 3}), {}, "both x, y, z and RA, DEC, Z"),
        (SURVEY, {"cosmology": FLAT}, "so set `weight`"),
        (SURVEY["RA", "DEC", "Z", "WEIGHT_FKP"], {"cosmology": FLAT}, "so set `weight`"),
    ],
)
def test_bad_catalogues_are_refused(monkeypatch, table, layout, message):
    monkeypatch.setattr(columns, "CHUNK_ROWS", 7)
    with pytest.raises(InputError, match=f"^cat: .*{re.escape(message)}"):
        taken(table, **layout)


def test_one_of_several_tables_is_chosen_and_never_guessed(tmp_path):
    first, second = (fits.BinTableHDU(XYZW[:n], name=name) for n, name in [(2, "A"), (3, "LSS")])
    fits.HDUList([fits.PrimaryHDU(), first, second]).writeto(tmp_path / "a.fits")
    assert [len(read(tmp_path / "a.fits", hdu=hdu)) for hdu in (None, "a", 2)] == [3, 2, 3]
    with pytest.raises(InputError, match=r"set `hdu` to one of the tables 1 \(A\), 2 \(LSS\)"):
        read(tmp_path / "a.fits", hdu=0)
    hdf5(tmp_path / "a.h5", **{"north/points": POINTS, "south/points": POINTS[:4]})
    assert len(read(tmp_path / "a.h5", group="south")) == 4
    with pytest.raises(InputError, match="set `group` to one of /north, /south"):
        read(tmp_path / "a.h5")


@pytest.mark.parametrize("name", ["a.npy", "columns.npz", "a.fits", "columns.h5"])
def test_a_truncated_file_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: 6000 if name == "a.fits" else -100])
    with pytest.raises(InputError, match=f"{name}: .*damaged"):
        read(path)


def test_what_is_no_catalogue_is_named(tmp_path):
    np.save(tmp_path / "pickle.npy", {"x": 1})
    (tmp_path / "a.parquet").write_bytes(b"PAR1")
    faults = {"missing": "no such file", "": "folder", "pickle.npy": "pickled", "a.parquet": "Parq"}
    for name, message in faults.items():
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            read(tmp_path / name)


def test_reading_holds_no_second_copy(tmp_path):
    np.save(tmp_path / "large.npy", large := np.ones((2_000_000, 4)))
    tracemalloc.start()
    catalogue = read(tmp_path / "large.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(catalogue) == len(large)
    assert peak < 1.3 * large.nbytes


def test_sdss_galaxies(reference_data):
    path = reference_data / "data/formats/vollim_dr7_cbp_102709.fits"
    catalogue, table = read(path, cosmology=Cosmology(1.0)), fits.getdata(path)
    x, y, z = catalogue.positions.T
    einstein_de_sitter = 2 * 2997.92458 * (1 - (1 + table["z"].astype(float)) ** -0.5)
    assert len(catalogue) == 120_606
    assert_allclose(np.sqrt(x**2 + y**2 + z**2), einstein_de_sitter, atol=1e-6)
    assert_allclose(np.degrees(np.arctan2(y, x)) % 360, table["ra"], atol=1e-6)
    assert_array_equal(catalogue.weights, table["weight"])


@pytest.mark.parametrize("name", ["data_1", "data_2", "randoms_1", "randoms_2"])
def test_pycorrs_catalogues_need_their_weight_named(reference_data, name):
    path = reference_data / f"data/formats/pair_counts/{name}.txt"
    catalogue, rows = read(path, weight="individual_weight"), np.loadtxt(path)
    assert_array_equal(catalogue.positions, rows[:, :3])
    assert_array_equal(catalogue.weights, rows[:, -1])
    with pytest.raises(InputError, match="individual_weight, so set `weight`"):
        read(path)
