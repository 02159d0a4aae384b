"""Compiled sums over the triangles that have one vertex among a few nearby points.

Both functions add w_i w_j w_k over ordered, distinct (i, j, k), with r_ij in radial bin a and
r_ik in bin b, to `sums[a, b, :]`. Rows of points are x, y, z and w, in float32.
"""

import math

import numpy as np

from mpicov.jit import jit
from mpicov.simd.clouds import Clouds, pack
from mpicov.simd.geometry import Shells, Space, dot, row, separation
from mpicov.simd.harmonics import moments


@jit
def add_multipoles(
    space: Space, shells: Shells, vertices: np.ndarray, points: np.ndarray, sums: np.ndarray
) -> None:
    """Weight each triangle by L_ℓ(χ), as Σ_m a_ℓm(a) a_ℓm(b): the work is linear in the points."""
    n_r, _, n_ells = sums.shape
    starts = np.array([0, len(points)])
    cloud = pack(points, points[:, 3].copy(), starts)
    squares = Clouds(cloud.lanes.copy(), cloud.starts)
    squares.lanes[:, 3] *= cloud.lanes[:, 3]
    for i in range(len(vertices)):
        a_lm = moments(space, shells, n_ells - 1, vertices[i : i + 1], cloud)
        # The product includes j = k, for which L_ℓ(1) = 1.
        self_terms = moments(space, shells, 0, vertices[i : i + 1], squares)
        for a in range(n_r):
            for b in range(a + 1):
                for ell in range(n_ells):
                    total = -np.float64(self_terms[a, 0, 0]) if a == b else 0.0
                    for h in range(ell**2, (ell + 1) ** 2):
                        total += np.float64(a_lm[a, 0, h]) * a_lm[b, 0, h]
                    sums[a, b, ell] += vertices[i, 3] * total
                    sums[b, a, ell] = sums[a, b, ell]


@jit
def add_chi_bins(
    space: Space, shells: Shells, vertices: np.ndarray, points: np.ndarray, sums: np.ndarray
) -> None:
    """Count each triangle in its bin of χ. No finite series has sharp edges, so all are visited."""
    n_chi, one_order = sums.shape[2], np.zeros_like(sums)
    sides, shell = np.empty((len(points), 4)), np.empty(len(points), np.int64)
    for i in range(len(vertices)):
        j = 0
        for p in range(len(points)):
            d = separation(space, row(vertices, i), row(points, p))
            r = math.sqrt(dot(d, d))
            if r == 0 or not shells.edges[0] <= r < shells.edges[-1]:
                continue
            sides[j] = d[0] / r, d[1] / r, d[2] / r, points[p, 3]
            shell[j] = np.searchsorted(shells.edges, r, side="right") - 1
            side, weight, counts = row(sides, j), vertices[i, 3] * sides[j, 3], one_order[shell[j]]
            for k in range(j):
                c = min(int((dot(side, row(sides, k)) + 1) * (n_chi / 2)), n_chi - 1)
                counts[shell[k], c] += weight * sides[k, 3]
            j += 1
    sums += one_order + one_order.transpose(1, 0, 2)
