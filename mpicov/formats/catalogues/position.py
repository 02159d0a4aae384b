"""Which three columns of a catalogue are the position, and in which coordinates."""

import re
from collections.abc import Iterator, Sequence

from mpicov.errors import InputError
from mpicov.formats.catalogues import names
from mpicov.formats.catalogues.columns import Columns
from mpicov.formats.catalogues.names import Coordinates, Position
from mpicov.formats.catalogues.units import stated_unit

FIRST_THREE = (0, 1, 2)
AXES: dict[Coordinates, tuple[str, str, str]] = {
    "cartesian": ("x", "y", "z"),
    "sky": ("RA", "DEC", "Z"),
    "sky-distance": ("RA", "DEC", "distance"),
}


def find_position(
    table: Columns, columns: Sequence[str | int] | None, coordinates: Coordinates | None
) -> Position:
    """Return the job's `columns`, or those that the header names, or the first three bare ones."""
    if columns is not None:
        position = tuple(table.index(column, "columns") for column in columns)
        if len(set(position)) != 3:
            raise InputError("`columns` must be three different columns")
        return position
    if not table.bare and (usual := _usual_position(table, coordinates)):
        return usual
    loose = names.loose_positions(table.titles)
    found = [position for position, kind in loose.items() if coordinates in (None, kind)]
    if table.bare and (FIRST_THREE in found or not found):
        return FIRST_THREE
    if len(found) > 1:
        choices = " or ".join(", ".join(table.joined_titles(axes)) for axes in found[:4])
        raise InputError(f"the position may be {choices}: set `columns`")
    if not found:
        wanted = [", ".join(AXES[kind]) for kind in AXES if coordinates in (None, kind)]
        raise InputError(
            f"found no {' or '.join(wanted)}: set `columns`, or begin "
            f"the line with # if it is a title; {table.listing()}"
        )
    return found[0]


def named_coordinates(table: Columns, position: Position) -> Coordinates | None:
    """Return the coordinates that the names or units of three columns show, if they do."""
    titles = [table.titles[column] for column in position]
    first, second = (set(re.split("[^a-z]+", title.lower())) for title in titles[:2])
    quantities = [unit and unit.quantity for unit in (stated_unit(table, c) for c in position)]
    is_ra = {"ra", "raj"} & first or names.RA.fullmatch(titles[0])
    is_dec = {"dec", "de", "dej", "decl"} & second or names.DEC.fullmatch(titles[1])
    if (is_ra and is_dec) or quantities[:2] == ["angle", "angle"]:
        is_distance = names.DISTANCE.fullmatch(titles[2]) or quantities[2] == "length"
        return "sky-distance" if is_distance else "sky"
    if {"ra", "dec"} & (first | second):
        raise InputError("`columns` must be in the order RA, DEC, Z")
    is_x = {"x", "pos", "position"} & first or names.loose_positions(titles)
    return "cartesian" if is_x or quantities[0] == "length" else None


def position_doubts(
    table: Columns, position: Position, coordinates: Coordinates, *, chosen: bool
) -> Iterator[str]:
    """Yield a warning if the header speaks against the position. The job may have `chosen` it."""
    titles, axes = [table.title(column) for column in position], ", ".join(AXES[coordinates])
    read = f"{', '.join(titles)} are read as {axes}"
    named = names.loose_positions(titles).get(FIRST_THREE)
    if any(names.ROW_NUMBER.fullmatch(table.titles[column]) for column in position):
        yield f"{read}, but one is named like a row's number; set `columns`, counted from 0"
    elif named not in (None, coordinates):
        yield f'{read}, but their names mean coordinates = "{named}"'
    elif table.misfit and not chosen:
        yield (
            f'the header "{" ".join(table.misfit[:12])}" has {len(table.misfit)} names for '
            f"{len(table.names)} columns, and {read}; set `columns` to say which hold the position"
        )
    elif table.labels and not (named or chosen):
        yield (
            f'if the comment "{" ".join(table.labels[:12])}" is a header, its names are not known, '
            f"and {read}; set `columns` to say which hold the position"
        )


def _usual_position(table: Columns, coordinates: Coordinates | None) -> Position | None:
    usual = [axes for kind, axes in names.USUAL.items() if coordinates in (None, kind)]
    found = [tuple(_first(table, axis) for axis in axes) for axes in usual]
    whole = [tuple(c for c in axes if c is not None) for axes in found if None not in axes]
    if len(whole) > 1:
        raise InputError("it has both x, y, z and RA, DEC, Z: set `coordinates` or `columns`")
    return whole[0] if whole else None


def _first(table: Columns, choices: tuple[str, ...]) -> int | None:
    return next((column for name in choices if (column := table.find(name)) is not None), None)
