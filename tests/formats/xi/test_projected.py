import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.formats.xi.projected import ProjectedTable
from mpicov.survey.pair_counts import centres
from tests.formats_samples import pycorr_counts, read_mocks, write_lsstypes_counts

RP, PI = np.geomspace(1, 16, 5), np.array([-20.0, -10, 0, 10, 20])
XI = np.outer([8.0, 4, 2, 1], [0.25, 1, 1, 0.25])
COUNTS = {"DD": 1 + XI, "RR": np.ones_like(XI)}
WP = 25 * XI[:, 1]


def mock(path, **options):
    statistics = Statistics(1, TwoPoint(RP, **{"pi_edges": PI[2:]} | options))
    return read_mocks([path], statistics.rows(), statistics=statistics)[0]


def pycorr_file(path):
    np.save(path, pycorr_counts([RP, PI], COUNTS, mode="rppi"))


def pycorr_text(path):
    rp, pi = (axis.ravel() for axis in np.meshgrid(centres(RP), centres(PI), indexing="ij"))
    header = "mode = rppi\nrpmid rpavg pimid piavg corr(rp,pi)"
    np.savetxt(path, np.c_[rp, rp, pi, pi, XI.ravel()], header=header)


def fcfc_text(path):
    rows = [(*RP[a : a + 2], *PI[c : c + 2], XI[a, c]) for c in (2, 3) for a in range(4)]
    np.savetxt(path, rows, header="Columns: s_perp_min(1) s_perp_max(2) pi_min(3) pi_max(4) xi(5)")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npy", pycorr_file),
        ("a.h5", lambda path: write_lsstypes_counts(path, {"rp": RP, "pi": PI}, COUNTS, norm=3)),
        ("a.txt", pycorr_text),
        ("a.txt", fcfc_text),
        ("a.npz", lambda path: np.savez(path, xi=XI, rp_edges=RP, pi_edges=PI)),
    ],
)
def test_xi_in_rp_and_pi_gives_both_statistics(tmp_path, name, write):
    write(tmp_path / name)
    assert_allclose(mock(tmp_path / name), XI[:, 2:].T.ravel())
    assert_allclose(mock(tmp_path / name, wp=True), WP)
    assert_allclose(mock(tmp_path / name, wp=True, pi_edges=PI[2:4]), 20 * XI[:, 2])
    with pytest.raises(InputError, match=r"binned in rp and pi|holds the 2PCF at rp = 1 to 16"):
        mock(tmp_path / name, ells=(0,), pi_edges=None)


@pytest.mark.parametrize("header", ["", "rp wp", "mode = rppi\nrpmid corr(rp)"])
@pytest.mark.parametrize("rp", [centres(RP), np.sqrt(RP[1:] * RP[:-1])])
def test_a_table_of_wp(tmp_path, header, rp):
    np.savetxt(tmp_path / "wp.txt", np.c_[rp, WP], header=header)
    with pytest.warns(RuntimeWarning, match=r"taken to be over .pi. = 0 to 20, with both signs"):
        assert_allclose(mock(tmp_path / "wp.txt", wp=True), WP)
    with pytest.raises(InputError, match=r"it holds w_p\(r_p\), but"):
        mock(tmp_path / "wp.txt")


def test_wp_to_another_pi_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", wp=WP, rp_edges=RP, pi_edges=[0, 40])
    with pytest.raises(InputError, match=r"pi = 0 to 20: it holds .* pi = 0 to 40"):
        mock(tmp_path / "a.npz", wp=True)


def test_fine_cells_give_the_xi_of_r_and_mu():
    edges = np.linspace(0, 40, 161)
    rp, pi = np.meshgrid(centres(edges), centres(edges), indexing="ij")
    xi = (1 + pi**2 / (rp**2 + pi**2)) / np.hypot(rp, pi)
    r_edges = np.arange(8.0, 41, 8)
    table = ProjectedTable(centres(edges), xi, centres(edges)).table(r_edges)
    radial = 1.5 * np.diff(r_edges**2) / np.diff(r_edges**3)
    angular = 1 + np.diff(table.mu_edges**3) / 3 / np.diff(table.mu_edges)
    assert_allclose(table.xi, np.outer(radial, angular), rtol=3e-3)
