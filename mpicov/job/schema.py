"""The whole job, and the rules that tie its sections together."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from mpicov.estimators.binning import tracer_pairs
from mpicov.job.correlations import CorrelationSection
from mpicov.job.statistics import JackknifeSection, ThreePointSection, TwoPointSection
from mpicov.job.survey import CosmologySection, PeriodicSection, TracerSection
from mpicov.job.values import (
    MAX_ROWS,
    MAX_TRACERS,
    AngularBins,
    BadKeyError,
    Edges,
    Files,
    Flag,
    Folder,
    NewFile,
    Number,
    Positive,
    Section,
    Whole,
    suggestion,
)

MAX_Q = 10.0  # galaxies have 0 to 2, and a fit ends here too


class MeasurementSection(Section):
    """How ξ(r, μ) is measured from `data`."""

    edges: Edges | None = None
    mu_bins: AngularBins | None = None
    folder: Folder | None = None
    engine: Literal["mpicov", "corrfunc"] = "mpicov"


class NonGaussianSection(Section):
    """The hierarchical model. Without a value, Q is fitted where there is something to fit to."""

    q: Annotated[Number, Field(ge=0, le=MAX_Q)] | None = None


class MocksSection(Section):
    files: Files


class StopSection(Section):
    """Sampling ends at whichever limit comes first."""

    n_eff: Positive | None = None
    delta: Annotated[Number, Field(ge=1e-9, lt=1)] | None = None
    seconds: Positive | None = None
    batches: Annotated[Whole, Field(ge=2)] | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if not (self.n_eff or self.delta or self.seconds or self.batches):
            raise ValueError("give n_eff, delta, seconds or batches")
        return self


class Job(Section):
    """A validated job. Its paths are already joined to the job file's folder."""

    output: NewFile | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)]
    samples: Annotated[Whole, Field(ge=2, le=100_000)] | None = None
    checkpoint_seconds: Positive | None = None
    tracers: Annotated[dict[str, TracerSection], Field(min_length=1, max_length=MAX_TRACERS)]
    correlations: tuple[CorrelationSection, ...] = ()
    cosmology: CosmologySection | None = None
    periodic: PeriodicSection | None = None
    line_of_sight: Literal["x", "y", "z"] | None = None
    two_point: TwoPointSection | None = None
    three_point: ThreePointSection | None = None
    non_gaussian: NonGaussianSection | None = None
    jackknife: JackknifeSection | None = None
    measurement: MeasurementSection = MeasurementSection()
    mocks: MocksSection | None = None
    blend: Flag | None = None
    stop: StopSection = StopSection(delta=0.01, seconds=3600)

    _file: Path | None = PrivateAttr(None)

    def model_post_init(self, context: Any) -> None:
        self._file = (context or {}).get("file")

    @property
    def inputs(self) -> set[Path]:
        """The files that the job reads, its own included."""
        return set(_paths([self._file, [value for key, value in self if key != "output"]]))

    @property
    def pairs(self) -> dict[tuple[int, int], CorrelationSection | None]:
        """Each pair of tracers in row order, with its [[correlations]] entry if it has one."""
        names = list(self.tracers)
        entries = {tuple(sorted(map(names.index, c.tracers))): c for c in self.correlations}
        return {pair: entries.get(pair) for pair in tracer_pairs(len(names))}

    @property
    def has_data(self) -> bool:
        return all(tracer.data for tracer in self.tracers.values())

    @property
    def has_counts(self) -> bool:
        return any(entry.counts for entry in self.correlations)

    @property
    def counts_pairs(self) -> bool:
        """Whether the data's pairs are counted: for a table of ξ, or for the data vector."""
        wants_vector = bool(self.two_point) and self.has_data and not self.has_counts
        return wants_vector or None in self.pairs.values()

    @property
    def n_rows(self) -> int:
        two = math.comb(len(self.tracers) + 1, 2) * self.two_point.n_rows if self.two_point else 0
        return two + (self.three_point.n_rows if self.three_point else 0)

    @property
    def n_eff(self) -> float | None:
        """The N_eff = (N + 1) / δ² at which sampling stops."""
        targets = [self.stop.n_eff, self.stop.delta and (self.n_rows + 1) / self.stop.delta**2]
        return min(filter(None, targets), default=None)

    @model_validator(mode="after")
    def _check_statistics(self) -> Self:
        if not (self.two_point or self.three_point):
            raise ValueError("the job needs a [two_point] section, a [three_point] one, or both")
        if self.three_point and len(self.tracers) > 1:
            raise BadKeyError("three_point", f"the 3PCF takes one tracer, not {len(self.tracers)}")
        if self.jackknife and not (self.two_point or self.has_data):
            raise BadKeyError("jackknife", "the 3PCF's jackknives need `data`; or add [two_point]")
        if self.blend and not (
            self.mocks or (self.jackknife and (self.has_data or self.has_counts))
        ):
            raise BadKeyError("blend", "this needs [mocks], or [jackknife] with `data` or counts")
        if self.two_point and self.two_point.correction_file and len(self.tracers) > 1:
            raise BadKeyError("two_point.correction", 'a file serves one tracer; use "fit"')
        if self.n_rows > MAX_ROWS:
            raise ValueError(
                f"the matrix would have {self.n_rows:,} rows, but the limit is {MAX_ROWS:,}; "
                "use fewer edges, ells or angular bins"
            )
        return self

    @model_validator(mode="after")
    def _check_tracers(self) -> Self:
        for name, tracer in self.tracers.items():
            if not name or "/" in name or not name.isprintable():
                raise BadKeyError("tracers", f"{name!r} cannot be a tracer's name")
            if not (tracer.randoms or self.periodic):
                raise BadKeyError(
                    f"tracers.{name}.randoms", "required, unless the box is [periodic]"
                )
            if not tracer.randoms and self.jackknife and self.jackknife.regions == "column":
                raise BadKeyError("jackknife.regions", f'"column" needs randoms for "{name}"')
        return self

    @model_validator(mode="after")
    def _check_entries(self) -> Self:
        seen = set()
        for n, entry in enumerate(self.correlations):
            key = f"correlations[{n}].tracers"
            for name in sorted(set(entry.tracers) - set(self.tracers)):
                raise BadKeyError(
                    key, f'no tracer is named "{name}"; {suggestion(name, self.tracers)}'
                )
            if frozenset(entry.tracers) in seen:
                raise BadKeyError(key, f"{' and '.join(entry.tracers)} already have an entry")
            seen.add(frozenset(entry.tracers))
        return self

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        names = list(self.tracers)
        for (first, second), entry in self.pairs.items():
            pair = f'tracers = ["{names[first]}", "{names[second]}"]'
            if self.has_counts and not (entry and entry.counts):
                raise BadKeyError("correlations", f"give counts for {pair} too, or for no pair")
            if not (entry or all(self.tracers[names[i]].data for i in (first, second))):
                raise BadKeyError(
                    "correlations",
                    f"no entry has {pair}; add one, or give data to measure xi from",
                )
        if self.has_counts and not self.two_point:
            raise BadKeyError("correlations", "counts need [two_point]; give them as file for xi")
        return self

    @model_validator(mode="after")
    def _check_line_of_sight(self) -> Self:
        if self.periodic and self.line_of_sight not in (None, "z"):
            raise BadKeyError("line_of_sight", "a periodic box is seen along z; reorder `columns`")
        if self.line_of_sight and not self.periodic:
            if self.two_point and self.two_point.theta_cut:
                raise BadKeyError("two_point.theta_cut", "a fixed line_of_sight has no sky")
            if self.measurement.engine == "corrfunc":
                raise BadKeyError("measurement.engine", "a fixed line_of_sight needs mpicov's own")
        if self.jackknife and (shells := self.jackknife.shells):
            if self.periodic or isinstance(self.jackknife.regions, str):
                raise BadKeyError("jackknife.shells", "these cut a survey's patches of sky only")
            if shells > self.jackknife.regions:
                raise BadKeyError("jackknife.shells", "`regions` counts those of all the shells")
        return self

    @model_validator(mode="after")
    def _check_box(self) -> Self:
        for key in ("two_point", "three_point", "measurement") if self.periodic else ():
            assert self.periodic
            edges, half = getattr(getattr(self, key), "edges", None), min(self.periodic.box) / 2
            if edges and edges[-1] > half:
                raise BadKeyError(
                    f"{key}.edges",
                    f"the last edge is {edges[-1]:g}, above half the box's shortest side, {half:g}",
                )
        if self.periodic and self.two_point:
            self.two_point.check_box(self.periodic.box)
        return self


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Section | dict):
        yield from _paths(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _paths(item)
