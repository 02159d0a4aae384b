"""The rows that a result wants, and how they follow from a longer vector's after a cut."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.formats.rows import locate_rows


@dataclass(frozen=True)
class Wanted:
    """A result's `ROW` records and, if known, the `statistics` that they were cut from."""

    rows: np.ndarray
    statistics: Statistics | None = None

    @property
    def two_point(self) -> TwoPoint | None:
        return self.statistics.two_point if self.statistics else None

    @property
    def wp(self) -> bool:
        return bool(self.two_point and self.two_point.wp)

    @property
    def ells(self) -> list[int]:
        """The multipoles of the 2PCF before any cut, in row order."""
        rows = self.statistics.rows() if self.statistics else self.rows
        return list(dict.fromkeys(rows["ell"][rows["statistic"] == 2].tolist()))

    @cached_property
    def layouts(self) -> dict[int, np.ndarray]:
        """The rows that a bare vector of each length stands for: these, or those before a cut."""
        found: dict[int, np.ndarray] = {len(self.rows): self.rows}
        for whole in _wholes(self.statistics) if self.statistics else ():
            distinct = (whole["statistic"] == 2) | (whole["r_low"] != whole["s_low"])
            kept = np.isin(whole["statistic"], self.rows["statistic"])
            for held in (whole, whole[kept], whole[distinct], whole[kept & distinct]):
                if len(held) > len(self.rows):
                    found.setdefault(len(held), held)
        return found

    def taken(self, values: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Return the (..., len(rows)) values of the wanted rows, from those of the rows `held`.

        A compressed row of the 3PCF is averaged from full ones, and w_p is summed from ξ(r_p, π),
        if only those are held.
        """
        rows = self.rows
        if held is rows:
            return values
        averaged = _compressed(rows) & ~_compressed(held).any()
        in_bins = self.wp and len(np.unique(held["s_low"][held["statistic"] == 2])) > 1
        summed = (rows["statistic"] == 2) & in_bins
        found = np.empty((*values.shape[:-1], len(rows)))
        if (plain := ~(averaged | summed)).any():
            found[..., plain] = values[..., locate_rows(held, rows[plain])]
        for index in np.flatnonzero(averaged):
            parts = _full_rows(rows[index])
            volumes = parts["r_high"] ** 3 - parts["r_low"] ** 3
            found[..., index] = values[..., locate_rows(held, parts)] @ volumes / volumes.sum()
        for index in np.flatnonzero(summed):
            found[..., index] = self._wp(values, held, rows[index])
        return found

    def _wp(self, values: np.ndarray, held: np.ndarray, row: np.void) -> np.ndarray:
        """w_p = 2 Σ Δπ ξ. A cell that a cut has emptied is 0, and the others make up for it."""
        assert self.two_point
        edges = np.asarray(self.two_point.pi_edges)
        parts, widths = np.repeat(row, len(edges) - 1), np.diff(edges)
        parts["s_low"], parts["s_high"] = edges[:-1], edges[1:]
        xi = values[..., locate_rows(held, parts)]
        filled = xi.reshape(-1, len(parts)).any(axis=0) | (not self.two_point.has_cut)
        return 2 * xi @ widths * widths.sum() / (widths @ filled or 1)


def _wholes(statistics: Statistics) -> Iterator[np.ndarray]:
    """Yield all the rows, and then those from before a compression or a sum over π."""
    two, three = statistics.two_point, statistics.three_point
    twos = [two, replace(two, wp=False)] if two and two.wp else [two]
    threes = [three, replace(three, compress=False)] if three and three.compress else [three]
    for two, three in product(twos, threes):
        yield replace(statistics, two_point=two, three_point=three).rows()


def _compressed(rows: np.ndarray) -> np.ndarray:
    return (rows["statistic"] == 3) & (rows["s_low"] < rows["r_low"])


def _full_rows(row: np.void) -> np.ndarray:
    """Return the rows that a compressed one averages. They have the shorter side first."""
    n_bins = round((row["s_high"] - row["s_low"]) / (row["r_high"] - row["r_low"]))
    edges, parts = np.linspace(row["s_low"], row["s_high"], n_bins + 1), np.repeat(row, n_bins)
    parts["s_low"], parts["s_high"] = row["r_low"], row["r_high"]
    parts["r_low"], parts["r_high"] = edges[:-1], edges[1:]
    return parts
