"""The 3PCF kernel K and its survey correction Φ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint, shell_volumes
from mpicov.estimators.tripolar import Pole, all_poles, coupling, mirrored, norms, poles_of_size

CORRECTION_ORDER = 6
RESIDUAL_CHI_BINS = 20

# A series for 1/Φ that dips below this share of its mean is cut shorter, to keep Φ finite.
_LOWEST_DENSITY = 0.02
# Eigenvalues of the poles' coupling, which are 1 without edges. Each divides its mode's variance.
_SAFE_COUPLING, _LOWEST_COUPLING = 0.1, 1e-4
_ROUNDING = 1e-9


@dataclass(frozen=True)
class TripletKernel:
    """One vertex's kernel k: called with m values of χ, it returns (n_r, n_r, n_angles, m).

    The estimate ζ^ab is the sum of Θ^a(r_ij) Θ^b(r_ik) k W_i δ_i W_j δ_j W_k δ_k over ordered
    triples, and K is the mean of that kernel over the six permutations. k is smooth within each
    of `n_pieces` even parts of [-1, 1], and `residual` is the rms relative misfit of 1/Φ.
    """

    evaluate: Callable[[np.ndarray], np.ndarray]
    n_pieces: int
    residual: float = 0.0

    def __call__(self, chi: np.ndarray) -> np.ndarray:
        return self.evaluate(np.asarray(chi, dtype=float))

    def multipoles(self, ell_max: int) -> np.ndarray:
        """Return k as a Legendre series, (n_r, n_r, n_angles, ell_max + 1): Φ mixes multipoles."""
        chi, weights = legendre.leggauss(ell_max + 48)
        projection = weights[:, None] * legendre.legvander(chi, ell_max)
        return self(chi) @ projection * (np.arange(ell_max + 1) + 0.5)


class PoleKernel(NamedTuple):
    """One vertex's kernel for the listed pole p: Σ_q weights[a, b, p, q] S_q, with ℓ₁ on side a.

    The q run over `poles`. Where a survey's edges couple them, the weights undo that.
    """

    poles: list[Pole]
    weights: np.ndarray


def needs_counts(three_point: ThreePoint) -> bool:
    """Tell whether the kernel is built from RRR."""
    return bool(three_point.chi_bins) or isinstance(three_point.correction, str)


def triplet_kernel(three_point: ThreePoint, rrr: np.ndarray | None) -> TripletKernel:
    """Return the kernel, given RRR in (n_r, n_r, n_chi) even bins over [-1, 1] if it needs them."""
    if not needs_counts(three_point):
        volumes = shell_volumes(three_point.edges)
        ideal = float(three_point.correction) * np.outer(volumes, volumes) / 2
        return _legendre_kernel(three_point, ideal[..., None])
    assert rrr is not None
    if three_point.ells is None:
        counts = rrr.reshape(*rrr.shape[:2], three_point.n_angles, -1).sum(axis=3)
        return _binned_kernel(_with_triplets(three_point, counts))
    totals = rrr.sum(axis=2, keepdims=True)
    rrr = np.where(totals > 0, rrr, _with_triplets(three_point, totals))
    density = fit_density(rrr)
    return _legendre_kernel(three_point, density, _residual(density, rrr))


def counted_poles(three_point: ThreePoint) -> list[Pole]:
    """Return the poles of RRR. Up to ℓ = 2, they are all that couple the poles of the solve."""
    return all_poles(_solved_order(three_point) + 3)


def _solved_order(three_point: ThreePoint) -> int:
    """A solve's highest order takes up what leaks from those above, so it is not a listed one."""
    return max(2, *(1 + max(pole[:2]) for pole in three_point.poles or ()))


def pole_kernel(three_point: ThreePoint, rrr: np.ndarray | None) -> PoleKernel:
    """Return the kernel of `poles`. rrr[a, b, q] is the randoms' count of each `counted_poles`."""
    listed, correction = three_point.poles or (), three_point.correction
    if isinstance(correction, np.ndarray):
        poles, weights = poles_of_size(correction.shape[3]), correction
    elif isinstance(correction, str):
        assert rrr is not None
        poles, weights = all_poles(_solved_order(three_point)), _solve_for_edges(three_point, rrr)
    else:
        volumes = shell_volumes(three_point.edges)
        ideal = correction * np.outer(volumes, volumes)[..., None, None]
        poles, weights = list(listed), np.diag(norms(listed)) / ideal
    needed = np.flatnonzero(weights.any(axis=(0, 1, 2)))
    return PoleKernel([poles[q] for q in needed], weights[..., needed])


