"""The shot-noise rescaling α that brings the model closest to a sample covariance S.

The KL divergence is ½ [tr(C⁻¹ S) + ln|C| − ln|S| − N]. Only its first two terms depend on α, so
S may be singular.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from mpicov.errors import InputError
from mpicov.results import noise
from mpicov.results.comparison import checked_matrix, sample_covariance
from mpicov.results.result import Result, regrouped

_FOLDS = 10
_LIMITS = (1e-3, 1e3)
_TOLERANCE = 1e-7
_MAX_STEPS = 500


@dataclass(frozen=True)
class Calibration:
    """Fitted values of α with their standard errors, from the target's noise and the model's.

    `alpha` and `errors` come from the 2PCF and are keyed by tracer. `converged` is false when
    the model is too noisy for its own share of the errors to be measured.
    """

    alpha: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    three_point_alpha: float | None = None
    three_point_error: float | None = None
    converged: bool = True

    def __str__(self) -> str:
        fits = [(name, value, self.errors[name]) for name, value in self.alpha.items()]
        if self.three_point_alpha is not None:
            fits.append(("3PCF", self.three_point_alpha, self.three_point_error or 0.0))
        lines = [f"alpha ({name}) = {value:.4f} +/- {error:.4f}" for name, value, error in fits]
        caution = "The model is too noisy to trust this fit: sample for longer."
        return "\n".join(lines if self.converged else [*lines, caution])

    def applied(self, result: Result) -> Result:
        """Return the result with the fitted values as its own."""
        own = result.three_point_alpha if self.three_point_alpha is None else self.three_point_alpha
        return replace(result, alpha=result.alpha | self.alpha, three_point_alpha=own)


def fit_jackknife(result: Result, covariance: np.ndarray | None = None) -> Calibration:
    """Fit each tracer's α to the data's jackknife covariance, by default the one in the result."""
    size = len(result.jackknife_terms[0])
    if covariance is None:
        covariance = result.measured.get("jackknife_covariance")
    if covariance is None:
        raise InputError(
            "the result holds no jackknife covariance of the data: "
            "the job needs `data`, or pair counts with jackknife regions"
        )
    target = checked_matrix(covariance, size, "the jackknife covariance")
    sums = result.split(result.sums)[1]
    return _fit_block(result, sums, target, result.statistics.n_regions - 1)


def fit_mocks(result: Result, vectors: np.ndarray) -> Calibration:
    """Fit α to (n_mocks, N) measurements in the result's row order.

    The 2PCF and the 3PCF are fitted apart, each to its own block. The cross block is not used.
    """
    target, freedom = sample_covariance(vectors, len(result.rows)), len(vectors) - 1
    sums, n = result.split(result.sums)[0], int(np.sum(result.rows["statistic"] == 2))
    fit = _fit_block(result, sums[..., :n, :n], target[:n, :n], freedom) if n else Calibration()
    if n == len(target):
        return fit
    three = _fit_block(result, sums[..., n:, n:], target[n:, n:], freedom)
    return replace(
        fit,
        three_point_alpha=three.alpha[result.tracers[0]],
        three_point_error=three.errors[result.tracers[0]],
        converged=fit.converged and three.converged,
    )


@dataclass(frozen=True)
class _Model:
    """C = Σ_t terms[t] exp(powers[t] · ln α), set against the sample covariance `target`."""

    terms: np.ndarray
    powers: np.ndarray
    target: np.ndarray

    def covariance(self, log_alpha: np.ndarray) -> np.ndarray:
        return np.tensordot(np.exp(self.powers @ log_alpha), self.terms, 1)

    def divergence(self, log_alpha: np.ndarray) -> float:
        """Twice the KL divergence, up to a constant."""
        white = noise.whitener(self.covariance(log_alpha))
        if white is None:
            return np.inf
        return float(np.vdot(white @ self.target, white) - 2 * np.log(np.diag(white)).sum())

    def score(self, log_alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return minus the gradient of `divergence`, and its expected Hessian."""
        white = noise.whitener(self.covariance(log_alpha))
        assert white is not None
        slopes = np.tensordot(self.powers.T * np.exp(self.powers @ log_alpha), self.terms, 1)
        slopes = (white @ slopes @ white.T).reshape(len(slopes), -1)
        misfit = white @ self.target @ white.T - np.eye(len(white))
        return slopes @ misfit.ravel(), slopes @ slopes.T

    def minimum(self, log_alpha: np.ndarray) -> np.ndarray | None:
        """Descend by Fisher scoring. Return None if the start is not positive definite."""
        if np.isinf(value := self.divergence(log_alpha)):
            return None
        for _ in range(_MAX_STEPS):
            score, information = self.score(log_alpha)
            step = np.linalg.lstsq(information, score)[0]
            step /= max(1, 2 * np.abs(step).max())
            while (trial := self.divergence(log_alpha + step)) > value and _matters(step):
                step /= 2
            if not _matters(step) or not _within_limits(log_alpha):
                break
            log_alpha, value = log_alpha + step, trial
        return log_alpha


