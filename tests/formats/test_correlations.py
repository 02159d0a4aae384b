import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.formats.text.table import TextTable
from mpicov.survey.pair_counts import PairCounts
from tests.formats_samples import read_correlation

R, MU = np.array([5.0, 15, 25]), np.array([0.25, 0.75])
XI = np.array([[9.0, 8], [3, 2], [0.5, 0.25]])
CELLS = [(r, mu, XI[a, c]) for a, r in enumerate(R) for c, mu in enumerate(MU)]


@pytest.fixture
def read(tmp_path):
    def write_and_read(rows, header="", **options):
        lines = [header, *(" ".join(map(str, row)) for row in rows)]
        (tmp_path / "xi.txt").write_text("\n".join(lines))
        return read_correlation(tmp_path / "xi.txt", **options)

    return write_and_read


@pytest.mark.parametrize(
    ("rows", "header"),
    [
        ([R, MU, *XI], ""),
        ([R, [-0.75, -0.25, *MU], *np.hstack([XI[:, ::-1] + 1, XI - 1])], ""),
        (CELLS, ""),
        (CELLS[::-1], "# s mu xi(s,mu)"),
        ([(xi, "ok", mu, r) for r, mu, xi in CELLS], "XI flag MU R"),
        (np.column_stack([R, XI]), "# smid corr(s,[0.00,0.50]) corr(s,[0.50,1.00])"),
    ],
)
def test_layouts_of_xi_in_r_and_mu(read, rows, header):
    table = read(rows, header)
    assert_allclose(table.xi, XI)
    assert_allclose(table.r_edges, [0, 10, 20, 30])
    assert_allclose(table.mu_edges, [0, 0.5, 1])
    points = read(rows, header, values="points")
    assert points.r_edges is None and points.mu_edges is None
    assert_array_equal([*points.r, *points.mu], [*R, *MU])


def test_a_square_grid_is_not_taken_for_columns(read):
    assert_array_equal(read([R[:2], MU, *XI[:2]]).xi, XI[:2])


@pytest.mark.parametrize(
    ("header", "ells"), [("", (0, 2)), ("r xi_0 xi_2", None), ("# s Monopole Quadrupole", (0, 2))]
)
def test_multipoles_are_summed(read, header, ells):
    table = read(np.column_stack([R, XI]), header, ells=ells, values="points")
    mu = np.array([0, 0.3, 1])
    assert_allclose(table.interpolate(R, mu), XI[:, :1] + XI[:, 1:] * (3 * mu**2 - 1) / 2)


def test_arrays_and_the_mean_of_a_stack(tmp_path):
    np.savez(tmp_path / "a.npz", xi=[XI + 1, XI - 1], s_edges=[0, 8, 20, 30], mu_edges=[0, 0.4, 1])
    table = read_correlation(tmp_path / "a.npz")
    assert_allclose(table.xi, XI)
    assert_array_equal([*table.r_edges, *table.mu_edges], [0, 8, 20, 30, 0, 0.4, 1])
    np.savez(tmp_path / "b.npz", xi=XI.T, r=R, ells=[0, 2])
    assert_allclose(read_correlation(tmp_path / "b.npz").xi[:, -1], XI.sum(axis=1))


def test_edges_come_from_mean_separations_and_rounded_cosines(read):
    edges, mu = np.arange(0.0, 41, 4), (np.arange(120) + 0.5) / 120
    table = read([0.75 * np.diff(edges**4) / np.diff(edges**3), mu.round(3), *np.ones((10, 120))])
    assert_allclose(table.r_edges, edges)
    assert_allclose(table.mu, mu)


def test_values_on_the_limits_of_r_or_mu_are_points(read):
    table = read([[0, 10, 20], [0, 1], *XI])
    assert table.r_edges is None and table.mu_edges is None


@pytest.mark.parametrize(
    ("rows", "header", "message"),
    [
        ([R, MU, *XI[:2]], "", "3 values of r and line 3 has 2 of mu, but the table"),
        ([R, MU, XI[0], [3, np.nan], XI[2]], "", "not finite at r = 15, mu = 0.75"),
        ([R[::-1], MU, *XI], "", "r must rise, but 15 follows 25"),
        ([R, [0.5, 1.5], *XI], "", "mu = 1.5 is not between"),
        ([R, [-0.5, 0.9], *XI], "", "do not mirror"),
        (CELLS[1:], "r mu xi", "do not hold each pair"),
        (np.column_stack([R, XI]), "", "set `ells`"),
        (np.column_stack([R, XI]), "r xi2 xi4", "must include the monopole"),
        (np.column_stack([R, XI]), "r xi0 xi0", "several columns"),
        (CELLS, "# mode = rppi", "mode 'rppi'"),
        ([[0, 10], [10, 20]], "", "a list of bins"),
        ([[r, 1] for r in range(1, 5000, 1)], "r xi", "the limits are 4096 and 1024"),
    ],
)
def test_bad_tables_are_refused(read, rows, header, message):
    with pytest.raises(InputError, match=f"xi.txt: .*{re.escape(message)}"):
        read(rows, header)


@pytest.mark.parametrize(
    ("name", "n_r", "n_mu"),
    [
        ("formats/rascalc/QPM_Mariana_mock_0.xi", 202, 120),
        ("formats/rascalc/xi_n200_m20_periodic_11.dat", 200, 20),
        ("boss/xi_qpm_mean.txt", 180, 120),
    ],
)
def test_rascalcs_tables(reference_data, name, n_r, n_mu):
    table = read_correlation(reference_data / "data" / name)
    assert_allclose(table.xi, np.loadtxt(reference_data / "data" / name, skiprows=2), rtol=1e-15)
    assert_allclose(table.r_edges, np.arange(n_r + 1), atol=1e-4)
    assert_allclose(table.mu_edges, np.linspace(0, 1, n_mu + 1))


@pytest.mark.parametrize("kind", ["auto1", "cross"])
def test_rows_with_their_own_edges(reference_data, kind):
    name = f"data/formats/pair_counts/correlation_function_{kind}_individual_weights.txt"
    table, xi = read_correlation(reference_data / name), np.loadtxt(reference_data / name)[:, -1]
    xi = xi.reshape(40, 20)
    assert_allclose(table.r_edges, np.arange(1, 42))
    assert_allclose(table.xi, (xi[:, 10:] + xi[:, 9::-1]) / 2)


@pytest.mark.parametrize(
    ("kind", "names"), [("auto1", "D1D1 D1R1 D1R1 R1R1"), ("cross", "D1D2 D1R2 R1D2 R1R2")]
)
def test_tables_of_single_counts_make_the_reference_xi(reference_data, kind, names):
    folder, totals = reference_data / "data/formats/pair_counts", {}
    for key, name in zip(("DD", "DR", "RD", "RR"), names.split(), strict=True):
        table = TextTable.open(folder / f"counts_{name}_individual_weights.txt")
        norm = float(table.preamble[0].partition("=")[2])
        totals[key] = table.array([6]).reshape(40, 20) / norm
    if kind == "auto1":
        totals["RD"] = totals["RD"][:, ::-1]
    xi = np.loadtxt(folder / f"correlation_function_{kind}_individual_weights.txt")[:, -1]
    counts = PairCounts(np.arange(1.0, 42), np.linspace(-1, 1, 21), totals)
    assert_allclose(counts.xi.ravel(), xi, atol=1e-9)
