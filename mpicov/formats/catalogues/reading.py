"""Catalogues of galaxies and randoms, read a chunk at a time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.catalogues.columns import Columns, array_columns, open_columns
from mpicov.formats.catalogues.distances import Cosmology, distance_relation
from mpicov.formats.catalogues.layout import CatalogueLayout, Choice, choose
from mpicov.formats.files import reading
from mpicov.survey.catalogue import Catalogue

__all__ = ["CatalogueLayout", "Cosmology", "catalogue_from_array", "read_catalogue"]

Role = Literal["randoms", "data"]
_Values = Mapping[int, np.ndarray]


class _RowError(Exception):
    """The index of a bad row within its chunk, and what is wrong with it."""


def read_catalogue(paths: Sequence[Path], layout: CatalogueLayout, *, role: Role) -> Catalogue:
    """Read one or more files of text, .npy, .npz, FITS or HDF5, gzipped or not, as one catalogue.

    `role` chooses between a preset's weights for data and for randoms.
    """
    files = (chunk for path in paths for chunk in _file_chunks(Path(path), layout, role))
    return _joined(files, ", ".join(map(str, paths)), layout)


def catalogue_from_array(
    array: np.ndarray, layout: CatalogueLayout, *, role: Role, name: str
) -> Catalogue:
    """Read a plain or structured array as if it were a file called `name`."""
    with reading(name):
        return _joined(_chunks(array_columns(lambda: array), layout, role), name, layout)


def _file_chunks(path: Path, layout: CatalogueLayout, role: Role) -> Iterator[Catalogue]:
    with (
        reading(path),
        open_columns(path, known=layout.knows, hdu=layout.hdu, group=layout.group) as table,
    ):
        yield from _chunks(table, layout, role)


def _chunks(table: Columns, layout: CatalogueLayout, role: Role) -> Iterator[Catalogue]:
    choice = choose(table, layout, role)
    distance = distance_relation(layout.cosmology) if choice.sky and layout.cosmology else None
    start = 0
    for columns in table.chunks(choice.columns):
        values = dict(zip(choice.columns, columns, strict=True))
        values = {c: _floats(column, table.names[c]) for c, column in values.items()}
        rows = np.arange(start, start := start + len(columns[0]))
        if layout.redshift_range is not None:
            z, (low, high) = values[choice.position[2]], layout.redshift_range
            kept = ~((z < low) | (z >= high))  # NaN stays, to be refused
            values, rows = {c: column[kept] for c, column in values.items()}, rows[kept]
        try:
            yield _points(values, table, choice, distance)
        except _RowError as fault:
            index, problem = fault.args
            raise InputError(f"{table.locate(rows[index])}: {problem}") from None
    if not start:
        raise InputError("the catalogue has no rows")


def _floats(column: np.ndarray, name: str) -> np.ndarray:
    if column.ndim != 1 or column.dtype.kind not in "fiub":
        raise InputError(f"the column {name} does not hold one real number in each row")
    return column.astype(float, copy=False)


def _points(values: _Values, table: Columns, choice: Choice, distance: Any) -> Catalogue:
    axes = [values[column] for column in choice.position]
    for axis, name in zip(axes, ("RA", "DEC", "Z") if choice.sky else "xyz", strict=True):
        _require(np.isfinite(axis), axis, f"{name} is {{}}")
    with np.errstate(all="ignore"):
        weights = np.broadcast_to(choice.weight.evaluate(values), len(axes[0]))
    _require((weights >= 0) & (weights < np.inf), weights, "the weight is {}, not finite and >= 0")
    regions = None if choice.region is None else _regions(values[choice.region], table, choice)
    positions = _from_sky(*axes, distance=distance) if choice.sky else np.column_stack(axes)
    return Catalogue(positions, weights, regions)


def _regions(labels: np.ndarray, table: Columns, choice: Choice) -> np.ndarray:
    whole = (labels == np.round(labels)) & (np.abs(labels) <= 2**53)
    advice = ""
    if table.bare and choice.region == 4:
        advice = '. Bare columns are x y z w region; to use others, set `weight` as in "col3"'
    _require(whole, labels, "the region is {}, not a whole number" + advice)
    return labels.astype(np.int64)


def _from_sky(*axes: np.ndarray, distance: Any) -> np.ndarray:
    ra, dec, z = axes
    low, high = distance.x[[0, -1]]
    _require(np.abs(ra) <= 720, ra, "RA is {}, which is not an angle in degrees")
    _require(np.abs(dec) <= 90, dec, "DEC is {}, outside -90 to 90 degrees")
    problem = f"Z is {{}}, but distances are known from {low:g} to {high:g}: set `redshift_range`"
    _require((z >= low) & (z <= high), z, problem)
    ra, dec, r = np.radians(ra), np.radians(dec), distance(z)
    across = r * np.cos(dec)
    return np.column_stack([across * np.cos(ra), across * np.sin(ra), r * np.sin(dec)])


def _require(good: np.ndarray, values: np.ndarray, problem: str) -> None:
    if not good.all():
        index = int(np.argmin(good))
        raise _RowError(index, problem.format(f"{values[index]:g}"))


def _joined(chunks: Iterable[Catalogue], name: str, layout: CatalogueLayout) -> Catalogue:
    positions, weights, regions = np.empty((0, 3)), np.empty(0), np.empty(0, np.int64)
    for chunk in chunks:
        _extend(positions, chunk.positions)
        _extend(weights, chunk.weights)
        if chunk.regions is not None:
            _extend(regions, chunk.regions)
    with reading(name):
        if not len(weights):
            raise InputError(f"no row is in `redshift_range` = {list(layout.redshift_range or ())}")
        if not weights.any():
            raise InputError("every weight is 0")
        if 0 < len(regions) < len(weights):
            raise InputError("only some of these files have a column of regions")
    return Catalogue(positions, weights, regions if len(regions) else None)


def _extend(array: np.ndarray, more: np.ndarray) -> None:
    """Grow an array in place. Unlike concatenation, this never holds the catalogue twice."""
    size = len(array)
    array.resize((size + len(more), *array.shape[1:]), refcheck=False)
    array[size:] = more
