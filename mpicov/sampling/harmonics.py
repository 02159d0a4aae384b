"""Double sums over two clouds, split by the addition theorem.

L_ℓ(û · v̂) = Σ_m Y_ℓm(û) Y_ℓm(v̂) for Schmidt's real harmonics, so the kernel with its vertex at
i needs only each cloud's moments a_ℓm(bin) = Σ_j c_j Θ^bin(r_ij) Y_ℓm(r̂_ij).
"""

import math
from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.three_point import TripletKernel
from mpicov.jit import inline, jit
from mpicov.sampling.clouds import Clouds, vector
from mpicov.sampling.geometry import TINY, Shells, Space, dot, row, separation, shell_of
from mpicov.sampling.histograms import as_rows, flush, make_bins, make_sums
from mpicov.sampling.lanes import WIDTH, Lanes, append, bits, fill, load, store, transpose
from mpicov.sampling.tables import Table, in_lanes

# Φ mixes in higher multipoles. They are kept until the rest holds this share of the kernel's rms.
TOLERANCE = 3e-3
_MAX_EXTRA = 12


class Mixing(NamedTuple):
    """The kernel at one vertex as a Legendre series, for each pair of radial bins in use."""

    links: np.ndarray  # (n_links, 3): the two bins, and the slot that they add to
    series: np.ndarray  # (angular vectors, n_links, ell_max + 1, WIDTH) float32


def make_mixing(three_point: ThreePoint, kernel: TripletKernel, table: Table) -> Mixing:
    weights = three_point.radial_weights()
    slots, one, other = np.nonzero(weights)
    highest = max(three_point.ells or ())
    series = kernel.multipoles(highest + _MAX_EXTRA)[one, other]
    series *= (weights[slots, one, other] / (6 * table.scale[slots]))[:, None, None]
    power = series**2 / (2 * np.arange(series.shape[2]) + 1)
    beyond = 1 - np.cumsum(power, axis=2) / power.sum(axis=2, keepdims=True)
    ell_max = max(highest, int(np.sum(beyond.mean(axis=(0, 1))[:-1] > TOLERANCE**2)))
    lanes = in_lanes(series[..., : ell_max + 1])
    return Mixing(np.column_stack([one, other, slots]), lanes)


@jit
def vertex_sums(
    table: Table,
    mixing: Mixing,
    first: np.ndarray,
    second: np.ndarray,
    m: np.ndarray,
    n: np.ndarray,
) -> np.ndarray:
    """Return U[t] = Σ_jk c_j c_k K(i, j, k) at the vertex i, from the moments first[m[t]], second[n[t]]."""
    (n_parts, n_links, n_ells, _), (n_r, _, n_harmonics) = mixing.series.shape, first.shape
    across = (n_r + WIDTH - 1) // WIDTH * WIDTH
    turned = np.zeros((second.shape[1], n_harmonics, across), np.float32)  # radial bins in lanes
    for b, cloud, h in np.ndindex(second.shape):
        turned[cloud, h, b] = second[b, cloud, h]
    products = np.empty((n_r, n_ells, across), np.float32)
    bins, sums = make_bins(table), make_sums(table, len(m))
    for t in range(len(m)):
        for a in range(n_r):
            for b in range(0, across, WIDTH):
                _addition_theorem(first[a, m[t]], turned[n[t]], b, products[a])
        for part in range(n_parts):
            for link in range(n_links):
                a, b, slot = mixing.links[link, 0], mixing.links[link, 1], mixing.links[link, 2]
                at, total = ((part * n_links + link) * n_ells) * WIDTH, fill(0)
                for ell in range(n_ells):
                    both_orders = (
                        products[np.uint64(a), ell, np.uint64(b)]
                        + products[np.uint64(b), ell, np.uint64(a)]
                    )
                    total = total + both_orders * load(mixing.series, at + ell * WIDTH)
                store(bins[part], slot * WIDTH, load(bins[part], slot * WIDTH) + total)
        flush(table, bins, sums, t)
    return as_rows(table, sums)


