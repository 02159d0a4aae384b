"""The 2PCF data vector and its jackknife covariance, from counts and the covariance's kernel F.

Each function takes one `PairCounts` for each pair of tracers (aa, ab, bb), on the radial bins of
`two_point` and with μ over [0, 1], or on its bins of r_p and π.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial import legendre

from mpicov.estimators.binning import TwoPoint, tracer_pairs
from mpicov.estimators.two_point import pair_kernel
from mpicov.survey.catalogue import Tracer
from mpicov.survey.pair_counts import PairCounts


def two_point_vector(
    counts: Sequence[PairCounts], two_point: TwoPoint, tracers: Sequence[Tracer]
) -> np.ndarray:
    """Return ξ = Σ_c F(c) NN_c in the order of the covariance's rows; NN = DD − DR − RD + RR."""
    kernels = _cell_kernels(counts, two_point, tracers)
    pairs = zip(kernels, counts, strict=True)
    return np.concatenate([np.einsum("alc,ac->la", f, c.excess).ravel() for f, c in pairs])


def jackknife_measurements(
    counts: Sequence[PairCounts], two_point: TwoPoint, tracers: Sequence[Tracer]
) -> dict[str, np.ndarray]:
    """Return the scatter between the regions, x_aA = Σ_c F(c) (NN_cA − w_aA NN_c).

    Returns
    -------
    jackknife_covariance : (n_rows, n_rows) array
        Σ_A x_aA x_bA / (1 − Σ_A w_aA w_bA).
    region_residuals : (n_regions, n_rows) array
        x, scaled so that its squares add up to the diagonal of that matrix.
    region_shares : (n_regions,) array
        w, averaged over the rows.
    """
    residuals, shares = [], []
    for kernel, pair in zip(_cell_kernels(counts, two_point, tracers), counts, strict=True):
        parts = np.einsum("alc,Aac->Ala", kernel, pair.region_excess)
        share = np.broadcast_to(_region_shares(pair, two_point), parts.shape)
        residuals.append(parts - share * parts.sum(axis=0))
        shares.append(share)
    x, w = (np.stack(a, axis=1).reshape(len(a[0]), -1) for a in (residuals, shares))
    normalisation = 1 - w.T @ w
    # A bin that lies wholly in one region has no jackknife scatter.
    normalisation = np.where(normalisation > 1e-9, normalisation, np.inf)
    return {
        "jackknife_covariance": x.T @ x / normalisation,
        "region_residuals": x / np.sqrt(np.diag(normalisation)),
        "region_shares": w.mean(axis=1),
    }


def galaxy_weight(tracer: Tracer) -> float:
    """Return Σ W = f Σ w over the randoms: the total weight in the covariance's units."""
    return float(tracer.n_galaxies * tracer.randoms.weights.mean(dtype=float))


def _region_shares(counts: PairCounts, two_point: TwoPoint) -> np.ndarray:
    """Return w_aA as (n_regions, bins of μ or π, n_r). ξ_ℓ and w_p take the whole radial bin's."""
    pairs = counts.regions["SS" if "SS" in counts.regions else "RR"]
    pairs = pairs.reshape(*pairs.shape[:2], two_point.angular_bins, -1).sum(axis=3)
    return (pairs / np.maximum(pairs.sum(axis=0), 1e-300)).transpose(0, 2, 1)


def _cell_kernels(
    counts: Sequence[PairCounts], two_point: TwoPoint, tracers: Sequence[Tracer]
) -> Iterator[np.ndarray]:
    """Yield F averaged over each μ cell, (n_r, n_angles, n_mu), for counts that are normalised."""
    nodes, weights = legendre.leggauss(3)
    totals = [galaxy_weight(tracer) for tracer in tracers]
    for (first, second), pair in zip(tracer_pairs(len(tracers)), counts, strict=True):
        scale, n_mu = totals[first] * totals[second], pair.totals["RR"].shape[1]
        kernel = pair_kernel(two_point, scale * pair.totals["RR"])
        values = [kernel((np.arange(n_mu) + (1 + node) / 2) / n_mu) for node in nodes]
        yield scale * np.average(values, axis=0, weights=weights)
