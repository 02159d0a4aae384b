"""The arguments that the commands on stored results share, and what they stand for."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpicov.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from mpicov.formats.rows import Vectors
    from mpicov.results import Result
    from mpicov.results.comparison import Comparison


class Statistic(StrEnum):
    TWO_POINT = "2pcf"
    THREE_POINT = "3pcf"

    @property
    def order(self) -> int:
        return int(self.value[0])


ResultFile = Annotated[Path, typer.Argument(metavar="RESULT", help="A result file.")]
ResultFiles = Annotated[list[Path], typer.Argument(metavar="RESULTS...", help="Result files.")]
MockFiles = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[MOCKS]...", help="Measurements of mocks; by default the job's."),
]
Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
OptionalOutput = Annotated[Path | None, typer.Option("--output", "-o", help="The file to write.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing output.")]
Alphas = Annotated[
    list[str] | None,
    typer.Option(metavar="[TRACER=]NUMBER", help="In place of the job's alpha. May be repeated."),
]
ThreePointAlpha = Annotated[float | None, typer.Option(help="The 3PCF's own alpha.")]
Q = Annotated[float | None, typer.Option("--q", help="In place of the job's Q.")]
Matrix = Annotated[Path | None, typer.Option(help="A covariance, in place of mocks.")]
MockCount = Annotated[int | None, typer.Option(help="The number of mocks behind --matrix.")]


def read(
    path: Path,
    alpha: Sequence[str] | None = None,
    three_point_alpha: float | None = None,
    q: float | None = None,
) -> "Result":
    """Load a result, with the values of the --alpha and --q options as its own."""
    from mpicov.formats.result_file import load

    result = load(path)
    values = by_tracer(result, alpha, "--alpha") or None
    return result.with_alpha(values, q, three_point_alpha=three_point_alpha)


def by_tracer(result: "Result", texts: Sequence[str] | None, option: str) -> dict[str, float]:
    """Read options of the form TRACER=NUMBER, where a bare number holds for the other tracers."""
    values: dict[str, float] = {}
    for text in sorted(texts or [], key=lambda text: "=" in text):  # a named value wins
        name, named, number = text.rpartition("=")
        try:
            values |= dict.fromkeys([name] if named else result.tracers, float(number))
        except ValueError:
            raise InputError(f"{option} takes a number or TRACER=NUMBER, not {text!r}") from None
    return values


def numbers(text: str | None, option: str, kind: type = int) -> list[Any] | None:
    """Read a list such as "0,2,4"."""
    try:
        return None if text is None else [kind(word) for word in text.replace(",", " ").split()]
    except ValueError:
        whole = "whole " * (kind is int)
        raise InputError(f"{option} takes {whole}numbers such as 0,2,4, not {text!r}") from None


def check_output(
    path: Path, inputs: Sequence[Path | None], *, overwrite: bool, holds_result: bool = False
) -> None:
    """Refuse, before any work, an output that cannot be written or would destroy something."""
    from mpicov.formats.result_file import is_result

    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; name a file to write")
    if not path.exists():
        return
    if any(source and source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: the output is also an input; choose another name")
    if not holds_result and is_result(path):
        raise InputError(f"{path}: this would replace a result; choose another name")
    if not overwrite:
        raise InputError(f"{path}: the file exists; pass --overwrite to replace it")


def mock_files(result: "Result", given: Sequence[Path] | None) -> list[Path]:
    """Return the mock files on the command line, or else those of the result's job."""
    return list(given or map(Path, (result.job.get("mocks") or {}).get("files", [])))


def warn(message: object) -> None:
    """Print a warning."""
    typer.echo(f"warning: {message}", err=True)


@contextmanager
def warnings_printed() -> Iterator[None]:
    """Print the library's warnings as the command's own."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for warning in caught or []:
        warn(warning.message)


def mocks_in(result: "Result", files: Sequence[Path]) -> "Vectors":
    """Read mocks into the result's rows."""
    from mpicov.formats.mocks import load_mocks
    from mpicov.results.description import Description

    return load_mocks(files, Description.of(result), warn)


def matrix_in(result: "Result", path: Path) -> "np.ndarray":
    """Read a covariance into the result's rows."""
    from mpicov.formats.matrices import load_matrix
    from mpicov.results.description import Description

    return load_matrix(path, Description.of(result))


def check_matrix_options(
    mocks: Sequence[Path] | None, matrix: Path | None, n_mocks: int | None
) -> None:
    """Refuse --matrix beside mock files, and --n-mocks without it."""
    if mocks and matrix:
        raise InputError("name either mock files or --matrix, not both")
    if n_mocks is not None and not matrix:
        raise InputError("--n-mocks goes with --matrix; mock files are counted")


def comparison_with(
    result: "Result", mocks: Sequence[Path], matrix: Path | None = None, n_mocks: int | None = None
) -> "Comparison":
    """Compare with mocks, another result, or a matrix in a file."""
    from mpicov.formats.files import reading
    from mpicov.formats.result_file import is_result, load
    from mpicov.results import comparison
    from mpicov.results.description import Description

    other = matrix or mocks[0]
    if len(mocks) <= 1 and is_result(other):
        if n_mocks is not None:
            raise InputError(f"{other}: a result has its own noise; leave out --n-mocks")
        theirs = load(other)
        with reading(other):  # so that a refusal names the file
            Description.of(result).conversion(Description.of(theirs))
        return comparison.compare_results(result, theirs)
    if matrix:
        covariance = matrix_in(result, matrix)
        return comparison.compare_matrix(result, covariance, n_mocks=n_mocks)
    vectors, described = mocks_in(result, mocks)
    return comparison.compare_mocks(result, vectors, shared_randoms=described.shared_randoms)


def pictured_comparison(result: "Result", given: Sequence[Path] | None) -> "Comparison | None":
    """Compare for a picture. The job's own mocks may have moved, which costs only that picture."""
    files = mock_files(result, given)
    try:
        comparison = comparison_with(result, files) if files else None
    except InputError as error:
        if given:
            raise
        warn(f"leaving out the job's mocks: {error}")
        return None
    for caution in comparison.cautions if comparison else ():
        warn(caution)
    return comparison
