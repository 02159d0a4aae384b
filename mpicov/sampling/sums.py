"""Accumulating outer products into the terms of the covariance."""

import numpy as np

from mpicov.estimators.binning import Statistics
from mpicov.jit import jit
from mpicov.sampling.kernels import Columns
from mpicov.sampling.lanes import WIDTH, bits, load

Shared = tuple[int, ...]  # the tracers of the points that both estimators share: one α for each


class Sums:
    """Blocks of the terms, in float64 and in the kernels' own order until the end."""

    def __init__(self) -> None:
        self.blocks: dict[tuple[Shared, Columns, Columns], np.ndarray] = {}

    def add(self, shared: Shared, left: Columns, right: Columns, block: np.ndarray) -> None:
        key = (tuple(sorted(shared)), left, right)
        if key in self.blocks:
            self.blocks[key] += block
        else:
            self.blocks[key] = block.astype(np.float64)

    def write(self, statistics: Statistics, terms: np.ndarray) -> None:
        """Add the symmetric part of each block to the terms."""
        index = {tuple(powers): n for n, powers in enumerate(statistics.powers().tolist())}
        for (shared, left, right), block in self.blocks.items():
            term = terms[index[tuple(shared.count(t) for t in range(statistics.n_tracers))]]
            half = 0.5 * left.scale[:, None] * block * right.scale
            term[np.ix_(left.rows, right.rows)] += half
            term[np.ix_(right.rows, left.rows)] += half.T


def outer(weights: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return Σ_n weights[n] left[n] ⊗ right[n], by BLAS."""
    return (weights[:, None] * left).T @ right


@jit
def sparse_outer(weights: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the same as `outer`, when `left` is the kernel of single points and so mostly zero."""
    n_rows, width = left.shape
    block = np.zeros((width, right.shape[1]), np.float32)
    for n in range(n_rows):
        for start in range(0, width, WIDTH):
            if start + WIDTH <= width and not bits(abs(load(left, n * width + start)) > 0):
                continue
            for a in range(start, min(start + WIDTH, width)):
                factor = weights[n] * left[n, a]
                if factor != 0:
                    for b in range(right.shape[1]):
                        block[a, b] += factor * right[n, b]
    return block
