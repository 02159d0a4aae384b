"""Fewer rows from a stored result: cuts, w_p, and the paper's compression of the 3PCF."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from mpicov.errors import InputError
from mpicov.estimators.binning import SQUEEZED_BINS, TwoPoint, compression_weights
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.symmetric import pack
from mpicov.results.mapping import (
    add_mapped,
    derived_fingerprint,
    mapped_measurements,
    row_keys,
    with_zero_sums,
)
from mpicov.results.result import Result

_ROUNDING = 1e-6


def cut(
    result: Result,
    *,
    r_min: float | None = None,
    r_max: float | None = None,
    ells: Collection[int] | None = None,
    tracers: Collection[str] | None = None,
    distinct_sides: bool = False,
    statistic: int | None = None,
    only: int | None = None,
    pair: Sequence[str] | None = None,
    pi_max: float | None = None,
) -> Result:
    """Return the result without the rows that a cut excludes.

    Parameters
    ----------
    r_min, r_max : float, optional
        Keep the bins that lie wholly in this range, in Mpc/h: both sides of a 3PCF bin, or the
        side a of a compressed one. For ξ(r_p, π) and w_p, the range is of r_p.
    ells : optional
        Keep these multipoles. Angular bins are left alone.
    tracers : optional
        Keep the auto- and cross-correlations among these tracers.
    distinct_sides : bool
        Keep only the a < b rows of an uncompressed 3PCF.
    statistic : 2 or 3, optional
        Keep only the 2PCF or the 3PCF.
    only : 2 or 3, optional
        Apply `r_min`, `r_max` and `ells` to this statistic alone.
    pair : two names, optional
        Keep only the correlation of these two tracers.
    pi_max : float, optional
        Keep the bins of ξ(r_p, π) that end at or below this π, in Mpc/h.
    """
    rows = result.rows
    subject = _of_statistic(rows, only)
    kept = _in_range(result, r_min, r_max)
    if ells is not None:
        kept &= _of_multipoles(rows, ells, subject)
    kept = (kept | ~subject) & _of_statistic(rows, statistic)
    if tracers is not None:
        indices = [result.tracer_index(name) for name in tracers]
        kept &= np.isin(rows["first"], indices) & np.isin(rows["second"], indices)
    if pair is not None:
        if len(pair) != 2:
            raise InputError(f"a pair is two tracers, not {len(pair)}")
        first, second = sorted(map(result.tracer_index, pair))
        kept &= (rows["first"] == first) & (rows["second"] == second)
    if pi_max is not None:
        _require_pi_bins(result, "a cut in pi")
        kept &= (rows["statistic"] == 3) | (rows["s_high"] <= pi_max + _ROUNDING)
    if distinct_sides:
        kept &= ~(_of_statistic(rows, 3) & equal_sides(result))
    return select(result, kept)


def select(result: Result, kept: np.ndarray) -> Result:
    """Return the result with only the rows that the boolean mask `kept` marks."""
    kept = np.asarray(kept)
    if kept.dtype != bool or kept.shape != result.rows.shape:
        raise InputError(f"a cut needs a boolean mask over the result's {len(result.rows)} rows")
    if not kept.any():
        raise InputError("the cut leaves no rows; `mpicov info` lists the bins")
    if kept.all():
        return result
    selection = np.zeros(len(result.statistics.rows()), dtype=bool)
    selection[np.flatnonzero(_selection(result))[kept]] = True
    n_terms, two_point = len(result.powers), kept[: result.n_jackknife_rows]
    elements = [np.tile(pack(np.outer(mask, mask)), n_terms) for mask in (kept, two_point)]
    return _derived(
        result,
        f"cut from {len(kept)} rows to {kept.sum()}",
        sums=result.sums.compress(np.concatenate(elements), axis=1),
        measured=mapped_measurements(result, np.eye(len(kept))[kept]),
        selection=selection,
    )


def select_like(result: Result, model: Result) -> Result:
    """Cut `result` to the rows of `model`."""
    wanted, keys = row_keys(model.rows), row_keys(result.rows)
    if missing := set(wanted) - set(keys):
        raise InputError(f"the other result lacks {len(missing)} of this one's {len(wanted)} rows")
    present = set(wanted)
    if [key for key in keys if key in present] != wanted or reordered(result, model):
        raise InputError("the other result has its multipoles or tracers in another order")
    return select(result, np.array([key in present for key in keys]))


def compress(result: Result) -> Result:
    """Apply the paper's compression to a full 3PCF. A row that needs a cut-away bin is dropped."""
    full = result.statistics.three_point
    if full is None or full.compress or not np.any(result.rows["statistic"] == 3):
        raise InputError("the result has no uncompressed 3PCF to compress")
    if np.ptp(widths := np.diff(full.edges)) > _ROUNDING * widths[0]:
        raise InputError("the compression needs evenly spaced 3PCF bins")
    statistics = replace(result.statistics, three_point=replace(full, compress=True))
    matrix = _compression(result, len(statistics.rows()))
    if not np.any(statistics.rows()["statistic"][_complete_rows(result, matrix)] == 3):
        raise InputError(
            f"the compression leaves no rows: it needs sides more than {SQUEEZED_BINS} bins apart, "
            f"and every shorter side from {SQUEEZED_BINS} bin widths up"
        )
    return _rebinned(result, statistics, matrix, "compressed the 3PCF")


