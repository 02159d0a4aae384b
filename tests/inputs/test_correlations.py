"""The [[correlations]] entries of a job, from its files to its inputs."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

from mpicov.errors import InputError
from mpicov.estimators.two_point import pair_kernel
from mpicov.inputs.correlations import read_correlations
from mpicov.inputs.reading import read_inputs
from mpicov.job.reading import make_job
from mpicov.survey.pair_counts import centres
from tests.formats_samples import pycorr_counts, write_lsstypes_counts, write_text_folder

R, MU, BOX = np.arange(0.0, 41, 4), np.linspace(0, 1, 21), 200.0
RR = np.outer(4 * np.pi / 3 * np.diff(R**3), np.diff(MU)) / BOX**3


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def job(two_point=None, tracer=None, sections=None, **entry):
    return make_job(
        {
            "seed": 1,
            "tracers": {"g": {"n_galaxies": 1000} if tracer is None else tracer},
            "periodic": {"box": BOX},
            "correlations": [{"tracers": ["g", "g"]} | entry],
            "two_point": {"edges": [20, 28, 36]} | (two_point or {"ells": [0, 2]}),
        }
        | (sections or {})
    )


def save(name, xi=0.1, rr=RR, **options):
    np.save(name, pycorr_counts([R, MU], {"DD": rr * (1 + xi), "RR": rr}, **options))
    return name


@pytest.mark.parametrize("counts", [["a.npy", "b.npy"], "?.npy"])
def test_a_list_of_counts_is_added_up(counts):
    save("a.npy", 0.1, norm=1.0), save("b.npy", 0.5, norm=3.0)
    given = read_correlations(job(counts=counts))
    assert_allclose(given.counts[0, 0].xi, 0.4)
    assert_allclose(given.tables[0, 0].xi, 0.4)
    assert given.notes[0] == ("counts g x g", "a.npy and 1 more, added up: DD RR from pycorr")


def test_the_number_of_galaxies_comes_from_the_counts(tmp_path):
    write_lsstypes_counts("a.h5", {"s": R, "mu": MU}, {"DD": 2 * RR, "RR": RR}, size=1234)
    with h5py.File("a.h5") as file:
        write_text_folder(file, tmp_path / "folder")
    for name in (save("a.npy", size=1234), "a.h5", "folder", "folder.txt"):
        assert read_inputs(job(tracer={}, counts=name)).tracers[0].n_galaxies == 1234
    with pytest.raises(InputError, match="give n_galaxies"):
        read_inputs(job(tracer={}, counts=["a.npy", save("b.npy", size=999)]))


def test_what_was_read_is_said():
    np.savetxt("xi.txt", np.ones((10, 4)) * centres(R)[:, None], header="r[Mpc] xi0 xi2 err")
    inputs = read_inputs(job(file="xi.txt"))
    assert dict(inputs.notes)["xi g x g"] == (
        "xi.txt: columns r, xi0, xi2 (ignored: err); 10 bins of r to 40 Mpc/h, ell = 0 2"
    )
    assert inputs.doubts == [
        "xi.txt: its header gives the separations in Mpc, but they are taken as Mpc/h"
    ]
    picked = read_correlations(job(file="xi.txt", columns=["r", 1]))
    assert "columns r, xi0 (ignored: xi2, err)" in picked.notes[0][1]


def test_the_cut_that_the_counts_record_is_the_estimators():
    save("cut.npy", selection_attrs={"rp": (2.5, np.inf)}), save("uncut.npy", selection_attrs={})
    assert read_inputs(job(counts="cut.npy")).statistics.two_point.rp_cut == 2.5
    assert read_inputs(job(file="cut.npy")).statistics.two_point.rp_cut is None
    for name, has in [("cut.npy", "rp_cut = 2.5"), ("uncut.npy", "no cut")]:
        with pytest.raises(InputError, match=rf"have {has}, but the covariance's have rp_cut = 3"):
            read_correlations(job({"ells": [0], "rp_cut": 3}, counts=name))


def test_a_box_refuses_counts_with_a_cut_on_the_sky():
    save("cut.npy", selection_attrs={"theta": (0.05, np.inf)})
    with pytest.raises(InputError, match="theta_cut, but a periodic box has no sky"):
        read_correlations(job(counts="cut.npy"))


def test_a_cell_that_a_cut_has_emptied_keeps_the_trend_of_xi():
    xi, rr = np.tile(1 + centres(MU), (10, 1)), RR.copy()
    rr[0], rr[1, 16:] = 0, 0
    table = read_correlations(
        job(file=save("a.npy", xi, rr, selection_attrs={"rp": (4.0, np.inf)}))
    ).tables[0, 0]
    assert table.r_edges[0] == 4
    assert_allclose(table.xi[0], 1 + np.minimum(table.mu, 0.75))
    assert_allclose(table.xi[1], 1 + table.mu)


def test_counts_in_rp_and_pi_give_the_rows_and_xi():
    pi, rr = np.arange(-40.0, 41, 4), np.ones((10, 20))
    np.save("a.npy", pycorr_counts([R, pi], {"DD": 1.3 * rr, "RR": rr}, mode="rppi"))
    given = read_correlations(job({"pi_edges": [0, 8, 20], "wp": True}, counts="a.npy"))
    assert_allclose(given.counts[0, 0].totals["RR"], [[8, 12], [8, 12]])
    assert_allclose(given.tables[0, 0].xi, 0.3)
    with pytest.raises(InputError, match="has no pi_edges"):
        read_correlations(job(counts="a.npy"))
    with pytest.raises(InputError, match=r"bins of \(rp, pi\) are wanted"):
        read_correlations(job({"pi_edges": [0, 8]}, counts=save("b.npy")))


def test_counts_in_s_alone_serve_the_monopole_alone():
    np.save("a.npy", pycorr_counts([R], {"DD": 2 * RR.sum(1), "RR": RR.sum(1)}, mode="s"))
    inputs = read_inputs(job({"ells": [0]}, counts="a.npy"))
    rr = inputs.counts[0, 0].totals["RR"]
    kernel = pair_kernel(inputs.statistics.two_point, rr)(MU)[:, 0]
    assert_allclose(kernel * rr.sum(axis=1, keepdims=True), 1)
    with pytest.raises(InputError, match="too few bins in mu"):
        read_correlations(job(counts="a.npy"))


def jackknifed_box(points):
    """pycorr's natural estimator, with DD in 27 cubes and an analytic RR."""
    labels = np.ravel_multi_index((points * 3 // BOX).astype(int).T, (3, 3, 3))
    i, j = KDTree(points, boxsize=BOX).query_pairs(R[-1], output_type="ndarray").T
    i, j = np.append(i, j), np.append(j, i)
    step = (points[i] - points[j] + BOX / 2) % BOX - BOX / 2
    s, n, sizes = np.linalg.norm(step, axis=1), len(points), np.bincount(labels)
    cells = [labels[i] == labels[j], labels[i], s, np.abs(step[:, 2]) / s]
    across, within = np.histogramdd(cells, [[0, 0.5, 1], np.arange(28), R, MU])[0]
    dd = (across + within).sum(axis=0) / (n * (n - 1))
    state = pycorr_counts([R, MU], {"DD": dd, "RR": RR}, norm=n * (n - 1.0), size=n)
    for part, counts, norms in [
        ("auto", within, sizes * (sizes - 1)),
        ("cross12", across, sizes * (n - sizes)),
        ("cross21", across, sizes * (n - sizes)),
    ]:
        state["D1D2"][part] = {a: {"wcounts": counts[a], "wnorm": norms[a]} for a in range(27)}
    return state


def test_jackknifed_dd_with_analytic_rr_is_split_into_regions():
    """The scatter of the regions is that of a Poisson box, but for the boundaries' galaxies."""
    keys = {"counts": "a.npy", "sections": {"jackknife": {"regions": 27}}}
    variances = []
    for seed in range(6):
        np.save("a.npy", jackknifed_box(np.random.default_rng(seed).uniform(0, BOX, (1000, 3))))
        given = read_correlations(job(**keys))
        counts = given.counts[0, 0]
        assert_allclose(counts.region_excess.sum(axis=0), counts.excess, atol=1e-15)
        variances.append(27 * counts.region_excess[:, 0].sum(axis=1).var(ddof=1))
    poisson = 2 * counts.totals["RR"][0].sum() / 1000**2
    # Without the term for DR it would be 15 times Poisson's.
    assert 0.7 < np.mean(variances) / poisson < 1.6
    assert "overstates" in given.doubts[0]
    assert not given.hashed_counts[0, 0].regions
    assert not read_correlations(job(counts="a.npy")).doubts
