"""The units of a position: the job's, or else the header's, or else Mpc/h, degrees and redshift."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from mpicov.errors import InputError
from mpicov.formats.catalogues.columns import Columns
from mpicov.formats.catalogues.names import Coordinates, Position

SPEED_OF_LIGHT = 299_792.458  # km/s

Quantity = Literal["length", "angle", "redshift"]


@dataclass(frozen=True)
class Unit:
    """A unit, and its size in Mpc/h, degrees or redshift. The size of Mpc is None: it needs h."""

    name: str
    quantity: Quantity
    size: float | None


UNITS = {
    unit.name: unit
    for unit in [
        Unit("Mpc/h", "length", 1),
        Unit("kpc/h", "length", 1e-3),
        Unit("Gpc/h", "length", 1e3),
        Unit("deg", "angle", 1),
        Unit("rad", "angle", 180 / math.pi),
        Unit("hour", "angle", 15),
        Unit("arcmin", "angle", 1 / 60),
        Unit("arcsec", "angle", 1 / 3600),
        Unit("redshift", "redshift", 1),
        Unit("km/s", "redshift", 1 / SPEED_OF_LIGHT),
    ]
}
DEFAULTS: dict[Coordinates, tuple[Unit, ...]] = {
    "cartesian": (UNITS["Mpc/h"],) * 3,
    "sky": (UNITS["deg"], UNITS["deg"], UNITS["redshift"]),
    "sky-distance": (UNITS["deg"], UNITS["deg"], UNITS["Mpc/h"]),
}

_SPELLINGS = {
    "deg": r"deg(rees?)?|°",
    "rad": r"rad(ians?)?",
    "hour": r"h|hrs?|hours?|hourangle",
    "arcmin": r"arcmin(utes?)?",
    "arcsec": r"arcsec(onds?)?",
    "km/s": r"km/s(ec)?|kms(-1)?",
    "redshift": r"redshift",
}
_PARSECS = re.compile(r"(h-1|1/h|h)?c?([kmg]?)pc(/?(?:little)?h(?:-1)?)?")
_IN_A_NAME = re.compile(
    r"(?:[_/]|(?<=ra)|(?<=dec)|(?<=de))(c?[kmg]pc(?:[_/]?h)?|deg|rad|hours?)$", re.I
)
_IN_A_REMARK = re.compile(
    r"\b(?:in|units?\s*[:=]?|units of)\s+(?:comoving\s+)?"
    r"(c?[kmg]pc\b(?:[ /*$]*h\b\S*)?|radians)(?!\s*\^)",
    re.I,
)
_NO_UNIT = re.compile(r"|-+|1|none|n/?a|comoving|real|rsd|float\d*|double", re.I)


def known_unit(text: str) -> Unit | None:
    """Return the unit that a header spells in any usual way, such as "h^-1 Mpc" or "degrees"."""
    plain = re.sub(r"comoving|\\rm|\\mathrm|[\s^{}$*()\\,._]", "", text.lower())
    plain = plain.replace("⁻¹", "-1").replace("−", "-")
    if parsecs := _PARSECS.fullmatch(plain):
        name = {"k": "k", "m": "M", "g": "G", "": ""}[parsecs[2]] + "pc"
        name += "/h" if parsecs[1] or parsecs[3] else ""
        return UNITS.get(name, Unit(name, "length", None))
    return next((UNITS[n] for n, form in _SPELLINGS.items() if re.fullmatch(form, plain)), None)


def given_units(units: Sequence[str | float]) -> tuple[Unit, ...]:
    """Return the units of the job's key, in which a number is a length in Mpc/h."""
    return tuple(
        UNITS[unit] if isinstance(unit, str) else Unit(f"{unit:g} Mpc/h", "length", unit)
        for unit in units
    )


def coordinates_of(units: Sequence[Unit]) -> Coordinates:
    """Return the coordinates that have these three units."""
    for coordinates, usual in DEFAULTS.items():
        if [unit.quantity for unit in units] == [unit.quantity for unit in usual]:
            return coordinates
    raise InputError(
        "`units` must be three lengths, or two angles and then a redshift or a length, "
        f"not {', '.join(unit.name for unit in units)}"
    )


def stated_unit(table: Columns, column: int) -> Unit | None:
    """Return the unit that the header gives a column, beside its name or as a part of it."""
    name = table.titles[column]
    within = _IN_A_NAME.search(name)
    text = table.units.get(column) or (within[1] if within else "")
    return known_unit(text) or (UNITS["km/s"] if re.match("cz(_|$)", name, re.I) else None)


def header_units(table: Columns, position: Position, coordinates: Coordinates) -> tuple[Unit, ...]:
    """Return the units that the header states, where they can be converted, or else the usual."""
    stated = [stated_unit(table, column) for column in position]
    if coordinates == "cartesian" and len(found := set(stated) - {None}) == 1:
        stated = [found.pop()] * 3  # as in "x y z [kpc/h]"
    if coordinates != "cartesian" and stated[0] is None:
        stated[0] = stated[1]  # as in "RA DEC [rad]"
    if stated[:2] == [UNITS["rad"], None]:
        stated[1] = stated[0]  # as in "RA[rad] DEC"
    return tuple(
        unit if unit and unit.size and unit.quantity == usual.quantity else usual
        for unit, usual in zip(stated, DEFAULTS[coordinates], strict=True)
    )


def unit_doubts(table: Columns, position: Position, units: Sequence[Unit]) -> Iterator[str]:
    """Yield a warning wherever the file states a unit other than those in which it is read."""
    for column, used in zip(position, units, strict=True):
        stated, text = stated_unit(table, column), table.units.get(column, "").strip()
        unknown = stated is None and used.quantity == "length" and not _NO_UNIT.fullmatch(text)
        if unknown or stated not in (None, used):
            yield _doubt(f"the header gives {table.title(column)} in", stated, text, used)
            return
    if any(stated_unit(table, column) for column in position):
        return
    remarks = [known_unit(text) for text in _IN_A_REMARK.findall(table.notes)]
    for stated, used in ((s, u) for s in remarks for u in units if s and s.quantity == u.quantity):
        if used not in remarks:
            yield _doubt("a comment gives the unit as", stated, "", used)
            return


def _doubt(source: str, stated: Unit | None, text: str, used: Unit) -> str:
    advice = "set `units`"
    if used.quantity == "length" and not (stated and stated.size):
        advice += ' to its size in Mpc/h (for Mpc that is h, such as 0.68), or to "Mpc/h"'
    return f"{source} {stated.name if stated else text}, but it is read as {used.name}; {advice}"
