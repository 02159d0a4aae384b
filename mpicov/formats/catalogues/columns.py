"""The columns of a catalogue, whatever holds them: text, numpy, FITS or HDF5."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.files import is_gzip, kind_of, load_npy, open_hdf5, open_npz
from mpicov.formats.text.dialect import is_comment
from mpicov.formats.text.table import TextTable

CHUNK_ROWS = 2**17
MAX_COLUMNS = 10_000

_TITLE = re.compile(r"\b(catalog|random|galaxies|survey|table|export|mock|file)", re.I)

# Takes a slice of the rows and returns those values of one column.
_Reader = Callable[[slice], Any]


@dataclass(frozen=True)
class Columns:
    """A table that is read in chunks, so that no copy of the whole is ever made.

    Attributes
    ----------
    names : tuple of str
        Bare columns are called col0, col1 and so on.
    chunks
        Takes column indices, and yields those columns' values for one chunk after another.
    locate
        Takes a row's index, and says where the user finds that row.
    notes : str
        The text above the first row.
    """

    names: tuple[str, ...]
    chunks: Callable[[Sequence[int]], Iterator[list[np.ndarray]]]
    locate: Callable[[int], str] = "row {} (counted from 0)".format
    notes: str = ""

    @property
    def bare(self) -> bool:
        return self.names == _bare_names(len(self.names))

    def find(self, name: str) -> int | None:
        """Return the index of a column. Case matters only between names that differ in no more."""
        exact = [c for c, own in enumerate(self.names) if own == name]
        found = exact or [c for c, own in enumerate(self.names) if own.lower() == name.lower()]
        if len(found) > 1:
            raise InputError(f"several columns are called {name!r}: choose one by its number")
        return found[0] if found else None

    def index(self, column: str | int, key: str) -> int:
        """Return the index of a column that the job's `key` asks for by name or by number."""
        found = self.find(column) if isinstance(column, str) else column
        if found is None or not 0 <= found < len(self.names):
            raise InputError(f"`{key}` needs the column {column!r}, but {self.listing()}")
        return found

    def listing(self) -> str:
        if self.bare:
            return f"there are {len(self.names)} columns without names, counted from 0"
        return f"the columns are {', '.join(self.names[:60])}"


@contextmanager
def open_columns(
    path: Path, *, known: Callable[[str], object], hdu: str | int | None, group: str | None
) -> Iterator[Columns]:
    """Open a catalogue. `known` recognises the names that mark a line of text as the header."""
    kind = kind_of(path)
    if kind == "text":
        yield _text_columns(TextTable.open(path), known)
    elif kind == "npy":
        array = load_npy(path)
        # A map of its own for each chunk, so that the pages already read leave the process.
        yield array_columns(lambda: array if is_gzip(path) else load_npy(path))
    elif kind == "npz":
        with open_npz(path) as arrays:
            yield _group_columns(dict(arrays) if group is None else {group: arrays[group]})
    elif kind == "hdf5":
        with open_hdf5(path) as file:
            yield _hdf5_columns(file, group)
    else:
        from astropy.io import fits

        with warnings.catch_warnings(action="ignore"), fits.open(path) as units:
            yield _fits_columns(units, hdu)


def array_columns(load: Callable[[], Any]) -> Columns:
    """Return the columns of a structured array, or of a plain (n, k) or (3 to 5, n) one."""
    array = load()
    if array.dtype.names and array.ndim == 1:
        readers = {name: partial(_field, load, name) for name in array.dtype.names}
        return _from_readers(readers, _vectors(array.dtype), len(array))
    transposed = array.ndim == 2 and 3 <= len(array) <= 5 and array.shape[1] > 20
    if array.ndim != 2 or (array.shape[1] > MAX_COLUMNS and not transposed):
        raise InputError(f"the array has shape {array.shape}, but needs one row for each point")
    size, width = array.shape[::-1] if transposed else array.shape

    def chunks(columns: Sequence[int]) -> Iterator[list[np.ndarray]]:
        for rows in _slices(size):
            block = np.asarray(load()[:, rows] if transposed else load()[rows].T)
            yield [block[column] for column in columns]

    return Columns(_bare_names(width), chunks)


def _bare_names(width: int) -> tuple[str, ...]:
    return tuple(f"col{column}" for column in range(width))


def _slices(size: int) -> Iterator[slice]:
    return (slice(start, start + CHUNK_ROWS) for start in range(0, size, CHUNK_ROWS))


def _field(load: Callable[[], Any], name: str, rows: slice) -> Any:
    return load()[rows][name]


def _component(read: _Reader, axis: int, rows: slice) -> Any:
    return read(rows)[:, axis]


def _vectors(dtype: np.dtype) -> list[str]:
    return [name for name in dtype.names or () if dtype[name].shape == (3,)]


