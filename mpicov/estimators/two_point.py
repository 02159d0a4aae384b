"""The 2PCF kernel F and its survey correction Φ."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Legendre, legendre
from numpy.polynomial.polynomial import polyvander

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint, shell_volumes

KNOT = 0.75
PROJECTED_MU_BINS = 100
FITTED_MU_BINS = 200
RESIDUAL_MU_BINS = 20

# 1, μ, μ² and max(μ − KNOT, 0)³, each as a quadratic below the knot and a cubic above it.
_CORRECTION_BASIS = np.array(
    [
        [1, 0, 0, 1, 0, 0, 0],
        [0, 1, 0, 0, 1, 0, 0],
        [0, 0, 1, 0, 0, 1, 0],
        [0, 0, 0, -(KNOT**3), 3 * KNOT**2, -3 * KNOT, 1],
    ]
)


@dataclass(frozen=True)
class PairKernel:
    """F for one pair of tracers: called with m values of μ, it returns (n_r, n_angles, m).

    The estimate is the sum of F W_i δ_i W_j δ_j over ordered pairs. F is smooth within each of
    `n_pieces` even parts of [0, 1], and `residual` is the rms relative misfit of Φ. With bins of
    π, those parts stand for the bins. F is that of the pairs which the cuts keep.
    """

    evaluate: Callable[[np.ndarray], np.ndarray]
    n_pieces: int
    residual: float = 0.0

    def __call__(self, mu: np.ndarray) -> np.ndarray:
        return self.evaluate(np.asarray(mu, dtype=float))

    def cell_means(self, n_mu: int) -> np.ndarray:
        """Return F averaged over even cells, as (n_r, n_angles, n_mu)."""
        nodes, weights = legendre.leggauss(3)
        values = [self((np.arange(n_mu) + (1 + node) / 2) / n_mu) for node in nodes]
        return np.average(values, axis=0, weights=weights)


def mu_cells(two_point: TwoPoint) -> int:
    """Return the number of bins of μ, or of π, in which to count pairs."""
    if two_point.pi_edges is not None:
        return len(two_point.pi_edges) - 1
    projected = isinstance(two_point.correction, str) and two_point.correction == "projected"
    return two_point.mu_bins or (PROJECTED_MU_BINS if projected else FITTED_MU_BINS)


def cell_volumes(two_point: TwoPoint, n_mu: int) -> np.ndarray:
    """Return the volume of each (r, μ) or (r_p, π) cell that `rp_cut` leaves: RR in a box.

    It is (n_r, n_mu) in (Mpc/h)³, and counts both signs of μ or π.
    """
    cut = two_point.rp_cut or 0.0
    edges = np.maximum(two_point.edges, cut)
    if two_point.pi_edges is not None:
        return 2 * np.pi * np.outer(np.diff(edges**2), np.diff(two_point.pi_edges))
    if not cut:
        return np.outer(shell_volumes(edges), np.full(n_mu, 1 / n_mu))
    # Within r and below μ, the volume is 4π/3 ∫ (r³ − cut³ / (1 − μ²)^(3/2)) dμ, while r_p > cut.
    r, mu = edges[:, None], np.linspace(0, 1, n_mu + 1)
    sine = np.maximum(np.sqrt(1 - mu**2), cut / r)
    within = 4 * np.pi / 3 * np.sqrt(1 - sine**2) * (r**3 - cut**3 / sine)
    return np.maximum(np.diff(np.diff(within, axis=1), axis=0), 0)


def pair_kernel(two_point: TwoPoint, rr: np.ndarray | None) -> PairKernel:
    """Return the kernel, given RR in (n_r, n_mu) even bins over [0, 1], or bins of π, if needed."""
    ells = two_point.ells
    if not needs_counts(two_point):
        return _legendre_kernel(two_point, _given_correction(two_point))
    assert rr is not None
    if two_point.mu_bins:
        rr = rr.reshape(len(rr), two_point.mu_bins, -1).sum(axis=2)
    _require_pairs(two_point, rr.sum(axis=1, keepdims=True) if ells else rr)
    if is_fitted(two_point):
        coefficients = fit_correction(two_point, rr)
        return _legendre_kernel(two_point, coefficients, _residual(two_point, coefficients, rr))
    if ells:
        weights = _projection(ells, rr.shape[1])
    elif two_point.wp:
        weights = 2 * _widths(two_point, rr.shape[1])[None]  # w_p = 2 Σ_c Δπ_c ξ_c
    else:
        return _binned_kernel(np.eye(two_point.n_angles), rr)
    return _binned_kernel(weights * _cell_factors(two_point, rr)[:, None], rr)


def within_bins(blocks: np.ndarray) -> np.ndarray:
    """Return the matrix over the rows, given each radial bin's own (n_angles, n_angles) block."""
    n_r, n_angles, _ = blocks.shape
    return np.einsum("alm,ab->lamb", blocks, np.eye(n_r)).reshape(n_r * n_angles, -1)


