"""Vectors and matrices whose files do not say what their rows are, or only in a header."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.rows import Vectors
from mpicov.formats.text.table import TextTable
from mpicov.formats.xi import header
from mpicov.results.conversion import describe_rows, pairs_in
from mpicov.results.description import Description, unsummed

_FEWEST_MOCKS = 10  # to tell the order of their rows
_POLE_AND_BIN = re.compile(r"xi_?(?:l|ell)?(\d)[_(][rs]?=?(\d+\.?\d*)\)?", re.I)
_NUMBERED = re.compile(r"(\D+)(\d+\.?\d*)\W?")
_LABEL_COLUMN = re.compile(r"i?mock_?(id)?|id|index|seed|phase|reali[sz]ation|name|file", re.I)


@lru_cache(maxsize=1)
def layouts(wanted: Description) -> dict[int, Description]:
    """Return what a bare vector of each length stands for: these rows, or those before a cut."""
    found = {len(wanted.rows): wanted}
    if wanted.statistics is None:
        return found
    forms = wanted.statistics, unsummed(wanted.statistics)
    for two, three in product([own.two_point for own in forms], [own.three_point for own in forms]):
        whole = replace(wanted.statistics, two_point=two, three_point=three).rows()
        distinct = (whole["statistic"] == 2) | (whole["r_low"] != whole["s_low"])
        kept = np.isin(whole["statistic"], wanted.rows["statistic"])
        for rows in (whole, whole[kept], whole[distinct], whole[kept & distinct]):
            if len(rows) > len(wanted.rows):
                found.setdefault(
                    len(rows), replace(wanted, rows=rows, wp=2 if two and two.wp else 0)
                )
    return found


def plain_numbers(table: TextTable) -> np.ndarray:
    """Return a table's numbers, without pandas' row of labels, or a column that names the mocks."""
    top, *below = (cells for _, cells in table.head)
    # pandas leaves the corner above its index empty, and by default numbers the columns too.
    indexed = not top[0] and _count_up([cells[0] for cells in below])
    if below and (indexed or _count_up(top[1:] if not top[0] else top)):
        return table.without(1).array()
    labels = _label_columns(table)
    return table.array([column for column in range(table.width) if column not in labels])


def named_vectors(table: TextTable, wanted: Description) -> Vectors | np.ndarray | None:
    """Return a table's numbers if its header names the rows of a vector, and no column for r.

    Columns such as xi2_24 or xi0(24), or bin0, bin1 and so on, may be in any order among others.
    """
    if header.names_an_axis(table):
        return None
    sizes = layouts(wanted)
    for names in (names for names in table.headers() if len(names) == table.width):
        poles = {
            n: match for n, name in enumerate(names) if (match := _POLE_AND_BIN.fullmatch(name))
        }
        if len(poles) > 1 and (rows := _named_rows(list(poles.values()), wanted)) is not None:
            return Vectors(table.array(list(poles)), replace(wanted, rows=rows))
        families = defaultdict(list)
        for column, match in enumerate(map(_NUMBERED.fullmatch, names)):
            if match:
                families[match[1]].append((float(match[2]), column))
        for family in (family for family in families.values() if len(family) in sizes):
            numbers, columns = zip(*sorted(family), strict=True)
            if len(family) > 1 and _are_indices(numbers, len(family)):
                return table.array(columns)
    fits = table.width == 1 or {table.width, table.width - 1} & sizes.keys()
    return (
        plain_numbers(table)
        if fits and (header.column_names(table) or _label_columns(table))
        else None
    )


def _named_rows(names: list[re.Match[str]], wanted: Description) -> np.ndarray | None:
    """Return the rows that columns name by multipole and radius, if those alone tell them apart."""
    two = wanted.rows[wanted.rows["statistic"] == 2]
    if not len(two) or two["ell"][0] < 0:
        return None
    keys = [(int(name[1]), float(name[2])) for name in names]
    radii = np.unique([radius for _, radius in keys])
    rounding = 0.501 * 10.0 ** -max(len(name[2].partition(".")[2]) for name in names)
    for held in sorted(layouts(wanted).values(), key=lambda held: -len(held.rows)):
        own = held.rows[held.rows["statistic"] == 2]
        bins = np.unique(np.column_stack([own["r_low"], own["r_high"]]), axis=0)
        if (places := _places(radii, bins, rounding)) is not None:
            break
    else:
        raise InputError(
            f"its columns are named for {len(radii)} radii from {radii[0]:g} to {radii[-1]:g}, "
            f"but the covariance is of {describe_rows(two)}"
        )
    if len(set(keys)) < len(keys) or len(pairs_in(two)) > 1 or len(two) < len(wanted.rows):
        return None
    rows, limits = np.repeat(two[:1], len(keys)), dict(zip(radii[places], bins, strict=True))
    for row, (ell, radius) in zip(rows, keys, strict=True):
        row["ell"], (row["r_low"], row["r_high"]) = ell, limits.get(radius, (-2, -1))
    return rows


def _places(radii: np.ndarray, bins: np.ndarray, rounding: float) -> np.ndarray | None:
    """Return which radius names each bin: by its number, its middle, or one of its edges."""
    if _are_indices(radii, len(bins)):
        return np.arange(len(bins))

    def run(points: np.ndarray, slack: np.ndarray | float) -> list[np.ndarray]:
        nearest = np.abs(radii - points[:, None]).argmin(axis=1)
        fits = np.all(np.abs(radii[nearest] - points) <= slack) and np.all(np.diff(nearest) == 1)
        return [nearest] if fits else []

    middles = run(bins.mean(axis=1), np.maximum(0.15 * np.diff(bins)[:, 0], rounding))
    found = middles or run(bins[:, 0], rounding) + run(bins[:, 1], rounding)
    return found[0] if len(found) == 1 else None


def _are_indices(numbers: Sequence[float] | np.ndarray, size: int) -> bool:
    return any(np.array_equal(numbers, start + np.arange(size)) for start in (0, 1))


def _label_columns(table: TextTable) -> list[int]:
    """Return the columns that name the mocks, under a header such as "mock bin0 bin1 ..."."""
    for names in (names for names in table.headers() if len(names) == table.width > 1):
        labels = [n for n, name in enumerate(names) if not re.search(r"\d", name)]
        if 0 < len(labels) < len(names) and all(_LABEL_COLUMN.fullmatch(names[n]) for n in labels):
            return labels
    return []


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
