"""The mean density comes from the data, so an estimator is x − Σ_t c_t δ̄_t to first order.

δ̄_t = Σ W δ / Σ W over tracer t is sampled as an estimator of one point. The slope is
c_t = Σ_x W_x h(x) over that tracer, with one Q fewer wherever x has a link of its own.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np

from mpicov.sampling.drawing.groups import corner
from mpicov.sampling.kernels.sums import Columns, Sums
from mpicov.sampling.trees.one_anchor import OwnSums
from mpicov.sampling.trees.pools import ANY_COLOUR

# For each tracer's δ̄: the pieces of −c_t, by their columns and their power of Q.
Slopes = dict[Columns, dict[tuple[Columns, int], np.ndarray]]


@dataclass
class MeanDensity:
    """`own` evaluates h for the real estimators, at `n_anchors` anchors for each tile."""

    own: OwnSums
    n_anchors: int

    def subtract(self, sums: Sums, n_tiles: int, rng: np.random.Generator) -> None:
        """Replace δ̄ by −c wherever it stands in the sums."""
        # Each side has its own estimate of c, so that their product has no bias.
        slopes = [self._slopes(n_tiles * self.n_anchors, rng) for _ in range(2)]
        for key in [key for key in sums.blocks if {key.left, key.right} & set(slopes[0])]:
            block = sums.blocks.pop(key)
            lefts, rights = (
                found.get(columns, {(columns, 0): None}).items()
                for found, columns in zip(slopes, (key.left, key.right), strict=True)
            )
            for ((left, p), a), ((right, q), b) in product(lefts, rights):
                whole = block if a is None else a[:, None] * block
                new = key._replace(left=left, right=right, q=key.q + p + q)
                sums.add_block(new, whole if b is None else whole * b)

    def _slopes(self, n_anchors: int, rng: np.random.Generator) -> Slopes:
        slopes: Slopes = {}
        for tracer, columns in enumerate(self.own.sides.mean_columns):
            group, pieces = self.own.spread(tracer, n_anchors, None, rng), defaultdict(float)
            for h in self.own(corner(group), ANY_COLOUR, np.uint64(0), rng):
                pieces[h.stack.columns, h.q - h.linked] -= (
                    group.weights.astype(float) @ h.stack.plain
                )
            slopes[columns] = dict(pieces)
        self.own.sides.take_work()
        return slopes
