"""How far a result lies from mocks or another matrix, and how far noise alone would put it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from mpicov.errors import InputError
from mpicov.results import noise
from mpicov.results.description import Description
from mpicov.results.mocks import checked_matrix, order_cautions, sample_covariance, screened
from mpicov.results.result import Result
from mpicov.results.variances import Score, Variances, amplitude_scores, band_scores


@dataclass(frozen=True)
class Comparison:
    """A result's precision Ψ = L Lᵀ set against another covariance S.

    Attributes
    ----------
    covariance : (N, N) array
        S.
    precision : (N, N) array or None
        (1 − (N + 1) / (n_mocks − 1)) S⁻¹, which needs more than N + 2 mocks.
    discriminant : (N, N) array
        Lᵀ S L − I. `mean` and `rms` are over its elements.
    kl : Score
        The KL divergence over `n_modes` modes, which is all N unless the mocks span fewer.
    chi2 : Score
        tr(Ψ S) / N, the mocks' χ² about their mean for each degree of freedom.
    variance_ratios, variance_scatter : (N,) arrays
        S_ii / C_ii, and its noise. An unused row has NaN.
    bands : dict of Score
        The mean of those ratios, for each multipole or angular bin and each range of scales.
    amplitudes : dict of Score
        For "2PCF" and "3PCF", the error on the signal's amplitude under S over that under C.
        With both, the amplitudes' "correlation" under S, where C's is the expected one.
    cautions : tuple of str
        Reasons to doubt S.
    plain : Comparison, optional
        For a blend, the same comparison of the model alone.
    """

    covariance: np.ndarray
    precision: np.ndarray | None
    discriminant: np.ndarray
    mean: Score
    rms: Score
    kl: Score
    chi2: Score
    n_modes: int
    n_mocks: int | None
    variance_ratios: np.ndarray
    variance_scatter: np.ndarray
    bands: dict[str, Score]
    amplitudes: dict[str, Score]
    cautions: tuple[str, ...] = ()
    plain: "Comparison | None" = None

    def matrices(self) -> dict[str, np.ndarray]:
        """Return the matrices by name, without a precision that does not exist."""
        names = ("covariance", "discriminant", "variance_ratios", "variance_scatter")
        found = {name: getattr(self, name) for name in names}
        return found if self.precision is None else found | {"precision": self.precision}

    def table(self) -> list[tuple[str, ...]]:
        """Return a heading, then each score's name, value and expectation."""
        scores = [
            ("discriminant mean", self.mean, ".3%"),
            ("discriminant rms", self.rms, ".3%"),
            (f"KL divergence ({self.n_modes} modes)", self.kl, ".4g"),
            ("chi^2 per degree of freedom", self.chi2, ".4f"),
        ]
        for name, score in self.amplitudes.items():
            label = f"amplitude error ratio, {name}"
            scores.append(
                ("amplitudes' correlation" if name == "correlation" else label, score, ".2f")
            )
        scores += [(f"variance ratio, {name}", score, ".3f") for name, score in self.bands.items()]
        lines = [("", "measured", "noise alone")] + [
            (name, f"{score.value:{form}}", f"{score.expected:{form}} +/- {score.scatter:{form}}")
            for name, score, form in scores
        ]
        plain = {name: (value,) for name, value, *_ in self.plain.table()} if self.plain else {}
        plain |= {"": ("without the blend",)} if plain else {}
        return [line + plain.get(line[0], ()) for line in lines]


def compare_mocks(
    result: Result, vectors: np.ndarray, *, shared_randoms: bool = False
) -> Comparison:
    """Compare with (n_mocks, N) measurements in the result's row order.

    Mocks with `shared_randoms` lack the noise of RR, so that is left out of the result's matrix.
    """
    result = result._as_mocks(shared_randoms)
    vectors, cautions = screened(result, vectors)
    covariance, mean = sample_covariance(vectors), vectors.mean(axis=0)
    comparison = _compare(result, covariance, n_mocks=len(vectors), mean=mean)
    return replace(comparison, cautions=tuple(cautions))


def compare_results(result: Result, other: Result) -> Comparison:
    """Compare with an independent result that has at least the same rows, at its own α and Q."""
    conversion = Description.of(result).conversion(Description.of(other)).toarray()
    samples = conversion @ other.sample_covariances() @ conversion.T
    return _compare(result, conversion @ other.covariance() @ conversion.T, samples=samples)


def compare_matrix(
    result: Result, covariance: np.ndarray, *, n_mocks: int | None = None
) -> Comparison:
    """Compare with an (N, N) matrix: the sample covariance of `n_mocks`, or else free of noise."""
    covariance = checked_matrix(covariance, len(result.rows), "the other covariance", n_mocks)
    comparison = _compare(result, covariance, n_mocks=n_mocks)
    return replace(comparison, cautions=tuple(order_cautions(result, covariance, n_mocks)))


