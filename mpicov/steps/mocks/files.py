"""Which catalogues make up each mock, and reading them in place of a job's own."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

from mpicov.errors import InputError
from mpicov.inputs.fingerprint import digest
from mpicov.inputs.report import Report
from mpicov.inputs.tracers import read_catalogue_of
from mpicov.job.schema import Job
from mpicov.job.survey import ROLES
from mpicov.steps.mocks.mock import Mock, MockSummary
from mpicov.steps.request import MockFiles


def list_mocks(job: Job, data: Sequence[Path], each: Sequence[str]) -> tuple[MockFiles, ...]:
    """Return the files of each mock, or nothing if none are named.

    `data` are the galaxies of a job's only tracer, and `each` has entries TRACER.ROLE=PATTERN.
    A pattern's files are taken in the order of the numbers in their names.
    """
    columns: dict[tuple[str, str], list[Path]] = {}
    if data:
        if len(job.tracers) > 1:
            raise InputError(
                "with several tracers, give each one's mocks as --each TRACER.data=..."
            )
        names = [path for name in data for path in ([name] if name.exists() else _matching(name))]
        columns[next(iter(job.tracers)), "data"] = _in_order(names) if each else names
    for text in each:
        key, files = _entry(job, text)
        if key in columns:
            raise InputError(f"--each {text}: the mocks' {'.'.join(key)} are given twice")
        columns[key] = files
    if columns:
        _check_complete(job, columns)
    return tuple(
        dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
    )


def read_mock(job: Job, files: MockFiles, report: Report | None = None) -> Mock:
    """Read a mock's catalogues as the job's own would be read, but without jackknife regions."""
    job = job.model_copy(update={"jackknife": None})
    return {key: read_catalogue_of(job, *key, [path], report) for key, path in files.items()}


def summarise_mock(job: Job, files: MockFiles) -> MockSummary:
    report = Report()
    mock = read_mock(job, files, report)
    sizes = [len(mock[name, "data"]) for name in job.tracers]
    return MockSummary(digest(mock), sizes, sum(map(len, mock.values())), report.doubts)


def _entry(job: Job, text: str) -> tuple[tuple[str, str], list[Path]]:
    key, _, pattern = text.partition("=")
    name, _, role = key.rpartition(".")
    if not (pattern and role in ROLES and name in job.tracers):
        raise InputError(
            f"--each {text}: expected TRACER.ROLE=PATTERN, with a tracer of the job "
            f"({', '.join(job.tracers)}) and a role among {', '.join(ROLES)}"
        )
    return (name, role), _matching(Path(pattern))


def _matching(pattern: Path) -> list[Path]:
    found = [Path(name) for name in glob.glob(str(pattern.expanduser()))]  # noqa: PTH207
    if not found:
        raise InputError(f"{pattern}: there is no such file")
    return _in_order(found)


def _in_order(paths: list[Path]) -> list[Path]:
    """Sort so that mock_2 comes before mock_10."""
    return sorted(paths, key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), str(p)))


def _check_complete(job: Job, columns: dict[tuple[str, str], list[Path]]) -> None:
    for name, tracer in job.tracers.items():
        for role in ("data", "shifted") if tracer.shifted else ("data",):
            if (name, role) not in columns:
                raise InputError(
                    f"each mock needs its own {role}: add --each {name}.{role}=PATTERN"
                )
    if len({len(files) for files in columns.values()}) > 1:
        found = ", ".join(f"{len(files)} of {'.'.join(key)}" for key, files in columns.items())
        raise InputError(f"each mock needs one file of each kind, but there are {found}")
