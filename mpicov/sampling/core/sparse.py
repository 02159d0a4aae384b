"""The kernels of single pairs and triangles, which touch one radial slot for each vertex."""

from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.cells import Cell, kernel_value, pair_cell, vertices
from mpicov.sampling.core.pole_terms import PoleQueue, evaluate_poles, make_pole_queue
from mpicov.sampling.core.tables import Table
from mpicov.simd.geometry import Space, rows
from mpicov.simd.lanes import WIDTH, Lanes, load, store, where


class Sparse(NamedTuple):
    """Vector n is the sum over v of values[v, n], placed in the radial slot slots[v, n]."""

    slots: np.ndarray  # (n_vertices, n), and -1 outside the bins
    values: np.ndarray  # (n_vertices, n, n_angles)
    n_slots: int


def dense(sparse: Sparse) -> np.ndarray:
    """Return the vectors as full rows."""
    _, size, n_angles = sparse.values.shape
    vectors = np.zeros((size, sparse.n_slots + 1, n_angles), np.float32)  # the last takes slot -1
    for slots, values in zip(sparse.slots, sparse.values, strict=True):
        vectors[np.arange(size), slots] += values
    return vectors[:, :-1].reshape(size, sparse.n_slots * n_angles)


@jit
def pair_values(space: Space, table: Table, a: np.ndarray, b: np.ndarray) -> Sparse:
    """Return F(a[n], b[n])."""
    cells, t = _make_cells(1, len(a))
    for n in range(0, len(a), WIDTH):
        _record(cells[0], t[0], n, pair_cell(space, table.grid, rows(a, n), rows(b, n)))
    return cell_values(table, cells, t, len(a))


@jit
def triangle_values(
    space: Space, table: Table, a: np.ndarray, b: np.ndarray, c: np.ndarray
) -> Sparse:
    """Return K(a[n], b[n], c[n])."""
    grid, (cells, t) = table.grid, _make_cells(3, len(a))
    poles = make_pole_queue(table.terms, len(table.cubics), cells.size)
    for n in range(0, len(a), WIDTH):
        for v, found in enumerate(vertices(space, grid, rows(a, n), rows(b, n), rows(c, n))):
            _record(cells[v], t[v], n, found.cell)
            _record_cosines(table.terms, poles, v * cells.shape[1] + n, found.cosines)
    evaluate_poles(table.terms, table.cubics, cells.ravel(), t, cells.size - 2 * WIDTH, poles)
    return _values(table, cells, t, len(a), poles.values)


@jit
def outer_with_sums(weights: np.ndarray, left: Sparse, right: np.ndarray) -> np.ndarray:
    """Return Σ_n weights[n] left[n] ⊗ right[n], for dense rows on the right."""
    n_vertices, size, n_angles = left.values.shape
    block = np.zeros((left.n_slots * n_angles, right.shape[1]), np.float32)
    for n in range(size):
        for v in range(n_vertices):
            for angle in range(n_angles if left.slots[v, n] >= 0 else 0):
                factor = weights[n] * left.values[v, n, angle]
                if factor != 0:
                    _add_multiple(block[left.slots[v, n] * n_angles + angle], factor, right[n])
    return block


@jit
def squares(weights: np.ndarray, sparse: Sparse) -> np.ndarray:
    """Return Σ_n weights[n] sparse[n] ⊗ sparse[n]."""
    n_vertices, size, n_angles = sparse.values.shape
    block = np.zeros((sparse.n_slots, n_angles, sparse.n_slots, n_angles), np.float32)
    for n in range(size):
        for u in range(n_vertices):
            for v in range(n_vertices):
                a, b = sparse.slots[u, n], sparse.slots[v, n]
                for p in range(n_angles if min(a, b) >= 0 else 0):
                    factor = weights[n] * sparse.values[u, n, p]
                    for q in range(n_angles if factor != 0 else 0):
                        block[a, p, b, q] += factor * sparse.values[v, n, q]
    return block.reshape(sparse.n_slots * n_angles, -1)


@inline
def _add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    whole = len(source) - len(source) % WIDTH
    for k in range(0, whole, WIDTH):
        store(target, k, load(target, k) + factor * load(source, k))
    for k in range(whole, len(source)):
        target[k] += factor * source[k]


@jit
def _make_cells(n_vertices: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    shape = n_vertices, size + 2 * WIDTH
    return np.zeros(shape, np.int32), np.zeros(shape, np.float32)


@inline
def _record(cells: np.ndarray, t: np.ndarray, n: int, cell: Cell) -> None:
    store(cells, n, where(cell.inside, cell.index, -1))
    store(t, n, cell.t)


@inline
def _record_cosines(
    terms: np.ndarray | None, poles: PoleQueue, n: int, cosines: tuple[Lanes, Lanes]
) -> None:
    if terms is not None:
        store(poles.cosines[0], n, cosines[0])
        store(poles.cosines[1], n, cosines[1])


@jit
def cell_values(table: Table, cells: np.ndarray, t: np.ndarray, size: int) -> Sparse:
    """Return F at t[v, :size] along the cells[v, :size], which are -1 outside the bins."""
    return _values(table, cells, t, size, np.empty((len(table.cubics), 0, WIDTH), np.float32))


@jit
def _values(table: Table, cells: np.ndarray, t: np.ndarray, size: int, poles: np.ndarray) -> Sparse:
    n_vertices, n_angles = len(cells), table.n_angles
    slots = np.empty((n_vertices, size), np.int32)
    values = np.empty((n_vertices * size + WIDTH) * n_angles, np.float32)
    for v in range(n_vertices):
        for n in range(size):
            cell, along = max(cells[v, n], 0), t[v, n] * (cells[v, n] >= 0)
            slots[v, n] = np.int32(table.slots[cell]) if cells[v, n] >= 0 else -1
            for part in range(len(table.cubics)):  # unused lanes are overwritten by the next store
                cubics, p = table.cubics[part], v * cells.shape[1] + n
                value = kernel_value(table.terms, cubics, cell, along, poles[part], p)
                store(values, (v * size + n) * n_angles + part * WIDTH, value)
    shape = n_vertices, size, n_angles
    return Sparse(slots, values[: n_vertices * size * n_angles].reshape(shape), len(table.scale))