def _solve_for_edges(three_point: ThreePoint, rrr: np.ndarray) -> np.ndarray:
    """Return the listed poles' rows of the inverse `coupling`, in each pair of bins that is used.

    Triangles as large as the survey lack some shapes, and a solve would magnify their noise. It
    then leaves out its highest order, or failing that all but the listed poles and the monopole.
    """
    order, cells = _solved_order(three_point), np.nonzero(_used(three_point))
    totals = _with_triplets(three_point, rrr[..., :1])[cells]
    poles, listed = all_poles(order), three_point.poles or ()
    scale = np.sqrt(np.outer(norms(poles), norms(poles)))
    matrices = coupling(rrr[cells] / totals, order) * scale
    inverse = np.zeros_like(matrices)
    for solved, lowest in [
        ([(0, 0, 0), *listed, *map(mirrored, listed)], _LOWEST_COUPLING),
        (all_poles(order - 1), _SAFE_COUPLING),
        (poles, _SAFE_COUPLING),
    ]:
        among = np.array([pole in solved for pole in poles])
        kept = among[:, None] & among
        own = np.where(kept, matrices, np.eye(len(poles)))
        solvable = np.linalg.eigvalsh(own)[:, 0] > lowest
        inverse[solvable] = kept * np.linalg.inv(own[solvable])
    for a, b in np.transpose(cells)[inverse[:, 0, 0] == 0][:1]:
        raise InputError(
            f"three_point.poles: the triangles of randoms with {_sides(three_point, a, b)} have "
            "too few shapes to tell the poles apart; use fewer poles, other bins or more randoms"
        )
    inverse = np.where(np.abs(inverse) > _ROUNDING, inverse, 0) * scale / totals[..., None]
    weights = np.zeros((*rrr.shape[:2], len(listed), len(poles)))
    weights[cells] = inverse[:, [poles.index(pole) for pole in listed]]
    return weights


def correction_residual(three_point: ThreePoint, rrr: np.ndarray) -> float:
    """Return the rms relative misfit of 1/Φ. Poles have a solve in place of a fit, and so none."""
    return 0.0 if three_point.poles else triplet_kernel(three_point, rrr).residual


def fit_density(rrr: np.ndarray) -> np.ndarray:
    """Return dRRR/dχ = V (nw)³ v_a v_b / 2Φ as a Legendre series, (n_r, n_r, order + 1)."""
    n_chi = rrr.shape[2]
    series = rrr @ _bin_integrals(n_chi) * (n_chi / 2) * (np.arange(CORRECTION_ORDER + 1) + 0.5)
    polynomials = legendre.legvander(np.linspace(-1, 1, 201), CORRECTION_ORDER).T
    for order in range(CORRECTION_ORDER, 0, -1):
        dips = (series @ polynomials).min(axis=2) < _LOWEST_DENSITY * series[..., 0]
        series[dips, order] = 0
    return series


def _bin_integrals(n_chi: int) -> np.ndarray:
    """Return ∫_c L_ℓ dχ as (n_chi, order + 1)."""
    primitives = legendre.legint(np.eye(CORRECTION_ORDER + 1))
    return np.diff(legendre.legval(np.linspace(-1, 1, n_chi + 1), primitives), axis=1).T


def _legendre_kernel(
    three_point: ThreePoint, density: np.ndarray, residual: float = 0.0
) -> TripletKernel:
    ells = np.array(three_point.ells)

    def evaluate(chi: np.ndarray) -> np.ndarray:
        # k = (2ℓ+1) L_ℓ(χ) Φ / (V (nw)³ v_a v_b) = (ℓ + ½) L_ℓ(χ) / (dRRR/dχ)
        angular = (ells + 0.5) * legendre.legvander(chi, ells.max())[:, ells]
        return angular.T / (density @ legendre.legvander(chi, density.shape[2] - 1).T)[:, :, None]

    return TripletKernel(evaluate, n_pieces=1, residual=residual)


def _binned_kernel(rrr: np.ndarray) -> TripletKernel:
    """k = Θ^c / RRR^ab_c."""
    n_chi = rrr.shape[2]

    def evaluate(chi: np.ndarray) -> np.ndarray:
        bins = np.minimum(((chi + 1) / 2 * n_chi).astype(int), n_chi - 1)
        return (np.arange(n_chi)[:, None] == bins) / rrr[..., None]

    return TripletKernel(evaluate, n_chi)


def _residual(density: np.ndarray, rrr: np.ndarray) -> float:
    n_chi = rrr.shape[2]
    starts = np.unique(np.arange(RESIDUAL_CHI_BINS) * n_chi // RESIDUAL_CHI_BINS)
    counted, fitted = (
        np.add.reduceat(counts, starts, axis=2)
        for counts in (rrr, density @ _bin_integrals(n_chi).T)
    )
    return float(np.sqrt(np.mean((counted / fitted - 1) ** 2)))


def _with_triplets(three_point: ThreePoint, rrr: np.ndarray) -> np.ndarray:
    """Refuse an empty bin that a row needs, and give the unused ones a harmless count."""
    for a, b, c in np.argwhere(_used(three_point)[..., None] & (rrr <= 0))[:1]:
        angle = f" in chi bin {c + 1} of {rrr.shape[2]}" if rrr.shape[2] > 1 else ""
        raise InputError(
            f"three_point.edges: no triangles of randoms have {_sides(three_point, a, b)}{angle}; "
            "use wider bins or more randoms"
        )
    return np.where(rrr > 0, rrr, 1.0)


def _used(three_point: ThreePoint) -> np.ndarray:
    return np.asarray(three_point.radial_weights().any(axis=0))


def _sides(three_point: ThreePoint, a: int, b: int) -> str:
    first, second = (f"{three_point.edges[n]:g} to {three_point.edges[n + 1]:g}" for n in (a, b))
    return f"sides of {first} and {second} Mpc/h"
