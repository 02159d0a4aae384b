"""The hierarchical model's covariance of a tiny survey, straight from its definition.

It lists no graph: Kirchhoff's theorem gives the sum over all trees as a determinant.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, product

import numpy as np

from tests.oracle import Oracle

QS = np.linspace(-1, 1, 5)  # five values fix a polynomial of degree four


def subsets(points):
    return (c for n in range(len(points) + 1) for c in combinations(points, n))


def without(points, others):
    return tuple(p for p in points if p not in others)


@dataclass
class TreeOracle(Oracle):
    """`tail(first, second, r)` is added to ξ where one link alone joins the two estimators."""

    tail: Callable | None = None

    def __post_init__(self):
        super().__post_init__()
        self.trees, self.moment = cache(self._trees), cache(self._moment)
        self.all_sets = self.sets + [(i,) for i in range(len(self.x))]

    def _trees(self, points):
        xi = np.array(self.links)[np.ix_(points, points)]
        return np.linalg.det((np.diag(xi.sum(axis=1)) - xi)[1:, 1:])

    def _moment(self, points):
        """⟨Π δ⟩ at each Q: the first point lies in a tree with any of the others."""
        if not points:
            return np.ones_like(QS)
        total = np.zeros_like(QS)
        for others in filter(None, subsets(points[1:])):
            connected = QS ** (len(others) - 1) * self.trees((points[0], *others))
            total += connected * self.moment(without(points[1:], others))
        return total

    def _with_link_at(self, points, i):
        """The factor that a set gives when one link leaves it, from its point i."""
        return sum(
            QS ** len(others)
            * self.trees(tuple(sorted((i, *others))))
            * self.moment(without(points, (i, *others)))
            for others in subsets(without(points, (i,)))
        )

    @cached_property
    def covariances(self):
        """Of Π_I δ and Π_J δ, as (powers of α, Q, I, J). The sets end with the single points."""
        powers = self.statistics.powers().tolist()
        found = np.zeros((len(powers), len(QS), len(self.all_sets), len(self.all_sets)))
        ends = {s: [(i, self._with_link_at(s, i)) for i in s] for s in self.all_sets}
        for (a, one), (b, other) in product(enumerate(self.all_sets), repeat=2):
            shared, rest = tuple(set(one) & set(other)), set(one) ^ set(other)
            value = sum(self.moment(tuple(sorted(rest | set(t)))) for t in subsets(shared))
            if not shared:
                value = value - self.moment(one) * self.moment(other)
            if not shared and self.tail:
                for (i, u), (j, v) in product(ends[one], ends[other]):
                    value = value + u * v * self.tail(*self.kind[[i, j]], self.r_mu(i, j)[0])
            term = powers.index([sum(self.kind[list(shared)] == t) for t in self._tracers])
            found[term, :, a, b] = value / self.f[list(shared)].prod()
        return found

    @property
    def _tracers(self):
        return range(len(self.tracers))

    def terms(self):
        """The estimator is x − Σ_t c_t δ̄_t, so each single point has the kernel −c_t W / Σ W."""
        slopes = np.zeros((len(self.tracers), len(QS), self.kernels.shape[1]))
        for points, kernel in zip(self.sets, self.kernels, strict=True):
            for i in points:
                mean = self.moment(points) + self.moment(without(points, (i,)))
                slopes[self.kind[i]] += np.outer(mean, kernel)
        shares = self.weight / np.bincount(self.kind, self.weight)[self.kind]
        singles = -(shares[:, None, None] * slopes[self.kind]).transpose(1, 0, 2)
        kernels = np.hstack([np.tile(self.kernels, (len(QS), 1, 1)), singles])
        return self._by_power(kernels.transpose(0, 2, 1) @ self.covariances @ kernels)

    def moments(self):
        """The jackknife model has no single points."""
        return self._by_power(self.covariances[..., : len(self.sets), : len(self.sets)])

    def _by_power(self, values):
        """Turn values at each Q into the terms, in their stored order."""
        series = np.einsum("sq,tqab->tsab", np.linalg.inv(np.vander(QS, increasing=True)), values)
        powers = self.statistics.powers().tolist()
        index = [powers.index(p) for p in powers], self.statistics.q_powers()
        terms = series[index]
        series[index] = 0
        assert np.abs(series).max() <= 1e-10 * np.abs(terms).max(), "the model has more terms"
        return terms
