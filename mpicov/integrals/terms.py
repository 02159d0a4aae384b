"""The integrated terms of every 2PCF row, and their error."""

from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import tracer_pairs
from mpicov.estimators.statistics import DEFAULT_Q, Statistics
from mpicov.estimators.two_point import cell_volumes
from mpicov.integrals import bins
from mpicov.integrals.graphs import Integrator, add_up
from mpicov.integrals.moments import MEAN
from mpicov.integrals.plan import Plan, coarseness

_CHECK = 1.5  # the steps of the mesh that gives the quadrature's error


class Integrals(NamedTuple):
    rr: np.ndarray  # (n_pairs, n_r, n_mu), smoothed
    terms: np.ndarray  # (1 or 2, n_terms, N, N), with the jackknife's second
    error: float  # the rms relative error of the eigenvalues of the plan's bins


def integrate(plan: Plan, rr: np.ndarray) -> Integrals:
    """Integrate all the bins, given their counts of randoms."""
    statistics, (moments, *others) = plan.statistics, plan.moments
    fine = _integrator(plan, rr, 1)
    # A bin that loses pairs at the survey's edge is noisier. One that gains them, inside a mask's
    # gaps, is hardly quieter. The other choice in both, with the wider cells, gives the error.
    ratios = np.concatenate([_densities(plan, fine.rows[p]) / moments.pair(*p) for p in fine.rows])
    edges, other_edges = np.clip(ratios, 1e-3, 1) ** -0.5, np.maximum(ratios, 1) ** -0.5
    graphs, linked = list(fine.graphs(jackknife=False)), plan.linked[0]
    terms = [add_up(statistics, graphs, moments, linked, edges)]
    checks = [add_up(statistics, graphs, other, linked, other_edges) for other in others]
    if plan.regions:
        terms.append(
            add_up(statistics, fine.graphs(jackknife=True), moments, plan.linked[1], edges)
        )
    coarse = _integrator(plan, rr, _CHECK).graphs(jackknife=False)
    checks.append(add_up(statistics, coarse, moments, linked, edges))

    short = np.ix_(*[integrated_rows(statistics, plan.n_bins)] * 2)
    white = whitener(typical(statistics, terms[0])[short])
    errors = [white @ typical(statistics, check - terms[0])[short] @ white.T for check in checks]
    error = float(np.linalg.norm(errors) / np.sqrt(max(len(white), 1)))
    return Integrals(np.array([rows.rr for rows in fine.rows.values()]), np.array(terms), error)


def integrated_rows(statistics: Statistics, n_bins: int) -> np.ndarray:
    """Return a mask over the 2PCF's rows."""
    two_point = statistics.two_point
    assert two_point is not None
    return np.asarray(two_point.rows(statistics.n_tracers)["r_low"] < two_point.edges[n_bins])


def typical(statistics: Statistics, terms: np.ndarray) -> np.ndarray:
    """Return the matrix at α = 1 and the default Q."""
    return np.tensordot(DEFAULT_Q ** statistics.q_powers(), terms, 1)


def whitener(matrix: np.ndarray) -> np.ndarray:
    """Return |matrix|^(−1/2) as rows, without its null modes. It need not be positive definite."""
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    scale = 1 / np.where(sizes > 0, sizes, np.inf)
    values, modes = np.linalg.eigh(scale[:, None] * matrix * scale)
    kept = np.abs(values) > 1e-10
    return np.asarray((modes[:, kept] / np.sqrt(np.abs(values[kept]))).T * scale)


def _integrator(plan: Plan, rr: np.ndarray, steps: float) -> Integrator:
    two_point, n_bins, n_cells, moments = plan.two_point, plan.n_bins, rr.shape[2], plan.moments[0]
    reach = max(xi.reach for xi in plan.correlations.values())
    mesh = bins.make_mesh(two_point, n_bins, reach, steps * coarseness(two_point, n_bins, reach))
    nodes = bins.quadrature(two_point, n_cells, mesh, plan.distances)
    volumes, rows = bins.cell_sums(nodes, n_cells), {}
    is_cut = volumes < cell_volumes(two_point, n_cells) / 2  # on the sky
    for (a, b), counts in zip(tracer_pairs(len(plan.n_randoms)), rr, strict=True):
        one_pair = (1 + (a == b)) * np.prod(
            [moments.pair(t, MEAN) / plan.n_randoms[t] for t in (a, b)]
        )
        density = bins.pair_density(counts, volumes, moments.pair(a, b), float(one_pair))
        rows[a, b] = bins.PairRows(two_point, nodes, density * ~(is_cut & (counts <= 0)))
    return Integrator(plan.statistics, mesh, rows, plan.correlations, plan.regions)


def _densities(plan: Plan, rows: bins.PairRows) -> np.ndarray:
    """Return RR per volume in each row."""
    shape = len(rows.density), plan.two_point.angular_bins, -1
    rr, volumes = (x.reshape(shape).sum(axis=2).T for x in (rows.rr, rows.volumes))
    densities = rr / np.where(volumes > 0, volumes, np.inf)
    return np.broadcast_to(densities, (plan.two_point.n_angles, shape[0])).ravel()
