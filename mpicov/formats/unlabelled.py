"""Vectors and matrices whose files do not say what their rows are."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpicov.estimators.statistics import Statistics
from mpicov.formats.rows import locate_rows
from mpicov.formats.text.table import TextTable

_FEWEST_MOCKS = 10  # to tell the order of their rows


def plain_numbers(table: TextTable) -> np.ndarray:
    """Return a table's numbers, without the row 0, 1, 2, ... that pandas writes above them."""
    cells = table.head[0][1]
    labels = cells[1:] if not cells[0] else cells  # the corner above pandas' index is empty
    counted = labels == [str(n) for n in range(len(labels))]
    return (table.without(1) if counted and len(table.head) > 1 else table).array()


def without_index(array: np.ndarray, size: int) -> np.ndarray:
    """Drop a first column that only counts the rows, where `size` columns are expected."""
    if array.ndim != 2 or array.shape[1] < 2 or (array.shape[1] == size and len(array) < 4):
        return array
    # Beside a single column, 1, 2, 3, ... may be separations.
    starts = (0, 1) if array.shape[1] > 2 and len(array) > 1 else (0,)
    counts = any(np.array_equal(array[:, 0], start + np.arange(len(array))) for start in starts)
    return array[:, 1:] if counts else array


def layouts(rows: np.ndarray, statistics: Statistics | None) -> dict[int, np.ndarray]:
    """Return the rows that a vector of each length stands for: these, or those before a cut."""
    found: dict[int, np.ndarray] = {len(rows): rows}
    for held in _before_cuts(rows, statistics) if statistics else ():
        if len(held) > len(rows):
            found.setdefault(len(held), held)
    return found


def _before_cuts(rows: np.ndarray, statistics: Statistics) -> Iterator[np.ndarray]:
    wholes = [statistics.rows()]
    if (three_point := statistics.three_point) and three_point.compress:
        wholes.append(replace(statistics, three_point=replace(three_point, compress=False)).rows())
    for whole in wholes:
        distinct = (whole["statistic"] == 2) | (whole["r_low"] != whole["s_low"])
        kept = np.isin(whole["statistic"], rows["statistic"])
        yield from (whole, whole[kept], whole[distinct], whole[kept & distinct])


def in_rows(values: np.ndarray, held: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the (..., len(rows)) values of `rows`, from those of `held`.

    A compressed row of the 3PCF is averaged by volume from full ones, if only those are held.
    """
    if held is rows:
        return values
    compressed = (rows["statistic"] == 3) & (rows["s_low"] < rows["r_low"])
    if np.any((held["statistic"] == 3) & (held["s_low"] < held["r_low"])) or not compressed.any():
        return values[..., locate_rows(held, rows)]
    found = np.empty((*values.shape[:-1], len(rows)))
    if not compressed.all():
        found[..., ~compressed] = values[..., locate_rows(held, rows[~compressed])]
    for index in np.flatnonzero(compressed):
        parts = _full_rows(rows[index])
        volumes = parts["r_high"] ** 3 - parts["r_low"] ** 3
        found[..., index] = values[..., locate_rows(held, parts)] @ volumes / volumes.sum()
    return found


def _full_rows(row: np.void) -> np.ndarray:
    """Return the rows that a compressed one averages. They have the shorter side first."""
    n_bins = round((row["s_high"] - row["s_low"]) / (row["r_high"] - row["r_low"]))
    edges, parts = np.linspace(row["s_low"], row["s_high"], n_bins + 1), np.repeat(row, n_bins)
    parts["s_low"], parts["s_high"] = row["r_low"], row["r_high"]
    parts["r_low"], parts["r_high"] = edges[:-1], edges[1:]
    return parts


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