def needs_counts(two_point: TwoPoint) -> bool:
    """Tell whether the kernel is built from RR."""
    return two_point.ells is None or isinstance(two_point.correction, str)


def is_fitted(two_point: TwoPoint) -> bool:
    """Tell whether Φ is a smooth fit to RR, so that no cell is divided by its own."""
    return bool(two_point.ells) and needs_counts(two_point) and two_point.correction == "fit"


def empty_cell_warnings(two_point: TwoPoint, rr: np.ndarray) -> list[str]:
    """Say what the kernel does where cells have no pairs, given RR as (n_pairs, n_r, n_mu)."""
    if not needs_counts(two_point) or (is_fitted(two_point) and not two_point.has_cut):
        return []
    cause = "cut" if two_point.has_cut else "survey"
    empty = rr.reshape(*rr.shape[:2], two_point.angular_bins, -1) <= 0
    r, mu = ("r", "mu") if two_point.pi_edges is None else ("rp", "pi")
    rows, edges, warnings = np.asarray(empty.all(axis=3)), two_point.edges, []

    def where(found: np.ndarray) -> str:
        shells = np.flatnonzero(found.any(axis=(0, 2)))
        return f"at {r} = {edges[shells[0]]:g} to {edges[shells[-1] + 1]:g} Mpc/h"

    if not two_point.mu_bins and (partly := np.asarray(empty.any(axis=3)) & ~rows).any():
        warnings.append(
            f"The {cause} leaves some ({r}, {mu}) cells {where(partly)} without random pairs. "
            f"As in pycorr with ignore_nan=True, the sum over {mu} leaves them out, and is divided "
            f"by the share of {mu} that remains."
        )
    if rows.any() and two_point.has_cut:
        warnings.append(
            f"The cut leaves some bins {where(rows)} without random pairs. pycorr gives NaN "
            "there; here their rows are zero, so the matrix has no inverse until they are cut."
        )
    return warnings


def fit_correction(two_point: TwoPoint, rr: np.ndarray) -> np.ndarray:
    """Return the (n_r, 7) coefficients of Φ / V (nw)² that make Φ RR equal v_a dμ.

    The misfit is made orthogonal to the four basis functions. That is linear in RR, so its noise
    gives no bias, and a constant ξ returns its monopole exactly.
    """
    basis = correction_basis(rr.shape[1])
    moments = np.einsum("kc,lc,ac->akl", basis, basis, rr)
    ideal = _ideal_counts(two_point, rr) @ basis.T
    return np.einsum("akl,al->ak", np.linalg.pinv(moments), ideal) @ _CORRECTION_BASIS


def correction_basis(n_mu: int) -> np.ndarray:
    """Return the (4, n_mu) functions that make up a fitted Φ, at the centres of the cells."""
    return correction_values(_CORRECTION_BASIS, _centres(n_mu))


