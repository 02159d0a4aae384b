"""Everything that a job estimates, and the terms of its covariance matrix."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from mpicov.estimators.binning import ROW, ThreePoint, TwoPoint, join_rows
from mpicov.estimators.symmetric import packed_size, unpack

# A term: the tracers of the points that both estimators share, in order, and the power of Q.
Term = tuple[tuple[int, ...], int]

DEFAULT_Q = 0.6  # near what mocks of BOSS galaxies give


@dataclass(frozen=True)
class Statistics:
    """The estimators, and so the shape of the matrix. It is a polynomial in α and Q."""

    n_tracers: int
    two_point: TwoPoint | None = None
    three_point: ThreePoint | None = None
    n_regions: int = 0
    non_gaussian: bool = False

    def rows(self) -> np.ndarray:
        """Return one `ROW` record for each row of the matrix: the 2PCF, then the 3PCF."""
        two = self.two_point.rows(self.n_tracers) if self.two_point else np.empty(0, ROW)
        three = self.three_point.rows() if self.three_point else np.empty(0, ROW)
        return join_rows(two, three)

    def terms(self) -> list[Term]:
        """Return the terms in their stored order, which starts with the Gaussian model's.

        Two sets of n points that share p have 2n − p in all, whose trees carry Q^(2n − p − 2).
        """
        n, tracers = 3 if self.three_point else 2, range(self.n_tracers)
        return [
            (shared, q)
            for q in range(2 * n - 1 if self.non_gaussian else 1)
            for p in range(min(n, 2 * n - 2 - q) + 1)
            for shared in combinations_with_replacement(tracers, p)
        ]

    def powers(self) -> np.ndarray:
        """Return the (n_terms, n_tracers) powers of each tracer's α that multiply each term."""
        tracers = range(self.n_tracers)
        return np.array([[shared.count(t) for t in tracers] for shared, _ in self.terms()])

    def q_powers(self) -> np.ndarray:
        """Return the (n_terms,) powers of Q that multiply each term."""
        return np.array([q for _, q in self.terms()])

    def shapes(self) -> tuple[tuple[int, int, int], tuple[int, int, int]]:
        """Return the shapes of the terms and of the jackknife terms, which cover the 2PCF."""
        n_terms, n_rows, n_two_point = self._sizes
        n_jackknife = n_two_point if self.n_regions else 0
        return (n_terms, n_rows, n_rows), (n_terms, n_jackknife, n_jackknife)

    @cached_property
    def _sizes(self) -> tuple[int, int, int]:
        statistic = self.rows()["statistic"]
        return len(self.terms()), len(statistic), int(np.sum(statistic == 2))

    def flat_size(self) -> int:
        """Return the length of a batch's sums: each term's upper triangle, end to end."""
        return sum(n_terms * packed_size(n) for n_terms, n, _ in self.shapes())

    def triangles(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """View the last axis of flat sums as the packed terms, and the packed jackknife terms."""
        (n_terms, n, _), (_, m, _) = self.shapes()
        return split_triangles(flat, n_terms, n, m)

    def split(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return whole copies of the terms and jackknife terms: (..., n_terms, N, N)."""
        terms, jackknife_terms = self.triangles(flat)
        return unpack(terms), unpack(jackknife_terms)


def split_triangles(
    flat: np.ndarray, n_terms: int, n: int, m: int
) -> tuple[np.ndarray, np.ndarray]:
    """View the last axis as `n_terms` packed matrices of n rows, and then as many of m rows."""
    lead, size = (*flat.shape[:-1], n_terms), n_terms * packed_size(n)
    return flat[..., :size].reshape(*lead, packed_size(n)), flat[..., size:].reshape(
        *lead, packed_size(m)
    )
