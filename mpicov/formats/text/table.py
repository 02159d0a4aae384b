"""Tables of numbers in text, as people save them. numpy parses every block that it can."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.text.decoding import open_text
from mpicov.formats.text.dialect import SPREADSHEET_ERROR, Dialect, is_comment, numeric_words, sniff

MAX_TABLE_VALUES = 50_000_000
MAX_LINE_CHARACTERS = 2**22
BLOCK_CHARACTERS = 2**20

_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 200, 2**14
_MAX_PREAMBLE_LINES = 30_000  # the text export lists its rows there
_UNITS = re.compile(r" ?\[[A-Za-z°][^\]]{,40}\]| \([^)]{,40}\)|\((?i:h|[kmg]pc|deg|rad)[^)]{,40}\)")
_LABEL = re.compile(r"^[\s\"'#%!/]*+(?:[A-Za-z ]+[:=]\s)?")
_PROSE = {"in", "and", "the", "of", "are", "with", "from", "to", "for", "mpc", "mpc/h", "positions"}
_TOTALS = re.compile(r"""[\s"',;|]*((?:grand )?(?:totals?|sum|mean|average))\b""", re.I)
_POINTS = str.maketrans(",.dD", ".,ee")
_EXPONENTS = str.maketrans("dD", "ee")


@dataclass(frozen=True)
class TextTable:
    """A text file of rows of numbers, under any comments, titles and header.

    Attributes
    ----------
    preamble : tuple of str
        The lines above the first row.
    head : tuple of (int, list of str)
        The line number and the cells of the first few rows.
    room : int
        The number of cells that those rows all have separators for, empty ones included.
    """

    path: Path
    dialect: Dialect
    preamble: tuple[str, ...]
    head: tuple[tuple[int, list[str]], ...]
    room: int = 0

    @classmethod
    def open(cls, path: Path) -> "TextTable":
        """Read the top of a file."""
        with open_text(path) as stream:
            preamble, rows = _top(stream)
        dialect = sniff([line for _, line in rows])
        head = tuple((number, dialect.split(line)) for number, line in rows)
        mark = dialect.separator or "\t"
        return cls(
            path, dialect, tuple(preamble), head, min(row.count(mark) for _, row in rows) + 1
        )

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self._full_row[1])

    def without(self, n_rows: int) -> "TextTable":
        """Return the table that starts `n_rows` further down."""
        return replace(self, head=self.head[n_rows:])

    def widened(self, width: int) -> "TextTable":
        """Return the table with empty columns at its end, for a `width` up to its `room`."""
        head = tuple((n, cells + [""] * (width - len(cells))) for n, cells in self.head)
        dialect = replace(self.dialect, separator=self.dialect.separator or "\t")
        return replace(self, head=head, dialect=dialect)

    def headers(self) -> Iterator[list[str]]:
        """Yield each way to read a line of the preamble as names without units, from the last."""
        for line in reversed(self.preamble):
            bare = _UNITS.sub("", _LABEL.sub("", line, count=1))
            if not _PROSE & set(bare.lower().split()):
                marks = [self.dialect.separator, None, "\t", ",", ";"]
                yield from (Dialect(mark).split(bare) for mark in dict.fromkeys(marks))

    def names(self, known: Callable[[str], object]) -> tuple[str, ...] | None:
        """Return the column names: a line with a name for each column, two of them known."""

        def n_known(names: tuple[str, ...]) -> int:
            return sum(bool(known(name)) for name in names)

        fitting = [tuple(names) for names in self.headers() if len(names) == self.width]
        return max((names for names in fitting if n_known(names) >= 2), key=n_known, default=None)

    def row(self, index: int) -> np.ndarray:
        """Return one of the first rows, whatever its length."""
        number, cells = self.head[index]
        return np.array(self._numbers(cells, range(len(cells)), number))

    def array(self, columns: Sequence[int] | None = None) -> np.ndarray:
        """Return every row of some columns, or of all."""
        blocks, size = [], 0
        for block in self.blocks(range(self.width) if columns is None else columns):
            blocks.append(block)
            if (size := size + block.size) > MAX_TABLE_VALUES:
                raise InputError(f"the table has more than {MAX_TABLE_VALUES:,} numbers")
        return np.concatenate(blocks)

    def blocks(self, columns: Sequence[int]) -> Iterator[np.ndarray]:
        """Yield some columns, a block of rows at a time. The other columns may hold anything."""
        number = self.head[0][0]
        with open_text(self.path) as stream:
            for _ in range(number - 1):
                stream.readline()
            while text := stream.read(BLOCK_CHARACTERS) + _line(stream):
                _refuse_totals(text, number)
                block = self._parse_quickly(text, columns)
                yield self._parse_carefully(text, columns, number) if block is None else block
                number += text.count("\n")

    def chunks(self, columns: Sequence[int]) -> Iterator[list[np.ndarray]]:
        """Like `blocks`, but a list of columns. One that has only words at the top is text."""
        tops = {
            c: "".join(" ".join(cells[c : c + 1]) + " " for _, cells in self.head) for c in columns
        }
        words = [c for c in columns if (found := numeric_words(tops[c])) and not any(found)]
        numbers, rows = [c for c in columns if c not in words] or columns, self._rows()
        for block in self.blocks(numbers):
            lines = islice(rows, len(block) * bool(words))
            cells = [self.dialect.split(line) for _, line in lines]
            values = {c: np.array(["".join(row[c : c + 1]) for row in cells], str) for c in words}
            values |= zip(numbers, block.T, strict=True)
            yield [values[c] for c in columns]

    def line_of(self, row: int) -> int:
        """Return the line number of a row that is counted from 0."""
        return next(islice(self._rows(), row, None))[0]

    def _rows(self) -> Iterator[tuple[int, str]]:
        with open_text(self.path) as stream:
            lines = islice(enumerate(stream, 1), self.head[0][0] - 1, None)
            yield from (row for row in lines if not is_comment(row[1]))

    @property
    def _full_row(self) -> tuple[int, list[str]]:
        """The row that sets the width. Between separators, a row's last cells may be empty."""
        candidates = self.head if self.dialect.separator else self.head[:1]
        return max(candidates, key=lambda row: len(row[1]))

    def _parse_quickly(self, text: str, columns: Sequence[int]) -> np.ndarray | None:
        """Return None where numpy fails, or might not read the text as `Dialect` does."""
        if not text.isascii() or "%" in text or "!" in text or "//" in text:
            return None
        if "#" in text and SPREADSHEET_ERROR.search(text):
            return None
        if self.dialect.decimal_comma:
            text = text.translate(_POINTS)
        elif "D" in text or "d" in text:
            text = text.translate(_EXPONENTS)
        lines = text.split("\n")
        if (mark := self.dialect.separator) and lines[0].endswith(mark):
            lines = [line.rstrip(mark) for line in lines]
        try:
            block = _load(lines, columns, self.width, mark)
        except ValueError:
            return None
        swallowed = '"' in text and len(block) != sum(map(bool, lines))  # by an open quote
        return None if swallowed else block

    def _parse_carefully(self, text: str, columns: Sequence[int], start: int) -> np.ndarray:
        rows, width, mark = [], self.width, self.dialect.separator
        lines = text.split("\n")
        for number, line in enumerate(lines, start):
            if is_comment(line):
                continue
            cells = self.dialect.split(line)
            if mark and line.count(mark) >= width - 1:
                cells += [""] * (width - len(cells))
            if len(cells) != width:
                unfinished = len(cells) < width and number == start + len(lines) - 1
                raise InputError(
                    f"line {number} has {len(cells)} values, "
                    f"but line {self._full_row[0]} has {width}"
                    + "; the file ends there, as if it were cut short"
                    * unfinished
                )
            rows.append(self._numbers(cells, columns, number))
        return np.reshape(rows, (-1, len(columns)))

    def _numbers(self, cells: list[str], columns: Sequence[int], number: int) -> list[float]:
        try:
            return [self.dialect.number(cells[column]) for column in columns]
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None


