"""α and Q fitted to the data's jackknife, to mocks, or to a given matrix, and to the data's ζ₀."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.symmetric import pack
from mpicov.results import noise
from mpicov.results.advice import Shortfall
from mpicov.results.minimising import (
    ALPHA_LIMITS,
    MAX_Q,
    Block,
    divergence,
    minimum,
    within_limits,
)
from mpicov.results.mocks import checked_matrix, order_cautions, sample_covariance, screened
from mpicov.results.result import Result, group_weights, other_qs
from mpicov.results.targets import Problem, Quality, Target

THREE_POINT = "3PCF"

_FOLDS = 10
# The default Q is good to about this. A measured one must be better, or rule the default out.
_USEFUL_Q_ERROR = 0.3
# Regions feel their own mean densities, so the Q that suits them can be this far from the survey's.
_JACKKNIFE_Q_ERROR = 0.25
# The divergence is not convex in Q, so the descent starts from each of these.
_Q_STARTS = (0.0, 0.6, 1.5)
# A second minimum is a rival if its −2 ln L is higher by less than this: three standard deviations.
_RIVAL_LIKELIHOOD = 9.0
# A Q at which the matrix is only just positive definite is useless, so a fit stops short of it.
_SAFE_SHARE = 0.8


@dataclass(frozen=True)
class Calibration:
    """Fitted values with their standard errors, from the target's noise and the model's.

    Attributes
    ----------
    alpha, errors : dict
        From the 2PCF, by tracer.
    q, q_error : float or None
        The Gaussian model has neither. A Q that was held has no error. `q_note` says why, or
        how the data's own ζ₀ was weighed in.
    converged : bool
        False when the model is too noisy for its own share of the errors to be measured.
    quality
        How well the fitted model matches.
    cautions : tuple of str
        Reasons to doubt the fit or its target.
    """

    alpha: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    three_point_alpha: float | None = None
    three_point_error: float | None = None
    converged: bool = True
    q: float | None = None
    q_error: float | None = None
    q_note: str = ""
    quality: Quality | None = None
    cautions: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n".join([*self.lines(), *self.cautions])

    def lines(self) -> list[str]:
        """Return the values and the quality in words."""
        fits = [(name, value, self.errors[name]) for name, value in self.alpha.items()]
        if self.three_point_alpha is not None:
            fits.append((THREE_POINT, self.three_point_alpha, self.three_point_error or 0.0))
        lines = [f"alpha ({name}) = {value:.4f} +/- {error:.4f}" for name, value, error in fits]
        if self.q is not None:
            q = f"{self.q:.3g}" if self.q_error is None else f"{self.q:.3f} +/- {self.q_error:.3f}"
            lines.append(f"Q = {q}, {self.q_note}".removesuffix(", "))
        return lines + ([str(self.quality)] if self.quality else [])

    def applied(self, result: Result) -> Result:
        """Return the result with the fitted values as its own, and without any earlier blend."""
        own = result.three_point_alpha if self.three_point_alpha is None else self.three_point_alpha
        q = result.q if self.q is None else self.q
        return replace(result.plain, alpha=result.alpha | self.alpha, three_point_alpha=own, q=q)


def fit_jackknife(
    result: Result,
    covariance: np.ndarray | None = None,
    *,
    q: float | None = None,
    hold: Collection[str] = (),
) -> Calibration:
    """Fit each tracer's α, and Q, to the data's jackknife covariance: by default the result's.

    A given `q` is held. So is the result's α for each tracer, or "3PCF", that `hold` names.
    """
    size, measured = len(result.jackknife_covariance()), result.measured
    if covariance is None and "jackknife_covariance" not in measured:
        raise InputError(
            "the result holds no jackknife covariance of the data: "
            "the job needs `data`, or pair counts with jackknife regions"
        )
    if (freedom := result.statistics.n_regions - 1) < 1:
        raise InputError("alpha cannot be fitted to a single jackknife region")
    matrix = measured["jackknife_covariance"] if covariance is None else covariance
    target = Target(checked_matrix(matrix, size, "the jackknife covariance"), freedom)
    if covariance is None and "region_residuals" in measured:
        # With its share w of the sum taken off, a region's residual has a variance of w (1 − w).
        spread = measured["region_shares"] * (1 - measured["region_shares"])
        if spread.sum() > 0:
            shares = spread / spread.sum()
            target = replace(target, residuals=measured["region_residuals"], shares=shares)
    return _Fit(result, target, q, hold, jackknife=True).calibration()


def fit_data(result: Result, *, q: float | None = None, hold: Collection[str] = ()) -> Calibration:
    """Fit to all that the result holds of the data: the jackknife, or else ζ₀, which gives Q."""
    if "jackknife_covariance" in result.measured:
        return fit_jackknife(result, q=q, hold=hold)
    if q is not None:
        return Calibration(q=result.with_alpha(q=q).q, q_note="as given")
    if result.q is None or "triangle_q" not in result.measured:
        return Calibration()
    fit = _chosen_q(result, None)
    return (fit.q_error and _safe_q(fit.applied(result))) or fit


def fit_mocks(
    result: Result,
    vectors: np.ndarray,
    *,
    q: float | None = None,
    hold: Collection[str] = (),
    shared_randoms: bool = False,
) -> Calibration:
    """Fit α and Q to (n_mocks, N) measurements in the result's row order; see `fit_jackknife`.

    The 2PCF and the 3PCF each have their own α, and share Q. The cross block is not used.
    Mocks with `shared_randoms` lack the noise of RR, so the fit leaves that out of the model.
    """
    result = result._as_mocks(shared_randoms)
    vectors, cautions = screened(result, vectors)
    n, residuals = len(vectors), vectors - vectors.mean(axis=0)
    target = Target(
        sample_covariance(vectors), n - 1, residuals / np.sqrt(n - 1), np.full(n, 1 / n)
    )
    return _Fit(result, target, q, hold).calibration(cautions)


def fit_matrix(
    result: Result, covariance: np.ndarray, *, n_mocks: int | None = None, q: float | None = None
) -> Calibration:
    """Fit α and Q to an (N, N) matrix, as `fit_mocks` does.

    Without `n_mocks`, the errors take the whole misfit to be the matrix's noise.
    """
    covariance = checked_matrix(covariance, len(result.rows), "the given covariance", n_mocks)
    target = Target(covariance, n_mocks and n_mocks - 1)
    return _Fit(result, target, q, ()).calibration(order_cautions(result, covariance, n_mocks))


class _Fit:
    """One fit. Its parameters are ln α for each tracer and for the 3PCF, and then Q."""

    def __init__(
        self,
        result: Result,
        target: Target,
        q: float | None,
        hold: Collection[str],
        *,
        jackknife: bool = False,
    ) -> None:
        if not result.n_samples:
            raise InputError("the model has no samples yet, so alpha cannot be fitted")
        self.result, self.target, self.jackknife = result.plain.with_alpha(q=q), target, jackknife
        self.names = [*result.tracers, THREE_POINT]
        self.problem = self._problem()
        # A cut may have dropped a tracer, or a statistic.
        present = sum(block.terms.any(axis=1) @ block.powers for block in self.problem.model) > 0
        self.alphas = np.append(present & ~np.isin(self.names, list(hold)), False)
        self.everything = np.append(self.alphas[:-1], True)
        self.fits_q = result.q is not None and q is None

    def calibration(self, cautions: Collection[str] = ()) -> Calibration:
        """Fit. `cautions` about the target go into the outcome, or into the error."""
        try:
            fit = self._with_q() if self.fits_q else self._at(self.result.q or 0.0, "as given")
        except InputError as error:
            raise InputError(" ".join([f"{error}.", *cautions]) if cautions else error) from None
        return replace(fit, cautions=(*cautions, *fit.cautions))

    def _with_q(self) -> Calibration:
        """Fit Q too, weigh it with that of the data's ζ₀, and fit α again if that moves it."""
        best = next(iter(self._minima), None)
        held = minimum(self.problem.model, self._start(self.result.q or 0.0), self.alphas)
        if best is None or held is None or not within_limits(held):
            best, held = self._checked(best), None
        fit = self._with_errors(best, self.everything, "")
        rivalled = self.jackknife and "triangle_q" in self.result.measured
        error = float(np.hypot(fit.q_error or 0, rivalled * _JACKKNIFE_Q_ERROR))
        choice = _chosen_q(self.result, replace(fit, q_error=error), can_keep=held is not None)
        chosen = replace(fit, q=choice.q).applied(self.result)
        if choice.q_error is not None and (safe := _safe_q(chosen)):
            limited = self._at(safe.q or 0.0, safe.q_note)
            return replace(limited, cautions=(*limited.cautions, *safe.cautions))
        if choice.q == fit.q and choice.q_error is not None:
            return replace(fit, cautions=(*fit.cautions, *self._rival(self._checked(best))))
        return replace(self._at(choice.q or 0.0, choice.q_note), q_error=choice.q_error)

    def _at(self, q: float, q_note: str) -> Calibration:
        """Return the best values of α at this Q."""
        point = self._checked(minimum(self.problem.model, self._start(q), self.alphas))
        return self._with_errors(point, self.alphas, q_note)

    def _problem(self, weights: np.ndarray | None = None) -> Problem:
        """Set the target against the mean of the samples, or against their sum with `weights`."""
        result, size = self.result, len(self.target.covariance)
        terms, model, masks = result.packed_terms(weights)[self.jackknife], [], []
        for statistic in (2, 3):
            rows = ((result.rows["statistic"] == statistic) & result.used_rows)[:size]
            if self.jackknife:  # a bin that lies wholly in one region has no jackknife scatter
                rows &= np.diag(result.jackknife_covariance(1.0)) != 0
            if not rows.any():
                continue
            powers = np.zeros((len(terms), len(self.names)))
            powers[:, slice(-1) if statistic == 2 else slice(-1, None)] = result.powers
            target = noise.submatrix(self.target.covariance, rows)
            model.append(
                Block(terms[:, pack(np.outer(rows, rows))], powers, result.q_powers, target)
            )
            masks.append(rows)
        if not model:
            raise InputError("the model is zero in every row, so alpha cannot be fitted")
        return Problem(model, masks, self.target)

    def _start(self, q: float) -> np.ndarray:
        result = self.result
        alphas = [result.alpha[name] for name in result.tracers]
        alphas.append(result.three_point_alpha or alphas[0])
        usable = np.where(self.alphas[:-1], np.clip(alphas, 0.1, 10), np.clip(alphas, 2e-3, 500))
        return np.append(np.log(usable), q)

    def _checked(self, point: np.ndarray | None) -> np.ndarray:
        if point is None:
            advice = self._shortfall().advice
            raise InputError(
                f"the model is not positive definite, so it cannot be fitted. {advice}"
            )
        for name, alpha in zip(self.names, np.exp(point[:-1]), strict=True):
            if not ALPHA_LIMITS[0] < alpha < ALPHA_LIMITS[1]:
                subject = "the 3PCF" if name == THREE_POINT else f"tracer {name!r}"
                raise InputError(
                    f"no alpha fits {subject}: the measurements scatter "
                    f"{'less than the model without shot noise' if alpha < 1 else 'far too much'}; "
                    "check their units and binning, and n_galaxies"
                )
        return point

    def _shortfall(self) -> Shortfall:
        """Say what the model lacks at the start of the descent. A free Q may start from 0."""
        *alphas, of_three_point, q = _values(self._start(0 if self.fits_q else self.result.q or 0))
        start = replace(
            self.result,
            alpha=dict(zip(self.result.tracers, alphas, strict=True)),
            three_point_alpha=of_three_point if self.result.statistics.three_point else None,
        )
        rows = np.any(self.problem.rows, axis=0)
        return start.with_alpha(q=q).shortfall_in(rows, jackknife=self.jackknife)

    @cached_property
    def _minima(self) -> list[np.ndarray]:
        """The points that the descent reaches from each of `_Q_STARTS`, the best first."""
        model = self.problem.model
        fits = (minimum(model, self._start(q), self.everything) for q in _Q_STARTS)
        return sorted((fit for fit in fits if fit is not None), key=partial(divergence, model))

    def _rival(self, best: np.ndarray) -> list[str]:
        """Warn of a second minimum that the target cannot tell from the best one."""
        model, freedom = self.problem.model, self.problem.freedom(best)
        for other in self._minima:
            worse = freedom * (divergence(model, other) - divergence(model, best))
            if abs(other[-1] - best[-1]) > _USEFUL_Q_ERROR and worse < _RIVAL_LIKELIHOOD:
                return [
                    f"Q = {other[-1]:.2g} fits nearly as well as Q = {best[-1]:.2g}, which the "
                    "quoted error does not show. Consider holding Q at a value that you trust."
                ]
        return []

    def _with_errors(self, point: np.ndarray, free: np.ndarray, q_note: str) -> Calibration:
        values, variances = _values(point), np.zeros(len(point))
        variances[free] = self.problem.variances(point, free)
        variances[:-1] *= values[:-1] ** 2
        refits, sampling_noise = self._refits(point, free)
        if refits is not None:  # the delete-one estimates of the model noise's bias and variance
            values = values - (len(refits) - 1) * np.mean(refits - values, axis=0)
            variances += (len(refits) - 1) * refits.var(axis=0)
        quality, errors = self.problem.quality(point, sampling_noise), np.sqrt(variances).tolist()
        fitted = [i for i in np.flatnonzero(free) if i < len(self.result.tracers)]
        return Calibration(
            alpha={self.names[i]: float(values[i]) for i in fitted},
            errors={self.names[i]: errors[i] for i in fitted},
            three_point_alpha=float(values[-2]) if free[-2] else None,
            three_point_error=errors[-2] if free[-2] else None,
            converged=refits is not None,
            q=None if self.result.q is None else max(0.0, float(values[-1])),
            q_error=errors[-1] if free[-1] else None,
            q_note=q_note,
            quality=quality,
            cautions=tuple(self._cautions(quality, converged=refits is not None)),
        )

    def _refits(self, point: np.ndarray, free: np.ndarray) -> tuple[np.ndarray | None, float]:
        """Leave out each fold of the samples in turn.

        Return the values fitted, or None if they stray too far to be of use, and the squared norm
        of the whitened model's noise.
        """
        if (n := min(self.result.n_samples, _FOLDS)) < 2:
            return None, 0.0
        folds, fits, squares = group_weights(self.result.batches, n), [], 0.0
        whole = [(block.whitener(point), block.covariance(point)) for block in self.problem.model]
        for fold in folds:
            model = self._problem((folds.sum(axis=0) - fold) / (n - 1)).model
            for block, (white, covariance) in zip(model, whole, strict=True):
                shift = white @ (block.covariance(point) - covariance) @ white.T
                squares += float(np.vdot(shift, shift)) * (n - 1) / n
            fits.append(minimum(model, point, free))
        refits = np.array([_values(fit) for fit in fits if fit is not None])
        if len(refits) < n:
            return None, squares
        values = _values(point)
        bias = (n - 1) * (refits.mean(axis=0) - values) / np.append(values[:-1], 1)
        return (refits if np.abs(bias).max() < 0.2 else None), squares

    def _cautions(self, quality: Quality, *, converged: bool) -> Iterator[str]:
        if not converged:
            yield "The model is too noisy to trust this fit: sample for longer."
        if quality.poor:
            model = "" if self.result.q is not None else " Small scales need [non_gaussian]."
            causes = "xi table and the regions" if self.jackknife else "rows' order, bins and units"
            yield (
                f"The model fits poorly: its eigenvalues are off by {quality.misfit:.0%} rms, "
                f"where noise alone gives {quality.expected:.0%}. Check the {causes}.{model}"
            )


