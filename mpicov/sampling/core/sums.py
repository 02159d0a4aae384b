"""Accumulating outer products into the terms of the covariance.

[I | J | links] is the sum of kernel(I) ⊗ kernel(J) over distinct points, times W at each point,
w at each shared point, and ξ for each link.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpicov.estimators.statistics import Statistics
from mpicov.jit import jit
from mpicov.sampling.core.sparse import Sparse, outer_with_sums, squares


@dataclass(frozen=True, eq=False)
class Columns:
    """The matrix row of each entry of a kernel's vectors, and the factor that it still lacks."""

    rows: np.ndarray
    scale: np.ndarray


class Stack(NamedTuple):
    """Many values of a kernel, as dense rows or as `Sparse`, and of the jackknife's kernel."""

    columns: Columns
    plain: Any
    jackknife: Any = None

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Stack":
        """Return the stack with one linear map applied to the dense values of both kernels."""
        return Stack(self.columns, *(None if v is None else change(v) for v in self[1:]))

    def plus(self, other: "Stack | None") -> "Stack":
        """Return the sum of two dense stacks with the same columns."""
        if other is None:
            return self
        pairs = zip(self[1:], other[1:], strict=True)
        return Stack(self.columns, *(None if a is None else a + b for a, b in pairs))


class Product(NamedTuple):
    """Σ_n weights[n] left[n] ⊗ right[n], with one α for the tracer of each shared point."""

    shared: tuple[int, ...]
    weights: np.ndarray
    left: Stack
    right: Stack
    q: int = 0  # the power of Q
    work: float | None = None  # what its vectors took, in modelled µs, if not sums over clouds


class Key(NamedTuple):
    jackknife: bool
    shared: tuple[int, ...]
    q: int
    left: Columns
    right: Columns


class Sums:
    """Blocks of the terms, in float64 and in the kernels' own order until the end."""

    def __init__(self) -> None:
        self.blocks: dict[Key, np.ndarray] = {}

    def add(self, product: Product) -> None:
        shared, weights, left, right, q, _ = product
        versions = (False, left.plain, right.plain), (True, left.jackknife, right.jackknife)
        for jackknife, a, b in versions:
            if a is None or b is None:
                continue
            key = Key(jackknife, tuple(sorted(shared)), q, left.columns, right.columns)
            self.add_block(key, _outer(weights, a, b))

    def add_block(self, key: Key, block: np.ndarray) -> None:
        if key in self.blocks:
            self.blocks[key] += block
        else:
            self.blocks[key] = block.astype(np.float64)

    def matrix(self, n_rows: int, factor: Callable[[Key], float]) -> np.ndarray:
        """Return the symmetric part of the sum of the blocks, each times its factor."""
        totals: dict[tuple[Columns, Columns], Any] = {}
        for key, block in self.blocks.items():
            if weight := factor(key):
                totals[key.left, key.right] = totals.get((key.left, key.right), 0) + weight * block
        matrix = np.zeros((n_rows, n_rows))
        for (left, right), block in totals.items():
            places = n_rows * left.rows[:, None] + right.rows  # which may repeat
            np.add.at(
                matrix.reshape(-1),
                places.ravel(),
                (left.scale[:, None] * block * right.scale).ravel(),
            )
        return (matrix + matrix.T) / 2

    def write(self, statistics: Statistics, flat: np.ndarray) -> None:
        """Add the symmetric part of each block to a batch's flat sums."""
        index = {term: n for n, term in enumerate(statistics.terms())}
        versions, shapes = statistics.triangles(flat), statistics.shapes()
        for (jackknife, shared, q, left, right), block in self.blocks.items():
            triangle, n_rows = versions[jackknife][index[shared, q]], shapes[jackknife][1]
            _add_symmetric(triangle, n_rows, block, left.rows, left.scale, right.rows, right.scale)


@jit
def _add_symmetric(
    triangle: np.ndarray,
    n_rows: int,
    block: np.ndarray,
    rows: np.ndarray,
    row_scale: np.ndarray,
    columns: np.ndarray,
    column_scale: np.ndarray,
) -> None:
    """Add (B + Bᵀ) / 2 to a packed matrix, where B holds the scaled block."""
    for p, row in enumerate(rows):
        for k, column in enumerate(columns):
            a, b = min(row, column), max(row, column)
            value = row_scale[p] * block[p, k] * column_scale[k]
            triangle[a * n_rows - a * (a + 1) // 2 + b] += value if a == b else 0.5 * value


def _outer(
    weights: np.ndarray, left: Sparse | np.ndarray, right: Sparse | np.ndarray
) -> np.ndarray:
    if isinstance(right, Sparse):
        assert left is right
        return squares(weights, right)
    if isinstance(left, Sparse):
        return outer_with_sums(weights, left, right)
    return (weights[:, None] * left).T @ right
