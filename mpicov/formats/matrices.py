"""A covariance matrix from any code's file, in our row order."""

from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.statistics import Statistics
from mpicov.formats.correlations import open_tree, source_kind
from mpicov.formats.files import holds_objects, load_npy, open_npz, reading
from mpicov.formats.peers import desilike, encore, lsstypes, lsstypes_covariance, rascalc
from mpicov.formats.peers.pickles import load_pickled
from mpicov.formats.rows import listed_rows, square
from mpicov.formats.text.table import TextTable
from mpicov.formats.unlabelled import in_rows, layouts, plain_numbers, without_index


def read_covariance(
    path: Path, rows: np.ndarray, *, statistics: Statistics | None = None
) -> np.ndarray:
    """Return the (N, N) matrix in a file, in the order of the given `ROW` records.

    Files that say what their rows mean may hold more rows. The others must hold just these or,
    given the result's `statistics`, those from before a cut. A plain matrix must have our order.
    """
    with reading(path):
        kind, known = source_kind(path), layouts(rows, statistics)
        if kind == "text":
            return _from_text(TextTable.open(path), rows, known)
        if kind == "npy" and holds_objects(path):
            return desilike.read_covariance(load_pickled(path), rows)
        if kind == "npy":
            return _unlabelled(load_npy(path), rows, known)
        if kind == "npz":
            return _from_npz(path, rows, known)
        if kind == "hdf5":
            with open_tree(path) as file:
                if lsstypes.type_of(file):
                    wp = bool(statistics and statistics.two_point and statistics.two_point.wp)
                    return lsstypes_covariance.read_covariance(file, rows, wp=wp)
                if "covariance" in file and "rows" in file:
                    return _selected(file["covariance"][...], file["rows"][...], rows)
        raise InputError("it holds no covariance matrix that mpicov can read")


def _from_text(table: TextTable, rows: np.ndarray, known: dict[int, np.ndarray]) -> np.ndarray:
    if encore.is_encore(table):
        return encore.read_covariance(table, rows)
    matrix = plain_numbers(table)
    matrix = without_index(matrix, len(matrix))
    if len(held := listed_rows(table.preamble)) == len(matrix):
        return _selected(matrix, held, rows)
    if any(rascalc.TEXT_HEADER in line for line in table.preamble):
        return _from_rascalc(matrix, rows, known, text=True)
    return _unlabelled(matrix, rows, known)


def _from_npz(path: Path, rows: np.ndarray, known: dict[int, np.ndarray]) -> np.ndarray:
    with open_npz(path) as arrays:
        if "covariance" in arrays and "rows" in arrays:
            return _selected(arrays["covariance"], arrays["rows"], rows)
        if "covariance" in arrays or len(arrays) == 1:
            name = "covariance" if len(arrays) > 1 else arrays.files[0]
            return _unlabelled(arrays[name], rows, known)
    return _from_rascalc(rascalc.read_result(path).covariance, rows, known, text=False)


def _from_rascalc(
    matrix: np.ndarray, rows: np.ndarray, known: dict[int, np.ndarray], *, text: bool
) -> np.ndarray:
    held = known.get(len(matrix), rows)
    return _selected(matrix, held[rascalc.row_order(held, text=text)], rows)


def _unlabelled(matrix: np.ndarray, rows: np.ndarray, known: dict[int, np.ndarray]) -> np.ndarray:
    return _selected(matrix, known.get(len(np.atleast_1d(matrix)), rows), rows)


def _selected(matrix: np.ndarray, held: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return in_rows(in_rows(square(matrix, len(held)), held, rows).T, held, rows).T
