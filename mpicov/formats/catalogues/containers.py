"""Finding the table in a catalogue file: text, numpy, FITS or HDF5."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mpicov.errors import InputError
from mpicov.formats.catalogues.columns import Columns, array_columns, group_columns
from mpicov.formats.catalogues.fits_table import open_fits_columns
from mpicov.formats.catalogues.hdf5_table import hdf5_columns
from mpicov.formats.catalogues.text_header import text_columns
from mpicov.formats.files import (
    is_gzip,
    kind_of,
    load_npy,
    open_hdf5,
    open_npz,
)
from mpicov.formats.text.table import TextTable


@contextmanager
def open_columns(
    path: Path, *, known: Callable[[str], object], hdu: str | int | None, group: str | None
) -> Iterator[Columns]:
    """Open a catalogue. `known` recognises the names that mark a line of text as the header."""
    kind = kind_of(path)
    if kind == "text":
        yield text_columns(TextTable.open(path), known)
    elif kind == "npy":
        array = load_npy(path)
        # A map of its own for each chunk, so that the pages already read leave the process.
        yield array_columns(lambda: array if is_gzip(path) else load_npy(path))
    elif kind == "npz":
        with open_npz(path) as arrays:
            if group is not None and group not in arrays:
                raise InputError(f"set `group` to one of {', '.join(arrays)}")
            yield group_columns(dict(arrays) if group is None else {group: arrays[group]})
    elif kind == "hdf5":
        with open_hdf5(path, check_sources=False) as file:
            yield hdf5_columns(file, group)
    else:
        with open_fits_columns(path, hdu) as columns:
            yield columns
