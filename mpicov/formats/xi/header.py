"""What the header of a text table says: the names of ξ's columns, or that it is something else."""

import re
from collections.abc import Iterator, Sequence

from mpicov.errors import InputError
from mpicov.formats.text.table import TextTable

# Each pattern matches a name in its `plain` form.
AXES = {"r": "(r|s|sep|separation)", "mu": "(mu|μ)", "rp": "(rp|[rs]perp)", "pi": "(pi|π|[rs]par)"}
CENTRES = ("mid", "c|cen|cent|center|centre|nom", "", "avg|mean|eff")  # the best one first
LOW, HIGH = "low|lo|min", "high|hi|max"

_XI = r"(xi|ξ|corr|value)"
VALUE = re.compile(_XI + r"(iso|\(?([rs](,?(mu|μ))?|rp,?(pi|π))\)?)?")
POLE = re.compile(_XI + r"(?:l|ell)?=?(\d+)(\([rs]\))?")
WEDGE = re.compile(r"corr\(s,\[(-?[\d.]+),(-?[\d.]+)\]\)")
WP = re.compile(r"wp(\(rp\))?|corr\(rp\)")
VALUES = re.compile("|".join(pattern.pattern for pattern in (VALUE, POLE, WEDGE, WP)))
_AXIS = re.compile(f"({'|'.join(AXES.values())})({'|'.join([*CENTRES, LOW, HIGH])})")
KNOWN = re.compile(f"{_AXIS.pattern}|{VALUES.pattern}")

_ALIASES = {
    **dict.fromkeys(["monopole", "mono", "xi(0)", "ximono"], "xi0"),
    **dict.fromkeys(["quadrupole", "quad", "quadru", "xi(2)", "xiquad"], "xi2"),
    **dict.fromkeys(["hexadecapole", "hex", "hexa", "hexadeca", "xi(4)", "xihexa"], "xi4"),
}
ERRORS = re.compile(r".*(err|std|sig(?!n)|σ|var|cov|unc).*|[de](xi|ξ).*")
_COUNTS = r"[drs]\d?[drs]\d?|.*(pairs?|counts?)"
# Columns that often stand beside ξ, and that nobody expects to be read.
_BYSTANDERS = re.compile(
    rf"{ERRORS.pattern}|{_COUNTS}|mean.*|weight.*|w|n|flag|bin|index|id|i|unnamed.*|vol.*|"
)
_SCALED = r"([rs]\d?|\d+(e\d+)?)(xi|ξ|corr).*|(xi|ξ|corr)\d?(\([rs]\))?[rs]2"

# The names of other quantities, once ^ and * are dropped too.
_OTHER_AXES = {
    r"k(mid|avg|eff|cen|mean|min|h|/h|h/mpc)?": "a power spectrum: transform it to xi",
    r"(theta|θ|ang|angle).{,6}": "a function of angle, not of distance",
    r"(log|ln|lg)(10)?\(?[rs]\)?": "the logarithm of r: save r itself",
}
_OTHER_VALUES = {
    _SCALED: "xi times a factor: divide by it, and save xi itself",
    r"p\d?\(k\)|pk.*|power.*|p(lin|nl)": "a power spectrum: transform it to xi",
    r"1\+(xi|ξ).*|(xi|ξ)\+1|g\(r\)": "1 + xi: subtract the 1",
    r"(log|ln|lg)(10)?\(?(xi|ξ).*": "the logarithm of xi: save xi itself",
    r"(xi|ξ)bar.*|bar(xi|ξ).*": "xi averaged over spheres, not xi",
    r"w\((theta|θ)\)|wtheta": "an angular correlation function",
    r"(zeta|ζ).*": "a 3PCF, not xi",
    r"n\(?z\)?|nbar|chi|distance": "a function of redshift, not xi",
    _COUNTS: "counts of pairs, not xi",
}
# A name that may stand for any function, and so shows that its line is a header and no title.
_ANY_FUNCTION = re.compile(rf"[pw]\d?|.*(xi|ξ).*|{'|'.join(_OTHER_VALUES)}|{VALUES.pattern}")
# pycorr and TreeCorr record what they measured above the table.
_OTHER_SETTINGS = re.compile(
    r"\bmode = theta\b|'coords': '(spherical|flat)'|'metric': '(\w*Rperp|Rlens|Arc)'"
)
_UNIT = re.compile(
    r"(?<![a-z(])(?:r|s|sep|separation)(?:_?(?:mid|avg|cen|mean|eff|min|low|nom|p))?"
    r"(?: ?[\[(]|[_/]| in )"
    r"(?P<unit>(?:h\S{,6} ?)?(?:[kmg]pc|deg|arcmin|arcsec|km/s)(?: ?[/_*]? ?h)?)",
    re.I,
)


