"""Uniform surveys with a short ξ, and their integrals."""

import numpy as np
from scipy import linalg

from mpicov.estimators.binning import tracer_pairs
from mpicov.estimators.two_point import cell_volumes, mu_cells
from mpicov.integrals.plan import make_plan
from mpicov.integrals.terms import integrate
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.estimates import table_of

SIDE, REACH = 300.0, 30.0
BOX = np.full(3, SIDE)


def xi(first, second, r, mu):
    amplitude, squashing = 2.5 - 0.6 * (first + second) + 0.3 * first * second, 0.6 + 0.3 * first
    return (
        amplitude * np.exp(-r / 5) * (1 - squashing * mu**2 * r / (r + 5)) * (1 - (r / REACH) ** 2)
    )


def tables(n_tracers, function=xi):
    return {
        pair: table_of(lambda r, mu, pair=pair: function(*pair, r, mu), REACH)
        for pair in tracer_pairs(n_tracers)
    }


def cube(size, n_galaxies, *, seed=0, weight=1.0, distance=0.0):
    positions = SIDE * np.random.default_rng(seed).random((size, 3)) + [0, 0, distance]
    return Tracer(f"t{seed}", Catalogue(positions, np.full(size, weight)), n_galaxies)


def in_box(statistics, tracers, function=xi):
    """Return the integrals of a periodic box."""
    two_point = statistics.two_point
    totals = [tracer.n_galaxies * tracer.randoms.weights.mean() for tracer in tracers]
    volumes = cell_volumes(two_point, mu_cells(two_point)) / SIDE**3
    rr = np.array([totals[a] * totals[b] * volumes for a, b in tracer_pairs(len(tracers))])
    return integrate(make_plan(statistics, tracers, tables(len(tracers), function), BOX), rr)


def worst_mode(matrix, truth):
    return np.abs(linalg.eigvalsh(matrix, truth) - 1).max()
