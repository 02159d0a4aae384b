"""One mock's counts or table of ξ, brought into the 2PCF rows of one pair of tracers."""

from collections.abc import Sequence

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from mpicov.formats.correlations import Source
from mpicov.formats.peers.counts import CountsFile, recorded_cuts
from mpicov.formats.rows import is_projected
from mpicov.formats.xi.projected import ProjectedTable
from mpicov.formats.xi.tabulated import Tabulated
from mpicov.formats.xi.text import Table, bare_xi
from mpicov.survey.pair_counts import PairCounts, centres


def two_point_values(source: Source, rows: np.ndarray, two_point: TwoPoint | None) -> np.ndarray:
    """Return the (..., len(rows)) values. `two_point` gives the cuts on pairs, and tells w_p."""
    cut = bool(recorded_cuts(source) or (two_point and two_point.has_cut))
    if isinstance(source, CountsFile):
        source = source.normalised()
    in_pi = isinstance(source, ProjectedTable) or getattr(source, "pi_edges", None) is not None
    if in_pi != is_projected(rows):
        held, wanted = ("rp and pi", "s and mu")[:: 1 if in_pi else -1]
        raise InputError(f"it is binned in {held}, but the covariance in {wanted}")
    table = _estimate(source, rows, two_point) if isinstance(source, PairCounts) else source
    if isinstance(table, Tabulated):
        values = table.project(rows, skip_empty=cut)
    else:
        values = table.project(rows, wp=bool(two_point and two_point.wp), skip_empty=cut)
    # A row that the cut leaves without pairs is zero, as it is in the covariance.
    return np.nan_to_num(values) if cut and isinstance(source, PairCounts) else values


def bare_table(array: np.ndarray, rows: np.ndarray, lengths: Sequence[int]) -> Table:
    """Take bare columns as r, μ and ξ; as r and just the rows' multipoles; or as r_p and w_p.

    `lengths` are those that a whole vector could have had.
    """
    ells = sorted(set(rows["ell"][rows["statistic"] == 2].tolist()))
    if array.ndim == 2 and len(array) > 1 and array.shape[1] > 1 and np.all(array[:, 0] >= 0):
        if is_projected(rows):
            if array.shape[1] == 2:
                return ProjectedTable(array[:, 0], array[:, 1])
        elif array.shape[1] == 3 and len(np.unique(array[:, 0])) < len(array):
            return bare_xi(array, None)
        elif ells == list(range(0, 2 * array.shape[1] - 2, 2)):
            return bare_xi(array, ells)
    advice = "a table of multipoles needs a header such as r xi0 xi2 xi4"
    if array.ndim == 2 and len(array) in lengths:
        advice = f"if each column is a mock, transpose it; {advice}"
    raise InputError(
        f"its numbers have shape {array.shape}, but each mock needs a row of "
        f"{' or '.join(map(str, lengths))} values; {advice}"
    )


def _estimate(counts: PairCounts, rows: np.ndarray, two_point: TwoPoint | None) -> Table:
    """Join the counts into the rows' bins first, and only then divide by RR."""
    edges = np.union1d(rows["r_low"], rows["r_high"])
    if is_projected(rows):
        pi = np.union1d(rows["s_low"], rows["s_high"])
        if two_point and two_point.pi_edges is not None:  # w_p sums over the job's bins of π
            pi = two_point.pi_edges
        xi = counts.rebinned(edges, pi_edges=pi).xi
        return ProjectedTable(centres(edges), xi, centres(pi), edges, pi)
    width = rows["cos_high"][0] - rows["cos_low"][0]
    joined = counts.rebinned(edges, round(1 / width) if rows["ell"][0] < 0 else None)
    mu = joined.mu_edges
    if len(mu) == 2 and np.any(rows["ell"] > 0):
        raise InputError("its counts have no bins in mu, so they give the monopole alone")
    return Tabulated(centres(edges), joined.xi, centres(mu), r_edges=edges, mu_edges=mu)
