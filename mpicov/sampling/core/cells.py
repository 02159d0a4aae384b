"""Which cell of a kernel's table a pair or a triangle's vertex falls in, a vector at a time."""

import math
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline
from mpicov.sampling.core.tables import Grid
from mpicov.simd.geometry import (
    TINY,
    Space,
    Vector,
    across_and_along,
    distance_and_mu,
    dot,
    line_of_sight,
    separation,
    shell_of,
)
from mpicov.simd.lanes import WIDTH, Lanes, load, round_down, where


class Cell(NamedTuple):
    index: Lanes
    t: Lanes  # from 0 to 1 along the cell's stretch of the cosine
    inside: Lanes  # the mask of the lanes that lie in a bin


class Edge(NamedTuple):
    """A side of a triangle."""

    d: Vector
    r: Lanes
    shell: Lanes
    inside: Lanes


class Vertex(NamedTuple):
    """A vertex's cell, and the cosines of its sides a ≥ b to the line of sight, for poles."""

    cell: Cell
    cosines: tuple[Lanes, Lanes]


@inline
def pair_cell(space: Space, grid: Grid, a: Vector, b: Vector) -> Cell:
    """Locate pairs of points. Those that a cut removes, or that coincide, are not inside."""
    if grid.selection.plain:
        r, mu = distance_and_mu(space, a, b)
        shell, inside = shell_of(grid.shells, r)
        return _cell(grid, shell, mu, inside)
    selection, (rp, pi, sight) = grid.selection, across_and_along(space, a, b)
    square = rp * rp + pi * pi
    # With s = a + b, the angle θ on the sky has tan θ = |a × b| / a·b = 2 s r_p / (s² − r²).
    wide = (2 * selection.cos_cut) * sight * rp >= selection.sin_cut * (sight * sight - square)
    kept = wide & (rp >= selection.rp_cut) & (square > 0)
    if selection.by_pi:
        shell, inside = shell_of(grid.shells, max(rp, TINY))
        depth, within = shell_of(selection.pi, max(pi, TINY))
        return Cell(shell * grid.n_stretches + depth, 0 * rp, kept & inside & within)
    r = math.sqrt(square)
    shell, inside = shell_of(grid.shells, r)
    return _cell(grid, shell, pi / (r + TINY), kept & inside)


@inline
def side(space: Space, grid: Grid, a: Vector, b: Vector) -> Edge:
    d = separation(space, a, b)
    r = math.sqrt(dot(d, d))
    return Edge(d, r, *shell_of(grid.shells, r))


@inline
def vertex_cell(grid: Grid, one: Edge, other: Edge, opposite: Edge, sign: int) -> Cell:
    """Locate the vertex between two sides; `sign` is -1 if only one of them points away from it.

    Coincident points make no triangle, and so a cloud may hold either of the other two corners.
    """
    chi = dot(one.d, other.d) / (one.r * other.r + TINY)
    a, b = max(one.shell, other.shell), min(one.shell, other.shell)
    inside = one.inside & other.inside & (opposite.r > 0) & (a - b >= grid.gap)
    return _cell(grid, 0.5 * a * (a + 1) + b, max(0.5 * sign * chi + 0.5, 0), inside)


@inline
def vertex(
    space: Space, grid: Grid, point: Vector, one: Edge, other: Edge, opposite: Edge, sign: int
) -> Vertex:
    """Return `vertex_cell` at a point, with the cosines. Poles keep their sign if both flip."""
    sight = line_of_sight(space, point)
    first = sign * dot(one.d, sight) * (1 / (one.r + TINY))
    second = dot(other.d, sight) * (1 / (other.r + TINY))
    swap = one.shell < other.shell
    cosines = where(swap, second, first), where(swap, first, second)
    return Vertex(vertex_cell(grid, one, other, opposite, sign), cosines)


@inline
def vertices(space: Space, grid: Grid, a: Vector, b: Vector, c: Vector) -> tuple[Vertex, ...]:
    """Locate all three vertices of triangles."""
    ab, ac, bc = side(space, grid, a, b), side(space, grid, a, c), side(space, grid, b, c)
    return (
        vertex(space, grid, a, ab, ac, bc, 1),
        vertex(space, grid, b, ab, bc, ac, -1),
        vertex(space, grid, c, ac, bc, ab, 1),
    )


@inline
def _cell(grid: Grid, radial: Lanes, position: Lanes, inside: Lanes) -> Cell:
    x = position * grid.n_stretches
    stretch = min(round_down(x), grid.n_stretches - 1)
    return Cell(radial * grid.n_stretches + stretch, x - stretch, inside)


@inline
def kernel_value(
    terms: np.ndarray | None, cubics: np.ndarray, cell: int, t: float, poles: np.ndarray, p: int
) -> Lanes:
    """Return eight angular rows of the kernel. Those of poles are waiting in poles[p]."""
    if terms is not None:
        return load(poles, p * WIDTH)
    at = 4 * WIDTH * cell
    value = load(cubics, at + 3 * WIDTH) * t + load(cubics, at + 2 * WIDTH)
    return (value * t + load(cubics, at + WIDTH)) * t + load(cubics, at)
