"""Small catalogues, and their pairs and triangles by complete enumeration."""

import numpy as np

from mpicov.measure.bins import Bins
from mpicov.measure.pairs import PairCounter
from mpicov.survey.catalogue import Catalogue, Tracer

BOX = np.array([60.0, 45.0, 80.0])


def points(rng, size, box=None, n_regions=0):
    """A patch that straddles RA = 0, or a periodic box; regions are slices along y."""
    fractions = rng.random((size, 3))
    positions = fractions * BOX + ([150, -20, -30] if box is None else 0)
    regions = (fractions[:, 1] * n_regions).astype(int) if n_regions else None
    return Catalogue(positions, rng.uniform(0.5, 1.5, size), regions)


def tracer(seed, n_data=80, n_randoms=240, *, box=None, n_regions=0, shifted=False):
    rng = np.random.default_rng(seed)
    data, randoms, moved = (points(rng, n, box, n_regions) for n in (n_data, *[n_randoms] * 2))
    return Tracer(f"t{seed}", randoms, n_data, data, moved if shifted else None)


def take(catalogue, which):
    regions = None if catalogue.regions is None else catalogue.regions[which]
    return Catalogue(catalogue.positions[which], catalogue.weights[which], regions)


def separations(first, second, box):
    d = second.positions[None].astype(float) - first.positions[:, None]
    return d if box is None else d - box * np.round(d / box)


def r_mu(first, second, box=None):
    d = separations(first, second, box)
    sight = first.positions[:, None].astype(float) + second.positions if box is None else [0, 0, 1]
    r = np.linalg.norm(d, axis=2)
    mu = np.abs(np.sum(d * sight, axis=2)) / (r * np.linalg.norm(sight, axis=-1) + 1e-300)
    return r, np.minimum(mu, 1)


def histogram(first, second, edges, n_mu, box=None, factor=1.0):
    r, mu = r_mu(first, second, box)
    weights = np.outer(first.weights, second.weights) * (r > 0) * (r < edges[-1]) * factor
    bins = [edges, np.linspace(0, 1, n_mu + 1)]
    return np.histogram2d(r.ravel(), mu.ravel(), bins, weights=weights.ravel())[0]


def layers(first, second, bins, box=None, factor=1.0):
    """The pairs that the cuts keep, and then any that they remove, in either kind of bins."""
    r, mu = r_mu(first, second, box)
    rp, pi = r * np.sqrt(1 - mu**2), r * mu
    a, b = first.positions[:, None].astype(float), second.positions.astype(float)
    theta = np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=2), np.sum(a * b, axis=2)))
    is_cut = (rp < (bins.rp_cut or 0)) | (theta < (bins.theta_cut or 0))
    factors = [factor * ~is_cut, factor * is_cut][: bins.shape[0]]
    if bins.pi_edges is None:
        return np.array(
            [histogram(first, second, bins.r_edges, bins.n_mu, box, f) for f in factors]
        )
    inside = (r > 0) & (rp < bins.r_edges[-1]) & (pi < bins.pi_edges[-1])
    weights, edges = np.outer(first.weights, second.weights) * inside, [bins.r_edges, bins.pi_edges]
    return np.array(
        [
            np.histogram2d(rp.ravel(), pi.ravel(), edges, weights=(weights * f).ravel())[0]
            for f in factors
        ]
    )


def count_pairs(first, second, edges, n_mu, *, n_splits=None, **options):
    """What mpicov counts, in plain bins of r and μ."""
    return PairCounter(**options).count(first, second, Bins(edges, n_mu), n_splits=n_splits)


def pair_weight(first, second):
    return first.weights.sum() * second.weights.sum() - (first is second) * np.sum(first.weights**2)


def share_in(region, first, second):
    """q: 0, ½ or 1."""
    return ((first.regions == region)[:, None] * 1.0 + (second.regions == region)) / 2


def zeta(data, randoms, total_weight, three_point, kernel, box=None):
    """The rows of Σ W_i W_j W_k k(χ) over ordered, distinct triples of D − R."""
    weights = [total_weight * c.weights / c.weights.sum() for c in (data, randoms)]
    w = np.concatenate([weights[0], -weights[1]])
    both = Catalogue(np.concatenate([data.positions, randoms.positions]), w)
    edges, n_r = three_point.edges, len(three_point.edges) - 1
    sums = np.zeros((n_r, n_r, three_point.n_angles))
    for i, d in enumerate(separations(both, both, box)):
        r = np.linalg.norm(d, axis=1)
        inside = np.flatnonzero((r > 0) & (r >= edges[0]) & (r < edges[-1]))
        j, k = inside[np.argwhere(~np.eye(len(inside), dtype=bool)).T]
        chi = np.clip(np.sum(d[j] * d[k], axis=1) / (r[j] * r[k]), -1, 1)
        a, b = np.digitize(r[j], edges) - 1, np.digitize(r[k], edges) - 1
        values = kernel(chi)[a, b, :, np.arange(len(chi))]
        np.add.at(sums, (a, b), (w[i] * w[j] * w[k])[:, None] * values)
    return np.einsum("sab,abl->ls", three_point.radial_weights(), sums).ravel()
