"""The graphs of the 2PCF × 2PCF block, where the survey is uniform around each.

The first estimator has the kernel f on the points i and j, of tracers A and B, and the second has g
on k and l, of C and D. With ∗ a convolution, L = f ∗ ξ_ik and R = g ∗ ξ_jl are functions of the
separation of j and k, over which every graph is then an integral. Each is summed over the four
ways to name the points, and the symmetric part is taken.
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
from mpicov.integrals.links import Regions
from mpicov.integrals.mesh import Correlation, Field, Mesh, inner
from mpicov.integrals.moments import MEAN, Moments
from mpicov.integrals.plan import Pair

Tracers = tuple[int, int, int, int]


class Graph(NamedTuple):
    """A matrix, which lacks one integral over the survey: `Moments.plain` or another, by name."""

    tracers: Tracers  # A, B, C, D; B or D is `MEAN` for the estimator δ̄
    moment: str
    q: int
    matrix: np.ndarray


class _Factor(NamedTuple):
    """A function of a separation: some tracers' ξ or 1, and perhaps the jackknife's weight."""

    tracers: Pair | None = None
    weighted: bool = False


@dataclass
class Integrator:
    """Evaluates the graphs on one mesh."""

    statistics: Statistics
    mesh: Mesh
    rows: Mapping[Pair, PairRows]
    correlations: Mapping[Pair, Correlation]
    regions: Regions | None
    _spectra: dict[_Factor, np.ndarray] = field(default_factory=dict)
    _modes: dict[tuple[Pair, _Factor], np.ndarray] = field(default_factory=dict)

    def graphs(self, *, jackknife: bool) -> Iterator[tuple[Pair, Pair, Graph]]:
        """Yield each graph, after the pairs of tracers of its rows and its columns."""
        for one, other in product(self.rows, repeat=2):
            self._modes = {key: v for key, v in self._modes.items() if key[0] in (one, other)}
            names = Counter(a + b for a in (one, one[::-1]) for b in (other, other[::-1]))
            for (a, b, c, d), times in names.items():
                for graph in self._named((a, b, c, d), jackknife=jackknife):
                    yield one, other, graph._replace(matrix=times * graph.matrix)

    def _named(self, tracers: Tracers, *, jackknife: bool) -> Iterator[Graph]:
        # The jackknife's weight falls on ik, jl, jk or il. The last is taken to equal jk's, which
        # is exact for the Gaussian terms.
        places = {"ik": 0.25, "jl": 0.25, "jk": 0.5} if jackknife else {"": 1.0}
        for place, share in places.items():
            for graph in self._connected(tracers, place):
                yield graph._replace(matrix=share * graph.matrix)
        if self.statistics.non_gaussian:
            yield from self._with_one_link(tracers, jackknife=jackknife)

    def _connected(self, tracers: Tracers, place: str) -> Iterator[Graph]:
        """Yield the graphs that two links or points hold together, with a weight in one `place`."""
        (a, b, c, d), mesh, on_jk = tracers, self.mesh, place == "jk"
        ik, jl = (
            self._spectrum(_Factor(*f)) for f in [((a, c), place == "ik"), ((b, d), place == "jl")]
        )
        f, right_modes = self._kernel(a, b, _Factor()), self._kernel(c, d, _Factor()) * jl
        left, right = mesh.values(f * ik), mesh.values(right_modes)
        alone = mesh.measure(self._field(_Factor(None, on_jk)))
        yield Graph(tracers, "plain", 0, inner(left * alone, right) / 2)
        if a == c:  # i is k
            yield Graph(
                tracers, "shared", 0, inner(self._kernel(a, b, _Factor(None, on_jk)), right_modes)
            )
        if (a, b) == (c, d):  # and j is l
            weight, xi = self._field(_Factor(None, on_jk)), self.correlations[a, b]
            squares = self._rows(a, b).squares(lambda rp, pi: weight(rp, pi) * (1 + xi(rp, pi)))
            yield Graph(tracers, "both", 0, squares / 2)
        if not self.statistics.non_gaussian:
            return
        linked = left * mesh.measure(self._field(_Factor((b, c), on_jk)))
        yield Graph(tracers, "plain", 2, inner(linked, right))  # the path i k j l
        yield Graph(
            tracers, "plain", 2, np.outer(linked.sum(axis=(1, 2)), self._mean(c, d))
        )  # the star at k
        left = mesh.values(self._kernel(a, b, _Factor((a, b))) * ik)
        yield Graph(tracers, "plain", 2, inner(left * alone, right))  # the path k i j l
        if a == c:
            yield Graph(
                tracers,
                "shared",
                1,
                2 * inner(self._kernel(a, b, _Factor((a, b), on_jk)), right_modes),
            )
            yield Graph(
                tracers, "shared", 1, np.outer(self._mean(a, b, on_jk), self._mean(c, d, on_jk))
            )
        if not place:  # −c δ̄ in place of the second estimator, with the star at δ̄'s point
            yield Graph(
                (a, b, c, MEAN), "plain", 1, -np.outer(linked.sum(axis=(1, 2)), self._mean(c, d))
            )

    def _with_one_link(self, tracers: Tracers, *, jackknife: bool) -> Iterator[Graph]:
        """Yield the graphs that one link or point holds together. δ̄ enters with the slope −x."""
        a, b, c, d = tracers
        means = np.outer(self._mean(a, b), self._mean(c, d))
        yield Graph(tracers, "linked", 2, means)
        for moment, q in [] if jackknife else [("linked", 1), ("shared", 0)][: 1 + (a == c)]:
            yield Graph((a, b, c, MEAN), moment, q, -2 * means)
            yield Graph((a, MEAN, c, MEAN), moment, 0, means)

    def _rows(self, a: int, b: int) -> PairRows:
        return self.rows[min(a, b), max(a, b)]

    def _field(self, factor: _Factor) -> Field:
        def values(rp: np.ndarray, pi: np.ndarray) -> np.ndarray:
            xi = self.correlations[factor.tracers](rp, pi) if factor.tracers else np.ones(1)
            return xi * self.regions.weight(rp, pi) if factor.weighted and self.regions else xi

        return values

    def _spectrum(self, factor: _Factor) -> np.ndarray:
        if factor not in self._spectra:
            self._spectra[factor] = self.mesh.spectrum(self._field(factor))
        return self._spectra[factor]

    def _kernel(self, a: int, b: int, factor: _Factor) -> np.ndarray:
        pair = min(a, b), max(a, b)
        key = pair, _Factor(factor.tracers and pair, factor.weighted)
        if key not in self._modes:
            self._modes[key] = self.rows[pair].modes(self.mesh, self._field(factor))
        return self._modes[key]

    def _mean(self, a: int, b: int, weighted: bool = False) -> np.ndarray:
        """Return x = ∫ f ξ."""
        return self._rows(a, b).integrals(self._field(_Factor((a, b), weighted)))


def add_up(
    statistics: Statistics,
    graphs: Iterable[tuple[Pair, Pair, Graph]],
    moments: Moments,
    linked: np.ndarray,
    edge_factors: np.ndarray,
) -> np.ndarray:
    """Return the (n_terms, N, N) terms. All but α²'s are scaled by each row's `edge_factors`."""
    pairs, index = tracer_pairs(statistics.n_tracers), statistics.terms()
    n = len(edge_factors) // len(pairs)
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
    terms = terms.reshape(len(index), len(edge_factors), -1)
    terms[[len(shared) < 2 for shared, _ in index]] *= np.outer(edge_factors, edge_factors)
    return (terms + terms.mT) / 2