def _fit_block(result: Result, sums: np.ndarray, target: np.ndarray, freedom: int) -> Calibration:
    """Fit the (n_samples, n_terms, n, n) sums of one block to a target with `freedom` degrees."""
    if freedom < 1:
        raise InputError("alpha cannot be fitted to a single jackknife region")
    used = noise.used_rows(sums)
    folds = noise.submatrix(regrouped(sums, result.batches, min(result.n_samples, _FOLDS)), used)
    if not folds.size:
        raise InputError("the model has no samples yet, so alpha cannot be fitted")
    folds = (folds + folds.mT) / 2
    free = folds.any(axis=(0, 2, 3)) @ result.powers > 0  # a cut may have dropped a tracer
    names = [name for name, kept in zip(result.tracers, free, strict=True) if kept]
    model = _Model(folds.mean(axis=0), result.powers[:, free], noise.submatrix(target, used))
    best = _best_fit(model, {name: result.alpha[name] for name in names})
    # S is Wishart: the Fisher information is freedom / 2 times the expected Hessian.
    alpha = np.exp(best)
    variance = alpha**2 * np.diag(np.linalg.inv(model.score(best)[1])) * 2 / freedom
    refits = _refits(model, folds, best)
    if refits is not None:  # the delete-one estimates of the model noise's bias and variance
        alpha = alpha - (len(folds) - 1) * (refits.mean(axis=0) - alpha)
        variance = variance + (len(folds) - 1) * refits.var(axis=0)
    return Calibration(
        alpha=dict(zip(names, alpha.tolist(), strict=True)),
        errors=dict(zip(names, np.sqrt(variance).tolist(), strict=True)),
        converged=refits is not None,
    )


def _best_fit(model: _Model, start: dict[str, float]) -> np.ndarray:
    best = model.minimum(np.log(np.clip(list(start.values()), 0.1, 10)))
    if best is None:
        raise InputError("the model is not positive definite yet: sample for longer, then fit")
    for name, value in zip(start, best, strict=True):
        if not _within_limits(value):
            raise InputError(
                f"no alpha fits tracer {name!r}: the measurements scatter "
                f"{'less than the model without shot noise' if value < 0 else 'far too much'}; "
                "check their units and binning, and n_galaxies"
            )
    return best


def _refits(model: _Model, folds: np.ndarray, best: np.ndarray) -> np.ndarray | None:
    """Return α with each fold left out in turn, or None if these stray too far to be of use."""
    if (n := len(folds)) < 2:
        return None
    fits = []
    for fold in folds:
        fit = replace(model, terms=(n * model.terms - fold) / (n - 1)).minimum(best)
        if fit is None:
            return None
        fits.append(np.exp(fit))
    bias = (n - 1) * (np.mean(fits, axis=0) / np.exp(best) - 1)
    return np.array(fits) if np.abs(bias).max() < 0.2 else None


def _matters(step: np.ndarray) -> bool:
    return bool(np.abs(step).max() > _TOLERANCE)


def _within_limits(log_alpha: np.ndarray) -> bool:
    return bool(np.all((np.log(_LIMITS[0]) < log_alpha) & (log_alpha < np.log(_LIMITS[1]))))
