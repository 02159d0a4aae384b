"""The values of α and Q at which a model is closest to a sample covariance S.

The KL divergence is ½ [tr(C⁻¹ S) + ln|C| − ln|S| − N]. Only its first two terms depend on the
model, so S may be singular. The parameters are the logarithm of each α, and then Q.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mpicov.estimators.symmetric import unpack
from mpicov.results import noise

ALPHA_LIMITS = (1e-3, 1e3)
MAX_Q = 10.0

_TOLERANCE = 1e-7
_MAX_STEPS = 500


@dataclass(frozen=True)
class Block:
    """C = Σ_t terms[t] exp(powers[t] · ln α) Q^q_powers[t], set against the matrix `target`.

    `terms` are upper triangles, and `powers` is (n_terms, number of α).
    """

    terms: np.ndarray
    powers: np.ndarray
    q_powers: np.ndarray
    target: np.ndarray

    def covariance(self, point: np.ndarray) -> np.ndarray:
        """Return C at these parameters."""
        return unpack(np.exp(self.powers @ point[:-1]) * point[-1] ** self.q_powers @ self.terms)

    def whitener(self, point: np.ndarray) -> np.ndarray:
        """Return L⁻¹ for C = L Lᵀ, at parameters where C is known to be positive definite."""
        white = noise.whitener(self.covariance(point))
        assert white is not None
        return white

    def slopes(self, point: np.ndarray, white: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Return the whitened derivatives of C by the parameters that `free` marks."""
        alphas, q = np.exp(self.powers @ point[:-1]), point[-1]
        by_q = self.q_powers * q ** np.maximum(self.q_powers - 1, 0)
        factors = alphas * np.vstack([self.powers.T * q**self.q_powers, by_q])
        return white @ unpack(factors[free] @ self.terms) @ white.T


Model = Sequence[Block]


def divergence(model: Model, point: np.ndarray) -> float:
    """Return twice the KL divergence, up to a constant; infinite unless C is positive definite."""
    total = 0.0
    for block in model:
        if (white := noise.whitener(block.covariance(point))) is None:
            return np.inf
        total += float(np.vdot(white @ block.target, white) - 2 * np.log(np.diag(white)).sum())
    return total


def score(model: Model, point: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return minus the gradient of `divergence`, and its expected Hessian, over `free`."""
    gradient, hessian = np.zeros(free.sum()), np.zeros((free.sum(),) * 2)
    for block in model:
        white = block.whitener(point)
        slopes = block.slopes(point, white, free).reshape(len(gradient), white.size)
        gradient += slopes @ (white @ block.target @ white.T - np.eye(len(white))).ravel()
        hessian += slopes @ slopes.T
    return gradient, hessian


def minimum(model: Model, point: np.ndarray, free: np.ndarray) -> np.ndarray | None:
    """Descend by Fisher scoring, among positive-definite matrices; None if the start is not."""
    if np.isinf(value := divergence(model, point)):
        return None
    for _ in range(_MAX_STEPS):
        if not within_limits(point):
            break
        for trial in _trials(point, _step(model, point, free)):
            if (lower := divergence(model, trial)) <= value:
                break
        else:
            break
        point, value = trial, lower
    return point


def within_limits(point: np.ndarray) -> bool:
    """Tell whether every α lies within `ALPHA_LIMITS`."""
    low, high = np.log(ALPHA_LIMITS)
    return bool(np.all((low < point[:-1]) & (point[:-1] < high)))


def _step(model: Model, point: np.ndarray, free: np.ndarray) -> np.ndarray:
    gradient, hessian = score(model, point, free)
    step = np.zeros(len(point))
    step[free] = np.linalg.lstsq(hessian, gradient)[0]
    if (point[-1] <= 0 and step[-1] < 0) or (point[-1] >= MAX_Q and step[-1] > 0):
        step[free] = [*np.linalg.lstsq(hessian[:-1, :-1], gradient[:-1])[0], 0]
    return step / max(1, 2 * np.abs(step).max())


def _trials(point: np.ndarray, step: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the step's end, and then points ever nearer to its start, with Q within its limits."""
    while np.abs(step).max() > _TOLERANCE:
        trial = point + step
        if step[-1]:
            trial[-1] = np.clip(trial[-1], 0, MAX_Q)
        yield trial
        step = step / 2
