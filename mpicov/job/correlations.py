"""The [[correlations]] entries of a job: where each pair of tracers gets its ξ and counts."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from mpicov.formats.files import folder_of
from mpicov.job.survey import Column
from mpicov.job.values import (
    AngularBins,
    BadKeyError,
    Edges,
    EvenElls,
    InMemory,
    Section,
    existing_files,
    job_path,
)


def _sources(value: Any, info: ValidationInfo) -> tuple[Path, ...]:
    """Like `existing_files`, but a name may also stand for one of lsstypes' text folders."""
    names = value if isinstance(value, list | tuple) else [value]
    paths: tuple[Path, ...] = ()
    for name in names:
        folder = folder_of(job_path(name, info))
        paths += (folder,) if folder else existing_files(name, info)
    if not paths:
        raise ValueError("the list of files is empty")
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("one file is listed twice")
    return paths


def _one_or_more(paths: tuple[Path, ...]) -> str | list[str]:
    names = [str(path.absolute()) for path in paths]
    return names[0] if len(names) == 1 else names


Sources = Annotated[
    tuple[Path, ...], PlainValidator(_sources), PlainSerializer(_one_or_more, when_used="json")
]


class CorrelationSection(Section):
    """What is known of one pair of tracers. `file` and `counts` hold one path or more."""

    tracers: Annotated[tuple[str, ...], Field(min_length=2, max_length=2)]
    file: Sources | None = None
    table: InMemory = None
    counts: Sources | None = None
    values: Literal["bin-averages", "points"] = "bin-averages"
    columns: Annotated[tuple[Column, ...], Field(min_length=2)] | None = None
    ells: EvenElls | None = None
    edges: Edges | None = None
    mu_bins: AngularBins | None = None

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if self.file is None and self.table is None and self.counts is None:
            raise ValueError("give file (a table of xi), counts (pair counts), or both")
        if self.file is not None and self.table is not None:
            raise ValueError("give either file or table")
        if self.columns and self.file is None:
            raise BadKeyError("columns", "this picks the columns of `file`, which is not given")
        if self.columns and len(set(self.columns)) < len(self.columns):
            raise BadKeyError("columns", "one column is listed twice")
        return self
