"""The sampled terms of a covariance matrix, and the matrices made from them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.statistics import DEFAULT_Q, Statistics, split_triangles
from mpicov.estimators.symmetric import pack, unpack
from mpicov.results import noise
from mpicov.results.advice import FOLDS, Shortfall, is_incurable, lengthening, shot_noise_guide
from mpicov.results.blend import Blend
from mpicov.results.shot_noise import ShotNoise, for_same_randoms, pair_noise_elements

Alpha = float | Mapping[str, float] | None

# The corrected precision takes a few times as long as the covariance to become positive definite.
_PRECISION_LENGTHENING = 3.0


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A covariance matrix as a polynomial in the shot-noise rescaling α and in Q, with its noise.

    Every method takes `alpha` as a number for all tracers, as {tracer: number} for some of them,
    or as None for the job's. A given `alpha` holds for the 3PCF too, unless `three_point_alpha`
    is given as well. The cross block's power p then carries (α₂ α₃)^(p/2). `q` is the
    amplitude of the non-Gaussian terms, or None for the job's.

    With a `blend`, the covariance, its samples and the precision are the blend's, and `plain` is
    the model alone. Another α or Q then moves the model, and each mode keeps its factor.

    Attributes
    ----------
    alpha, three_point_alpha
        The job's. With `three_point_alpha` None, the 3PCF has its tracer's α.
    q : float or None
        The job's Q. The Gaussian model has None.
    shot_noise : ShotNoise, optional
        Known factors on the terms, apart from α. Everything but `sums` includes them.
    weight_ratios : dict
        For each tracer whose galaxies are known, their Σ w over the one that `setup` assumes.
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
        Where the job has them: the data's "vector", its 2PCF's "jackknife_covariance", and
        "triangle_q", the Q of its ζ₀ with its error. The 2PCF's "region_residuals" and the
        "three_point_residuals" have a row for each region, and their products add up to about the
        jackknife's. The "region_shares" are the regions' shares of the random counts.
    survey : dict
        What the pictures need, from `summarise_survey`.
    selection : boolean array, optional
        The rows of `statistics` that a cut has kept.
    history : tuple of str
        The merges, cuts and combinations that made this result. Such a result is never resumed.
    blend : Blend, optional
        The model's correction by jackknives, mocks or a matrix.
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
    q: float | None = None
    shot_noise: ShotNoise | None = None
    weight_ratios: dict[str, float] = field(default_factory=dict)
    blend: Blend | None = None

    def __post_init__(self) -> None:
        if self.statistics.non_gaussian and self.q is None:
            object.__setattr__(self, "q", DEFAULT_Q)

    def __repr__(self) -> str:
        model = f"alpha {self.alpha}" + ("" if self.q is None else f", Q {self.q}")
        model += f", blended with {self.blend.source}" if self.blend else ""
        return f"<Result: {len(self.rows)} rows, {self.n_samples} samples, {model}>"

    @property
    def plain(self) -> "Result":
        """The model without its blend."""
        return replace(self, blend=None) if self.blend else self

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
    def q_powers(self) -> np.ndarray:
        """The (n_terms,) powers of Q that multiply each term."""
        return self.statistics.q_powers()

    @property
    def terms(self) -> np.ndarray:
        """The (n_terms, N, N) coefficients of the covariance, in the order of `powers`."""
        return unpack(self.packed_terms()[0])

    @property
    def jackknife_terms(self) -> np.ndarray:
        """The coefficients of the jackknife model, in the order of `powers`."""
        return unpack(self._packed_jackknife_terms())

    def variance_terms(self) -> np.ndarray:
        """Return each term's part of the model's variances, (n_terms, N), at its α and Q."""
        diagonal = pack(np.eye(len(self.rows), dtype=bool))
        return self.packed_terms()[0][:, diagonal] * self.block_factors()[:, self.blocks[diagonal]]

    def covariance(
        self, alpha: Alpha = None, q: float | None = None, *, three_point_alpha: float | None = None
    ) -> np.ndarray:
        """Return the (N, N) covariance matrix."""
        factors = self.block_factors(alpha, q, three_point_alpha=three_point_alpha)
        return self._blended(unpack(self._added(self.packed_terms()[0], factors)))

    def sample_covariances(
        self, alpha: Alpha = None, q: float | None = None, *, three_point_alpha: float | None = None
    ) -> np.ndarray:
        """Return (n_samples, N, N) independent estimates, whose mean is the covariance."""
        factors = self.block_factors(alpha, q, three_point_alpha=three_point_alpha)
        return self._blended(self._samples(factors, self.n_samples))

    def jackknife_covariance(self, alpha: Alpha = None, q: float | None = None) -> np.ndarray:
        """Return the model of the data's jackknife covariance, which covers the 2PCF rows."""
        return unpack(self.block_factors(alpha, q)[:, 0] @ self._packed_jackknife_terms())

    def precision(
        self, alpha: Alpha = None, q: float | None = None, *, three_point_alpha: float | None = None
    ) -> np.ndarray:
        """Return the inverse covariance (I − D) C⁻¹, corrected for the bias from sampling noise.

        Raises InputError if the covariance is not positive definite.
        """
        result = self.with_alpha(alpha, q, three_point_alpha=three_point_alpha)
        inverse = result._required_inverse()
        if not inverse.positive_definite:
            message = "the bias-corrected precision is not positive definite: sample for longer"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return inverse.precision.copy()

    def d_matrix(
        self, alpha: Alpha = None, q: float | None = None, *, three_point_alpha: float | None = None
    ) -> np.ndarray:
        """Return D, the relative bias of the plain inverse."""
        result = self.with_alpha(alpha, q, three_point_alpha=three_point_alpha)
        return result._required_inverse().d_matrix.copy()

    @property
    def delta(self) -> float:
        """δ, the rms relative error of the eigenvalues; infinite unless positive definite."""
        return float(np.hypot(self._sampling_delta, self._integration_delta))

    @cached_property
    def _sampling_delta(self) -> float:
        return noise.relative_noise(self.plain.sample_covariances())

    @property
    def _integration_delta(self) -> float:
        """The part of δ from the rows that were integrated, which no sampling lowers."""
        share = np.sum(self._integrated_rows & self.used_rows) / max(self.used_rows.sum(), 1)
        return float(self.setup["integrated"][2] * np.sqrt(share)) if share else 0.0

    @property
    def _integrated_rows(self) -> np.ndarray:
        edge = self.setup["integrated"][1] if "integrated" in self.setup else -np.inf
        return (self.rows["statistic"] == 2) & (self.rows["r_high"] <= edge)

    @property
    def n_eff(self) -> float:
        """(N + 1) / δ², the number of mocks whose covariance would be as noisy."""
        return noise.effective_mocks(self.delta, int(self.used_rows.sum()))

    @property
    def n_eff_determinant(self) -> float:
        """The paper's (N + 1) / |D|^(1/N) + 1; like `n_eff`, 0 unless positive definite."""
        return self.inverse.n_eff if self.inverse else 0.0

    @cached_property
    def inverse(self) -> noise.Inverse | None:
        """The precision and D at the job's α, or None while δ is infinite."""
        return noise.corrected_inverse(self.sample_covariances())

    @cached_property
    def used_rows(self) -> np.ndarray:
        """A mask of the rows that are not zero in every term."""
        return noise.used_rows(unpack(np.abs(self.packed_terms()[0]).sum(axis=0)))

    @cached_property
    def shortfall(self) -> Shortfall:
        """What it takes for the covariance and its corrected precision to be positive definite."""
        if self.inverse and self.inverse.positive_definite:
            return Shortfall(1.0, "")
        if self.inverse:
            return Shortfall.longer(_PRECISION_LENGTHENING, self.sampling_cpu_seconds)
        return self.shortfall_in(self.used_rows)

    def shortfall_in(self, rows: np.ndarray, *, jackknife: bool = False) -> Shortfall:
        """Return what it takes for the rows of this mask, which are not positive definite now.

        They are the covariance's, or the jackknife model's.
        """
        if self.n_samples < 2:
            return Shortfall(2.0, "Sample for longer.")

        def samples(factors: np.ndarray, most: int = FOLDS) -> np.ndarray:
            return noise.submatrix(self._samples(factors, most, jackknife=jackknife), rows)

        def gaussian(n_links: int) -> np.ndarray:
            """Return each statistic's block of the terms with all but so many points shared."""
            shared = self.powers.sum(axis=1)[:, None] + n_links == [2, -1, 3]
            return samples(shared * self.block_factors(q=0))

        whole, shot_noise = samples(self.block_factors(), self.n_samples), gaussian(0)
        if not is_incurable(whole, shot_noise.mean(axis=0)):
            orders = self.rows["statistic"][np.flatnonzero(rows)]
            guide = shot_noise_guide(shot_noise, gaussian(1), orders)
            factor = lengthening(whole, guide)
            return Shortfall.longer(factor, self.sampling_cpu_seconds, is_bound=guide is None)
        for q in other_qs(self.q):
            if noise.whitener(samples(self.block_factors(q=q)).mean(axis=0)) is not None:
                side = "below" if q < (self.q or 0) else "above"
                return Shortfall.incurable(
                    f"Use a Q {side} {self.q:.3g}, or cut the smallest scales."
                )
        return Shortfall.incurable(
            "Look for redundant bins, or a xi table that is noisy, ends abruptly or has negative "
            "power."
        )

    def with_alpha(
        self, alpha: Alpha = None, q: float | None = None, *, three_point_alpha: float | None = None
    ) -> "Result":
        """Return the result with these values in place of the job's."""
        if alpha is None and q is None and three_point_alpha is None:
            return self
        named, own = self.alphas(alpha, three_point_alpha)
        changed = replace(self, alpha=named, three_point_alpha=own, q=self._checked_q(q))
        moved = not np.array_equal(changed.block_factors(), self.block_factors())
        if self.blend and moved and not self.blend.is_model:
            return replace(changed, blend=replace(self.blend, rescaled=True))
        return changed

    def alphas(
        self, alpha: Alpha = None, three_point_alpha: float | None = None
    ) -> tuple[dict[str, float], float | None]:
        """Return each tracer's α, and the 3PCF's own if it has one."""
        if three_point_alpha is not None:
            if not self.statistics.three_point:
                raise InputError("an alpha was given for the 3PCF, but the result has no 3PCF")
            three_point_alpha = _checked("alpha", three_point_alpha)
        elif alpha is None:
            three_point_alpha = self.three_point_alpha
        if alpha is None:
            return dict(self.alpha), three_point_alpha
        given = alpha if isinstance(alpha, Mapping) else dict.fromkeys(self.tracers, alpha)
        for name in given:
            self.tracer_index(name)
        checked = {name: _checked("alpha", value) for name, value in given.items()}
        return self.alpha | checked, three_point_alpha

    def block_factors(
        self, alpha: Alpha = None, q: float | None = None, *, three_point_alpha: float | None = None
    ) -> np.ndarray:
        """Return the (n_terms, 3) products of α and Q that multiply `terms` in each of `blocks`."""
        named, own = self.alphas(alpha, three_point_alpha)
        two = np.prod(
            np.array([float(named[name]) for name in self.tracers]) ** self.powers, axis=1
        )
        three = two if own is None else own ** self.powers[:, 0]
        q_factors = (self._checked_q(q) or 0.0) ** self.q_powers
        return q_factors[:, None] * np.column_stack([two, np.sqrt(two * three), three])

    def factors(self, alpha: Alpha = None, three_point_alpha: float | None = None) -> np.ndarray:
        """Return the (n_terms, N, N) products of α and Q that multiply the elements of `terms`."""
        factors = self.block_factors(alpha, three_point_alpha=three_point_alpha)
        return unpack(factors[:, self.blocks])

    @property
    def shot_noise_factors(self) -> np.ndarray:
        """The (n_terms, 3) factors that turn `sums` into `terms`, in each of `blocks`."""
        terms = self.statistics.terms()
        return self.shot_noise.factors(terms) if self.shot_noise else np.ones((len(terms), 3))

    @cached_property
    def blocks(self) -> np.ndarray:
        """The block of each packed element: 0 the 2PCF's, 1 the cross block, 2 the 3PCF's."""
        three = (self.rows["statistic"] == 3).astype(np.int8)
        return pack(three[:, None] + three)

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

    def packed_terms(self, weights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return `terms` and `jackknife_terms` as upper triangles.

        `weights` are those of the rows of `sums`, by default the ones of their mean.
        """
        both = self._scaled_terms(weights)
        for own, (term, place, value) in zip(both, self._pair_noise, strict=False):
            own[term, place] += value
        return both

    @cached_property
    def _pair_noise(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """What the measured "pair_noise" adds to the terms, and to any jackknife terms."""
        if (added := self.measured.get("pair_noise")) is None:
            return []
        names, both = self.statistics.terms(), self._scaled_terms()
        return [
            pair_noise_elements(added, own, names, self.rows, jackknife=bool(index))
            for index, own in enumerate(both)
            if own.size
        ]

    def _scaled_terms(self, weights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        if weights is None:
            weights = np.full(len(self.sums), 1 / max(self.batches.sum(), 1))
        terms, jackknife_terms = self.triangles(weights @ self.sums)
        if self.shot_noise:
            factors = self.shot_noise_factors
            terms *= factors[:, self.blocks]
            jackknife_terms *= factors[:, :1]
        return terms, jackknife_terms

    def _packed_jackknife_terms(self) -> np.ndarray:
        if not self.n_jackknife_rows:
            raise InputError("the result has no jackknife terms: they need [jackknife] and a 2PCF")
        return self.packed_terms()[1]

    def _blended(self, models: np.ndarray) -> np.ndarray:
        return self.blend.applied(models) if self.blend else models

    def _as_mocks(self, shared_randoms: bool) -> "Result":
        """Return the result that mocks should follow. With shared randoms, RR has no scatter."""
        changes = for_same_randoms(self.shot_noise, self.measured)
        return replace(self, **changes) if shared_randoms else self

    def _added(self, triangles: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Add up (..., n_terms, packed size) terms, with (n_terms, 3) factors."""
        return np.einsum("...tk,tk->...k", triangles, factors[:, self.blocks])

    def _samples(self, factors: np.ndarray, most: int, *, jackknife: bool = False) -> np.ndarray:
        """Return at `most` so many estimates of the terms' sum, with (n_terms, 3) factors."""
        terms, scaled = self.triangles(self.sums)[jackknife], factors * self.shot_noise_factors
        sums = scaled[:, 0] @ terms if jackknife else self._added(terms, scaled)
        pooled = most < self.n_samples
        sums = group_weights(self.batches, most) @ sums if pooled else equalised(sums, self.batches)
        if self._pair_noise:
            term, place, value = self._pair_noise[jackknife]
            sums[:, place] += factors[term, 0] * value
        return unpack(sums)

    def _required_inverse(self) -> noise.Inverse:
        if self.inverse is None:
            fault = "has under two samples" if self.n_samples < 2 else "is not positive definite"
            raise InputError(
                f"there is no precision, since the covariance {fault}. {self.shortfall.advice}"
            )
        return self.inverse

    def _checked_q(self, q: float | None) -> float | None:
        if q is not None and _checked("Q", q) and self.q is None:
            raise InputError(
                "the result has the Gaussian model, which has no Q; "
                "run its job with a [non_gaussian] section"
            )
        return self.q if q is None or self.q is None else float(q)


def other_qs(q: float | None) -> list[float]:
    """Return values to try, nearest first, if the model is not positive definite at this Q."""
    return [] if q is None else sorted({0.0, 0.3, 0.6, 0.9, 1.5} - {q}, key=lambda x: abs(x - q))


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


def group_weights(batches: np.ndarray, n_groups: int) -> np.ndarray:
    """Return the (n_groups, n_samples) weights that pool sums into estimates of equal weight."""
    filled = np.flatnonzero(batches)
    members = np.zeros((n_groups, len(batches)))
    members[np.arange(len(filled)) % n_groups, filled] = 1
    return equalised(members, members @ batches)


def _checked(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise InputError(f"{name} must be a finite number, not negative; got {value!r}")
    return float(value)
