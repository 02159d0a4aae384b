"""The sampled terms of a covariance matrix, and the matrices made from them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.statistics import Statistics, split_triangles
from mpicov.estimators.symmetric import pack, unpack
from mpicov.results import noise

Alpha = float | Mapping[str, float] | None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A covariance matrix as a polynomial in the shot-noise rescaling α, with its noise.

    Every method takes `alpha` as a number for all tracers, as {tracer: number} for some of them,
    or as None for the job's. A given `alpha` holds for the 3PCF too, unless `three_point_alpha`
    is given as well. The cross block's power p then carries (α₂ α₃)^(p/2).

    Attributes
    ----------
    alpha, three_point_alpha
        The job's. With `three_point_alpha` None, the 3PCF has its tracer's α.
    sums : (n_samples, flat size) array
        The sum of each sample's batches, which `triangles` views as terms.
    batches : (n_samples,) array
        The number of batches in each sum. They may be unequal, or 0.
    sampling_cpu_seconds, setup_cpu_seconds : float
        Summed over ranks.
    sampling_seconds : float
        The wall time of sampling, over all resumptions.
    setup : dict
        The random counts "rr" and "rrr", and the sampler's draw probabilities.
    fingerprint, digests
        A hash of the problem (the input arrays and the binning), and one of each named part.
    seeds, next_batch, skipped
        The batches done are range(next_batch) without `skipped`, of the first seed.
    measured : dict
        The data's "vector" and "jackknife_covariance", where the job has them.
    survey : dict
        What the pictures need, from `summarise_survey`.
    selection : boolean array, optional
        The rows of `statistics` that a cut has kept.
    history : tuple of str
        The merges, cuts and combinations that made this result. Such a result is never resumed.
    """

    statistics: Statistics
    tracers: tuple[str, ...]
    alpha: dict[str, float]
    three_point_alpha: float | None
    sums: np.ndarray
    batches: np.ndarray
    sampling_cpu_seconds: float = 0.0
    setup_cpu_seconds: float = 0.0
    sampling_seconds: float = 0.0
    setup: dict[str, np.ndarray] = field(default_factory=dict)
    job: dict[str, Any] = field(default_factory=dict)
    fingerprint: str = ""
    digests: dict[str, str] = field(default_factory=dict)
    seeds: tuple[int, ...] = ()
    next_batch: int = 0
    skipped: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    measured: dict[str, np.ndarray] = field(default_factory=dict)
    survey: dict[str, np.ndarray] = field(default_factory=dict)
    selection: np.ndarray | None = None
    history: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Result: {len(self.rows)} rows, {self.n_samples} samples, alpha {self.alpha}>"

    @cached_property
    def rows(self) -> np.ndarray:
        """What each row means, as `mpicov.estimators.binning.ROW` records."""
        rows = self.statistics.rows()
        return rows if self.selection is None else rows[self.selection]

    @property
    def n_jackknife_rows(self) -> int:
        """The jackknife covers the 2PCF rows, which come first."""
        return int(np.sum(self.rows["statistic"] == 2)) if self.statistics.n_regions else 0

    @property
    def n_samples(self) -> int:
        """The number of samples that hold a batch."""
        return int(np.count_nonzero(self.batches))

    @property
    def is_combined(self) -> bool:
        """Whether this covers several disjoint regions, whose batches cannot be counted as one."""
        return any(step.startswith("combined") for step in self.history)

    @property
    def powers(self) -> np.ndarray:
        """The (n_terms, n_tracers) powers of each tracer's α that multiply each term."""
        return self.statistics.powers()

    @property
    def terms(self) -> np.ndarray:
        """The (n_terms, N, N) coefficients of the covariance, in the order of `powers`."""
        return self._mean(self.triangles(self.sums)[0])

    @property
    def jackknife_terms(self) -> np.ndarray:
        """The coefficients of the jackknife model, in the order of `powers`."""
        if not self.n_jackknife_rows:
            raise InputError("the result has no jackknife terms: they need [jackknife] and a 2PCF")
        return self._mean(self.triangles(self.sums)[1])

    def covariance(
        self, alpha: Alpha = None, *, three_point_alpha: float | None = None
    ) -> np.ndarray:
        """Return the (N, N) covariance matrix."""
        return np.einsum("tij,tij->ij", self.terms, self.factors(alpha, three_point_alpha))

    def sample_covariances(
        self, alpha: Alpha = None, *, three_point_alpha: float | None = None
    ) -> np.ndarray:
        """Return (n_samples, N, N) independent estimates, whose mean is the covariance."""
        factors = self.factors(alpha, three_point_alpha)
        sums = np.einsum("stk,tk->sk", self.triangles(self.sums)[0], pack(factors))
        return unpack(equalised(sums, self.batches))

    def jackknife_covariance(self, alpha: Alpha = None) -> np.ndarray:
        """Return the model of the data's jackknife covariance, which covers the 2PCF rows."""
        terms, n = self.jackknife_terms, self.n_jackknife_rows
        return np.einsum("tij,tij->ij", terms, self.factors(alpha)[:, :n, :n])

    def precision(
        self, alpha: Alpha = None, *, three_point_alpha: float | None = None
    ) -> np.ndarray:
        """Return the inverse covariance (I − D) C⁻¹, corrected for the bias from sampling noise.

        Raises InputError if the covariance is not positive definite.
        """
        inverse = self._inverse(alpha, three_point_alpha)
        if not inverse.positive_definite:
            message = "the bias-corrected precision is not positive definite: sample for longer"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return inverse.precision.copy()

    def d_matrix(
        self, alpha: Alpha = None, *, three_point_alpha: float | None = None
    ) -> np.ndarray:
        """Return D, the relative bias of the plain inverse."""
        return self._inverse(alpha, three_point_alpha).d_matrix.copy()

    @cached_property
    def delta(self) -> float:
        """δ, the rms relative error of the eigenvalues; infinite unless positive definite."""
        return noise.relative_noise(self.sample_covariances())

    @property
    def n_eff(self) -> float:
        """(N + 1) / δ², the number of mocks whose covariance would be as noisy."""
        return noise.effective_mocks(self.delta, int(noise.used_rows(self.terms).sum()))

    @property
    def n_eff_determinant(self) -> float:
        """The paper's (N + 1) / |D|^(1/N) + 1; like `n_eff`, 0 unless positive definite."""
        return self.inverse.n_eff if self.inverse else 0.0

    @cached_property
    def inverse(self) -> noise.Inverse | None:
        """The precision and D at the job's α, or None while δ is infinite."""
        return noise.corrected_inverse(self.sample_covariances())

    def with_alpha(
        self, alpha: Alpha = None, *, three_point_alpha: float | None = None
    ) -> "Result":
        """Return the result with these values in place of the job's."""
        named, own = self.alphas(alpha, three_point_alpha)
        return replace(self, alpha=named, three_point_alpha=own)

    def alphas(
        self, alpha: Alpha = None, three_point_alpha: float | None = None
    ) -> tuple[dict[str, float], float | None]:
        """Return each tracer's α, and the 3PCF's own if it has one."""
        if three_point_alpha is not None:
            if not self.statistics.three_point:
                raise InputError("an alpha was given for the 3PCF, but the result has no 3PCF")
            three_point_alpha = _checked_alpha(three_point_alpha)
        elif alpha is None:
            three_point_alpha = self.three_point_alpha
        if alpha is None:
            return dict(self.alpha), three_point_alpha
        given = alpha if isinstance(alpha, Mapping) else dict.fromkeys(self.tracers, alpha)
        for name in given:
            self.tracer_index(name)
        checked = {name: _checked_alpha(value) for name, value in given.items()}
        return self.alpha | checked, three_point_alpha

    def factors(self, alpha: Alpha = None, three_point_alpha: float | None = None) -> np.ndarray:
        """Return the (n_terms, N, N) products of α that multiply each element of `terms`."""
        named, own = self.alphas(alpha, three_point_alpha)
        of_row = np.tile([float(named[name]) for name in self.tracers], (len(self.rows), 1))
        if own is not None:
            of_row[self.rows["statistic"] == 3] = own
        roots = np.prod(of_row ** (self.powers[:, None] / 2), axis=2)
        return roots[:, :, None] * roots[:, None, :]

    def tracer_index(self, name: str) -> int:
        """Return the number that stands for a tracer in `rows`."""
        if name not in self.tracers:
            raise InputError(f"the result has no tracer {name!r}, only {', '.join(self.tracers)}")
        return self.tracers.index(name)

    def triangles(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """View the last axis of `sums` as the packed terms and the packed jackknife terms."""
        return split_triangles(flat, len(self.powers), len(self.rows), self.n_jackknife_rows)

    def split(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return whole copies of the terms and the jackknife terms in the last axis of `sums`."""
        terms, jackknife_terms = self.triangles(flat)
        return unpack(terms), unpack(jackknife_terms)

    def _mean(self, triangles: np.ndarray) -> np.ndarray:
        return unpack(triangles.sum(axis=0) / max(self.batches.sum(), 1))

    def _inverse(self, alpha: Alpha, three_point_alpha: float | None) -> noise.Inverse:
        if alpha is None and three_point_alpha is None:
            inverse = self.inverse
        else:
            samples = self.sample_covariances(alpha, three_point_alpha=three_point_alpha)
            inverse = noise.corrected_inverse(samples)
        if inverse is None:
            fault = "has under two samples" if self.n_samples < 2 else "is not positive definite"
            raise InputError(f"the covariance {fault}, so it has no precision: sample for longer")
        return inverse


def equalised(sums: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """Turn sums of unequal numbers of batches into estimates of equal weight, dropping empty ones.

    Their mean is the mean of all the batches, and their scatter gives its error.
    """
    samples, counts = sums[batches > 0], batches[batches > 0]
    if len(counts):
        mean, typical = samples.sum(axis=0) / counts.sum(), counts.mean()
        for sample, count in zip(samples, counts, strict=True):
            sample[:] = mean + (sample - count * mean) / typical
    return samples


def regrouped(sums: np.ndarray, batches: np.ndarray, n_groups: int) -> np.ndarray:
    """Pool the non-empty samples' sums into `n_groups` estimates of equal weight."""
    filled = np.flatnonzero(batches)
    pooled, counts = np.zeros((n_groups, *sums.shape[1:])), np.zeros(n_groups)
    for position, sample in enumerate(filled):
        pooled[position % n_groups] += sums[sample]
        counts[position % n_groups] += batches[sample]
    return equalised(pooled, counts)


def _checked_alpha(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise InputError(f"alpha must be a finite number, not negative; got {value!r}")
    return float(value)
