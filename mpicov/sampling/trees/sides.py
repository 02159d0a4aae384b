"""The vectors of each side, for many sets of anchors at once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mpicov.sampling.drawing.groups import Corner
from mpicov.sampling.kernels.kernels import Kernels
from mpicov.sampling.kernels.sparse import dense
from mpicov.sampling.kernels.sums import Columns, Stack
from mpicov.sampling.trees.graphs import Side
from mpicov.sampling.trees.loops import Effort, formula, pool_sums
from mpicov.sampling.trees.pools import Anchors, Pools, Recipe, draw_pools

# For each side, a stack of (n, n_weights, columns) for each tracer that its free point can have.
Vectors = dict[Side, list[Stack]]

# Given a tracer, some sets of anchors and their place among all the sets, return their pools.
MakePools = Callable[[int, Anchors, slice], Pools]

_SETS_AT_A_TIME = 8  # so that their pools stay in the cache

# Modelled microseconds: a point of a pool, a set of free points, and all else for a set of anchors.
_POINT_WORK, _SET_WORK, _OTHER_WORK = 0.025, 0.02, 10.0


@dataclass
class Sides:
    """Evaluates sides, and keeps count of the work that it takes."""

    kernels: Kernels
    work: float = 0.0

    def __post_init__(self) -> None:
        # δ̄ has no row of its own. `mean_density` turns these columns into real ones.
        self.mean_columns = [Columns(np.zeros(1, int), np.zeros(1)) for _ in self.kernels.tracers]
        forest = self.kernels.survey.forest
        self.roots = forest.nodes[forest.roots[:-1]]
        self.total_weights = forest.galaxies_per_random * (self.roots["stop"] - self.roots["start"])

    def take_work(self) -> float:
        """Return the work since the last call."""
        work, self.work = self.work, 0.0
        return work

    def drawn(
        self,
        corners: Sequence[Corner],
        recipe: Recipe,
        colour: int,
        lots: np.ndarray,
        rng: np.random.Generator,
    ) -> MakePools:
        """Return the maker of pools drawn around the anchors, with one lot for each set."""
        signs = corners[0].group.signs
        z, survey = signs.z if signs else np.empty(0, np.float32), self.kernels.survey
        return lambda tracer, anchors, part: draw_pools(
            survey, tracer, anchors, recipe, colour, lots[part], z, rng
        )

    def evaluate(
        self,
        sides: Iterable[Side],
        corners: Sequence[Corner],
        make_pools: MakePools,
        effort: Callable[[Side], Effort],
        rng: np.random.Generator,
    ) -> Vectors:
        """Return the vectors of these sides, which all use the same pools."""
        vectors = {side: [] if side.free else [self._fixed(side, corners)] for side in sides}
        summed = [side for side in vectors if side.free]
        indices = np.column_stack([c.group.indices[c.which] for c in corners])
        tracers = np.array([c.group.tracer for c in corners])
        for tracer in self.kernels.tracers:
            pieces: dict[Side, list[np.ndarray]] = {side: [] for side in summed}
            for start in range(0, len(indices), _SETS_AT_A_TIME):
                part = slice(start, start + _SETS_AT_A_TIME)
                anchors = Anchors(indices[part], tracers)
                pools = make_pools(tracer, anchors, part)
                self.work += _POINT_WORK * pools.sizes.sum() + _OTHER_WORK * len(pools.sizes)
                for side in summed:
                    sums = self._sums(side, corners, tracer, anchors, pools, effort(side), rng)
                    pieces[side].append(sums)
            for side in summed:
                vectors[side].append(self._stack(side, corners, tracer, np.vstack(pieces[side])))
        return vectors

    def _fixed(self, side: Side, corners: Sequence[Corner]) -> Stack:
        """Return a side whose corners are all anchors."""
        own = [corners[k] for k in side.corners]
        if len(own) == 1:
            tracer, shape = own[0].group.tracer, (len(own[0].which), 1, 1)
            weight = np.full(shape, 1 / self.total_weights[tracer], np.float32)
            return Stack(self.mean_columns[tracer], weight)
        kernel = self.kernels.f.between(*own) if len(own) == 2 else self.kernels.k.between(*own)
        return Stack(kernel.columns, *(v and dense(v)[:, None] for v in kernel[1:]))

    def _sums(
        self,
        side: Side,
        corners: Sequence[Corner],
        tracer: int,
        anchors: Anchors,
        pools: Pools,
        effort: Effort,
        rng: np.random.Generator,
    ) -> np.ndarray:
        if len(side.corners) == 3:
            table, signed = self.kernels.k.table, False
        else:
            group = corners[side.corners[0]].group
            table, signed = self.kernels.f.tables[group.tracer, tracer], bool(group.signs)
        sizes = pools.sizes[:, 0]
        sets = np.minimum(sizes**2, effort.n_sets) if len(side.free) > 1 else sizes
        self.work += _SET_WORK * sets.sum() * (len(side.corners) / 3) ** 2
        of = formula(side, signed=signed)
        return pool_sums(self.kernels.survey, table, of, anchors, pools, effort, rng)

    def _stack(self, side: Side, corners: Sequence[Corner], tracer: int, sums: np.ndarray) -> Stack:
        if len(side.corners) == 3:
            return self.kernels.k.stack(sums)
        anchor = corners[side.corners[0]]
        columns = self.kernels.f.columns[anchor.group.tracer, tracer]
        if not (signs := anchor.group.signs):
            return Stack(columns, sums)
        plain, signed = np.split(sums, 2, axis=1)
        z = signs.of(anchor.group.indices)[anchor.which, None, None]
        return Stack(columns, plain, (z / 2 - signs.offsets[columns.rows]) * plain + signed / 2)
