"""The moments a_ℓm(bin) = Σ_j c_j Θ^bin(r_ij) Y_ℓm(r̂_ij) of clouds about a vertex i.

The harmonics are real and in Schmidt's normalisation: L_ℓ(û · v̂) = Σ_m Y_ℓm(û) Y_ℓm(v̂).
"""

import math

import numpy as np

from mpicov.jit import inline, jit
from mpicov.simd.clouds import Clouds, vector
from mpicov.simd.geometry import TINY, Shells, Space, Vector, dot, row, separation, shell_of
from mpicov.simd.lanes import WIDTH, append, bits, fill, load, store, transpose


@jit
def moments(
    space: Space, shells: Shells, ell_max: int, vertex: np.ndarray, clouds: Clouds
) -> np.ndarray:
    """Return a[bin, cloud, ℓ² + ℓ + m] about vertex[0], padded to whole vectors."""
    n_clouds, width = len(clouds.starts) - 1, ((ell_max + 1) ** 2 + WIDTH - 1) // WIDTH * WIDTH
    result = np.zeros((len(shells.edges) - 1, n_clouds, width), np.float32)
    values, recurrence = np.zeros(width * WIDTH, np.float32), _recurrence(ell_max)
    queue = np.empty((5, (len(clouds.lanes) + 1) * WIDTH), np.float32)
    for cloud in range(n_clouds):
        size = _queue_directions(space, shells, row(vertex, 0), clouds, cloud, queue)
        for p in range(0, size, WIDTH):
            _harmonics(recurrence, queue, p, values)
            for h in range(0, width, WIDTH):  # from eight points in the lanes, to eight harmonics
                transpose(values, h * WIDTH)
            for lane in range(min(WIDTH, size - p)):
                at = (int(queue[4, p + lane]) * n_clouds + cloud) * width
                for h in range(0, width, WIDTH):
                    store(result, at + h, load(result, at + h) + load(values, (h + lane) * WIDTH))
    return result


@inline
def _queue_directions(
    space: Space, shells: Shells, vertex: Vector, clouds: Clouds, cloud: int, queue: np.ndarray
) -> int:
    """Queue the points inside the bins, as rows of x, y, z on the unit sphere, c and the bin."""
    size = 0
    for v in range(clouds.starts[cloud], clouds.starts[cloud + 1]):
        point, c = vector(clouds, v)
        d = separation(space, vertex, point)
        r = math.sqrt(dot(d, d))
        shell, inside = shell_of(shells, r)
        kept, inverse = bits(inside & (abs(c) > 0)), 1 / (r + TINY)
        append(queue[0], size, d[0] * inverse, kept)
        append(queue[1], size, d[1] * inverse, kept)
        append(queue[2], size, d[2] * inverse, kept)
        append(queue[3], size, c, kept)
        size = append(queue[4], size, shell, kept)
    return size


@jit
def _recurrence(ell_max: int) -> np.ndarray:
    """Return [m, ℓ]: A and B of P_ℓm = A z P_ℓ−1,m − B P_ℓ−2,m, and P_m+1,m+1 / P_mm at ℓ = m."""
    table = np.zeros((ell_max + 1, ell_max + 1, 2), np.float32)
    for m in range(ell_max + 1):
        table[m, m, 0] = math.sqrt((2 * m + 1) / (2 * m + 2)) if m else 1
        for ell in range(m + 1, ell_max + 1):
            table[m, ell, 0] = (2 * ell - 1) / math.sqrt(ell**2 - m**2)
            table[m, ell, 1] = math.sqrt(((ell - 1) ** 2 - m**2) / (ell**2 - m**2))
    return table


@inline
def _harmonics(recurrence: np.ndarray, queue: np.ndarray, p: int, values: np.ndarray) -> None:
    """Store c Y_ℓ,±m = c P_ℓm(z) × {Re, Im} (x + iy)^m for eight queued points."""
    x, y, z, n_ells = load(queue[0], p), load(queue[1], p), load(queue[2], p), len(recurrence)
    cosine, sine = load(queue[3], p), fill(0)
    for m in range(n_ells):
        previous, current = fill(0), fill(1)
        for ell in range(m, n_ells):
            if ell > m:
                following = recurrence[m, ell, 0] * z * current - recurrence[m, ell, 1] * previous
                previous, current = current, following
            store(values, (ell * ell + ell - m) * WIDTH, current * sine)
            store(values, (ell * ell + ell + m) * WIDTH, current * cosine)
        step = recurrence[m, m, 0]
        cosine, sine = step * (cosine * x - sine * y), step * (cosine * y + sine * x)
    for unused in range(n_ells * n_ells * WIDTH, len(values), WIDTH):
        store(values, unused, 0)
