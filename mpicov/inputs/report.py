"""What was read from a job's files, in words for the user to check."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mpicov.formats.catalogues.reading import FileRead

_MOST_NAMES = 12

Note = tuple[str, str]


@dataclass
class Report:
    """The (label, text) lines that are printed, and the warnings that came up in reading."""

    notes: list[Note] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def warn(self, *texts: str) -> None:
        """Add warnings, but none twice: several catalogues may come from one file."""
        self.doubts += [text for text in texts if text not in self.doubts]


def catalogue_notes(label: str, files: Sequence[FileRead], *, regions: bool) -> Iterator[Note]:
    """Describe a catalogue: its rows, and the columns of each kind of file. `regions` are used."""
    kinds: dict[tuple[Note, ...], list[FileRead]] = {}
    for file in files:
        kinds.setdefault(tuple(_column_notes(file, regions=regions)), []).append(file)
    for columns, alike in kinds.items():
        yield label, _rows(alike)
        yield from columns


def file_doubts(files: Sequence[FileRead]) -> Iterator[str]:
    """Yield the reader's warnings, each for the first file that has it."""
    first = {text: file for file in reversed(files) for text in file.choice.doubts}
    yield from (f"{_name(file)}: {text}" for text, file in first.items())
    weighted = {bool(file.choice.weight.columns): file for file in files}
    if len(weighted) == 2:
        yield (
            f"{_name(weighted[True])} has weights, but {_name(weighted[False])} has none, "
            "so its points all weigh 1; set `weight`"
        )


def _rows(files: Sequence[FileRead]) -> str:
    n_rows, n_kept = sum(file.n_rows for file in files), sum(file.n_kept for file in files)
    source = _name(files[0]) + f" and {len(files) - 1} more" * (len(files) > 1)
    select = files[0].choice.select
    if cuts := " and ".join(filter(None, [files[0].redshift, select.text if select else None])):
        return f"{n_kept:,} of the {n_rows:,} rows of {source}, cut on {cuts}"
    return f"{n_rows:,} rows of {source}"


def _column_notes(file: FileRead, *, regions: bool) -> Iterator[Note]:
    yield "  position", f"{file.choice.coordinates}: {', '.join(file.position)}"
    yield "  weight", file.choice.weight.text
    ignored = file.ignored
    if file.region and regions:
        yield "  region", file.region
    elif file.region:
        ignored = [*ignored, file.region]
    if ignored:
        more = len(ignored) - _MOST_NAMES
        yield "  ignored", ", ".join(ignored[:_MOST_NAMES]) + f" and {more} more" * (more > 0)


def _name(file: FileRead) -> str:
    return Path(file.name).name
