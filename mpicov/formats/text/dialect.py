"""How a line of text splits into numbers: its separator and its decimal mark."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from mpicov.errors import InputError

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
_COMMA_NUMBER = re.compile(r"[+-]?\d*,\d+([ed][+-]?\d+)?", re.I | re.A)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([,.' \xa0\u202f’]\d{3})+([.,]\d*)?")
_SPACED = re.compile(r'"[^"]*"|[^ \t]+')
# A spreadsheet's #N/A or #DIV/0! is a bad cell, and must not hide its row as a comment.
SPREADSHEET_ERROR = re.compile(r"#(N/A\b|NAME\?|[A-Z/0]{3,8}!)")
_HASH = re.compile(rf"(?!{SPREADSHEET_ERROR.pattern})#")
_COMMENT = re.compile(rf"""[\s"']*({_HASH.pattern}|%|!|//|```)""")
_WORDS = re.compile(r"[^\s;,|\"]+")
_TIDY = str.maketrans({"\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})


@dataclass(frozen=True)
class Dialect:
    """A separator, or None for any run of blanks, and whether 1,5 means 1.5."""

    separator: str | None = None
    decimal_comma: bool = False

    def split(self, line: str) -> list[str]:
        """Return a line's cells, without quotes, a closing comment or empty cells at its end."""
        line = _content(line)
        if self.separator is None:
            cells = _SPACED.findall(line)
            cells = [part for cell in cells for part in _unless_grouped(cell)]
        else:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        cells = [cell.strip().strip("\"'").strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float:
        """Return the value of a cell, or raise an InputError that says what is wrong with it."""
        plain = cell.replace(",", ".") if self.decimal_comma else cell
        if _NUMBER.fullmatch(plain) and not (self.decimal_comma and "." in cell):
            return float(plain.lower().replace("d", "e"))
        if not cell:
            raise InputError("a cell is empty")
        if _THOUSANDS.fullmatch(cell):
            raise InputError(f"{cell!r} seems to have a thousands separator: save it without")
        if _NUMBER.fullmatch(cell.replace(",", ".")):
            raise InputError(f"{cell!r} has another decimal mark than the rest of the file")
        raise InputError(f"{cell[:40]!r} is not a number")


def numeric_words(line: str) -> list[bool]:
    """Tell for each word of a line whether it is a number, in any dialect."""
    words = [] if is_comment(line) else _WORDS.findall(_content(line))
    return [bool(_NUMBER.fullmatch(word.strip("'"))) for word in words]


def is_comment(line: str) -> bool:
    """Tell whether a line is a comment, or holds nothing but separators."""
    line = line.translate(_TIDY)
    return bool(_COMMENT.match(line)) or not _WORDS.search(line)


def sniff(rows: Sequence[str]) -> Dialect:
    """Work out the dialect from the first rows of numbers."""
    rows = [_content(row) for row in rows]
    separator = next((mark for mark in ";|" if mark in rows[-1]), None)
    if separator is None and _commas_separate(rows):
        separator = ","
    if separator is None and _tabs_separate(rows):
        separator = "\t"
    cells = [cell for row in rows for cell in Dialect(separator).split(row)]
    commas = [cell for cell in cells if _COMMA_NUMBER.fullmatch(cell)]
    points = [cell for cell in cells if "." in cell and _NUMBER.fullmatch(cell)]
    if commas and not points and all(_THOUSANDS.fullmatch(cell) for cell in commas):
        raise InputError(
            f"the comma in {commas[0]!r} may be a decimal mark or a thousands separator: "
            "save the file with decimal points"
        )
    return Dialect(separator, decimal_comma=len(commas) > len(points))


def _commas_separate(rows: Sequence[str]) -> bool:
    """Commas separate cells, unless blanks do so and each comma stands within one number."""
    spaced = [Dialect().split(row) for row in rows]
    with_commas = [cell for cells in spaced for cell in cells if "," in cell]
    within = [_COMMA_NUMBER.fullmatch(cell) or _THOUSANDS.fullmatch(cell) for cell in with_commas]
    if not with_commas or (2 * sum("," in row for row in rows) < len(rows) and not all(within)):
        return False
    return not all(within) or all(len(cells) == 1 for cells in spaced)


def _tabs_separate(rows: Sequence[str]) -> bool:
    """Tabs count as blanks, unless a cell between them is empty or holds a blank of its own."""
    if len({row.count("\t") for row in rows}) > 1 or "\t" not in rows[0]:
        return False
    cells = [cell for row in rows for cell in Dialect("\t").split(row) if " " in cell]
    if cells:
        return all(_THOUSANDS.fullmatch(cell) or not all(numeric_words(cell)) for cell in cells)
    return len({len(row.split()) for row in rows}) > 1


def _content(line: str) -> str:
    comment = _HASH.search(line) if "#" in line else None
    return line[: comment.start() if comment else None].translate(_TIDY).strip("\r\n")


def _unless_grouped(cell: str) -> list[str]:
    """Split at no-break spaces too, unless they group the digits of one number."""
    return [cell] if cell[0] == '"' or _THOUSANDS.fullmatch(cell) else cell.split()
