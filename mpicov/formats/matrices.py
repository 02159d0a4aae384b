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
from mpicov.formats.unlabelled import plain_numbers, without_index
from mpicov.formats.wanted import Wanted


def read_covariance(
    path: Path, rows: np.ndarray, *, statistics: Statistics | None = None
) -> np.ndarray:
    """Return the (N, N) matrix in a file, in the order of the given `ROW` records.

    Files that say what their rows mean may hold more rows. The others must hold just these or,
    given the result's `statistics`, those from before a cut. A plain matrix must have our order.
    """
    with reading(path):
        kind, wanted = source_kind(path), Wanted(rows, statistics)
        if kind == "text":
            return _from_text(TextTable.open(path), wanted)
        if kind == "npy" and holds_objects(path):
            return desilike.read_covariance(load_pickled(path), rows)
        if kind == "npy":
            return _unlabelled(load_npy(path), wanted)
        if kind == "npz":
            return _from_npz(path, wanted)
        if kind == "hdf5":
            with open_tree(path) as file:
                if lsstypes.type_of(file):
                    return lsstypes_covariance.read_covariance(file, rows, wp=wanted.wp)
                if "covariance" in file and "rows" in file:
                    return _selected(file["covariance"][...], file["rows"][...], wanted)
        raise InputError("it holds no covariance matrix that mpicov can read")


def _from_text(table: TextTable, wanted: Wanted) -> np.ndarray:
    if encore.is_encore(table):
        return encore.read_covariance(table, wanted.rows)
    matrix = plain_numbers(table)
    matrix = without_index(matrix, len(matrix))
    if len(held := listed_rows(table.preamble)) == len(matrix):
        return _selected(matrix, held, wanted)
    if any(rascalc.TEXT_HEADER in line for line in table.preamble):
        return _from_rascalc(matrix, wanted, text=True)
    return _unlabelled(matrix, wanted)


def _from_npz(path: Path, wanted: Wanted) -> np.ndarray:
    with open_npz(path) as arrays:
        if "covariance" in arrays and "rows" in arrays:
            return _selected(arrays["covariance"], arrays["rows"], wanted)
        if "covariance" in arrays or len(arrays) == 1:
            name = "covariance" if len(arrays) > 1 else arrays.files[0]
            return _unlabelled(arrays[name], wanted)
    return _from_rascalc(rascalc.read_result(path).covariance, wanted, text=False)


def _from_rascalc(matrix: np.ndarray, wanted: Wanted, *, text: bool) -> np.ndarray:
    held = wanted.layouts.get(len(matrix), wanted.rows)
    return _selected(matrix, held[rascalc.row_order(held, text=text)], wanted)


def _unlabelled(matrix: np.ndarray, wanted: Wanted) -> np.ndarray:
    return _selected(matrix, wanted.layouts.get(len(np.atleast_1d(matrix)), wanted.rows), wanted)


def _selected(matrix: np.ndarray, held: np.ndarray, wanted: Wanted) -> np.ndarray:
    return wanted.taken(wanted.taken(square(matrix, len(held)), held).T, held).T
