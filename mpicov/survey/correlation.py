"""The input ξ(r, μ) and its interpolant."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class CorrelationTable:
    """ξ on a grid of separations (Mpc/h) and absolute cosines to the line of sight.

    Attributes
    ----------
    r, mu : (n_r,) and (n_mu,) arrays
        Increasing: the points, or the centres of the bins. μ lies in [0, 1].
    xi : (n_r, n_mu) array
    r_edges, mu_edges : arrays, optional
        The bins that `xi` is averaged over, by volume. None for point values along that axis.
    """

    r: np.ndarray
    mu: np.ndarray
    xi: np.ndarray
    r_edges: np.ndarray | None = None
    mu_edges: np.ndarray | None = None
