"""The 2PCF's α² term cell by cell, as Landy and Szalay's estimator has it with finite randoms.

With δ and ρ the excess of galaxies and of randoms, the estimate moves by δδ − 2 δρ + (1 − ξ) ρρ,
since RR is in the denominator too.
"""

from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.two_point import correction_basis, is_fitted, pair_kernel, within_bins
from mpicov.survey.correlation import CorrelationTable


class Cells(NamedTuple):
    """One pair of tracers: the RR that fixes F, and the mean ξ, both as (n_r, n_mu)."""

    two_point: TwoPoint
    rr: np.ndarray
    xi: np.ndarray

    @property
    def kernel(self) -> np.ndarray:
        return pair_kernel(self.two_point, self.rr).cell_means(self.rr.shape[1])

    @property
    def vector(self) -> np.ndarray:
        """The mean of the rows."""
        return np.einsum("alc,ac->la", self.kernel, self.rr * self.xi).ravel()

    def squares(self, kernel: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
        """Return Σ_c kernel ⊗ kernel × RR × weights, over the rows of the data vector."""
        return within_bins((kernel * (self.rr * weights)[:, None]) @ kernel.mT)

    def denominator(self, pooled: np.ndarray) -> np.ndarray:
        """Return how much less the rows become for one more random pair in a cell, through F.

        That is F ξ, averaged as F averages RR: not at all, by Φ's fit, or over a `pooled` bin.
        """
        signal = self.kernel * self.xi[:, None]
        mean = self._projected(signal, np.ones((1, self.rr.shape[1])))
        if is_fitted(self.two_point):
            signal = self._projected(signal, correction_basis(self.rr.shape[1]))
        return np.where(pooled[:, None, None], mean, signal)

    def _projected(self, values: np.ndarray, basis: np.ndarray) -> np.ndarray:
        weighted = basis * self.rr[:, None]
        return values @ weighted.mT @ np.linalg.pinv(weighted @ basis.T) @ basis


def cell_means(table: CorrelationTable, two_point: TwoPoint, n_mu: int) -> np.ndarray:
    """Return ξ averaged over each cell of (r, μ) or (r_p, π), as (n_r, n_mu)."""
    from scipy.interpolate import RegularGridInterpolator

    pi = two_point.pi_edges
    first, radial = _nodes(two_point.edges, 4, crowding=1)
    radial *= first ** (2 if pi is None else 1)
    # The nodes crowd towards the peak of ξ, at μ = 1 or π = 0.
    second, angular = _nodes(np.linspace(0, 1, n_mu + 1) if pi is None else pi, 16, crowding=3)
    first = first[:, :, None, None]
    if pi is None:
        r, angle = first, np.arccos(1 - second[::-1])
    else:
        r, angle = np.hypot(first, second), np.arctan2(first, second)
    radii, angles = np.geomspace(r.min(), r.max(), 400), np.pi / 2 * np.linspace(0, 1, 200) ** 3
    xi = RegularGridInterpolator((radii, angles), table.interpolate(radii, np.cos(angles)))
    sums = np.einsum("aicj,ai,cj->ac", xi((r, angle)), radial, angular)
    return sums / np.outer(radial.sum(axis=1), angular.sum(axis=1))


def _nodes(edges: np.ndarray, n: int, *, crowding: int) -> tuple[np.ndarray, np.ndarray]:
    """Return (n_bins, n) Gauss nodes and weights, in t with x = low + width × t^crowding."""
    nodes, weights = np.polynomial.legendre.leggauss(n)
    t, widths = (nodes + 1) / 2, np.diff(edges)[:, None]
    return edges[:-1, None] + widths * t**crowding, widths * weights * t ** (crowding - 1)
