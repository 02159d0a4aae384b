"""The kinds of value that a job's keys take, and their limits."""

import glob
import math
import os
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
    model_validator,
)

MAX_RADIAL_BINS = 1000
MAX_THREE_POINT_RADIAL_BINS = 100
MAX_ANGULAR_BINS = 1000
MAX_ELL = 20
MAX_ROWS = 20_000
MAX_TRACERS = 16
MAX_FACTOR = 1e12  # α and Q are near 1, and powers of a far larger number overflow


class BadKeyError(ValueError):
    """A fault in `key`, which lies below the section that found it."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return "did you mean ...?", or else the list of choices."""
    known = list(known)
    close = get_close_matches(word.lower(), known, n=1)
    return f'did you mean "{close[0]}"?' if close else f"the choices are {', '.join(known)}"


class Section(BaseModel):
    """A table of the job file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise BadKeyError(str(key), f"unknown key; {cls._advice(str(key))}")
        return table

    @classmethod
    def _advice(cls, key: str) -> str:
        if key in ("output", "seed", "samples", "checkpoint_seconds"):
            return "it belongs at the top of the file, above the first [section]"
        return suggestion(key, cls.model_fields)

    def _require_one_of(self, first: str, second: str) -> None:
        if (getattr(self, first) is None) == (getattr(self, second) is None):
            raise ValueError(f"give either {first} or {second}")


def _plain(value: Any) -> Any:
    """Turn numpy's arrays and scalars into Python's."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _whole(value: Any) -> Any:
    """Let 1e3 stand for 1000."""
    value = _plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


Number = Annotated[float, Field(strict=True), BeforeValidator(_plain)]
Positive = Annotated[float, Field(strict=True, gt=0), BeforeValidator(_plain)]
Alpha = Annotated[Positive, Field(le=MAX_FACTOR)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Flag = Annotated[bool, Field(strict=True)]
AngularBins = Annotated[Whole, Field(ge=1, le=MAX_ANGULAR_BINS)]


def job_path(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise ValueError("expected a file name in quotes")
    try:
        return (info.context or {}).get("folder", Path()) / Path(value).expanduser()
    except RuntimeError:
        raise ValueError(f"there is no home folder for {value}") from None


def existing_file(value: Any, info: ValidationInfo) -> Path:
    """Return the file that a name stands for, relative to the job file."""
    path = job_path(value, info)
    try:
        if path.is_file():
            return path
        if path.is_dir():
            raise ValueError(f"{path} is a folder, not a file")
        neighbours = [other.name for other in path.parent.glob("*")]
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    close = get_close_matches(path.name, neighbours, n=1, cutoff=0.8)
    raise ValueError(f"no such file: {path}" + (f'; did you mean "{close[0]}"?' if close else ""))


def existing_files(value: Any, info: ValidationInfo) -> tuple[Path, ...]:
    """Return the files of a name, a pattern such as "randoms_*.fits", or a list of either."""
    names = value if isinstance(value, list | tuple) else [value]
    files = tuple(path for name in names for path in _matches(name, info))
    if not files:
        raise ValueError("the list of files is empty")
    if len({path.resolve() for path in files}) < len(files):
        raise ValueError("one file is listed twice")
    return files


def _matches(name: Any, info: ValidationInfo) -> list[Path]:
    path = job_path(name, info)
    if not any(sign in str(name) for sign in "*?[") or path.is_file():
        return [existing_file(name, info)]
    folder = (info.context or {}).get("folder", Path())
    found = sorted(glob.glob(str(Path(name).expanduser()), root_dir=folder))  # noqa: PTH207
    if not found:
        raise ValueError(f"no file matches {path}")
    return [folder / match for match in found]


def _folder(value: Any, info: ValidationInfo) -> Path:
    if not os.path.isdir(path := job_path(value, info)):  # noqa: PTH112 (Path.is_dir may raise)
        raise ValueError(f"no such folder: {path}")
    return path


# A result is read from anywhere, so its job names the inputs in full.
_Stored = Annotated[Path, PlainSerializer(lambda path: str(path.absolute()), when_used="json")]

Folder = Annotated[Path, BeforeValidator(_folder)]
NewFile = Annotated[Path, BeforeValidator(job_path)]
File = Annotated[_Stored, BeforeValidator(existing_file)]
Files = Annotated[tuple[_Stored, ...], BeforeValidator(existing_files)]

# Arrays come only from Python. The stored job names them; their values are in the fingerprint.
InMemory = Annotated[Any, PlainSerializer(lambda _: "in memory", when_used="unless-none")]


class _EvenEdges(Section):
    start: Annotated[Number, Field(ge=0)]
    stop: Positive
    step: Positive

    def edges(self) -> list[float]:
        n_bins = (self.stop - self.start) / self.step
        if self.stop <= self.start:
            raise ValueError("stop must be above start")
        if n_bins > MAX_RADIAL_BINS + 0.5:
            raise ValueError(f"{n_bins:.3g} bins, but the limit is {MAX_RADIAL_BINS}")
        if not math.isclose(n_bins, round(n_bins), rel_tol=1e-6):
            raise ValueError(
                f"steps of {self.step:g} from {self.start:g} do not end at {self.stop:g}"
            )
        return np.linspace(self.start, self.stop, round(n_bins) + 1).tolist()


def _expand_edges(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict):
        return _EvenEdges.model_validate(value).edges()
    if isinstance(value, str | Path):
        from mpicov.formats.peers.rascalc import read_edges

        return read_edges(existing_file(value, info)).tolist()
    if is_number(value):
        raise ValueError("expected a list, { start = ..., stop = ..., step = ... } or a file name")
    return value


def _check_edges(edges: tuple[float, ...]) -> tuple[float, ...]:
    if len(edges) < 2:
        raise ValueError("one bin needs two edges")
    if len(edges) > MAX_RADIAL_BINS + 1:
        raise ValueError(f"{len(edges) - 1} bins, but the limit is {MAX_RADIAL_BINS}")
    for a in np.flatnonzero(np.diff(edges) <= 0)[:1]:
        raise ValueError(f"edges must increase, but {edges[a + 1]:g} follows {edges[a]:g}")
    if edges[0] < 0:
        raise ValueError(f"a separation cannot be negative, but the first edge is {edges[0]:g}")
    return edges


def _check_ells(ells: tuple[int, ...]) -> tuple[int, ...]:
    if not ells:
        raise ValueError("the list is empty")
    for ell in ells:
        if not 0 <= ell <= MAX_ELL:
            raise ValueError(f"ell = {ell} is outside the range 0 to {MAX_ELL}")
        if ells.count(ell) > 1:
            raise ValueError(f"ell = {ell} is listed twice")
    return ells


def _check_even(ells: tuple[int, ...]) -> tuple[int, ...]:
    for ell in ells:
        if ell % 2:
            raise ValueError(f"ell = {ell} is odd, but the 2PCF has only even multipoles")
    return ells


Edges = Annotated[tuple[Number, ...], BeforeValidator(_expand_edges), AfterValidator(_check_edges)]
Ells = Annotated[tuple[Whole, ...], AfterValidator(_check_ells)]
EvenElls = Annotated[Ells, AfterValidator(_check_even)]


def word_or_number(value: Any, words: tuple[str, ...], other_forms: str = "") -> str | float:
    """Return one of `words`, or a positive number."""
    if isinstance(value, str) and value in words:
        return value
    if is_number(value) and 0 < value < math.inf:
        return float(value)
    quoted = " or ".join(f'"{word}"' for word in words)
    raise ValueError(f"expected {quoted} or a positive number{other_forms}, not {value!r}")
