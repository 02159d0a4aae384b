"""Results with known terms, made without the sampler."""

from dataclasses import replace

import numpy as np

from mpicov.estimators.binning import ThreePoint, TwoPoint, tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.symmetric import pack
from mpicov.results import Result, summarise_survey
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.correlation import CorrelationTable

MULTIPOLES = TwoPoint(np.array([20.0, 30, 40, 50, 60]), ells=(0, 2, 4))
WEDGES = TwoPoint(np.array([20.0, 30, 40, 50, 60]), mu_bins=2)
TRIANGLES = ThreePoint(np.array([10.0, 20, 30, 40]), ells=(0, 1))

LEGENDRE = Statistics(1, MULTIPOLES, n_regions=40)
TWO_TRACERS = Statistics(2, WEDGES, n_regions=15)
THREE_POINT = Statistics(1, three_point=TRIANGLES)
JOINT = Statistics(1, MULTIPOLES, TRIANGLES, n_regions=10)
WITH_Q = replace(LEGENDRE, non_gaussian=True)
JOINT_WITH_Q = replace(JOINT, non_gaussian=True)
TWO_TRACERS_WITH_Q = replace(TWO_TRACERS, non_gaussian=True)
RP_PI = Statistics(
    1, TwoPoint(np.array([1.0, 2, 4, 8]), pi_edges=np.array([0.0, 5, 10, 30])), n_regions=6
)
KINDS = [LEGENDRE, TWO_TRACERS, THREE_POINT, JOINT]


def true_terms(statistics):
    """Positive semi-definite terms; a tracer's α touches only the rows of that tracer."""
    rng, rows = np.random.default_rng(7), statistics.rows()
    counts = [(rows["first"] == i) * 1 + (rows["second"] == i) for i in range(statistics.n_tracers)]
    points = np.transpose(counts) + (rows["statistic"] == 3)[:, None]
    terms = []
    for power in statistics.powers():
        roots = rng.normal(size=(len(rows), 3 * len(rows))) * (points >= power).all(axis=1)[:, None]
        terms.append(roots @ roots.T / roots.shape[1])
    return np.array(terms)


def synthetic(statistics=LEGENDRE, *, noise=0.01, batches=(1,) * 8, seed=1, **changes):
    """A result whose batches are `true_terms` plus symmetric Gaussian noise."""
    rng, batches, truth = np.random.default_rng(seed), np.array(batches), true_terms(statistics)
    errors = rng.normal(size=(len(batches), *truth.shape)) * (truth != 0)
    counts = batches[:, None, None, None]
    sums = counts * truth + noise * np.sqrt(counts / 2) * (errors + errors.mT)
    n = statistics.shapes()[1][1]
    parts = [sums, 0.9 * sums[..., :n, :n]]
    tracers = ("lrg", "elg", "qso")[: statistics.n_tracers]
    setup = {}
    if two := statistics.two_point:
        n_pairs = statistics.n_tracers * (statistics.n_tracers + 1) // 2
        n_cells = 20 if two.pi_edges is None else len(two.pi_edges) - 1
        setup["rr"] = np.ones((n_pairs, len(two.edges) - 1, 1)) * np.linspace(2, 1, n_cells)
    if three := statistics.three_point:
        setup["rrr"] = np.ones((len(three.edges) - 1,) * 2 + (20,)) * np.linspace(1, 2, 20)
    fields = {
        "statistics": statistics,
        "tracers": tracers,
        "alpha": dict(zip(tracers, (1.1, 0.9, 1.0), strict=False)),
        "three_point_alpha": None,
        "sums": np.hstack([pack(part).reshape(len(batches), -1) for part in parts]),
        "batches": batches,
        "sampling_cpu_seconds": 10.0,
        "setup": setup,
        "job": {"seed": seed},
        "fingerprint": "problem",
        "seeds": (seed,),
        "next_batch": int(batches.sum()),
    }
    return Result(**fields | changes)


def surveyed(result, box=None):
    """Give a result the summary of a small survey."""
    corner = 100 if result.fingerprint != "s" else -200  # the south lies elsewhere
    randoms = Catalogue(corner + 100 * np.random.default_rng(0).random((300, 3)), np.ones(300))
    r = np.linspace(1, 100, 10)
    table = CorrelationTable(r, np.array([0.5]), 30 / r[:, None] ** 2)
    tracers = [Tracer(name, randoms, 100) for name in result.tracers]
    tables = dict.fromkeys(tracer_pairs(len(tracers)), table)
    return replace(result, survey=summarise_survey(tracers, tables, box))


def with_data(result):
    """Give a result the data vector 0, 1, 2, ..., and a jackknife like its model at α = 2."""
    measured = {
        "vector": np.arange(len(result.rows), dtype=float),
        "jackknife_covariance": result.jackknife_covariance(2),
    }
    return replace(result, measured=measured)


def with_terms(result, terms):
    """Return the result with these (n_samples or 1, n_terms, N, N) sums of its terms."""
    result = replace(result, sums=result.sums.copy())
    for sums, n in zip(result.triangles(result.sums), (None, result.n_jackknife_rows), strict=True):
        sums[:] = pack(terms[..., :n, :n])
    return result


def draw(covariance, n, rng):
    """Return n Gaussian vectors with this covariance."""
    return rng.normal(size=(n, len(covariance))) @ np.linalg.cholesky(covariance).T
