"""The arguments that the commands on stored results share, and what they stand for."""

from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpicov.errors import InputError

if TYPE_CHECKING:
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


def read(
    path: Path, alpha: Sequence[str] | None = None, three_point_alpha: float | None = None
) -> "Result":
    """Load a result, with the values of the --alpha options as its own."""
    from mpicov.formats.result_file import load

    result = load(path)
    values: dict[str, float] = {}
    for text in sorted(alpha or [], key=lambda text: "=" in text):  # a named value wins
        name, named, number = text.rpartition("=")
        try:
            values |= dict.fromkeys([name] if named else result.tracers, float(number))
        except ValueError:
            raise InputError(f"--alpha takes a number or TRACER=NUMBER, not {text!r}") from None
    return result.with_alpha(values or None, three_point_alpha=three_point_alpha)


def whole_numbers(text: str | None, option: str) -> list[int] | None:
    """Read a list such as "0,2,4"."""
    try:
        return None if text is None else [int(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{option} takes whole numbers such as 0,2,4, not {text!r}") from None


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


def comparison_with(
    result: "Result", mocks: Sequence[Path], matrix: Path | None = None, n_mocks: int | None = None
) -> "Comparison":
    """Compare with mocks, another result, or a matrix in a file."""
    from mpicov.formats.matrices import read_covariance
    from mpicov.formats.mocks import read_mocks
    from mpicov.formats.result_file import is_result, load
    from mpicov.results import comparison

    other = matrix or mocks[0]
    if len(mocks) <= 1 and is_result(other):
        if n_mocks is not None:
            raise InputError(f"{other}: a result has its own noise; leave out --n-mocks")
        return comparison.compare_results(result, load(other))
    if matrix:
        covariance = read_covariance(matrix, result.rows)
        return comparison.compare_matrix(result, covariance, n_mocks=n_mocks)
    return comparison.compare_mocks(result, read_mocks(mocks, result.rows))


def pictured_comparison(result: "Result", given: Sequence[Path] | None) -> "Comparison | None":
    """Compare for a picture. The job's own mocks may have moved, which costs only that picture."""
    files = mock_files(result, given)
    try:
        return comparison_with(result, files) if files else None
    except InputError as error:
        if given:
            raise
        typer.echo(f"warning: leaving out the job's mocks: {error}", err=True)
        return None
