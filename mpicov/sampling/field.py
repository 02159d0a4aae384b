"""The large, read-only inputs of the sampler: the randoms and ξ."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.geometry import Space, Vector, distance_and_mu, row
from mpicov.survey.catalogue import Tracer
from mpicov.survey.correlation import GRID_SHAPE, CorrelationTable
from mpicov.survey.tree import Forest, plant


class Field(NamedTuple):
    space: Space
    forest: Forest  # the randoms that are sampled: the shifted ones, after reconstruction
    reference: Forest  # the randoms that normalise the estimators; usually the same
    xi: np.ndarray  # (n_tracers, n_tracers, *GRID_SHAPE) float32, even in √r and μ
    xi_reach: np.ndarray  # (n_tracers, n_tracers) where each table ends
    reconstructed: bool


def build_field(
    tracers: Sequence[Tracer],
    correlations: Mapping[tuple[int, int], CorrelationTable],
    *,
    box: np.ndarray | None = None,
) -> Field:
    """Sort the randoms into trees and tabulate ξ, which is zero for a pair that has no table.

    `box` holds the three sides of a periodic box, in Mpc/h.
    """
    # Positions are float32, so they are kept relative to a point inside the survey.
    positions = tracers[0].randoms.positions
    origin = np.median(positions[:: 1 + len(positions) // 1000], axis=0).astype(np.float32)
    sides = np.ones(3) if box is None else np.asarray(box, dtype=float)
    space = Space(box is not None, np.array([sides, 1 / sides], np.float32), origin)

    n_galaxies = [tracer.n_galaxies for tracer in tracers]
    forest = reference = plant([tracer.randoms for tracer in tracers], n_galaxies, origin)
    if any(tracer.shifted for tracer in tracers):
        forest = plant([t.shifted or t.randoms for t in tracers], n_galaxies, origin)

    xi = np.zeros((len(tracers), len(tracers), *GRID_SHAPE), np.float32)
    reach = np.ones(xi.shape[:2])
    for (first, second), table in correlations.items():
        xi[first, second] = xi[second, first] = table.tabulate()
        reach[first, second] = reach[second, first] = table.reach
    # Read-only, as they are in shared memory, so that one compilation serves both.
    for array in (*space[1:], *forest, *reference, xi, reach):
        array.flags.writeable = False
    return Field(space, forest, reference, xi, reach, forest is not reference)


@inline
def correlation(field: Field, first: int, second: int, a: Vector, b: Vector) -> float:
    """Return ξ between the points a and b, of the tracers `first` and `second`."""
    r, mu = distance_and_mu(field.space, a, b)
    if r >= field.xi_reach[first, second]:
        return 0.0
    u = math.sqrt(r / field.xi_reach[first, second]) * (GRID_SHAPE[0] - 1)
    v = mu * (GRID_SHAPE[1] - 1)
    p, q = min(int(u), GRID_SHAPE[0] - 2), min(int(v), GRID_SHAPE[1] - 2)
    xi = field.xi[first, second]
    near = xi[p, q] + (v - q) * (xi[p, q + 1] - xi[p, q])
    far = xi[p + 1, q] + (v - q) * (xi[p + 1, q + 1] - xi[p + 1, q])
    return near + (u - p) * (far - near)


@jit
def correlations(field: Field, first: int, second: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return ξ between the rows of two arrays of points."""
    xi = np.empty(len(a), np.float32)
    for n in range(len(a)):
        xi[n] = correlation(field, first, second, row(a, n), row(b, n))
    return xi
