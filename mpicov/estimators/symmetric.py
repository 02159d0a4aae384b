"""Symmetric matrices stored once: the upper triangle, row by row."""

import math

import numpy as np


def packed_size(n_rows: int) -> int:
    return n_rows * (n_rows + 1) // 2


def pack(matrices: np.ndarray) -> np.ndarray:
    """Return the upper triangles of (..., N, N) matrices, as (..., N (N + 1) / 2)."""
    return matrices[..., _upper(matrices.shape[-1])]


def unpack(triangles: np.ndarray) -> np.ndarray:
    """Undo `pack`."""
    n_rows = math.isqrt(2 * triangles.shape[-1])
    matrices, upper = np.empty((*triangles.shape[:-1], n_rows, n_rows)), _upper(n_rows)
    for index in np.ndindex(triangles.shape[:-1]):
        matrices[index][upper] = matrices[index].T[upper] = triangles[index]
    return matrices


def _upper(n_rows: int) -> np.ndarray:
    return np.arange(n_rows)[:, None] <= np.arange(n_rows)
