"""Which of a catalogue's columns are the position, the weight, the region and the redshift."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mpicov.errors import InputError
from mpicov.formats.catalogues import names
from mpicov.formats.catalogues.columns import Columns
from mpicov.formats.catalogues.distances import Cosmology
from mpicov.formats.catalogues.expressions import Expression, expression
from mpicov.formats.catalogues.names import Coordinates, Position
from mpicov.formats.catalogues.position import (
    FIRST_THREE,
    find_position,
    named_coordinates,
    position_doubts,
)
from mpicov.formats.catalogues.units import (
    Unit,
    coordinates_of,
    given_units,
    header_units,
    stated_unit,
    unit_doubts,
)
from mpicov.formats.catalogues.weights import (
    WEIGHT_LIKE,
    default_weight,
    possible_weights,
    weight_formula,
)

CONDITION = """a condition such as "0.4 < Z < 0.6 and (MASK & 4) == 0 and PHOTSYS == 'N'\""""


@dataclass(frozen=True)
class CatalogueLayout:
    """How to read a catalogue. Columns go by name in any case, or by number from 0.

    Attributes
    ----------
    columns : three columns, optional
        x, y and z; or RA, DEC, and the redshift or the comoving distance.
    coordinates : "cartesian", "sky" or "sky-distance", optional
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
    units : three units, optional
        Those of `columns`: keys of `units.UNITS`, or lengths in Mpc/h. By default the header's.
    redshift_column : column, optional
        The z of `redshift_range`. By default the position's, or the one named like a redshift.
    select : optional
        A condition on any columns, such as "MAG < 21 and PHOTSYS == 'N'". Other rows are dropped.
    bitweights : column, optional
        The galaxies' fibre assignments, as the bits of 64-bit integers.
    """

    columns: tuple[str | int, ...] | None = None
    coordinates: Coordinates | None = None
    weight: str | int | None = None
    region: str | int | None = None
    redshift_range: tuple[float, float] | None = None
    cosmology: Cosmology | Path | None = None
    hdu: str | int | None = None
    group: str | None = None
    units: tuple[str | float, ...] | None = None
    redshift_column: str | int | None = None
    select: str | int | None = None
    bitweights: str | int | None = None

    def knows(self, name: str) -> bool:
        """Tell whether a word in a text file looks like the name of a column."""
        usual = [own for axes in names.USUAL.values() for axis in axes for own in axis]
        asked = [*(self.columns or ()), self.region, *re.findall(r"\w+", str(self.weight or ""))]
        words = {word.lower() for word in (*usual, *asked) if isinstance(word, str)}
        return name.lower() in words or bool(WEIGHT_LIKE.search(name))


@dataclass(frozen=True)
class Choice:
    """A layout, worked out for one table.

    Attributes
    ----------
    redshift : int or None
        The column of the redshift cut. Its values times `redshift_unit` are redshifts.
    assumed : set of str
        Which of "coordinates" and "units" neither the job nor the header states.
    doubts : tuple of str
        Warnings of where the header suggests another reading.
    """

    coordinates: Coordinates
    position: Position
    units: tuple[Unit, ...]
    weight: Expression
    region: int | None
    redshift: int | None
    redshift_unit: float
    redshift_range: tuple[float, float] | None
    select: Expression | None
    bitweights: tuple[int, ...]
    assumed: frozenset[str]
    doubts: tuple[str, ...]

    @property
    def numbers(self) -> list[int]:
        """The columns that must hold one real number in each row."""
        used = {*self.position, *self.weight.columns, self.region, self.redshift}
        return sorted(column for column in used if column is not None)

    @property
    def columns(self) -> list[int]:
        return sorted(
            {*self.numbers, *self.bitweights, *(self.select.columns if self.select else ())}
        )


def choose(table: Columns, layout: CatalogueLayout, role: str) -> Choice:
    """Find the columns, and refuse whatever would take a guess."""
    if len(table.names) < 3:
        raise InputError(f"a catalogue needs three coordinates, but {table.listing()}")
    given = _given_coordinates(layout)
    position = find_position(table, layout.columns, given)
    stated = given or named_coordinates(table, position)
    coordinates = stated or _unnamed_coordinates(table, layout)
    if coordinates == "sky" and layout.cosmology is None:
        raise InputError("RA, DEC and Z need a [cosmology] with omega_m or a table of distances")
    doubts = [*position_doubts(table, position, coordinates, chosen=bool(given or layout.columns))]

    units = given_units(layout.units or ()) or header_units(table, position, coordinates)
    if not layout.units:
        doubts += unit_doubts(table, position, units)
    has_units = layout.units or stated_unit(table, position[0])
    assumed = {"coordinates"} if not stated else set()
    assumed |= {"units"} if not has_units else set()

    redshift = _redshift(table, layout, position, coordinates)
    unit = None if redshift is None else stated_unit(table, redshift)
    unit = units[2] if redshift == position[2] else unit
    redshift_unit = unit.size if unit and unit.size and unit.quantity == "redshift" else 1.0

    select, bitweights = None, _bitweights(table, layout, role)
    if layout.select is not None:
        select = expression(layout.select, table, "select", CONDITION)
    region = _region(table, layout, position, redshift)
    spare = [
        c for c in range(len(table.names)) if c not in (*position, region, redshift, *bitweights)
    ]
    weight = _weight(table, layout, position, spare, role)
    doubts += _weight_doubts(table, layout, position, spare, weight)
    return Choice(
        coordinates=coordinates,
        position=position,
        units=units,
        weight=weight,
        region=region,
        redshift=redshift,
        redshift_unit=redshift_unit,
        redshift_range=layout.redshift_range,
        select=select,
        bitweights=bitweights,
        assumed=frozenset(assumed),
        doubts=tuple(doubts),
    )


