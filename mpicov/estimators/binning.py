"""How the statistics are binned, and what each row of the covariance matrix means."""

from dataclasses import dataclass
from itertools import combinations_with_replacement, pairwise, product

import numpy as np

# `statistic` is 2 or 3. `first` and `second` index the tracers. `ell` is -1 in an angular bin,
# and a multipole spans every cosine. The second side `s` is NaN in a 2PCF row; in a compressed
# row it spans all the bins that were averaged. A row of ξ(r_p, π) has r_p as `r`, π as `s`, an
# `ell` of -1 and NaN cosines; one of w_p spans every π.
ROW = np.dtype(
    [(name, "i4") for name in ("statistic", "first", "second", "ell")]
    + [(name, "f8") for name in ("cos_low", "cos_high", "r_low", "r_high", "s_low", "s_high")]
)

# The compression keeps this many bin widths between the two sides, and below the shorter one.
SQUEEZED_BINS = 3


def shell_volumes(edges: np.ndarray) -> np.ndarray:
    """Return v_a = 4π (r_high³ − r_low³) / 3 for each radial bin."""
    return 4 * np.pi / 3 * np.diff(np.asarray(edges, dtype=float) ** 3)


def tracer_pairs(n_tracers: int) -> list[tuple[int, int]]:
    """Return the tracer pairs in row order: aa, ab, bb."""
    return list(combinations_with_replacement(range(n_tracers), 2))


def compression_weights(edges: np.ndarray) -> np.ndarray:
    """Return the (n_r, n_r) weights of ζ^ab in the compressed ζ^a; an unused a has a zero row.

    Side b is averaged by volume over 3 Δr ≤ r_b,low < r_a,low − 3 Δr, for even bins of width Δr.
    """
    low = edges[:-1] / (edges[1] - edges[0])
    rounding = 1e-6
    kept = (low > SQUEEZED_BINS - rounding) & (low < low[:, None] - SQUEEZED_BINS - rounding)
    volumes = kept * shell_volumes(edges)
    total = volumes.sum(axis=1, keepdims=True)
    return volumes / np.where(total > 0, total, 1)


def _angles(
    ells: tuple[int, ...] | None, n_bins: int | None, lowest: float
) -> list[tuple[int, float, float]]:
    if ells is not None:
        return [(ell, lowest, 1.0) for ell in ells]
    cosines = np.linspace(lowest, 1, (n_bins or 0) + 1)
    return [(-1, cosines[c], cosines[c + 1]) for c in range(len(cosines) - 1)]


@dataclass(frozen=True)
class TwoPoint:
    """The 2PCF estimator: multipoles `ells`, `mu_bins` even bins over [0, 1], or bins of π.

    `correction` applies to multipoles. It is "fit", "projected", a number V (nw)² with Φ = 1, or
    an (n_r, 7) array: Φ / V (nw)² as a quadratic below μ = 0.75 and a cubic above, rising powers.

    With `pi_edges`, the `edges` are those of r_p = r √(1 − μ²), and π = r μ; `wp` then sums over
    π. Pairs closer than `theta_cut` on the sky (degrees), or than `rp_cut` in r_p, are left out.
    Lengths are in Mpc/h.
    """

    edges: np.ndarray
    ells: tuple[int, ...] | None = None
    mu_bins: int | None = None
    correction: str | float | np.ndarray = "fit"
    theta_cut: float | None = None
    rp_cut: float | None = None
    pi_edges: np.ndarray | None = None
    wp: bool = False

    @property
    def n_angles(self) -> int:
        """The rows that each radial bin has."""
        return len(self._angular_fields())

    @property
    def angular_bins(self) -> int:
        """The bins of μ or π that have rows of their own: 1 for multipoles and w_p."""
        return 1 if self.ells else self.n_angles

    @property
    def has_cut(self) -> bool:
        return bool(self.theta_cut or self.rp_cut)

    @property
    def separation_edges(self) -> np.ndarray:
        """Edges in r that span every pair in the bins, and are about as fine as the bins."""
        if self.pi_edges is None:
            return self.edges
        near = np.hypot(self.edges, self.pi_edges[0])
        farthest = np.hypot(self.edges[-1], self.pi_edges[-1])
        step = max(near[-1] - near[-2], farthest / 16)
        beyond = np.linspace(near[-1], farthest, round((farthest - near[-1]) / step) + 1)
        return np.concatenate([near[:-1], beyond[:-1], [farthest]])

    def rows(self, n_tracers: int) -> np.ndarray:
        shells = list(pairwise(self.edges))
        cells = product(tracer_pairs(n_tracers), self._angular_fields(), shells)
        return np.array([(2, *pair, *angle, *r, *pi) for pair, (angle, pi), r in cells], ROW)

    def _angular_fields(self) -> list[tuple[tuple[int, float, float], tuple[float, float]]]:
        """Return (ell, cos_low, cos_high) and (s_low, s_high) for each row of a radial bin."""
        if self.pi_edges is None:
            return [(angle, (np.nan, np.nan)) for angle in _angles(self.ells, self.mu_bins, 0)]
        edges = self.pi_edges[[0, -1]] if self.wp else self.pi_edges
        return [((-1, np.nan, np.nan), pi) for pi in pairwise(edges)]


@dataclass(frozen=True)
class ThreePoint:
    """The 3PCF estimator: Legendre multipoles `ells`, or `chi_bins` even bins over [-1, 1].

    `correction` applies to multipoles. It is "fit", or a number V (nw)³ with Φ = 1.
    """

    edges: np.ndarray
    ells: tuple[int, ...] | None = None
    chi_bins: int | None = None
    compress: bool = False
    correction: str | float = "fit"
    six_point_a: bool = False

    @property
    def n_angles(self) -> int:
        return len(_angles(self.ells, self.chi_bins, -1))

    @property
    def separation_edges(self) -> np.ndarray:
        return self.edges

    def radial_weights(self) -> np.ndarray:
        """Return the (n_slots, n_r, n_r) weights of ζ^ab in each radial slot of the rows."""
        n_r = len(self.edges) - 1
        unit = np.eye(n_r)
        if not self.compress:
            return np.einsum("sa,sb->sab", *(unit[side] for side in np.triu_indices(n_r)))
        weights = compression_weights(self.edges)
        return np.einsum("sa,sb->sab", unit, weights)[weights.any(axis=1)]

    def rows(self) -> np.ndarray:
        sides = [np.nonzero(slot) for slot in self.radial_weights()]
        slots = [self.edges[[a[0], a[-1] + 1, b[0], b[-1] + 1]] for a, b in sides]
        cells = product(_angles(self.ells, self.chi_bins, -1), slots)
        return np.array([(3, 0, 0, *angle, *slot) for angle, slot in cells], ROW)
