"""RascalC's files of bins, of the survey correction Φ, and of results."""

from pathlib import Path
from typing import IO, Any

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.files import kind_of, reading
from mpicov.formats.rows import row_lines, setting_lines
from mpicov.formats.text.table import TextTable
from mpicov.formats.xi.tabulated import joined_edges
from mpicov.results.result import Result

TEXT_HEADER = "shot_noise_rescaling = "
COVARIANCE = "full_theory_covariance"


def read_edges(path: Path) -> np.ndarray:
    """Return the edges in Mpc/h, from bins listed as `low high` or from one column of edges."""
    with reading(path):
        bins = _numbers(path)
        if bins.shape[1] == 1 and len(bins) > 1:
            bins = np.column_stack([bins[:-1], bins[1:]])
        if bins.shape[1] != 2:
            raise InputError("a file of bins has two columns, low and high")
        edges = joined_edges(bins, "r")
        if edges[0] < 0:
            raise InputError(f"the first edge, {edges[0]:g}, is negative")
    return edges


def read_correction(path: Path) -> np.ndarray:
    """Return the (n_r, 7) coefficients of v_a dμ / RR, where RR counts pairs of RascalC's randoms.

    Each row holds a0 a1 a2 for μ < 0.75, then b0 b1 b2 b3.
    """
    with reading(path):
        phi = _numbers(path)
        if phi.shape[1] != 7:
            raise InputError(f"a survey correction has 7 columns, not {phi.shape[1]}")
        mu = np.linspace(0, 1, 101)
        powers = mu ** np.arange(4)[:, None]
        values = np.where(mu < 0.75, phi[:, :3] @ powers[:3], phi[:, 3:] @ powers)
        for a in np.flatnonzero(~np.all((values > 0) & (values < np.inf), axis=1))[:1]:
            raise InputError(f"the correction in row {a + 1} is not positive at every mu")
    return phi


def row_order(rows: np.ndarray, *, text: bool = False) -> np.ndarray:
    """Return the index among our 2PCF rows of each of RascalC's.

    Within a tracer pair it has r outermost, except in text files of multipoles, where ℓ is.
    """
    if np.any(rows["statistic"] != 2):
        raise InputError("RascalC's matrices are read and written for the 2PCF only")
    angle = [np.nan_to_num(rows[name]) for name in ("s_low", "cos_low", "ell")]
    radius = [rows["r_low"]]
    fastest_first = radius + angle if text and rows["ell"][0] >= 0 else angle + radius
    return np.lexsort([*fastest_first, rows["second"], rows["first"]])


def write_result(stream: IO[bytes], result: Result, extras: dict[str, Any]) -> None:
    """Write a 2PCF result as a Rescaled_Covariance_Matrices file, with `extras` as further keys."""
    matrices = {
        COVARIANCE: result.covariance(),
        "full_theory_precision": result.precision(),
        "full_theory_D_matrix": result.d_matrix(),
        "individual_theory_covariances": result.sample_covariances(),
    }
    if result.n_jackknife_rows:
        matrices["jackknife_theory_covariance"] = result.jackknife_covariance()
    if "jackknife_covariance" in result.measured:
        matrices["jackknife_data_covariance"] = result.measured["jackknife_covariance"]
    order = row_order(result.rows)
    arrays: dict[str, Any] = {
        key: matrix[..., order[:, None], order] for key, matrix in matrices.items()
    }
    arrays |= {"shot_noise_rescaling": _alpha(result), "N_eff": np.array(result.n_eff_determinant)}
    np.savez_compressed(stream, rows=result.rows[order], **arrays, **extras)


def write_text(stream: IO[bytes], result: Result, settings: dict[str, Any]) -> None:
    """Write a 2PCF covariance as RascalC exports it to text, with `settings` under its header."""
    order = row_order(result.rows, text=True)
    comments = [*setting_lines(settings), *row_lines(result.rows[order])]
    header = TEXT_HEADER + str(_alpha(result).tolist()).replace(",", "")
    matrix = result.covariance()[np.ix_(order, order)]
    np.savetxt(stream, matrix, header="\n".join([header, *comments]), encoding="utf-8")


def _alpha(result: Result) -> np.ndarray:
    return np.squeeze([float(result.alpha[name]) for name in result.tracers])


def _numbers(path: Path) -> np.ndarray:
    if kind_of(path) != "text":
        raise InputError("it is not a text file")
    return TextTable.open(path).array()
