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
from mpicov.sampling.lanes import WIDTH, Lanes, append, bits, fill, load, padded, store, transpose
from mpicov.sampling.tables import Table

# Φ mixes in higher multipoles. They are kept until the rest holds this share of the kernel's rms.
TOLERANCE = 3e-3
_MAX_EXTRA = 12


class Mixing(NamedTuple):
    """The vertex kernel as a map from one cloud's moments to what the other's are multiplied by."""

    ell_max: int
    longer: np.ndarray  # (n_slots,) the radial bin of each slot's longer side
    slots: np.ndarray  # (n_links,) for each pair of bins in use, its slot
    shorter: np.ndarray  # (n_links,) and the bin of its shorter side
    factors: np.ndarray  # (n_links, n_angles, n_harmonics) float32


def make_mixing(three_point: ThreePoint, kernel: TripletKernel, table: Table) -> Mixing:
    weights = three_point.radial_weights()
    slots, one, other = np.nonzero(weights)
    highest = max(three_point.ells or ())
    series = kernel.multipoles(highest + _MAX_EXTRA)[one, other]
    series *= (weights[slots, one, other] / (6 * table.scale[slots]))[:, None, None]
    power = series**2 / (2 * np.arange(series.shape[2]) + 1)
    beyond = 1 - np.cumsum(power, axis=2) / power.sum(axis=2, keepdims=True)
    ell_max = max(highest, int(np.sum(beyond.mean(axis=(0, 1))[:-1] > TOLERANCE**2)))
    degrees = np.repeat(np.arange(ell_max + 1), 2 * np.arange(ell_max + 1) + 1)
    factors = np.zeros((*series.shape[:2], padded(len(degrees))), np.float32)
    factors[..., : len(degrees)] = series[..., degrees]
    longer = np.zeros(len(weights), np.int64)
    longer[slots] = np.maximum(one, other)
    return Mixing(ell_max, longer, slots, np.minimum(one, other), factors)


def vertex_sums(
    space: Space, shells: Shells, mixing: Mixing, vertex: np.ndarray, first: Clouds, second: Clouds
) -> np.ndarray:
    """Return U[slot, m, n, angle] = Σ_jk c_j c_k K(vertex, j, k) at that vertex, for all clouds."""
    a, b = (moments(space, shells, mixing.ell_max, vertex, clouds) for clouds in (first, second))
    return _contract(mixing, a, b) + _contract(mixing, b, a).transpose(0, 2, 1, 3)


def _contract(mixing: Mixing, longer: np.ndarray, shorter: np.ndarray) -> np.ndarray:
    mixed = _mix(mixing, shorter)
    n_slots, n_clouds, n_angles, n_harmonics = mixed.shape
    flat = mixed.reshape(n_slots, -1, n_harmonics).transpose(0, 2, 1)
    return (longer[mixing.longer] @ flat).reshape(n_slots, longer.shape[1], n_clouds, n_angles)


@jit
def _mix(mixing: Mixing, moments: np.ndarray) -> np.ndarray:
    n_links, n_angles, n_harmonics = mixing.factors.shape
    n_clouds = moments.shape[1]
    mixed = np.zeros((len(mixing.longer), n_clouds, n_angles, n_harmonics), np.float32)
    for link in range(n_links):
        for cloud in range(n_clouds):
            source = (mixing.shorter[link] * n_clouds + cloud) * n_harmonics
            for angle in range(n_angles):
                factor = (link * n_angles + angle) * n_harmonics
                target = ((mixing.slots[link] * n_clouds + cloud) * n_angles + angle) * n_harmonics
                for h in range(0, n_harmonics, WIDTH):
                    term = load(mixing.factors, factor + h) * load(moments, source + h)
                    store(mixed, target + h, load(mixed, target + h) + term)
    return mixed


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
