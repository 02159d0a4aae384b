"""One set of fine bins that serves both the job's data vector and its input ξ table."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.two_point import mu_cells
from mpicov.measure.bins import Bins
from mpicov.measure.catalogues import galaxies
from mpicov.measure.pairs import check_bins, check_reach
from mpicov.survey.catalogue import Tracer
from mpicov.survey.correlation import CorrelationTable
from mpicov.survey.pair_counts import PairCounts, centres

TABLE_MU_BINS = 10
# ξ also links pairs that are farther apart than any bin, so the table reaches twice as far as
# the bins. Past this distance, in Mpc/h, a measured ξ adds little but noise.
TABLE_REACH = 200.0
# A cell of the table must expect this many pairs of unclustered galaxies: a noise of 0.2 in ξ.
FEWEST_PAIRS = 25


@dataclass(frozen=True)
class Plan:
    """The bins to count in, and the coarser ones of the ξ table and of the job's 2PCF.

    `bins` hold the 2PCF's, with its cuts, and the table's too if they are of (r, μ). Beside bins
    of (r_p, π), the table is counted in `table_bins`.
    """

    bins: Bins
    table_bins: Bins | None
    table_edges: np.ndarray
    table_mu_bins: int
    two_point: TwoPoint | None

    def binned(self, counts: PairCounts) -> PairCounts:
        """Return the counts on the job's own bins."""
        assert self.two_point is not None
        mu_bins = mu_cells(self.two_point) if self.two_point.pi_edges is None else None
        return counts.rebinned(self.two_point.edges, mu_bins)

    def correlation(self, counts: PairCounts, first: Tracer, second: Tracer) -> CorrelationTable:
        """Return the sampler's input ξ(r, μ), of all the pairs, with no empty or very noisy cell.

        Radial bins are joined, from the smallest up, until each expects `FEWEST_PAIRS` pairs.
        A cell that still expects fewer takes the ξ of its whole radial bin.
        """
        counts = counts.uncut or counts
        randoms = "SS" if "SS" in counts.totals else "RR"
        n_pairs = len(galaxies(first)) * len(galaxies(second)) / (2 if first is second else 1)
        per_shell = n_pairs * counts.rebinned(self.table_edges, 1).totals[randoms][:, 0]
        edges = _joined(self.table_edges, per_shell)
        if len(edges) < 3:
            raise InputError(
                f"tracers.{first.name}.data: too few pairs lie within {self.table_edges[-1]:g} "
                "Mpc/h to measure xi; give a table in [[correlations]]"
            )
        coarse = counts.rebinned(edges, self.table_mu_bins)
        excess, pairs, mu = coarse.excess, coarse.totals[randoms], coarse.mu_edges
        isotropic = excess.sum(axis=1, keepdims=True) / pairs.sum(axis=1, keepdims=True)
        xi = isotropic * np.ones_like(pairs)
        np.divide(excess, pairs, out=xi, where=n_pairs * pairs >= FEWEST_PAIRS)
        return CorrelationTable(centres(edges), centres(mu), xi, edges, mu)


def plan_measurement(
    statistics: Statistics,
    *,
    box: np.ndarray | None = None,
    edges: np.ndarray | None = None,
    mu_bins: int | None = None,
    table: bool = True,
) -> Plan:
    """Choose the bins to count in. `edges` (Mpc/h) and `mu_bins` are those of the ξ table.

    Without a `table`, only the 2PCF's own bins are counted.
    """
    two_point, three_point = statistics.two_point, statistics.three_point
    own = _own_bins(two_point) if two_point else None
    if own:
        check_bins(own, box, "two_point.edges")
    if three_point:
        check_reach(three_point.edges[-1], box, "three_point.edges")
    if edges is not None:
        check_reach(edges[-1], box, "measurement.edges")
    if own and not table:
        return Plan(own, None, np.empty(0), 0, two_point)

    joint = own if own and own.pi_edges is None else Bins(np.empty(0))
    if edges is None:
        longest = max(own.reach if own else 0, three_point.edges[-1] if three_point else 0)
        reach = min(2 * longest, max(longest, TABLE_REACH), np.inf if box is None else min(box) / 2)
        table_edges = _snapped(_default_edges(reach), joint.r_edges, within=0.5)
    else:
        table_edges = _snapped(np.asarray(edges, dtype=float), joint.r_edges, within=1e-6)
    mu_bins = mu_bins or TABLE_MU_BINS
    r_edges, n_mu = np.union1d(table_edges, joint.r_edges), math.lcm(mu_bins, joint.n_mu)
    fine = replace(joint, r_edges=r_edges, n_mu=n_mu)
    if own and own.pi_edges is not None:
        return Plan(own, fine, table_edges, mu_bins, two_point)
    return Plan(fine, None, table_edges, mu_bins, two_point)


def _own_bins(two_point: TwoPoint) -> Bins:
    return Bins(
        r_edges=np.asarray(two_point.edges, dtype=float),
        n_mu=mu_cells(two_point) if two_point.pi_edges is None else 1,
        pi_edges=two_point.pi_edges,
        theta_cut=two_point.theta_cut or None,
        rp_cut=two_point.rp_cut or None,
    )


def _default_edges(reach: float) -> np.ndarray:
    """Return bins even in √r: 0.04 Mpc/h wide at 0 and 5.7 at 200, as ξ is steepest at small r."""
    return reach * np.linspace(0, 1, int(np.clip(5 * np.sqrt(reach), 16, 100)) + 1) ** 2


def _snapped(edges: np.ndarray, targets: np.ndarray, *, within: float) -> np.ndarray:
    """Move edges onto targets `within` that many bin widths, so that fewer bins need counting."""
    if len(targets) == 0:
        return edges
    nearest = targets[np.abs(edges[:, None] - targets).argmin(axis=1)]
    close = np.abs(nearest - edges) <= within * np.diff(edges, prepend=edges[0])
    return np.unique(np.where(close, nearest, edges))


def _joined(edges: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the edges that leave enough pairs in each bin; a sparse far end is dropped."""
    kept, gathered = [edges[0]], 0.0
    for edge, more in zip(edges[1:], pairs, strict=True):
        gathered += more
        if gathered >= FEWEST_PAIRS:
            kept.append(edge)
            gathered = 0.0
    return np.array(kept)
