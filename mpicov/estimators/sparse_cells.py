"""RR where its cells hold too few pairs to divide by."""

import numpy as np

from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.two_point import cell_volumes, is_fitted, needs_counts

# 1 / RR is too high by about the inverse of a cell's pairs. A fitted Φ is linear in RR, and needs
# enough of them only in the whole radial bin.
FEWEST_IN_CELL, FEWEST_IN_FIT = 10, 500


def pooled_rr(two_point: TwoPoint, rr: np.ndarray, n_pairs: np.ndarray | float) -> np.ndarray:
    """Return the (n_r, n_mu) RR, with the pairs of each `sparse_bins` spread smoothly over it."""
    if not (sparse := sparse_bins(two_point, rr, n_pairs)).any():
        return rr
    smooth = smooth_rr(two_point, rr)
    pooled = smooth * (rr.sum(axis=1) / np.maximum(smooth.sum(axis=1), 1e-300))[:, None]
    return np.where(sparse[:, None], pooled, rr)


def sparse_bins(two_point: TwoPoint, rr: np.ndarray, n_pairs: np.ndarray | float) -> np.ndarray:
    """Mark the radial bins whose cells of μ or π have too few pairs of randoms.

    Where each cell is a row of its own, one of them must also be empty.
    `n_pairs` turns RR into a number of pairs, in each radial bin or in all. Where it is NaN, empty
    cells are taken to show that the emptiest of the others holds one pair.
    """
    is_open = open_volumes(two_point, rr) > 0
    if not (needs_counts(two_point) and rr.any()):
        return np.zeros(len(rr), dtype=bool)
    has_empty = np.any(is_open & (rr <= 0), axis=1)
    guess = 1 / rr[rr > 0].min() if has_empty.any() else 1e300
    pairs, n_open = np.nan_to_num(n_pairs, nan=guess) * rr.sum(axis=1), is_open.sum(axis=1)
    fewest = FEWEST_IN_FIT if is_fitted(two_point) else FEWEST_IN_CELL * n_open
    is_summed = two_point.angular_bins == 1
    return np.asarray((pairs < fewest) & (pairs > 0) & (n_open > 1) & (is_summed | has_empty))


def smooth_rr(two_point: TwoPoint, rr: np.ndarray) -> np.ndarray:
    """Return the cells' volumes times one density, which a survey's edges make linear in π."""
    volumes = open_volumes(two_point, rr)
    columns, density = volumes.sum(axis=0), rr.sum() / volumes.sum()
    if (pi := two_point.pi_edges) is None or np.count_nonzero(columns) < 2:
        return density * volumes
    powers, root = np.vander((pi[1:] + pi[:-1]) / 2, 2), np.sqrt(np.maximum(columns, 1e-300))
    line = powers @ np.linalg.lstsq(powers * root[:, None], rr.sum(axis=0) / root)[0]
    return np.maximum(line, 0.1 * density) * volumes


def open_volumes(two_point: TwoPoint, rr: np.ndarray) -> np.ndarray:
    """Return each cell's volume, or 0 if a cut has closed it.

    An angle is no one length, so `theta_cut` has closed the cells that end at a smaller r_p than
    any that holds a pair.
    """
    volumes = cell_volumes(two_point, rr.shape[1])
    is_open = volumes > 1e-9 * volumes.max(axis=1, keepdims=True)
    if two_point.theta_cut:
        mu = np.arange(rr.shape[1]) / rr.shape[1] * (two_point.pi_edges is None)
        ends = np.outer(two_point.edges[1:], np.sqrt(1 - mu**2))
        is_open &= ends >= ends[rr > 0].min(initial=np.inf)
    return np.where(is_open, volumes, 0)
