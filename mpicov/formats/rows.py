"""The rows of a table's cells, and a description of rows in the comments of a text file."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpicov.estimators.binning import POLE_ROW, ROW, with_poles
from mpicov.results.description import Description
from mpicov.results.result import Result
from mpicov.results.shares import row_counts

_NUMBER = r"(?:-?\d+\.?\d*(?:e[-+]\d+)?|nan)"


class Vectors(NamedTuple):
    """The (n_mocks, N) values of some rows."""

    values: np.ndarray
    description: Description


def grid_rows(statistic: int, *axes: Mapping[str, Any]) -> np.ndarray:
    """Return a row for each cell of a grid, with the first axis outermost.

    An axis gives the values of some fields: "ell", "ell2" or "L", or the (n, 2) limits of "cos",
    "r" or "s". A cell has no multipole, and spans every cosine, unless an axis says otherwise.
    """
    shape = [len(next(iter(axis.values()))) for axis in axes]
    fields = {name: (n, np.asarray(v)) for n, axis in enumerate(axes) for name, v in axis.items()}
    cosines = (-1, 1) if statistic == 3 else (np.nan, np.nan) if "s" in fields else (0, 1)
    blank = np.array((statistic, 0, 0, -1, *cosines, *[np.nan] * 4), ROW)
    rows = np.full(shape, with_poles(blank[None])[0] if "L" in fields else blank)
    for name, (n, values) in fields.items():
        own = (
            {name: values}
            if values.ndim == 1
            else {f"{name}_low": values[:, 0], f"{name}_high": values[:, 1]}
        )
        for key, column in own.items():
            np.moveaxis(rows, n, -1)[key] = column
    return rows.ravel()


def bins_of(edges: np.ndarray) -> np.ndarray:
    """Return the (n, 2) limits of the bins between some edges."""
    return np.column_stack([edges[:-1], edges[1:]])


def cells(values: np.ndarray, rows: np.ndarray, wp: int = 0) -> Vectors:
    """Return a table, or a stack of them, whose last axes run over these rows."""
    return Vectors(values.reshape(-1, len(rows)), Description(rows, wp=wp, tabulated=True))


def data_and_randoms(result: Result) -> np.ndarray:
    """Return the data's vector, or zeros, beside the RR or RRR that rebins each row."""
    return np.c_[result.measured.get("vector", np.zeros(len(result.rows))), row_counts(result)]


def row_lines(rows: np.ndarray) -> list[str]:
    """Return a line of numbers for each row, for the header of a text file."""
    return [" ".join(f"{value:.10g}" for value in row) for row in rows.tolist()]


def rows_from(numbers: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
    """Return the rows with these fields, as `row_lines` lists them."""
    wide = len(numbers) and len(numbers[0]) == len(POLE_ROW.descr)
    return np.array(list(map(tuple, numbers)), POLE_ROW if wide else ROW)


def listed_rows(lines: Sequence[str]) -> np.ndarray:
    """Return the rows that `row_lines` wrote among the comments of a text file."""
    found = (
        re.fullmatch(rf"# ([23](?: {_NUMBER}){{9}}(?: -?\d+ -?\d+)?)", line)
        for line in _bare(lines)
    )
    return rows_from([list(map(float, match[1].split())) for match in found if match])


def setting_lines(settings: Mapping[str, Any]) -> list[str]:
    return [f"{name}: {value}" for name, value in settings.items()]


def listed_settings(lines: Sequence[str]) -> dict[str, str]:
    """Return what `setting_lines` wrote among the comments of a text file."""
    found = (re.fullmatch(r"#+ *(\w+): +(.+)", line) for line in _bare(lines))
    return {match[1]: match[2] for match in found if match}


def _bare(lines: Sequence[str]) -> list[str]:
    """A spreadsheet may have padded or quoted the comments."""
    return [line.strip('\t ,;"') for line in lines]
