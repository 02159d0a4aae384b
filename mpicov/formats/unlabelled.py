"""Vectors and matrices whose files do not say what their rows are."""

import re

import numpy as np

from mpicov.formats.text.table import TextTable
from mpicov.formats.wanted import Wanted
from mpicov.formats.xi import header

_FEWEST_MOCKS = 10  # to tell the order of their rows
_POLE_AND_BIN = re.compile(r"xi_?(?:l|ell)?(\d)[_(][rs]?=?(\d+\.?\d*)\)?", re.I)
_LABEL_COLUMN = re.compile(r"i?mock_?(id)?|id|index|seed|phase|reali[sz]ation|name|file", re.I)


def plain_numbers(table: TextTable) -> np.ndarray:
    """Return a table's numbers, without pandas' row of labels, or a column that names the mocks."""
    top, *below = (cells for _, cells in table.head)
    # pandas leaves the corner above its index empty, and by default numbers the columns too.
    indexed = not top[0] and _count_up([cells[0] for cells in below])
    if below and (indexed or _count_up(top[1:] if not top[0] else top)):
        return table.without(1).array()
    return table.array(range(1, table.width) if _has_label_column(table) else None)


def named_vectors(table: TextTable, wanted: Wanted) -> np.ndarray | None:
    """Return a table's numbers if its header names the rows of a vector, and no column for r.

    Columns with names such as xi2_24 or xi0(24) are sorted by multipole, and then by bin.
    """
    fits = table.width == 1 or {table.width, table.width - 1} & wanted.layouts.keys()
    if not fits or header.names_an_axis(table):
        return None
    for names in table.headers():
        found = [match for name in names if (match := _POLE_AND_BIN.fullmatch(name))]
        if len(found) in wanted.layouts:
            ells, numbers = wanted.ells, without_index(plain_numbers(table), len(found))
            keys = [(ells.index(int(m[1])), float(m[2])) for m in found if int(m[1]) in ells]
            if len(set(keys)) == len(found) == numbers.shape[1]:
                return numbers[:, sorted(range(len(keys)), key=keys.__getitem__)]
    return plain_numbers(table) if header.column_names(table) or _has_label_column(table) else None


def _has_label_column(table: TextTable) -> bool:
    """Tell whether a header such as "mock bin0 bin1 ..." says that a column names the mocks."""
    return any(
        _LABEL_COLUMN.fullmatch(first) and all(re.search(r"\d", name) for name in others)
        for first, *others in (names for names in table.headers() if len(names) == table.width > 1)
    )


def _count_up(cells: list[str]) -> bool:
    return cells == [str(n) for n in range(len(cells))]


def without_index(array: np.ndarray, size: int) -> np.ndarray:
    """Drop a first column that only counts the rows, where `size` columns are expected."""
    if array.ndim != 2 or array.shape[1] < 2 or (array.shape[1] == size and len(array) < 4):
        return array
    # Beside a single column, 1, 2, 3, ... may be separations.
    starts = (0, 1) if array.shape[1] > 2 and len(array) > 1 else (0,)
    counts = any(np.array_equal(array[:, 0], start + np.arange(len(array))) for start in starts)
    return array[:, 1:] if counts else array


def r_major_order(mocks: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """Return the columns that put (n_mocks, N) vectors in row order, if they have r outermost.

    The scatter of mocks changes smoothly from one radial bin to the next. In the wrong order it
    zigzags between the multipoles.
    """
    n = np.sum(rows["statistic"] == 2)  # these come first
    blocks = np.nan_to_num(rows[:n][["first", "second", "ell", "cos_low", "s_low"]].tolist())
    with np.errstate(all="ignore"):
        scatter = np.log(mocks[:, :n].std(axis=0))
    if len(mocks) < _FEWEST_MOCKS or n < 3 or not np.all(np.isfinite(scatter)):
        return None
    if not (in_one_block := np.all(blocks[2:] == blocks[:-2], axis=1)).any():
        return None
    columns = np.argsort(np.lexsort([rows[name][:n] for name in ("r_low", "second", "first")]))
    ours, theirs = (np.abs(np.diff(s, 2))[in_one_block].mean() for s in (scatter, scatter[columns]))
    noise = np.sqrt(3 / len(mocks))  # of such a second difference
    if ours - theirs > max(0.3, 2 * noise) and ours > 2 * theirs:
        return np.append(columns, np.arange(n, len(rows)))
    return None
