import re
from dataclasses import replace

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.formats.export import FORMATS, export
from mpicov.formats.result_file import save
from mpicov.results.collapsing import collapse
from mpicov.results.cuts import cut, project
from tests.formats_samples import read_covariance
from tests.synthetic_results import (
    JOINT,
    JOINT_WITH_Q,
    KINDS,
    LEGENDRE,
    MULTIPOLES,
    RP_PI,
    TWO_TRACERS,
    synthetic,
)


def kept_rows(rows, format):
    if format == "encore":
        return rows["r_low"] < rows["s_low"]
    return rows["statistic"] <= (3 if format in ("npz", "text") else 2)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("statistics", [*KINDS, Statistics(2, MULTIPOLES)])
@pytest.mark.parametrize("r_min", [None, 20.0, 30.0])
def test_exports_round_trip(tmp_path, statistics, format, r_min):
    result = cut(synthetic(statistics), r_min=r_min)
    if not (kept := kept_rows(result.rows, format)).any():
        with pytest.raises(InputError, match=r"the result has none|two or more radial bins"):
            export(result, tmp_path / "out", format=format)
        assert not list(tmp_path.iterdir())
        return
    if format == "desilike" and statistics is TWO_TRACERS:
        with pytest.raises(InputError, match="holds multipoles"):
            export(result, tmp_path / "out", format=format)
        return
    export(result, tmp_path / "out", format=format, alpha=1.3)
    expected = result.covariance(1.3)[np.ix_(kept, kept)]
    assert_allclose(read_covariance(tmp_path / "out", result.rows[kept]), expected, rtol=1e-13)


def recorded(path, format):
    """The numbers that an export names beside its matrix."""
    if format == "lsstypes":
        with h5py.File(path) as file:
            return dict(file.attrs)
    if format == "desilike":
        return np.load(path, allow_pickle=True)[()]["attrs"]
    if format in ("npz", "rascalc"):
        with np.load(path) as arrays:
            return dict(arrays)
    return {key: float(v) for key, v in re.findall(r"# (\w+): ([\d.]+)\n", path.read_text())}


@pytest.mark.parametrize("format", FORMATS)
def test_exports_use_and_record_q_and_the_cut(tmp_path, format):
    statistics = replace(JOINT_WITH_Q, two_point=replace(MULTIPOLES, theta_cut=0.05))
    result, path = synthetic(statistics, q=0.6), tmp_path / "out"
    kept = kept_rows(result.rows, format)
    for given, q in [(None, 0.6), (0.2, 0.2)]:
        export(result, path, format=format, q=given)
        expected = result.covariance(q=q)[np.ix_(kept, kept)]
        assert_allclose(read_covariance(path, result.rows[kept]), expected, rtol=1e-13)
        assert recorded(path, format)["q"] == q
    assert recorded(path, format).get("theta_cut") == (None if format == "encore" else 0.05)
    export(synthetic(JOINT), path, format=format)
    assert not {"q", "theta_cut"} & set(recorded(path, format))


@pytest.mark.parametrize("format", sorted(set(FORMATS) - {"encore", "desilike"}))
@pytest.mark.parametrize("kind", ["rp_pi", "wp", "collapsed", "one pair"])
def test_derived_results_round_trip(tmp_path, format, kind):
    result = {
        "rp_pi": lambda: cut(synthetic(replace(RP_PI, n_tracers=2)), r_min=2, pi_max=10),
        "wp": lambda: project(synthetic(RP_PI)),
        "collapsed": lambda: collapse(synthetic(TWO_TRACERS)),
        "one pair": lambda: cut(synthetic(TWO_TRACERS), pair=["lrg", "elg"]),
    }[kind]()
    export(result, tmp_path / "out", format=format)
    matrix = read_covariance(tmp_path / "out", result.rows, statistics=result.statistics)
    assert_allclose(matrix, result.covariance(), rtol=1e-13)


def test_rascalcs_npz_has_r_outermost_and_its_text_ell(tmp_path):
    result = synthetic(Statistics(2, MULTIPOLES))
    order = np.arange(36).reshape(3, 3, 4).transpose(0, 2, 1).ravel()
    export(result, tmp_path / "a.npz", format="rascalc")
    stored = np.load(tmp_path / "a.npz")
    assert_array_equal(stored["full_theory_covariance"], result.covariance()[np.ix_(order, order)])
    assert_array_equal(stored["full_theory_precision"], result.precision()[np.ix_(order, order)])
    assert_allclose(
        stored["individual_theory_covariances"].mean(axis=0),
        stored["full_theory_covariance"],
        atol=1e-14,
    )
    assert (stored["N_eff"], *stored["shot_noise_rescaling"]) == (
        result.n_eff_determinant,
        1.1,
        0.9,
    )
    export(single := synthetic(LEGENDRE), tmp_path / "a.txt", format="rascalc-text")
    assert (tmp_path / "a.txt").read_text().startswith("# shot_noise_rescaling = 1.1\n")
    assert_array_equal(np.loadtxt(tmp_path / "a.txt"), single.covariance())


def test_rascalcs_text_of_mu_bins_has_r_outermost(tmp_path):
    export(result := synthetic(TWO_TRACERS), tmp_path / "a.txt", format="rascalc-text")
    order = np.arange(24).reshape(3, 2, 4).transpose(0, 2, 1).ravel()
    assert_array_equal(np.loadtxt(tmp_path / "a.txt"), result.covariance()[np.ix_(order, order)])


def test_encores_basis_has_signs_and_no_equal_sides(tmp_path):
    export(result := synthetic(JOINT), tmp_path / "a.txt", format="encore")
    rows = 12 + np.array([1, 2, 4, 7, 8, 10])
    scale = 4 * np.pi / np.repeat([1, -np.sqrt(3)], 3)
    expected = result.covariance()[np.ix_(rows, rows)] * np.outer(scale, scale)
    assert_allclose(np.loadtxt(tmp_path / "a.txt"), expected)


@pytest.mark.parametrize(
    ("change", "format", "message"),
    [
        ({}, "fits", "the choices are rascalc"),
        ({"compress": True}, "encore", "not compressed"),
        ({"ells": None, "chi_bins": 2}, "encore", "in multipoles"),
        ({"edges": np.array([10.0, 20, 40])}, "encore", "evenly spaced"),
    ],
)
def test_a_refused_export_leaves_the_old_file(tmp_path, change, format, message):
    binning = replace(ThreePoint(np.linspace(30, 90, 7), ells=(0,)), **change)
    (tmp_path / "out").write_text("old")
    with pytest.raises(InputError, match=message):
        export(synthetic(Statistics(1, three_point=binning)), tmp_path / "out", format=format)
    assert (tmp_path / "out").read_text() == "old"


def test_a_result_file_gives_any_of_its_rows(tmp_path):
    save(result := synthetic(JOINT), tmp_path / "a.h5")
    matrix = read_covariance(tmp_path / "a.h5", result.rows[[20, 3]])
    assert_array_equal(matrix, result.covariance()[np.ix_([20, 3], [20, 3])])


@pytest.mark.parametrize(
    ("matrix", "message"),
    [(np.eye(3), r"not \(12, 12\)"), (np.tri(12), "symmetric"), (np.eye(12) * np.nan, "finite")],
)
def test_what_is_no_covariance_is_refused(tmp_path, matrix, message):
    np.save(tmp_path / "a.npy", matrix)
    with pytest.raises(InputError, match=rf"a\.npy: .*{message}"):
        read_covariance(tmp_path / "a.npy", LEGENDRE.rows())
