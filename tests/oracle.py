"""The covariance of a tiny survey by complete enumeration, sharing no formula with the sampler.

Each estimator is a sum over sets of points. For two sets, every shared point contributes
α (1 + δ) / f, and Isserlis' theorem gives the mean of the δ that remain.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations

import numpy as np
from scipy.special import eval_legendre


def pairings(points):
    if not points:
        yield []
    elif len(points) % 2 == 0:
        for k, other in enumerate(points[1:], 1):
            for rest in pairings(points[1:k] + points[k + 1 :]):
                yield [(points[0], other), *rest]


@dataclass
class Oracle:
    """`xi(first, second, r, mu)` is a function, and multipoles need a number as `correction`."""

    tracers: list
    statistics: object
    xi: object
    box: np.ndarray | None = None

    def __post_init__(self):
        randoms = [tracer.randoms for tracer in self.tracers]
        self.x = np.concatenate([catalogue.positions for catalogue in randoms])
        self.kind = np.repeat(np.arange(len(randoms)), [len(c) for c in randoms])
        self.f = np.array([t.n_galaxies / len(t.randoms) for t in self.tracers])[self.kind]
        self.weight = self.f * np.concatenate([catalogue.weights for catalogue in randoms])
        self.rows = self.statistics.rows()
        sizes = sorted(set(self.rows["statistic"]))
        self.sets = [s for size in sizes for s in combinations(range(len(self.x)), size)]

    def side(self, i, j):
        d = self.x[j] - self.x[i]
        return d if self.box is None else d - self.box * np.round(d / self.box)

    def r_mu(self, i, j):
        d = self.side(i, j)
        sight = self.x[i] + self.x[j] if self.box is None else np.array([0, 0, 1.0])
        r = np.linalg.norm(d)
        return r, abs(d @ sight) / (r * np.linalg.norm(sight) + 1e-300)

    @cached_property
    def links(self):
        points = range(len(self.x))
        return [
            [self.xi(self.kind[i], self.kind[j], *self.r_mu(i, j)) for j in points] for i in points
        ]

    def angular(self, cosine):
        """(2ℓ+1) L_ℓ, or membership of the angular bin."""
        ell, rows = self.rows["ell"], self.rows
        inside = (rows["cos_low"] <= cosine) & (
            (cosine < rows["cos_high"]) | (rows["cos_high"] == 1)
        )
        return np.where(ell < 0, inside, (2 * ell + 1) * eval_legendre(np.abs(ell), cosine))

    def membership(self, points):
        """One ordered pair's or triple's unnormalised kernel, for every row."""
        rows, r = self.rows, np.linalg.norm(self.side(*points[:2]))
        value = (
            (rows["statistic"] == len(points))
            & (rows["r_low"] <= r)
            & (r < rows["r_high"])
            & (r > 0)
        )
        if len(points) == 2:
            value &= (rows["first"] == self.kind[points[0]]) & (
                rows["second"] == self.kind[points[1]]
            )
            return value * self.angular(self.r_mu(*points)[1])
        u, v = self.side(*points[:2]), self.side(points[0], points[2])
        s = np.linalg.norm(v)
        value &= (rows["s_low"] <= s) & (s < rows["s_high"]) & (s > 0)
        return value * self.angular(np.clip(u @ v / (r * s + 1e-300), -1, 1))

    @cached_property
    def raw(self):
        kernels = [sum(map(self.membership, permutations(points))) for points in self.sets]
        return np.array([self.weight[list(s)].prod() for s in self.sets])[:, None] * kernels

    @cached_property
    def kernels(self):
        rows, two, three = self.rows, self.statistics.two_point, self.statistics.three_point
        volume = {x: 4 * np.pi / 3 * (rows[f"{x}_high"] ** 3 - rows[f"{x}_low"] ** 3) for x in "rs"}
        norm = self.raw.sum(axis=0)  # RR or RRR
        if two and two.ells:
            norm = np.where(rows["statistic"] == 2, two.correction * volume["r"], norm)
        if three and three.ells:
            norm = np.where(
                rows["statistic"] == 3, three.correction * volume["r"] * volume["s"], norm
            )
        return self.raw / norm

    def moments(self):
        """Return ⟨Π_I δ Π_J δ⟩ for all sets I and J, sorted by the powers of α."""
        powers = self.statistics.powers().tolist()
        moments = np.zeros((len(powers), len(self.sets), len(self.sets)))
        for a, one in enumerate(self.sets):
            for b, other in enumerate(self.sets):
                shared, rest = set(one) & set(other), tuple(set(one) ^ set(other))
                term = powers.index(
                    [sum(self.kind[p] == t for p in shared) for t in range(len(self.tracers))]
                )
                for extra in (c for n in range(len(shared) + 1) for c in combinations(shared, n)):
                    for pairs in pairings(rest + extra):
                        if shared or self.counts(pairs, one):
                            moments[term, a, b] += np.prod([self.links[i][j] for i, j in pairs])
                moments[term, a, b] /= self.f[list(shared)].prod()
        return moments

    def counts(self, pairs, one):
        """The product of means is subtracted, and six-point term A is optional."""
        across = sum((i in one) != (j in one) for i, j in pairs)
        if len(pairs) == 3 and across == 1:
            return self.statistics.three_point.six_point_a
        return across > 0

    def terms(self):
        return self.kernels.T @ self.moments() @ self.kernels

    def jackknife_terms(self):
        regions = np.concatenate([tracer.randoms.regions for tracer in self.tracers])
        q = np.array(
            [
                [np.mean(regions[list(s)] == a) for s in self.sets]
                for a in range(self.statistics.n_regions)
            ]
        )
        counts = self.raw.copy()
        for n, row in enumerate(self.rows):  # a multipole takes the shares of its monopole
            if row["ell"] > 0:
                same = [self.rows[name] == row[name] for name in ("first", "second", "r_low")]
                counts[:, n] = self.raw[:, np.all(same, axis=0) & (self.rows["ell"] == 0)][:, 0]
        w = q @ counts / counts.sum(axis=0)
        moments, means = self.moments(), [self.links[i][j] for i, j in self.sets]
        moments[0] += np.outer(means, means)
        kernels = [(q_a[:, None] - w_a) * self.kernels for q_a, w_a in zip(q, w, strict=True)]
        return sum(k.T @ moments @ k for k in kernels) / (1 - w.T @ w)
