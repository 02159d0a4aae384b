"""No command takes one row for another: it converts them, or refuses and names both."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.formats.counts_file import save_counts
from mpicov.formats.export import FORMATS, export
from mpicov.formats.matrices import load_matrix
from mpicov.formats.mocks import load_mocks
from mpicov.formats.result_file import load, save
from mpicov.formats.vector_file import vector_arrays, vector_text
from mpicov.results.collapsing import collapse
from mpicov.results.cuts import cut, project
from mpicov.results.description import Description
from tests.formats_samples import pycorr_counts
from tests.jobs import command, refusal
from tests.synthetic_results import LEGENDRE, MULTIPOLES, RP_PI, WITH_Q, draw, surveyed, synthetic

TWO = synthetic(Statistics(2, MULTIPOLES))
WRITERS = sorted(set(FORMATS) - {"encore"})


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def measured(result, name="mocks.h5"):
    """Write mocks of a result as `measure` does."""
    mocks = draw(result.covariance(), 40, np.random.default_rng(0))
    save_counts(name, {}, vector_arrays(mocks, Description.of(result)))
    return mocks


def alone(name):
    return synthetic(tracers=(name,), alpha={name: 1.0})


@pytest.mark.slow
def test_wp_over_positive_pi_is_doubled(reference_data):
    shutil.copytree(
        reference_data / "faults/wp_half", ".", dirs_exist_ok=True, copy_function=shutil.copyfile
    )
    Path().chmod(0o755)
    mocks = sorted(Path("folded").iterdir())
    assert command("run", "job.toml") == command("fit", "cov.h5", *mocks, "-o", "fit.h5") == 0
    assert load("fit.h5").alpha["g"] == pytest.approx(0.9231, abs=0.003)


@pytest.mark.parametrize(("ends", "factor"), [((-30, 30), 1), ((0, 30), 4)])
def test_a_matrix_of_wp_over_positive_pi_is_four_times_too_small(ends, factor):
    export(wp := project(synthetic(RP_PI)), "a.h5", format="lsstypes")
    with h5py.File("a.h5", "r+") as file:
        file["observable/meta/pi_edges"][:] = ends
    assert_allclose(load_matrix(Path("a.h5"), Description.of(wp)), factor * wp.covariance())


def test_wp_from_a_lowest_pi_is_exported_as_lsstypes_sums_it():
    whole = synthetic(
        replace(RP_PI, two_point=replace(RP_PI.two_point, pi_edges=np.array([2.0, 5, 9])))
    )
    export(wp := project(whole), "a.h5", format="lsstypes")
    with h5py.File("a.h5") as file:
        assert_allclose(file["value"], wp.covariance() / 4)
    assert_allclose(load_matrix(Path("a.h5"), Description.of(wp)), wp.covariance())


def test_a_gap_in_the_mocks_numbers_is_named(reference_data):
    folder = reference_data / "faults/mock_numbers"
    each = [f"--each={name}.data={folder}/{name}_*.npy" for name in ("lrg", "elg")]
    text = refusal("measure", folder / "job.toml", *each, "-o", "mocks.h5")
    assert "lrg_2.npy: among the files of elg.data, none has this mock's number" in text


@pytest.mark.parametrize("format", WRITERS)
def test_a_tracer_is_found_by_its_name(format):
    export(TWO, "two", format=format)
    elg, swapped = (
        Description.of(alone("elg")),
        replace(Description.of(TWO), tracers=("elg", "lrg")),
    )
    assert_allclose(load_matrix(Path("two"), elg), TWO.covariance()[24:, 24:])
    order = np.r_[24:36, 12:24, :12]
    assert_allclose(load_matrix(Path("two"), swapped), TWO.covariance()[np.ix_(order, order)])


def test_mocks_of_two_tracers_give_the_named_one_or_nothing():
    mocks = measured(TWO)
    Path("mock.txt").write_text(vector_text(mocks[0], Description.of(TWO)))
    found = load_mocks([Path("mocks.h5"), Path("mock.txt")], Description.of(alone("elg"))).values
    assert_allclose(found, np.vstack([mocks, mocks[:1]])[:, 24:], rtol=1e-9)
    save(TWO, "two.h5")
    for result, name in [(alone("g"), "g x g"), (collapse(TWO), "lrg+elg x lrg+elg")]:
        save(result, "cov.h5")
        for other in (["mocks.h5"], ["--matrix", "two.h5"]):
            text = refusal("fit", "cov.h5", *other)
            assert f"holds lrg x lrg, lrg x elg, elg x elg, but the covariance is of {name}" in text


def test_mocks_of_two_nameless_tracers_are_not_taken_for_one():
    save_counts("mocks.h5", {}, {"rows": TWO.rows, "vector": measured(TWO)})
    save(alone("elg"), "cov.h5")
    assert "of tracers without names, but" in refusal("fit", "cov.h5", "mocks.h5")


@pytest.mark.parametrize("format", [*WRITERS, "result", "mocks"])
@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        ({}, {"theta_cut": 5e-5}, "have theta_cut = 5e-05, but the covariance's have no cut"),
        ({"rp_cut": 2.5}, {}, "have no cut, but the covariance's have rp_cut = 2.5"),
        ({}, {"line_of_sight": "z"}, 'sight is "z", but the covariance\'s is "midpoint"'),
    ],
)
def test_other_pairs_are_refused(format, ours, theirs, message):
    def result(line_of_sight=None, **cuts):
        statistics = replace(LEGENDRE, two_point=replace(MULTIPOLES, **cuts))
        return synthetic(statistics, job={"line_of_sight": line_of_sight})

    save(result(**ours), "cov.h5")
    if format == "mocks":
        measured(result(**theirs), "other")
    elif format == "result":
        save(result(**theirs), "other")
    else:
        export(result(**theirs), "other", format=format)
    for action in ("fit", "compare"):
        assert message in refusal(action, "cov.h5", *["--matrix"] * (format != "mocks"), "other")


def test_a_line_of_sight_matters_only_to_anisotropic_rows_of_a_survey():
    counts = {"DD": np.full((4, 10), 1.5), "RR": np.ones((4, 10))}
    np.save("a.npy", pycorr_counts([MULTIPOLES.edges, np.linspace(0, 1, 11)], counts, los_type="x"))
    for result in (cut(synthetic(), ells=[0]), synthetic(job={"periodic": {"box": 500}})):
        assert_allclose(load_mocks([Path("a.npy")], Description.of(result)).values[0, :4], 0.5)
    save(synthetic(), "cov.h5")
    assert 'line of sight is "x"' in refusal("fit", "cov.h5", "a.npy")


@pytest.mark.parametrize(
    "radii", [(22, 26, 30, 34), (40, 50, 60, 70), (20, 25, 30, 35, 40, 45, 50, 55)]
)
def test_columns_for_other_radii_are_refused(radii):
    names = [f"xi{ell}_{r}" for ell in (0, 2, 4) for r in radii]
    np.savetxt(
        "mocks.txt", np.random.default_rng(0).normal(size=(20, len(names))), header=" ".join(names)
    )
    save(synthetic(), "cov.h5")
    text = refusal("fit", "cov.h5", "mocks.txt")
    assert f"radii from {radii[0]} to {radii[-1]}, but" in text
    assert "r = 20 to 60 in 4 bins" in text


def test_regions_on_the_same_randoms_are_not_combined(capsys):
    north = surveyed(synthetic())
    save(north, "a.h5")
    save(replace(north, fingerprint="another xi"), "b.h5")
    assert "with the same randoms" in refusal("combine", "a.h5", "b.h5", "-o", "c.h5")
    deeper = north.survey | {"density_0": north.survey["density_0"] * [[3], [1]]}
    save(replace(north, fingerprint="a deeper shell", survey=deeper), "b.h5")
    save(surveyed(synthetic(fingerprint="s")), "south.h5")
    assert command("combine", "a.h5", "b.h5", "south.h5", "-o", "c.h5") == 0
    assert "share" not in capsys.readouterr().err
    others = north.survey | {"footprint_0": north.survey["footprint_0"] + 0.5}
    save(replace(north, fingerprint="other randoms", survey=others), "b.h5")
    assert command("combine", "a.h5", "b.h5", "-o", "d.h5") == 0
    assert "are combined as independent" in capsys.readouterr().err


@pytest.mark.parametrize("pi_max", [80, 25])
def test_wp_reaches_pi_max_or_is_refused(pi_max):
    save(synthetic(RP_PI), "cov.h5")
    text = refusal("cut", "cov.h5", "--wp", "--pi-max", pi_max, "-o", "wp.h5")
    assert (
        f"cannot reach pi = {pi_max}: the result's bins of pi have the edges 0, 5, 10, 30" in text
    )


def test_a_merge_says_whose_alpha_and_q_it_takes(capsys):
    save(synthetic(WITH_Q, q=0.4), "a.h5")
    save(synthetic(WITH_Q, q=0.7, seed=2).with_alpha(1.3), "b.h5")
    assert command("merge", "a.h5", "b.h5", "-o", "c.h5") == 0
    assert (
        "lrg = 1.3, Q = 0.7, but the merged result takes alpha of lrg = 1.1, Q = 0.4"
        in capsys.readouterr().err
    )


def test_fit_and_compare_follow_cuts_by_pole_side_and_diagonal():
    poles = ((0, 0, 0), (2, 0, 2), (0, 2, 2), (1, 1, 2))
    whole = synthetic(Statistics(1, three_point=ThreePoint(np.arange(20.0, 61, 10), poles=poles)))
    save(whole, "cov.h5")
    np.save("bare.npy", mocks := measured(whole))
    options = "--pole 0,0,0 --pole 0,2,2 --side-1 30,60 --side-2 0,50 --diagonals 0,1"
    assert command("cut", "cov.h5", *options.split(), "-o", "cut.h5") == 0
    kept = load("cut.h5")
    assert kept.rows[["ell", "ell2", "r_low", "s_low"]].tolist() == [
        *[(0, 0, 30, 30), (0, 0, 30, 40), (0, 0, 40, 40)],
        *[
            (2, 0, 30, 30),
            (2, 0, 40, 40),
            (0, 2, 30, 40),
        ],  # with a = b, the mirror image is the same
    ]
    for name in ("mocks.h5", "bare.npy"):
        assert_allclose(
            load_mocks([Path(name)], Description.of(kept)).values, mocks[:, kept.selection]
        )
        assert command("fit", "cut.h5", name) == command("compare", "cut.h5", name) == 0
    for option, message in [
        ("--pole 2,2,0", "no pole (2, 2, 0)"),
        ("--diagonals 4", "from 0 to 3"),
        ("--ells 0", "only poles"),
    ]:
        assert message in refusal("cut", "cov.h5", *option.split(), "-o", "bad.h5")
