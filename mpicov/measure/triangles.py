"""Sums of w_i w_j w_k over ordered, distinct (i, j, k), for some leaves of vertices i.

With r_ij in the radial bin a and r_ik in b, they go to sums[a, b, :]. The neighbours are two sets
of points together: the one that holds the vertices, and in turn each of some others.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.measure.leaves import Leaves
from mpicov.measure.neighbours import chunk_sizes, compact_leaves, make_search, place_vertices
from mpicov.measure.shell_moments import fill_moments, make_basis
from mpicov.simd.lanes import aligned, round_down, store
from mpicov.simd.wide import WIDTH, fill, load

# Leaves are taken a few at a time, to spread Python's overhead, but their moments stay cached.
_MOST_LEAVES, _MOMENT_BYTES = 8, 2**19


class Points(NamedTuple):
    """One group of sorted points, and the factor on their weights."""

    leaves: Leaves
    group: int
    factor: float

    @property
    def vertices(self) -> np.ndarray:
        return self.leaves.points[slice(*self.leaves.starts[self.group : self.group + 2])]


class Multipoles:
    """Weights each triangle by L_ℓ(χ), as Σ_m a_ℓm(a) a_ℓm(b): linear in the neighbours."""

    def __init__(self, edges: np.ndarray, box: np.ndarray | None, n_ells: int) -> None:
        self.shape = len(edges) - 1, len(edges) - 1, n_ells
        self.search, self.basis = make_search(edges, box), make_basis(n_ells - 1, len(edges) - 1)
        n_leaves = np.clip(_MOMENT_BYTES // self.basis.sums.nbytes, 1, _MOST_LEAVES)
        self.moments = aligned(np.zeros((2, n_leaves, *self.basis.sums.shape)))

    def seconds(self, neighbours: float) -> float:
        """Return roughly how long a vertex takes with that many neighbours, on any CPU."""
        n_bins, _, n_ells = self.shape
        return 3e-11 * (n_ells**2 + 50) * (neighbours + 50 * n_bins)

    def sums(self, vertices: np.ndarray, own: Points, others: Sequence[Points]) -> np.ndarray:
        """Return (len(others), n_r, n_r, n_ells) for some of `own.vertices`."""
        vertices, centres = compact_leaves(vertices, self.search.edges[-1])
        sums = np.zeros((len(others), *self.shape))
        (first, second), step = self.moments, self.moments.shape[1]
        for start in range(0, len(vertices), step):
            some = vertices[start : start + step]
            arguments = self.search, self.basis, some, centres[start : start + step]
            fill_moments(*arguments, own.leaves, own.group, first)
            for other, total in zip(others, sums, strict=True):
                fill_moments(*arguments, other.leaves, other.group, second)
                _add_products(some, first, second, other.factor / own.factor, total)
        a, b = np.triu_indices(self.shape[0], 1)
        sums[:, a, b] = sums[:, b, a]
        return own.factor**3 * sums


@jit
def _add_products(
    vertices: np.ndarray, first: np.ndarray, second: np.ndarray, ratio: float, sums: np.ndarray
) -> None:
    """Add to sums[a, b ≤ a] for the moments first + ratio × second, which replace the second."""
    (n_bins, _, n_ells), squares = sums.shape, (first.shape[2] - 1) * WIDTH
    products = np.empty((n_ells, WIDTH), np.float32)
    for leaf in range(len(vertices)):
        moments = second[leaf]
        for a in range(n_bins):
            for at in range(0, squares + WIDTH, WIDTH):
                factor = ratio if at < squares else ratio * ratio
                store(moments[a], at, load(first[leaf, a], at) + factor * load(moments[a], at))
            for b in range(a + 1):
                for ell in range(n_ells):
                    # The product includes j = k, for which L_ℓ(1) = 1.
                    total = fill(0) - load(moments[a], squares) if a == b else fill(0)
                    for at in range(ell**2 * WIDTH, (ell + 1) ** 2 * WIDTH, WIDTH):
                        total = total + load(moments[a], at) * load(moments[b], at)
                    store(products, ell * WIDTH, total)
                for v in range(WIDTH):
                    for ell in range(n_ells):
                        sums[a, b, ell] += vertices[leaf, 3, v] * products[ell, v]


class ChiBins:
    """Counts triangles in bins of χ. No finite series has sharp edges, so all are visited."""

    def __init__(self, edges: np.ndarray, box: np.ndarray | None, n_chi: int) -> None:
        self.shape, self.search = (len(edges) - 1, len(edges) - 1, n_chi), make_search(edges, box)

    def seconds(self, neighbours: float) -> float:
        """Return roughly how long a vertex takes with that many neighbours, on any CPU."""
        return 1e-5 + 1e-9 * neighbours**2

    def sums(self, vertices: np.ndarray, own: Points, others: Sequence[Points]) -> np.ndarray:
        """Return (len(others), n_r, n_r, n_chi) for some of `own.vertices`."""
        sums, search = np.zeros((len(others), *self.shape)), self.search
        for leaf, centre in zip(*compact_leaves(vertices, search.edges[-1]), strict=True):
            reach = place_vertices(search, leaf, centre)
            first = list(self._near(own, centre, reach))
            for other, total in zip(others, sums, strict=True):
                points = np.hstack([*first, *self._near(other, centre, reach)])
                _add_chi_bins(search.edges, search.vertices, points, total)
        return own.factor * (sums + sums.transpose(0, 2, 1, 3))

    def _near(self, points: Points, centre: np.ndarray, reach: float) -> Iterator[np.ndarray]:
        scale = np.array([[1], [1], [1], [points.factor]], np.float32)
        for size in chunk_sizes(self.search, points.leaves, points.group, centre, reach):
            yield self.search.found[:, :size] * scale


@jit
def _add_chi_bins(
    edges: np.ndarray, vertices: np.ndarray, points: np.ndarray, sums: np.ndarray
) -> None:
    """Add each triangle in one order of j and k. Points are columns of x, y, z and w."""
    n_bins, _, n_chi = sums.shape
    sides = np.zeros((5, points.shape[1] + WIDTH), np.float32)
    cells, counts = np.empty(sides.shape[1], np.int32), sums.reshape(n_bins, n_bins * n_chi)
    for v in range(WIDTH):
        size = _unit_sides(edges, vertices[:, v], points, sides) if vertices[3, v] else 0
        for j in range(size):
            x, y, z = sides[0, j], sides[1, j], sides[2, j]
            for k in range(0, j, WIDTH):
                chi = x * load(sides[0], k) + y * load(sides[1], k) + z * load(sides[2], k)
                c = round_down(min(max((chi + 1) * (n_chi / 2), 0), n_chi - 1))
                store(cells, k, load(sides[4], k) * n_chi + c)
            weight, row = np.float64(vertices[3, v]) * sides[3, j], counts[int(sides[4, j])]
            for k in range(np.uint64(j)):
                row[np.uint32(cells[k])] += weight * sides[3, k]


@inline
def _unit_sides(
    edges: np.ndarray, vertex: np.ndarray, points: np.ndarray, sides: np.ndarray
) -> int:
    """Write the direction, weight and radial bin of each point in the bins, and count them."""
    size = 0
    for p in range(points.shape[1]):
        x, y, z = points[0, p] - vertex[0], points[1, p] - vertex[1], points[2, p] - vertex[2]
        r = math.sqrt(x * x + y * y + z * z)
        if r > 0 and edges[0] <= r < edges[-1]:
            sides[0, size], sides[1, size], sides[2, size] = x / r, y / r, z / r
            sides[3, size], sides[4, size] = points[3, p], np.searchsorted(edges, r, "right") - 1
            size += 1
    return size
