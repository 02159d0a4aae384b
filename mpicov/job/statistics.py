"""The sections of a job that say what is estimated."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from mpicov.estimators.binning import SQUEEZED_BINS, TwoPoint, compression_weights
from mpicov.job.values import (
    MAX_THREE_POINT_RADIAL_BINS,
    Alpha,
    AngularBins,
    BadKeyError,
    Edges,
    Ells,
    EvenElls,
    Flag,
    Number,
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
    theta_cut: Annotated[Number, Field(ge=0, lt=180)] | None = None
    rp_cut: Annotated[Number, Field(ge=0)] | None = None
    pi_edges: Edges | None = None
    wp: Flag = False

    @field_validator("correction", mode="plain")
    @classmethod
    def _read_correction(cls, value: Any, info: ValidationInfo) -> str | float | Path:
        if isinstance(value, dict) and list(value) == ["file"]:
            return existing_file(value["file"], info)
        return word_or_number(value, ("fit", "projected"), ' or { file = "..." }')

    @model_validator(mode="after")
    def _one_binning(self) -> Self:
        if self.pi_edges:
            if self.ells or self.mu_bins:
                raise BadKeyError("pi_edges", "give these in place of ells or mu_bins")
            if self.correction != "fit":
                raise BadKeyError("correction", "this applies to ells; pi bins are divided by RR")
            return self
        if self.wp:
            raise BadKeyError("wp", "this needs pi_edges, the bins that are summed over")
        if self.correction == "projected" and (self.ells is None or self.mu_bins):
            raise BadKeyError("correction", '"projected" needs ells, and no mu_bins')
        if self.ells is None and self.mu_bins is None:
            raise ValueError("give either ells or mu_bins, or else pi_edges")
        self._require_one_of("ells", "mu_bins")
        if self.mu_bins and self.correction != "fit":
            raise BadKeyError("correction", "this applies to ells; mu bins are divided by RR")
        return self

    @model_validator(mode="after")
    def _cut_leaves_pairs(self) -> Self:
        if self.rp_cut and self.rp_cut >= self.edges[-1]:
            raise BadKeyError(
                "rp_cut", f"this leaves no pairs: the edges end at {self.edges[-1]:g}"
            )
        return self

    def binning(self, correction: np.ndarray | None = None) -> TwoPoint:
        """Return the estimator. `correction` holds the coefficients read from `correction_file`."""
        named = "fit" if isinstance(self.correction, Path) else self.correction
        return TwoPoint(
            np.array(self.edges),
            self.ells,
            self.mu_bins,
            named if correction is None else correction,
            theta_cut=self.theta_cut or None,
            rp_cut=self.rp_cut or None,
            pi_edges=np.array(self.pi_edges) if self.pi_edges else None,
            wp=self.wp,
        )

    def check_box(self, box: Sequence[float]) -> None:
        """Refuse what a periodic box with these three sides cannot hold."""
        if self.theta_cut:
            raise BadKeyError("two_point.theta_cut", "a periodic box has no sky; use rp_cut")
        if self.pi_edges and self.pi_edges[-1] > box[2] / 2:
            raise BadKeyError(
                "two_point.pi_edges",
                f"the last edge is {self.pi_edges[-1]:g}, above half the z side, {box[2] / 2:g}",
            )

    @property
    def correction_file(self) -> Path | None:
        return self.correction if isinstance(self.correction, Path) else None

    @property
    def n_rows(self) -> int:
        """The rows of one pair of tracers."""
        return (len(self.edges) - 1) * self.binning().n_angles


class ThreePointSection(Section):
    edges: Edges
    ells: Ells | None = None
    chi_bins: AngularBins | None = None
    compress: Flag = False
    correction: str | float = "fit"
    six_point_a: Flag = False
    alpha: Alpha | None = None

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
