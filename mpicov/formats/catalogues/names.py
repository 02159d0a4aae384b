"""What a column's name says that it holds."""

import re
from collections.abc import Sequence
from itertools import product
from typing import Literal

Coordinates = Literal["cartesian", "sky", "sky-distance"]
Position = tuple[int, ...]

# For each axis, its usual names from the best. They are tried before any of the patterns below.
USUAL: dict[Coordinates, tuple[tuple[str, ...], ...]] = {
    "cartesian": (
        ("x", "position[0]", "pos[0]"),
        ("y", "position[1]", "pos[1]"),
        ("z", "position[2]", "pos[2]"),
    ),
    "sky": (("ra",), ("dec",), ("redshift", "z")),
}


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.I)


_SUFFIX = r"(_?(j?2000|icrs|deg(rees?)?|rad(ians?)?|h|hr|hours?)|[_/].*)?"
_NO_ERROR = r"(?!.*(err|sig|ivar|warn|flag|mag|pm))"
RA = _pattern(rf"{_NO_ERROR}(.*_)?(ra|alpha|right_?ascension){_SUFFIX}")
DEC = _pattern(rf"{_NO_ERROR}(.*_)?(dec?|decl|declination|delta){_SUFFIX}")
REDSHIFT = _pattern(
    rf"{_NO_ERROR}(c?z(_.*|spec|obs|cmb|hel(io)?|rsd|cosmo?|red|true|phot)?|.*redshift.*|spec_?z)"
)
DISTANCE = _pattern(
    rf"{_NO_ERROR}(?!.*(lum|ang|mod))"
    r"([rd]|[rd]_?c(om.*)?|chi|chi_.*|(com.*)?dist(ance)?([_/].*)?|[rd][_/][kmg]pc.*)"
)
REGION = _pattern(r"(.*_)?(region|jackknife|jack|jk|patch)(_.*)?")
ROW_NUMBER = _pattern(r"|(.*_)?(id|idx|index|row)|(obj|target|gal|halo|host)id|i|n|no|unnamed.*")

_MOTION = _pattern(r"v_?[xyzr]?(_.*|\[\d\])?|.*(vel|psi|disp|shift|err|spin|acc).*|[dpjls]_?[xyz]")
_PROPERTY = _pattern(
    r"n_?[zx]|n_?bar.*|.*(dens|mass|mag|flux|lum|flag|mask|status|type|bits?|err|cen|sat).*"
    r"|log.*|m|m_?(vir|h|halo|star|\d+[a-z]?)|[rv]_?(vir|max|peak|s)"
)
_VECTOR = _pattern(r"(.*(pos|coord|xyz).*?)(\[0\]|_?0)")
_AXIS = _pattern(r"(?<![a-z])x|x(?![a-z])")


def loose_positions(names: Sequence[str]) -> dict[Position, Coordinates]:
    """Return every three columns that could be a position, such as x_pos, y_pos and z_pos."""
    found: dict[Position, Coordinates] = dict.fromkeys(_cartesian_positions(names), "cartesian")
    ra, dec = matching(RA, names), matching(DEC, names)
    found |= dict.fromkeys(product(ra, dec, redshifts(names)), "sky")
    return found | dict.fromkeys(product(ra, dec, matching(DISTANCE, names)), "sky-distance")


def redshifts(names: Sequence[str]) -> list[int]:
    """Return the columns that are named like a redshift, and are not the z of an x and a y."""
    heights = {position[2] for position in _cartesian_positions(names)}
    return [column for column in matching(REDSHIFT, names) if column not in heights]


def matching(pattern: re.Pattern[str], names: Sequence[str]) -> list[int]:
    return [column for column, name in enumerate(names) if pattern.fullmatch(name)]


def is_no_weight(name: str) -> bool:
    """Tell whether a name is that of some other quantity, such as an ID, a velocity or a mass."""
    others = (ROW_NUMBER, REGION, RA, DEC, REDSHIFT, DISTANCE, _MOTION, _PROPERTY)
    return name.endswith("]") or any(pattern.fullmatch(name) for pattern in others)


def _cartesian_positions(names: Sequence[str]) -> list[Position]:
    """Find names that differ only in x, y and z, or in the 0, 1 and 2 of a vector."""
    index = {name: column for column, name in enumerate(names)}
    triples = []
    for name in (name for name in names if not _MOTION.fullmatch(name)):
        for x in _AXIS.finditer(name):
            letters = "xyz" if x[0] == "x" else "XYZ"
            triples.append([name[: x.start()] + axis + name[x.end() :] for axis in letters])
        if vector := _VECTOR.fullmatch(name):
            triples.append([vector[1] + vector[3].replace("0", axis) for axis in "012"])
    return [tuple(index[name] for name in axes) for axes in triples if set(axes) <= set(index)]
