"""Every name that a release documents. Later releases may add to these, and take none away."""

import dataclasses
import inspect
import json
import pkgutil
import subprocess
import sys

import h5py
import numpy as np
import pytest

import mpicov
from tests.jobs import command
from tests.release.releases import RELEASES, copy_of
from tests.release.write_files import job_keys, members

FILES = RELEASES[0]
INTERFACES = {path.name: json.loads((path / "interface.json").read_text()) for path in RELEASES}
COMMANDS = INTERFACES[RELEASES[-1].name]["commands"]

# One process takes many command lines, since starting Python costs more than any of them.
_COMMAND_LINES = """
import runpy, sys
for line in sys.argv[1:]:
    sys.argv = ["mpicov", *line.split()]
    try:
        runpy.run_module("mpicov", run_name="__main__")
    except SystemExit as end:
        print(f"status of `{line}`: {end.code}", flush=True)
"""


def outputs(lines, folder):
    """Run command lines in turn, and return the exit status and the output of each."""
    line = [sys.executable, "-c", _COMMAND_LINES, *lines]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=600)
    found, rest = {}, done.stdout
    for line in lines:
        text, marker, rest = rest.partition(f"status of `{line}`: ")
        assert marker, done.stderr
        status, _, rest = rest.partition("\n")
        found[line] = int(status), text
    return found


def pinned(kind):
    """Parametrize a test by each name of this kind and what is known of it, in any release."""
    found = sorted({item for interface in INTERFACES.values() for item in interface[kind].items()})
    return pytest.mark.parametrize(("name", "pin"), found, ids=[name for name, _ in found])


@pinned("signatures")
def test_a_function_takes_the_released_arguments(name, pin):
    now = inspect.signature(pkgutil.resolve_name(name)).parameters
    then = inspect.signature(eval(f"lambda {pin}: None")).parameters

    for position, old in enumerate(then.values()):
        new = now[old.name]
        assert old.default is old.empty or new.default == old.default
        assert new.kind in (old.kind, new.POSITIONAL_OR_KEYWORD)
        assert old.kind != old.POSITIONAL_OR_KEYWORD or list(now)[position] == old.name
    assert [n for n, p in now.items() if n not in then and p.default is p.empty] == []


@pinned("members")
def test_a_class_has_its_released_members(name, pin):
    assert set(pin.split()) - set(members(pkgutil.resolve_name(name))) == set()


@pinned("commands")
def test_a_command_lists_its_released_flags(name, pin, capsys):
    assert command(name, "--help") == 0
    assert set(pin.split()) <= set(capsys.readouterr().out.replace(",", " ").split())


@pytest.mark.parametrize("release", INTERFACES)
def test_a_job_has_the_released_keys(release):
    assert set(INTERFACES[release]["keys"].split()) - job_keys() == set()


def test_the_members_of_a_result():
    result = mpicov.load(FILES / "jackknife.finished.h5")
    assert isinstance(result, mpicov.Result)
    assert pkgutil.resolve_name("mpicov.results:Result") is mpicov.Result
    assert issubclass(mpicov.InputError, ValueError)
    assert (result.tracers, result.history, result.job["seed"]) == (("g",), (), 1)
    fields = "statistic first second ell cos_low cos_high r_low r_high s_low s_high"
    assert result.rows.dtype.names == tuple(fields.split())
    assert result.with_alpha({"g": 1.5}).alpha == {"g": 1.5}


