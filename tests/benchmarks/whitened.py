"""Noise and distances between matrices, in the basis where a reference matrix is the identity."""

import numpy as np

from mpicov.results.noise import whitener


def squared_distance(difference: np.ndarray, reference: np.ndarray) -> float:
    """Return ‖L⁻¹ D L⁻ᵀ‖² / N for reference = L Lᵀ, summed over any leading axis of D.

    It is infinite unless the reference is positive definite.
    """
    if (white := whitener(reference)) is None:
        return np.inf
    return float(np.sum((white @ difference @ white.T) ** 2) / len(white))


def squared_noise(samples: np.ndarray, reference: np.ndarray) -> float:
    """Return δ² of the mean of (n, N, N) independent estimates."""
    n = len(samples)
    return squared_distance(samples - samples.mean(axis=0), reference) / (n * (n - 1))
