"""The integrated terms of every 2PCF row, and their error."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import tracer_pairs
from mpicov.estimators.statistics import DEFAULT_Q, Statistics
from mpicov.estimators.two_point import cell_volumes
from mpicov.integrals import bins
from mpicov.integrals.graphs import Integrator, add_up
from mpicov.integrals.moments import MEAN
from mpicov.integrals.plan import LocalSurvey, coarseness

_CHECK = 1.5  # the steps of the mesh that gives the quadrature's error
_MANY_CELLS = 20
_GOOD_ENOUGH, _WORSE = 0.02, 1.1  # further bins may bring the error to this, or raise it so much


class Integrals(NamedTuple):
    rr: np.ndarray  # (n_pairs, n_r, n_mu), smoothed
    terms: np.ndarray  # (1 or 2, n_terms, N, N), with the jackknife's second
    n_bins: int  # the first radial bins, whose rows are to be used
    error: float  # the rms relative error of those rows' eigenvalues


def integrate(plan: LocalSurvey, rr: np.ndarray) -> Integrals:
    """Integrate all the bins, given their counts of randoms."""
    statistics, moments, linked = plan.statistics, plan.moments[0], plan.linked[0]
    fine, coarse = (_integrator(plan, rr, steps) for steps in (1, _CHECK))
    terms = [add_up(statistics, replace(fine, window=plan.window).graphs(), moments, linked)]
    if plan.regions:
        jackknife = replace(fine, window=plan.window, regions=plan.regions)
        terms.append(add_up(statistics, jackknife.graphs(), moments, plan.linked[1]))

    graphs = list(fine.graphs()) if plan.window else []
    plain = add_up(statistics, graphs, moments, linked) if graphs else terms[0]
    changes = [add_up(statistics, coarse.graphs(), moments, linked) - plain]
    if graphs:
        # Beside the mesh's error: that of the cells, the edges' first-order effect, and what a
        # mask's gaps would do if they scaled every term as they do that of α².
        gains = np.concatenate(
            [_densities(plan, fine.rows[p]) / moments.pair(*p) for p in fine.rows]
        )
        gaps = np.outer(*[np.maximum(gains, 1) ** -0.5] * 2) - 1
        changes += [
            add_up(statistics, graphs, plan.moments[1], linked) - plain,
            terms[0] - plain,
            gaps * plain * (statistics.powers().sum(axis=1) < 2)[:, None, None],
        ]
    matrix = typical(statistics, terms[0])
    misses = np.array([typical(statistics, change) for change in changes])
    errors = {
        n_bins: _relative_error(matrix, misses, integrated_rows(statistics, n_bins))
        for n_bins in range(plan.n_bins, plan.most_bins + 1)
    }
    allowed = max(_GOOD_ENOUGH, _WORSE * errors[plan.n_bins])
    n_bins = min((n - 1 for n, error in errors.items() if error > allowed), default=plan.most_bins)
    smoothed = np.array([rows.rr for rows in fine.rows.values()])
    return Integrals(smoothed, np.array(terms), n_bins, errors[n_bins])


def _relative_error(matrix: np.ndarray, misses: np.ndarray, rows: np.ndarray) -> float:
    white = whitener(matrix[rows][:, rows])
    errors = white @ misses[:, rows][..., rows] @ white.T
    return float(np.linalg.norm(errors) / np.sqrt(max(len(white), 1)))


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


def _integrator(plan: LocalSurvey, rr: np.ndarray, steps: float) -> Integrator:
    two_point, n_bins, moments = plan.two_point, plan.most_bins, plan.moments[0]
    n_cells = rr.shape[2]
    reach = max(xi.reach for xi in plan.correlations.values())
    mesh = bins.make_mesh(two_point, n_bins, reach, steps * coarseness(two_point, n_bins, reach))
    nodes = bins.quadrature(two_point, n_cells, mesh, plan.distances)
    volumes, rows = bins.cell_sums(nodes, n_cells), {}
    is_cut = volumes < cell_volumes(two_point, n_cells) / 2  # on the sky
    # Randoms that share their places on the sky have far too many pairs at μ = 1.
    fair = np.arange(n_cells) < n_cells - (two_point.pi_edges is None and n_cells >= _MANY_CELLS)
    for (a, b), counts in zip(tracer_pairs(len(plan.n_randoms)), rr, strict=True):
        first, second = (moments.pair(t, MEAN) / plan.n_randoms[t] for t in (a, b))
        one_pair = (1 + (a == b)) * first * second
        density = bins.pair_density(counts * fair, volumes * fair, moments.pair(a, b), one_pair)
        rows[a, b] = bins.PairRows(two_point, nodes, density * ~(is_cut & (counts <= 0)))
    return Integrator(plan.statistics, mesh, rows, plan.correlations)


def _densities(plan: LocalSurvey, rows: bins.PairRows) -> np.ndarray:
    """Return RR per volume in each row."""
    shape = len(rows.density), plan.two_point.angular_bins, -1
    rr, volumes = (x.reshape(shape).sum(axis=2).T for x in (rows.rr, rows.volumes))
    densities = rr / np.where(volumes > 0, volumes, np.inf)
    return np.broadcast_to(densities, (plan.two_point.n_angles, shape[0])).ravel()
