"""The sections of a job that describe the survey: catalogues, cosmology and box."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from mpicov.formats.catalogues.names import Coordinates
from mpicov.formats.catalogues.units import UNITS, known_unit
from mpicov.job.values import (
    Alpha,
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


def _three_columns(value: Any) -> Any:
    """Let the name of a vector stand for its three parts."""
    return [f"{value}[{axis}]" for axis in range(3)] if isinstance(value, str) else value


def _unit(value: Any) -> str | float:
    if is_number(value) and 0 < value < math.inf:
        return float(value)
    unit = known_unit(value) if isinstance(value, str) else None
    if unit and unit.size is None:
        raise ValueError(
            f"give the size of 1 {unit.name} in Mpc/h; for Mpc that is h, such as 0.68"
        )
    if unit is None:
        words = ", ".join(f'"{name}"' for name in UNITS)
        raise ValueError(f"expected a length in Mpc/h or one of {words}, not {value!r}")
    return unit.name


def _for_each_axis(value: Any) -> Any:
    return [value] * 3 if is_number(value) or isinstance(value, str) else value


_THREE = Field(min_length=3, max_length=3)
Unit = Annotated[str | float, BeforeValidator(_unit)]


class LayoutKeys(Section):
    """How a catalogue's columns are read."""

    columns: Annotated[tuple[Column, ...], _THREE, BeforeValidator(_three_columns)] | None = None
    coordinates: Coordinates | None = None
    units: Annotated[tuple[Unit, ...], _THREE, BeforeValidator(_for_each_axis)] | None = None
    weight: Column | None = None
    region: Column | None = None
    hdu: Column | None = None
    group: str | None = None
    redshift_range: Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)] | None = None
    redshift_column: Column | None = None
    select: Column | None = None
    bitweights: Column | None = None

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
    n_effective: Positive | None = None
    alpha: Alpha | None = None
    angular_weights: File | None = None

    @model_validator(mode="after")
    def _one_number_of_galaxies(self) -> Self:
        for key in ("n_galaxies", "n_effective"):
            if self.data and getattr(self, key):
                raise ValueError(f"give either {key} or data")
        if self.n_galaxies and self.n_effective and self.n_effective > self.n_galaxies:
            raise BadKeyError("n_effective", "(sum w)^2 / sum w^2 cannot be above n_galaxies")
        return self

    def layout(self, role: str) -> dict[str, Any]:
        """Return the layout keys that are set for "randoms", "data" or "shifted"."""
        keys = set(LayoutKeys.model_fields)
        levels = (self, getattr(self, role) or self)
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
    box: Annotated[tuple[Positive, ...], _THREE, BeforeValidator(_three_sides)]
