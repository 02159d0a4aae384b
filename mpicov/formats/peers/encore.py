"""ENCORE's text files of the isotropic 2PCF and 3PCF, and covariances in its basis and order."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import ROW
from mpicov.formats.rows import Vectors, bins_of, cells, grid_rows, setting_lines
from mpicov.formats.text.dialect import Dialect
from mpicov.formats.text.table import TextTable
from mpicov.formats.xi.tabulated import MAX_TABLE_RADII, Tabulated, unrounded_edges
from mpicov.results.description import Description
from mpicov.results.mocks import checked_matrix
from mpicov.results.result import Result
from mpicov.survey.pair_counts import centres


@dataclass(frozen=True)
class Multipoles:
    """Legendre multipoles ζ_ℓ^ab, as (n_ells, n_slots) for the bins a < b."""

    edges: np.ndarray
    zeta: np.ndarray

    def cells(self, wanted: np.ndarray) -> Vectors:
        """Return ζ as a mock. The `wanted` edges settle the digits that the header drops."""
        edges = unrounded_edges(self.edges, wanted)
        return cells(self.zeta, encore_rows(edges, list(range(len(self.zeta)))))


def basis_factors(ells: np.ndarray) -> np.ndarray:
    """Return (−1)^ℓ √(2ℓ+1) / 4π, which takes ENCORE's coefficients to those of L_ℓ."""
    return (-1.0) ** ells * np.sqrt(2 * ells + 1) / (4 * np.pi)


def is_encore(table: TextTable) -> bool:
    return any(re.search("Minimum Radius", line, re.I) for line in table.preamble)


def read_measurement(table: TextTable) -> Tabulated | Multipoles:
    """Read an edge-corrected zeta_2pcf or zeta_3pcf file."""
    if re.search(r"\.(r|n\d+)_\dpcf", table.path.name):
        raise InputError("these are ENCORE's raw counts: give the edge-corrected .zeta_ file")
    edges = _edges(table)
    if len(table.head) == 2 and np.array_equal(table.row(0), np.arange(len(edges) - 1)):
        xi, origin = table.row(1)[:, None], "ENCORE's 2PCF"
        return Tabulated(centres(edges), xi, ells=(0,), r_edges=edges, origin=origin, rounded=True)
    a, b = np.triu_indices(len(edges) - 1, 1)
    labels = [[cell for cell in line if cell] for _, line in table.head[:2]]
    if len(table.head) < 3 or labels != [list(map(str, side)) for side in (a, b)]:
        raise InputError(f"it is not ENCORE's 2PCF or 3PCF in {len(edges) - 1} bins")
    rows = table.without(2).array()
    if rows.shape[1] != len(a) + 1 or not np.array_equal(rows[:, 0], np.arange(len(rows))):
        raise InputError(f"each row must hold ell, counted from 0, and {len(a)} values")
    return Multipoles(edges, rows[:, 1:] * basis_factors(rows[:, :1]))


def encore_rows(edges: np.ndarray, ells: list[int]) -> np.ndarray:
    """Return ENCORE's rows: ℓ outermost, then the bins a < b with b fastest."""
    a, b = bins_of(edges)[np.array(np.triu_indices(len(edges) - 1, 1))]
    return grid_rows(3, {"ell": ells}, {"r": a, "s": b})


def write_covariance(stream: IO[bytes], result: Result, settings: dict[str, Any]) -> None:
    """Write the covariance of ENCORE's coefficients, from that of full Legendre 3PCF rows."""
    rows = result.rows
    sides = [rows[side] for side in ("r_low", "r_high", "s_low", "s_high")]
    edges, ells = np.unique(sides), sorted(set(rows["ell"].tolist()))
    if ells[0] < 0 or rows.dtype != ROW or np.any(rows["s_low"] < rows["r_low"]):
        raise InputError(
            "ENCORE's basis needs a 3PCF in multipoles, not in poles, and not compressed"
        )
    if len(edges) < 3 or not np.allclose(np.diff(edges), edges[1] - edges[0]):
        raise InputError("ENCORE's order needs two or more radial bins, evenly spaced")
    wanted = encore_rows(edges, ells)
    factors = basis_factors(wanted["ell"])
    header = [
        "Covariance of zeta_ell^ab in ENCORE's basis",
        f"Multipoles: {' '.join(map(str, ells))}",
        f"Bins: {len(edges) - 1}",
        f"Minimum Radius = {edges[0]}",
        f"Maximum Radius = {edges[-1]}",
        "Format: ell outermost, then radial bins a < b with b fastest",
        *setting_lines(settings),
    ]
    matrix = Description(wanted).matrix(result.covariance(), Description(rows)) / np.outer(
        factors, factors
    )
    np.savetxt(stream, matrix, header="\n".join(header), comments="## ", encoding="utf-8")


def read_covariance(table: TextTable) -> tuple[np.ndarray, np.ndarray]:
    """Return what `write_covariance` wrote, in the Legendre basis, and its rows."""
    rows = encore_rows(_edges(table), [int(ell) for ell in _setting(table, "Multipoles")])
    factors = basis_factors(rows["ell"])
    return checked_matrix(table.array(), len(rows), "the matrix") * np.outer(factors, factors), rows


def _setting(table: TextTable, key: str) -> list[float]:
    """Return the numbers on a line of the header. A spreadsheet may have padded or quoted it."""
    found = re.search(rf"{key} *[:=] *(\S.*)", "\n".join(table.preamble), re.I)
    words = found[1].strip('\t ,;"').replace(",", ".").split() if found else []
    with suppress(InputError):
        if words:
            return [Dialect().number(word) for word in words]
    raise InputError(f"ENCORE's header gives no number for {key}")


def _edges(table: TextTable) -> np.ndarray:
    keys = ("Minimum Radius", "Maximum Radius", "Bins")
    low, high, n_bins = (_setting(table, key)[0] for key in keys)
    if not (0 <= low < high < np.inf and n_bins in range(1, MAX_TABLE_RADII)):
        raise InputError(f"ENCORE's header gives {n_bins:g} bins from {low:g} to {high:g}")
    return np.linspace(low, high, int(n_bins) + 1)