def _load(lines: list[str], columns: Sequence[int], width: int, mark: str | None) -> np.ndarray:
    """Give numpy a field for every column, so that it notices a cell too few or too many."""
    wanted, whole = set(columns), list(columns) == list(range(width))
    if whole:
        dtype = np.dtype([("all", "f8", (width,))])
    else:
        dtype = np.dtype([(str(c), "f8" if c in wanted else "S1") for c in range(width)])
    with warnings.catch_warnings(action="ignore"):  # a block may be all comments
        rows = np.loadtxt(lines, dtype, delimiter=mark, quotechar='"', ndmin=1)
    return rows["all"] if whole else np.column_stack([rows[str(c)] for c in columns])


def _refuse_totals(text: str, start: int) -> None:
    """A spreadsheet's last row may add up the others, and name itself in a column not in use."""
    tail = text[-4096:].rstrip(' \t\n,;|"\x1a')
    if found := _TOTALS.match(tail.rpartition("\n")[2]):
        number = start + text[:-4096].count("\n") + tail.count("\n")
        raise InputError(f"line {number} is a row of totals ({found[1]}): remove it")


def _line(stream: TextIO) -> str:
    line = stream.readline(MAX_LINE_CHARACTERS)
    if len(line) == MAX_LINE_CHARACTERS:
        raise InputError(f"a line is longer than {MAX_LINE_CHARACTERS:,} characters")
    return line


def _top(stream: TextIO) -> tuple[list[str], list[tuple[int, str]]]:
    """Return the preamble, and the first rows with their line numbers."""
    preamble: list[str] = []
    rows: list[tuple[int, str]] = []
    size = 0
    for number, line in enumerate(iter(lambda: _line(stream), ""), 1):
        if not rows and not _is_row(line):
            preamble.append(line.rstrip("\n"))
        elif not is_comment(line):
            rows.append((number, line))
            size += len(line)
        enough = len(rows) >= _SAMPLE_ROWS or (size > _SAMPLE_CHARACTERS and len(rows) > 3)
        if enough or len(preamble) > _MAX_PREAMBLE_LINES:
            break
    if not rows:
        raise InputError("the file holds no rows of numbers")
    while preamble and _is_damaged_row(preamble[-1], rows[0][1]):
        rows.insert(0, (len(preamble), preamble.pop()))
    return preamble, rows


def _is_row(line: str) -> bool:
    numeric = numeric_words(line)
    return 2 * sum(numeric) > len(numeric) or sum(numeric) >= 3


def _is_damaged_row(line: str, below: str) -> bool:
    """A first row with a bad cell must be refused, not skipped as a title."""
    numeric, usual = numeric_words(line), numeric_words(below)
    return len(numeric) == len(usual) and sum(numeric) >= max(1, sum(usual) - 2)
