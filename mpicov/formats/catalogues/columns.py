"""The columns of a catalogue, whatever holds them, and those of arrays in particular."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from mpicov.errors import InputError

CHUNK_ROWS = 2**17
MAX_COLUMNS = 10_000

# Takes a slice of the rows and returns those values of one column.
Reader = Callable[[slice], Any]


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
    labels : tuple of str
        For bare columns, the words of a comment that has one for each. It may be a header, or not.
    units : dict
        The units that the file states, as it spells them, by column index.
    misfit : tuple of str
        For bare columns, a line that reads like a header, but has too few or too many names.
    """

    names: tuple[str, ...]
    chunks: Callable[[Sequence[int]], Iterator[list[np.ndarray]]]
    locate: Callable[[int], str] = "row {} (counted from 0)".format
    notes: str = ""
    labels: tuple[str, ...] = ()
    units: Mapping[int, str] = field(default_factory=dict)
    misfit: tuple[str, ...] = ()

    @property
    def bare(self) -> bool:
        return self.names == bare_names(len(self.names))

    @property
    def titles(self) -> tuple[str, ...]:
        """What the file calls its columns, as far as can be told."""
        return self.labels or self.names

    def title(self, column: int) -> str:
        """Return a column's name for a message."""
        named = (self.labels or not self.bare) and self.titles[column]
        return named or f"column {column}"

    def find(self, name: str) -> int | None:
        """Return the index of a column. Case matters only between names that differ in no more."""
        for names in (self.names, self.labels):
            exact = [c for c, own in enumerate(names) if own == name]
            found = exact or [c for c, own in enumerate(names) if own.lower() == name.lower()]
            if len(found) > 1:
                raise InputError(f"several columns are called {name!r}: choose one by its number")
            if found:
                return found[0]
        return None

    def index(self, column: str | int, key: str) -> int:
        """Return the index of a column that the job's `key` asks for by name or by number."""
        found = self.find(column) if isinstance(column, str) else column
        if found is None or not 0 <= found < len(self.names):
            raise InputError(f"`{key}` needs the column {column!r}, but {self.listing()}")
        return found

    def listing(self) -> str:
        if self.bare and not self.labels:
            return f"there are {len(self.names)} columns without names, counted from 0"
        return f"the columns are {', '.join(self.titles[:60])}"

    def joined_titles(self, columns: Sequence[int]) -> list[str]:
        """Return some columns' names, with v for v[0], v[1] and v[2] where all three are there."""
        titles = [self.title(column) for column in columns]
        stems = [re.sub(r"\[[012]\]$", "", title) for title in titles]
        whole = [s if stems.count(s) == 3 else t for s, t in zip(stems, titles, strict=True)]
        return list(dict.fromkeys(whole))


def bare_names(width: int) -> tuple[str, ...]:
    return tuple(f"col{column}" for column in range(width))


def array_columns(load: Callable[[], Any], units: Mapping[str, str] | None = None) -> Columns:
    """Return the columns of a structured array, or of a plain (n, k) or (3 to 5, n) one."""
    array = load()
    if array.dtype.names and array.ndim == 1:
        readers = {name: partial(_field, load, name) for name in array.dtype.names}
        return named_columns(readers, vectors_of(array.dtype), len(array), units or {})
    transposed = array.ndim == 2 and 3 <= len(array) <= 5 and array.shape[1] > 20
    if array.ndim != 2 or (array.shape[1] > MAX_COLUMNS and not transposed):
        raise InputError(f"the array has shape {array.shape}, but needs one row for each point")
    size, width = array.shape[::-1] if transposed else array.shape

    def chunks(columns: Sequence[int]) -> Iterator[list[np.ndarray]]:
        for rows in _slices(size):
            block = np.asarray(load()[:, rows] if transposed else load()[rows].T)
            yield [block[column] for column in columns]

    return Columns(bare_names(width), chunks)


def group_columns(members: Mapping[str, Any], units: Mapping[str, str] | None = None) -> Columns:
    """Return the columns of one table, or of arrays of one length with a column in each."""
    arrays = {name: array for name, array in members.items() if getattr(array, "shape", ())}
    arrays = {name: array for name, array in arrays.items() if "__table_column_meta__" not in name}
    if not arrays:
        raise InputError("it holds no arrays")
    first = next(iter(arrays.values()))
    if len(arrays) == 1 and (first.dtype.names or first.ndim == 2):
        return array_columns(lambda: first, units)
    if any(array.dtype.names or len(array) != len(first) for array in arrays.values()):
        sizes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"its arrays are not the columns of one table: {sizes}. Set `group`")
    readers = {name: array.__getitem__ for name, array in arrays.items()}
    vectors = [name for name, array in arrays.items() if array.shape[1:] == (3,)]
    return named_columns(readers, vectors, len(first), units or {})


def named_columns(
    readers: Mapping[str, Reader], vectors: Sequence[str], size: int, units: Mapping[str, str]
) -> Columns:
    """Join named columns into a table. A vector v of three becomes v[0], v[1] and v[2]."""
    flat: list[tuple[str, Reader, str | None]] = []
    for name, read in readers.items():
        if name in vectors:
            parts = {f"{name}[{axis}]": partial(_component, read, axis) for axis in range(3)}
            flat += [(part, reader, units.get(name)) for part, reader in parts.items()]
        else:
            flat.append((name, read, units.get(name)))

    def chunks(columns: Sequence[int]) -> Iterator[list[np.ndarray]]:
        return ([np.asarray(flat[c][1](rows)) for c in columns] for rows in _slices(size))

    stated = {c: unit for c, (_, _, unit) in enumerate(flat) if unit}
    return Columns(tuple(name for name, _, _ in flat), chunks, units=stated)


def vectors_of(dtype: np.dtype) -> list[str]:
    """Return the fields that hold three numbers in each row."""
    return [name for name in dtype.names or () if dtype[name].shape == (3,)]


def _slices(size: int) -> Iterator[slice]:
    return (slice(start, start + CHUNK_ROWS) for start in range(0, size, CHUNK_ROWS))


def _field(load: Callable[[], Any], name: str, rows: slice) -> Any:
    return load()[rows][name]


def _component(read: Reader, axis: int, rows: slice) -> Any:
    return read(rows)[:, axis]
