"""A covariance matrix from any code's file, in our row order."""

from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.files import kind_of, load_npy, open_hdf5, open_npz, reading
from mpicov.formats.peers import encore, lsstypes, rascalc
from mpicov.formats.rows import locate_rows, square
from mpicov.formats.text.table import TextTable


def read_covariance(path: Path, rows: np.ndarray) -> np.ndarray:
    """Return the (N, N) matrix in a file, in the order of the given `ROW` records.

    Files that say what their rows mean (mpicov's, lsstypes', the ENCORE export) may hold more
    rows. RascalC's must hold just these, and a plain array or text must have our order too.
    """
    with reading(path):
        kind = kind_of(path)
        if kind == "text":
            return _from_text(TextTable.open(path), rows)
        if kind == "npy":
            return square(load_npy(path), len(rows))
        if kind == "npz":
            return _from_npz(path, rows)
        if kind == "hdf5":
            with open_hdf5(path) as file:
                if lsstypes.type_of(file):
                    return lsstypes.read_covariance(file, rows)
                if "covariance" in file and "rows" in file:
                    return _selected(file["covariance"][...], file["rows"][...], rows)
        raise InputError("it holds no covariance matrix that mpicov can read")


def _from_text(table: TextTable, rows: np.ndarray) -> np.ndarray:
    if encore.is_encore(table):
        return encore.read_covariance(table, rows)
    matrix = square(table.array(), len(rows))
    if any(rascalc.TEXT_HEADER in line for line in table.preamble):
        return _undone(matrix, rascalc.row_order(rows, text=True))
    return matrix


def _from_npz(path: Path, rows: np.ndarray) -> np.ndarray:
    with open_npz(path) as arrays:
        if "covariance" in arrays and "rows" in arrays:
            return _selected(arrays["covariance"], arrays["rows"], rows)
        if "covariance" in arrays or len(arrays) == 1:
            return square(arrays["covariance" if len(arrays) > 1 else arrays.files[0]], len(rows))
    return _undone(square(rascalc.read_result(path).covariance, len(rows)), rascalc.row_order(rows))


def _selected(matrix: np.ndarray, held: np.ndarray, rows: np.ndarray) -> np.ndarray:
    indices = locate_rows(held, rows)
    return square(matrix, len(held))[np.ix_(indices, indices)]


def _undone(matrix: np.ndarray, order: np.ndarray) -> np.ndarray:
    inverse = np.argsort(order)
    return matrix[np.ix_(inverse, inverse)]
