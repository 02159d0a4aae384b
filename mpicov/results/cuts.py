"""Fewer rows from a stored result: cuts, w_p, and the paper's compression of the 3PCF."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import POLE_ROW, SQUEEZED_BINS, TwoPoint, with_poles
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.symmetric import pack
from mpicov.estimators.tripolar import mirrored
from mpicov.results.description import Description
from mpicov.results.mapping import (
    add_mapped,
    derived_fingerprint,
    mapped_measurements,
    row_keys,
    with_blend,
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
    poles: Collection[Sequence[int]] | None = None,
    side_1: Sequence[float] | None = None,
    side_2: Sequence[float] | None = None,
    diagonals: Collection[int] | None = None,
) -> Result:
    """Return the result without the rows that a cut excludes.

    Parameters
    ----------
    r_min, r_max : float, optional
        Keep the bins that lie wholly in this range, in Mpc/h: both sides of a 3PCF bin, or the
        side a of a compressed one. For ξ(r_p, π) and w_p, the range is of r_p.
    ells : optional
        Keep these multipoles. Angular bins and poles are left alone.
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
    poles : optional
        Keep these (ℓ₁, ℓ₂, L) of the 3PCF. Its multipole ℓ is the pole (ℓ, ℓ, 0).
    side_1, side_2 : (low, high), optional
        Keep the 3PCF's bins whose side a, with ℓ₁, or side b lies wholly in this range, in Mpc/h.
    diagonals : optional
        Keep the rows of an uncompressed 3PCF whose b − a is one of these: 0 for equal bins.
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
    if any(option is not None for option in (poles, side_1, side_2, diagonals)):
        three = _of_statistic(rows, 3)
        kept[three] &= _of_triangles(
            result, rows[three], poles, {"r": side_1, "s": side_2}, diagonals
        )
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
    matrix = np.eye(len(kept))[kept]
    cut = _derived(
        result,
        f"cut from {len(kept)} rows to {kept.sum()}",
        sums=result.sums.compress(np.concatenate(elements), axis=1),
        measured=mapped_measurements(result, matrix),
        selection=selection,
    )
    return with_blend(cut, [(result, matrix)])


def compress(result: Result) -> Result:
    """Apply the paper's compression to a full 3PCF. A row that needs a cut-away bin is dropped."""
    full = result.statistics.three_point
    if full is None or full.compress or not np.any(result.rows["statistic"] == 3):
        raise InputError("the result has no uncompressed 3PCF to compress")
    if np.ptp(widths := np.diff(full.edges)) > _ROUNDING * widths[0]:
        raise InputError("the compression needs evenly spaced 3PCF bins")
    statistics = replace(result.statistics, three_point=replace(full, compress=True))
    for pole in [p for p in full.poles or () if mirrored(p) not in (full.poles or ())][:1]:
        raise InputError(
            f"the compression puts ell1 on the longer side, so {pole} needs "
            f"{mirrored(pole)} too; list both in the job, or set compress there"
        )
    matrix = _conversion(result, statistics)
    if not np.any(statistics.rows()["statistic"][_complete_rows(result, matrix)] == 3):
        raise InputError(
            f"the compression leaves no rows: it needs sides more than {SQUEEZED_BINS} bins apart, "
            f"and every shorter side from {SQUEEZED_BINS} bin widths up"
        )
    return _rebinned(result, statistics, matrix, "compressed the 3PCF")


def project(result: Result, pi_max: float | None = None) -> Result:
    """Turn ξ(r_p, π) into w_p = 2 Σ Δπ ξ, over the bins of π that any cuts have left.

    If `pi_max` is given, those must end there.
    """
    two = _require_pi_bins(result, "w_p")
    assert two.pi_edges is not None
    kept = result.rows[result.rows["statistic"] == 2]
    low, high = np.searchsorted(two.pi_edges, [kept["s_low"].min(), kept["s_high"].max()])
    if pi_max is not None and not np.isclose(two.pi_edges[high], pi_max):
        edges = ", ".join(f"{edge:g}" for edge in two.pi_edges)
        raise InputError(
            f"w_p cannot reach pi = {pi_max:g}: the result's bins of pi have the edges "
            f"{edges}, and its rows end at {two.pi_edges[high]:g}"
        )
    summed = replace(two, pi_edges=two.pi_edges[low : high + 1], wp=True)
    statistics, rr = replace(result.statistics, two_point=summed), result.setup["rr"]
    empty = np.zeros(len(result.statistics.rows()), dtype=bool)
    empty[: rr.size] = rr.mT.ravel() <= 0
    matrix = _conversion(result, statistics, empty)
    if not np.any(statistics.rows()["statistic"][_complete_rows(result, matrix)] == 2):
        raise InputError("w_p needs an unbroken range of pi, but a cut has removed some bins")
    result = replace(result, setup=result.setup | {"rr": rr[..., low:high]})
    return _rebinned(result, statistics, matrix, "summed over pi to w_p")


