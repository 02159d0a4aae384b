"""Pair counts in bins of (r, μ) or (r_p, π), measured or read from a file."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.survey.correlation import CorrelationTable

# Edges agree when they differ by less than this share of a bin. RascalC starts at 1e-4 for 0.
EDGE_TOLERANCE = 2e-3


@dataclass(frozen=True)
class PairCounts:
    """Weighted pair counts, each divided by its total pair weight.

    Attributes
    ----------
    r_edges : (n_r + 1,) array
        Of r, or with `pi_edges` of r_p, in Mpc/h.
    mu_edges : (n_mu + 1,) array
        Evenly spaced over [0, 1], or over [-1, 1] before wrapping. Not used with `pi_edges`.
    totals : dict of (n_r, n_mu) arrays
        DD, DR, RD and RR; after reconstruction DD, DS, SD, SS and RR. The natural estimator of
        a periodic box has no mixed counts.
    regions : dict of (n_regions, n_r, n_mu) arrays
        Empty, or the same counts split by jackknife region: a pair gives half of its weight to
        the region of each of its points, so the regions add up to the total.
    pi_edges : (n_pi + 1,) array, optional
        In Mpc/h. The last axis of the counts is then |π|.
    theta_cut, rp_cut : float, optional
        Pairs that are closer than this, in degrees on the sky or in r_p, were left out.
    uncut : PairCounts, optional
        Beside measured counts with a cut or with `pi_edges`: all the pairs, in bins of (r, μ).
    close : PairCounts, optional
        Beside counts measured for small scales: all the close pairs, in fine bins of (r_p, π).
    variances : dict of (n_r, n_mu) arrays
        Of DD, if it has pairwise weights. Pairs with the weights of distant ones would give DD.
    sizes : dict
        For each of `totals`, the number of points at either end of the pairs. Empty if unknown.
    n_splits : int, optional
        RR, or SS after reconstruction, was counted within this many parts of the randoms.
    whole_below : float, optional
        But not in the radial bins that end at or below this, in Mpc/h.
    pair_weight : float, optional
        The total pair weight by which DD was divided.
    """

    r_edges: np.ndarray
    mu_edges: np.ndarray
    totals: dict[str, np.ndarray]
    regions: dict[str, np.ndarray] = field(default_factory=dict)
    pi_edges: np.ndarray | None = None
    theta_cut: float | None = None
    rp_cut: float | None = None
    uncut: "PairCounts | None" = field(default=None, compare=False)
    sizes: dict[str, tuple[int, int]] = field(default_factory=dict, compare=False)
    n_splits: int | None = field(default=None, compare=False)
    pair_weight: float | None = field(default=None, compare=False)
    whole_below: float | None = field(default=None, compare=False)
    close: "PairCounts | None" = field(default=None, compare=False)
    variances: dict[str, np.ndarray] = field(default_factory=dict, compare=False)

    @property
    def excess(self) -> np.ndarray:
        """The Landy-Szalay numerator DD − DR − RD + RR, with S for R after reconstruction."""
        return _excess(self.totals)

    @property
    def sampled_rr(self) -> np.ndarray:
        """The pairs of the randoms that are sampled: SS after reconstruction, and else RR."""
        return self.totals.get("SS", self.totals["RR"])

    @property
    def n_random_pairs(self) -> np.ndarray:
        """The (n_r,) factors that turn RR into about a number of pairs; NaN if that is unknown."""
        splits = splits_of_bins(self.r_edges, self.n_splits or 1, self.whole_below or 0)
        return math.prod(self.sizes.get("RR", [math.nan])) / 2 / splits

    @property
    def region_excess(self) -> np.ndarray:
        """Each jackknife region's share of `excess`, as (n_regions, n_r, n_mu)."""
        if not self.regions:
            raise InputError("the pair counts are not split into jackknife regions")
        return _excess(self.regions)

    @property
    def xi(self) -> np.ndarray:
        """The measured ξ = excess / RR, which is NaN in a bin without random pairs."""
        return _ratio(self.excess, self.totals["RR"])

    def wrapped(self) -> "PairCounts":
        """Return the counts in bins of |μ|."""
        if self.pi_edges is not None or self.mu_edges[0] > -0.5:
            return self
        half, odd = divmod(len(self.mu_edges) - 1, 2)
        if odd:
            raise InputError("an odd number of mu bins over [-1, 1] cannot be wrapped to [0, 1]")
        return self._mapped(
            lambda counts: counts[..., half:] + counts[..., half - 1 :: -1],
            mu_edges=np.linspace(0, 1, half + 1),
        )

    def rebinned(
        self, r_edges: np.ndarray, mu_bins: int | None = None, pi_edges: np.ndarray | None = None
    ) -> "PairCounts":
        """Return the counts wrapped, and added up within wider bins.

        These are `r_edges`, and either `mu_bins` bins of |μ| or `pi_edges`. Without either, the
        last axis stays as it is.
        """
        fine = self.wrapped()
        if fine.pi_edges is None:
            if pi_edges is not None:
                raise InputError("its bins are of (r, mu), but bins of (rp, pi) are wanted")
            edges = fine.mu_edges if mu_bins is None else np.linspace(0, 1, mu_bins + 1)
            radial = edge_indices(fine.r_edges, r_edges, "r")
            angular, last_axis = edge_indices(fine.mu_edges, edges, "mu"), "mu_edges"
        else:
            if mu_bins is not None:
                raise InputError("its bins are of (rp, pi), but bins of (r, mu) are wanted")
            edges = fine.pi_edges if pi_edges is None else np.asarray(pi_edges, dtype=float)
            radial = edge_indices(fine.r_edges, r_edges, "rp")
            angular, last_axis = edge_indices(fine.pi_edges, edges, "pi"), "pi_edges"

        def added(counts: np.ndarray) -> np.ndarray:
            shells = np.add.reduceat(counts[..., : radial[-1], :], radial[:-1], axis=-2)
            return np.add.reduceat(shells[..., : angular[-1]], angular[:-1], axis=-1)

        return fine._mapped(added, r_edges=np.asarray(r_edges, dtype=float), **{last_axis: edges})

    def table(self) -> CorrelationTable:
        """Return the ξ of the points that are sampled: excess / RR, or excess / SS if shifted.

        A bin without random pairs takes the mean ξ of its shell. Empty shells at either end of
        the table are left out.
        """
        counts = (self.uncut or self).wrapped()
        if counts.pi_edges is not None:
            raise InputError("counts in bins of (rp, pi) give no table of xi(r, mu)")
        excess, randoms = counts.excess, counts.sampled_rr
        shells = _ratio(np.sum(excess * (randoms > 0), axis=1), randoms.sum(axis=1))
        filled = np.flatnonzero(np.isfinite(shells))
        if not len(filled):
            raise InputError("the counts hold no pairs of randoms")
        first, last = filled[0], filled[-1] + 1
        for a in first + np.flatnonzero(np.isnan(shells[first:last]))[:1]:
            low, high = counts.r_edges[a : a + 2]
            raise InputError(f"no pairs of randoms at r = {low:g} to {high:g}: use wider bins")
        xi = np.where(randoms > 0, _ratio(excess, randoms), shells[:, None])[first:last]
        r_edges, mu_edges = counts.r_edges[first : last + 1], counts.mu_edges
        return CorrelationTable(centres(r_edges), centres(mu_edges), xi, r_edges, mu_edges)

    def _mapped(self, change: Callable[[np.ndarray], np.ndarray], **edges: Any) -> "PairCounts":
        changed = {
            kind: {name: change(counts) for name, counts in getattr(self, kind).items()}
            for kind in ("totals", "regions", "variances")
        }
        return replace(self, uncut=None, close=None, **changed | edges)