@inline
def _addition_theorem(one: np.ndarray, other: np.ndarray, b: int, products: np.ndarray) -> None:
    """Set products[ℓ, b:] = Σ_m one[ℓm] other[ℓm, b:] for eight radial bins."""
    n_ells, across = products.shape
    for ell in range(n_ells):
        total = fill(0)
        for h in range(ell * ell, (ell + 1) ** 2):
            total = total + one[np.uint64(h)] * load(other, h * across + b)
        store(products, ell * across + b, total)


@jit
def moments(
    space: Space, shells: Shells, ell_max: int, vertex: np.ndarray, clouds: Clouds
) -> np.ndarray:
    """Return a[bin, cloud, ℓ² + k] about the vertex, with the last axis padded to whole vectors."""
    n_clouds, n_harmonics = (
        len(clouds.starts) - 1,
        ((ell_max + 1) ** 2 + WIDTH - 1) // WIDTH * WIDTH,
    )
    result = np.zeros((len(shells.edges) - 1, n_clouds, n_harmonics), np.float32)
    values, recurrence = np.zeros(n_harmonics * WIDTH, np.float32), _recurrence(ell_max)
    capacity = (len(clouds.lanes) + 1) * WIDTH
    x, y, z, weight = np.empty((4, capacity), np.float32)
    shell = np.empty(capacity, np.int32)
    for cloud in range(n_clouds):
        size = 0
        for v in range(clouds.starts[cloud], clouds.starts[cloud + 1]):
            point, c = vector(clouds, v)
            d = separation(space, row(vertex, 0), point)
            r = math.sqrt(dot(d, d))
            index, inside = shell_of(shells, r)
            kept, inverse = bits(inside & (abs(c) > 0)), 1 / (r + TINY)
            append(x, size, d[0] * inverse, kept)
            append(y, size, d[1] * inverse, kept)
            append(z, size, d[2] * inverse, kept)
            append(shell, size, index, kept)
            size = append(weight, size, c, kept)
        for p in range(0, size, WIDTH):
            _harmonics(recurrence, load(x, p), load(y, p), load(z, p), load(weight, p), values)
            for h in range(0, n_harmonics, WIDTH):
                transpose(values, h * WIDTH)
            for lane in range(min(WIDTH, size - p)):
                target = (shell[p + lane] * n_clouds + cloud) * n_harmonics
                for h in range(0, n_harmonics, WIDTH):
                    store(
                        result,
                        target + h,
                        load(result, target + h) + load(values, (h + lane) * WIDTH),
                    )
            values[(ell_max + 1) ** 2 * WIDTH :] = 0
    return result


@jit
def _recurrence(ell_max: int) -> np.ndarray:
    """Return the coefficients of P_ℓm = A z P_ℓ−1,m − B P_ℓ−2,m, and P_mm / P_m−1,m−1 at ℓ = m."""
    table = np.zeros((ell_max + 1, ell_max + 1, 2), np.float32)
    for m in range(ell_max + 1):
        table[m, m, 0] = 1 if m < 2 else math.sqrt((2 * m - 1) / (2 * m))
        for ell in range(m + 1, ell_max + 1):
            table[m, ell, 0] = (2 * ell - 1) / math.sqrt(ell**2 - m**2)
            table[m, ell, 1] = math.sqrt(((ell - 1) ** 2 - m**2) / (ell**2 - m**2))
    return table


@inline
def _harmonics(
    recurrence: np.ndarray, x: Lanes, y: Lanes, z: Lanes, c: Lanes, values: np.ndarray
) -> None:
    """Store c Y_ℓm = c P_ℓm(z) × {Re, Im} (x + iy)^m for eight directions."""
    cosine, sine = c, fill(0)
    for m in range(len(recurrence)):
        previous, current = fill(0), fill(1)
        for ell in range(m, len(recurrence)):
            if ell > m:
                following = recurrence[m, ell, 0] * z * current - recurrence[m, ell, 1] * previous
                previous, current = current, following
            store(values, (ell * ell + ell - m) * WIDTH, current * sine)
            store(values, (ell * ell + ell + m) * WIDTH, current * cosine)
        step = recurrence[m + 1, m + 1, 0] if m + 1 < len(recurrence) else np.float32(0)
        cosine, sine = step * (cosine * x - sine * y), step * (cosine * y + sine * x)
