"""For each way of counting, the scatter of many small mocks is the matrix.

The galaxies are Poisson points and close couples, so they have no connected three-point function.
ξ is about 4, and with three randoms a galaxy, RR gives up to a third of the variance.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import mpicov
from mpicov.formats.counts_file import save_counts
from mpicov.job.statistics import TwoPointSection
from mpicov.measure.bins import Bins
from mpicov.measure.pairs import PairCounter
from mpicov.measure.vectors import jackknife_measurements, two_point_vector
from mpicov.results.shot_noise import for_same_randoms
from mpicov.survey.catalogue import Catalogue, Tracer

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::RuntimeWarning")]

SIDE, REACH, N_GALAXIES, N_COUPLES, N_MOCKS = 200.0, 4.0, 5000, 1600, 200
CORNER = np.array([-100, -100, 1e4])
EDGES = REACH * np.linspace(0.02, 1, 5) ** (1 / 3)
WEDGES, FIT = {"mu_bins": 4}, {"ells": [0, 2, 4]}
PROJECTED = FIT | {"correction": "projected"}


def uniform(rng, size):
    return Catalogue(CORNER + SIDE * rng.random((size, 3)), np.ones(size))


def galaxies(rng):
    """Return the two ends of the couples, then the single galaxies. ξ ∝ 1 + 3 μ² within REACH."""
    d = rng.uniform(-REACH, REACH, (8 * N_COUPLES, 3))
    r2 = np.sum(d**2, axis=1)
    d = d[(r2 < REACH**2) & (4 * rng.random(len(d)) < 1 + 3 * d[:, 2] ** 2 / r2)]
    d = d[: rng.poisson(N_COUPLES)]
    first = uniform(rng, len(d)).positions
    singles = uniform(rng, rng.poisson(N_GALAXIES - 2 * N_COUPLES)).positions
    return first, (first + d - CORNER) % SIDE + CORNER, singles


def xi_table():
    mean = 2 * N_COUPLES / N_GALAXIES**2 * SIDE**3 / (4 * np.pi / 3 * REACH**3)
    r, mu = np.linspace(0.1, REACH, 20), np.linspace(0, 1, 9)
    return mpicov.CorrelationTable(r, mu, np.outer(r**0, mean * (0.5 + 1.5 * mu**2)))


def with_collisions(rng, first, second, singles):
    """In each of 64 runs, a couple is seen whole a third of the time, and else one end of it."""
    draws = rng.integers(3, size=(len(first), 64))
    seen = np.vstack([draws != 0, draws != 1, np.ones((len(singles), 64), bool)])
    positions, seen = np.vstack([first, second, singles])[seen[:, 0]], seen[seen[:, 0]]
    return Catalogue(positions, 1 / seen.mean(axis=1), None, np.packbits(seen, axis=1).view("u8"))


@cache
def mocks(way):
    """Return the tracers of one mock, and the counts of all. The outer two bins have RR split."""
    rng, counts = np.random.default_rng(1), []
    randoms = uniform(rng, 3 * N_GALAXIES)
    for _ in range(N_MOCKS):
        points = galaxies(rng)
        data = Catalogue(both := np.vstack(points), np.ones(len(both)))
        data = with_collisions(rng, *points) if way == "pairwise" else data
        randoms = randoms if way == "same randoms" else uniform(rng, len(randoms))
        tracer, bins = Tracer("g", randoms, N_GALAXIES, data), Bins(EDGES, 100)
        counts.append(PairCounter().count(tracer, tracer, bins, n_splits=3, whole_below=EDGES[2]))
    return tracer, counts


def mean_counts(counts):
    means = {
        kind: {name: np.mean([getattr(c, kind)[name] for c in counts], axis=0) for name in first}
        for kind in ("totals", "regions", "variances")
        for first in [getattr(counts[0], kind)]
    }
    return replace(counts[0], **means)


def sliced(catalogue):
    return replace(catalogue, regions=((catalogue.positions - CORNER)[:, 0] // 25).astype(int))


def model(tracer, counts, folder, **keys):
    """Return the result for the mocks' mean counts and true ξ, from many more randoms."""
    save_counts(path := folder / "counts.h5", {"g/g": mean_counts(counts)})
    dense = sliced(uniform(np.random.default_rng(2), 100_000))
    randoms = np.column_stack([dense.positions, dense.weights, dense.regions])
    return mpicov.compute(
        seed=1,
        tracers={"g": {"randoms": randoms, "n_effective": tracer.data.n_effective}},
        correlations=[{"tracers": ["g", "g"], "table": xi_table(), "counts": path}],
        stop={"batches": 4},
        **keys,
    )


@pytest.mark.parametrize(
    ("way", "angles"),
    [
        ("own randoms", WEDGES),
        ("own randoms", FIT),
        ("own randoms", PROJECTED),
        ("same randoms", FIT),
        ("pairwise", WEDGES),
    ],
    ids=str,
)
def test_the_scatter_of_mocks_is_the_matrix(way, angles, tmp_path):
    tracer, counts = mocks(way)
    keys = {"edges": EDGES.tolist(), **angles}
    two_point = TwoPointSection(**keys).binning()
    binned = [each.rebinned(EDGES, two_point.mu_bins) for each in counts]
    vectors = np.array([two_point_vector([each], two_point, [tracer]) for each in binned])

    result = model(tracer, counts, tmp_path, two_point=keys)
    if way == "same randoms":
        result = replace(result, **for_same_randoms(result.shot_noise, result.measured))

    for rows in (result.rows["r_low"] < EDGES[1] + 0.01, result.rows["r_low"] > EDGES[1] + 0.01):
        matrix = result.covariance()[np.ix_(rows, rows)]
        ratio = np.trace(np.linalg.solve(matrix, np.cov(vectors[:, rows].T))) / rows.sum()
        error = np.sqrt(2 / (N_MOCKS * rows.sum()))
        assert abs(ratio - 1) < 3 * error < 0.13


def test_the_mean_jackknife_of_mocks_is_its_model(tmp_path):
    """With all of RR's noise in the model, the quadrupole's ratio would be 0.83."""
    rng, keys = np.random.default_rng(3), {"edges": EDGES.tolist(), **FIT}
    two_point, counts, found = TwoPointSection(**keys).binning(), [], []
    for _ in range(30):
        data = sliced(Catalogue(both := np.vstack(galaxies(rng)), np.ones(len(both))))
        tracer = Tracer("g", sliced(uniform(rng, 3 * N_GALAXIES)), N_GALAXIES, data)
        counts.append(PairCounter(n_regions=8).count(tracer, tracer, Bins(EDGES, 100)))
        measured = jackknife_measurements(counts[-1:], two_point, [tracer])
        found.append(np.diag(measured["jackknife_covariance"]))
    result = model(tracer, counts, tmp_path, two_point=keys, jackknife={"regions": "column"})
    ratios = (found / np.diag(result.jackknife_covariance(1))).reshape(30, 3, -1).mean(axis=2)
    error = ratios.std(axis=0) / np.sqrt(30)
    assert np.all((np.abs(ratios.mean(axis=0) - 1) < 3 * error) & (error < 0.07))
