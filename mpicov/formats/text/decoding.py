"""The one place where bytes become text."""

import codecs
import io
from pathlib import Path
from typing import TextIO

from mpicov.errors import InputError
from mpicov.formats.files import open_binary, reading

MAX_TEXT_CHARACTERS = 2**24

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """Return a small text file, such as a job, with plain newlines and no byte-order mark."""
    with reading(path), open_text(path) as stream:
        text = stream.read(MAX_TEXT_CHARACTERS + 1)
        if len(text) > MAX_TEXT_CHARACTERS:
            raise InputError(f"the text is longer than {MAX_TEXT_CHARACTERS:,} characters")
    return text.removesuffix("\x1a")


def open_text(path: Path) -> TextIO:
    """Open UTF-8, UTF-16 or UTF-32 text, compressed or not.

    Bytes that are not UTF-8 are taken as Windows-1252. Every legacy code page spells numbers
    alike, so a wrong guess can only garble a comment or a name.
    """
    with open_binary(path) as stream:
        encoding = _encoding(stream.read(4096))
    errors = "mpicov.legacy" if encoding == "utf-8-sig" else "replace"
    return io.TextIOWrapper(open_binary(path), encoding=encoding, errors=errors)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" not in start:
        return "utf-8-sig"
    for encoding, high, low in [("utf-16-le", 1, 0), ("utf-16-be", 0, 1)]:
        if start[high::2].count(0) > 0.4 * len(start) and start[low::2].count(0) == 0:
            return encoding
    raise InputError("it is a binary file of an unknown kind, not text")


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("mpicov.legacy", _as_legacy)
