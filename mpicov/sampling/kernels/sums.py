"""Accumulating outer products into the terms of the covariance."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpicov.estimators.binning import Statistics
from mpicov.sampling.kernels.sparse import Sparse, outer_with_sums, squares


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


class Product(NamedTuple):
    """Σ_n weights[n] left[n] ⊗ right[n], with one α for the tracer of each shared point."""

    shared: tuple[int, ...]
    weights: np.ndarray
    left: Stack
    right: Stack


class Key(NamedTuple):
    jackknife: bool
    shared: tuple[int, ...]
    left: Columns
    right: Columns


class Sums:
    """Blocks of the terms, in float64 and in the kernels' own order until the end."""

    def __init__(self) -> None:
        self.blocks: dict[Key, np.ndarray] = {}

    def add(self, product: Product) -> None:
        shared, weights, left, right = product
        versions = (False, left.plain, right.plain), (True, left.jackknife, right.jackknife)
        for jackknife, a, b in versions:
            if a is None or b is None:
                continue
            key = Key(jackknife, tuple(sorted(shared)), left.columns, right.columns)
            block = _outer(weights, a, b)
            if key in self.blocks:
                self.blocks[key] += block
            else:
                self.blocks[key] = block.astype(np.float64)

    def write(self, statistics: Statistics, flat: np.ndarray) -> None:
        """Add the symmetric part of each block to a batch's flat sums."""
        index = {tuple(powers): n for n, powers in enumerate(statistics.powers().tolist())}
        versions = statistics.split(flat)
        for (jackknife, shared, left, right), block in self.blocks.items():
            term = versions[jackknife][index[tuple(map(shared.count, range(statistics.n_tracers)))]]
            half = 0.5 * left.scale[:, None] * block * right.scale
            term[np.ix_(left.rows, right.rows)] += half
            term[np.ix_(right.rows, left.rows)] += half.T


def _outer(
    weights: np.ndarray, left: Sparse | np.ndarray, right: Sparse | np.ndarray
) -> np.ndarray:
    if isinstance(right, Sparse):
        assert left is right
        return squares(weights, right)
    if isinstance(left, Sparse):
        return outer_with_sums(weights, left, right)
    return (weights[:, None] * left).T @ right
