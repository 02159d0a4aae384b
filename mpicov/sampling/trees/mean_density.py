"""The mean density comes from the data, so an estimator is x − Σ_t c_t δ̄_t to first order.

δ̄_t = Σ W δ / Σ W over tracer t is sampled as an estimator of one point. The slope is
c_t = Σ_x W_x h(x) over that tracer, with one Q fewer wherever x has a link of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from mpicov.sampling.core.blocks import find_blocks
from mpicov.sampling.core.draws import spread_over
from mpicov.sampling.core.groups import Group, corner
from mpicov.sampling.core.sums import Columns, Sums
from mpicov.sampling.core.tiles import group_of
from mpicov.sampling.trees.one_anchor import OwnSums
from mpicov.sampling.trees.pools import ANY_COLOUR

# For each tracer's δ̄: the pieces of −c_t, by their columns and their power of Q.
Slopes = dict[Columns, dict[tuple[Columns, int], np.ndarray]]


@dataclass
class MeanDensity:
    """`own` evaluates h for the real estimators, at `n_anchors` in each of a few blocks."""

    own: OwnSums
    block_radius: float
    blocks_per_tile: int
    n_anchors: int
    needed: Columns | None = None  # on one side at least, where another part has the other blocks

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        kernels = self.own.sides.kernels
        forest = kernels.survey.forest
        return [find_blocks(forest, t, self.block_radius, self.n_anchors) for t in kernels.tracers]

    def subtract(self, sums: Sums, n_tiles: int, rng: np.random.Generator) -> float:
        """Replace δ̄ by −c wherever it stands in the sums, and return the work that it took."""
        # Each side has its own estimate of c, so that their product has no bias.
        means = set(self.own.sides.mean_columns)
        slopes = [
            self._slopes(n_tiles * self.blocks_per_tile, rng) if means & columns else {}
            for columns in ({key.left for key in sums.blocks}, {key.right for key in sums.blocks})
        ]
        for key in [key for key in sums.blocks if {key.left, key.right} & means]:
            block = sums.blocks.pop(key)
            lefts, rights = (
                found.get(columns, {(columns, 0): None}).items()
                for found, columns in zip(slopes, (key.left, key.right), strict=True)
            )
            for ((left, p), a), ((right, q), b) in product(lefts, rights):
                if self.needed not in (None, left, right):
                    continue
                whole = block if a is None else a[:, None] * block
                new = key._replace(left=left, right=right, q=key.q + p + q)
                sums.add_block(new, whole if b is None else whole * b)
        return self.own.sides.take_work()

    def _slopes(self, n_blocks: int, rng: np.random.Generator) -> Slopes:
        slopes: Slopes = {}
        for tracer, columns in enumerate(self.own.sides.mean_columns):
            pieces: dict[tuple[Columns, int], np.ndarray] = {}
            for group in self._anchors(tracer, n_blocks, rng):
                for h in self.own(corner(group), ANY_COLOUR, np.uint64(0), rng):
                    key = h.stack.columns, h.q - h.linked
                    pieces[key] = pieces.get(key, 0) - group.weights.astype(float) @ h.stack.plain
            slopes[columns] = pieces
        return slopes

    def _anchors(self, tracer: int, n_blocks: int, rng: np.random.Generator) -> Iterator[Group]:
        """Yield groups that together stand for the whole survey. Close anchors share clouds."""
        forest = self.own.sides.kernels.survey.forest
        blocks = self.blocks[tracer]
        chances = blocks["weight"] * (blocks["stop"] - blocks["start"])
        chances = n_blocks * chances.astype(float) / chances.sum(dtype=float)
        picks = np.searchsorted(np.cumsum(chances[:-1]), np.arange(n_blocks) + rng.random())
        for k, times in zip(*np.unique(picks, return_counts=True), strict=True):
            start, stop = blocks[["start", "stop"]][k].item()
            indices, weights = spread_over(forest, start, stop, self.n_anchors, rng.random())
            yield group_of(forest, tracer, indices, weights * np.float32(times / chances[k]))
