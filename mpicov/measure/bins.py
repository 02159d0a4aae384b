"""The cells in which pairs are counted."""

from dataclasses import dataclass

import numpy as np

from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.two_point import cell_volumes


@dataclass(frozen=True)
class Bins:
    """Cells of (r, |μ|), or with `pi_edges` of (r_p, |π|). Each holds its lower edges.

    Attributes
    ----------
    r_edges : (n_r + 1,) array
        Of r or r_p, in Mpc/h.
    n_mu : int
        Even bins over [0, 1]. Not used with `pi_edges`.
    pi_edges : (n_pi + 1,) array, optional
        In Mpc/h.
    theta_cut, rp_cut : float, optional
        Pairs that are closer than this, in degrees on the sky or in r_p, are set aside.
    """

    r_edges: np.ndarray
    n_mu: int = 1
    pi_edges: np.ndarray | None = None
    theta_cut: float | None = None
    rp_cut: float | None = None

    @property
    def has_cut(self) -> bool:
        return bool(self.theta_cut or self.rp_cut)

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of a histogram: a layer for the pairs that are kept, and one for any cut pairs."""
        n_columns = self.n_mu if self.pi_edges is None else len(self.pi_edges) - 1
        return 1 + self.has_cut, len(self.r_edges) - 1, n_columns

    @property
    def reach(self) -> float:
        """The separation in Mpc/h that no counted pair attains."""
        return float(np.hypot(self.r_edges[-1], 0 if self.pi_edges is None else self.pi_edges[-1]))

    def volumes(self) -> np.ndarray:
        """Return the volume of each cell of a histogram in (Mpc/h)³, for a fixed line of sight."""
        whole, kept = (
            cell_volumes(TwoPoint(self.r_edges, pi_edges=self.pi_edges, rp_cut=cut), self.n_mu)
            for cut in (None, self.rp_cut)
        )
        return np.array([kept, whole - kept][: self.shape[0]])
