"""The sections of a job that describe the survey: catalogues, cosmology and box."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from mpicov.job.values import (
    BadKeyError,
    File,
    Files,
    InMemory,
    Number,
    Positive,
    Section,
    is_number,
)

ROLES = ("randoms", "data", "shifted")


def _column(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"expected a name or a number counted from 0, not {value!r}")
    return value


Column = Annotated[str | int, BeforeValidator(_column)]


class LayoutKeys(Section):
    """How a catalogue's columns are read."""

    columns: Annotated[tuple[Column, ...], Field(min_length=3, max_length=3)] | None = None
    coordinates: Literal["cartesian", "sky"] | None = None
    weight: Column | None = None
    region: Column | None = None
    hdu: Column | None = None
    group: str | None = None
    redshift_range: Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)] | None = None

    @field_validator("redshift_range")
    @classmethod
    def _ordered(cls, limits: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if limits and not 0 <= limits[0] < limits[1]:
            raise ValueError("expected [low, high] with 0 <= low < high")
        return limits


class CatalogueSection(LayoutKeys):
    """Files, or an array from Python. The layout keys here override the tracer's."""

    files: Files | None = None
    array: InMemory = None

    @model_validator(mode="after")
    def _has_points(self) -> Self:
        if (self.files is None) == (self.array is None):
            raise BadKeyError("files", "this key is required")
        return self


def _catalogue(value: Any) -> Any:
    """Expand the short forms of a catalogue: just its files, or just its array."""
    if value is None or isinstance(value, Mapping):
        return value
    return (
        {"files": value}
        if isinstance(value, str | Path | list | tuple | int | float)
        else {"array": value}
    )


CatalogueKey = Annotated[CatalogueSection | None, BeforeValidator(_catalogue)]


class TracerSection(LayoutKeys):
    randoms: CatalogueKey = None
    data: CatalogueKey = None
    shifted: CatalogueKey = None
    n_galaxies: Positive | None = None
    alpha: Positive | None = None

    @model_validator(mode="after")
    def _has_galaxies(self) -> Self:
        self._require_one_of("n_galaxies", "data")
        return self

    def layout(self, role: str) -> dict[str, Any]:
        """Return the layout keys that are set for "randoms", "data" or "shifted"."""
        keys = set(LayoutKeys.model_fields)
        levels = (self, getattr(self, role))
        shared, own = (level.model_dump(include=keys, exclude_none=True) for level in levels)
        return shared | own


class CosmologySection(Section):
    """The distance-redshift relation of catalogues in sky coordinates."""

    omega_m: Annotated[Positive, Field(le=2)] | None = None
    omega_k: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    w0: Number = -1.0
    wa: Number = 0.0
    distances: File | None = None

    @model_validator(mode="after")
    def _one_relation(self) -> Self:
        self._require_one_of("omega_m", "distances")
        for key in sorted(self.model_fields_set - {"distances"}) if self.distances else ():
            raise BadKeyError(key, "this has no effect beside a table of distances")
        return self


def _three_sides(value: Any) -> Any:
    return [value] * 3 if is_number(value) else value


class PeriodicSection(Section):
    box: Annotated[
        tuple[Positive, ...], Field(min_length=3, max_length=3), BeforeValidator(_three_sides)
    ]
