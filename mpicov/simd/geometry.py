"""Separations, angles and radial bins, of one point or of a vector of points."""

import math
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline
from mpicov.simd.lanes import WIDTH, Lanes, gather, load, round_down, where

Vector = tuple[Lanes, Lanes, Lanes]

TINY = np.float32(1e-30)
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)


class Space(NamedTuple):
    periodic: bool
    box: np.ndarray  # (2, 3) float32: the sides of a periodic box, and their inverses
    origin: np.ndarray  # (3,) float32: where the observer sees the zero of the coordinates


class Shells(NamedTuple):
    """Radial bins."""

    edges: np.ndarray  # float32
    per_length: np.float32  # 1 / Δr for even bins, and 0 for uneven ones
    low: np.float32  # the first edge, but above 0, so that coincident points lie in no bin
    high: np.float32


def make_shells(edges: np.ndarray) -> Shells:
    widths = np.diff(edges)
    even = np.ptp(widths) < 1e-9 * widths[0]
    single = np.array(edges, np.float32)
    return Shells(
        single, np.float32(1 / widths[0] if even else 0), max(single[0], TINY), single[-1]
    )


@inline
def row(points: np.ndarray, index: int) -> Vector:
    return points[index, 0], points[index, 1], points[index, 2]


@inline
def rows(points: np.ndarray, index: int) -> Vector:
    """Return eight rows of an (n, 4) array, from `index` on; the last one repeats at the end."""
    offsets = 4 * min(load(_LANE_NUMBERS, 0), len(points) - 1 - index)
    return (
        gather(points, 4 * index, offsets),
        gather(points, 4 * index + 1, offsets),
        gather(points, 4 * index + 2, offsets),
    )


@inline
def dot(u: Vector, v: Vector) -> Lanes:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inline
def separation(space: Space, a: Vector, b: Vector) -> Vector:
    """Return b − a, to the nearest image in a periodic box."""
    x, y, z = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    if space.periodic:
        return _wrap(space, x, 0), _wrap(space, y, 1), _wrap(space, z, 2)
    return x, y, z


@inline
def _wrap(space: Space, x: Lanes, axis: int) -> Lanes:
    # In float32 throughout, so that both branches of `separation` have one type.
    return x - space.box[0, axis] * round_down(x * space.box[1, axis] + np.float32(0.5))


@inline
def distance_and_mu(space: Space, a: Vector, b: Vector) -> tuple[Lanes, Lanes]:
    """Return r and μ, the absolute cosine to the midpoint (or to z, in a periodic box)."""
    d = separation(space, a, b)
    r = math.sqrt(dot(d, d))
    if space.periodic:
        return r, abs(d[2]) / (r + TINY)
    sight = _sight(space, a, b)
    return r, abs(dot(d, sight)) / (r * math.sqrt(dot(sight, sight)) + TINY)


@inline
def across_and_along(space: Space, a: Vector, b: Vector) -> tuple[Lanes, Lanes, Lanes]:
    """Return r_p, π, and twice the midpoint's distance from the observer (0 in a periodic box)."""
    d = separation(space, a, b)
    if space.periodic:
        return math.sqrt(d[0] * d[0] + d[1] * d[1]), abs(d[2]), 0 * d[2]
    sight = _sight(space, a, b)
    length = math.sqrt(dot(sight, sight))
    along = dot(d, sight) / (length * length + TINY)
    # By components, since r² − π² would lose a small r_p to rounding.
    across = d[0] - along * sight[0], d[1] - along * sight[1], d[2] - along * sight[2]
    return math.sqrt(dot(across, across)), abs(along) * length, length


@inline
def _sight(space: Space, a: Vector, b: Vector) -> Vector:
    """Return a + b, as the observer sees them."""
    x, y, z = space.origin[0], space.origin[1], space.origin[2]
    return b[0] + (a[0] + x + x), b[1] + (a[1] + y + y), b[2] + (a[2] + z + z)


@inline
def line_of_sight(space: Space, a: Vector) -> Vector:
    """Return the unit vector from the observer to a point, or z in a periodic box."""
    x, y, z = a[0] + space.origin[0], a[1] + space.origin[1], a[2] + space.origin[2]
    if space.periodic:
        return x - x, y - y, z - z + np.float32(1)
    inverse = np.float32(1) / math.sqrt(x * x + y * y + z * z + TINY)
    return x * inverse, y * inverse, z * inverse


@inline
def shell_of(shells: Shells, r: Lanes) -> tuple[Lanes, Lanes]:
    """Return the radial bin of eight separations, and the mask of those that lie in one."""
    edges, last = shells.edges, len(shells.edges) - 2
    inside = (r >= shells.low) & (r < shells.high)
    index = min(round_down((r - shells.low) * shells.per_length), last)
    if shells.per_length == 0:
        for a in range(1, last + 1):
            index = where(r >= edges[a], a, index)
    return index, inside
