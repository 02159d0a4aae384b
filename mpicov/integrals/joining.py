"""Joining the integrated rows to those that are sampled.

The integrals I cover the long bins too, though less well than their samples S. The short rows keep
what I says of them given the long ones, x_short = B x_long + noise, so the matrix is

    I + [B; 1] (S − I_long) [B; 1]ᵀ

with B = I_short,long I_long⁻¹. B is fixed at α = 1 and the default Q, so that the matrix stays a
polynomial. There it is positive definite if I and S are, and magnifies the errors of neither.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from mpicov.estimators.binning import tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.symmetric import packed_size, unpack
from mpicov.estimators.two_point import cell_volumes, mu_cells
from mpicov.integrals.moments import MEAN
from mpicov.integrals.plan import LocalSurvey
from mpicov.integrals.terms import integrate, integrated_rows, typical, whitener

Arrays = Mapping[str, np.ndarray]


def box_counts(
    plan: LocalSurvey, given: Sequence[np.ndarray] | None = None
) -> dict[str, np.ndarray]:
    """Return the RR of a uniform box, or scale the `given` one, as `count_randoms` does."""
    moments, pairs = plan.moments[0], tracer_pairs(len(plan.n_randoms))
    if given:
        totals = [moments.pair(a, MEAN) * moments.pair(b, MEAN) for a, b in pairs]
        return {"rr": np.array(totals)[:, None, None] * given}
    volumes = cell_volumes(plan.two_point, mu_cells(plan.two_point))
    return {"rr": np.multiply.outer([moments.pair(*pair) for pair in pairs], volumes)}


def with_integrals(plan: LocalSurvey, counts: Arrays) -> dict[str, np.ndarray]:
    """Return the counts of randoms, smoothed in the integrated bins, and what `Joiner` needs."""
    rr, terms, n_bins, error = integrate(plan, counts["rr"])
    short, matrix = (
        integrated_rows(plan.statistics, n_bins),
        typical(plan.statistics, terms[0]),
    )
    white = whitener(matrix[np.ix_(~short, ~short)])
    slopes = matrix[np.ix_(short, ~short)] @ white.T @ white
    rr[:, n_bins:] = counts["rr"][:, n_bins:]
    return {
        **counts,
        "rr": rr,
        "integrated": np.array([n_bins, plan.two_point.edges[n_bins], error]),
        "integrals": terms[:, :, short]
        - _carried(terms[..., ~short, :][..., ~short], slopes, short),
        "regression": slopes,
    }


def n_integrated(setup: Arrays) -> int:
    """Return the number of radial bins that a set-up integrates."""
    return int(setup["integrated"][0]) if "integrated" in setup else 0


def is_exact(setup: Arrays, statistics: Statistics) -> bool:
    """Tell whether a set-up leaves nothing to sample."""
    return "regression" in setup and not setup["regression"].size and not statistics.three_point


class Joiner:
    """Writes the integrated rows of the 2PCF's block into a batch."""

    def __init__(self, statistics: Statistics, setup: Arrays) -> None:
        self.statistics, self.rest, self.slopes = (
            statistics,
            setup["integrals"],
            setup["regression"],
        )
        self.short = integrated_rows(statistics, n_integrated(setup))
        n, sizes = len(self.short), [shape[1] for shape in statistics.shapes() if shape[1]]
        self.places = [unpack(np.arange(packed_size(m)))[:n, :n].astype(int) for m in sizes]

    def __call__(self, flat: np.ndarray) -> np.ndarray:
        short, versions = self.short, self.statistics.triangles(flat)
        for terms, places, rest in zip(versions, self.places, self.rest, strict=False):
            sampled = terms[:, places[np.ix_(~short, ~short)]]
            terms[:, places[short]] = rest + _carried(sampled, self.slopes, short)
        return flat


def _carried(long: np.ndarray, slopes: np.ndarray, short: np.ndarray) -> np.ndarray:
    """Return the short rows of [B; 1] long [B; 1]ᵀ."""
    rows = np.empty((*long.shape[:-2], len(slopes), len(short)))
    rows[..., ~short] = cross = slopes @ long
    rows[..., short] = cross @ slopes.T
    return rows
