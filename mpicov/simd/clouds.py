"""Weighted points laid out for the vector loops."""

from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.simd import fours, wide
from mpicov.simd.geometry import Vector
from mpicov.simd.lanes import Lanes, store


class Clouds(NamedTuple):
    """Many sets of weighted points, each padded to whole vectors with weight zero."""

    lanes: np.ndarray  # (n_vectors, 4, 16) float32: x, y, z and the weight c
    starts: np.ndarray  # (n_clouds + 1,) the first vector of each


@inline
def vector(clouds: Clouds, v: int) -> tuple[Vector, Lanes]:
    """Return the positions and weights of sixteen points."""
    lanes, at, step = clouds.lanes, 4 * wide.WIDTH * v, wide.WIDTH
    point = wide.load(lanes, at), wide.load(lanes, at + step), wide.load(lanes, at + 2 * step)
    return point, wide.load(lanes, at + 3 * step)


@jit
def pack(points: np.ndarray, starts: np.ndarray, apart: bool) -> Clouds:
    """Lay out the clouds points[starts[n] : starts[n + 1]], rows of x, y, z and c, in sixteens.

    With `apart`, neighbours go to different vectors: adding to one bin twice in a row would stall.
    """
    width, first = wide.WIDTH, np.zeros(len(starts), np.int64)
    for cloud in range(len(starts) - 1):
        first[cloud + 1] = first[cloud] + (starts[cloud + 1] - starts[cloud] + width - 1) // width
    memory = np.empty((4 * first[-1] + 1) * width, np.float32)
    skip = -np.int64(memory.ctypes.data) % 64 // 4  # to the start of a cache line
    lanes = memory[skip : skip + 4 * width * first[-1]]
    for cloud in range(len(starts) - 1):
        n_vectors = first[cloud + 1] - first[cloud]
        for v in range(n_vectors):
            at = 4 * width * (first[cloud] + v)
            for lane in range(width):
                p = starts[cloud] + (v + lane * n_vectors if apart else v * width + lane)
                if p < starts[cloud + 1]:
                    store(lanes, at + 4 * lane, fours.load(points, 4 * p))
                else:
                    store(lanes, at + 4 * lane, 0 * fours.load(points, 4 * starts[cloud]))
            x, y, z, c = fours.load_columns(lanes, at)
            for k, column in enumerate((x, y, z, c)):
                store(lanes, at + k * width, column)
    return Clouds(lanes.reshape(-1, 4, width), first)
