"""Pair counts in (r, μ) bins, measured or read from a file."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class PairCounts:
    """Weighted pair counts, each divided by its total pair weight.

    Attributes
    ----------
    r_edges : (n_r + 1,) array
        In Mpc/h.
    mu_edges : (n_mu + 1,) array
        Evenly spaced over [0, 1], or over [-1, 1] before wrapping.
    totals : dict of (n_r, n_mu) arrays
        DD, DR, RD and RR; after reconstruction DD, DS, SD, SS and RR.
    regions : dict of (n_regions, n_r, n_mu) arrays
        Empty, or the same counts split by jackknife region: a pair gives half of its weight to
        the region of each of its points, so the regions add up to the total.
    """

    r_edges: np.ndarray
    mu_edges: np.ndarray
    totals: dict[str, np.ndarray]
    regions: dict[str, np.ndarray] = field(default_factory=dict)
