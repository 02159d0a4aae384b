"""The vectors of each side, for many sets of anchors at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from mpicov.sampling.core.draws import Profile
from mpicov.sampling.core.groups import Corner
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.sparse import dense
from mpicov.sampling.core.sums import Columns, Stack
from mpicov.sampling.trees.free_link import FreeLink, LinkSizes
from mpicov.sampling.trees.graphs import FREE_LINK, Side
from mpicov.sampling.trees.loops import Effort, formula, pool_sums
from mpicov.sampling.trees.pools import Anchors, PoolDraw, Pools, cloud_pools, draw_pools

# For each side, a stack of (n, n_weights, columns) for each tracer that its free point can have.
Vectors = dict[Side, list[Stack]]

# Given a tracer, some sets of anchors and their place among all the sets, return their pools.
MakePools = Callable[[int, Anchors, slice], Pools]

_POINTS_AT_A_TIME = 4096  # in one pool of each set of anchors, so that they stay in the cache

# Modelled microseconds: a point of a pool, a set of free points, and all else for a set of anchors.
_POINT_WORK, _SET_WORK, _OTHER_WORK = 0.025, 0.02, 10.0


@dataclass(frozen=True, kw_only=True)
class SideSizes:
    """How many free points stand for each sum. It sets the noise alone."""

    pool_size: int
    effort: Effort = field(default_factory=Effort)
    link: LinkSizes = field(default_factory=LinkSizes)

    def effort_for(self, side: Side) -> Effort:
        # Three free points occur in one small term only.
        return self.effort if len(side.free) < 3 else Effort(self.pool_size)


@dataclass
class Sides:
    """Evaluates sides, and keeps count of the work that it takes."""

    kernels: Kernels
    free_link: FreeLink | None  # for the 3PCF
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

    def around(
        self,
        sides: Sequence[Side],
        corners: Sequence[Corner],
        profile: Profile,
        plan: SideSizes,
        colour: int,
        lots: np.ndarray,
        rng: np.random.Generator,
    ) -> Vectors:
        """Return the vectors of these sides, from randoms of one colour: by a lot for each set."""
        survey, signs = self.kernels.survey, corners[0].group.signs
        whole = len(survey.forest.points) ** 2 <= plan.effort.n_sets  # then no pair is missed
        pooled = [side for side in sides if whole or side.weights != ((FREE_LINK,),)]
        z = signs.z if signs else np.empty(0, np.float32)
        how = PoolDraw(profile, max(len(side.free) for side in pooled), plan.pool_size, colour, z)

        def pools(tracer: int, anchors: Anchors, part: slice) -> Pools:
            return draw_pools(survey, tracer, anchors, how, lots[part], rng)

        vectors = self._evaluate(pooled, corners, pools, plan, rng)
        for side in sides:
            if side not in vectors:
                sums = self._free_link(side, _indices(corners), plan.link, colour, lots, rng)
                vectors[side] = [self.kernels.k.stack(sums[:, None])]
        return vectors

    def _free_link(
        self,
        side: Side,
        indices: np.ndarray,
        sizes: LinkSizes,
        colour: int,
        lots: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Single anchors have one lot, and share their clouds. Each pair of anchors has its own."""
        assert self.free_link
        own = side.corners[0]
        if indices.shape[1] == 1:
            calls = [(indices[:, 0], -1, lots[0])]
        else:
            calls = [(p[[own]], int(p[1 - own]), lot) for p, lot in zip(indices, lots, strict=True)]
        found = [self.free_link(x, other, sizes, colour, lot, rng) for x, other, lot in calls]
        self.work += sum(work for _, work in found)
        return np.vstack([sums for sums, _ in found])

    def in_clouds(
        self,
        sides: Sequence[Side],
        corners: Sequence[Corner],
        plan: SideSizes,
        rng: np.random.Generator,
    ) -> Vectors:
        """Return the vectors of these sides, whose free point 3 + k is in the cloud of anchor k."""
        survey, clouds = self.kernels.survey, tuple(c.group.members[0] for c in corners)
        which = np.column_stack([c.which for c in corners])

        def pools(tracer: int, anchors: Anchors, part: slice) -> Pools:
            return cloud_pools(survey, anchors, clouds, which[part], plan.pool_size, rng)

        return self._evaluate(sides, corners, pools, plan, rng)

    def _evaluate(
        self,
        sides: Sequence[Side],
        corners: Sequence[Corner],
        make_pools: MakePools,
        plan: SideSizes,
        rng: np.random.Generator,
    ) -> Vectors:
        """Return the vectors of these sides, which all use the same pools."""
        vectors = {side: [] if side.free else [self._fixed(side, corners)] for side in sides}
        summed = [side for side in vectors if side.free]
        indices, tracers = _indices(corners), np.array([c.group.tracer for c in corners])
        step = _POINTS_AT_A_TIME // min(plan.pool_size, len(self.kernels.survey.forest.points))
        for tracer in self.kernels.tracers:
            pieces: dict[Side, list[np.ndarray]] = {side: [] for side in summed}
            for start in range(0, len(indices), step):
                part = slice(start, start + step)
                anchors = Anchors(indices[part], tracers)
                pools = make_pools(tracer, anchors, part)
                self.work += _POINT_WORK * pools.sizes.sum() + _OTHER_WORK * len(pools.sizes)
                for side in summed:
                    effort = plan.effort_for(side)
                    sums = self._sums(side, corners, tracer, anchors, pools, effort, rng)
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


def _indices(corners: Sequence[Corner]) -> np.ndarray:
    return np.column_stack([c.group.indices[c.which] for c in corners])
