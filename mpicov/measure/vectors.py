"""The 2PCF data vector and its jackknife covariance, from counts and the covariance's kernel F.

Each function takes one `PairCounts` for each pair of tracers (aa, ab, bb), on the radial bins of
`two_point` and with μ over [0, 1], or on its bins of r_p and π.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint, tracer_pairs
from mpicov.estimators.jackknife import normalisation, region_residuals
from mpicov.estimators.sparse_cells import open_volumes, pooled_rr
from mpicov.estimators.two_point import needs_counts, pair_kernel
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
    kernels, excesses = _cell_kernels(counts, two_point, tracers), [c.region_excess for c in counts]
    randoms = [pair.regions.get("SS", pair.regions["RR"]) for pair in counts]
    x, w = region_residuals(two_point, zip(kernels, excesses, randoms, strict=True))
    scale = normalisation(w)
    return {
        "jackknife_covariance": x.T @ x / scale,
        "region_residuals": x / np.sqrt(np.diag(scale)),
        "region_shares": w.mean(axis=1),
    }


def galaxy_weight(tracer: Tracer) -> float:
    """Return Σ W = f Σ w over the randoms: the total weight in the covariance's units."""
    return float(tracer.n_galaxies * tracer.randoms.weights.mean(dtype=float))


def kernel_rr(counts: PairCounts, two_point: TwoPoint) -> np.ndarray:
    """Return the RR that the estimator divides by."""
    return pooled_rr(two_point, counts.totals["RR"], counts.n_random_pairs)


def pooling_warning(counts: PairCounts, two_point: TwoPoint) -> str | None:
    """Say which radial bins are not divided by RR as it was counted, if any."""
    is_pooled = ~np.isclose(kernel_rr(counts, two_point), counts.totals["RR"], 1e-6, 0)
    if not len(bins := np.flatnonzero(is_pooled.any(axis=1))):
        return None
    r, mu = ("r", "mu") if two_point.pi_edges is None else ("rp", "pi")
    return (
        f"at {r} = {two_point.edges[bins[0]]:g} to {two_point.edges[bins[-1] + 1]:g} Mpc/h, the "
        f"cells of {mu} hold too few pairs of randoms to divide by, so each radial bin's RR is "
        "spread smoothly over them. More randoms would lower the noise there."
    )


def _cell_kernels(
    counts: Sequence[PairCounts], two_point: TwoPoint, tracers: Sequence[Tracer]
) -> Iterator[np.ndarray]:
    """Yield F averaged over each μ cell, (n_r, n_angles, n_mu), for counts that are normalised."""
    totals = [galaxy_weight(tracer) for tracer in tracers]
    for (first, second), pair in zip(tracer_pairs(len(tracers)), counts, strict=True):
        scale, rr = totals[first] * totals[second], kernel_rr(pair, two_point)
        kernel = pair_kernel(two_point, scale * rr)
        _require_randoms(two_point, pair)
        yield scale * kernel.cell_means(rr.shape[1])


def _require_randoms(two_point: TwoPoint, counts: PairCounts) -> None:
    """Refuse a radial bin that only chance has left without random pairs, beside a cut."""
    rr, dd = counts.totals["RR"], counts.totals["DD"]
    is_open = (open_volumes(two_point, rr) > 0) | (dd > 0)
    for a in np.flatnonzero(is_open.any(axis=1) & ~rr.any(axis=1) & needs_counts(two_point))[:1]:
        low, high = two_point.edges[a : a + 2]
        raise InputError(
            f"two_point.edges: the bin from {low:g} to {high:g} Mpc/h has no pairs of randoms, "
            "though the cut leaves room for some; use wider bins or more randoms"
        )
