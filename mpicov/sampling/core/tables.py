"""The kernels F and K in the one form that the inner loops read.

Whatever the binning scheme, a kernel is a table of cubics in the cosine, one for each radial
bin (or pair of bins), stretch of the cosine, and angular row. Φ, the normalisation and the
compression are all folded in. Poles have one stretch, and more terms than a cubic's four.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyvander

from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.three_point import PoleKernel, TripletKernel
from mpicov.estimators.tripolar import series
from mpicov.estimators.two_point import PairKernel
from mpicov.simd.geometry import Shells, make_shells
from mpicov.simd.lanes import WIDTH, aligned, padded

# The largest error of a cubic, relative to the kernel's largest value. It averages to zero.
TOLERANCE = 5e-5
_MAX_STRETCHES = 1024

NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2  # Chebyshev's, on [0, 1]
_CHECKS = np.array([0.001, 0.5, 0.999])


class Selection(NamedTuple):
    """The cuts on pairs, and their bins of π."""

    plain: bool = True  # bins of (r, μ), and no cut
    by_pi: bool = False  # the radial bins are of r_p, and each stretch is a bin of π
    pi: Shells = make_shells(np.array([0.0, 1.0]))
    rp_cut: float = 0.0
    cos_cut: float = 1.0  # of theta_cut
    sin_cut: float = 0.0


class Grid(NamedTuple):
    """Cell = radial index × n_stretches + stretch. For triangles the index is a (a + 1)/2 + b."""

    shells: Shells
    n_stretches: int
    gap: int = 0  # triangles count only where a − b ≥ gap
    selection: Selection = Selection()


class Table(NamedTuple):
    grid: Grid
    cubics: np.ndarray  # (angular vectors, cells, 4, WIDTH) float32, in rising powers
    slots: np.ndarray  # (cells,) the radial slot that each cell adds to
    n_angles: int
    scale: np.ndarray  # (n_slots,) divided out of the cubics, to keep float32 in range
    terms: np.ndarray | None = None  # for poles, the (m, i, j) that replace the four powers


def pair_grid(two_point: TwoPoint, n_stretches: int) -> Grid:
    """Return the cells of pairs, with the estimator's cuts."""
    theta = math.radians(two_point.theta_cut or 0)
    selection = Selection(
        plain=not two_point.has_cut,
        rp_cut=float(two_point.rp_cut or 0),
        cos_cut=math.cos(theta),
        sin_cut=math.sin(theta),
    )
    if two_point.pi_edges is not None:
        selection = selection._replace(plain=False, by_pi=True, pi=make_shells(two_point.pi_edges))
    return Grid(make_shells(two_point.edges), n_stretches, selection=selection)


def pair_table(two_point: TwoPoint, kernel: PairKernel, first_bin: int = 0) -> Table:
    """Tabulate F, with zeros in the radial bins below `first_bin`."""
    values = _sample_finely(kernel, kernel.n_pieces)
    values[:first_bin] = 0
    return _table(pair_grid(two_point, values.shape[2]), values, np.arange(len(values)))


def triangle_table(three_point: ThreePoint, kernel: TripletKernel | PoleKernel) -> Table:
    """Tabulate one vertex's share of K: the two permutations that keep the vertex in place."""
    a, b = np.tril_indices(len(three_point.edges) - 1)
    weights = three_point.radial_weights()
    shares = (weights[:, a, b] + weights[:, b, a]) / 6
    if isinstance(kernel, PoleKernel):
        values, terms = _pole_terms(kernel, weights.sum(axis=0) / 6)
    else:
        share, terms = shares.sum(axis=0)[:, None, None], None
        values = _sample_finely(lambda x: share * kernel(2 * x - 1)[a, b], kernel.n_pieces)
    gap = int(np.min((a - b)[shares.any(axis=0)]))
    grid = Grid(make_shells(three_point.edges), values.shape[2], gap)
    return _table(grid, values, shares.argmax(axis=0))._replace(terms=terms)


def _pole_terms(kernel: PoleKernel, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (radial, pole, 1, term) coefficients, and the terms, in whole fours."""
    (a, b), harmonics = np.tril_indices(len(shares)), series(kernel.poles)
    largest = np.abs(harmonics).max(axis=0)
    terms = np.argwhere(largest + largest.mT > 1e-12)
    (m, i, j), weights = terms.T, shares[..., None, None] * kernel.weights
    values = weights[a, b] @ harmonics[:, m, i, j] + weights[b, a] @ harmonics[:, m, j, i]
    padding = 0, -len(terms) % 4
    values = np.pad(values, [(0, 0), (0, 0), padding])
    return values[:, :, None], np.ascontiguousarray(np.pad(terms, [padding, (0, 0)]))


def _sample_finely(kernel: Callable[[np.ndarray], np.ndarray], n_stretches: int) -> np.ndarray:
    """Return the (radial, angle, stretch, 4) cubics, on as few stretches as meet the tolerance."""

    def at(t: np.ndarray) -> np.ndarray:
        values = kernel(((np.arange(n_stretches)[:, None] + t) / n_stretches).ravel())
        return values.reshape(*values.shape[:2], n_stretches, len(t))

    while True:
        cubics, checks = at(NODES) @ np.linalg.inv(polyvander(NODES, 3)).T, at(_CHECKS)
        error = np.abs(cubics @ polyvander(_CHECKS, 3).T - checks).max(axis=(2, 3))
        close = np.all(error <= TOLERANCE * np.abs(checks).max(axis=(2, 3)))
        if close or n_stretches >= _MAX_STRETCHES:
            return cubics
        n_stretches *= 2


def is_flat(table: Table) -> bool:
    """Tell whether the kernel is constant within each cell."""
    return bool(np.abs(table.cubics[:, :, 1:]).max() < 1e-9)


def in_lanes(values: np.ndarray) -> np.ndarray:
    """Rearrange (n, angle, ...) as (angular vector, n, ..., lane), padded with zeros."""
    wide = np.zeros((len(values), padded(values.shape[1]), *values.shape[2:]), np.float32)
    wide[:, : values.shape[1]] = values
    vectors = wide.reshape(len(values), -1, WIDTH, *values.shape[2:])
    return aligned(np.moveaxis(vectors, (1, 2), (0, -1)))


def _table(grid: Grid, cubics: np.ndarray, slots: np.ndarray) -> Table:
    scale = np.zeros(slots.max() + 1)
    np.maximum.at(scale, slots, np.abs(cubics).max(axis=(1, 2, 3)))
    scale[scale == 0] = 1
    lanes = in_lanes(cubics / scale[slots, None, None, None])
    by_cell = lanes.reshape(len(lanes), -1, cubics.shape[3], WIDTH)
    cell_slots = slots.repeat(grid.n_stretches)
    return Table(grid, by_cell, cell_slots.astype(np.uint32), cubics.shape[1], scale)
