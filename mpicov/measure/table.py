"""The sampler's input ξ(r, μ), from the data's own pair counts."""

from collections.abc import Iterator

import numpy as np

from mpicov.survey.correlation import CorrelationTable
from mpicov.survey.pair_counts import PairCounts, centres

# Below this many Mpc/h, ξ can be steep and its pairs few.
SMALL_SCALES = 4.0
# A cell of the table must expect this many pairs of unclustered galaxies: a noise of 0.2 in ξ.
FEWEST_PAIRS = 25
# On small scales, where interpolating adds to the noise, it must hold or expect this many.
FEWEST_CLOSE_PAIRS = 100
# The close pairs' cells are cut into this many parts along each axis, and smoothed so many times.
_PARTS, _SWEEPS = 4, 400
_N_RADII, _N_ANGLES = 200, 80


def binned_table(
    counts: PairCounts, edges: np.ndarray, mu_bins: int, n_pairs: float
) -> CorrelationTable | None:
    """Return ξ in bins, with no empty or very noisy cell, or None if there are too few pairs.

    Radial bins are joined, from the smallest up, until each expects `FEWEST_PAIRS` of the `n_pairs`
    pairs of galaxies. A cell that still expects too few takes the ξ of its whole radial bin.
    """
    edges = _joined(edges, n_pairs * counts.rebinned(edges, 1).sampled_rr[:, 0])
    if len(edges) < 3:
        return None
    coarse = counts.rebinned(edges, mu_bins)
    excess, pairs, mu = coarse.excess, coarse.sampled_rr, coarse.mu_edges
    core = edges[1:] <= SMALL_SCALES
    excess[core] = _steady_excess(coarse.totals["DD"][core], excess[core], pairs[core])
    isotropic = excess.sum(axis=1, keepdims=True) / pairs.sum(axis=1, keepdims=True)
    xi = isotropic * np.ones_like(pairs)
    fewest = np.where(core, FEWEST_CLOSE_PAIRS, FEWEST_PAIRS)[:, None]
    np.divide(excess, pairs, out=xi, where=n_pairs * pairs >= fewest)
    # With the core's centres taken by volume, little of r² ξ is left to extrapolate.
    r = np.where(core, 0.75 * np.diff(edges**4) / np.diff(edges**3), centres(edges))
    return CorrelationTable(r, centres(mu), xi, edges, mu)


def with_close_pairs(
    table: CorrelationTable, close: PairCounts, n_pairs: float
) -> CorrelationTable:
    """Return a table of points, which takes ξ from counts in (r_p, π) as far as those reach.

    A finger of God is a needle in (r, μ), so the points crowd towards μ = 1.
    """
    from scipy.interpolate import RegularGridInterpolator

    assert close.pi_edges is not None
    if not close.sampled_rr.any():
        return table
    axes = _parted(close.r_edges), _parted(close.pi_edges)
    logs = RegularGridInterpolator([np.log(centres(a)) for a in axes], _log_density(close, n_pairs))
    r = np.geomspace(close.r_edges[1] / 2, table.reach, _N_RADII)
    # Even in μ at first, and then in the logarithm of the angle to the line of sight
    steps = np.geomspace(0.4, close.r_edges[1] / close.pi_edges[-1], _N_ANGLES - 20)
    mu = np.concatenate([np.linspace(0, 0.9, 19), np.cos(steps), [1.0]])
    points = np.outer(r, np.sqrt(1 - mu**2)), np.outer(r, mu)
    held = [
        np.clip(np.log(x + 1e-300), g[0], g[-1]) for x, g in zip(points, logs.grid, strict=True)
    ]
    # One gives way to the other over the outer quarter of the cells.
    depth = 1 - np.maximum(points[0] / axes[0][-1], points[1] / axes[1][-1])
    share = np.clip(4 * depth, 0, 1)
    xi = share * np.expm1(logs(tuple(held))) + (1 - share) * table.interpolate(r, mu)
    return CorrelationTable(r, mu, xi)


def _steady_excess(dd: np.ndarray, excess: np.ndarray, rr: np.ndarray) -> np.ndarray:
    """Return Landy and Szalay's numerator with one DR / RR for all these cells.

    That ratio hardly varies over a few Mpc/h. Its noise there, or randoms that repeat the galaxies'
    directions, would take ξ below −1.
    """
    return np.asarray(dd + rr * np.sum(excess - dd) / max(rr.sum(), 1e-300))


def _log_density(close: PairCounts, n_pairs: float) -> np.ndarray:
    """Return a smooth log(1 + ξ) on the parts of the cells, with the measured mean in each group.

    This is Tobler's pycnophylactic interpolation. The cells are about even in the logarithms of
    r_p and π, so it keeps a power law as it is.
    """
    from scipy.ndimage import gaussian_filter

    assert close.pi_edges is not None
    rr = close.sampled_rr
    pairs, groups = rr + close.excess, np.zeros(rr.shape, int)
    for number, cells in enumerate(_groups(n_pairs * np.maximum(pairs, rr), 0, 0)):
        groups[cells] = number
    expected = np.bincount(groups.ravel(), rr.ravel())
    means = np.maximum(np.bincount(groups.ravel(), pairs.ravel()) / expected, 0.01)

    groups = groups.repeat(_PARTS, axis=0).repeat(_PARTS, axis=1)
    volumes = np.outer(np.diff(_parted(close.r_edges) ** 2), np.diff(_parted(close.pi_edges)))
    volumes /= np.bincount(groups.ravel(), volumes.ravel())[groups]
    logs = np.log(means)[groups]
    for width in np.geomspace(2 * _PARTS, 0.5, _SWEEPS):
        logs = gaussian_filter(logs, width, mode="nearest")
        found = np.bincount(groups.ravel(), (volumes * np.exp(logs)).ravel())
        logs += np.log(means / found)[groups]
    return logs


def _groups(pairs: np.ndarray, row: int, column: int) -> Iterator[tuple[slice, slice]]:
    """Halve a block of cells, which starts at a row and column, while each half has enough."""
    for axis in np.argsort(pairs.shape)[::-1]:
        below = np.cumsum(pairs.sum(axis=1 - axis))[:-1]
        cuts = 1 + np.flatnonzero(np.minimum(below, pairs.sum() - below) >= FEWEST_CLOSE_PAIRS)
        if len(cuts):
            cut = cuts[np.abs(cuts - pairs.shape[axis] / 2).argmin()]
            first, second = np.split(pairs, [cut], axis=axis)
            yield from _groups(first, row, column)
            yield from _groups(second, row + cut * (axis == 0), column + cut * (axis == 1))
            return
    yield slice(row, row + pairs.shape[0]), slice(column, column + pairs.shape[1])


def _parted(edges: np.ndarray) -> np.ndarray:
    return np.interp(np.arange(_PARTS * (len(edges) - 1) + 1) / _PARTS, range(len(edges)), edges)


def _joined(edges: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the edges that leave enough pairs in each bin; a sparse far end is dropped."""
    kept, gathered = [edges[0]], 0.0
    for edge, more in zip(edges[1:], pairs, strict=True):
        gathered += more
        if gathered >= FEWEST_PAIRS:
            kept.append(edge)
            gathered = 0.0
    return np.array(kept)