def splits_of_bins(edges: np.ndarray, n_splits: int, whole_below: float) -> np.ndarray:
    """Return the number of parts within which each radial bin's RR is counted."""
    return np.where(edges[1:] <= whole_below + EDGE_TOLERANCE * np.diff(edges), 1, n_splits)


def without_shift(counts: PairCounts) -> PairCounts:
    """Rename S to R if SS is RR, as it is in DESI's files without reconstruction."""
    if "SS" not in counts.totals or not np.allclose(
        counts.totals["SS"], counts.totals["RR"], 1e-9, 0
    ):
        return counts
    renamed: dict[str, Any] = {
        kind: {name.replace("S", "R"): value for name, value in getattr(counts, kind).items()}
        for kind in ("totals", "regions", "sizes")
    }
    return replace(counts, **renamed)


def centres(edges: np.ndarray) -> np.ndarray:
    """Return the middle of each bin."""
    return (edges[1:] + edges[:-1]) / 2


def edge_indices(edges: np.ndarray, wanted: np.ndarray, name: str) -> np.ndarray:
    """Return where each wanted edge stands among `edges`. Bins can be joined, but never split."""
    wanted = np.asarray(wanted, dtype=float)
    nearest = np.searchsorted(centres(edges), wanted)
    widths = np.diff(edges)[np.minimum(nearest, len(edges) - 2)]
    for edge in wanted[~(np.abs(edges[nearest] - wanted) <= EDGE_TOLERANCE * widths)][:1]:
        raise InputError(
            f"its {len(edges) - 1} bins in {name}, from {edges[0]:g} to {edges[-1]:g}, "
            f"have no edge at {edge:g}, so they cannot be joined into the wanted bins"
        )
    return nearest


def _excess(counts: dict[str, np.ndarray]) -> np.ndarray:
    r = "S" if "SS" in counts else "R"
    if f"D{r}" not in counts:
        return counts["DD"] - counts[r + r]
    return counts["DD"] - counts[f"D{r}"] - counts[f"{r}D"] + counts[r + r]


def _ratio(excess: np.ndarray, randoms: np.ndarray) -> np.ndarray:
    return np.divide(excess, randoms, out=np.full(np.shape(excess), np.nan), where=randoms > 0)