def _chosen_q(result: Result, fit: Calibration | None, *, can_keep: bool = True) -> Calibration:
    """Weigh a fit's Q with that of the data's ζ₀, or keep the result's if that is known better."""
    estimates = [(fit.q, fit.q_error)] if fit else []
    if triangles := tuple(result.measured.get("triangle_q", ())):
        estimates.append(triangles)
    values, errors = np.array(estimates, dtype=float).T
    weights = np.maximum(errors, 1e-9) ** -2
    mean = weights / weights.sum() @ values
    # Estimates that disagree are worse than their errors say.
    error = np.sqrt(max(1, weights @ (values - mean) ** 2) / weights.sum())
    q, own = float(np.clip(mean, 0, MAX_Q)), result.q or 0.0
    if can_keep and error >= _USEFUL_Q_ERROR and abs(q - own) < 3 * error:
        size = f"{error:.2g}" if error < MAX_Q else f"over {MAX_Q:g}"
        note = f"not fitted: these data do not constrain Q (its error would be {size})"
        return Calibration(q=own, q_note=note)
    found = [f"{value:.2f} +/- {bar:.2f}" for value, bar in zip(values, errors, strict=True)]
    both = f"from this fit's {' and '.join(found)} of " if fit else "from "
    return Calibration(
        q=q, q_error=float(error), q_note=f"{both}the data's triangles" * bool(triangles)
    )


def _safe_q(result: Result) -> Calibration | None:
    """Hold Q elsewhere if the result's leaves the whole matrix indefinite, and another does not."""

    def definite(q: float) -> bool:
        matrix = noise.submatrix(result.covariance(q=q), result.used_rows)
        return noise.whitener(matrix) is not None

    best = bad = result.q or 0.0
    if definite(best) or (good := next(filter(definite, other_qs(best)), None)) is None:
        return None
    for _ in range(10):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if definite(middle) else (good, middle)
    safe, side = (good * _SAFE_SHARE, "below") if good < best else (good / _SAFE_SHARE, "above")
    caution = (
        f"The covariance is not positive definite at the best Q, {best:.3g}, so Q was held at "
        f"{safe:.3g}. Either its sampling noise is large there, or these scales are too small "
        "for the model."
    )
    return Calibration(q=safe, q_note=f"held {side} its best fit", cautions=(caution,))


def _values(point: np.ndarray) -> np.ndarray:
    """Turn parameters into each α, and Q."""
    return np.append(np.exp(point[:-1]), point[-1])
