"""The table of a FITS catalogue."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from mpicov.errors import InputError
from mpicov.formats.catalogues.columns import Columns, named_columns, vectors_of
from mpicov.formats.files import CUT_SHORT, is_gzip, open_binary, require_size

_FITS_BLOCK = 2880


@contextmanager
def open_fits_columns(path: Path, hdu: str | int | None) -> Iterator[Columns]:
    """Open the given HDU, or else DESI's LSS, or else the only table."""
    with warnings.catch_warnings(action="ignore"), _open_fits(path) as units:
        yield _fits_columns(path, units, hdu)


def _open_fits(path: Path) -> Any:
    from astropy.io import fits

    try:
        return fits.open(path)
    except OSError:
        if _unpacked_size(path) % _FITS_BLOCK:
            raise InputError(f"{CUT_SHORT}: it ends within its header") from None
        raise


def _fits_columns(path: Path, units: Any, hdu: str | int | None) -> Columns:
    tables = {n: unit.name for n, unit in enumerate(units) if hasattr(unit, "columns")}
    wanted = "LSS" if hdu is None else hdu
    chosen = [n for n, name in tables.items() if wanted == n or str(wanted).upper() == name]
    # astropy passes over a table that is cut short, and another would be taken in its place.
    _require_whole(path, units[chosen[0] if chosen else len(units) - 1], last=not chosen)
    if not tables:
        raise InputError("the FITS file holds no table")
    if not chosen and (hdu is not None or len(tables) > 1):
        listing = ", ".join(f"{n} ({name or 'no name'})" for n, name in tables.items())
        raise InputError(f"set `hdu` to one of the tables {listing}")
    data = units[(chosen or list(tables))[0]].data
    readers = {name: partial(_fits_field, data, name) for name in data.names}
    stated = {column.name: column.unit for column in data.columns}
    return named_columns(readers, vectors_of(data.dtype), len(data), stated)


def _require_whole(path: Path, unit: Any, *, last: bool) -> None:
    """Refuse a file that ends within an HDU or, if that is the `last` one seen, within the next."""
    place = unit.fileinfo()
    end = place["datLoc"] + place["datSpan"]
    if is_gzip(path) and _gzip_trailer(path) == end % 2**32:
        return
    with open_binary(path) as stream:
        stream.seek(end)
        follows = stream.read(8)
    if follows and not last:
        return
    require_size(_unpacked_size(path), place["datLoc"] + unit.size)
    if follows and b"XTENSION".startswith(follows):
        raise InputError(f"{CUT_SHORT}: it ends within a header")


def _gzip_trailer(path: Path) -> int:
    """Return the last four bytes, in which a whole gzip file has its unpacked size."""
    with path.open("rb") as stream:
        stream.seek(-4, io.SEEK_END)
        return int.from_bytes(stream.read(4), "little")


def _unpacked_size(path: Path) -> int:
    with open_binary(path) as stream:
        return stream.seek(0, io.SEEK_END)


def _fits_field(data: Any, name: str, rows: slice) -> Any:
    return data.field(name)[rows]  # slicing the table first would copy each whole column
