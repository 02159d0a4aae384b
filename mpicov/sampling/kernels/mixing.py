"""The double sum U over two clouds, from their harmonic moments.

Φ L_ℓ is a Legendre series, and each L_ℓ(û · v̂) splits by the addition theorem into Σ_m Y Y.
So the M² triangles at one vertex cost no more than a product of two sets of moments.
"""

from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.three_point import TripletKernel
from mpicov.jit import inline, jit
from mpicov.sampling.kernels.histograms import as_rows, flush, make_bins, make_sums
from mpicov.sampling.kernels.tables import Table, in_lanes
from mpicov.simd.lanes import WIDTH, fill, load, padded, store

# Φ mixes in higher multipoles. They are kept until the rest holds this share of the kernel's rms.
TOLERANCE = 1e-3
_MAX_EXTRA = 12


class Mixing(NamedTuple):
    """The kernel at one vertex as a Legendre series, for each pair of radial bins in use."""

    ell_max: int
    links: np.ndarray  # (n_links, 3): the two bins, and the slot that they add to
    series: np.ndarray  # (angular vectors, n_links, ell_max + 1, WIDTH) float32


def make_mixing(three_point: ThreePoint, kernel: TripletKernel, table: Table) -> Mixing:
    weights, highest = three_point.radial_weights(), max(three_point.ells or ())
    slots, one, other = np.nonzero(weights)
    series = kernel.multipoles(highest + _MAX_EXTRA)[one, other]
    series *= (weights[slots, one, other] / (6 * table.scale[slots]))[:, None, None]
    power = series**2 / (2 * np.arange(series.shape[2]) + 1)
    beyond = 1 - np.cumsum(power, axis=2) / power.sum(axis=2, keepdims=True)
    ell_max = max(highest, int(np.sum(beyond.mean(axis=(0, 1))[:-1] > TOLERANCE**2)))
    links = np.column_stack([one, other, slots]).astype(np.uint32)
    return Mixing(ell_max, links, in_lanes(series[..., : ell_max + 1]))


def vertex_sums(
    table: Table,
    mixing: Mixing,
    first: np.ndarray,
    second: np.ndarray,
    m: np.ndarray,
    n: np.ndarray,
) -> np.ndarray:
    """Return U[t] for the clouds m[t] and n[t], given moments as [bin, cloud, harmonic]."""
    by_cloud = np.zeros((second.shape[1], second.shape[2], padded(len(second))), np.float32)
    by_cloud[..., : len(second)] = second.transpose(1, 2, 0)  # the radial bins go in the lanes
    return _vertex_sums(table, mixing, first, by_cloud, m, n)


@jit
def _vertex_sums(
    table: Table,
    mixing: Mixing,
    first: np.ndarray,
    second: np.ndarray,
    m: np.ndarray,
    n: np.ndarray,
) -> np.ndarray:
    multipoles = np.empty((len(first), mixing.ell_max + 1, second.shape[2]), np.float32)
    bins, sums = make_bins(table), make_sums(table, len(m))
    for t in range(len(m)):
        _addition_theorem(first, m[t], second, n[t], multipoles)
        _mix(mixing, multipoles, bins)
        flush(table, bins, sums, t)
    return as_rows(table, sums)


@inline
def _addition_theorem(
    first: np.ndarray, m: int, second: np.ndarray, n: int, multipoles: np.ndarray
) -> None:
    """Set multipoles[a, ℓ, b] = Σ_h first[a, m, h] second[n, h, b] over the harmonics h of ℓ."""
    (n_r, n_ells, across), right = multipoles.shape, second[n]
    for a in range(0, n_r, 4):  # four sums at a time share each load, and keep the adders busy
        a0, a1, a2, a3 = a, min(a + 1, n_r - 1), min(a + 2, n_r - 1), min(a + 3, n_r - 1)
        u0, u1, u2, u3 = first[a0, m], first[a1, m], first[a2, m], first[a3, m]
        for b in range(0, across, WIDTH):
            for ell in range(n_ells):
                s0 = s1 = s2 = s3 = fill(0)
                for h in range(np.uint32(ell * ell), np.uint32((ell + 1) * (ell + 1))):
                    v = load(right, h * across + b)
                    s0, s1, s2, s3 = s0 + u0[h] * v, s1 + u1[h] * v, s2 + u2[h] * v, s3 + u3[h] * v
                for index, total in (a0, s0), (a1, s1), (a2, s2), (a3, s3):
                    store(multipoles, (index * n_ells + ell) * across + b, total)


@inline
def _mix(mixing: Mixing, multipoles: np.ndarray, bins: np.ndarray) -> None:
    for part in range(len(bins)):
        for link in range(len(mixing.links)):
            a, b, slot = mixing.links[link, 0], mixing.links[link, 1], mixing.links[link, 2]
            series, total = mixing.series[part, link], load(bins[part], slot * WIDTH)
            for ell in range(mixing.ell_max + 1):
                both_orders = multipoles[a, ell, b] + multipoles[b, ell, a]
                total = total + both_orders * load(series, ell * WIDTH)
            store(bins[part], slot * WIDTH, total)
