"""A covariance matrix from any code's file, in a result's rows."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.correlations import open_tree, source_kind
from mpicov.formats.files import holds_objects, load_npy, open_npz, reading
from mpicov.formats.peers import desilike, encore, lsstypes, lsstypes_observable, rascalc
from mpicov.formats.peers.pickles import load_pickled
from mpicov.formats.result_file import is_result, load
from mpicov.formats.rows import listed_rows, listed_settings
from mpicov.formats.text.table import TextTable
from mpicov.formats.unlabelled import layouts, plain_numbers, without_index
from mpicov.results.description import Description
from mpicov.results.mocks import checked_matrix


def load_matrix(path: Path, wanted: Description) -> np.ndarray:
    """Return the (N, N) matrix in a file, in the wanted rows.

    Files that say what their rows mean may hold more rows. The others must hold just these, or
    those from before a cut. A plain matrix must have our order.
    """
    with reading(path):
        matrix, held = _read(Path(path), wanted)
        return wanted.matrix(checked_matrix(matrix, len(held.rows), "the matrix"), held)


def _read(path: Path, wanted: Description) -> tuple[np.ndarray, Description]:
    kind = source_kind(path)
    if kind == "text":
        return _from_text(TextTable.open(path), wanted)
    if kind == "npy" and holds_objects(path):
        return desilike.read_covariance(load_pickled(path), wanted)
    if kind == "npy":
        return _unlabelled(load_npy(path), wanted, {})
    if is_result(path):
        return (result := load(path)).covariance(), Description.of(result)
    if kind != "fits":
        with open_npz(path) if kind == "npz" else open_tree(path) as arrays:
            if kind == "hdf5" and lsstypes.type_of(arrays):
                return lsstypes_observable.read_covariance(arrays)
            if "covariance" in arrays and "rows" in arrays:
                own = "tracers" in arrays
                return arrays["covariance"][...], Description.stored(
                    arrays["rows"][...], arrays, own=own
                )
            if rascalc.COVARIANCE in arrays:
                return _unlabelled(arrays[rascalc.COVARIANCE], wanted, arrays, order="rascalc")
            if "covariance" in arrays or len(arrays) == 1:
                name = "covariance" if len(arrays) > 1 else next(iter(arrays))
                return _unlabelled(arrays[name][...], wanted, {})
    raise InputError("it holds no covariance matrix that mpicov can read")


def _from_text(table: TextTable, wanted: Description) -> tuple[np.ndarray, Description]:
    settings = listed_settings(table.preamble)
    if encore.is_encore(table):
        matrix, rows = encore.read_covariance(table)
        return matrix, Description.stored(rows, settings, own=True)
    matrix = plain_numbers(table)
    matrix = without_index(matrix, len(matrix))
    if len(rows := listed_rows(table.preamble)) == len(matrix):
        return matrix, Description.stored(rows, settings, own=True)
    is_rascalc = any(rascalc.TEXT_HEADER in line for line in table.preamble)
    return _unlabelled(matrix, wanted, settings, order="rascalc-text" if is_rascalc else None)


def _unlabelled(
    matrix: np.ndarray, wanted: Description, settings: Mapping[str, Any], order: str | None = None
) -> tuple[np.ndarray, Description]:
    """The matrix's size tells its rows, unless the file lists them."""
    if "rows" in settings and order == "rascalc":
        return matrix, Description.stored(settings["rows"], settings, own=True)
    held = layouts(wanted).get(len(np.atleast_1d(matrix)), wanted)
    rows = held.rows[rascalc.row_order(held.rows, text=order != "rascalc")] if order else held.rows
    stored = Description.stored(rows, settings, own=False)
    return matrix, replace(stored, tracers=stored.tracers or held.tracers, wp=held.wp)