def plain(name: str) -> str:
    """Return a name in lower case, without _ - $ { } \\ and blanks, and xi0 for monopole."""
    name = name.lower()
    if not WEDGE.fullmatch(name):
        name = re.sub(r"[-_${}\\ ]", "", name)
    return _ALIASES.get(name, name)


def lines(table: TextTable) -> list[list[str]]:
    """Return each way to read a line above the table as names, from the last line up."""
    bare = ([name for name in names if not name.startswith("[")] for names in table.headers())
    return [_unnumbered(names) for names in bare]


def column_names(table: TextTable) -> list[str]:
    """Return the header's name for each column, or none unless it names an axis or ξ."""
    return _header(table)[: table.width]


def absent_values(table: TextTable) -> list[str]:
    """Return the columns of ξ that are in the header, but not in the rows."""
    return list(filter(is_value, _header(table)[table.width :]))


def names_an_axis(table: TextTable) -> bool:
    return any(_AXIS.fullmatch(plain(name)) for name in column_names(table))


def shows_layout(names: Sequence[str]) -> bool:
    """Tell whether names say how to read a table. A lone xi does not: r may go by any name."""
    values = [plain(name) for name in names if is_value(name)]
    lone = _n_known(names) == 1 and all(VALUE.fullmatch(name) or name == "xi0" for name in values)
    return bool(values) and not lone


def is_value(name: str) -> bool:
    return bool(VALUES.fullmatch(plain(name)))


def refuse_other_settings(table: TextTable) -> None:
    """Refuse a table whose comments say that its separations are not distances in Mpc."""
    if found := _OTHER_SETTINGS.search("\n".join(table.preamble)):
        raise InputError(f"the header has {found[0]}, so the table is not xi at 3D separations")
    if (unit := radial_unit(table)) and "mpc" not in unit.lower():
        raise InputError(f"the header gives the separations in {unit}: convert them to Mpc/h")


def refuse_other_quantities(headers: Sequence[Sequence[str]], width: int) -> None:
    """Refuse `width` columns, all about to be read, if a header says that they are not r and ξ.

    `headers` run from the last line up. Those above a header that begins with r are not judged.
    """
    for first, *others in filter(None, headers):
        fits = len(others) == width - 1 and not any(word[:1] in "=:" for word in others)
        if fits and any(_ANY_FUNCTION.fullmatch(_bare(name)) for name in others):
            _refuse_name(first, _OTHER_AXES)
        is_axis = _AXIS.fullmatch(plain(first))
        if is_axis or first.lower() == "z":
            # A name such as r^2 xi has a blank in it.
            for name in others if fits else [" ".join(others[:2])]:
                _refuse_name(name, _OTHER_VALUES if fits else {_SCALED: _OTHER_VALUES[_SCALED]})
        if is_axis and fits:
            return


def radial_unit(table: TextTable) -> str | None:
    """Return the unit that the header gives for the separations, if it gives one."""
    last = [line for line in table.preamble if line.strip("# \t,;")][-2:]
    return next((found["unit"] for found in map(_UNIT.search, last[::-1]) if found), None)


def unit_doubts(table: TextTable) -> Iterator[str]:
    if (unit := radial_unit(table)) and "h" not in unit.lower():
        yield f"its header gives the separations in {unit}, but they are taken as Mpc/h"


def is_unexplained(name: str) -> bool:
    """Tell whether a column that goes unread might have been meant as part of ξ."""
    name, scaled = plain(name), re.fullmatch(_SCALED, _bare(name))
    return not (KNOWN.fullmatch(name) or _BYSTANDERS.fullmatch(name) or scaled)


def _header(table: TextTable) -> list[str]:
    """Return the line with the most known names. It may name more columns than the rows have."""
    headers = lines(table)
    best = max((names for names in headers if len(names) == table.width), key=_n_known, default=[])
    if _n_known(best) >= 2:
        return best
    for names in headers:
        if len(names) > table.width and _n_known(names[: table.width]) == table.width:
            return names
    return best if _n_known(best) else []


def _bare(name: str) -> str:
    return re.sub(r"[*^·×]|times|cdot", "", plain(name)).replace("²", "2")


def _refuse_name(name: str, meanings: dict[str, str]) -> None:
    if KNOWN.fullmatch(plain(name)):
        return
    for pattern, meaning in meanings.items():
        if re.fullmatch(pattern, _bare(name)):
            raise InputError(f"the header has {name!r}, so the table holds {meaning}")


def _n_known(names: Sequence[str]) -> int:
    return sum(bool(KNOWN.fullmatch(plain(name))) for name in names)


def _unnumbered(names: list[str]) -> list[str]:
    """Drop the column numbers of FCFC's s_cen(1) s_min(2) ..."""
    if all(name.endswith(f"({n})") for n, name in enumerate(names, 1)):
        return [name.rpartition("(")[0] for name in names]
    return names
