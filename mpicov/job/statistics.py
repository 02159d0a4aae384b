"""The sections of a job that say what is estimated."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from mpicov.estimators.binning import SQUEEZED_BINS, ThreePoint, TwoPoint
from mpicov.estimators.tripolar import Pole
from mpicov.job.correlations import Sources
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
    Whole,
    existing_file,
    is_number,
    word_or_number,
)
from mpicov.survey.regions import MAX_REGIONS

MAX_POLE_ORDER = 10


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


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _pole(value: Any) -> Pole:
    whole = _is_list(value) and all(is_number(x) and float(x).is_integer() for x in value)
    if not whole or len(value) != 3:
        raise ValueError(
            f"a pole is three whole numbers [ell1, ell2, L], not {value!r}; "
            "write poles = [[0, 0, 0], [2, 0, 2]]"
        )
    one, two, total = pole = int(value[0]), int(value[1]), int(value[2])
    if not (min(one, two) >= 0 and max(one, two) <= MAX_POLE_ORDER):
        problem = f"ell1 and ell2 must be from 0 to {MAX_POLE_ORDER}"
    elif (one + two) % 2:
        problem = "ell1 + ell2 must be even"
    elif total not in (allowed := range(abs(one - two), one + two + 1, 2)):
        choices = " or ".join(map(str, allowed))
        problem = f"L must be even and from |ell1 - ell2| to ell1 + ell2, so here {choices}"
    else:
        return pole
    raise ValueError(f"in {list(pole)}, {problem}")


class ThreePointSection(Section):
    edges: Edges
    ells: Ells | None = None
    chi_bins: AngularBins | None = None
    compress: Flag = False
    correction: str | float = "fit"
    six_point_a: Flag = False
    alpha: Alpha | None = None
    poles: tuple[Pole, ...] | None = None
    counts: Sources | None = None

    @field_validator("poles", mode="before")
    @classmethod
    def _read_poles(cls, value: Any) -> list[Pole] | None:
        if value is None:
            return None
        poles = [_pole(pole) for pole in (value if _is_list(value) else [value])]
        if not poles:
            raise ValueError("the list is empty")
        for pole in poles:
            if poles.count(pole) > 1:
                raise ValueError(f"{list(pole)} is listed twice")
        return poles

    @field_validator("correction", mode="plain")
    @classmethod
    def _read_correction(cls, value: Any) -> str | float:
        return word_or_number(value, ("fit",))

    @model_validator(mode="after")
    def _one_binning(self) -> Self:
        if self.poles and (self.ells or self.chi_bins):
            raise BadKeyError("poles", "give these in place of ells or chi_bins")
        if not (self.ells or self.chi_bins or self.poles):
            raise ValueError("give either ells or chi_bins, or else poles")
        if self.counts and not self.poles:
            raise BadKeyError("counts", "triplet counts need poles, such as [[0, 0, 0], [2, 0, 2]]")
        if self.counts and self.correction != "fit":
            raise BadKeyError("correction", "the counts bring their own edge correction")
        if not self.poles:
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

    def binning(self) -> ThreePoint:
        """Return the estimator."""
        return ThreePoint(
            np.array(self.edges), **self.model_dump(exclude={"edges", "alpha", "counts"})
        )

    @property
    def n_rows(self) -> int:
        return int(self.binning().has_row().sum())


class JackknifeSection(Section):
    regions: int | Literal["column"]
    shells: Annotated[Whole, Field(ge=1, le=MAX_REGIONS)] | None = None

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
