"""What the lines above a text catalogue say of its columns: their names and their units."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from mpicov.errors import InputError
from mpicov.formats.catalogues.columns import Columns, bare_names
from mpicov.formats.catalogues.names import loose_positions
from mpicov.formats.catalogues.units import known_unit
from mpicov.formats.text.dialect import Dialect, is_comment
from mpicov.formats.text.table import TextTable

_TITLE = re.compile(r"\b(catalog|random|galaxies|survey|table|export|mock|file)", re.I)
_REMARK = re.compile(r"\b(sample|points|data|made|created|generated|written|by|at|on|is)\b", re.I)
_NAME = re.compile(r"[^\W\d][\w.\[\]/()-]*")
_NUMBERED_NAME = re.compile(r"(col(umn)?|c|v|f|field)_?\d+", re.I)
# One line for each column, as SExtractor writes: "#  1 X_POS  a description [unit]".
_COLUMN_LINE = re.compile(r"\W*(?:col(?:umn)?\.?\s*)?(\d+)\s*[:.)=-]?\s+([^\W\d]\w*)(.*)", re.I)
_BRACKETS = r"(?:\[([^\]]{1,40})\]|\(([^)]{1,40})\))"
_YAML_UNIT = re.compile(r"name: '?([^,'\n]+)'?,?[\s#]+unit: '?([^,'}\n]+)")


def text_columns(table: TextTable, known: Callable[[str], object]) -> Columns:
    """Return a text file's columns. `known` recognises the names that mark a line as the header."""
    if _has_numbered_header(table):
        table = table.without(1)
    table = _with_empty_columns(table, known)
    names = table.names(known) or _unknown_header(table, known)
    labels = () if names else _labels(table)
    return Columns(
        names or bare_names(table.width),
        table.chunks,
        lambda row: f"line {table.line_of(row)}",
        "\n".join(table.preamble),
        labels,
        _units(table, names or labels),
        () if names or loose_positions(labels) else _misfit(table),
    )


def yaml_units(text: str) -> dict[str, str]:
    """Return the units by column name in astropy's description of a table, as ECSV has it."""
    return dict(_YAML_UNIT.findall(text))


def _has_numbered_header(table: TextTable) -> bool:
    """pandas heads columns without names 0, 1, 2, ..., above rows that have decimals."""
    first, *rest = (cells for _, cells in table.head)
    decimals = all(re.search("[.,]", "".join(cells)) for cells in rest)
    return bool(rest) and decimals and first == [str(c) for c in range(table.width)]


def _with_empty_columns(table: TextTable, known: Callable[[str], object]) -> TextTable:
    """Keep columns at the end that have a name but no values, unless a header fits without them."""
    if table.room <= table.width or table.names(known):
        return table
    for names in table.headers():
        is_header = loose_positions(names) or sum(bool(known(name)) for name in names) >= 2
        if is_header and table.width < len(names) <= table.room:
            return table.widened(len(names))
    return table


def _misfit(table: TextTable) -> tuple[str, ...]:
    """Return a line that names a position, but not as the first three of too few names."""
    for names in table.headers():
        found = loose_positions(names)
        if found and not (len(names) < table.width and found.get((0, 1, 2)) == "cartesian"):
            return tuple(names)
    return ()


def _unknown_header(table: TextTable, known: Callable[[str], object]) -> tuple[str, ...] | None:
    """Return a header of unfamiliar names. Refuse one that does not fit the rows."""
    for names in table.headers():
        if sum(bool(known(name)) for name in names) >= max(3, len(names) - 2):
            raise InputError(
                f"the header has {len(names)} names ({' '.join(names[:12])}), "
                f"but the rows from line {table.head[0][0]} have {table.width} values"
            )
    last = _last_line(table)
    if is_comment(last) or _TITLE.search(last):
        return None
    if table.dialect.separator and table.dialect.separator not in last:
        return None
    header = next(iter(_fitting(replace(table, preamble=(last,)))), None)
    # That line may be a row of units, under the names.
    return header and next(filter(loose_positions, _fitting(table)), header)


def _labels(table: TextTable) -> tuple[str, ...]:
    """Return the words of a comment that may name the columns: best, one that names a position."""
    listed = tuple(match[2] for match in _column_lines(table))
    for words in (*_fitting(table), listed):
        if loose_positions(words):
            return words
    last = _last_line(table)
    remark = _TITLE.search(last) or _REMARK.search(last)
    for words in (listed, *([] if remark else _fitting(replace(table, preamble=(last,))))):
        says_nothing = all(_NUMBERED_NAME.fullmatch(word) or known_unit(word) for word in words[:3])
        if all(map(_NAME.fullmatch, words)) and not says_nothing:
            return words
    return ()


def _last_line(table: TextTable) -> str:
    return next((line for line in reversed(table.preamble) if line.strip()), "")


def _fitting(table: TextTable) -> list[tuple[str, ...]]:
    return [tuple(names) for names in table.headers() if len(names) == table.width]


def _column_lines(table: TextTable) -> list[re.Match[str]]:
    """Return the lines that describe one column each, if every column has one."""
    lines = [match for line in table.preamble if (match := _COLUMN_LINE.fullmatch(line))]
    numbers = [int(match[1][:9]) for match in lines]
    whole = numbers in (list(range(table.width)), list(range(1, table.width + 1)))
    return lines if whole else []


def _units(table: TextTable, names: Sequence[str]) -> dict[int, str]:
    """Find units in a row of their own, in a line for each column, after a name, or in YAML."""
    units = _row_of_units(table)
    for column, line in enumerate(_column_lines(table)):
        if found := re.search(_BRACKETS, line[3]):
            units[column] = found[1] or found[2]
    text = "\n".join(table.preamble[-1000:])
    described = yaml_units(text)
    for column, name in enumerate(names):
        after = re.findall(rf"(?<![\w(]){re.escape(name)} ?{_BRACKETS}", text) if name else []
        if unit := described.get(name) or "".join(after[-1] if after else ""):
            units[column] = unit
    return units


def _row_of_units(table: TextTable) -> dict[int, str]:
    for line in reversed(table.preamble[-5:]):
        line = re.sub(r"^[\s#%!/]*(units?\s*[:=]?\s)?", "", line, flags=re.I)
        for mark in (table.dialect.separator, None):
            cells = [cell.strip("[]()") for cell in Dialect(mark).split(line)]
            # Empty cells at the end are dropped, and so are blank ones between blanks.
            fits = len(cells) == table.width or (mark and len(cells) < table.width)
            if fits and sum(known_unit(cell) is not None for cell in cells) >= 2:
                return {column: cell for column, cell in enumerate(cells) if cell}
    return {}
