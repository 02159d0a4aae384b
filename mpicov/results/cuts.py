"""Fewer rows from a stored result: cuts, and the paper's compression of the 3PCF."""

import hashlib
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import SQUEEZED_BINS, compression_weights
from mpicov.estimators.symmetric import pack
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
) -> Result:
    """Return the result without the rows that a cut excludes.

    Parameters
    ----------
    r_min, r_max : float, optional
        Keep the bins that lie wholly in this range, in Mpc/h: both sides of a 3PCF bin, or the
        side a of a compressed one.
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
    step = f"cut from {len(kept)} rows to {kept.sum()}"
    return _mapped(
        result, lambda array: array[..., kept[: array.shape[-1]]], step, selection=selection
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
    selection = ~matrix[:, ~_selection(result)].any(axis=1)
    if not np.any(statistics.rows()["statistic"][selection] == 3):
        raise InputError(
            f"the compression leaves no rows: it needs sides more than {SQUEEZED_BINS} bins apart, "
            f"and every shorter side from {SQUEEZED_BINS} bin widths up"
        )
    matrix = matrix[np.ix_(selection, _selection(result))]

    def apply(array: np.ndarray) -> np.ndarray:
        return array @ matrix.T if array.shape[-1] == matrix.shape[1] else array  # jackknife

    return _mapped(result, apply, "compressed the 3PCF", statistics=statistics, selection=selection)


def equal_sides(result: Result) -> np.ndarray:
    """Mark the a = b rows of an uncompressed 3PCF, which make its covariance nearly singular."""
    return result.rows["r_low"] == result.rows["s_low"]


def row_keys(rows: np.ndarray) -> list[tuple[float, ...]]:
    """Return hashable forms of row records, which are equal when the rows agree to rounding."""
    table = np.nan_to_num(np.array(rows.tolist(), dtype=float), nan=-1)
    return [tuple(row) for row in table.round(6).tolist()]


def reordered(first: Result, second: Result) -> bool:
    """Tell whether a tracer's name stands in different places in two results."""
    shared = set(first.tracers) & set(second.tracers)
    return any(first.tracer_index(name) != second.tracer_index(name) for name in shared)


def derived_fingerprint(*parts: object) -> str:
    """Return a fingerprint that no job has, so that a derived result is never resumed."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _mapped(
    result: Result, apply: Callable[[np.ndarray], np.ndarray], step: str, **layout: Any
) -> Result:
    """Return the result with the linear map `apply`, of a last axis, used on every row index."""

    def both_sides(matrices: np.ndarray) -> np.ndarray:
        return apply(apply(matrices).mT).mT

    parts = [pack(both_sides(part)).reshape(len(part), -1) for part in result.split(result.sums)]
    maps = {"vector": apply, "jackknife_covariance": both_sides}
    measured = {name: maps[name](value) for name, value in result.measured.items() if name in maps}
    measured = {name: value for name, value in measured.items() if value.size}
    mapped = replace(result, sums=np.hstack(parts), measured=measured, **layout)
    fingerprint = derived_fingerprint(result.fingerprint, row_keys(mapped.rows))
    return replace(mapped, fingerprint=fingerprint, history=(*result.history, step))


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
    longest = np.fmax(rows["r_high"], rows["s_high"])
    above = rows["r_low"] >= (-np.inf if r_min is None else r_min) - _ROUNDING
    return above & (longest <= (np.inf if r_max is None else r_max) + _ROUNDING)
