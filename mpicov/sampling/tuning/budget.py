"""Sharing a batch among the parts. Work is modelled in microseconds, and never timed."""

import math

import numpy as np

from mpicov.estimators.statistics import Statistics
from mpicov.sampling.core.groups import Group
from mpicov.sampling.core.sparse import Sparse
from mpicov.sampling.core.sums import Product

# A batch has this many tiles of its main part, within these bounds on its work: it should be
# worth its overhead, and yet end soon after a signal.
_MAIN_TILES = 6
_LEAST_WORK, _MOST_WORK = 2e4, 7e5
_FEW_TRACERS = 3


def drawing_work(groups: list[Group]) -> float:
    clouds = [members for group in groups for members in group.members]
    return 500 + sum(12 * len(cloud.starts) + 0.06 * len(cloud.indices) for cloud in clouds)


def product_work(groups: list[Group], product: Product) -> float:
    if product.work is not None:
        size = len(product.left.columns.rows) * len(product.right.columns.rows)
        dense = not isinstance(product.left.plain, Sparse)
        return 50 + product.work + size * (1e-3 + 3e-5 * dense * len(product.weights))
    each = 0.1
    if not isinstance(product.right.plain, Sparse):  # sums over a cloud, for each vertex
        cloud = sum(len(group.members[0].indices) for group in groups) / sum(map(len, groups))
        each += (0.002 if len(groups) == 2 else 0.005) * cloud
    if not isinstance(product.left.plain, Sparse):  # a dense outer product
        each += 3e-5 * len(product.left.columns.rows) * len(product.right.columns.rows)
    return 50 + each * len(product.weights)


def tiles_per_batch(variances: np.ndarray, work: np.ndarray, statistics: Statistics) -> np.ndarray:
    """Given one tile of each part, return n ∝ √(variance / work), which costs the least."""
    tiles = np.sqrt((variances + 1e-300) / work)
    tiles *= _MAIN_TILES / tiles[np.argmax(tiles * work)]
    writing = 2 * len(statistics.rows()) ** 2  # adding a batch to the sums goes as N²
    return np.array(
        tiles * max(min(tiles @ work, _MOST_WORK), _LEAST_WORK, writing) / (tiles @ work)
    )


def whole_tiles(n_tiles: float, n_tracers: int) -> int:
    """Round up, and so far as to give each pair of a few tracers equally many."""
    step = n_tracers**2 if n_tracers <= _FEW_TRACERS else 1
    return step * max(math.ceil(n_tiles / step - 1e-6), 1)
