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
    for columns in table.chunks(choice.columns):
        chunk, (low, high) = chunk_points(columns, table, choice, distance, read.n_rows)
        read.n_rows, read.n_kept = read.n_rows + len(columns[0]), read.n_kept + len(chunk)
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
    positions, weights, regions = np.empty((0, 3)), np.empty(0), np.empty(0, np.int64)
    for chunk in chunks:
        _extend(positions, chunk.positions)
        _extend(weights, chunk.weights)
        if chunk.regions is not None:
            _extend(regions, chunk.regions)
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
        if 0 < len(regions) < len(weights):
            raise InputError("only some of these files have a column of regions")
    return Catalogue(positions, weights, regions if len(regions) else None)


def _extend(array: np.ndarray, more: np.ndarray) -> None:
    """Grow an array in place. Unlike concatenation, this never holds the catalogue twice."""
    size = len(array)
    array.resize((size + len(more), *array.shape[1:]), refcheck=False)
    array[size:] = more