def test_the_functions_on_results(tmp_path):
    from mpicov.formats.result_file import save
    from mpicov.results import calibration, combining, comparison, cuts, merging

    result = mpicov.load(FILES / "jackknife.finished.h5")
    covariance = result.covariance()
    mocks = np.random.default_rng(0).multivariate_normal(np.zeros(6), result.covariance(1.4), 4000)

    assert calibration.fit_jackknife(result).alpha == pytest.approx(result.alpha, rel=0.02)
    fit = calibration.fit_mocks(result, mocks)
    assert abs(fit.alpha["g"] - 1.4) < 4 * fit.errors["g"] < 0.2
    assert fit.applied(result).alpha == fit.alpha
    assert comparison.compare_mocks(fit.applied(result), mocks).covariance.shape == (6, 6)
    assert np.abs(comparison.compare_matrix(result, covariance).discriminant).max() < 0.02

    np.testing.assert_allclose(cuts.cut(result, ells=[2]).covariance(), covariance[3:, 3:])
    np.testing.assert_allclose(
        cuts.select(result, np.arange(6) < 2).covariance(), covariance[:2, :2]
    )
    other = dataclasses.replace(result, seeds=(9,))
    np.testing.assert_allclose(merging.merge([result, other]).covariance(), covariance)
    other = dataclasses.replace(other, fingerprint="another region", survey={})
    np.testing.assert_allclose(combining.combine([result, other]).covariance(), covariance / 2)

    save(result, tmp_path / "saved.h5")
    with h5py.File(tmp_path / "saved.h5") as new, h5py.File(FILES / "jackknife.finished.h5") as old:
        assert new.attrs["format"] == "mpicov result"
        for name in ("delta", "n_eff", "n_eff_determinant"):
            assert new.attrs[name] == pytest.approx(old.attrs[name])
        for name in ("covariance", "precision", "jackknife_covariance", "terms", "powers"):
            np.testing.assert_allclose(new[name], old[name], rtol=1e-8)
        assert new["d_matrix"].shape == (6, 6)
        assert new["rows"].dtype == old["rows"].dtype


@pytest.mark.slow
def test_the_first_releases_command_lines(tmp_path):
    released = copy_of(RELEASES[0], tmp_path)
    np.save(released / "mocks.npy", np.random.default_rng(0).normal(0, 0.05, (30, 6)))
    panels = "footprint density xi phi correlation precision terms convergence data discriminant"
    two, joint = "jackknife.finished.h5", "joint.finished.h5"
    exports = dict.fromkeys(["npz", "text", "rascalc", "rascalc-text", "lsstypes"], two)
    exports["encore"] = joint
    lines = [
        "-h",
        "--version",
        "init",
        "init job.toml --overwrite",
        "check jackknife.toml --quick",
        f"info {two} --rows --alpha 1.1",
        f"info {joint} --alpha g=1.1 --three-point-alpha 1.2",
        f"fit {two}",
        f"fit {two} mocks.npy -o fitted.h5",
        f"compare {two} mocks.npy -o matrices.npz",
        f"cut {two} -o cut.h5 --r-min 20 --r-max 40 --ells 0,2 --tracer g",
        f"cut {joint} -o cut.h5 --overwrite --ells 0 --only 2pcf --distinct-sides",
        f"cut {joint} -o cut.h5 --overwrite --statistic 3pcf",
        *(f"export {source} -f {name} -o {name}.out" for name, source in exports.items()),
        f"compare {two} --matrix text.out --n-mocks 1000",
        f"plot {two} mocks.npy -o all.svg --panel " + " --panel ".join(panels.split()),
    ]
    statuses = dict.fromkeys(lines, 0) | {"info absent.h5": 1, "info --absent": 2}
    found = outputs(list(statuses), released)
    assert {line: status for line, (status, _) in found.items()} == statuses
    with np.load(released / "matrices.npz") as matrices:
        assert {"covariance", "discriminant", "rows", "precision"} <= set(matrices)
    with np.load(released / "npz.out") as exported:
        assert {"covariance", "rows", "tracers", "precision", "vector"} <= set(exported)


@pytest.mark.slow
def test_the_second_releases_command_lines(tmp_path):
    released = copy_of(RELEASES[1], tmp_path)
    two, short, box = (f"{job}.finished.h5" for job in ("jackknife", "short", "box"))
    lines = [
        f"info {two} --q 0.3",
        f"fit {two} --q 0.3 -o fitted.h5",
        f"export {two} -f text --q 0.3 -o cov.txt",
        f"fit {two} --matrix cov.txt --n-mocks 1000",
        f"compare {two} --matrix cov.txt --q 0.3",
        f"cut {short} --pi-max 3 --wp -o wp.h5",
        "export wp.h5 -f lsstypes -o wp_lsstypes.h5",
        f"cut {box} --pair a,b -o cross.h5",
        f"collapse {box} --weight a=2 -o one.h5",
        "plot joint.finished.h5 joint.mocks.h5 --panel variances --panel amplitude -o mocks.svg",
    ]
    found = outputs(lines, released)
    assert {line: status for line, (status, _) in found.items()} == dict.fromkeys(lines, 0)
    collapsed = mpicov.load(released / "collapsed.derived.h5").covariance()
    np.testing.assert_allclose(mpicov.load(released / "one.h5").covariance(), collapsed)


