"""The covariance of a tiny survey by complete enumeration, sharing no formula with the sampler.

Each estimator is a sum over sets of points. For two sets, every shared point contributes
α (1 + δ) / f, and Isserlis' theorem gives the mean of the δ that remain.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations, permutations, product

import numpy as np
from scipy.special import eval_legendre, lpmv


def harmonic(ell, m, vector):
    """y = √(4π / (2ℓ+1)) Y of a (3, ...) vector, about the z axis."""
    x, y, z = vector
    scale = np.prod(np.arange(ell - abs(m) + 1.0, ell + abs(m) + 1)) ** -0.5
    value = scale * lpmv(abs(m), ell, z / np.sqrt(x * x + y * y + z * z))
    return value * np.exp(1j * m * np.arctan2(y, x)) * (-1 if m < 0 else 1) ** abs(m)


@cache
def gaunt(pole):
    """The mean of y y y over the sphere is H (ℓ₁ ℓ₂ L; m₁ m₂ M). Return it for each (m₁, m₂)."""
    n = sum(pole) + 1
    (z, weights), turn = np.polynomial.legendre.leggauss(n), 2 * np.pi * np.arange(n)[:, None] / n
    unit = np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z
    found = {}
    for m1, m2 in product(*(range(-ell, ell + 1) for ell in pole[:2])):
        if abs(m1 + m2) <= pole[2]:
            ys = [harmonic(ell, m, unit) for ell, m in zip(pole, (m1, m2, -m1 - m2), strict=True)]
            found[m1, m2] = np.mean(np.prod(ys, axis=0) @ weights).real / 2
    return found


def tripolar_kernel(pole, u, v, sight):
    """(2ℓ₁+1)(2ℓ₂+1)(2L+1) H² S, summed over every m with no special axis."""
    one, two, total = pole
    first, second, third = (
        cache(lambda m, ell=ell, x=x: harmonic(ell, m, x))
        for ell, x in zip(pole, (u, v, sight), strict=True)
    )
    terms = (g * first(m1) * second(m2) * third(-m1 - m2) for (m1, m2), g in gaunt(pole).items())
    return (2 * one + 1) * (2 * two + 1) * (2 * total + 1) * sum(terms).real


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
        return [[self.link(i, j) for j in points] for i in points]

    def link(self, i, j):
        """Randoms at one position, or on one line of sight, are one draw, and have no link."""
        r, mu = self.r_mu(i, j)
        apart = r > 0 and (self.box is not None or mu < 1 - 4e-6)
        return self.xi(self.kind[i], self.kind[j], r, mu) * apart

    def angular(self, cosine):
        """(2ℓ+1) L_ℓ, or membership of the angular bin."""
        ell, rows = self.rows["ell"], self.rows
        inside = (rows["cos_low"] <= cosine) & (
            (cosine < rows["cos_high"]) | (rows["cos_high"] == 1)
        )
        return np.where(ell < 0, inside, (2 * ell + 1) * eval_legendre(np.abs(ell), cosine))

    def membership(self, points):
        """One ordered pair's or triple's unnormalised kernel, for every row."""
        if len(points) == 2:
            return self.pair_membership(*points)
        rows, u, v = self.rows, self.side(*points[:2]), self.side(points[0], points[2])
        r, s = np.linalg.norm(u), np.linalg.norm(v)
        value = (rows["statistic"] == 3) & self.within("r", r) & self.within("s", s) & (r * s > 0)
        if not self.statistics.three_point.poles:
            return value * self.angular(np.clip(u @ v / (r * s + 1e-300), -1, 1))
        sight = self.x[points[0]] if self.box is None else np.array([0, 0, 1.0])
        poles = rows[["ell", "ell2", "L"]].tolist()
        return np.array(
            [p and tripolar_kernel(pole, u, v, sight) for p, pole in zip(value, poles, strict=True)]
        )

    def pair_membership(self, i, j):
        rows, two, (r, mu) = self.rows, self.statistics.two_point, self.r_mu(i, j)
        rp, a, b = r * np.sqrt(max(1 - mu**2, 0)), self.x[i], self.x[j]
        theta = np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b))
        value = (rows["statistic"] == 2) & (rows["first"] == self.kind[i])
        value &= rows["second"] == self.kind[j]
        value &= r > 0 and theta >= (two.theta_cut or 0) and rp >= (two.rp_cut or 0)
        if two.pi_edges is None:
            return (value & self.within("r", r)) * self.angular(mu)
        return 1.0 * (value & self.within("r", rp) & self.within("s", r * mu))

    def within(self, side, length):
        return (self.rows[f"{side}_low"] <= length) & (length < self.rows[f"{side}_high"])

    @cached_property
    def raw(self):
        kernels = [sum(map(self.membership, permutations(points))) for points in self.sets]
        return np.array([self.weight[list(s)].prod() for s in self.sets])[:, None] * kernels

    @cached_property
    def kernels(self):
        rows, two, three = self.rows, self.statistics.two_point, self.statistics.three_point
        if two and two.wp:
            cells = replace(
                self, statistics=replace(self.statistics, two_point=replace(two, wp=False))
            )
            xi = cells.kernels.reshape(
                len(self.sets), -1, len(two.pi_edges) - 1, len(two.edges) - 1
            )
            return np.einsum("spca,c->spa", xi, 2 * np.diff(two.pi_edges)).reshape(len(xi), -1)
        volume = {x: 4 * np.pi / 3 * (rows[f"{x}_high"] ** 3 - rows[f"{x}_low"] ** 3) for x in "rs"}
        norm = self.raw.sum(axis=0)  # RR or RRR
        if two and two.ells:
            norm = np.where(rows["statistic"] == 2, two.correction * volume["r"], norm)
        if three and not three.chi_bins:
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
