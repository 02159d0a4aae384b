"""The 3PCF × 3PCF and 3PCF × 2PCF terms, in the notation of `quads`.

The anchors i, m and n form a triangle. V_i = Σ_l c_l K(l, m, n) replaces i by its cloud, and
U = Σ_jk c_j c_k K(i, j, k) replaces both m and n.
"""

from dataclasses import dataclass

import numpy as np

from mpicov.sampling.clouds import Clouds
from mpicov.sampling.field import correlations
from mpicov.sampling.harmonics import Mixing, vertex_sums
from mpicov.sampling.kernels import PairKernels, TriangleKernel
from mpicov.sampling.sums import Sums, outer, sparse_outer
from mpicov.sampling.tiles import Group, Points, Tiling, choose

_FEW = 4


@dataclass(frozen=True)
class _ThreePointTerms:
    tiling: Tiling
    kernel: TriangleKernel

    def triples(self, groups: list[Group], rng: np.random.Generator):
        """Choose triples of anchors: their indices, weights, and the share of the vertex i."""
        first, second, third = groups
        g_im = self.tiling.pair_importance(first, second)[:, :, None]
        g_in = self.tiling.pair_importance(first, third)[:, None, :]
        weights = first.weights[:, None, None] * np.outer(second.weights, third.weights)
        (i, m, n), weights = choose(weights, g_im * g_in, self.tiling.shape.n_tuples, rng)
        g_im, g_in = g_im[i, m, 0], g_in[i, 0, n]
        g_mn = self.tiling.pair_importance(second, third)[m, n]
        share = 3 * g_im * g_in / (g_im * g_in + (g_im + g_in) * g_mn)
        return (i, m, n), weights, share

    def xi(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return correlations(self.tiling.field, 0, 0, a, b)

    def put(self, sums: Sums, power: int, block: np.ndarray) -> None:
        sums.add((0,) * power, self.kernel.columns, self.kernel.columns, block)


class Triangles(_ThreePointTerms):
    """α³: 6 [ijk | ijk |] + 18 [ijk | ijk | ij]."""

    def add(self, sums: list[Sums], groups: list[Group], rng: np.random.Generator) -> None:
        which, weights, share = self.triples(groups, rng)
        a, b, c = (group.positions[index] for group, index in zip(groups, which, strict=True))
        w_a, w_b, w_c = (group.shot[index] for group, index in zip(groups, which, strict=True))
        k = self.kernel(a, b, groups[2].alone, which[2])
        clustering = 1 + self.xi(a, b) + self.xi(b, c) + self.xi(c, a)
        self.put(sums[0], 3, sparse_outer(6 * weights * share * w_a * w_b * w_c * clustering, k, k))


@dataclass(frozen=True)
class Hexes(_ThreePointTerms):
    mixing: Mixing | None
    pair_kernels: PairKernels | None
    six_point_a: bool

    def add(self, sums: list[Sums], groups: list[Group], rng: np.random.Generator) -> None:
        clouds = [self.tiling.pack(group.members[0]) for group in groups]
        self.across(sums[0], groups, clouds, rng)
        self.within(sums[0], groups, clouds, rng)

    def across(self, sums: Sums, groups: list[Group], clouds: list[Clouds], rng) -> None:
        which, weights, share = self.triples(groups, rng)
        i, m, n = which
        a, b, c = (group.positions[index] for group, index in zip(groups, which, strict=True))
        w_a, w_b, w_c = (group.shot[index] for group, index in zip(groups, which, strict=True))
        k = self.kernel(a, b, groups[2].alone, n)
        v_a = self.kernel(b, c, clouds[0], i)
        v_b = self.kernel(c, a, clouds[1], m)
        v_c = self.kernel(a, b, clouds[2], n)
        u = self.double_sums(groups, clouds, which, rng)
        self.put(sums, 0, outer(18 * weights, u, v_a))
        weights = 6 * weights * share
        self.put(
            sums,
            1,
            outer(weights, v_a, w_c[:, None] * v_b + w_b[:, None] * v_c)
            + outer(weights * w_a, v_b, v_c),
        )
        v = (w_b * w_c * (1 + self.xi(b, c)))[:, None] * v_a
        v += (w_c * w_a * (1 + self.xi(c, a)))[:, None] * v_b
        v += (w_a * w_b * (1 + self.xi(a, b)))[:, None] * v_c
        self.put(sums, 2, sparse_outer(weights, k, v))

    def double_sums(self, groups, clouds, which, rng) -> np.ndarray:
        i, m, n = which
        if self.mixing is None:
            few = few_points(groups[1].members[0], m, _FEW, rng)
            j = self.tiling.field.forest.points[few.indices]
            a = np.repeat(groups[0].positions[i], _FEW, axis=0)
            u = self.kernel(a, j, clouds[2], np.repeat(n, _FEW), all_vertices=False)
            return (few.weights[:, None] * u).reshape(len(i), _FEW, self.kernel.width).sum(axis=1)
        u = np.empty((len(i), self.kernel.width), np.float32)
        for vertex in np.unique(i):
            own, at = i == vertex, groups[0].positions[vertex : vertex + 1]
            table = vertex_sums(
                self.kernel.space,
                self.kernel.table.grid.shells,
                self.mixing,
                at,
                clouds[1],
                clouds[2],
            )
            u[own] = table.transpose(1, 2, 0, 3)[m[own], n[own]].reshape(-1, self.kernel.width)
        return u

    def linked(self, centres: np.ndarray, group: Group, clouds: Clouds) -> np.ndarray:
        """P[k, i] = Σ_j c_j K(k, i, j) over the cloud of i."""
        k, i = np.indices((len(centres), len(group))).reshape(2, -1)
        p = self.kernel(centres[k], group.positions[i], clouds, i)
        return p.reshape(len(centres), len(group), self.kernel.width)

    def within(self, sums: Sums, groups: list[Group], clouds: list[Clouds], rng) -> None:
        first, second, third = groups
        width = self.kernel.width
        p_im = self.linked(first.positions, second, clouds[1])
        p_mi = self.linked(second.positions, first, clouds[0]).transpose(1, 0, 2).reshape(-1, width)
        h_m = second.weights @ p_im
        h_n = third.weights @ self.linked(first.positions, third, clouds[2])
        i, m = np.indices((len(first), len(second))).reshape(2, -1)
        once = (first.weights * first.shot)[i] * second.weights[m]
        twice = once * second.shot[m]
        self.put(sums, 1, outer(9 * first.weights * first.shot, h_m, h_n))
        self.put(sums, 2, outer(36 * twice, p_im.reshape(-1, width), p_mi))
        if self.six_point_a:
            each = np.arange(len(first))
            few = few_points(first.members[0], each, _FEW, rng)
            h_l = third.weights @ self.linked(
                self.tiling.field.forest.points[few.indices], third, clouds[2]
            )
            owner = np.repeat(each, _FEW)
            self.put(sums, 0, outer(9 * first.weights[owner] * few.weights, h_m[owner], h_l))
        if self.pair_kernels:
            pair, a = self.pair_kernels, first.positions[i]
            own = pair((0, 0), first.positions, clouds[0], np.arange(len(first)))
            g, f = pair((0, 0), a, clouds[1], m), pair((0, 0), a, second.alone, m)
            # Each block stands for itself and its transpose.
            both = self.kernel.columns, pair.columns[0, 0]
            sums.add((0,), *both, 2 * outer(12 * once, p_mi, g))
            sums.add((0,), *both, 2 * outer(6 * first.weights * first.shot, h_m, own))
            sums.add((0, 0), *both, 2 * outer(12 * twice, p_mi, f))


def few_points(clouds: Points, which: np.ndarray, size: int, rng: np.random.Generator) -> Points:
    """Stand in for each cloud which[n] by `size` of its points, drawn by |c|."""
    cumulative = np.append(0, np.cumsum(np.abs(clouds.weights), dtype=float))
    low, high = cumulative[clouds.starts[which]], cumulative[clouds.starts[which + 1]]
    tickets = (
        low[:, None]
        + (high - low)[:, None] * (np.arange(size) + rng.random((len(which), 1))) / size
    )
    picks = np.searchsorted(cumulative, tickets.ravel(), side="right") - 1
    signs = np.append(np.sign(clouds.weights), 0)[picks]
    weights = (signs * np.repeat(high - low, size) / size).astype(np.float32)
    return Points(np.append(clouds.indices, 0)[picks], weights, size * np.arange(len(which) + 1))
