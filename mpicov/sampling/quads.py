"""The 2PCF × 2PCF terms.

[I | J | links] is the sum of F(I) ⊗ F(J) over distinct points, times W at each point, w at each
shared point, and ξ for each link. Two opposite corners i and l of the quad are anchors, and
G(i; l) = Σ_j c_j F(i, j) runs over the cloud of l. Two such sums of M points give M² quads.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpicov.sampling.field import correlations
from mpicov.sampling.jackknife import Jackknife, Signs
from mpicov.sampling.kernels import Columns, PairKernels
from mpicov.sampling.sums import Sums, outer, sparse_outer
from mpicov.sampling.tiles import Group, Tiling, choose


class Stack(NamedTuple):
    """One kernel sum for each pair of anchors: plain, and with the jackknife's kernel if any."""

    columns: Columns
    versions: list[np.ndarray]


class Side(NamedTuple):
    """One anchor of each pair."""

    group: Group
    which: np.ndarray


@dataclass(frozen=True)
class _TwoPointTerms:
    tiling: Tiling
    kernels: PairKernels
    jackknife: Jackknife | None

    def pairs(
        self, groups: list[Group], rng: np.random.Generator
    ) -> tuple[Side, Side, np.ndarray, Signs | None]:
        """Choose pairs of anchors: both sides, W_i W_l / probability, and the jackknife's signs."""
        first, second = groups
        importance = self.tiling.pair_importance(first, second)
        weights = np.outer(first.weights, second.weights)
        (i, j), weights = choose(weights, importance, self.tiling.shape.n_tuples, rng)
        regions = self.tiling.field.forest.regions
        signs = self.jackknife.signs(regions, rng) if self.jackknife else None
        return Side(first, i), Side(second, j), weights, signs

    def between(self, i: Side, j: Side, signs: Signs | None) -> Stack:
        """F(i, j)."""
        tracers = i.group.tracer, j.group.tracer
        versions = [self.kernels(tracers, i.group.positions[i.which], j.group.alone, j.which)]
        if signs:
            z_i, z_j = (signs.of(side.group.indices)[side.which] for side in (i, j))
            versions.append(signs.factor(tracers, z_i, z_j) * versions[0])
        return Stack(self.kernels.columns[tracers], versions)

    def over_cloud(self, i: Side, l: Side, tracer: int, signs: Signs | None) -> Stack:
        """G(i; l), for the cloud's points of one tracer."""
        tracers, cloud = (i.group.tracer, tracer), l.group.members[tracer]
        anchors, columns = i.group.positions[i.which], self.kernels.columns[tracers]
        if not signs:
            return Stack(
                columns, [self.kernels(tracers, anchors, self.tiling.pack(cloud), l.which)]
            )
        z_i, z_j = signs.of(i.group.indices)[i.which], signs.of(cloud.indices)
        plus, minus = (
            self.kernels(tracers, anchors, self.tiling.pack(cloud, z_j == z), l.which)
            for z in (1, -1)
        )
        signed = signs.factor(tracers, z_i, 1) * plus + signs.factor(tracers, z_i, -1) * minus
        return Stack(columns, [plus + minus, signed])

    def xi(self, i: Side, j: Side) -> np.ndarray:
        a, b = i.group.positions[i.which], j.group.positions[j.which]
        return correlations(self.tiling.field, i.group.tracer, j.group.tracer, a, b)


class Pairs(_TwoPointTerms):
    """α²: 2 [ij | ij |] + 2 [ij | ij | ij]."""

    def add(self, sums: list[Sums], groups: list[Group], rng: np.random.Generator) -> None:
        i, j, weights, signs = self.pairs(groups, rng)
        f, xi = self.between(i, j, signs), self.xi(i, j)
        shot = 2 * weights * i.group.shot[i.which] * j.group.shot[j.which] * (1 + xi)
        _add(sums, (i.group.tracer, j.group.tracer), sparse_outer, shot, f, f)


class Quads(_TwoPointTerms):
    """α⁰: 2 [ij | kl | ik jl], and α¹: 4 [ij | jk | ik]."""

    def add(self, sums: list[Sums], groups: list[Group], rng: np.random.Generator) -> None:
        i, l, weights, signs = self.pairs(groups, rng)
        f = self.between(i, l, signs)
        g_il = [self.over_cloud(i, l, tracer, signs) for tracer in self.tiling.tracers]
        g_li = [self.over_cloud(l, i, tracer, signs) for tracer in self.tiling.tracers]
        for left in g_il:
            for right in g_li:
                _add(sums, (), outer, 2 * weights, left, right)
        for shared, stacks in ((i, g_il), (l, g_li)):  # either anchor can be the shared point
            shot = 2 * weights * shared.group.shot[shared.which]
            for g in stacks:
                _add(sums, (shared.group.tracer,), sparse_outer, shot, f, g)


def _add(sums, shared, product, weights, left: Stack, right: Stack) -> None:
    for version, a, b in zip(sums, left.versions, right.versions, strict=False):
        version.add(shared, left.columns, right.columns, product(weights, a, b))