def equal_sides(result: Result) -> np.ndarray:
    """Mark the a = b rows of an uncompressed 3PCF, which make its covariance nearly singular."""
    return (result.rows["statistic"] == 3) & (result.rows["r_low"] == result.rows["s_low"])


def _derived(result: Result, step: str, **changes: Any) -> Result:
    changed = replace(result, history=(*result.history, step), blend=None, **changes)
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
    return with_blend(rebinned, [(result, matrix)])


def _complete_rows(result: Result, matrix: np.ndarray) -> np.ndarray:
    """Mark the rows of a map that need no bin which a cut has removed."""
    return np.asarray(~matrix[:, ~_selection(result)].any(axis=1))


def _require_pi_bins(result: Result, purpose: str) -> TwoPoint:
    two = result.statistics.two_point
    if two is None or two.pi_edges is None or two.wp or not np.any(result.rows["statistic"] == 2):
        raise InputError(f"{purpose} needs the rows of xi(rp, pi), and the result has none")
    return two


def _conversion(
    result: Result, statistics: Statistics, empty: np.ndarray | None = None
) -> np.ndarray:
    """Return the map from all the rows of `result.statistics` to those of `statistics`."""
    new, old = (
        Description.of_job(own, result.tracers, {}) for own in (statistics, result.statistics)
    )
    return new.conversion(old, empty).toarray()


def _selection(result: Result) -> np.ndarray:
    everything = np.ones(len(result.statistics.rows()), dtype=bool)
    return everything if result.selection is None else result.selection


def _of_statistic(rows: np.ndarray, statistic: int | None) -> np.ndarray:
    chosen = rows["statistic"] == (rows["statistic"] if statistic is None else statistic)
    if not chosen.any():
        raise InputError(f"the result has no {statistic}PCF rows")
    return chosen


def _of_multipoles(rows: np.ndarray, ells: Collection[int], subject: np.ndarray) -> np.ndarray:
    own = np.where(rows["L"] < 0, rows["ell"], -1) if rows.dtype == POLE_ROW else rows["ell"]
    present = np.unique(own[subject & (own >= 0)]).tolist()
    for ell in [ell for ell in ells if ell not in present][:1]:
        others = ", ".join(map(str, present)) or (
            "poles" if np.any(own != rows["ell"]) else "angular bins"
        )
        raise InputError(f"the result has no multipole {ell}, only {others}")
    return np.isin(own, [*ells, -1])


def _of_triangles(
    result: Result,
    rows: np.ndarray,
    poles: Collection[Sequence[int]] | None,
    sides: Mapping[str, Sequence[float] | None],
    diagonals: Collection[int] | None,
) -> np.ndarray:
    """Mark those of the 3PCF's rows that the cuts keep."""
    kept, three = np.ones(len(rows), dtype=bool), result.statistics.three_point
    assert three is not None
    if poles is not None:
        own, listed = with_poles(rows)[["ell", "ell2", "L"]].tolist(), list(map(tuple, poles))
        for pole in [pole for pole in listed if pole not in own][:1]:
            others = "angular bins" if three.chi_bins else " ".join(map(str, dict.fromkeys(own)))
            raise InputError(f"the result has no pole {pole}, only {others}")
        kept &= [pole in listed for pole in own]
        # With a = b, a pole's rows may stand under its mirror image.
        kept |= (rows["r_low"] == rows["s_low"]) & [
            p[0] > p[1] and mirrored(p) in listed for p in own
        ]
    for side, limits in sides.items():
        if limits is not None:
            if len(limits) != 2:
                raise InputError(f"a side's range is two lengths, low and high, not {len(limits)}")
            kept &= rows[f"{side}_low"] >= limits[0] - _ROUNDING
            kept &= rows[f"{side}_high"] <= limits[1] + _ROUNDING
    if diagonals is not None:
        if three.compress:
            raise InputError(
                "a compressed 3PCF has no diagonals: its shorter side is averaged over"
            )
        a, b = np.searchsorted(three.edges, [rows["r_low"], rows["s_low"]])
        for step in [step for step in diagonals if step not in b - a][:1]:
            raise InputError(
                f"the result has no diagonal {step}: b - a runs from {min(b - a)} to {max(b - a)}"
            )
        kept &= np.isin(b - a, list(diagonals))
    return kept


def _in_range(result: Result, r_min: float | None, r_max: float | None) -> np.ndarray:
    """The side s is the longer one of a full 3PCF bin, and the shorter of a compressed one."""
    rows = result.rows
    longest = np.fmax(rows["r_high"], np.where(rows["statistic"] == 3, rows["s_high"], 0))
    above = rows["r_low"] >= (-np.inf if r_min is None else r_min) - _ROUNDING
    return above & (longest <= (np.inf if r_max is None else r_max) + _ROUNDING)
