"""The jackknife's estimator, x_aA = Σ_c F_a(c) (NN_cA − w_aA NN_c), for the data and the model."""

from collections.abc import Iterable

import numpy as np

from mpicov.estimators.binning import TwoPoint


def region_residuals(
    two_point: TwoPoint, pairs: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """Return x and the regions' shares w of RR, each as (n_regions, n_rows).

    Each pair of tracers gives F as (n_r, n_angles, n_mu), then NN and RR as (n_regions, n_r, n_mu).
    A multipole or w_p takes the shares of its whole radial bin.
    """
    residuals, shares = [], []
    for kernel, excess, rr in pairs:
        parts = np.einsum("alc,Aac->Ala", kernel, excess)
        counts = rr.reshape(*rr.shape[:2], two_point.angular_bins, -1).sum(axis=3).swapaxes(1, 2)
        shares.append(np.broadcast_to(counts / np.maximum(counts.sum(axis=0), 1e-300), parts.shape))
        residuals.append(parts - shares[-1] * parts.sum(axis=0))
    x, w = (np.stack(each, axis=1).reshape(len(each[0]), -1) for each in (residuals, shares))
    return x, w


def normalisation(shares: np.ndarray) -> np.ndarray:
    """Return 1 − Σ_A w_aA w_bA, or ∞ for a bin that lies in one region and so has no scatter."""
    rest = 1 - shares.T @ shares
    return np.where(rest > 1e-9, rest, np.inf)