def correction_values(coefficients: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """Return Φ / V (nw)² as (n_r, len(mu))."""
    powers = polyvander(mu, 3).T
    return np.where(mu < KNOT, coefficients[:, :3] @ powers[:3], coefficients[:, 3:] @ powers)


def _given_correction(two_point: TwoPoint) -> np.ndarray:
    if isinstance(two_point.correction, np.ndarray):
        return two_point.correction
    constant = _CORRECTION_BASIS[0] / float(two_point.correction)
    return np.tile(constant, (len(two_point.edges) - 1, 1))


def _legendre_kernel(
    two_point: TwoPoint, coefficients: np.ndarray, residual: float = 0.0
) -> PairKernel:
    ells, volumes = np.array(two_point.ells), shell_volumes(two_point.edges)

    def evaluate(mu: np.ndarray) -> np.ndarray:
        # F = (2ℓ+1) L_ℓ(μ) Φ(r_a, μ) / (V (nw)² v_a)
        angular = (2 * ells + 1) * legendre.legvander(mu, ells.max())[:, ells]
        return np.einsum(
            "ml,am->alm", angular, correction_values(coefficients, mu) / volumes[:, None]
        )

    return PairKernel(evaluate, n_pieces=4, residual=residual)  # the knot is at 3/4


def _widths(two_point: TwoPoint, n_mu: int) -> np.ndarray:
    return np.full(n_mu, 1 / n_mu) if two_point.pi_edges is None else np.diff(two_point.pi_edges)


def _cell_factors(two_point: TwoPoint, rr: np.ndarray) -> np.ndarray:
    """Return each cell's factor in a sum over μ or π: the others make up for the empty ones."""
    if is_fitted(two_point) and not two_point.has_cut:  # empty by chance, which the fit allows for
        return np.ones_like(rr)
    share = np.average(rr > 0, axis=1, weights=_widths(two_point, rr.shape[1]))
    return (rr > 0) / np.where(share > 0, share, 1)[:, None]


def _ideal_counts(two_point: TwoPoint, rr: np.ndarray) -> np.ndarray:
    """Return v_a dμ for each cell, which Φ RR should equal."""
    return shell_volumes(two_point.edges)[:, None] / rr.shape[1] * _cell_factors(two_point, rr)


def _binned_kernel(weights: np.ndarray, rr: np.ndarray) -> PairKernel:
    """F = Σ_c Θ^c weights[angle, c] / RR^a_c; a cell without pairs adds nothing."""
    n_mu = rr.shape[1]
    values = weights / np.where(rr > 0, rr, np.inf)[:, None, :]
    return PairKernel(lambda mu: values[..., np.minimum((mu * n_mu).astype(int), n_mu - 1)], n_mu)


def _projection(ells: tuple[int, ...], n_mu: int) -> np.ndarray:
    """Return (2ℓ+1) ∫_c L_ℓ dμ. Values at the bin centres would leak the monopole."""
    edges = np.linspace(0, 1, n_mu + 1)
    return np.array([(2 * ell + 1) * np.diff(Legendre.basis(ell).integ()(edges)) for ell in ells])


def _residual(two_point: TwoPoint, coefficients: np.ndarray, rr: np.ndarray) -> float:
    n_mu = rr.shape[1]
    ideal = _ideal_counts(two_point, rr)
    excess = correction_values(coefficients, _centres(n_mu)) * rr - ideal
    misfit = excess / np.where(ideal > 0, ideal, np.inf)
    parts = np.array_split(misfit, min(n_mu, RESIDUAL_MU_BINS), axis=1)
    return float(np.sqrt(np.mean([part.mean(axis=1) ** 2 for part in parts])))


def _centres(n_mu: int) -> np.ndarray:
    return (np.arange(n_mu) + 0.5) / n_mu


def _require_pairs(two_point: TwoPoint, rr: np.ndarray) -> None:
    """Refuse an empty bin, unless a cut may have emptied it."""
    if two_point.has_cut:
        if not rr.any():
            key = "theta_cut" if two_point.theta_cut else "rp_cut"
            raise InputError(f"two_point.{key}: the cut leaves no pairs of randoms in any bin")
        return
    across, axis = ("", "mu") if two_point.pi_edges is None else (" in rp", "pi")
    for a, c in np.argwhere(rr <= 0)[:1]:
        wedge = f" in {axis} bin {c + 1} of {rr.shape[1]}" if rr.shape[1] > 1 else ""
        raise InputError(
            f"two_point.edges: no pairs of randoms lie {two_point.edges[a]:g} to "
            f"{two_point.edges[a + 1]:g} Mpc/h apart{across}{wedge}; use wider bins or more randoms"
        )
