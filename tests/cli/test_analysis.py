from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import typer
from numpy.testing import assert_allclose

from mpicov.cli.analysis import register
from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.formats.export import FORMATS
from mpicov.formats.result_file import load, save
from mpicov.results.calibration import fit_mocks
from mpicov.results.comparison import compare_mocks
from tests.synthetic_results import JOINT, RP_PI, TWO_TRACERS, WITH_Q, draw, synthetic

RESULT = synthetic(JOINT)
MOCKS = draw(RESULT.covariance(1.3), 60, np.random.default_rng(0))
WRITERS = [
    "fit cov.h5 mocks.npy",
    "compare cov.h5 mocks.npy",
    "merge cov.h5 other.h5",
    "combine cov.h5 south.h5",
    "cut cov.h5 --ells 0",
    "export cov.h5 -f text",
    "plot cov.h5 --panel terms",
    "report cov.h5",
]


@pytest.fixture
def mpicov(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder of results and mocks, and return what it prints."""
    monkeypatch.chdir(tmp_path)
    save(RESULT, "cov.h5")
    save(synthetic(JOINT, seed=2), "other.h5")
    save(synthetic(JOINT, seed=3, fingerprint="south"), "south.h5")
    np.save("mocks.npy", MOCKS)
    register(app := typer.Typer(pretty_exceptions_enable=False))

    def run(line):
        app(line.split(), standalone_mode=False)
        return "".join(capsys.readouterr())

    return run


def files():
    return {path: path.read_bytes() for path in Path().iterdir()}


def test_info_summarises_at_any_alpha_and_warns(mpicov):
    assert f"N_eff = {RESULT.n_eff:.3g}" in mpicov("info cov.h5")
    assert len(mpicov("info cov.h5 --rows").splitlines()) == 25
    save(synthetic(TWO_TRACERS, noise=3), "two.h5")
    text = mpicov("info two.h5 --alpha elg=1.5 --alpha 1.2")
    assert "1.2 (lrg), 1.5 (elg)" in text
    assert "warning: The covariance is not positive definite" in text


def test_fit_stores_its_alphas_and_may_update_its_input(mpicov):
    fit = fit_mocks(RESULT, MOCKS)
    assert f"60 mocks\n{fit}" in mpicov("fit cov.h5 mocks.npy -o cov.h5 --overwrite")
    assert_allclose(load("cov.h5").covariance(), fit.applied(RESULT).covariance())


def test_fit_prefers_the_jackknife_and_then_the_jobs_mocks(mpicov):
    result = replace(RESULT, job={"mocks": {"files": ["mocks.npy"]}})
    save(result, "cov.h5")
    assert "60 mocks" in mpicov("fit cov.h5")
    save(
        replace(result, measured={"jackknife_covariance": RESULT.jackknife_covariance(1.25)}),
        "cov.h5",
    )
    assert "10 regions\nalpha (lrg) = 1.2" in mpicov("fit cov.h5")


def test_q_is_fitted_to_a_matrix_stored_and_changed(mpicov):
    result = synthetic(WITH_Q, noise=0)
    save(result, "cov.h5")
    np.savetxt("target.txt", result.covariance(1.3, q=0.9))
    assert "Q = 0.900 +/- " in mpicov("fit cov.h5 --matrix target.txt --n-mocks 1000 -o fitted.h5")
    assert_allclose(load("fitted.h5").covariance(), np.loadtxt("target.txt"), atol=1e-5)
    assert "Q = 0.2, as given" in mpicov("fit cov.h5 --matrix target.txt --q 0.2")
    assert "Q = 0.3, against" in mpicov("compare cov.h5 --matrix target.txt --q 0.3")
    mpicov("export cov.h5 -f text -o cov.txt --q 0.2")
    assert_allclose(np.loadtxt("cov.txt"), result.covariance(q=0.2))


def test_whole_vectors_are_fitted_after_a_cut(mpicov):
    mpicov("cut cov.h5 -o cut.h5 --ells 0")
    fit = fit_mocks(load("cut.h5"), MOCKS[:, RESULT.rows["ell"] == 0])
    assert str(fit) in mpicov("fit cut.h5 mocks.npy")


def test_doubts_about_the_mocks_are_warnings(mpicov):
    np.save("wild.npy", np.vstack([MOCKS, 30 * MOCKS[0]]))
    for command in ("fit", "compare"):
        assert "warning: Outliers among the mocks, counted from 1: 61." in mpicov(
            f"{command} cov.h5 wild.npy"
        )


def test_tracers_are_collapsed_and_pairs_and_wp_cut_out(mpicov):
    save(two := synthetic(TWO_TRACERS), "two.h5")
    mpicov("collapse two.h5 -o one.h5 --weight lrg=3")
    matrix = np.kron([9, 6, 1], np.eye(8)) / 16
    assert_allclose(load("one.h5").covariance(), matrix @ two.covariance() @ matrix.T, atol=1e-12)
    mpicov("cut two.h5 -o cross.h5 --pair lrg,elg")
    assert_allclose(load("cross.h5").covariance(), two.covariance()[8:16, 8:16])
    save(synthetic(RP_PI), "cells.h5")
    mpicov("cut cells.h5 -o wp.h5 --pi-max 10 --wp")
    assert "wp in 3 bins over 1-8 Mpc/h of rp, pi 0-10 Mpc/h" in mpicov("info wp.h5")


def test_compare_takes_mocks_a_matrix_or_a_result(mpicov):
    expected = compare_mocks(RESULT.with_alpha(1.3), MOCKS)
    text = mpicov("compare cov.h5 mocks.npy --alpha 1.3 -o out.npz")
    assert all(cell in text for line in expected.table() for cell in line)
    assert_allclose(np.load("out.npz")["precision"], expected.precision)
    np.savetxt("cov.txt", expected.covariance)
    # A matrix has no mean vector, so here it lacks the lines on the amplitude.
    lines = mpicov("compare cov.h5 --matrix cov.txt --n-mocks 60 --alpha 1.3").splitlines()
    assert lines == [line for line in text.splitlines()[:-1] if "amplitude" not in line]
    assert mpicov("compare cov.h5 other.h5") == mpicov("compare cov.h5 --matrix other.h5")


def test_derived_results_load_like_any_other(mpicov):
    mpicov("merge cov.h5 other.h5 -o north.h5")
    mpicov("combine north.h5 south.h5 -o both.h5")
    mpicov("cut both.h5 -o cut.h5 --ells 0,2 --r-min 30 --only 2pcf --statistic 2pcf")
    cov, other, south = (load(f"{name}.h5").covariance() for name in ("cov", "other", "south"))
    kept = [1, 2, 3, 5, 6, 7]
    expected = ((cov + other) / 2 + south)[np.ix_(kept, kept)] / 4
    assert_allclose(load("cut.h5").covariance(), expected)
    assert "combined 2 regions" in mpicov("info cut.h5")


def test_cut_compresses(mpicov):
    save(synthetic(Statistics(1, None, ThreePoint(np.arange(30.0, 101, 10), (0,)))), "full.h5")
    mpicov("cut full.h5 -o small.h5 --compress --r-min 80")
    assert load("small.h5").rows["r_low"].tolist() == [80, 90]


def test_export_applies_alpha_and_its_help_lists_the_formats(mpicov):
    mpicov("export cov.h5 -f text -o cov.txt --alpha 1.5 --three-point-alpha 2")
    assert_allclose(np.loadtxt("cov.txt"), RESULT.covariance(1.5, three_point_alpha=2))
    text = mpicov("export --help")
    assert all(name in text for name in FORMATS)


def test_pictures_go_beside_the_result_and_survive_lost_mocks(mpicov):
    mpicov("plot cov.h5 mocks.npy --panel discriminant")
    assert Path("cov.png").read_bytes().startswith(b"\x89PNG")
    save(synthetic(setup={}, job={"mocks": {"files": ["gone.npy"]}}), "cov.h5")
    assert "warning: leaving out the job's mocks: gone.npy" in mpicov("report cov.h5")
    assert 'alt="correlation"' in Path("cov.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", WRITERS)
def test_no_command_overwrites_unasked(mpicov, command):
    Path("out.png").write_text("precious")
    before = files()
    for output, message in [("out.png", "--overwrite"), ("no/out.png", "folder no does not exist")]:
        with pytest.raises(InputError, match=message):
            mpicov(f"{command} -o {output}")
    if not command.startswith("fit"):
        with pytest.raises(InputError, match="also an input"):
            mpicov(f"{command} -o ./cov.h5 --overwrite")
    assert files() == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("export cov.h5 -f lsstypes -o other.h5 --overwrite", "would replace a result"),
        ("info cov.h5 --alpha high", "number or TRACER=NUMBER"),
        ("info cov.h5 --alpha nan", "finite"),
        ("info mocks.npy", "mocks.npy: not an mpicov result"),
        ("fit cov.h5", "name mock files"),
        ("fit cov.h5 mocks.npy --matrix mocks.npy", "not both"),
        ("info cov.h5 --q 0.6", "the Gaussian model, which has no Q"),
        ("collapse cov.h5 -o new.h5", "nothing to collapse"),
        ("compare cov.h5", "either mock files or --matrix"),
        ("compare cov.h5 mocks.npy --n-mocks 5", "goes with --matrix"),
        ("compare cov.h5 --matrix other.h5 --n-mocks 5", "has its own noise"),
        ("cut cov.h5 -o new.h5 --ells 0;2", "whole numbers"),
        ("cut cov.h5 -o new.h5", "name a cut"),
        ("merge cov.h5 south.h5 -o new.h5", "south.h5 is of another problem than cov.h5"),
        ("combine cov.h5 other.h5 -o new.h5", "cov.h5 and other.h5 cover the same region"),
        ("plot cov.h5 -o cov.gif", "must end in"),
    ],
)
def test_bad_input_gets_one_clear_error_and_changes_nothing(mpicov, command, message):
    before = files()
    with pytest.raises(InputError, match=message):
        mpicov(command)
    assert files() == before


def test_fit_blends_and_the_other_commands_use_the_blend(mpicov):
    np.save("wide.npy", draw(RESULT.covariance() + 3, 200, np.random.default_rng(1)))
    assert "moved mode" in mpicov("fit cov.h5 wide.npy --blend -o blended.h5")
    blended = load("blended.h5")
    assert blended.covariance().mean() > blended.plain.covariance().mean() + 1
    assert "blended with 200 mocks" in mpicov("export blended.h5 -f text -o cov.txt")
    assert_allclose(np.loadtxt("cov.txt"), blended.covariance())
    assert "without the blend" in mpicov("compare blended.h5 wide.npy")
    assert "another alpha or Q" in mpicov("info blended.h5 --alpha 1.5")
    assert "plain model again" in mpicov("fit blended.h5 wide.npy -o plain.h5")
    assert_allclose(load("plain.h5").covariance(), blended.plain.covariance(), atol=1e-5)
