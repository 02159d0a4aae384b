"""The [[correlations]] entries of a job: where each pair of tracers gets its ξ and counts."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mpicov.job.values import AngularBins, Edges, EvenElls, File, InMemory, Section


class CorrelationSection(Section):
    """What is known of one pair of tracers."""

    tracers: Annotated[tuple[str, ...], Field(min_length=2, max_length=2)]
    file: File | None = None
    table: InMemory = None
    counts: File | None = None
    values: Literal["bin-averages", "points"] = "bin-averages"
    ells: EvenElls | None = None
    edges: Edges | None = None
    mu_bins: AngularBins | None = None

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if self.file is None and self.table is None and self.counts is None:
            raise ValueError("give file (a table of xi), counts (pair counts), or both")
        if self.file is not None and self.table is not None:
            raise ValueError("give either file or table")
        return self
