"""What a model is fitted to, and how noisy that makes the fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpicov.results import noise
from mpicov.results.minimising import Model, minimum, score

# A fit is poor when its squared misfit is this many times that of noise alone, the excess is this
# many standard deviations, and it amounts to this rms relative error of the eigenvalues.
_POOR_RATIO, _POOR_SIGMAS, _POOR_EXCESS = 1.5, 5.0, 0.35
# A region or mock that gives this share of a parameter's variance is left out in a fit of its own.
_DOMINANT = 0.2


@dataclass(frozen=True)
class Target:
    """A sample covariance S.

    Attributes
    ----------
    covariance : (N, N) array
    freedom : float or None
        One less than the number of mocks or regions, if that is known.
    residuals : (n, N) array, optional
        One row y for each mock or region, with Σ y yᵀ ≈ S.
    shares : (n,) array, optional
        The part of S that each of them is expected to give. They add up to 1.
    """

    covariance: np.ndarray
    freedom: float | None
    residuals: np.ndarray | None = None
    shares: np.ndarray | None = None


@dataclass(frozen=True)
class Quality:
    """How well a fitted model C matches S, over the eigenvalues λ of C⁻¹ S.

    `chi2` is their mean. `misfit` is the rms of λ − 1, and `expected` what noise alone would
    make it, if the noise of S is known.
    """

    chi2: float
    misfit: float
    expected: float | None
    poor: bool

    def __str__(self) -> str:
        alone = "" if self.expected is None else f", and {self.expected:.1%} from noise alone"
        return (
            f"chi^2 per degree of freedom = {self.chi2:.3f}; "
            f"rms misfit of the eigenvalues = {self.misfit:.1%}{alone}"
        )


@dataclass(frozen=True)
class Problem:
    """A model's blocks with their `rows`, as masks over those of the target."""

    model: Model
    rows: list[np.ndarray]
    target: Target

    def variances(self, point: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Return the variances that the target's noise gives the free parameters.

        A Wishart S gives 2 H⁻¹ / ν. Real regions and mocks are unequal and not Gaussian, which
        adds to that, and shows in the scatter between their own pulls on the fit. That scatter
        is itself noisy, so it counts only where it is the larger.
        """
        hessian = score(self.model, point, free)[1]
        # The ridge turns a parameter that the matrix does not fix into a very large error.
        inverse = np.linalg.inv(hessian + np.diag(1e-12 * np.diag(hessian) + 1e-30))
        wishart = 2 * np.diag(inverse) / self.freedom(point)
        if (shares := self.target.shares) is None:
            return wishart
        pulls = np.zeros((len(shares), free.sum()))
        for block, (white, residuals) in zip(self.model, self._whitened(point), strict=True):
            pulls += np.sum(residuals @ block.slopes(point, white, free) * residuals, axis=2).T
        scatter = (pulls - np.outer(shares, pulls.sum(axis=0))) @ inverse
        # The pulls are linear, which understates that of a region with a rare, dense peak.
        dominant = (scatter**2 > _DOMINANT * np.sum(scatter**2, axis=0)).any(axis=1)
        for index in np.flatnonzero(dominant & (shares < _DOMINANT / 2)).tolist():
            shift = (1 - shares[index]) * (self._fit_without(index, point, free) - point)[free]
            scatter[index] = np.maximum(np.abs(scatter[index]), np.abs(shift))
        return np.maximum(wishart, 1 / np.maximum(1 - shares, 0.5) @ scatter**2)

    def quality(self, point: np.ndarray, sampling_noise: float) -> Quality:
        """Judge the fit, given the squared misfit that the model's own sampling noise adds."""
        sizes = np.array([rows.sum() for rows in self.rows])
        n, (trace, squares) = sizes.sum(), self._misfit(point)
        chi2, misfit = 1 + trace / n, np.sqrt(squares / n)
        if (freedom := self.target.freedom) is None:
            return Quality(chi2, misfit, None, poor=False)
        *_, mean, scatter = np.sum([noise.wishart_noise(size, freedom) for size in sizes], axis=0)
        expected = max(mean, self._residual_noise(point)) + sampling_noise
        least = max((_POOR_RATIO - 1) * expected, _POOR_SIGMAS * scatter, n * _POOR_EXCESS**2)
        return Quality(chi2, misfit, np.sqrt(expected / n), bool(squares - expected > least))

    def _fit_without(self, index: int, point: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Return the best parameters when one region or mock is left out."""
        assert self.target.residuals is not None and self.target.shares is not None
        residual, rest = self.target.residuals[index], 1 - self.target.shares[index]
        model = [
            replace(block, target=(block.target - np.outer(residual[rows], residual[rows])) / rest)
            for block, rows in zip(self.model, self.rows, strict=True)
        ]
        best = minimum(model, point, free)
        return point if best is None else best

    def _misfit(self, point: np.ndarray) -> tuple[float, float]:
        """Return the trace and the squared norm of L⁻¹ S L⁻ᵀ − I."""
        trace = squares = 0.0
        for block in self.model:
            white = block.whitener(point)
            misfit = white @ block.target @ white.T - np.eye(len(white))
            trace, squares = trace + np.trace(misfit), squares + np.vdot(misfit, misfit)
        return float(trace), float(squares)

    def freedom(self, point: np.ndarray) -> float:
        """Return ν; if it is not given, that of the mocks whose noise would equal the misfit."""
        elements = sum(float(rows.sum() * (rows.sum() + 1)) for rows in self.rows)
        return self.target.freedom or elements / max(self._misfit(point)[1], 1e-30)

    def _residual_noise(self, point: np.ndarray) -> float:
        """Return the squared misfit that the residuals' own fourth moments lead one to expect."""
        if (shares := self.target.shares) is None or (n := len(shares)) < 3:
            return 0.0
        total = 0.0
        for _, residuals in self._whitened(point):
            summed = residuals.T @ residuals
            fourth = np.sum(np.sum(residuals**2, axis=1) ** 2)
            total += (fourth - shares @ shares * np.vdot(summed, summed)) * n / (n - 2)
        return float(total)

    def _whitened(self, point: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        assert self.target.residuals is not None
        for block, rows in zip(self.model, self.rows, strict=True):
            white = block.whitener(point)
            yield white, self.target.residuals[:, rows] @ white.T
