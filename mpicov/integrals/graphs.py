"""The graphs of the 2PCF × 2PCF block, where the survey is nearly uniform around each.

The first estimator has the kernel f on the points i and j, of tracers A and B, and the second has g
on k and l, of C and D. With ∗ a convolution, f ∗ ξ_ik and g ∗ ξ_jl are functions of the separation
of j and k, over which every graph is then an integral. Each is summed over the four ways to name
the points, and the symmetric part is taken.

The jackknife weights a graph by the mean of one function of the separations ik, jl, jk and il. To
first order in a graph's size, so do the survey's edges. The weight on il is taken to equal that on
jk, which is exact for the Gaussian terms.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.integrals.bins import PairRows
from mpicov.integrals.links import Regions, Window
from mpicov.integrals.mesh import Correlation, Field, Mesh, inner
from mpicov.integrals.moments import MEAN, Moments
from mpicov.integrals.plan import Pair

Tracers = tuple[int, int, int, int]

# A graph's overlap with the survey, over the RR of its two bins, is about its weight times this
# power of the window on each estimator's own pair.
_EDGE_POWER = -0.75


class Graph(NamedTuple):
    """A matrix, which lacks one integral over the survey: `Moments.plain` or another, by name."""

    tracers: Tracers  # A, B, C, D; B or D is `MEAN` for the estimator δ̄
    moment: str
    q: int
    matrix: np.ndarray


class _Factor(NamedTuple):
    """A function of a separation: some tracers' ξ or 1, times the weight or not."""

    tracers: Pair | None = None
    weighted: bool = False
    in_kernel: bool = False


