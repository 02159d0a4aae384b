"""ξ(r_p, π) or w_p(r_p) as a file holds it, and its two uses: a mock, or the input table."""

from dataclasses import dataclass

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.rows import Vectors, bins_of, cells, grid_rows
from mpicov.formats.xi.tabulated import check_rising, edges_for
from mpicov.survey.correlation import CorrelationTable, edges_around
from mpicov.survey.pair_counts import centres

_MU_BINS = 10
_NODES = 11  # along each axis of an (r, μ) bin


@dataclass(frozen=True)
class ProjectedTable:
    """ξ of shape (..., n_rp, n_pi), or without `pi`, w_p of shape (..., n_rp). Lengths in Mpc/h.

    Edges are None unless the file states them, and π may run over both signs. For w_p, `pi_edges`
    are the ends of its integral. `origin` says which part of the file was read.
    """

    rp: np.ndarray
    values: np.ndarray
    pi: np.ndarray | None = None
    rp_edges: np.ndarray | None = None
    pi_edges: np.ndarray | None = None
    origin: str = ""

    def __post_init__(self) -> None:
        shape = (len(self.rp),) if self.pi is None else (len(self.rp), len(self.pi))
        if self.values.shape[-len(shape) :] != shape:
            raise InputError(f"the values have shape {self.values.shape}, but the bins {shape}")
        check_rising("rp", self.rp, 0, np.inf)
        if self.pi is not None:
            check_rising("pi", self.pi, -np.inf, np.inf)

    def cells(self, wanted: np.ndarray) -> Vectors:
        """Return ξ or w_p as mocks. The `wanted` edges in r_p settle its own, if those are open."""
        rp = {"r": bins_of(self._rp_edges(wanted))}
        if self.pi is None:
            assert self.pi_edges is not None
            ends = np.maximum(self.pi_edges[[0, -1]], 0)
            return cells(self.values, grid_rows(2, rp, {"s": [ends]}), wp=2)
        pi_edges, xi = self._folded()
        return cells(xi, grid_rows(2, rp, {"s": bins_of(pi_edges)}))

    def table(self, r_edges: np.ndarray | None = None, n_mu: int | None = None) -> CorrelationTable:
        """Return the averages of ξ over (r, μ) bins, out to the largest sphere that the bins hold.

        A cell that is NaN, or below the first edge, takes the nearest value at a larger r_p.
        """
        if self.pi is None:
            raise InputError("it holds w_p(r_p), from which xi(r, mu) cannot be recovered")
        rp_edges, (pi_edges, xi) = self._rp_edges(), self._folded()
        xi = nearest_filled(xi.reshape(-1, *xi.shape[-2:]).mean(axis=0).T).T
        reach = min(rp_edges[-1], pi_edges[-1])
        if r_edges is None:
            r_edges = np.append(rp_edges[rp_edges < 0.99 * reach], reach)
        if r_edges[-1] > 1.001 * reach:
            raise InputError(f"its bins in rp and pi give xi up to r = {reach:g} only")
        mu_edges = np.linspace(0, 1, (n_mu or _MU_BINS) + 1)
        r, mu = _nodes(r_edges)[:, :, None, None], _nodes(mu_edges)
        a = np.searchsorted(rp_edges[1:-1], r * np.sqrt(1 - mu**2))
        c = np.searchsorted(pi_edges[1:-1], r * mu)
        means = np.sum(r**2 * xi[a, c], axis=1).mean(axis=-1) / np.sum(r**2, axis=1)[..., 0]
        return CorrelationTable(centres(r_edges), centres(mu_edges), means, r_edges, mu_edges)

    def _folded(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges in |π|, and the mean of ξ at π and −π."""
        assert self.pi is not None
        half = len(self.pi) // 2 if self.pi[0] < 0 else 0
        if half and (len(self.pi) % 2 or not np.allclose(self.pi, -self.pi[::-1], rtol=1e-3)):
            raise InputError("pi has negative values, but they do not mirror the positive ones")
        xi = (self.values + self.values[..., ::-1])[..., half:] / 2 if half else self.values
        return edges_around(self.pi[half:]) if self.pi_edges is None else self.pi_edges[half:], xi

    def _rp_edges(self, wanted: np.ndarray | None = None) -> np.ndarray:
        if self.rp_edges is not None:
            return self.rp_edges
        usual = edges_around(self.rp)
        return usual if wanted is None else edges_for(self.rp, wanted, usual)


def nearest_filled(values: np.ndarray) -> np.ndarray:
    """Replace each NaN by the nearest number in its row, if the row has one."""
    filled = np.array(values)
    for row in filled:
        known, missing = np.flatnonzero(~np.isnan(row)), np.flatnonzero(np.isnan(row))
        if len(known):
            row[missing] = row[known[np.abs(known - missing[:, None]).argmin(axis=1)]]
    return filled


def _nodes(edges: np.ndarray) -> np.ndarray:
    """Return (n_bins, _NODES) evenly spread points in each bin."""
    return edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(_NODES) + 0.5) / _NODES
