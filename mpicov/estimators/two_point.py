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
    `n_pieces` even parts of [0, 1], and `residual` is the rms relative misfit of Φ.
    """

    evaluate: Callable[[np.ndarray], np.ndarray]
    n_pieces: int
    residual: float = 0.0

    def __call__(self, mu: np.ndarray) -> np.ndarray:
        return self.evaluate(np.asarray(mu, dtype=float))


def mu_cells(two_point: TwoPoint) -> int:
    """Return the number of μ bins in which to count pairs."""
    projected = isinstance(two_point.correction, str) and two_point.correction == "projected"
    return two_point.mu_bins or (PROJECTED_MU_BINS if projected else FITTED_MU_BINS)


def pair_kernel(two_point: TwoPoint, rr: np.ndarray | None) -> PairKernel:
    """Return the kernel, given RR in (n_r, n_mu) even bins over [0, 1] if it needs them."""
    ells, correction = two_point.ells, two_point.correction
    if ells is not None and not isinstance(correction, str):
        return _legendre_kernel(two_point, _given_correction(two_point))
    assert rr is not None
    if ells is None:
        rr = rr.reshape(len(rr), two_point.n_angles, -1).sum(axis=2)
        _require_pairs(two_point, rr)
        return _binned_kernel(np.eye(two_point.n_angles), rr)
    _require_pairs(two_point, rr.sum(axis=1, keepdims=True))
    if correction == "projected":
        return _binned_kernel(_projection(ells, rr.shape[1]), rr)
    coefficients = fit_correction(two_point, rr)
    return _legendre_kernel(two_point, coefficients, _residual(two_point, coefficients, rr))


def fit_correction(two_point: TwoPoint, rr: np.ndarray) -> np.ndarray:
    """Return the (n_r, 7) coefficients of Φ / V (nw)² that make Φ RR equal v_a dμ.

    The misfit is made orthogonal to the four basis functions. That is linear in RR, so its noise
    gives no bias, and a constant ξ returns its monopole exactly.
    """
    basis = correction_values(_CORRECTION_BASIS, _centres(rr.shape[1]))
    moments = np.einsum("kc,lc,ac->akl", basis, basis, rr)
    ideal = np.outer(shell_volumes(two_point.edges), basis.mean(axis=1))
    return np.einsum("akl,al->ak", np.linalg.pinv(moments), ideal) @ _CORRECTION_BASIS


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
    ideal = shell_volumes(two_point.edges)[:, None] / n_mu
    misfit = correction_values(coefficients, _centres(n_mu)) * rr / ideal - 1
    parts = np.array_split(misfit, min(n_mu, RESIDUAL_MU_BINS), axis=1)
    return float(np.sqrt(np.mean([part.mean(axis=1) ** 2 for part in parts])))


def _centres(n_mu: int) -> np.ndarray:
    return (np.arange(n_mu) + 0.5) / n_mu


def _require_pairs(two_point: TwoPoint, rr: np.ndarray) -> None:
    for a, c in np.argwhere(rr <= 0)[:1]:
        wedge = f" in mu bin {c + 1} of {rr.shape[1]}" if rr.shape[1] > 1 else ""
        raise InputError(
            f"two_point.edges: no pairs of randoms lie {two_point.edges[a]:g} to "
            f"{two_point.edges[a + 1]:g} Mpc/h apart{wedge}; use wider bins or more randoms"
        )