def hartlap_precision(covariance: np.ndarray, n_mocks: int) -> np.ndarray | None:
    """Return the unbiased inverse of a sample covariance, or None if there is none."""
    used = noise.used_rows(covariance)
    factor = 1 - (used.sum() + 1) / (n_mocks - 1)
    white = noise.whitener(noise.submatrix(covariance, used)) if factor > 0 else None
    return None if white is None else noise.padded(factor * white.T @ white, used)


def _compare(
    result: Result,
    covariance: np.ndarray,
    *,
    n_mocks: int | None = None,
    samples: np.ndarray | None = None,
    mean: np.ndarray | None = None,
) -> Comparison:
    if not (result.inverse and result.inverse.positive_definite):
        raise InputError(
            f"the result has no positive-definite precision. {result.shortfall.advice}"
        )
    used = noise.used_rows(result.inverse.precision)
    root = np.linalg.cholesky(noise.submatrix(result.inverse.precision, used))
    n = len(root)

    def whitened(matrices: np.ndarray) -> np.ndarray:
        return root.T @ noise.submatrix(matrices, used) @ root

    estimates = [result.sample_covariances(), *([] if samples is None else [samples])]
    sampling = np.sum([_sampling_noise(whitened(matrices)) for matrices in estimates], axis=0)
    sampling[2] += n * result._integration_delta**2
    freedom = n_mocks - 1 if n_mocks else np.inf
    sum_variance, trace_variance, squares, squares_scatter = sampling + noise.wishart_noise(
        n, freedom
    )
    discriminant = whitened(covariance) - np.eye(n)
    rms = np.sqrt(squares) / n
    variances = Variances(result.covariance(), covariance, freedom, estimates)
    ratios, scatter = variances.row_ratios()
    given = partial(_compare, covariance=covariance, n_mocks=n_mocks, samples=samples, mean=mean)
    return Comparison(
        covariance=covariance,
        precision=hartlap_precision(covariance, n_mocks) if n_mocks else None,
        discriminant=noise.padded(discriminant, used),
        mean=Score(discriminant.mean(), 0.0, np.sqrt(sum_variance) / n**2),
        rms=Score(np.sqrt(np.mean(discriminant**2)), rms, squares_scatter / (2 * rms * n**2 or 1)),
        kl=_divergence(np.linalg.eigvalsh(discriminant) + 1, freedom, *sampling[2:]),
        chi2=Score(1 + np.trace(discriminant) / n, 1.0, np.sqrt(trace_variance) / n),
        n_modes=int(min(n, freedom)),
        n_mocks=n_mocks,
        variance_ratios=ratios,
        variance_scatter=scatter,
        bands=band_scores(result, variances),
        amplitudes=amplitude_scores(result, variances, mean),
        plain=given(result.plain) if result.blend else None,
    )


def _sampling_noise(samples: np.ndarray) -> np.ndarray:
    """Return the four numbers of `noise.wishart_noise` for the mean of whitened estimates."""
    if (n := len(samples)) < 2:
        return np.zeros(4)
    errors = (samples - samples.mean(axis=0)) / np.sqrt(n * (n - 1))
    gram = np.tensordot(errors, errors, axes=([1, 2], [1, 2]))
    # For Gaussian E with covariance Σ, var ‖E‖² = 2 tr Σ²; this is the unbiased estimate of tr Σ².
    excess = max(0, np.sum(gram**2) - np.trace(gram) ** 2 / (n - 1))
    trace_squared = excess * (n - 1) ** 2 / (max(n - 2, 1) * (n + 1))
    sums, traces = errors.sum(axis=(1, 2)), np.trace(errors, axis1=1, axis2=2)
    return np.array([sums @ sums, traces @ traces, np.trace(gram), np.sqrt(2 * trace_squared)])


def _divergence(eigenvalues: np.ndarray, freedom: float, squares: float, scatter: float) -> Score:
    """Return ½ Σ (λ − ln λ − 1). Sampling noise E adds ‖E‖² / 4, of this mean and scatter.

    With fewer degrees of freedom than rows, the non-zero eigenvalues are those of a Wishart
    matrix with the two numbers exchanged, and the divergence is that matrix's.
    """
    n = len(eigenvalues)
    modes, draws = int(min(n, freedom)), max(n, freedom)
    spanned = eigenvalues[-modes:] * modes / n
    value = np.sum(spanned - np.log(spanned) - 1) / 2 if spanned.min() > 0 else np.inf
    mean = variance = 0.0
    if np.isfinite(freedom):
        halves = (draws - np.arange(modes)) / 2
        mean = np.sum(np.log(draws / 2) - special.digamma(halves)) / 2
        variance = np.sum(special.polygamma(1, halves) - 2 / draws) / 4
    share = modes / n / 4
    return Score(float(value), mean + share * squares, np.sqrt(variance) + share * scatter)
