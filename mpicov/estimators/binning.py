"""How the statistics are binned, and what each row of the covariance matrix means."""

from dataclasses import dataclass
from itertools import combinations_with_replacement, pairwise, product

import numpy as np

from mpicov.estimators.tripolar import Pole, mirrored

# `statistic` is 2 or 3. `first` and `second` index the tracers. `ell` is -1 in an angular bin,
# and a multipole spans every cosine. The second side `s` is NaN in a 2PCF row; in a compressed
# row it spans all the bins that were averaged. A row of ξ(r_p, π) has r_p as `r`, π as `s`, an
# `ell` of -1 and NaN cosines; one of w_p spans every π.
ROW = np.dtype(
    [(name, "i4") for name in ("statistic", "first", "second", "ell")]
    + [(name, "f8") for name in ("cos_low", "cos_high", "r_low", "r_high", "s_low", "s_high")]
)
# The rows of a job with poles (ℓ₁, ℓ₂, L) have two more fields, which are -1 in its 2PCF rows.
# `ell` is then ℓ₁, of the side `r`, and `ell2` is of the side `s`.
POLE_ROW = np.dtype([*ROW.descr, ("ell2", "i4"), ("L", "i4")])

# The compression keeps this many bin widths between the two sides, and below the shorter one.
SQUEEZED_BINS = 3


def with_poles(rows: np.ndarray) -> np.ndarray:
    """Return any rows as `POLE_ROW` records. The 3PCF's multipole ℓ is the pole (ℓ, ℓ, 0)."""
    if "L" in (rows.dtype.names or ()):
        return rows
    return np.array(
        [
            (*row, *((row[3], 0) if row[0] == 3 and row[3] >= 0 else (-1, -1)))
            for row in rows.tolist()
        ],
        POLE_ROW,
    )


def join_rows(*parts: np.ndarray) -> np.ndarray:
    """Return the rows end to end, as `POLE_ROW` records if any of them are."""
    wide = any("L" in (rows.dtype.names or ()) for rows in parts)
    return np.concatenate([with_poles(rows) if wide else rows for rows in parts])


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
    """The 3PCF estimator: multipoles `ells`, `chi_bins` even bins over [-1, 1], or `poles`.

    `correction` applies to multipoles and poles. It is "fit", or a number V (nw)³ with Φ = 1.
    For poles it may also be the weights of a `PoleKernel` over `all_poles` of some order.
    """

    edges: np.ndarray
    ells: tuple[int, ...] | None = None
    chi_bins: int | None = None
    compress: bool = False
    correction: str | float | np.ndarray = "fit"
    six_point_a: bool = False
    poles: tuple[Pole, ...] | None = None

    def __post_init__(self) -> None:
        if self.poles is not None:  # a file gives lists
            object.__setattr__(self, "poles", tuple(tuple(map(int, p)) for p in self.poles))

    @property
    def n_angles(self) -> int:
        return len(self.poles or _angles(self.ells, self.chi_bins, -1))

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

    def has_row(self) -> np.ndarray:
        """Return the (n_angles, n_slots) mask of the rows, in their order.

        With a = b a pole equals its mirror image. If both are listed, ℓ₁ > ℓ₂ has those rows.
        """
        poles, (a, b) = self.poles or (), np.triu_indices(len(self.edges) - 1)
        if self.compress:
            return np.ones((self.n_angles, compression_weights(self.edges).any(axis=1).sum()), bool)
        kept = np.ones((self.n_angles, len(a)), bool)
        kept[[n for n, p in enumerate(poles) if p[0] < p[1] and mirrored(p) in poles]] = a != b
        return kept

    def rows(self) -> np.ndarray:
        sides = [np.nonzero(slot) for slot in self.radial_weights()]
        slots = [self.edges[[a[0], a[-1] + 1, b[0], b[-1] + 1]] for a, b in sides]
        if self.poles:
            rows = [(3, 0, 0, p[0], -1, 1, *slot, *p[1:]) for p, slot in product(self.poles, slots)]
            return np.array(rows, POLE_ROW)[self.has_row().ravel()]
        cells = product(_angles(self.ells, self.chi_bins, -1), slots)
        return np.array([(3, 0, 0, *angle, *slot) for angle, slot in cells], ROW)
