"""The 2PCF's terms for a few hundred randoms, by matrices that hold every pair."""

import numpy as np
from scipy.special import eval_legendre

from mpicov.estimators.binning import shell_volumes


def pair_matrices(binning, x, weight, xi, box=None):
    """Return F as (rows, n, n), the pairs that each row's RR counts likewise, and ξ as (n, n)."""
    d, sight = x[:, None] - x, x[:, None] + x
    if box is not None:
        d, sight = d - box * np.round(d / box), np.array([0, 0, 1.0])
    r = np.linalg.norm(d, axis=2)
    mu = np.abs(np.sum(d * sight, axis=2)) / (r * np.linalg.norm(sight, axis=-1) + 1e-300)
    rp, unit = r * np.sqrt(np.maximum(1 - mu**2, 0)), x / np.linalg.norm(x, axis=1)[:, None]
    kept = (r > 0) & (rp >= (binning.rp_cut or 0))
    if binning.theta_cut:
        kept &= unit @ unit.T <= np.cos(np.radians(binning.theta_cut))

    def bins(values, edges):
        return np.digitize(values, edges) - 1 == np.arange(len(edges) - 1)[:, None, None]

    shells = kept & bins(r if binning.pi_edges is None else rp, binning.edges)
    if binning.ells:
        norm = binning.correction * shell_volumes(binning.edges)[:, None, None]
        f = np.array(
            [(2 * ell + 1) * eval_legendre(ell, mu) * shells / norm for ell in binning.ells]
        )
        counted = np.broadcast_to(shells, f.shape)
    else:
        even = np.linspace(0, 1 + 1e-12, (binning.mu_bins or 0) + 1)
        counted = (bins(mu, even) if binning.mu_bins else bins(r * mu, binning.pi_edges))[
            :, None
        ] & shells
        f = counted / (counted @ weight @ weight)[..., None, None]
    if binning.wp:
        f, counted = np.tensordot(2 * np.diff(binning.pi_edges), f, 1), counted.any(axis=0)
    apart = (r > 0) & ((mu < 1 - 4e-6) | (box is not None))
    return f.reshape(-1, *r.shape), counted.reshape(-1, *r.shape), xi(r, mu) * apart


def dense_terms(f, links, weight, w):
    """The three terms as products of dense matrices, less their coincident points."""
    g = f * weight @ links
    own, both = np.einsum("aii->ai", g), np.outer(weight, weight)

    def total(left, right, weights):
        return (left * weights).reshape(len(f), -1) @ right.reshape(len(f), -1).T

    four = total(g, g.transpose(0, 2, 1), both) - 2 * total(own, own, weight**2)
    four += total(f, f, (both * links) ** 2)
    three = total(g, f, both * w[:, None])
    return np.array([2 * four, 4 * three, 2 * total(f, f, both * np.outer(w, w) * (1 + links))])


def dense_jackknife_terms(f, counted, links, weight, w, regions):
    terms, overlap = 0, 0
    for inside in regions == np.unique(regions)[:, None]:
        q = np.add.outer(inside / 2, inside / 2)
        share = ((q * counted) @ weight @ weight) / (counted @ weight @ weight)
        kernel = (q - share[:, None, None]) * f
        own, mean = dense_terms(kernel, links, weight, w), kernel * links @ weight @ weight
        own[0] += np.outer(mean, mean)
        terms, overlap = terms + own, overlap + np.outer(share, share)
    return terms / (1 - overlap)
