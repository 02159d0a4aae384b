"""The 2PCF on hundreds of randoms, where bands, bundles and shared clouds are all at work."""

import numpy as np
import pytest
from scipy.special import eval_legendre

from mpicov.estimators.binning import TwoPoint, shell_volumes
from mpicov.estimators.statistics import Statistics
from mpicov.sampling.terms import pairs, quads
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import assert_converges, sample, table_of

SIDES = np.array([130.0, 90.0, 70.0])
LOGARITHMIC = np.array([1.5, 4.0, 10.0, 30.0])
PI_EDGES = np.array([0.0, 12.0, 34.0])


def xi(r, mu):
    return 8 / (1 + r / 3) ** 2 * (1 - 1.5 * mu**2 * r / (r + 10)) * np.maximum(1 - r / 50, 0)


def kernels(binning, x, weight, box):
    """Return F as (rows, n, n), the counts of each row's RR as the same, and ξ."""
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
        counted = (bins(mu, even) if binning.mu_bins else bins(r * mu, PI_EDGES))[:, None] & shells
        f = counted / (counted @ weight @ weight)[..., None, None]
    if binning.wp:
        f, counted = np.tensordot(2 * np.diff(PI_EDGES), f, 1), counted.any(axis=0)
    return f.reshape(-1, *r.shape), counted.reshape(-1, *r.shape), xi(r, mu) * (r > 0)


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


CASES = {
    "five multipoles": (TwoPoint(LOGARITHMIC, (0, 2, 4, 6, 8), correction=1e-2), None, 0),
    "box": (TwoPoint(LOGARITHMIC, (0, 2, 4), correction=1e-2, rp_cut=2.0), SIDES, 0),
    "cut wedges": (TwoPoint(LOGARITHMIC[1:], mu_bins=2, theta_cut=1.5), None, 3),
    "rp and pi": (TwoPoint(LOGARITHMIC / 2, pi_edges=PI_EDGES), None, 3),
    "wp": (TwoPoint(LOGARITHMIC / 2, pi_edges=PI_EDGES, wp=True, theta_cut=0.3), None, 3),
}


@pytest.mark.parametrize("case", CASES)
def test_every_term_equals_the_dense_sums(case, monkeypatch):
    # So that these few randoms are thinned as a large survey's are.
    monkeypatch.setattr(quads, "_LARGEST_CLOUD", 60)
    monkeypatch.setattr(pairs, "_N_PARTNERS", 100)
    (binning, box, n_regions), rng = CASES[case], np.random.default_rng(5)
    unit = rng.random((500, 3)) ** [1.7, 1, 1]
    x, w = unit * SIDES + (0 if box is not None else [60, -40, 0]), 0.4 + unit[:, 0] + unit[:, 1]
    regions = (unit[:, 1] * n_regions).astype(int) if n_regions else None
    tracer, weight = Tracer("g", Catalogue(x, w, regions), 400), 0.8 * w

    statistics = Statistics(1, binning, n_regions=n_regions)
    terms, jackknife_terms = sample([tracer], statistics, {(0, 0): table_of(xi, 50)}, 48, box=box)

    f, counted, links = kernels(binning, x, weight, box)
    assert_converges(terms, dense_terms(f, links, weight, w), cap=0.02)
    if n_regions:
        exact = dense_jackknife_terms(f, counted, links, weight, w, regions)
        assert_converges(jackknife_terms, exact, cap=0.03)
