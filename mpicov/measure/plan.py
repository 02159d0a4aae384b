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
from mpicov.measure.pairs import check_bins, check_reach, whole_reach
from mpicov.measure.table import SMALL_SCALES, binned_table, with_close_pairs
from mpicov.survey.catalogue import Tracer
from mpicov.survey.correlation import CorrelationTable
from mpicov.survey.pair_counts import PairCounts

TABLE_MU_BINS = 10
# ξ also links pairs that are farther apart than any bin, so the table reaches twice as far as
# the bins. Past this distance, in Mpc/h, a measured ξ adds little but noise.
TABLE_REACH = 200.0
# For a job with small scales, close pairs are also counted in bins that resolve fingers of God.
CLOSE_RP = np.append(0, 2 ** np.arange(-4, 3.1, 0.5))
CLOSE_PI = np.append(0, 2 ** np.arange(-4, 6.1, 0.5))


@dataclass(frozen=True)
class Plan:
    """The bins to count in, and the coarser ones of the ξ table and of the job's 2PCF.

    `bins` hold the 2PCF's, with its cuts, and the table's too if they are of (r, μ). Beside bins
    of (r_p, π), the table is counted in `table_bins`. `close_bins` refine it on small scales.
    RR is counted whole up to `whole_below`, in Mpc/h.
    """

    bins: Bins
    table_bins: Bins | None
    table_edges: np.ndarray
    table_mu_bins: int
    two_point: TwoPoint | None
    close_bins: Bins | None = None
    whole_below: float = 0.0

    def binned(self, counts: PairCounts) -> PairCounts:
        """Return the counts on the job's own bins."""
        assert self.two_point is not None
        mu_bins = mu_cells(self.two_point) if self.two_point.pi_edges is None else None
        return counts.rebinned(self.two_point.edges, mu_bins)

    def correlation(self, counts: PairCounts, first: Tracer, second: Tracer) -> CorrelationTable:
        """Return the sampler's input ξ(r, μ), of all the pairs."""
        n_pairs = len(galaxies(first)) * len(galaxies(second)) / (2 if first is second else 1)
        table = binned_table(counts.uncut or counts, self.table_edges, self.table_mu_bins, n_pairs)
        if table is None:
            raise InputError(
                f"tracers.{first.name}.data: too few pairs lie within {self.table_edges[-1]:g} "
                "Mpc/h to measure xi; give a table in [[correlations]]"
            )
        return with_close_pairs(table, counts.close, n_pairs) if counts.close else table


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
    whole = whole_reach(own.r_edges) if own else 0.0
    if own and not table:
        return Plan(own, None, np.empty(0), 0, two_point, None, whole)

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
    close = _close_bins(table_edges[-1]) if own and own.r_edges[1] < SMALL_SCALES else None
    if own and own.pi_edges is not None:
        return Plan(own, fine, table_edges, mu_bins, two_point, close, whole)
    return Plan(fine, None, table_edges, mu_bins, two_point, close, whole)


def _close_bins(reach: float) -> Bins | None:
    rp, pi = (edges[edges <= reach] for edges in (CLOSE_RP, CLOSE_PI))
    return Bins(rp, pi_edges=pi) if len(rp) > 2 else None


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
