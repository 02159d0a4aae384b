"""The sections of a job that say what is estimated."""

import math
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from mpicov.estimators.binning import SQUEEZED_BINS, compression_weights
from mpicov.job.values import (
    MAX_THREE_POINT_RADIAL_BINS,
    AngularBins,
    BadKeyError,
    Edges,
    Ells,
    EvenElls,
    Flag,
    Positive,
    Section,
    existing_file,
    is_number,
    word_or_number,
)
from mpicov.survey.regions import MAX_REGIONS


class TwoPointSection(Section):
    edges: Edges
    ells: EvenElls | None = None
    mu_bins: AngularBins | None = None
    correction: str | float | Path = "fit"

    @field_validator("correction", mode="plain")
    @classmethod
    def _read_correction(cls, value: Any, info: ValidationInfo) -> str | float | Path:
        if isinstance(value, dict) and list(value) == ["file"]:
            return existing_file(value["file"], info)
        return word_or_number(value, ("fit", "projected"), ' or { file = "..." }')

    @model_validator(mode="after")
    def _one_binning(self) -> Self:
        if self.correction == "projected" and (self.ells is None or self.mu_bins):
            raise BadKeyError("correction", '"projected" needs ells, and no mu_bins')
        self._require_one_of("ells", "mu_bins")
        if self.mu_bins and self.correction != "fit":
            raise BadKeyError("correction", "this applies to ells; mu bins are divided by RR")
        return self

    @property
    def correction_file(self) -> Path | None:
        return self.correction if isinstance(self.correction, Path) else None

    @property
    def n_rows(self) -> int:
        """The rows of one pair of tracers."""
        return (len(self.edges) - 1) * (self.mu_bins or len(self.ells or ()))


class ThreePointSection(Section):
    edges: Edges
    ells: Ells | None = None
    chi_bins: AngularBins | None = None
    compress: Flag = False
    correction: str | float = "fit"
    six_point_a: Flag = False
    alpha: Positive | None = None

    @field_validator("correction", mode="plain")
    @classmethod
    def _read_correction(cls, value: Any) -> str | float:
        return word_or_number(value, ("fit",))

    @model_validator(mode="after")
    def _one_binning(self) -> Self:
        self._require_one_of("ells", "chi_bins")
        if self.chi_bins and self.correction != "fit":
            raise BadKeyError("correction", "this applies to ells; chi bins are divided by RRR")
        if (n_r := len(self.edges) - 1) > MAX_THREE_POINT_RADIAL_BINS:
            raise BadKeyError(
                "edges", f"{n_r} bins, but the limit is {MAX_THREE_POINT_RADIAL_BINS}"
            )
        return self

    @model_validator(mode="after")
    def _can_compress(self) -> Self:
        widths = np.diff(self.edges)
        if self.compress and not np.allclose(widths, widths[0], rtol=1e-6, atol=0):
            raise BadKeyError("compress", "this needs evenly spaced edges")
        if not self.n_rows:
            raise BadKeyError(
                "compress",
                f"no rows are left: the shorter side starts at {SQUEEZED_BINS} bin widths or "
                f"more, and the longer over {SQUEEZED_BINS} bins above it; use more bins",
            )
        return self

    @property
    def n_rows(self) -> int:
        slots = math.comb(len(self.edges), 2)
        if self.compress:
            slots = int(compression_weights(np.array(self.edges)).any(axis=1).sum())
        return slots * (self.chi_bins or len(self.ells or ()))


class JackknifeSection(Section):
    regions: int | Literal["column"]

    @field_validator("regions", mode="plain")
    @classmethod
    def _read_regions(cls, value: Any) -> int | str:
        if isinstance(value, str) and value == "column":
            return value
        if is_number(value) and 2 <= value <= MAX_REGIONS and value == int(value):
            return int(value)
        raise ValueError(
            f'expected "column" or a whole number from 2 to {MAX_REGIONS}, not {value!r}'
        )