def _from_readers(readers: Mapping[str, _Reader], vectors: list[str], size: int) -> Columns:
    """Join named columns into a table. A vector v of three becomes v[0], v[1] and v[2]."""
    flat: dict[str, _Reader] = {}
    for name, read in readers.items():
        if name in vectors:
            flat |= {f"{name}[{axis}]": partial(_component, read, axis) for axis in range(3)}
        else:
            flat[name] = read
    ordered = list(flat.values())

    def chunks(columns: Sequence[int]) -> Iterator[list[np.ndarray]]:
        return ([np.asarray(ordered[c](rows)) for c in columns] for rows in _slices(size))

    return Columns(tuple(flat), chunks)


def _group_columns(members: Mapping[str, Any]) -> Columns:
    """Return the columns of one table, or of arrays of one length with a column in each."""
    arrays = {name: array for name, array in members.items() if getattr(array, "shape", ())}
    arrays = {name: array for name, array in arrays.items() if "__table_column_meta__" not in name}
    if not arrays:
        raise InputError("it holds no arrays")
    first = next(iter(arrays.values()))
    if len(arrays) == 1 and (first.dtype.names or first.ndim == 2):
        return array_columns(lambda: first)
    if any(array.dtype.names or len(array) != len(first) for array in arrays.values()):
        sizes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"its arrays are not the columns of one table: {sizes}. Set `group`")
    readers = {name: array.__getitem__ for name, array in arrays.items()}
    vectors = [name for name, array in arrays.items() if array.shape[1:] == (3,)]
    return _from_readers(readers, vectors, len(first))


def _hdf5_columns(file: Any, group: str | None) -> Columns:
    """Take the given group, or else the only one that holds arrays."""
    holders: set[str] = set()
    file.visititems(lambda _, n: holders.add(n.parent.name) if getattr(n, "shape", ()) else None)
    if (group is None and len(holders) > 1) or (group is not None and group not in file):
        raise InputError(f"set `group` to one of {', '.join(sorted(holders))}")
    node = file[group or min(holders, default="/")]
    return _group_columns({node.name: node} if hasattr(node, "shape") else node)


def _fits_columns(units: Any, hdu: str | int | None) -> Columns:
    """Take the given HDU, or else DESI's LSS, or else the only table."""
    tables = {n: unit.name for n, unit in enumerate(units) if hasattr(unit, "columns")}
    if not tables:
        raise InputError("the FITS file holds no table")
    wanted = "LSS" if hdu is None else hdu
    chosen = [n for n, name in tables.items() if wanted == n or str(wanted).upper() == name]
    if not chosen and (hdu is not None or len(tables) > 1):
        listing = ", ".join(f"{n} ({name or 'no name'})" for n, name in tables.items())
        raise InputError(f"set `hdu` to one of the tables {listing}")
    data = units[(chosen or list(tables))[0]].data
    readers = {name: partial(_fits_field, data, name) for name in data.names}
    return _from_readers(readers, _vectors(data.dtype), len(data))


def _fits_field(data: Any, name: str, rows: slice) -> Any:
    return data.field(name)[rows]  # slicing the table first would copy each whole column


def _text_columns(table: TextTable, known: Callable[[str], object]) -> Columns:
    if _has_numbered_header(table):
        table = table.without(1)
    return Columns(
        table.names(known) or _unknown_header(table, known) or _bare_names(table.width),
        lambda wanted: (list(block.T) for block in table.blocks(wanted)),
        lambda row: f"line {table.line_of(row)}",
        "\n".join(table.preamble),
    )


def _has_numbered_header(table: TextTable) -> bool:
    """pandas heads columns without names 0, 1, 2, ..., above rows that have decimals."""
    first, *rest = (cells for _, cells in table.head)
    decimals = all(re.search("[.,]", "".join(cells)) for cells in rest)
    return bool(rest) and decimals and first == [str(c) for c in range(table.width)]


def _unknown_header(table: TextTable, known: Callable[[str], object]) -> tuple[str, ...] | None:
    """Return a header of unfamiliar names. Refuse one that does not fit the rows."""
    for names in table.headers():
        if sum(bool(known(name)) for name in names) >= max(3, len(names) - 2):
            raise InputError(
                f"the header has {len(names)} names ({' '.join(names[:12])}), "
                f"but the rows from line {table.head[0][0]} have {table.width} values"
            )
    last = [line for line in table.preamble if line.strip()][-1:]
    if not last or is_comment(last[0]) or _TITLE.search(last[0]):
        return None
    if table.dialect.separator and table.dialect.separator not in last[0]:
        return None
    headers = replace(table, preamble=tuple(last)).headers()
    return next((tuple(names) for names in headers if len(names) == table.width), None)
