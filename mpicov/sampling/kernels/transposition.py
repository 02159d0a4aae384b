"""The best blend of a sampled block and its transpose.

Σ U ⊗ V is symmetric on average, but U has one vertex of the kernel and V all three. In the
nearly singular modes of the 3PCF, the vertices cancel in V and not in U. So there is a basis in
which element (a, b) has a variance ∝ λ_a, with λ spanning orders of magnitude, and each element
is better taken from whichever of (a, b) and (b, a) is quieter. Any basis leaves the mean as it is.
"""

import numpy as np


def quiet_basis(moments: np.ndarray, n_vectors: float) -> tuple[np.ndarray, np.ndarray]:
    """Return λ, and the basis that turns the second moments of U and V into diag(λ) and 1."""
    u, v = (matrix / (np.trace(matrix) + 1e-300) for matrix in moments)
    # The ridge keeps directions that few vectors have probed from looking quiet.
    ridge = np.diag(np.diag(v) + 1e-6 / len(v)) * (1e-5 + (len(v) / max(n_vectors, 1)) ** 2)
    whiten = np.linalg.inv(np.linalg.cholesky(v + ridge))
    noise, rotation = np.linalg.eigh(whiten @ (u + ridge) @ whiten.T)
    return noise, whiten.T @ rotation


class Blend:
    """Replaces a block by one whose symmetric part is the inverse-variance blend."""

    def __init__(self, noise: np.ndarray, basis: np.ndarray) -> None:
        self.noise, self.basis, self.inverse = noise, basis, np.linalg.inv(basis)
        self.weights = 2 * noise / (noise[:, None] + noise)

    def __call__(self, block: np.ndarray) -> np.ndarray:
        return self.inverse.T @ (self.weights * (self.basis.T @ block @ self.basis)) @ self.inverse
