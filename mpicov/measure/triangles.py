"""Sums of w_i w_j w_k over ordered, distinct (i, j, k), for some leaves of vertices i.

With r_ij in the radial bin a and r_ik in b, they go to sums[a, b, :]. The neighbours are two sets
of points together: the one that holds the vertices, and in turn each of some others.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.measure.neighbours import chunk_sizes, compact_leaves, make_search, place_vertices
from mpicov.measure.shell_moments import fill_moments, make_basis
from mpicov.measure.triplet_series import pole_terms
from mpicov.measure.vertices import PointSet
from mpicov.simd.lanes import aligned, round_down, store
from mpicov.simd.registers import totals
from mpicov.simd.wide import WIDTH, fill, load, single

# Leaves are taken a few at a time, to spread Python's overhead, but their moments stay cached.
_MOST_LEAVES, _MOMENT_BYTES = 64, 2**19


class Triangles(NamedTuple):
    """What a counter finds around some vertices."""

    together: np.ndarray  # (len(others), n_r, n_r, n_terms)
    alone: np.ndarray  # (n_r, n_r): at any angle, with neighbours from the vertices' own set


class Harmonics:
    """Sums the terms of `triplet_series` as products of moments: linear in the neighbours."""

    def __init__(
        self, edges: np.ndarray, box: np.ndarray | None, order: int, *, anisotropic: bool = False
    ) -> None:
        n_r, turns = len(edges) - 1, anisotropic and box is None
        self.order, self.search = order, make_search(edges, box)
        self.basis = make_basis(order, n_r, anisotropic=anisotropic, turns=turns)
        self.terms = _pole_products(order) if anisotropic else _legendre_products(order)
        self.shape = n_r, n_r, len(self.terms.runs)
        n_leaves = np.clip(_MOMENT_BYTES // self.basis.sums.nbytes, 1, _MOST_LEAVES)
        self.moments = aligned(np.zeros((2, n_leaves, *self.basis.sums.shape)))

    def seconds(self, neighbours: float) -> float:
        """Return roughly how long a vertex takes with that many neighbours, on any CPU."""
        return 3e-11 * ((self.order + 1) ** 2 + 50) * (neighbours + 50 * self.shape[0])

    def moments_of(
        self, vertices: np.ndarray, centres: np.ndarray, points: PointSet, slot: int
    ) -> np.ndarray:
        """Return `fill_moments` of a few leaves, in one of two slots of memory."""
        moments = self.moments[slot, : len(vertices)]
        fill_moments(
            self.search, self.basis, vertices, centres, points.leaves, points.group, moments
        )
        return moments

    def few_leaves(self, vertices: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield as many leaves as a slot holds, and their centres."""
        vertices, centres = compact_leaves(vertices, self.search.edges[-1])
        for start in range(0, len(vertices), step := self.moments.shape[1]):
            yield vertices[start : start + step], centres[start : start + step]

    def sums(self, vertices: np.ndarray, own: PointSet, others: Sequence[PointSet]) -> Triangles:
        """Return the sums for some of `own`'s leaves."""
        (n_r, _, n_terms), n_squares = self.shape, self.basis.n_squares
        products = np.zeros((len(others), n_r * (n_r + 1) // 2, n_terms))
        squares, alone = np.zeros((len(others), n_r, n_squares)), np.zeros((n_r, n_r))
        for some, centres in self.few_leaves(vertices):
            first = self.moments_of(some, centres, own, 0)
            _add_monopoles(some, first, n_squares, alone)
            for other, *sums in zip(others, products, squares, strict=True):
                second = self.moments_of(some, centres, other, 1)
                _join(some, first, second, other.factor / own.factor, sums[1])
                _add_products(some, second, self.terms.runs, sums[0].reshape(-1))
        together, (a, b) = np.empty((len(others), *self.shape)), np.tril_indices(n_r)
        together[:, b, a], together[:, a, b] = products[..., self.terms.swapped], products
        together[:, range(n_r), range(n_r)] -= squares @ self.terms.coincident
        return Triangles(own.factor**3 * together, own.factor**3 * alone)


class _Products(NamedTuple):
    """Each term, as the dot product of a run of side a's moments with a run of side b's."""

    runs: np.ndarray  # (n_terms, 3): the two starts, and the length
    swapped: np.ndarray  # (n_terms,) the term that it becomes when a and b are swapped
    coincident: np.ndarray  # (n_squares, n_terms): its value for j = k, as a series in the squares


def _legendre_products(order: int) -> _Products:
    ell = np.arange(order + 1)
    return _Products(np.column_stack([ell**2, ell**2, 2 * ell + 1]), ell, np.ones((1, order + 1)))


def _pole_products(order: int) -> _Products:
    first, second, m = pole_terms(order).T
    place = np.maximum(2 * m - 1, 0)
    runs = np.column_stack([first**2 + place, second**2 + place, np.where(m, 2, 1)])
    swapped = np.empty(len(m), int)
    swapped[np.lexsort((m, first, second))] = np.lexsort((m, second, first))
    # At z = cos θ, U_k(2z² − 1) = sin 2(k + 1)θ / sin 2θ.
    k = np.arange(1, order + 2)
    theta = np.pi / 2 * k[:, None] / (order + 2)
    values = _schmidt(first, m, np.cos(theta)) * _schmidt(second, m, np.cos(theta))
    return _Products(
        runs, swapped, np.linalg.solve(np.sin(2 * k * theta) / np.sin(2 * theta), values)
    )


def _schmidt(ell: np.ndarray, m: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return (−1)^m Y_ℓm at an azimuth of 0."""
    from scipy.special import lpmv, poch

    return np.sqrt(np.where(m, 2, 1) / poch(ell - m + 1, 2 * m)) * lpmv(m, ell, z)


@jit
def _add_monopoles(
    vertices: np.ndarray, moments: np.ndarray, n_squares: int, sums: np.ndarray
) -> None:
    for leaf, a, b in np.ndindex((len(vertices), *sums.shape)):
        total, left, right = 0.0, moments[leaf, a], moments[leaf, b]
        for v in range(WIDTH):
            product = left[0, v] * right[0, v] - (left[-n_squares, v] if a == b else 0)
            total += vertices[leaf, 3, v] * product
        sums[a, b] += total


@jit
def _join(
    vertices: np.ndarray, first: np.ndarray, second: np.ndarray, ratio: float, squares: np.ndarray
) -> None:
    """Replace the second moments by first + ratio × second, and add up both sets' squares."""
    n_moments = first.shape[2] - squares.shape[1]
    for leaf, a in np.ndindex(first.shape[:2]):
        own, other = first[leaf, a], second[leaf, a]
        for at in range(0, n_moments * WIDTH, WIDTH):
            store(other, at, load(own, at) + ratio * load(other, at))
        for k in range(n_moments, len(own)):
            total = 0.0
            for v in range(WIDTH):
                total += vertices[leaf, 3, v] * (own[k, v] + ratio * ratio * other[k, v])
            squares[a, k - n_moments] += total


@jit
def _add_products(
    vertices: np.ndarray, moments: np.ndarray, runs: np.ndarray, sums: np.ndarray
) -> None:
    """Add Σ w_i × each term to the flat sums[a, b ≤ a, term]."""
    products, lanes = np.zeros((len(sums) + WIDTH, WIDTH), np.float32), np.empty(WIDTH, np.float32)
    for leaf in range(len(vertices)):
        weights, n = single(load(vertices[leaf], 3 * WIDTH)), 0
        for a in range(moments.shape[1]):
            for b in range(a + 1):
                left, right = moments[leaf, a], moments[leaf, b]
                for term in range(len(runs)):
                    total, p, q = fill(0), runs[term, 0] * WIDTH, runs[term, 1] * WIDTH
                    for at in range(0, runs[term, 2] * WIDTH, WIDTH):
                        total = total + load(left, p + at) * load(right, q + at)
                    store(products, (n + term) * WIDTH, weights * total)
                n += len(runs)
        for first in range(0, n, WIDTH):
            store(lanes, 0, totals(products, first, 1))
            for k in range(min(WIDTH, n - first)):
                sums[first + k] += lanes[k]


class ChiBins:
    """Counts triangles in bins of χ. No finite series has sharp edges, so all are visited."""

    def __init__(self, edges: np.ndarray, box: np.ndarray | None, n_chi: int) -> None:
        self.shape, self.search = (len(edges) - 1, len(edges) - 1, n_chi), make_search(edges, box)
        self.monopole = Harmonics(edges, box, 0)

    def seconds(self, neighbours: float) -> float:
        """Return roughly how long a vertex takes with that many neighbours, on any CPU."""
        return 1e-5 + 1e-9 * neighbours**2

    def sums(self, vertices: np.ndarray, own: PointSet, others: Sequence[PointSet]) -> Triangles:
        """Return the sums for some of `own`'s leaves."""
        sums, search = np.zeros((len(others), *self.shape)), self.search
        for leaf, centre in zip(*compact_leaves(vertices, search.edges[-1]), strict=True):
            reach = place_vertices(search, leaf, centre)
            first = list(self._near(own, centre, reach))
            for other, total in zip(others, sums, strict=True):
                points = np.hstack([*first, *self._near(other, centre, reach)])
                _add_chi_bins(search.edges, search.vertices, points, total)
        alone = self.monopole.sums(vertices, own, []).alone
        return Triangles(own.factor * (sums + sums.transpose(0, 2, 1, 3)), alone)

    def _near(self, points: PointSet, centre: np.ndarray, reach: float) -> Iterator[np.ndarray]:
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
