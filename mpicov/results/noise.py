"""The sampling noise of a covariance matrix, from independent estimates of it.

Everything is worked out in the basis where the mean is the identity, so the scales of the rows
play no part. A row that is zero in every estimate carries no information and is left out.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

# A row of which the earlier rows leave less than this share of the variance is redundant.
_SMALLEST_PIVOT = 1e-13


@dataclass(frozen=True)
class Inverse:
    """The bias-corrected precision (I − D) C⁻¹, its D, and N_eff = (N + 1) / |D|^(1/N) + 1."""

    precision: np.ndarray
    d_matrix: np.ndarray
    n_eff: float
    positive_definite: bool


def used_rows(matrices: np.ndarray) -> np.ndarray:
    """Mark the rows of a matrix, or of a stack of them, that are not identically zero."""
    return np.asarray(matrices.any(axis=tuple(range(matrices.ndim - 1))))


def submatrix(matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the rows and columns that the mask `rows` marks, along the last two axes."""
    index = np.flatnonzero(rows)
    return matrices if rows.all() else matrices[..., index[:, None], index]


def padded(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Undo `submatrix`, with zeros in the other rows and columns."""
    whole = np.zeros((len(rows), len(rows)))
    whole[np.ix_(rows, rows)] = matrix
    return whole


def whitener(matrix: np.ndarray) -> np.ndarray | None:
    """Return L⁻¹ for matrix = L Lᵀ, or None if the matrix is not positive definite."""
    variances = np.diag(matrix)
    if not (matrix.size and np.isfinite(matrix).all() and (variances > 0).all()):
        return None
    scale = np.sqrt(variances)
    try:
        lower = np.linalg.cholesky(matrix / np.outer(scale, scale))
    except np.linalg.LinAlgError:
        return None
    if np.diag(lower).min() ** 2 < _SMALLEST_PIVOT:
        return None
    return linalg.solve_triangular(lower, np.diag(1 / scale), lower=True)


def relative_noise(samples: np.ndarray) -> float:
    """Return δ, the rms relative error of the eigenvalues of the mean of (n, N, N) estimates.

    δ² = Σ_s ‖L⁻¹ (C_s − C) L⁻ᵀ‖² / (N n (n − 1)). It is infinite when the mean is not positive
    definite, or there are fewer than two estimates.
    """
    n, samples = len(samples), submatrix(samples, used_rows(samples))
    white = whitener(samples.mean(axis=0)) if n > 1 else None
    if white is None:
        return np.inf
    squares = sum(np.vdot(error, error) for error in _errors(samples, white))
    return float(np.sqrt(squares / (len(white) * n * (n - 1))))


def effective_mocks(delta: float, n_rows: int) -> float:
    """Return N_eff = (N + 1) / δ², the number of mocks whose covariance would be as noisy."""
    return (n_rows + 1) / delta**2 if delta else np.inf


def corrected_inverse(samples: np.ndarray) -> Inverse | None:
    """Invert the mean of (n, N, N) estimates, or return None where δ is infinite.

    D = (n − 1) / n [−I + ⟨C_[s]⁻¹ C_s⟩], where C_[s] is the mean without estimate s.
    """
    n, used = len(samples), used_rows(samples)
    samples = submatrix(samples, used)
    white = whitener(samples.mean(axis=0)) if n > 1 else None
    if white is None:
        return None
    # Whitened, C_[s] = I − X_s with Σ X_s = 0, so D = (n − 1) ⟨X (I − X)⁻¹ X⟩: nothing cancels.
    identity = np.eye(len(white))
    shifts = (error / (n - 1) for error in _errors(samples, white))
    try:
        bias = (n - 1) / n * np.asarray(sum(x @ np.linalg.solve(identity - x, x) for x in shifts))
    except np.linalg.LinAlgError:
        return None
    size = np.exp(np.linalg.slogdet(bias)[1] / len(white))
    precision = padded(white.T @ (identity - bias) @ white, used)
    return Inverse(
        precision=(precision + precision.T) / 2,
        d_matrix=padded(white.T @ linalg.solve_triangular(white, bias, lower=True).T, used),
        n_eff=effective_mocks(np.sqrt(size), len(white)) + 1,
        positive_definite=whitener(identity - bias) is not None,
    )


def wishart_noise(n: int, freedom: float) -> np.ndarray:
    """Describe the error E of a whitened n × n sample covariance with ν degrees of freedom.

    The four numbers are the variances of its sum and its trace, and the mean and standard
    deviation of ‖E‖². All four add over independent sources, the last exactly if they have the
    same shape and as an upper bound otherwise.
    """
    spread = 4 * n * (n + 1) / freedom**2 + 4 * n * (2 * n**2 + 5 * n + 5) / freedom**3
    return np.array([2 * n**2 / freedom, 2 * n / freedom, n * (n + 1) / freedom, np.sqrt(spread)])


def _errors(samples: np.ndarray, white: np.ndarray) -> Iterator[np.ndarray]:
    mean = samples.mean(axis=0)
    return (white @ (sample - mean) @ white.T for sample in samples)
