"""What a part notes about its own tiles during the pilot. Work is modelled in µs, never timed."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mpicov.estimators.statistics import DEFAULT_Q
from mpicov.sampling.core import importance
from mpicov.sampling.core.groups import Group, Tuples
from mpicov.sampling.core.sparse import Sparse
from mpicov.sampling.core.sums import Product, Stack


@dataclass
class Trial:
    """`squares` gives the squared length of each vector, in the metric of the covariance."""

    n_tiles: int
    squares: Callable[[Stack], np.ndarray]
    tally: np.ndarray  # as `importance.empty_tally`
    work: float = 0.0

    def note_tile(self, groups: list[Group]) -> None:
        clouds = [members for group in groups for members in group.members]
        self.work += 500 + sum(12 * len(c.starts) + 0.06 * len(c.indices) for c in clouds)

    def noting(
        self, groups: list[Group], tuples: Tuples, products: Iterable[Product]
    ) -> Iterator[Product]:
        """Pass on the products of these tuples, and note their work and each tuple's variance."""
        variances = np.zeros(len(tuples.cells))
        for product in products:
            self.work += _work(groups, product)
            if len(variances):
                weights = self.n_tiles * DEFAULT_Q**product.q * product.weights.astype(float)
                squares = weights**2 * self.squares(product.left) * self.squares(product.right)
                variances += squares.reshape(len(variances), -1).sum(axis=1)
            yield product
        importance.tally(self.tally, tuples, self.n_tiles * tuples.weights, variances)


def _work(groups: list[Group], product: Product) -> float:
    size = len(product.left.columns.rows) * len(product.right.columns.rows)
    outer = 0 if isinstance(product.left.plain, Sparse) else 3e-5 * size * len(product.weights)
    if product.work is not None:
        return 50 + outer + product.work + 1e-3 * size
    each = 0.1
    if not isinstance(product.right.plain, Sparse):  # sums over a cloud, for each vertex
        cloud = sum(len(group.members[0].indices) for group in groups) / sum(map(len, groups))
        each += (0.002 if len(groups) == 2 else 0.005) * cloud
    return 50 + outer + each * len(product.weights)
