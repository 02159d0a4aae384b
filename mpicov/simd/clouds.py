"""Weighted points laid out for the vector loops."""

from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.simd.geometry import Vector
from mpicov.simd.lanes import WIDTH, Lanes, load


class Clouds(NamedTuple):
    """Many sets of weighted points, each padded to whole vectors with weight zero."""

    lanes: np.ndarray  # (n_vectors, 4, WIDTH) float32: x, y, z and the weight c
    starts: np.ndarray  # (n_clouds + 1,) the first vector of each


@inline
def vector(clouds: Clouds, v: int) -> tuple[Vector, Lanes]:
    """Return the positions and weights of eight points."""
    at = 4 * WIDTH * v
    x, y, z = (
        load(clouds.lanes, at),
        load(clouds.lanes, at + WIDTH),
        load(clouds.lanes, at + 2 * WIDTH),
    )
    return (x, y, z), load(clouds.lanes, at + 3 * WIDTH)


@jit
def pack(points: np.ndarray, weights: np.ndarray, starts: np.ndarray) -> Clouds:
    """Lay out the clouds points[starts[n] : starts[n + 1]], without their points of zero weight."""
    n_clouds = len(starts) - 1
    lanes = np.zeros((len(weights) // WIDTH + n_clouds, 4, WIDTH), np.float32)
    first = np.zeros(n_clouds + 1, np.int64)
    for cloud in range(n_clouds):
        size = 0
        for p in range(starts[cloud], starts[cloud + 1]):
            size += weights[p] != 0
        n_vectors = (size + WIDTH - 1) // WIDTH
        first[cloud + 1] = first[cloud] + n_vectors
        # Neighbours go to different vectors: adding to one bin twice in a row would stall.
        v, lane = first[cloud], 0
        for p in range(starts[cloud], starts[cloud + 1]):
            if weights[p] != 0:
                for axis in range(3):
                    lanes[v, axis, lane] = points[p, axis]
                lanes[v, 3, lane] = weights[p]
                v += 1
                if v == first[cloud + 1]:
                    v, lane = first[cloud], lane + 1
    return Clouds(lanes, first)
