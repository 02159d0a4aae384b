"""Crowding the third corners of a pair of anchors into one slab, where they link to each other.

A triangle keeps its shape as its third corner turns about the line through the anchors. So a slab
that runs out from this line, at a random angle about it, holds every shape in a small volume.
"""

import math

import numpy as np

from mpicov.jit import inline, jit
from mpicov.simd.geometry import Space, Vector, dot, row, separation


def slab_places(
    space: Space,
    first: np.ndarray,
    second: np.ndarray,
    angles: np.ndarray,
    half_width: float,
    points: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return [pair, point]: the distance to the slab in half-widths, and the chance that it is 0.

    The slab is all that lies within `half_width` of a half-plane, whose edge is the line through
    first[p] and second[p], and which is turned by angles[p] about it.
    """
    gaps, radii = _distances(space, first, second, angles, half_width, points)
    return gaps, np.where(radii > 1, np.arcsin(1 / np.maximum(radii, 1)) / np.float32(np.pi), 1)


@jit
def _distances(
    space: Space,
    first: np.ndarray,
    second: np.ndarray,
    angles: np.ndarray,
    half_width: float,
    points: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return [pair, point], in half-widths: the distances to the slab, and to the line."""
    gaps, radii = np.empty((2, len(first), len(points)), np.float32)
    axes = np.empty((2, 3), np.float32)
    for p in range(len(first)):
        _axes(separation(space, row(first, p), row(second, p)), angles[p], 1 / half_width, axes)
        origin, outwards, across = row(first, p), row(axes, 0), row(axes, 1)
        for n in range(len(points)):
            d = separation(space, origin, row(points, n))
            x, y = dot(d, outwards), dot(d, across)
            radii[p, n] = math.sqrt(x * x + y * y)
            gaps[p, n] = max((abs(y) if x > 0 else radii[p, n]) - 1, 0)
    return gaps, radii


@inline
def _axes(line: Vector, angle: float, length: float, axes: np.ndarray) -> None:
    """Write two vectors of that length, at right angles to each other and to the line."""
    x, y, z = np.float64(line[0]), np.float64(line[1]), np.float64(line[2])
    polar, azimuth = math.atan2(math.hypot(x, y), z), math.atan2(y, x)
    cosine, sine = math.cos(azimuth), math.sin(azimuth)
    south = math.cos(polar) * cosine, math.cos(polar) * sine, -math.sin(polar)
    east = -sine, cosine, 0.0
    for k in range(3):
        axes[0, k] = length * (math.cos(angle) * south[k] + math.sin(angle) * east[k])
        axes[1, k] = length * (math.cos(angle) * east[k] - math.sin(angle) * south[k])
