"""Catalogues of galaxies and randoms, read a chunk at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.catalogues.columns import Columns, array_columns
from mpicov.formats.catalogues.containers import open_columns
from mpicov.formats.catalogues.distances import Cosmology, distance_relation
from mpicov.formats.catalogues.layout import CatalogueLayout, Choice, choose
from mpicov.formats.catalogues.rows import MAX_WEIGHT, chunk_points, nothing_kept
from mpicov.formats.files import reading
from mpicov.parallel.cores import side_by_side
from mpicov.survey.catalogue import Catalogue

__all__ = ["CatalogueLayout", "Cosmology", "FileRead", "catalogue_from_array", "read_catalogue"]

Role = Literal["randoms", "data"]


@dataclass
class FileRead:
    """How one file was read, for the user to check.

    Attributes
    ----------
    position, ignored : list of str
        The names of the columns; the position's have their units.
    redshift, region : str or None
        The names of those columns.
    redshift_span : (low, high)
        The range of the redshifts before the cut.
    """

    name: str
    choice: Choice
    position: list[str]
    ignored: list[str]
    redshift: str | None
    region: str | None
    n_rows: int = 0
    n_kept: int = 0
    redshift_span: tuple[float, float] = (np.inf, -np.inf)


def read_catalogue(
    paths: Sequence[Path], layout: CatalogueLayout, *, role: Role, log: list[FileRead] | None = None
) -> Catalogue:
    """Read one or more files of text, .npy, .npz, FITS or HDF5, gzipped or not, as one catalogue.

    `role` chooses between a preset's weights for data and for randoms. `log` gains an entry for
    each file.
    """
    log = [] if log is None else log
    files = (chunk for path in paths for chunk in _file_chunks(Path(path), layout, role, log))
    return _joined(files, ", ".join(map(str, paths)), layout, log)


def catalogue_from_array(
    array: Any, layout: CatalogueLayout, *, role: Role, name: str, log: list[FileRead] | None = None
) -> Catalogue:
    """Read a plain or structured array, or an astropy table, as if it were a file called `name`."""
    log = [] if log is None else log
    with reading(name):
        units = {n: str(array[n].unit or "") for n in getattr(array, "colnames", ())}
        plain = np.asarray(array)
        chunks = _chunks(array_columns(lambda: plain, units), name, layout, role, log)
        return _joined(chunks, name, layout, log)


def _file_chunks(
    path: Path, layout: CatalogueLayout, role: Role, log: list[FileRead]
) -> Iterator[Catalogue]:
    with (
        reading(path),
        open_columns(path, known=layout.knows, hdu=layout.hdu, group=layout.group) as table,
    ):
        yield from _chunks(table, str(path), layout, role, log)


def _chunks(
    table: Columns, name: str, layout: CatalogueLayout, role: Role, log: list[FileRead]
) -> Iterator[Catalogue]:
    choice = choose(table, layout, role)
    log.append(read := _describe(table, name, choice))
    cosmology = layout.cosmology if choice.coordinates == "sky" else None
    distance = distance_relation(cosmology) if cosmology else None

    def numbered() -> Iterator[tuple[list[np.ndarray], int]]:
        for columns in table.chunks(choice.columns):
            first_row, read.n_rows = read.n_rows, read.n_rows + len(columns[0])
            yield columns, first_row

    for chunk, (low, high) in side_by_side(
        lambda rows: chunk_points(rows[0], table, choice, distance, rows[1]), numbered()
    ):
        read.n_kept += len(chunk)
        read.redshift_span = min(low, read.redshift_span[0]), max(high, read.redshift_span[1])
        yield chunk
    if not read.n_rows:
        raise InputError("the catalogue has no rows")


def _describe(table: Columns, name: str, choice: Choice) -> FileRead:
    axes = zip(choice.position, choice.units, strict=True)
    position = [f"{table.title(column)} [{unit.name}]" for column, unit in axes]
    used = choice.columns
    ignored = table.joined_titles([c for c in range(len(table.names)) if c not in used])
    redshift, region = (
        None if c is None else table.title(c) for c in (choice.redshift, choice.region)
    )
    return FileRead(name, choice, position, ignored, redshift, region)


def _joined(
    chunks: Iterable[Catalogue], name: str, layout: CatalogueLayout, log: list[FileRead]
) -> Catalogue:
    arrays: dict[str, np.ndarray] = {}
    for chunk in chunks:
        for key, more in vars(chunk).items():
            if more is not None:
                array = arrays.setdefault(key, np.empty((0, *more.shape[1:]), more.dtype))
                if array.shape[1:] != more.shape[1:]:
                    raise InputError(f"{name}: these files differ in their number of {key}")
                _extend(array, more)
    weights = arrays["weights"]
    with reading(name):
        if not len(weights):
            raise InputError(nothing_kept(log[-1].choice, log[-1].redshift, log[-1].redshift_span))
        if not weights.any():
            raise InputError("every weight is 0")
        if weights.max() < 1 / MAX_WEIGHT:
            raise InputError(
                f"the largest weight is {weights.max():g}, too small to compute with; "
                "only their ratios matter, so multiply them in `weight`"
            )
        for key in arrays:
            if len(arrays[key]) < len(weights):
                raise InputError(f"only some of these files have a column of {key}")
    return Catalogue(**arrays)


def _extend(array: np.ndarray, more: np.ndarray) -> None:
    """Grow an array in place. Unlike concatenation, this never holds the catalogue twice."""
    size = len(array)
    array.flags.writeable = False  # or numpy fills the new rows with zeros, holding Python's lock
    array.resize((size + len(more), *array.shape[1:]), refcheck=False)
    array.flags.writeable = True
    array[size:] = more