def project(result: Result) -> Result:
    """Turn ξ(r_p, π) into w_p = 2 Σ Δπ ξ, over the bins of π that any cuts have left."""
    two, rows = _require_pi_bins(result, "w_p"), result.statistics.rows()
    assert two.pi_edges is not None
    kept = result.rows[result.rows["statistic"] == 2]
    low, high = np.searchsorted(two.pi_edges, [kept["s_low"].min(), kept["s_high"].max()])
    widths = np.zeros(len(two.pi_edges) - 1)
    widths[low:high] = np.diff(two.pi_edges)[low:high]
    rr = result.setup["rr"]
    # A cell that a θ or r_p cut has emptied is left out, and the others make up for it.
    filled = widths * (rr > 0)
    weights = 2 * widths.sum() * filled / np.maximum(filled.sum(axis=2, keepdims=True), 1e-300)
    blocks = [np.hstack([np.diag(column) for column in pair.T]) for pair in weights]
    matrix = linalg.block_diag(*blocks, np.eye(np.sum(rows["statistic"] == 3)))
    summed = replace(two, pi_edges=two.pi_edges[low : high + 1], wp=True)
    statistics = replace(result.statistics, two_point=summed)
    if not np.any(statistics.rows()["statistic"][_complete_rows(result, matrix)] == 2):
        raise InputError("w_p needs an unbroken range of pi, but a cut has removed some bins")
    result = replace(result, setup=result.setup | {"rr": rr[..., low:high]})
    return _rebinned(result, statistics, matrix, "summed over pi to w_p")


def equal_sides(result: Result) -> np.ndarray:
    """Mark the a = b rows of an uncompressed 3PCF, which make its covariance nearly singular."""
    return (result.rows["statistic"] == 3) & (result.rows["r_low"] == result.rows["s_low"])


def reordered(first: Result, second: Result) -> bool:
    """Tell whether a tracer's name stands in different places in two results."""
    shared = set(first.tracers) & set(second.tracers)
    return any(first.tracer_index(name) != second.tracer_index(name) for name in shared)


def _derived(result: Result, step: str, **changes: Any) -> Result:
    changed = replace(result, history=(*result.history, step), **changes)
    fingerprint = derived_fingerprint(result.fingerprint, row_keys(changed.rows))
    return replace(changed, fingerprint=fingerprint)


def _rebinned(result: Result, statistics: Statistics, matrix: np.ndarray, step: str) -> Result:
    """Return the result in the rows of `statistics`, given the map from its own uncut rows."""
    selection = _complete_rows(result, matrix)
    matrix = matrix[np.ix_(selection, _selection(result))]
    measured = mapped_measurements(result, matrix)
    layout = {"statistics": statistics, "selection": selection, "measured": measured}
    rebinned = with_zero_sums(_derived(result, step, **layout))
    add_mapped(rebinned, result, matrix)
    return rebinned


def _complete_rows(result: Result, matrix: np.ndarray) -> np.ndarray:
    """Mark the rows of a map that need no bin which a cut has removed."""
    return np.asarray(~matrix[:, ~_selection(result)].any(axis=1))


def _require_pi_bins(result: Result, purpose: str) -> TwoPoint:
    two = result.statistics.two_point
    if two is None or two.pi_edges is None or two.wp or not np.any(result.rows["statistic"] == 2):
        raise InputError(f"{purpose} needs the rows of xi(rp, pi), and the result has none")
    return two


def _compression(result: Result, n_compressed: int) -> np.ndarray:
    """Return the map from all the rows of `result.statistics` to the compressed ones."""
    three_point, rows = result.statistics.three_point, result.statistics.rows()
    assert three_point is not None
    weights = compression_weights(three_point.edges)
    shorter, longer = np.triu_indices(len(weights))
    radial = (np.arange(len(weights))[:, None] == longer) * weights[:, shorter]
    n_two = int(np.sum(rows["statistic"] == 2))
    matrix = np.eye(n_compressed, len(rows))
    matrix[n_two:, n_two:] = np.kron(np.eye(three_point.n_angles), radial[weights.any(axis=1)])
    return matrix


def _selection(result: Result) -> np.ndarray:
    everything = np.ones(len(result.statistics.rows()), dtype=bool)
    return everything if result.selection is None else result.selection


def _of_statistic(rows: np.ndarray, statistic: int | None) -> np.ndarray:
    chosen = rows["statistic"] == (rows["statistic"] if statistic is None else statistic)
    if not chosen.any():
        raise InputError(f"the result has no {statistic}PCF rows")
    return chosen


def _of_multipoles(rows: np.ndarray, ells: Collection[int], subject: np.ndarray) -> np.ndarray:
    present = np.unique(rows["ell"][subject & (rows["ell"] >= 0)]).tolist()
    for ell in ells:
        if ell not in present:
            others = f"only {', '.join(map(str, present))}" if present else "only angular bins"
            raise InputError(f"the result has no multipole {ell}, {others}")
    return np.isin(rows["ell"], [*ells, -1])


def _in_range(result: Result, r_min: float | None, r_max: float | None) -> np.ndarray:
    """The side s is the longer one of a full 3PCF bin, and the shorter of a compressed one."""
    rows = result.rows
    longest = np.fmax(rows["r_high"], np.where(rows["statistic"] == 3, rows["s_high"], 0))
    above = rows["r_low"] >= (-np.inf if r_min is None else r_min) - _ROUNDING
    return above & (longest <= (np.inf if r_max is None else r_max) + _ROUNDING)
