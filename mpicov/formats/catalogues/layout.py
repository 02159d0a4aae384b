"""Which of a catalogue's columns are the position, the weight and the region."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mpicov.errors import InputError
from mpicov.formats.catalogues.columns import Columns
from mpicov.formats.catalogues.distances import Cosmology
from mpicov.formats.catalogues.weights import WEIGHT_LIKE, Recipe, default_weight, recipe

_NAMES = {
    "cartesian": (
        ("x", "position[0]", "pos[0]"),
        ("y", "position[1]", "pos[1]"),
        ("z", "position[2]", "pos[2]"),
    ),
    "sky": (("ra",), ("dec",), ("redshift", "z")),
}


@dataclass(frozen=True)
class CatalogueLayout:
    """How to read a catalogue. Columns go by name in any case, or by number from 0.

    Attributes
    ----------
    columns : three columns, optional
        x, y and z in Mpc/h, or RA and DEC in degrees and the redshift.
    coordinates : "cartesian" or "sky", optional
        By default the names decide, and bare columns are x y z [w [region]].
    weight : optional
        A preset ("boss", "eboss", "desi", "none"), a column, or arithmetic on columns.
    region : column, optional
        The jackknife region, as whole numbers.
    redshift_range : (low, high), optional
        Rows with low ≤ z < high are kept.
    cosmology : Cosmology or Path, optional
        Or a table of z and the comoving distance in Mpc/h. Sky coordinates need one.
    hdu, group : optional
        Where the table is in a FITS or an HDF5 file that has several.
    """

    columns: tuple[str | int, ...] | None = None
    coordinates: Literal["cartesian", "sky"] | None = None
    weight: str | int | None = None
    region: str | int | None = None
    redshift_range: tuple[float, float] | None = None
    cosmology: Cosmology | Path | None = None
    hdu: str | int | None = None
    group: str | None = None

    def knows(self, name: str) -> bool:
        """Tell whether a word in a text file looks like the name of a column."""
        usual = [own for axes in _NAMES.values() for axis in axes for own in axis]
        asked = [*(self.columns or ()), self.region, *re.findall(r"\w+", str(self.weight or ""))]
        words = {word.lower() for word in (*usual, *asked) if isinstance(word, str)}
        return name.lower() in words or bool(WEIGHT_LIKE.search(name))


@dataclass(frozen=True)
class Choice:
    """A layout, worked out for one table."""

    sky: bool
    position: tuple[int, ...]
    weight: Recipe
    region: int | None

    @property
    def columns(self) -> list[int]:
        region = () if self.region is None else (self.region,)
        return sorted({*self.position, *self.weight.columns, *region})


def choose(table: Columns, layout: CatalogueLayout, role: str) -> Choice:
    """Find the columns, and refuse whatever would take a guess."""
    if len(table.names) < 3:
        raise InputError(f"a catalogue needs three coordinates, but {table.listing()}")
    position = _position(table, layout)
    sky = _is_sky(table, layout, position)
    if sky and layout.cosmology is None:
        raise InputError("RA, DEC and Z need a [cosmology] with omega_m or a table of distances")
    if not sky and layout.redshift_range is not None:
        raise InputError("`redshift_range` needs RA, DEC and Z, but the coordinates are x, y and z")
    region = _region(table, layout)
    given = layout.weight
    if given is None:
        given = _bare_weight(table, position, region) if table.bare else default_weight(table)
    weight = recipe(given, table, role)
    if isinstance(given, int) and given in position:
        raise InputError(
            f'`weight` = {given} is a coordinate\'s column; "none" gives equal weights'
        )
    return Choice(sky, position, weight, region)


def _position(table: Columns, layout: CatalogueLayout) -> tuple[int, ...]:
    if layout.columns is not None:
        position = tuple(table.index(column, "columns") for column in layout.columns)
        if len(set(position)) != 3:
            raise InputError("`columns` must be three different columns")
        return position
    if table.bare:
        return (0, 1, 2)
    kinds = [layout.coordinates] if layout.coordinates else list(_NAMES)
    found = [tuple(_first(table, axis) for axis in _NAMES[kind]) for kind in kinds]
    whole = [tuple(c for c in axes if c is not None) for axes in found if None not in axes]
    if len(whole) > 1:
        raise InputError("it has both x, y, z and RA, DEC, Z: set `coordinates` or `columns`")
    if not whole:
        wanted = {"cartesian": "x, y, z", "sky": "RA, DEC, Z"}
        raise InputError(
            f"found no {' or '.join(wanted[kind] for kind in kinds)}: set `columns`, or begin "
            f"the line with # if it is a title; {table.listing()}"
        )
    return whole[0]


def _first(table: Columns, names: tuple[str, ...]) -> int | None:
    return next((column for name in names if (column := table.find(name)) is not None), None)


def _is_sky(table: Columns, layout: CatalogueLayout, position: tuple[int, ...]) -> bool:
    if layout.coordinates is not None:
        return layout.coordinates == "sky"
    first, second = (re.split("[^a-z]+", table.names[c].lower()) for c in position[:2])
    if {"ra", "raj"} & set(first) and {"dec", "de", "dej", "decl"} & set(second):
        return True
    if {"ra", "dec"} & {*first, *second}:
        raise InputError("`columns` must be in the order RA, DEC, Z")
    cartesian = {"x", "pos", "position"} & set(first)
    mentioned = {"ra", "dec"} <= set(re.split("[^a-z]+", table.notes.lower()))
    if not cartesian and (mentioned or layout.cosmology or layout.redshift_range):
        raise InputError(
            'the columns may be x, y, z or RA, DEC, Z: set `coordinates` to "cartesian" or "sky"'
        )
    return False


def _region(table: Columns, layout: CatalogueLayout) -> int | None:
    if layout.region is not None:
        return table.index(layout.region, "region")
    if len(table.names) == 5 and table.names[4].lower() in ("region", "jackknife", "jk"):
        return 4
    usual = layout.weight in (None, 3) and set(layout.columns or ()) <= {0, 1, 2}
    return 4 if table.bare and len(table.names) == 5 and usual else None


def _bare_weight(table: Columns, position: tuple[int, ...], region: int | None) -> str | int:
    spare = set(range(len(table.names))) - {*position, region}
    if not spare:
        return "none"
    if spare == {3}:
        return 3
    raise InputError(
        f"{table.listing()}, which is more than x y z [w [region]]: "
        'set `weight` to a column\'s number, or to "none"'
    )