@pytest.mark.slow
def test_the_released_values_of_job_keys(tmp_path):
    """Between them, these jobs and the releases' own have every word for a value."""
    released = copy_of(RELEASES[0], tmp_path)
    x, y, z, w = np.load(released / "randoms.npy").astype(float).T
    r = np.sqrt(x**2 + y**2 + z**2)
    sky = {"A": np.degrees(np.arctan2(y, x)), "D": np.degrees(np.arcsin(z / r)), "S": r / 2900}
    with h5py.File(released / "sky.h5", "w") as file:
        for name, column in (sky | {"W": w, "R": r, "PATCH": np.arange(len(w)) % 3}).items():
            file[f"points/{name}"] = column
    from astropy.table import Table

    Table({"x": x, "y": y, "z": z}).write(released / "points.fits")
    grid = np.arange(1.0, 120)
    np.savetxt(released / "poles.txt", np.column_stack([grid, np.exp(-grid / 9), 0.01 / grid]))
    np.savetxt(released / "distances.txt", np.outer(np.linspace(0, 1, 9), [1, 2900]))
    np.savetxt(released / "bins.csv", [[10, 20], [20, 30]])
    np.savetxt(released / "phi.txt", np.tile([1e-3, 0, 0, 1e-3, 0, 0, 0], (2, 1)))
    np.save(released / "mocks.npy", np.random.default_rng(0).normal(0, 0.05, (30, 4)))

    on_the_sky = """
        checkpoint_seconds = 30
        two_point = { edges = "bins.csv", ells = [0, 2], correction = "fit" }
        correlations = [
            { tracers = ["g", "g"], file = "poles.txt", ells = [0, 2], values = "bin-averages" },
        ]
        jackknife = { regions = "column" }
        mocks = { files = "mocks.np*" }
        stop = { delta = 0.1, n_eff = 1e3, seconds = 10, batches = 4 }
        [tracers.g]
        randoms = ["sky.h5"]
        n_galaxies = 400
        columns = ["A", "D", "S"]
        coordinates = "sky"
        weight = "W * 2"
        region = "PATCH"
        group = "points"
        redshift_range = [0.1, 0.3]
        [cosmology]
    """
    cartesian = """
        measurement = { folder = "." }
        [tracers.g]
        randoms = { files = "points.fits", hdu = 1, weight = "none", coordinates = "cartesian" }
        shifted = { files = "randoms.npy", columns = [0, 1, 2], weight = 3 }
        n_galaxies = 400
        [[correlations]]
        tracers = ["g", "g"]
    """
    table = cartesian + 'file = "xi.txt"\n'
    jobs = [
        on_the_sky + "omega_m = 0.3\nomega_k = 0.01\nw0 = -0.9\nwa = 0.1",
        on_the_sky + 'distances = "distances.txt"',
        table + '[two_point]\nedges = "bins.csv"\nells = [0]\ncorrection = { file = "phi.txt" }',
        table + "[two_point]\nedges = [0, 10]\nells = [0]\ncorrection = 0.1",
        table + "[three_point]\nedges = [10, 20]\nchi_bins = 3\nsix_point_a = true",
        table + "[three_point]\nedges = { start = 0, stop = 50, step = 5 }\nells = [0, 1]\n"
        "compress = true\ncorrection = 1e-5",
        cartesian + 'counts = "jackknife.vector.h5"\nedges = [10, 20, 40]\nmu_bins = 5\n'
        "[two_point]\nedges = [10, 40]\nmu_bins = 2",
        table + "columns = [0, 1]\n[two_point]\nedges = [5, 20]\npi_edges = [0, 9, 18]\nwp = true\n"
        "rp_cut = 6",
        """
        two_point = { edges = [10, 20], ells = [0] }
        correlations = [{ tracers = ["g", "g"], file = "xi.txt" }]
        measurement.engine = "mpicov"
        [tracers.g]
        randoms = "sky.h5"
        n_effective = 400
        columns = ["A", "D", "R"]
        coordinates = "sky-distance"
        units = ["deg", "deg", 0.7]
        weight = "W"
        redshift_column = "S"
        redshift_range = [0.1, 0.3]
        """,
    ]
    for n, text in enumerate(jobs):
        (released / f"{n}.toml").write_text(f'output = "cov.h5"\nseed = 0\n{text}\n')
    found = outputs([f"check {n}.toml --quick" for n in range(len(jobs))], released)
    assert [status for status, _ in found.values()] == [0] * len(jobs)
