"""Which catalogues make up each mock, and reading them in place of a job's own."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

from mpicov.errors import InputError
from mpicov.formats.numbering import by_mock
from mpicov.inputs.coverage import coverage_doubts
from mpicov.inputs.fingerprint import digest
from mpicov.inputs.report import Report
from mpicov.inputs.shapes import sample_rows
from mpicov.inputs.tracers import read_catalogue_of
from mpicov.job.schema import Job
from mpicov.job.survey import ROLES
from mpicov.steps.mocks.mock import Mock, MockSummary, with_mock
from mpicov.steps.request import MockFiles
from mpicov.survey.catalogue import Catalogue, Tracer


def list_mocks(job: Job, data: Sequence[Path], each: Sequence[str]) -> tuple[MockFiles, ...]:
    """Return the files of each mock, or nothing if none are named.

    `data` are the galaxies of a job's only tracer, and `each` has entries TRACER.ROLE=PATTERN.
    The numbers in the files' names tell each one's mock, which may have several files of randoms.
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
    if not columns:
        return ()
    _check_complete(job, columns)
    keys = sorted(columns, key=lambda key: key[1] != "data")
    groups = by_mock({".".join(key): columns[key] for key in keys})
    return tuple(
        {key: tuple(columns[key][n] for n in own) for key, own in zip(keys, mock, strict=True)}
        for mock in zip(*groups, strict=True)
    )


def read_mock(job: Job, files: MockFiles, report: Report | None = None) -> Mock:
    """Read a mock's catalogues as the job's own would be read, but without jackknife regions."""
    job = job.model_copy(update={"jackknife": None})
    return {key: read_catalogue_of(job, *key, paths, report) for key, paths in files.items()}


def sampled(tracer: Tracer) -> Tracer:
    """Return a tracer with just the randoms that the checks of coverage look at."""
    randoms, rows = tracer.randoms, sample_rows(tracer.randoms)
    return Tracer(
        tracer.name, Catalogue(randoms.positions[rows], randoms.weights[rows]), tracer.n_galaxies
    )


def summarise_mock(job: Job, files: MockFiles, samples: Sequence[Tracer]) -> MockSummary:
    report = Report()
    mock = read_mock(job, files, report)
    report.warn(*(text for own in with_mock(samples, mock) for text in coverage_doubts(own)))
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
    galaxies = {".".join(key): len(files) for key, files in columns.items() if key[1] == "data"}
    if min(galaxies.values()) == 1 < max(galaxies.values()):
        found = ", ".join(f"{size} of {key}" for key, size in galaxies.items())
        raise InputError(f"each mock needs one file of each tracer's data, but there are {found}")
