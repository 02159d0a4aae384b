"""Data vectors that mpicov measured: the arrays in its HDF5 files, and its text table."""

from typing import Any

import numpy as np

from mpicov.estimators.binning import POLE_ROW, ROW
from mpicov.formats.counts_file import FORMAT
from mpicov.formats.rows import Vectors, listed_settings, row_lines, rows_from, setting_lines
from mpicov.formats.text.table import TextTable
from mpicov.results.description import Description

_TITLE = "mpicov data vector, in the covariance's row order; lengths in Mpc/h"


def vector_arrays(values: np.ndarray, description: Description) -> dict[str, np.ndarray]:
    """Return the arrays for `save_counts` that let its file serve as mocks."""
    settings = {
        key: np.array(v.encode() if isinstance(v, str) else v)
        for key, v in description.settings().items()
    }
    return {"vector": values, "rows": description.rows, **settings}


def vector_text(vector: np.ndarray, description: Description) -> str:
    """Return one vector as a table, with a line for each row."""
    columns = " ".join(_columns(description.rows.dtype))
    header = [f"# {line}" for line in (_TITLE, *setting_lines(description.settings()), columns)]
    rows = zip(row_lines(description.rows), vector, strict=True)
    return "\n".join([*header, *(f"{row} {value:.10g}" for row, value in rows)]) + "\n"


def vectors_in_text(table: TextTable) -> Vectors | None:
    """Read what `vector_text` wrote, or return None for any other table."""
    names = table.names(_columns(POLE_ROW).__contains__) or ()
    columns = _columns(POLE_ROW if "L" in names else ROW)
    if not set(columns) <= set(names):
        return None
    numbers = table.array([names.index(name) for name in columns])
    settings, own = listed_settings(table.preamble), _TITLE[:18] in "".join(table.preamble)
    return Vectors(
        numbers[None, :, -1], Description.stored(rows_from(numbers[:, :-1]), settings, own=own)
    )


def vectors_in_hdf5(file: Any) -> Vectors | None:
    """Read an open measurement, or return None for any other file."""
    if str(file.attrs.get("format")) != FORMAT or "arrays/rows" not in file:
        return None
    arrays = {name: dataset[()] for name, dataset in file["arrays"].items()}
    arrays = {name: v.decode() if isinstance(v, bytes) else v for name, v in arrays.items()}
    # An earlier release's file names its tracers only in its counts, as "lrg/elg".
    pairs = [
        group.attrs["name"].split("/")
        for _, group in sorted(file["counts"].items(), key=lambda item: int(item[0]))
    ]
    settings = {"tracers": [first for first, *rest in pairs if [first] == rest]} | arrays
    return Vectors(
        np.atleast_2d(arrays["vector"]), Description.stored(arrays["rows"], settings, own=True)
    )


def _columns(dtype: np.dtype) -> tuple[str, ...]:
    return (*(dtype.names or ()), "value")
