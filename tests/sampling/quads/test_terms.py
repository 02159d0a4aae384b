"""The 2PCF on hundreds of randoms, where bands, bundles and shared clouds are all at work."""

import numpy as np
import pytest

from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.sampling.pairs import terms as pairs
from mpicov.sampling.quads import terms as quads
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import assert_converges, sample, table_of
from tests.sampling.dense import dense_jackknife_terms, dense_terms, pair_matrices

SIDES = np.array([130.0, 90.0, 70.0])
LOGARITHMIC = np.array([1.5, 4.0, 10.0, 30.0])
PI_EDGES = np.array([0.0, 12.0, 34.0])


def xi(r, mu):
    return 8 / (1 + r / 3) ** 2 * (1 - 1.5 * mu**2 * r / (r + 10)) * np.maximum(1 - r / 50, 0)


CASES = {
    "five multipoles": (TwoPoint(LOGARITHMIC, (0, 2, 4, 6, 8), correction=1e-2), None, 0),
    "box": (TwoPoint(LOGARITHMIC, (0, 2, 4), correction=1e-2, rp_cut=2.0), SIDES, 0),
    "cut wedges": (TwoPoint(LOGARITHMIC[1:], mu_bins=2, theta_cut=1.5), None, 3),
    "rp and pi": (TwoPoint(LOGARITHMIC / 2, pi_edges=PI_EDGES), None, 3),
    "wp": (TwoPoint(LOGARITHMIC / 2, pi_edges=PI_EDGES, wp=True, theta_cut=0.3), None, 3),
}


@pytest.mark.slow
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
    tables, n_batches = {(0, 0): table_of(xi, 50)}, 72 if case == "five multipoles" else 48
    terms, jackknife_terms = sample([tracer], statistics, tables, n_batches, box=box)

    f, counted, links = pair_matrices(binning, x, weight, xi, box)
    assert_converges(terms, dense_terms(f, links, weight, w), cap=0.02)
    if n_regions:
        exact = dense_jackknife_terms(f, counted, links, weight, w, regions)
        assert_converges(jackknife_terms, exact, cap=0.03)
