"""Other codes' tables of ξ, and what a header says against a reading."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.formats.correlations import read_source
from mpicov.formats.text.table import TextTable
from mpicov.formats.xi.text import text_doubts
from tests.formats_samples import read_correlation

EDGES = np.arange(0.0, 41, 4)
LOW, HIGH, R = EDGES[:-1], EDGES[1:], EDGES[:-1] + 2
XI0 = (R / 6) ** -1.8
XI2, ERRORS = -0.3 * XI0, 0.02 / R
FCFC = "# Columns: s_cen(1) s_min(2) s_max(3) "


@pytest.fixture
def write(tmp_path):
    def write_table(header, *columns, separator=" "):
        rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
        (tmp_path / "xi.txt").write_text("\n".join([header, *rows]), encoding="utf-8")
        return tmp_path / "xi.txt"

    return write_table


def doubts(path, chosen=False):
    return "\n".join(text_doubts(TextTable.open(path), chosen=chosen))


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        (FCFC + "xi_iso(4)", [R, LOW, HIGH, XI0], {}),
        ("", [R, LOW, HIGH, XI0], {}),
        ("", [LOW, HIGH, XI0], {}),
        ("", [LOW, HIGH, R + 0.1, XI0], {"ells": (0,)}),
        ("", [R, XI0, ERRORS], {}),
        ("", [R, XI0, ERRORS], {"ells": (0,)}),
        ("# r xi error", [R, XI0, ERRORS], {}),
        ("# r xi r^2*xi npairs", [R, XI0, R**2 * XI0, R], {}),
        ("r [Mpc/h]  xi(r)", [R, XI0], {}),
        ("# s (h^-1 Mpc)  xi_model", [R, XI0], {}),
        ("# from P(k) of CAMB\n# z = 0.5", [R, XI0], {}),
        ("# linear theory", [R, XI0], {}),
        ("", [ERRORS, XI0, R], {"columns": (2, 1)}),
        ("dist linear halofit", [R, XI2, XI0], {"columns": ("Dist", "halofit")}),
        ("r xi0 xi2", [R, XI0, XI2], {"columns": ("r", "xi0")}),
        ("r xi0 xi2", [R, XI0], {"columns": (0, 1)}),
    ],
)
def test_an_isotropic_xi_is_read_without_a_doubt(write, header, columns, options):
    table = read_correlation(path := write(header, *columns), **options)
    assert_allclose(table.xi, np.outer(XI0, np.ones(len(table.mu))))
    assert_allclose(table.r_edges, EDGES)
    assert doubts(path, chosen="columns" in options) == ""


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        (FCFC + "xi_0(4) xi_2(5) xi_4(6)", [R, LOW, HIGH, XI0, XI2, 0 * R], {}),
        (FCFC + "xi_0(4) xi_2(5) xi_4(6)", [R, LOW, HIGH, XI0, XI2, 0 * R], {"ells": (0, 2, 4)}),
        ("", [R, LOW, HIGH, XI0, XI2], {"ells": (0, 2)}),
        ("r xi0 quad", [R, XI0, XI2], {}),
        ("r xi xi2", [R, XI0, XI2], {}),
        ("s xi(2) xi(0)", [R, XI2, XI0], {}),
        ("", [R, XI0, ERRORS, XI2, ERRORS], {"columns": (0, 1, 3), "ells": (0, 2)}),
    ],
)
def test_multipoles(write, header, columns, options):
    table = read_correlation(write(header, *columns), **options)
    assert_allclose(table.xi[:, [0, -1]].T, [XI0 - XI2 / 2, XI0 + XI2])


@pytest.mark.parametrize("header", ["# Columns: s_min(1) s_max(2) mu_min(3) mu_max(4) xi(5)", ""])
def test_fcfcs_cells(write, header):
    mu, xi = np.repeat([0, 0.5], 10), np.append(XI0, 2 * XI0)
    table = read_correlation(write(header, np.tile(LOW, 2), np.tile(HIGH, 2), mu, mu + 0.5, xi))
    assert_allclose(table.xi, np.outer(XI0, [1, 2]))
    assert_allclose(table.mu_edges, [0, 0.5, 1])


def test_treecorrs_logarithmic_bins(write):
    edges = np.geomspace(1, 100, 11)
    r = np.sqrt(edges[1:] * edges[:-1])
    header = "## {'coords': '3d', 'metric': 'Euclidean'}\n# r_nom meanr meanlogr xi sigma_xi DD"
    path = write(header, r, 1.02 * r, np.log(r), r**-1.8, r, r)
    table = read_correlation(path)
    assert_allclose(table.r_edges, edges)
    assert_allclose(table.xi[:, 0], r**-1.8)
    assert (
        read_source([path]).origin == "columns r_nom, xi (ignored: meanr, meanlogr, sigma_xi, DD)"
    )
    assert doubts(path) == ""


@pytest.mark.parametrize(
    ("header", "message"),
    [
        *[
            (header, "xi times a factor")
            for header in [
                "# r r^2*xi",
                "s s2xi0",
                "r r²ξ",
                "# r  r^2 xi(r)",
                "r xi*r**2",
                "r 100*xi",
            ]
        ],
        ("k P0", "a power spectrum"),
        ("# k [h/Mpc]  P(k) [(Mpc/h)^3]", "a power spectrum"),
        ("r Pk", "a power spectrum"),
        ("r 1+xi", "subtract the 1"),
        ("log10(r) xi", "the logarithm of r"),
        ("r log_xi", "the logarithm of xi"),
        ("theta w", "a function of angle"),
        ("theta xi", "a function of angle"),
        ("rp wp", "w_p(r_p), from which"),
        ("r DD", "counts of pairs"),
        ("z distance", "a function of redshift"),
        ("r[kpc/h] xi", "separations in kpc/h"),
        ("# r (deg)  xi", "separations in deg"),
        ("## {'coords': 'spherical'}\nr_nom xi", "not xi at 3D separations"),
        ("# mode = theta", "not xi at 3D separations"),
        ("r mu xi", "a column xi, but its cells are empty"),
    ],
)
def test_a_header_of_something_else_is_refused(write, header, message):
    with pytest.raises(InputError, match=f"xi.txt: .*{re.escape(message)}"):
        read_correlation(write(header, R, XI0))


@pytest.mark.parametrize("separator", ["\t", ",", ";"])
def test_a_multipole_with_empty_cells_is_refused(write, separator):
    header = separator.join(["r", "xi0", "xi2"])
    for cells in ([""] * 10, [*XI2[:5], *[""] * 5]):
        with pytest.raises(InputError, match=r"cell.* empty"):
            read_correlation(write(header, R, XI0, cells, separator=separator))


@pytest.mark.parametrize(
    ("header", "columns", "options", "message"),
    [
        (FCFC + "xi_iso(4)", [R, LOW, HIGH, XI0], {"ells": (0, 2, 4)}, "holds: the multipoles [0]"),
        ("", [R, LOW, HIGH, XI0], {"ells": (0, 2, 4)}, "the edges of its bins"),
        ("", [LOW, HIGH, XI0], {"ells": (0, 2)}, "the edges of its bins"),
        ("", [R, XI0, -XI2], {}, "set `ells`"),
        ("k P0 P2", [R, XI0, XI2], {"ells": (0, 2)}, "a power spectrum"),
        ("r xi r2xi", [R, XI0, XI0], {"columns": (0, 2)}, "xi times a factor"),
        ("r a b", [R, XI0, XI2], {"columns": ("r", "c")}, "'c', but its columns are r, a, b"),
        ("", [R, XI0], {"columns": (0, 2)}, "numbered from 0 to 1"),
    ],
)
def test_keys_that_do_not_fit_the_columns(write, header, columns, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_correlation(write(header, *columns), **options)


@pytest.mark.parametrize(
    ("header", "columns", "doubt"),
    [
        ("r[Mpc] xi", [R, XI0], "separations in Mpc, but they are taken as Mpc/h"),
        ("r_Mpc xi", [R, XI0], "separations in Mpc"),
        ("# r in Mpc, and xi", [R, XI0], "separations in Mpc"),
        ("r xi0 second", [R, XI0, XI2], "the column 'second', and left it out"),
        ("r xi0 xi2", [R, XI0], "a column xi2, but the rows have no cells for it"),
        ("r P0", [R, XI0], "'P0' was taken for xi"),
        ("r signal", [R, XI0], "'signal' was taken for xi"),
    ],
)
def test_a_doubtful_header_is_read_with_a_warning(write, header, columns, doubt):
    assert_allclose(read_correlation(path := write(header, *columns)).xi[:, 0], XI0)
    assert doubt in doubts(path)


@pytest.mark.parametrize(
    "header",
    ["# Angle averaged", "theta cut", "# k cut", "# k P(k)\n# s xi_model", "Linear theory"],
)
def test_a_title_is_no_header(write, header):
    assert_allclose(read_correlation(write(header, R, XI0)).xi[:, 0], XI0)


@pytest.mark.parametrize("header", ["r P0 P2", "# r xi0 xi2 xi4"])
def test_ells_settles_a_header_that_is_vague_or_out_of_date(write, header):
    path = write(header, R, XI0, XI2)
    assert_allclose(read_source([path], ells=(0, 2)).xi, np.c_[XI0, XI2])
    assert doubts(path, chosen=True) == ""


def test_columns_of_an_array(tmp_path):
    np.save(tmp_path / "xi.npy", np.c_[XI2, R, XI0])
    assert_allclose(read_correlation(tmp_path / "xi.npy", columns=(1, 2)).xi[:, 0], XI0)