def _given_coordinates(layout: CatalogueLayout) -> Coordinates | None:
    if layout.units is None:
        return layout.coordinates
    implied = coordinates_of(given_units(layout.units))
    if layout.coordinates not in (None, implied):
        raise InputError(f'`units` are for "{implied}" coordinates, not "{layout.coordinates}"')
    return implied


def _unnamed_coordinates(table: Columns, layout: CatalogueLayout) -> Coordinates:
    mentioned = {"ra", "dec"} <= set(re.split("[^a-z]+", table.notes.lower()))
    if mentioned or layout.cosmology or layout.redshift_range:
        raise InputError(
            'the columns may be x, y, z or RA, DEC, Z: set `coordinates` to "cartesian" or "sky", '
            'or to "sky-distance" for RA, DEC and distance'
        )
    return "cartesian"


def _redshift(
    table: Columns, layout: CatalogueLayout, position: Position, coordinates: Coordinates
) -> int | None:
    """Return the column that `redshift_range` cuts."""
    if layout.redshift_range is None:
        if layout.redshift_column is not None:
            raise InputError("`redshift_column` is the column that `redshift_range` cuts: set both")
        return None
    if layout.redshift_column is not None:
        column = table.index(layout.redshift_column, "redshift_column")
        if column in position[: 2 if coordinates == "sky" else 3]:
            raise InputError(f"`redshift_column` is {table.title(column)}, a part of the position")
        return column
    if coordinates == "sky":
        return position[2]
    found = [column for column in names.redshifts(table.titles) if column not in position]
    found = [c for c in found if table.titles[c].lower() in ("z", "redshift")] or found
    if len(found) != 1:
        raise InputError(
            "`redshift_range` needs RA, DEC and Z, or a column of redshifts beside the position: "
            f"name it with `redshift_column`; {table.listing()}"
        )
    return found[0]


def _bitweights(table: Columns, layout: CatalogueLayout, role: str) -> tuple[int, ...]:
    """Return the column of the galaxies' bits, or the three that it was split into."""
    if role != "data" or (name := layout.bitweights) is None:
        return ()
    split = table.find(f"{name}[0]") is not None
    return tuple(
        table.index(own, "bitweights")
        for own in ([f"{name}[{n}]" for n in range(3)] if split else [name])
    )


def _is_headed(table: Columns, position: Position) -> bool:
    """Tell whether the columns have names. A comment gives them only if it names the position."""
    return not table.bare or position in names.loose_positions(table.labels)


def _region(
    table: Columns, layout: CatalogueLayout, position: Position, redshift: int | None
) -> int | None:
    if layout.region is not None:
        return table.index(layout.region, "region")
    if len(table.names) != 5 or 4 in (*position, redshift):
        return None
    name = table.titles[4]
    if name.lower() in ("region", "jackknife", "jk"):
        return 4
    is_known = WEIGHT_LIKE.search(name) or names.is_no_weight(name)
    is_label = names.REGION.fullmatch(name) or names.ROW_NUMBER.fullmatch(name)  # as "cell_id"
    is_other = _is_headed(table, position) and is_known and not is_label
    if not table.bare or is_other:
        return None
    return 4 if layout.weight in (None, 3) and set(position) == set(FIRST_THREE) else None


def _weight(
    table: Columns, layout: CatalogueLayout, position: Position, spare: list[int], role: str
) -> Expression:
    given = _default_weight(table, position, spare) if layout.weight is None else layout.weight
    weight = weight_formula(given, table, role)
    if isinstance(given, int) and given in position:
        raise InputError(
            f'`weight` = {given} is a coordinate\'s column; "none" gives equal weights'
        )
    return weight


def _default_weight(table: Columns, position: Position, spare: list[int]) -> str | int:
    headed = _is_headed(table, position)
    # Under a comment, the fourth column stays the weight unless its name is that of something else.
    fourth_alone = spare == [3] or (
        headed and spare == [3, 4] and _is_other_quantity(table.titles[4])
    )
    if table.bare and fourth_alone and not (headed and _is_other_quantity(table.titles[3])):
        return 3
    if headed:
        return default_weight(table)
    if not spare:
        return "none"
    raise InputError(
        f"{table.listing()}, which is more than x y z [w [region]]: "
        'set `weight` to a column\'s number, or to "none"'
    )


def _is_other_quantity(name: str) -> bool:
    return names.is_no_weight(name) and not WEIGHT_LIKE.search(name)


def _weight_doubts(
    table: Columns,
    layout: CatalogueLayout,
    position: Position,
    spare: list[int],
    weight: Expression,
) -> Iterator[str]:
    if not _is_headed(table, position):
        return
    if isinstance(layout.weight, int) and names.ROW_NUMBER.fullmatch(table.titles[layout.weight]):
        yield f"`weight` = {layout.weight} is the column {weight.text}; columns count from 0"
    if layout.weight is not None:
        return
    if weight.columns:
        if not WEIGHT_LIKE.search(weight.text):
            yield f'{weight.text} is read as the weight; set `weight` to it, or to "none"'
        return
    possible = possible_weights(table, spare)
    if table.bare and spare == [3] and not names.ROW_NUMBER.fullmatch(table.titles[3]):
        possible = [table.titles[3]]  # without the comment above it, it would be the weight
    if possible:
        yield (
            f"every weight is 1, but {' or '.join(possible[:4])} may be a weight; "
            f'set weight = "{possible[0]}", or "none"'
        )
