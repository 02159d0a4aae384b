"""Catalogues and slips as a user meets them: in a job file, through the command line."""

import gzip

import h5py
import hdf5plugin
import numpy as np
import pytest
from astropy.table import Table

import mpicov
from tests.inputs.surveys import SKY, XYZ, cartesian, footprint
from tests.jobs import ROOT, command, edit, refusal

JOB = """
output = "cov.h5"
seed = 1
samples = 2
[[correlations]]
tracers = ["g", "g"]
file = "xi.txt"
values = "points"
[two_point]
edges = [20, 40, 60]
ells = [0, 2]
[stop]
batches = 2
[tracers.g]
n_galaxies = 1000
randoms = "randoms"
"""
COSMOLOGY = "[cosmology]\nomega_m = 0.31\n"
W = np.random.default_rng(0).uniform(0.5, 1, len(XYZ))
DISTANCE = SKY * [1, 1, 2500]


@pytest.fixture
def job(tmp_path):
    """Return a function that writes the randoms as text, and a job that ends with more keys."""

    def write(header, *columns, keys=""):
        if columns:
            np.savetxt(tmp_path / "randoms", np.column_stack(columns), header=header)
        (tmp_path / "xi.txt").write_bytes((ROOT / "tests/data/xi_model.txt").read_bytes())
        (tmp_path / "job.toml").write_text(JOB + keys)
        return tmp_path / "job.toml"

    return write


def printed(capsys):
    """The output, with any run of blanks as one."""
    return " ".join("".join(capsys.readouterr()).split())


def matrix(job):
    assert command("run", job, "--overwrite") == 0
    return mpicov.load(job.with_name("cov.h5")).covariance()


@pytest.mark.parametrize("arguments", [("check", "--quick"), ("run",)])
def test_what_was_read_is_printed(job, capsys, arguments):
    assert command(*arguments, job("id x_pos y_pos z_pos", np.arange(len(XYZ)), XYZ)) == 0
    output = printed(capsys)
    assert "position cartesian: x_pos [Mpc/h], y_pos [Mpc/h], z_pos [Mpc/h]" in output
    assert "weight 1 ignored id" in output
    assert "warning" not in output.lower()


@pytest.mark.parametrize(
    ("header", "columns", "keys", "cause"),
    [
        ("x y z COMP", (XYZ, W), "", 'COMP may be a weight; set weight = "COMP"'),
        ("", (DISTANCE,), "", 'set coordinates = "sky-distance"'),
        ("x[Mpc] y[Mpc] z[Mpc]", (XYZ / 0.68,), "", "the header gives x in Mpc"),
        ("RA DEC Z", (SKY / [15, 1, 1],), COSMOLOGY, "as if it were in hours"),
        ("x y z", (500 * np.random.default_rng(0).random((3000, 3)),), "", "add [periodic]"),
    ],
)
def test_a_slip_is_warned_of(job, capsys, header, columns, keys, cause):
    assert command("check", "--quick", job(header, *columns, keys=keys)) == 0
    assert cause in printed(capsys)


def test_phi_shows_a_misreading_that_the_job_insists_on(job, capsys):
    matrix(job("", DISTANCE, keys='coordinates = "cartesian"'))
    assert "Phi misfits the random pairs" in printed(capsys)


def test_velocities_for_redshifts_are_refused_with_the_key_that_mends_them(job):
    path = job("RA DEC Z", SKY * [1, 1, 299_792.458], keys=COSMOLOGY)
    assert 'For cz in km/s, set units = ["deg", "deg", "km/s"]' in refusal("run", path)


def test_a_download_cut_short(job, tmp_path):
    Table(XYZ, names=["X", "Y", "Z"]).write(tmp_path / "whole.fits")
    (tmp_path / "randoms").write_bytes(gzip.compress((tmp_path / "whole.fits").read_bytes())[:9000])
    assert "randoms: the file is truncated" in refusal("run", job(""))


def test_the_same_points_in_another_form_give_the_same_matrix(job):
    right = matrix(job("x y z w", XYZ, W))
    for header, columns, keys in [
        ("", (DISTANCE, 1e30 * W), 'coordinates = "sky-distance"'),
        ("x[Mpc] y[Mpc] z[Mpc] COMP", (XYZ / 0.68, 1e-30 * W), 'units = 0.68\nweight = "COMP"'),
    ]:
        np.testing.assert_allclose(matrix(job(header, *columns, keys=keys)), right, rtol=1e-3)


def test_reconstructed_positions_in_blosc_are_cut_on_the_observed_redshift(job, tmp_path, capsys):
    sky = footprint(6000, z=(0.4, 0.8))
    moved = cartesian(sky)
    columns = {"RA": sky[:, 0], "DEC": sky[:, 1], "Z": sky[:, 2], "POSITION_REC": moved}
    with h5py.File(tmp_path / "randoms", "w") as file:
        for name, values in columns.items():
            file.create_dataset(f"LSS/{name}", data=values, **hdf5plugin.Blosc())
    np.savetxt(tmp_path / "distances.txt", [[0, 0], [1, 2500]])
    shifted = 'shifted = { files = "randoms", columns = "POSITION_REC" }\n'
    keys = 'redshift_range = [0.4, 0.6]\n[cosmology]\ndistances = "distances.txt"'

    # Randoms that were shifted by nothing give the matrix of no reconstruction.
    plain, path = matrix(job("", keys=keys)), job("", keys=shifted + keys)
    np.testing.assert_allclose(np.diag(matrix(path)), np.diag(plain), rtol=0.1)
    output = printed(capsys)
    assert f"g shifted {np.sum(sky[:, 2] < 0.6):,} of the 6,000 rows of randoms, cut on Z" in output
    assert "warning" not in output.lower()

    edit(path, ('"POSITION_REC"', '"POSITION_REC", redshift_range = [0, 1]'))
    path.with_name("cov.h5").unlink()
    assert command("check", "--quick", path) == 0
    assert "shifted randoms and the randoms cover different distances" in printed(capsys)


def test_a_changed_cosmology_is_named(job):
    matrix(path := job("RA DEC Z", SKY, keys=COSMOLOGY))
    edit(path, ("0.31", "0.3"))
    assert "(changed: cosmology.omega_m)" in refusal("run", path)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "change", [("= 1000", "= 9e12"), ("ells = [0, 2]", "ells = [0, 2]\ncorrection = 1e-200")]
)
def test_numbers_that_overflow_the_sampler_are_named(job, change):
    edit(path := job("x y z", XYZ[:1000] / 3), change)
    assert "overflow single precision: n_galaxies" in refusal("run", path)
