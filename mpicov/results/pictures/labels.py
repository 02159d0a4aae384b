"""Names for tracers and for the blocks of a matrix."""

from itertools import groupby

import numpy as np
from matplotlib.axes import Axes

from mpicov.results.result import Result

_MOST_LABELS = 16


def literal(text: str) -> str:
    """Keep a user's text from being read as mathtext, or hidden from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def pair_name(result: Result, first: int, second: int) -> str:
    names = dict.fromkeys(result.tracers[index] for index in (first, second))
    return literal(" × ".join(names))


def angle_name(row: np.void) -> str:
    if row["ell"] >= 0:
        return f"ℓ={row['ell']}"
    return f"{'μ' if row['statistic'] == 2 else 'χ'}={(row['cos_low'] + row['cos_high']) / 2:.2g}"


def group_name(result: Result, row: np.void) -> str:
    if len(result.tracers) > 1:
        return pair_name(result, row["first"], row["second"])
    return f"{row['statistic']}PCF"


def blocks(result: Result) -> list[tuple[str, slice]]:
    """Return the runs of rows that differ only in their radial bin."""
    keys = result.rows[["statistic", "first", "second", "ell", "cos_low"]].tolist()
    return [(angle_name(result.rows[run.start]), run) for run in _runs(keys)]


def label_rows(axes: Axes, result: Result, *, both: bool = False) -> None:
    """Mark multipoles or angular bins below the axes, and statistics or tracer pairs above."""
    inner = blocks(result)
    shown = inner[:: -(-len(inner) // _MOST_LABELS)]
    ticks, names = [_middle(run) for _, run in shown], [name for name, _ in shown]
    axes.set_xticks(ticks, names, rotation=90 if len("".join(names)) > 32 else 0)
    if both:
        axes.set_yticks(ticks, names)
    axes.tick_params(axis="both" if both else "x", length=0, labelsize="small")
    outer = _runs(result.rows[["statistic", "first", "second"]].tolist())
    for runs, width in [([run for _, run in inner], 0.3), (outer, 1.2)]:
        for run in runs[1:]:
            for line in [axes.axvline, axes.axhline] if both else [axes.axvline]:
                line(run.start - 0.5, color="0.25", linewidth=width)
    if len(outer) > 1:
        top = axes.secondary_xaxis("top")
        names = [group_name(result, result.rows[run.start]) for run in outer]
        top.set_xticks([_middle(run) for run in outer], names, rotation=30 * (len(outer) > 4))
        top.tick_params(length=0, labelsize="small")


def _runs(keys: list[tuple]) -> list[slice]:
    stops = np.cumsum([len(list(run)) for _, run in groupby(keys)]).tolist()
    return [slice(start, stop) for start, stop in zip([0, *stops], stops, strict=False)]


def _middle(run: slice) -> float:
    return (run.start + run.stop - 1) / 2
