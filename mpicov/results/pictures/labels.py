"""Names for tracers, and the ticks of an axis that runs over a matrix's rows.

The rows come in blocks, one for each multipole or angular bin, and the radius rises within each.
"""

from bisect import bisect, insort
from collections.abc import Iterable
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from mpicov.estimators.binning import with_poles
from mpicov.results.result import Result
from mpicov.results.variances import pole_of

# What fits along an axis: digits side by side, names on end, and the letters of level names.
_MOST_DIGITS, _MOST_NAMES, _MOST_LETTERS = 48, 20, 40
_ROUND_STEPS = (100, 50, 20, 10, 5, 2, 1, 0.5, 0.1)

Tick = tuple[float, str]


def literal(text: str) -> str:
    """Keep a user's text from being read as mathtext, or hidden from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def length_name(length: float) -> str:
    """Write a bin's edge in full if four digits hold it, and otherwise round it to three."""
    text = f"{length:.4g}"
    return text if abs(float(text) - length) < 1e-9 else f"{float(f'{length:.3g}'):g}"


def bin_name(edges: np.ndarray, index: int) -> str:
    return f"{length_name(edges[index])}–{length_name(edges[index + 1])}"


def pair_name(result: Result, first: int, second: int) -> str:
    names = dict.fromkeys(result.tracers[index] for index in (first, second))
    return literal(" × ".join(names))


def angle_name(result: Result, row: np.void) -> str:
    """Name a row's multipole, or the centre of its bin of μ, χ or π."""
    if pole := pole_of(row):
        return f"({pole})"
    if row["ell"] >= 0:
        return f"ℓ={row['ell']}"
    if np.isnan(row["cos_low"]):
        assert result.statistics.two_point
        centre = (row["s_low"] + row["s_high"]) / 2
        return "$w_p$" if result.statistics.two_point.wp else f"π={length_name(centre)}"
    centre = round((row["cos_low"] + row["cos_high"]) / 2, 3) + 0.0  # never −0
    return f"{'μ' if row['statistic'] == 2 else 'χ'}={centre:.2g}".replace("-", "−")


def group_name(result: Result, row: np.void) -> str:
    if len(result.tracers) > 1:
        return pair_name(result, row["first"], row["second"])
    return f"{row['statistic']}PCF"


def radius_name(result: Result) -> str:
    """Say what the numbers along the rows are, and their range if every block repeats it."""
    rows = result.rows
    two_point = np.where(np.isnan(rows["cos_low"]), "$r_p$", "r")
    names = np.where(rows["statistic"] == 3, "side $r_a$", two_point)
    name = f"{', '.join(dict.fromkeys(names.tolist()))} [Mpc/h]"
    ranges = [(rows["r_low"][run].min(), rows["r_high"][run].max()) for _, run in blocks(result)]
    if len(ranges) > 1 and len(set(ranges)) == 1:
        name += f", {bin_name(np.array(ranges[0]), 0)} in each block"
    return name


def blocks(result: Result) -> list[tuple[str, slice]]:
    """Return the name and the rows of each block."""
    rows = result.rows
    angle = np.where(np.isnan(rows["cos_low"]), rows["s_low"], rows["cos_low"]).tolist()
    kinds = with_poles(rows)[["statistic", "first", "second", "ell", "ell2", "L"]]
    keys = zip(kinds.tolist(), angle, strict=True)
    return [(angle_name(result, rows[run.start]), run) for run in _runs(keys)]


def label_rows(axes: Axes, result: Result, *, both: bool = False) -> None:
    """Mark radii and blocks below the axes, and statistics or tracer pairs above."""
    inner, n = blocks(result), len(result.rows)
    names = _spaced([(_middle(run), name) for name, run in inner], n / _MOST_NAMES)
    room = _MOST_LETTERS * min(np.diff([at for at, _ in names]), default=n) / n
    crowded, radii = _longest(names) > room, _radii(result)
    _set_ticks(axes.xaxis, radii, names, pad=17, rotation=90 * crowded)
    axes.set_xlabel(radius_name(result))
    if both:
        _set_ticks(axes.yaxis, radii, names, pad=8 + 5 * _longest(radii), rotation=0)
    outer = _runs(result.rows[["statistic", "first", "second"]].tolist())
    for runs, width in [([run for _, run in inner], 0.3), (outer, 1.2)]:
        for run in runs[1:]:
            for line in [axes.axvline, axes.axhline] if both else [axes.axvline]:
                line(run.start - 0.5, color="0.25", linewidth=width)
    if len(outer) > 1:
        top = axes.secondary_xaxis("top")
        groups = [group_name(result, result.rows[run.start]) for run in outer]
        top.set_xticks([_middle(run) for run in outer], groups, rotation=30 * (len(outer) > 4))
        top.tick_params(length=0, labelsize="small")


def _radii(result: Result) -> list[Tick]:
    """Return ticks at the roundest bin edges inside the blocks, as many as fit."""
    low, edges = result.rows["r_low"].tolist(), []
    for _, run in blocks(result):
        edges += [row for row in range(run.start + 1, run.stop) if low[row] != low[row - 1]]
    edges.sort(key=lambda row: (-_roundness(low[row]), low[row]))
    ticks = [(row - 0.5, length_name(low[row])) for row in edges]
    return _spaced(ticks, len(low) * (_longest(ticks) + 0.5) / _MOST_DIGITS)


def _longest(ticks: list[Tick]) -> int:
    return max((len(text) for _, text in ticks), default=0)


def _roundness(value: float) -> float:
    return next((s for s in _ROUND_STEPS if abs(value / s - round(value / s)) < 1e-6), 0)


def _spaced(ticks: list[Tick], gap: float) -> list[Tick]:
    """Keep each tick in turn, unless it is within `gap` rows of one that was kept."""
    kept: list[Tick] = []
    for tick in ticks:
        place = bisect(kept, tick)
        if all(abs(tick[0] - at) >= gap for at, _ in kept[max(place - 1, 0) : place + 1]):
            insort(kept, tick)
    return kept


def _set_ticks(axis: Axis, radii: list[Tick], names: list[Tick], pad: int, rotation: int) -> None:
    """Write the radii as minor ticks, and the blocks' names beyond them."""
    axis.remove_overlapping_locs = False
    axis.set_ticks([at for at, _ in radii], [text for _, text in radii], minor=True)
    axis.set_ticks([at for at, _ in names], [text for _, text in names], rotation=rotation)
    axis.set_tick_params(which="minor", length=2.5, pad=2, labelsize=7.5)
    axis.set_tick_params(which="major", length=0, pad=pad if radii else 4, labelsize="small")


def _runs(keys: Iterable[tuple]) -> list[slice]:
    stops = np.cumsum([len(list(run)) for _, run in groupby(keys)]).tolist()
    return [slice(start, stop) for start, stop in zip([0, *stops], stops, strict=False)]


def _middle(run: slice) -> float:
    return (run.start + run.stop - 1) / 2