@dataclass
class Integrator:
    """Evaluates the graphs on one mesh: the covariance's, or with `regions` the jackknife's."""

    statistics: Statistics
    mesh: Mesh
    rows: Mapping[Pair, PairRows]
    correlations: Mapping[Pair, Correlation]
    window: Window | None = None
    regions: Regions | None = None
    _spectra: dict[_Factor, np.ndarray] = field(default_factory=dict, init=False)
    _means: dict[_Factor, np.ndarray] = field(default_factory=dict, init=False)
    _modes: dict[tuple[Pair, _Factor], np.ndarray] = field(default_factory=dict, init=False)

    def graphs(self) -> Iterator[tuple[Pair, Pair, Graph]]:
        """Yield each graph, after the pairs of tracers of its rows and its columns."""
        places = {"ik": 0.25, "jl": 0.25, "jk": 0.5} if self.window or self.regions else {"": 1.0}
        for one, other in product(self.rows, repeat=2):
            self._modes = {key: v for key, v in self._modes.items() if key[0] in (one, other)}
            names = Counter(a + b for a in (one, one[::-1]) for b in (other, other[::-1]))
            for (a, b, c, d), times in names.items():
                kinds = [(self._connected(a, b, c, d, at), share) for at, share in places.items()]
                for graphs, share in (*kinds, (self._with_one_link(a, b, c, d), 1.0)):
                    for graph in graphs:
                        yield one, other, graph._replace(matrix=times * share * graph.matrix)

    def _connected(self, a: int, b: int, c: int, d: int, place: str) -> Iterator[Graph]:
        """Yield the graphs that two links or points hold together, with the weight in one place."""
        mesh, tracers, on_jk = self.mesh, (a, b, c, d), place == "jk"
        ik, jl = self._spectrum((a, c), place == "ik"), self._spectrum((b, d), place == "jl")
        right_modes = self._kernel(c, d) * jl
        left, right = mesh.values(self._kernel(a, b) * ik), mesh.values(right_modes)
        unlinked = mesh.measure(self._field(_Factor(None, on_jk)))
        yield Graph(tracers, "plain", 0, inner(left * unlinked, right) / 2)
        if a == c:  # i is k
            yield Graph(tracers, "shared", 0, inner(self._kernel(a, b, False, on_jk), right_modes))
        if (a, b) == (c, d):  # and j is l; RR has the survey's edges already
            yield Graph(tracers, "both", 0, self._same_pair(a, b, on_jk) / 2)
        if not self.statistics.non_gaussian:
            return
        linked = mesh.measure(self._field(_Factor((b, c), on_jk)))
        yield Graph(tracers, "plain", 2, inner(left * linked, right))  # the path i k j l
        star = inner(left, mesh.measure(self._field(_Factor((b, c), place in ("jk", "jl"))))[None])
        yield Graph(tracers, "plain", 2, star * self._mean(c, d, in_kernel=True))  # the star at k
        if not self.regions:  # with −x δ̄ in place of the second estimator
            yield Graph((a, b, c, MEAN), "plain", 1, -star * self._mean(c, d))
        left = mesh.values(self._kernel(a, b, True) * ik)
        yield Graph(tracers, "plain", 2, inner(left * unlinked, right))  # the path k i j l
        if a == c:
            own = self._kernel(a, b, True, on_jk)
            means = (self._mean(*pair, on_jk, in_kernel=True) for pair in [(a, b), (c, d)])
            yield Graph(tracers, "shared", 1, 2 * inner(own, right_modes) + np.outer(*means))

    def _with_one_link(self, a: int, b: int, c: int, d: int) -> Iterator[Graph]:
        """Yield the graphs that one link holds together, or one point of δ̄."""
        if not self.statistics.non_gaussian:
            return
        means = np.outer(self._mean(a, b), self._mean(c, d))
        yield Graph((a, b, c, d), "linked", 2, means)
        for moment, q in [] if self.regions else [("linked", 1), ("shared", 0)][: 1 + (a == c)]:
            yield Graph((a, b, c, MEAN), moment, q, -2 * means)
            yield Graph((a, MEAN, c, MEAN), moment, 0, means)

    def _same_pair(self, a: int, b: int, weighted: bool) -> np.ndarray:
        xi, weight = self.correlations[a, b], self.regions if weighted else None
        return self.rows[min(a, b), max(a, b)].squares(
            lambda rp, pi: (1 + xi(rp, pi)) * (weight(rp, pi) if weight else 1)
        )

    def _field(self, factor: _Factor) -> Field:
        def values(rp: np.ndarray, pi: np.ndarray) -> np.ndarray:
            found = self.correlations[factor.tracers](rp, pi) if factor.tracers else np.ones(1)
            if self.window:
                power = factor.weighted + _EDGE_POWER * factor.in_kernel
                found = found * self.window(rp, pi) ** power
            return found * self.regions(rp, pi) if self.regions and factor.weighted else found

        return values

    def _spectrum(self, tracers: Pair, weighted: bool) -> np.ndarray:
        if (factor := _Factor(tracers, weighted)) not in self._spectra:
            self._spectra[factor] = self.mesh.spectrum(self._field(factor))
        return self._spectra[factor]

    def _kernel(self, a: int, b: int, linked: bool = False, weighted: bool = False) -> np.ndarray:
        """Return the modes of f, or if `linked` of f ξ."""
        pair = min(a, b), max(a, b)
        factor = _Factor(pair if linked else None, weighted, in_kernel=True)
        if (pair, factor) not in self._modes:
            self._modes[pair, factor] = self.rows[pair].modes(self.mesh, self._field(factor))
        return self._modes[pair, factor]

    def _mean(
        self, a: int, b: int, weighted: bool = False, *, in_kernel: bool = False
    ) -> np.ndarray:
        """Return x = ∫ f ξ."""
        pair = min(a, b), max(a, b)
        if (factor := _Factor(pair, weighted, in_kernel)) not in self._means:
            self._means[factor] = self.rows[pair].integrals(self._field(factor))
        return self._means[factor]


def add_up(
    statistics: Statistics,
    graphs: Iterable[tuple[Pair, Pair, Graph]],
    moments: Moments,
    linked: np.ndarray,
) -> np.ndarray:
    """Return the (n_terms, N, N) terms."""
    assert statistics.two_point
    pairs, index, n = (
        tracer_pairs(statistics.n_tracers),
        statistics.terms(),
        len(statistics.two_point.rows(1)),
    )
    terms = np.zeros((len(index), len(pairs), n, len(pairs), n))
    for one, other, ((a, b, c, d), moment, q, matrix) in graphs:
        norm = moments.pair(a, b) * moments.pair(c, d)
        shared, weight = {
            "plain": ((), moments.plain[a, b, c, d] / norm),
            "linked": ((), linked[a, b, c, d] / norm),
            "shared": ((a,), moments.shared[a, b, d] / norm),
            "both": (one, moments.both[a, b] / moments.pair(a, b)),
        }[moment]
        terms[index.index((shared, q)), pairs.index(one), :, pairs.index(other)] += weight * matrix
    whole = terms.reshape(len(index), len(pairs) * n, -1)
    return (whole + whole.mT) / 2
